// A camera's intrinsics, and what cropping, turning and scaling its picture does to them.
import { FramewireError, invalid } from '../base/errors.js';

export const LENS_MODELS = ['pinhole', 'fisheye'] as const;

/**
 * A camera's intrinsics. As in OpenCV and ROS, the centre of the top left pixel is 0, 0, with x to the right and y
 * down.
 */
export interface Calibration {
  /** The size of the picture that it is for. */
  readonly width: number;
  readonly height: number;
  readonly model: (typeof LENS_MODELS)[number];
  readonly fx: number;
  readonly fy: number;
  readonly cx: number;
  readonly cy: number;
  /** For `pinhole` k1, k2, p1, p2, k3 and perhaps k4, k5, k6. For `fisheye` k1 to k4. */
  readonly distortion: readonly number[];
  /** For one of a stereo pair, by rows: the 3x3 rotation to the rectified camera, and that camera's 3x4 projection. */
  readonly rectification?: readonly number[];
  readonly projection?: readonly number[];
}

/** Without a size, it is for whatever size the picture has. */
export interface GivenCalibration extends Omit<Calibration, 'width' | 'height'>, Partial<Size> {
  /** The part of that picture which the camera gives, if not all of it. */
  readonly readout?: Readout;
}

/** A sensor's region of interest, in its unbinned pixels, and its binning. */
export interface Readout {
  readonly region: Size & { readonly x: number; readonly y: number };
  readonly binning: readonly [x: number, y: number];
}

interface Size {
  readonly width: number;
  readonly height: number;
}

/** Where a picture's pixels go: the axes are swapped if asked, and then each is multiplied and shifted. */
export interface PixelMap {
  readonly swap: boolean;
  /** Negative for an axis that is mirrored. */
  readonly scale: readonly [x: number, y: number];
  readonly shift: readonly [x: number, y: number];
}

const areNumbers = (list: unknown, ...lengths: number[]): list is number[] =>
  Array.isArray(list) && lengths.includes(list.length) && list.every((value) => Number.isFinite(value));

/** A copy in its one spelling, so that two that mean the same are equal. */
export function checkCalibration(given: Calibration): Calibration {
  const { width, height, model, fx, fy, cx, cy, distortion, rectification, projection } = given;
  const sound =
    LENS_MODELS.includes(model) &&
    areNumbers([width, height, fx, fy, cx, cy], 6) &&
    Math.min(width, height, fx, fy) > 0;
  if (!sound)
    throw invalid('A calibration needs a size, the model pinhole or fisheye, fx and fy above 0, and cx and cy.');
  if (!areNumbers(distortion, ...(model === 'fisheye' ? [4] : [0, 4, 5, 8]))) {
    throw invalid(`A ${model} calibration has ${model === 'fisheye' ? '4' : '4, 5 or 8'} distortion coefficients.`);
  }
  const rectifies = (rectification ?? projection) !== undefined;
  if (
    rectifies &&
    !(
      areNumbers(rectification, 9) &&
      areNumbers(projection, 12) &&
      Math.min(projection[0] ?? 0, projection[5] ?? 0) > 0
    )
  ) {
    throw invalid('A rectification has 9 numbers, and goes with a projection of 12 whose focal lengths are above 0.');
  }
  // Adding 0 makes 0 of -0.
  const copy = (list: readonly number[] = [], length = list.length): number[] =>
    Array.from({ length }, (_, at) => (list[at] ?? 0) + 0);
  const length = model === 'fisheye' ? 4 : distortion.slice(5).some(Boolean) ? 8 : 5;
  return {
    width,
    height,
    model,
    fx,
    fy,
    cx: cx + 0,
    cy: cy + 0,
    distortion: copy(distortion, length),
    ...(rectifies && { rectification: copy(rectification), projection: copy(projection) }),
  };
}

