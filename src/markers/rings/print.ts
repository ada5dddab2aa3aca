// A board of ring markers, to print.
import { type Arc, checkMargin, Drawing, lettering, type DrawnShape } from '../drawing.js';
import { type Point, range } from '../geometry/vectors.js';
import { DEFAULT_BOARD, type RingBoard, ringBoardOf, type RingBoardSpec } from './board.js';
import { codeOf, SECTORS } from './codebook.js';

function markerAt([x, y]: Point, id: number, { inner, outer, band }: RingBoard): Arc[] {
  const angle = (sector: number): number => Math.PI * ((2 * sector) / SECTORS - 1);
  const black = range(SECTORS).filter((sector) => !((codeOf(id) >> sector) & 1));
  return [
    { x, y, inner, outer: band[0] },
    { x, y, inner: band[1], outer },
    ...black.map((sector): Arc => ({
      x,
      y,
      inner: band[0],
      outer: band[1],
      angles: [angle(sector), angle(sector + 1)],
    })),
  ];
}

/** A bar of a round length, at the bottom left, in the room that is left there. Without enough room there is none. */
function scaleBar(side: number, room: number): DrawnShape[] {
  const length = [1000, 500, 200, 100, 50, 20, 10, 5].find((each) => each <= side / 2.5);
  const height = Math.min(3, room / 3, (length ?? 0) / 6);
  if (!length || height < 0.5) return [];
  const y = side - 2 * height;
  return [{ x: height, y, width: length, height }, ...lettering(`${length} mm`, 2 * height + length, y, height)];
}

/** The page is a square, of the markers' longer extent and the margins. `origin` is where the board's 0, 0 is on it. */
export function pageOf({ cells, outer }: RingBoard, margin: number): { side: number; origin: Point; room: number } {
  const xs = cells.map(({ at }) => at[0]);
  const ys = cells.map(({ at }) => at[1]);
  const left = Math.min(...xs);
  const top = Math.min(...ys);
  const width = Math.max(...xs) - left;
  const height = Math.max(...ys) - top;
  const side = Math.max(width, height) + 2 * (outer + checkMargin(margin));
  return { side, origin: [(side - width) / 2 - left, (side - height) / 2 - top], room: (side - height) / 2 - outer };
}

export function drawRingBoard(
  spec: RingBoardSpec = DEFAULT_BOARD,
  { marginMm = 0, scaleBar: withBar = true } = {},
): Drawing {
  const board = ringBoardOf(spec);
  const { side, origin, room } = pageOf(board, marginMm);
  const markers = board.cells.flatMap(({ id, at }) => markerAt([origin[0] + at[0], origin[1] + at[1]], id, board));
  return new Drawing(side, side, [...markers, ...(withBar ? scaleBar(side, room) : [])]);
}
