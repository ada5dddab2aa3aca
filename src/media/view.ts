// Which part of its camera's picture a stream shows, and which way up. With it, a place in any stream of a camera can
// be found in any other.
import type { PixelMap } from './calibration.js';

interface Size {
  readonly width: number;
  readonly height: number;
}

/**
 * `[a, b, c, d, e, f]`: the point (x, y) of this picture is (ax + by + c, dx + ey + f) of the camera's. All are in shares
 * of a picture's width and height, so scaling alone changes nothing.
 */
export type View = readonly [number, number, number, number, number, number];

/** The view of a stream that states none. */
const WHOLE: View = [1, 0, 0, 0, 1, 0];
const TOLERANCE = 1e-9;

/** `outer` applied after `inner`. */
function compose([a, b, c, d, e, f]: View, [g, h, i, j, k, l]: View): View {
  return [a * g + b * j, a * h + b * k, a * i + b * l + c, d * g + e * j, d * h + e * k, d * i + e * l + f];
}

function invert([a, b, c, d, e, f]: View): View {
  const determinant = a * e - b * d;
  const p = e / determinant;
  const q = -b / determinant;
  const r = -d / determinant;
  const s = a / determinant;
  return [p, q, -p * c - q * f, r, s, -r * c - s * f];
}

const isView = (value: unknown): value is View =>
  Array.isArray(value) && value.length === WHOLE.length && value.every(Number.isFinite);

/** The view in its one spelling. Undefined for the whole picture, and for numbers that are no view. */
export function normalView(view: unknown): View | undefined {
  if (!isView(view) || !invert(view).every(Number.isFinite)) return undefined;
  if (view.every((value, at) => Math.abs(value - (WHOLE[at] ?? 0)) < TOLERANCE)) return undefined;
  // Adding 0 turns a negative zero into the ordinary one.
  return view.map((value) => value + 0) as unknown as View;
}

/** The view of a picture of the size `to`, which `map` has made of `from`. */
export function viewAfter(from: Size & { view?: View }, { swap, scale, shift }: PixelMap, to: Size): View | undefined {
  // A pixel map goes from centre to centre, and shares count from the corner.
  const x = shift[0] + (1 - scale[0]) / 2;
  const y = shift[1] + (1 - scale[1]) / 2;
  const across = (scale[0] * (swap ? from.height : from.width)) / to.width;
  const down = (scale[1] * (swap ? from.width : from.height)) / to.height;
  const forward: View = swap
    ? [0, across, x / to.width, down, 0, y / to.height]
    : [across, 0, x / to.width, 0, down, y / to.height];
  return normalView(compose(from.view ?? WHOLE, invert(forward)));
}

export type PointMap = (x: number, y: number) => [x: number, y: number];

/** Finds a point of one stream in another of the same camera. Undefined where both have the same view. */
export function pointMap(from: View = WHOLE, to: View = WHOLE): PointMap | undefined {
  const view = normalView(compose(invert(to), from));
  return view && ((x, y) => [view[0] * x + view[1] * y + view[2], view[3] * x + view[4] * y + view[5]]);
}

/** Whether a stream shows all that another of the same camera does. */
export function showsAllOf(view: View | undefined, other: View | undefined): boolean {
  const map = pointMap(other, view);
  return !map || [...map(0, 0), ...map(1, 1)].every((share) => share > -0.01 && share < 1.01);
}
