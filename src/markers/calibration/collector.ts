// Picks, from a live stream, the views that add something to a calibration, and says when there are enough.
import { apply, fitHomography, slopesAt } from '../geometry/homography.js';
import { centroid, distance, mean, type Point, range } from '../geometry/vectors.js';
import { type Calibrated, isUsable, type View } from './intrinsics.js';

const COLUMNS = 8;
const ROWS = 6;
const LEAST_KEPT = 10;
export const MOST_KEPT = 60;
/** Enough is this share of the picture covered, with fx, fy, cx and cy known to this share of the focal length. */
const COVERED = 0.85;
const CERTAIN = 0.005;
/** A board that has moved further since the last frame, as a share of the picture's width, is likely to be blurred. */
const STILL = 0.01;

interface Size {
  width: number;
  height: number;
}

/** Where the board is, how large, and how it is tilted, scaled so that a difference of 1 is worth another view. */
function traitsOf(view: View, { width, height }: Size): number[] {
  const map = fitHomography(view);
  const middle = centroid(view.map(({ board }) => board));
  if (!map) return [];
  const [x, y] = apply(map, ...middle);
  const [[a, c], [b, d]] = slopesAt(map, ...middle);
  const spread = mean(view.map(({ image }) => distance(image, [x, y])));
  // How it is foreshortened, and which way it recedes. Neither depends on how it is turned in its own plane.
  const stretch = [a * a + b * b - c * c - d * d, 2 * (a * c + b * d)].map(
    (each) => each / (a * a + b * b + c * c + d * d),
  );
  const depth = (map[2][0] * middle[0] + map[2][1] * middle[1] + map[2][2]) * (a * d - b * c);
  const recedes = [map[2][0] * d - map[2][1] * c, map[2][1] * a - map[2][0] * b].map((each) => (each * width) / depth);
  return [
    x / width / 0.2,
    y / height / 0.2,
    Math.log(spread) / 0.3,
    ...stretch.map((each) => each / 0.15),
    ...recedes.map((each) => each / 0.4),
  ];
}

/** For one camera. */
export class Collector {
  readonly #size: Size;
  readonly #covered = new Set<number>();
  readonly #kept: number[][] = [];
  #last = new Map<string, Point>();

  constructor(size: Size) {
    this.#size = size;
  }

  /** The share of the picture in which a kept view has points. */
  get coverage(): number {
    return this.#covered.size / (COLUMNS * ROWS);
  }

  /** A line for each row of the picture: # where it is covered, and a dot where it is not. */
  get map(): string[] {
    return range(ROWS).map((row) =>
      range(COLUMNS)
        .map((column) => (this.#covered.has(row * COLUMNS + column) ? '#' : '.'))
        .join(' '),
    );
  }

  /** Call it for every frame. `adds` is whether the view shows a new part of the picture, or the board in a new pose. */
  judge(view: View): { still: boolean; adds: boolean } {
    const moves = view.flatMap(({ board, image }) => {
      const before = this.#last.get(String(board));
      return before ? [distance(before, image)] : [];
    });
    this.#last = new Map(view.map(({ board, image }) => [String(board), image]));
    const still = view.length === 0 || mean(moves) < STILL * this.#size.width;
    if (!isUsable(view)) return { still, adds: false };
    const traits = traitsOf(view, this.#size);
    const isNew = this.#kept.every((other) => Math.hypot(...traits.map((value, at) => value - (other[at] ?? 0))) >= 1);
    return { still, adds: isNew || this.#cellsOf(view).filter((cell) => !this.#covered.has(cell)).length >= 2 };
  }

  keep(view: View): void {
    if (!isUsable(view)) return;
    this.#kept.push(traitsOf(view, this.#size));
    for (const cell of this.#cellsOf(view)) this.#covered.add(cell);
  }

  /** Whether it is worth calibrating to see if there are enough. */
  get mayBeEnough(): boolean {
    return this.#kept.length >= LEAST_KEPT && this.coverage >= COVERED;
  }

  #cellsOf(view: View): number[] {
    const { width, height } = this.#size;
    const index = (at: number, count: number): number => Math.max(0, Math.min(count - 1, Math.floor(at * count)));
    return [...new Set(view.map(({ image: [x, y] }) => index(y / height, ROWS) * COLUMNS + index(x / width, COLUMNS)))];
  }
}

export function isCertain({ parameters, calibration }: Calibrated): boolean {
  return ['fx', 'fy', 'cx', 'cy'].every((name) => (parameters[name]?.deviation ?? NaN) < CERTAIN * calibration.fx);
}
