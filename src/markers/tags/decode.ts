// Reads the code inside a quad.
import { apply, type Quad, squareTo } from '../geometry/homography.js';
import { LinearFit } from '../geometry/linear.js';
import { distance } from '../geometry/vectors.js';
import { type Luma, sample } from '../luma.js';
import type { CodeMatch, Family } from './families.js';

/** Blur mixes small cells with their neighbours. Each of these shares of the Laplacian is tried in turn, to undo that. */
const SHARPENINGS = [0.25, 0.8, 2];

function sampleCells(luma: Luma, quad: Quad, { total, side, margin }: Family): number[] {
  const toImage = squareTo(quad);
  const values: number[] = [];
  for (let y = 0; y < total; y++) {
    for (let x = 0; x < total; x++) {
      const point = apply(toImage, (x - margin + 0.5) / side, (y - margin + 0.5) / side);
      values.push(sample(luma, point[0], point[1]));
    }
  }
  return values;
}

function sharpened(values: readonly number[], total: number, across: number, down: number): number[] {
  return values.map((value, cell) => {
    const x = cell % total;
    // A neighbour that is outside the pattern or the picture counts for nothing.
    const over = (other: number | undefined): number => value - (other ?? value) || 0;
    const sideways = (x > 0 ? over(values[cell - 1]) : 0) + (x < total - 1 ? over(values[cell + 1]) : 0);
    return (
      value + across * sideways + down * ((cell < total ? 0 : over(values[cell - total])) + over(values[cell + total]))
    );
  });
}

/** The plane through some cells' values: its height at the first cell, and its slopes across and down. */
function planeOf(values: readonly number[], cells: readonly number[], total: number): number[] {
  const fit = new LinearFit(3);
  for (const cell of cells) {
    const value = values[cell] ?? NaN;
    if (!Number.isNaN(value)) fit.add([1, cell % total, Math.floor(cell / total)], value);
  }
  return fit.solve() ?? [NaN];
}

export interface Reading extends CodeMatch {
  black: number;
  white: number;
}

/** Undefined unless a code is within `corrects` bits of what is there. */
export function readCode(luma: Luma, quad: Quad, family: Family, corrects: number): Reading | undefined {
  const { total, rim, surround, reversed } = family;
  const values = sampleCells(luma, quad, family);
  const [inner = 0, innerX = 0, innerY = 0] = planeOf(values, rim, total);
  const [outer = 0, outerX = 0, outerY = 0] = planeOf(values, surround, total);
  const middle = (total - 1) / 2;
  const levels = [inner + middle * (innerX + innerY), outer + middle * (outerX + outerY)];
  const [black = NaN, white = NaN] = reversed ? levels.toReversed() : levels;
  if (!(white > black)) return undefined;
  const relative = values.map(
    (value, cell) =>
      value - (inner + outer + (cell % total) * (innerX + outerX) + Math.floor(cell / total) * (innerY + outerY)) / 2,
  );
  // The foreshortened direction is the more blurred one.
  const squeeze = Math.min(3, Math.max(1 / 3, distance(quad[0], quad[3]) / distance(quad[0], quad[1])));
  let best: CodeMatch | undefined;
  for (const amount of SHARPENINGS) {
    const match = family.match(sharpened(relative, total, amount * squeeze, amount / squeeze));
    if (match && match.hamming < (best?.hamming ?? corrects + 1)) best = match;
    if (best?.hamming === 0) break;
  }
  return best && { ...best, black, white };
}
