// Points, 3x3 matrices and rotations.

export type Point = readonly [x: number, y: number];
export type Vector = readonly [x: number, y: number, z: number];
/** By rows. */
export type Matrix = readonly [Vector, Vector, Vector];

export const IDENTITY: Matrix = [
  [1, 0, 0],
  [0, 1, 0],
  [0, 0, 1],
];

export const mean = (values: readonly number[]): number => values.reduce((sum, each) => sum + each, 0) / values.length;
export const quantile = (values: ArrayLike<number>, share: number): number =>
  Float64Array.from(values).sort()[Math.min(values.length - 1, Math.floor(values.length * share))] ?? NaN;
export const median = (values: ArrayLike<number>): number => quantile(values, 0.5);
export const range = (count: number): number[] => new Array<number>(count).fill(0).map((_, index) => index);

/** The item with the lowest cost. */
export function least<T>(items: Iterable<T>, cost: (item: T) => number): T | undefined {
  let best: { item: T; cost: number } | undefined;
  for (const item of items) {
    const each = cost(item);
    if (each < (best?.cost ?? Infinity)) best = { item, cost: each };
  }
  return best?.item;
}

export const distance = (a: Point, b: Point): number => Math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2);
export const centroid = (points: readonly Point[]): Point => [
  mean(points.map((point) => point[0])),
  mean(points.map((point) => point[1])),
];

export const dot = (a: Vector, b: Vector): number => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
export const norm = (a: Vector): number => Math.sqrt(dot(a, a));
export const add = (a: Vector, b: Vector): Vector => [a[0] + b[0], a[1] + b[1], a[2] + b[2]];
export const scale = (a: Vector, by: number): Vector => [a[0] * by, a[1] * by, a[2] * by];
export const unit = (a: Vector): Vector => scale(a, 1 / norm(a));
export const cross = (a: Vector, b: Vector): Vector => [
  a[1] * b[2] - a[2] * b[1],
  a[2] * b[0] - a[0] * b[2],
  a[0] * b[1] - a[1] * b[0],
];
/** Three numbers of a longer list. */
export const vectorAt = (list: ArrayLike<number>, at = 0): Vector => [
  list[at] ?? 0,
  list[at + 1] ?? 0,
  list[at + 2] ?? 0,
];

export const transpose = (m: Matrix): Matrix => [
  [m[0][0], m[1][0], m[2][0]],
  [m[0][1], m[1][1], m[2][1]],
  [m[0][2], m[1][2], m[2][2]],
];
export const transform = (m: Matrix, v: Vector): Vector => [dot(m[0], v), dot(m[1], v), dot(m[2], v)];
export const determinant = (m: Matrix): number => dot(m[0], cross(m[1], m[2]));

export function multiply(a: Matrix, b: Matrix): Matrix {
  const columns = transpose(b);
  return [transform(columns, a[0]), transform(columns, a[1]), transform(columns, a[2])];
}

export const scaleMatrix = (m: Matrix, by: number): Matrix => [scale(m[0], by), scale(m[1], by), scale(m[2], by)];

export function invert(m: Matrix): Matrix {
  return scaleMatrix(transpose([cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])]), 1 / determinant(m));
}

/** The rotation about a vector, by its length in radians. */
export function rotationAbout(vector: Vector): Matrix {
  const angle = norm(vector);
  if (angle === 0) return IDENTITY;
  const [x, y, z] = scale(vector, 1 / angle);
  const sin = Math.sin(angle);
  const cos = Math.cos(angle);
  const rest = 1 - cos;
  return [
    [cos + x * x * rest, x * y * rest - z * sin, x * z * rest + y * sin],
    [x * y * rest + z * sin, cos + y * y * rest, y * z * rest - x * sin],
    [x * z * rest - y * sin, y * z * rest + x * sin, cos + z * z * rest],
  ];
}

/** The reverse of `rotationAbout`. It goes by way of the quaternion, which is sound near a half turn too. */
export function rotationVectorOf(m: Matrix): Vector {
  const trace = m[0][0] + m[1][1] + m[2][2];
  const x = m[2][1] - m[1][2];
  const y = m[0][2] - m[2][0];
  const z = m[1][0] - m[0][1];
  const xy = m[0][1] + m[1][0];
  const xz = m[0][2] + m[2][0];
  const yz = m[1][2] + m[2][1];
  const multiples = [
    [1 + trace, x, y, z],
    [x, 1 + 2 * m[0][0] - trace, xy, xz],
    [y, xy, 1 + 2 * m[1][1] - trace, yz],
    [z, xz, yz, 1 + 2 * m[2][2] - trace],
  ];
  const quaternion = least(multiples, (each) => -Math.hypot(...each)) ?? [];
  const w = quaternion[0] ?? 1;
  const axis = vectorAt(quaternion, 1);
  return norm(axis) === 0 ? axis : scale(unit(axis), (w < 0 ? -2 : 2) * Math.atan2(norm(axis), Math.abs(w)));
}

/** The smallest rotation that takes one direction to another. */
export function rotationBetween(from: Vector, to: Vector): Matrix {
  const axis = cross(from, to);
  return norm(axis) === 0 ? IDENTITY : rotationAbout(scale(unit(axis), Math.atan2(norm(axis), dot(from, to))));
}
