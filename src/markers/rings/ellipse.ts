// Ellipses: fitting one to points, and the true centre of two that are pictures of concentric circles.
import { apply } from '../geometry/homography.js';
import { choleskyOf } from '../geometry/linear.js';
import * as v from '../geometry/vectors.js';
import type { Matrix, Point } from '../geometry/vectors.js';

export interface Ellipse {
  cx: number;
  cy: number;
  /** The longer and the shorter semi-axis. */
  a: number;
  b: number;
  /** The direction of the longer axis, in radians. */
  angle: number;
}

/** An ellipse as the points centre + [xx xy; xy yy] * (cos t, sin t). That matrix stretches a circle, and does not turn it. */
export interface Oval {
  readonly cx: number;
  readonly cy: number;
  readonly xx: number;
  readonly xy: number;
  readonly yy: number;
}

export const circle = ([cx, cy]: Point, radius: number): Oval => ({ cx, cy, xx: radius, xy: 0, yy: radius });
export const centreOf = ({ cx, cy }: Oval): Point => [cx, cy];
export const scaled = ({ cx, cy, xx, xy, yy }: Oval, by: number): Oval => ({
  cx,
  cy,
  xx: xx * by,
  xy: xy * by,
  yy: yy * by,
});
export const radiusOf = ({ xx, xy, yy }: Oval): number => Math.sqrt(xx * yy - xy * xy);

/** The ellipse whose stretch matrix, squared, is [p q; q r]. */
export function ovalFromSquare(cx: number, cy: number, p: number, q: number, r: number): Oval {
  const root = Math.sqrt(p * r - q * q);
  const by = 1 / Math.sqrt(p + r + 2 * root);
  return { cx, cy, xx: (p + root) * by, xy: q * by, yy: (r + root) * by };
}

export function ellipseOf({ cx, cy, xx, xy, yy }: Oval): Ellipse {
  const spread = Math.sqrt((xx - yy) ** 2 / 4 + xy * xy);
  return { cx, cy, a: (xx + yy) / 2 + spread, b: (xx + yy) / 2 - spread, angle: Math.atan2(2 * xy, xx - yy) / 2 };
}

/** By direct least squares, with the two square terms adding up to 1. Undefined unless the best conic is an ellipse. */
export function fitOval(points: readonly Point[]): Oval | undefined {
  const [left = 0, top = 0] = points[0] ?? [];
  // The sums of x to the i times y to the j, at 5 i + j. They are all that the normal equations are made of.
  const sums = new Array<number>(21).fill(0);
  for (const point of points) {
    const y = point[1] - top;
    for (let i = 0, power = 1; i < 5; i++, power *= point[0] - left) {
      for (let at = 5 * i, term = power; at < 4 * i + 5; at++, term *= y) sums[at] = (sums[at] ?? 0) + term;
    }
  }
  const m = (i: number, j: number): number => sums[5 * i + j] ?? 0;
  // The terms are x² - y², xy, x, y and 1, and they are to add up to -(x² + y²) / 2.
  const row = (i: number, j: number): number[] => [
    m(i + 2, j) - m(i, j + 2),
    m(i + 1, j + 1),
    m(i + 1, j),
    m(i, j + 1),
    m(i, j),
  ];
  const right = (i: number, j: number): number => -(m(i + 2, j) + m(i, j + 2)) / 2;
  const normal = [m(4, 0) - 2 * m(2, 2) + m(0, 4), 0, 0, 0, 0].concat(row(1, 1), row(1, 0), row(0, 1), row(0, 0));
  const terms = choleskyOf(normal, 5)?.solve([
    right(2, 0) - right(0, 2),
    right(1, 1),
    right(1, 0),
    right(0, 1),
    right(0, 0),
  ]);
  if (!terms) return undefined;
  const bias = terms[0] ?? 0;
  const f = terms[4] ?? 0;
  const [b, d, e] = v.scale(v.vectorAt(terms, 1), 0.5);
  const a = 0.5 + bias;
  const c = 0.5 - bias;
  const area = a * c - b * b;
  const cx = (b * e - c * d) / area;
  const cy = (b * d - a * e) / area;
  const size = -(d * cx + e * cy + f) / area;
  return area > 0 && size > 0 ? ovalFromSquare(left + cx, top + cy, c * size, -b * size, a * size) : undefined;
}

export function toUnitCircle({ cx, cy, xx, xy, yy }: Oval, point: Point): Point {
  const area = xx * yy - xy * xy;
  return [(yy * (point[0] - cx) - xy * (point[1] - cy)) / area, (xx * (point[1] - cy) - xy * (point[0] - cx)) / area];
}

/** Sampson's approximation to the distance from its edge. */
export function distanceTo(oval: Oval, point: Point): number {
  const { xx, xy, yy } = oval;
  const area = xx * yy - xy * xy;
  const place = toUnitCircle(oval, point);
  const u = place[0];
  const w = place[1];
  return (Math.abs(u * u + w * w - 1) * area) / (2 * Math.sqrt((yy * u - xy * w) ** 2 + (xx * w - xy * u) ** 2));
}

const fromUnitCircle = ({ cx, cy, xx, xy, yy }: Oval): Matrix => [
  [xx, xy, cx],
  [xy, yy, cy],
  [0, 0, 1],
];
const UNIT_CONIC: Matrix = [
  [1, 0, 0],
  [0, 1, 0],
  [0, 0, -1],
];

export interface CentreLimits {
  /** In pixels. The default is a diameter. */
  maxShift?: number;
  maxResidual?: number;
  minSeparation?: number;
}

/**
 * Perspective moves an ellipse's centre off its circle's. For conics Qo and Qi, the true centre is the eigenvector of
 * Qi⁻¹Qo whose eigenvalue stands apart. Undefined if it is not clear, or too far off.
 */
export function projectiveCentre(outer: Oval, inner: Oval, limits: CentreLimits): Point | undefined {
  const { maxShift = 2 * radiusOf(outer), maxResidual = 0.25, minSeparation = 1e-6 } = limits;
  // In coordinates where the outer one is the unit circle. That eigenvalue is the largest, so repeating finds it.
  const toOuter = fromUnitCircle(outer);
  const innerThere = v.multiply(v.invert(toOuter), fromUnitCircle(inner));
  const dual = v.multiply(innerThere, v.multiply(UNIT_CONIC, v.transpose(innerThere)));
  const product = v.multiply(dual, UNIT_CONIC);
  let centre: v.Vector = [0, 0, 1];
  for (let round = 0; round < 24; round++) centre = v.unit(v.transform(product, centre));
  const value = v.dot(centre, v.transform(product, centre));
  const separation = value - (product[0][0] + product[1][1] + product[2][2] - value) / 2;
  const residual = v.norm(
    v.cross(v.unit(v.transform(UNIT_CONIC, centre)), v.unit(v.transform(v.invert(dual), centre))),
  );
  const point = apply(toOuter, centre[0] / centre[2], centre[1] / centre[2]);
  return separation >= minSeparation && residual <= maxResidual && v.distance(point, centreOf(outer)) <= maxShift
    ? point
    : undefined;
}
