// The points of a board, from the tags that were found on it.
import type { Undistortion } from '../geometry/camera.js';
import { apply, errorOf, fitHomography, type Match, type Quad } from '../geometry/homography.js';
import { LinearFit } from '../geometry/linear.js';
import { ransac } from '../geometry/ransac.js';
import { distance, median, type Point } from '../geometry/vectors.js';
import { type Luma, sample } from '../luma.js';
import type { TagBoard } from './boards.js';
import type { Found } from './search.js';

/** A point whose place on a board is known. */
export interface BoardPoint extends Match {
  /** A ChArUco board's inner corner; four times an AprilGrid's tag, plus its corner; or a ring marker's id. */
  readonly id: number;
}

/**
 * Moves a point to where the picture around it is the same after a half turn, as it is around a chessboard's corner.
 * Undefined if there is no such point near, or too little contrast.
 */
function refineSaddle(luma: Luma, start: Point, radius: number, contrast: number): Point | undefined {
  let [x, y] = start;
  for (let round = 0; round < 10; round++) {
    const fit = new LinearFit(2);
    let count = 0;
    let unlike = 0;
    let darkest = 255;
    let lightest = 0;
    for (let dy = 0.5; dy < radius; dy++) {
      for (let dx = 0.5 - Math.floor(radius); dx < radius; dx++) {
        if (dx * dx + dy * dy > radius * radius) continue;
        const gap = (right: number, down: number): number =>
          sample(luma, x + right + dx, y + down + dy) - sample(luma, x + right - dx, y + down - dy);
        const here = gap(0, 0);
        const value = sample(luma, x + dx, y + dy);
        fit.add([gap(0.5, 0) - gap(-0.5, 0), gap(0, 0.5) - gap(0, -0.5)], -here);
        count = count + 1;
        unlike = unlike + here * here;
        darkest = Math.min(darkest, value);
        lightest = Math.max(lightest, value);
      }
    }
    const [right = NaN, down = NaN] = fit.solve() ?? [];
    x = x + right;
    y = y + down;
    if (!(distance([x, y], start) < radius)) return undefined;
    if (Math.hypot(right, down) > 0.01) continue;
    const range = lightest - darkest;
    return range > 0.3 * contrast && Math.sqrt(unlike / count) < 0.25 * range ? [x, y] : undefined;
  }
  return undefined;
}

/** A few tags that are elsewhere may be strays. Past this share of those that are seen, the board is another one. */
const MAX_STRAY_SHARE = 0.25;

/** With a `problem`, the tags are not laid out as the board says, and there are no points. */
export function boardPoints(
  luma: Luma,
  board: TagBoard,
  found: readonly Found[],
  lens?: Undistortion,
): { points: BoardPoint[]; problem?: string } {
  const tags = found.flatMap(({ id, corners, contrast }) => {
    const places = board.tags.get(id);
    if (!places) return [];
    const points = places.map((at, index) => ({ id: 4 * id + index, board: at, image: corners[index] ?? at }));
    const ideal = points.map((point) => ({ ...point, image: lens?.toIdeal(point.image) ?? point.image }));
    return [{ id, places, points, ideal, contrast, size: distance(corners[0], corners[2]) }];
  });
  // The limit leaves room for a lens that is not known yet, and still turns away a tag that is somewhere else.
  const agreed = ransac(tags, {
    size: Math.min(2, tags.length),
    rounds: 200,
    threshold: 0.5 * median(tags.map(({ size }) => size)),
    fit: (some) => fitHomography(some.flatMap(({ ideal }) => ideal)),
    error: (homography, { ideal }) => Math.max(...ideal.map((point) => errorOf(homography, point))),
  });
  const byId = new Map(agreed?.inliers.map((tag) => [tag.id, tag]));
  const seen = new Set(tags.map(({ id }) => id)).size;
  if (seen - byId.size > MAX_STRAY_SHARE * seen) {
    const problem = `The tags contradict the board: ${seen - byId.size} of ${seen} are not where it has them. Check its columns and rows, which may be swapped, its sizes and its style.`;
    return { points: [], problem };
  }
  if (!board.saddles) return { points: [...byId.values()].flatMap(({ points }) => points) };

  const saddles = board.saddles.flatMap(({ at, tags: ids }, id) => {
    const beside = ids.flatMap((each) => byId.get(each) ?? []);
    const [first] = beside;
    const local = first && fitHomography(beside.flatMap(({ points }) => points));
    if (!local) return [];
    const expected = apply(local, ...at);
    const nearest = (quad: Quad): number =>
      Math.min(...quad.map((corner) => distance(apply(local, ...corner), expected)));
    const image = refineSaddle(luma, expected, Math.max(3, Math.min(8, 0.8 * nearest(first.places))), first.contrast);
    return image ? [{ id, board: at, image }] : [];
  });
  return { points: saddles };
}
