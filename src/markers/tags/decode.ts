// Reads the code inside a quad.
import { type Quad, squareTo } from '../geometry/homography.js';
import { distance } from '../geometry/vectors.js';
import { type Luma, sample } from '../luma.js';
import type { CodeMatch, Family } from './families.js';

/** Blur mixes small cells with their neighbours. Each of these shares of the Laplacian is tried in turn, to undo that. */
const SHARPENINGS = [0.25, 0.8, 2];
/** How many other codes are held against a reading, and in how many cells each may differ from it. */
const RIVALS = { count: 6, cells: 4, sharpening: 0.8 };
const MAX_CELLS = 16 * 16;

/** A picture has thousands of quads, so every reading uses these. */
const values = new Float64Array(MAX_CELLS);
const sharp = new Float64Array(MAX_CELLS);

function sampleCells(luma: Luma, quad: Quad, { total, side, margin }: Family): void {
  const [toX, toY, toW] = squareTo(quad);
  for (let row = 0; row < total; row++) {
    const v = (row - margin + 0.5) / side;
    for (let column = 0; column < total; column++) {
      const u = (column - margin + 0.5) / side;
      const scale = 1 / (toW[0] * u + toW[1] * v + toW[2]);
      const x = (toX[0] * u + toX[1] * v + toX[2]) * scale;
      values[row * total + column] = sample(luma, x, (toY[0] * u + toY[1] * v + toY[2]) * scale);
    }
  }
}

function sharpen(total: number, across: number, down: number): void {
  for (let y = 0, cell = 0; y < total; y++) {
    for (let x = 0; x < total; x++, cell++) {
      const value = values[cell] ?? 0;
      // A neighbour that is outside the pattern or the picture counts for nothing.
      const left = x > 0 ? value - (values[cell - 1] ?? 0) || 0 : 0;
      const right = x < total - 1 ? value - (values[cell + 1] ?? 0) || 0 : 0;
      const above = y > 0 ? value - (values[cell - total] ?? 0) || 0 : 0;
      const below = y < total - 1 ? value - (values[cell + total] ?? 0) || 0 : 0;
      sharp[cell] = value + across * (left + right) + down * (above + below);
    }
  }
}

/** The plane through some cells' values: its height in the middle of the pattern, and its slopes across and down. */
function planeOf(cells: readonly number[], total: number): { height: number; across: number; down: number } {
  const middle = (total - 1) / 2;
  const sum = { n: 0, x: 0, y: 0, z: 0, xx: 0, xy: 0, yy: 0, xz: 0, yz: 0 };
  for (const cell of cells) {
    const z = values[cell] ?? NaN;
    if (Number.isNaN(z)) continue;
    const x = (cell % total) - middle;
    const y = Math.floor(cell / total) - middle;
    sum.n++;
    sum.x += x;
    sum.y += y;
    sum.z += z;
    sum.xx += x * x;
    sum.xy += x * y;
    sum.yy += y * y;
    sum.xz += x * z;
    sum.yz += y * z;
  }
  const { n, x, y, z } = sum;
  const xx = sum.xx - (x * x) / n;
  const xy = sum.xy - (x * y) / n;
  const yy = sum.yy - (y * y) / n;
  const xz = sum.xz - (x * z) / n;
  const yz = sum.yz - (y * z) / n;
  const across = (xz * yy - yz * xy) / (xx * yy - xy * xy);
  const down = (yz * xx - xz * xy) / (xx * yy - xy * xy);
  return { height: (z - across * x - down * y) / n, across, down };
}

export interface Reading extends CodeMatch {
  black: number;
  white: number;
}

/** Leaves in `values` how far each cell is above `level` of the way from black to white. Undefined with no contrast. */
function readCells(
  luma: Luma,
  quad: Quad,
  family: Family,
  level: number,
): Pick<Reading, 'black' | 'white'> | undefined {
  const { total, rim, surround, reversed } = family;
  sampleCells(luma, quad, family);
  const dark = planeOf(reversed ? surround : rim, total);
  const light = planeOf(reversed ? rim : surround, total);
  if (!(light.height > dark.height)) return undefined;
  const middle = (total - 1) / 2;
  const height = dark.height + level * (light.height - dark.height);
  const across = dark.across + level * (light.across - dark.across);
  const down = dark.down + level * (light.down - dark.down);
  for (let y = 0, cell = 0; y < total; y++) {
    for (let x = 0; x < total; x++, cell++)
      values[cell] = (values[cell] ?? 0) - height - (x - middle) * across - (y - middle) * down;
  }
  return { black: dark.height, white: light.height };
}

/** The foreshortened direction is the more blurred one. */
const squeezeOf = (quad: Quad): number =>
  Math.min(3, Math.max(1 / 3, distance(quad[0], quad[3]) / distance(quad[0], quad[1])));

/** Undefined unless a code is within `corrects` bits of what is there. A cell is white from `level` of the way to white. */
export function readCode(luma: Luma, quad: Quad, family: Family, corrects: number, level: number): Reading | undefined {
  const shades = readCells(luma, quad, family, level);
  if (!shades) return undefined;
  const squeeze = squeezeOf(quad);
  let best: CodeMatch | undefined;
  for (const amount of SHARPENINGS) {
    sharpen(family.total, amount * squeeze, amount / squeeze);
    const match = family.match(sharp);
    if (match && match.hamming < (best?.hamming ?? corrects + 1)) best = match;
    if (best?.hamming === 0) break;
  }
  return best && { id: best.id, hamming: best.hamming, turns: best.turns, ...shades };
}

/** The patterns of the other codes that the tag `id`, upright in `quad`, could most easily be. */
export function rivalsOf(luma: Luma, quad: Quad, family: Family, id: number, level: number): Uint8Array[] {
  readCells(luma, quad, family, level);
  const squeeze = squeezeOf(quad);
  sharpen(family.total, RIVALS.sharpening * squeeze, RIVALS.sharpening / squeeze);
  return family.rivals(id, sharp, RIVALS.cells, RIVALS.count);
}
