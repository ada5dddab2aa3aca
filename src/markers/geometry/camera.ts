// The camera model: from a point in front of a lens to a pixel, and back.
import { type Calibration, calibrationAt, type GivenCalibration } from '../../media/calibration.js';
import type { Point, Vector } from './vectors.js';

export type Intrinsics = Pick<Calibration, 'model' | 'fx' | 'fy' | 'cx' | 'cy' | 'distortion'>;

/**
 * Maps between a picture's pixels and the pixels of an ideal camera with no distortion. Where a lens folds back,
 * `toIdeal` gives NaN.
 */
export interface Undistortion {
  toIdeal(pixel: Point): Point;
  toImage(ideal: Point): Point;
}

/** A calibration with no size is taken to be for the current picture. */
export function cameraFor(given: GivenCalibration, size: { width: number; height: number }): Calibration {
  return calibrationAt(given, size);
}

export function project({ model, fx, fy, cx, cy, distortion: k }: Intrinsics, point: Vector): Point {
  if (model === 'fisheye') {
    const off = Math.sqrt(point[0] ** 2 + point[1] ** 2);
    const angle = Math.atan2(off, point[2]);
    const s = angle * angle;
    const bent = angle * (1 + s * ((k[0] ?? 0) + s * ((k[1] ?? 0) + s * ((k[2] ?? 0) + s * (k[3] ?? 0)))));
    return off === 0 ? [cx, cy] : [(fx * point[0] * bent) / off + cx, (fy * point[1] * bent) / off + cy];
  }
  const x = point[0] / point[2];
  const y = point[1] / point[2];
  const s = x * x + y * y;
  const radial =
    (1 + s * ((k[0] ?? 0) + s * ((k[1] ?? 0) + s * (k[4] ?? 0)))) /
    (1 + s * ((k[5] ?? 0) + s * ((k[6] ?? 0) + s * (k[7] ?? 0))));
  const p1 = k[2] ?? 0;
  const p2 = k[3] ?? 0;
  return [
    fx * (radial * x + 2 * p1 * x * y + p2 * (s + 2 * x * x)) + cx,
    fy * (radial * y + p1 * (s + 2 * y * y) + 2 * p2 * x * y) + cy,
  ];
}

const distorts = ({ model, distortion }: Intrinsics): boolean => model === 'fisheye' || distortion.some(Boolean);

/** Where a pixel's ray meets the plane z = 1, by Newton's method. It is NaN where the lens model folds back. */
export function unproject(camera: Intrinsics, pixel: Point): Point {
  let x = (pixel[0] - camera.cx) / camera.fx;
  let y = (pixel[1] - camera.cy) / camera.fy;
  if (!distorts(camera)) return [x, y];
  const step = 1e-7;
  for (let round = 0; round < 30; round++) {
    const at = project(camera, [x, y, 1]);
    const dx = pixel[0] - at[0];
    const dy = pixel[1] - at[1];
    if (dx * dx + dy * dy < 1e-10) return [x, y];
    const right = project(camera, [x + step, y, 1]);
    const down = project(camera, [x, y + step, 1]);
    const a = right[0] - at[0];
    const b = down[0] - at[0];
    const c = right[1] - at[1];
    const d = down[1] - at[1];
    if (!(a * d > b * c && a > 0)) break;
    x += (step * (d * dx - b * dy)) / (a * d - b * c);
    y += (step * (a * dy - c * dx)) / (a * d - b * c);
  }
  return [NaN, NaN];
}

/** The ideal camera has the same focal lengths and centre. Undefined if this one is ideal already. */
export function undistortionOf(camera: Intrinsics | undefined): Undistortion | undefined {
  if (!camera || !distorts(camera)) return undefined;
  const { fx, fy, cx, cy } = camera;
  return {
    toIdeal(pixel) {
      const [x, y] = unproject(camera, pixel);
      return [fx * x + cx, fy * y + cy];
    },
    toImage: ([x, y]) => project(camera, [(x - cx) / fx, (y - cy) / fy, 1]),
  };
}
