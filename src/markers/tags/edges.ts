// Checks a quad's sides against the picture, and moves them onto its edges.
import { apply, mapQuad, type Quad, squareTo } from '../geometry/homography.js';
import { distance, type Point, type Vector, cross } from '../geometry/vectors.js';
import { type Luma, sample } from '../luma.js';
import type { Family } from './families.js';

const CHECKS_A_SIDE = 5;
const MOST_POINTS = 10;

/** The quad whose sides are lines, each being the points (x, y, 1) that it is at right angles to. */
function quadOf(quad: Quad, lines: readonly Vector[]): Quad {
  return mapQuad(quad, (_, index) => {
    const [x, y, w] = cross(lines.at(index - 1) as Vector, lines[index] as Vector);
    return [x / w, y / w];
  });
}

interface Side {
  from: Point;
  length: number;
  /** Along it. Outwards is (dy, -dx). */
  dx: number;
  dy: number;
}

function sidesOf(quad: Quad): Side[] {
  return quad.map((from, index) => {
    const to = quad[(index + 1) % 4] as Point;
    const length = distance(from, to);
    return { from, length, dx: (to[0] - from[0]) / length, dy: (to[1] - from[1]) / length };
  });
}

/** A side that is moved outwards by `offset` at its start, and by `slope` more for each pixel along it. */
function lineOf({ from, dx, dy }: Side, offset: number, slope = 0): Vector {
  const x = dy - slope * dx;
  const y = -dx - slope * dy;
  return [x, y, -x * from[0] - y * from[1] - offset];
}

export const grown = (quad: Quad, pixels: number): Quad =>
  quadOf(
    quad,
    sidesOf(quad).map((side) => lineOf(side, pixels)),
  );

/** Whether its rim differs from its surround all the way round, as a tag's does. This turns away most quads, cheaply. */
export function hasRim(luma: Luma, quad: Quad, { side, reversed }: Family, leastStep: number): boolean {
  const toImage = squareTo(quad);
  const half = 0.5 / side;
  const at = (edge: number, along: number, depth: number): number => {
    const across = edge & 1 ? 1 - depth : depth;
    const point = edge & 2 ? apply(toImage, across, along) : apply(toImage, along, across);
    return sample(luma, point[0], point[1]);
  };
  let wrong = 0;
  for (let edge = 0; edge < 4; edge++) {
    let sum = 0;
    for (let check = 0; check < CHECKS_A_SIDE; check++) {
      const along = (check + 0.5) / CHECKS_A_SIDE;
      const step = (at(edge, along, -half) - at(edge, along, half)) * (reversed ? -1 : 1);
      // The surround may be outside the picture.
      sum += Number.isNaN(step) ? leastStep : step;
      if (step < 0 && ++wrong > 3) return false;
    }
    if (sum < CHECKS_A_SIDE * leastStep) return false;
  }
  return true;
}

/** Fits a line to where brightness changes most across each side, within `reach` pixels. */
export function alignEdges(luma: Luma, quad: Quad, reversed: boolean, reach: number): Quad {
  const apart = Math.max(0.5, reach / 4);
  const lines = sidesOf(quad).map((side) => {
    const { from, length, dx, dy } = side;
    const count = Math.min(MOST_POINTS, Math.max(4, length >> 1));
    let total = 0;
    let t = 0;
    let tt = 0;
    let o = 0;
    let to = 0;
    for (let index = 0; index < count; index++) {
      const along = length * (0.15 + (0.7 * index) / (count - 1));
      const x = from[0] + along * dx;
      const y = from[1] + along * dy;
      let before = sample(luma, x - reach * dy, y + reach * dx);
      for (let out = apart - reach; out <= reach + 1e-6; out += apart) {
        const value = sample(luma, x + out * dy, y - out * dx);
        const rise = reversed ? before - value : value - before;
        before = value;
        if (!(rise > 0)) continue;
        const weight = rise * rise;
        total += weight;
        t += weight * along;
        tt += weight * along * along;
        o += weight * (out - apart / 2);
        to += weight * along * (out - apart / 2);
      }
    }
    const slope = (total * to - t * o) / (total * tt - t * t);
    return Math.abs(slope) < 0.5 ? lineOf(side, (o - slope * t) / total, slope) : lineOf(side, 0);
  });
  return quadOf(quad, lines);
}
