// Tags and their boards, to print.
import { checkInteger } from '../../base/check.js';
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { type DrawnBox, checkMargin, Drawing } from '../drawing.js';
import type { Quad } from '../geometry/homography.js';
import { tagBoardOf, type TagBoardSpec } from './boards.js';
import { Family } from './families.js';

/** The black cells of a tag whose square is at `box`. */
function cellsOf(family: Family, id: number, { x, y, width }: DrawnBox): DrawnBox[] {
  const { total, margin, side } = family;
  const size = width / side;
  return [...family.pattern(id)].flatMap((white, cell) =>
    white
      ? []
      : {
          x: x + ((cell % total) - margin) * size,
          y: y + (Math.floor(cell / total) - margin) * size,
          width: size,
          height: size,
        },
  );
}

/** `size` is the side of the square whose corners are reported, in metres. The margin is in addition to the tag's own. */
export function drawTag({
  family: name = 'tag36h11',
  id,
  size,
  marginMm = 0,
}: {
  family?: string;
  id: number;
  size: number;
  marginMm?: number;
}): Drawing {
  const family = new Family(name);
  checkInteger(`The id of a ${family.name} tag`, id, 0, family.count - 1);
  if (!(typeof size === 'number' && size >= 1e-3 && size <= 10))
    throw invalid(`A tag's size must be from 1 mm to 10 m, not ${quote(size)} m.`);
  const width = 1000 * size;
  const edge = checkMargin(marginMm) + (width * family.margin) / family.side;
  return new Drawing(
    width + 2 * edge,
    width + 2 * edge,
    cellsOf(family, id, { x: edge, y: edge, width, height: width }),
  );
}

export function drawTagBoard(spec: TagBoardSpec, { marginMm = 10 } = {}): Drawing {
  const { family, tags, squares, upward } = tagBoardOf(spec);
  const boxOf = ([[x, y], [right]]: Quad): DrawnBox => {
    const width = 1000 * (right - x);
    return { x: 1000 * x, y: (upward ? -1000 : 1000) * y, width, height: width };
  };
  const black = squares.map(boxOf);
  const edgeOf = (pick: (box: DrawnBox) => number): number =>
    black.reduce((most, box) => Math.max(most, pick(box)), -Infinity);
  const left = checkMargin(marginMm) + edgeOf(({ x }) => -x);
  const top = marginMm + edgeOf(({ y }) => -y);
  const shapes = [...black, ...[...tags].flatMap(([id, quad]) => cellsOf(family, id, boxOf(quad)))];
  return new Drawing(
    left + edgeOf(({ x, width }) => x + width) + marginMm,
    top + edgeOf(({ y, height }) => y + height) + marginMm,
    shapes.map((box) => ({ ...box, x: box.x + left, y: box.y + top })),
  );
}
