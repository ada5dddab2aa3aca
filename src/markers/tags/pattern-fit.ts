// Fits a tag's whole pattern, blurred, to the pixels near its edges. Every edge then has a say in the corners, and
// the edges of small cells, which blur pushes about, do not bias them.
import { markerLoops } from '../../native/markers.js';
import type { Undistortion } from '../geometry/camera.js';
import { apply, mapQuad, type Quad, slopesAt, squareTo, UNIT_SQUARE } from '../geometry/homography.js';
import { inner, inverseOf, choleskyOf } from '../geometry/linear.js';
import { distance, invert, type Matrix, multiply } from '../geometry/vectors.js';
import type { Luma } from '../luma.js';
import type { Family } from './families.js';

/** The normal equations have a column for each unknown, and the residual last. */
const STRIDE = 16;
const RESIDUAL = STRIDE - 1;
/**
 * This unknown is the brightness of what the tag is stuck on, which blur spreads into a small tag's margin. Where
 * none of it reaches the pixels, the damping keeps that unknown still.
 */
const SURROUND = 13;
const SURROUND_DAMPING = 1e-3;
/** This unknown is how far white has spread into black, in cells. Glare makes it positive, and running ink negative. */
const SPREAD = 14;
const MAX_SPREAD = 0.45;
/** The first rounds take about this many of the pixels, until the corners move by less than this. */
const ROUGH = { pixels: 170, rounds: 4, settled: 0.25 };
/** How far inside the pattern's outermost cells pixels are taken. Beyond lies whatever the tag is stuck on. */
const MARGIN_CELLS = 0.6;

export interface Effort {
  pixels: number;
  rounds: number;
  /** The fit stops when no corner moves by more pixels than this. */
  settled: number;
}

export interface Start {
  quad: Quad;
  cells: Uint8Array;
  blur: number;
  black: number;
  white: number;
  /** With a first guess of it, the spread is fitted too. */
  spread?: number;
}

export interface Fitted {
  /** In the pixels of the ideal camera, if there is a lens to undo. */
  quad: Quad;
  contrast: number;
  /** In pixels. */
  blur: number;
  /** The root mean square of what the pattern does not explain, in levels of brightness. */
  residual: number;
  /** 8x8, by rows, of the corners' x and y. */
  covariance(): number[];
}

/** Typed arrays are slow to make, so every fit uses these. */
const sums = new Float64Array(STRIDE * STRIDE);
const matrix = new Float64Array(9);

function flat(rows: Matrix): Float64Array {
  for (let at = 0; at < 9; at++) matrix[at] = rows[Math.floor(at / 3)]?.[at % 3] ?? 0;
  return matrix;
}

/** How the corners move with each of the homography's eight unknowns. */
function cornerSlopes(toImage: Matrix, corners: Quad): number[][] {
  return corners.flatMap(([u, v]) => {
    const [alongU, alongV] = slopesAt(toImage, u, v);
    return ([0, 1] as const).map((axis) => {
      const a = alongU[axis];
      const b = alongV[axis];
      return [a * u, a * v, a, b * u, b * v, b, -(a * u + b * v) * u, -(a * u + b * v) * v];
    });
  });
}