/** The camera's axes turn with the picture, so the focal lengths stay positive. A mirror makes them left-handed. */
export function mapCalibration(
  from: Calibration,
  { swap, scale, shift }: PixelMap,
  { width, height }: Size,
): Calibration {
  /** For each new axis: the old one, and its sign. */
  const axes = [swap ? 1 : 0, swap ? 0 : 1, 2];
  const signs = [Math.sign(scale[0]), Math.sign(scale[1]), 1];
  const turned = (matrix: readonly number[], columns: number): number[] =>
    matrix.map((_, at) => {
      const row = Math.floor(at / columns);
      const column = at % columns;
      return (
        (signs[row] ?? 1) * (signs[column] ?? 1) * (matrix[(axes[row] ?? 0) * columns + (axes[column] ?? column)] ?? 0)
      );
    });
  const projected = (matrix: readonly number[]): number[] =>
    turned(matrix, 4).map((value, at, all) => {
      const row = at >> 2;
      return row === 2 ? value : Math.abs(scale[row] ?? 1) * value + (shift[row] ?? 0) * (all[8 + (at % 4)] ?? 0);
    });
  const [fx = 0, , cx = 0, , , fy = 0, cy = 0] = projected([
    from.fx,
    0,
    from.cx,
    0,
    0,
    from.fy,
    from.cy,
    0,
    0,
    0,
    1,
    0,
  ]);
  const distortion = [...from.distortion];
  if (from.model === 'pinhole') {
    // The tangential terms are a vector: p2 along x, and p1 along y.
    const tangential = [from.distortion[3], from.distortion[2]];
    [distortion[3], distortion[2]] = [0, 1].map((axis) => (signs[axis] ?? 1) * (tangential[axes[axis] ?? 0] ?? 0)) as [
      number,
      number,
    ];
  }
  const stereo = from.rectification &&
    from.projection && { rectification: turned(from.rectification, 3), projection: projected(from.projection) };
  return checkCalibration({ width, height, model: from.model, fx, fy, cx, cy, distortion, ...stereo });
}

/** For the picture that a sensor gives with this readout. A side of 0 is the sensor's whole side, as in ROS. */
export function afterReadout(sensor: Calibration, { region, binning: [across, down] }: Readout): Calibration {
  const size = {
    width: Math.floor((region.width || sensor.width) / across),
    height: Math.floor((region.height || sensor.height) / down),
  };
  // A binned pixel's centre is the middle of the pixels that it is made of.
  const shift = [(0.5 - region.x) / across - 0.5, (0.5 - region.y) / down - 0.5] as const;
  return mapCalibration(sensor, { swap: false, scale: [1 / across, 1 / down], shift }, size);
}

/** In the pixels of a picture of this size. With a readout, only the size tells whether the picture is that or the whole. */
export function calibrationAt(given: GivenCalibration, size: Size): Calibration {
  const { width = size.width, height = size.height, readout } = given;
  const whole = checkCalibration({ ...given, width, height });
  if (!readout || (width === size.width && height === size.height)) return fitCalibration(whole, size);
  const part = afterReadout(whole, readout);
  if (part.width === size.width && part.height === size.height) return part;
  throw new FramewireError(
    'FORMAT_UNSUPPORTED',
    `The calibration is for ${width}x${height}, and its roi and binning give ${part.width}x${part.height}. The picture is ` +
      `${size.width}x${size.height}. Choose one of those sizes, or take the roi out of the file if the camera gives its whole view.`,
  );
}

/** For the same view at another size. A side may be a pixel off, as in 854x480. */
export function fitCalibration(calibration: Calibration, size: Size): Calibration {
  const x = size.width / calibration.width;
  const y = size.height / calibration.height;
  if (x === 1 && y === 1) return calibration;
  if (Math.abs(x - y) * Math.min(calibration.width, calibration.height) > Math.max(1, x)) {
    const sizes = `The calibration is for ${calibration.width}x${calibration.height}, and the picture is ${size.width}x${size.height}`;
    throw new FramewireError(
      'FORMAT_UNSUPPORTED',
      `${sizes}, which is another shape. Calibrate at that size, or choose one of the calibration's shape.`,
    );
  }
  return mapCalibration(calibration, { swap: false, scale: [x, y], shift: [(x - 1) / 2, (y - 1) / 2] }, size);
}
