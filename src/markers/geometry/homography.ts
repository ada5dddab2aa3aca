// Maps between planes.
import { LinearFit } from './linear.js';
import {
  centroid,
  distance,
  invert,
  type Matrix,
  mean,
  multiply,
  type Point,
  scaleMatrix,
  vectorAt,
} from './vectors.js';

/** A point of a flat target, and where it is seen. */
export interface Match {
  readonly board: Point;
  readonly image: Point;
}

export function apply(m: Matrix, x: number, y: number): Point {
  const w = 1 / (m[2][0] * x + m[2][1] * y + m[2][2]);
  return [(m[0][0] * x + m[0][1] * y + m[0][2]) * w, (m[1][0] * x + m[1][1] * y + m[1][2]) * w];
}

export const errorOf = (m: Matrix, { board, image }: Match): number => distance(apply(m, ...board), image);

/** Moves points to around the origin, at a mean distance of 1. */
export function normaliserOf(points: readonly Point[]): Matrix {
  const centre = centroid(points);
  const size = 1 / mean(points.map((point) => distance(point, centre)));
  return [
    [size, 0, -size * centre[0]],
    [0, size, -size * centre[1]],
    [0, 0, 1],
  ];
}

/** By the normalised direct linear transform. Undefined if the points do not determine it. */
export function fitHomography(matches: readonly Match[], { affine = false } = {}): Matrix | undefined {
  const from = normaliserOf(matches.map(({ board }) => board));
  const to = normaliserOf(matches.map(({ image }) => image));
  const fit = new LinearFit(affine ? 6 : 8);
  for (const { board, image } of matches) {
    const [x, y] = apply(from, ...board);
    const [u, v] = apply(to, ...image);
    fit.add([x, y, 1, 0, 0, 0, -x * u, -y * u], u);
    fit.add([0, 0, 0, x, y, 1, -x * v, -y * v], v);
  }
  const terms = fit.solve();
  if (!terms) return undefined;
  const result = multiply(
    invert(to),
    multiply([vectorAt(terms), vectorAt(terms, 3), [terms[6] ?? 0, terms[7] ?? 0, 1]], from),
  );
  return scaleMatrix(result, 1 / result[2][2]);
}

/** Clockwise on the screen, from the top left. */
export type Quad = readonly [Point, Point, Point, Point];

export const UNIT_SQUARE: Quad = [
  [0, 0],
  [1, 0],
  [1, 1],
  [0, 1],
];

export const mapQuad = (quad: Quad, map: (corner: Point, index: number) => Point): Quad => [
  map(quad[0], 0),
  map(quad[1], 1),
  map(quad[2], 2),
  map(quad[3], 3),
];

/** From the unit square. */
export function squareTo([a, b, c, d]: Quad): Matrix {
  const sumX = a[0] - b[0] + c[0] - d[0];
  const sumY = a[1] - b[1] + c[1] - d[1];
  const turn = (b[0] - c[0]) * (d[1] - c[1]) - (d[0] - c[0]) * (b[1] - c[1]);
  const g = (sumX * (d[1] - c[1]) - (d[0] - c[0]) * sumY) / turn;
  const h = ((b[0] - c[0]) * sumY - sumX * (b[1] - c[1])) / turn;
  return [
    [b[0] * (1 + g) - a[0], d[0] * (1 + h) - a[0], a[0]],
    [b[1] * (1 + g) - a[1], d[1] * (1 + h) - a[1], a[1]],
    [g, h, 1],
  ];
}

/** Where small steps along x and along y from a point lead, for each unit of step. */
export function slopesAt(m: Matrix, x: number, y: number): readonly [alongX: Point, alongY: Point] {
  const [u, v] = apply(m, x, y);
  const w = 1 / (m[2][0] * x + m[2][1] * y + m[2][2]);
  return [
    [(m[0][0] - u * m[2][0]) * w, (m[1][0] - v * m[2][0]) * w],
    [(m[0][1] - u * m[2][1]) * w, (m[1][1] - v * m[2][1]) * w],
  ];
}