/** Undefined if the fit runs away. */
export function fitPattern(
  luma: Luma,
  family: Family,
  start: Start,
  effort: Effort,
  lens?: Undistortion,
): Fitted | undefined {
  const loops = markerLoops();
  const { cells } = start;
  const reach = family.side / family.total;
  const corners = mapQuad(UNIT_SQUARE, ([x, y]) => [reach * (2 * x - 1), reach * (2 * y - 1)]);
  const toPatternFrom = (quad: Quad): Matrix => multiply(squareTo(corners), invert(squareTo(quad)));
  let toPattern = toPatternFrom(start.quad);
  const outline = mapQuad(UNIT_SQUARE, ([x, y]) => apply(invert(toPattern), 2 * x - 1, 2 * y - 1));
  const xs = outline.map(([x]) => x);
  const ys = outline.map(([, y]) => y);
  const box = [Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)] as const;
  const near = Math.max(2, Math.min(4, distance(start.quad[0], start.quad[2]) / 60));
  const pixels = loops.selectEdgePixels(luma, cells, flat(toPattern), ...box, near, MARGIN_CELLS, effort.pixels);
  const count = pixels.length / 3;
  const spreads = start.spread !== undefined;
  const unknowns = spreads ? SPREAD + 1 : SPREAD;
  if (count < 3 * unknowns) return undefined;
  const first = lens ? mapQuad(start.quad, (corner) => lens.toIdeal(corner)) : start.quad;
  if (lens) {
    toPattern = toPatternFrom(first);
    for (let at = 0; at < pixels.length; at += 3) pixels.set(lens.toIdeal([pixels[at] ?? 0, pixels[at + 1] ?? 0]), at);
  }

  const look = Float32Array.of(start.blur, start.black, start.white - start.black, 0, 0, 0, start.spread ?? 0);
  const limit = Math.max(2, distance(first[0], first[2]) / family.side);
  let quad = first;
  let apart = Math.max(1, Math.floor(count / ROUGH.pixels));
  const compare = (): void => {
    loops.comparePattern(pixels, cells, flat(toPattern), look, apart, spreads, sums);
    sums[SURROUND * STRIDE + SURROUND] = (sums[SURROUND * STRIDE + SURROUND] ?? 0) + SURROUND_DAMPING;
  };
  for (let round = 1; ; round++) {
    compare();
    const right = sums.subarray(RESIDUAL * STRIDE, RESIDUAL * STRIDE + unknowns);
    const step = choleskyOf(sums, unknowns, STRIDE)?.solve(right);
    if (!step) return undefined;
    const [a = 0, b = 0, c = 0, d = 0, e = 0, f = 0, g = 0, h = 0, blur = 0] = step;
    const change: Matrix = [
      [1 + a, b, c],
      [d, 1 + e, f],
      [g, h, 1],
    ];
    toPattern = multiply(change, toPattern);
    look[0] = Math.max(0.25, Math.min(20, (look[0] ?? 0) * Math.max(0.6, Math.min(2, 1 + blur))));
    for (let at = 1; at < 6; at++) look[at] = (look[at] ?? 0) + (step[8 + at] ?? 0);
    look[6] = Math.max(-MAX_SPREAD, Math.min(MAX_SPREAD, (look[6] ?? 0) + (step[SPREAD] ?? 0)));
    const toImage = invert(toPattern);
    const before = quad;
    quad = mapQuad(corners, (corner) => apply(toImage, ...corner));
    const farthest = (from: Quad): number =>
      Math.max(...quad.map((corner, index) => distance(corner, from[index] ?? corner)));
    if (!(farthest(first) < limit)) return undefined;
    if (apart > 1) {
      if (round >= ROUGH.rounds || (farthest(before) < ROUGH.settled && Math.abs(blur) < 0.4)) apart = 1;
      continue;
    }
    if (round < effort.rounds && (farthest(before) > effort.settled || Math.abs(blur) > 0.2)) continue;

    const variance = Math.max(0, (sums[RESIDUAL * STRIDE + RESIDUAL] ?? 0) - inner(step, right)) / (count - unknowns);
    const covariance = (): number[] => {
      const slopes = cornerSlopes(toImage, corners);
      // Few callers ask, so the equations are made again.
      compare();
      const inverse = inverseOf(sums, unknowns, STRIDE) ?? [];
      const halfway = slopes.map((row) => inverse.slice(0, 8).map((column) => variance * inner(row, column)));
      return halfway.flatMap((row) => slopes.map((column) => inner(row, column)));
    };
    return { quad, contrast: look[2] ?? 0, blur: look[0] ?? 0, residual: Math.sqrt(variance), covariance };
  }
}
