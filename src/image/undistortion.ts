// Which pictures can be undistorted, and what camera the result is from.
import { FramewireError } from '../base/errors.js';
import type { Calibration } from '../media/calibration.js';
import type { StreamDescription } from '../media/description.js';
import { formatNamed } from '../media/formats.js';

export const IDENTITY = [1, 0, 0, 0, 1, 0, 0, 0, 1];
/** Every component needs two samples each way to interpolate between. */
const LEAST_SIDE = 4;

/** The ideal camera that the result is from: the calibration's projection if it has one, and else its own matrix. */
export function undistorted({ width, height, fx, fy, cx, cy, projection }: Calibration): Calibration {
  const ideal = { width, height, model: 'pinhole', fx, fy, cx, cy, distortion: [0, 0, 0, 0, 0] } as const;
  if (!projection) return ideal;
  const [newFx = fx, , newCx = cx, , , newFy = fy, newCy = cy] = projection;
  return { ...ideal, fx: newFx, fy: newFy, cx: newCx, cy: newCy, rectification: IDENTITY, projection };
}

export function checkUndistortable({ calibration, format, width, height }: StreamDescription): void {
  const refuse = (why: string): never => {
    throw new FramewireError('FORMAT_UNSUPPORTED', `undistort ${why}.`);
  };
  const { family, planes } = formatNamed(format);
  if (!calibration)
    refuse('needs a calibration, and this stream has none. Give its source one, with "calibration" (--calibration)');
  if (family === 'bayer' || planes.some(({ order, samples }) => !(order ?? samples))) {
    refuse(`cannot interpolate ${format}. Convert it to RGB, NV12 or GREY in a transform before this one`);
  }
  if (Math.min(width, height) < LEAST_SIDE) refuse(`needs a picture of at least ${LEAST_SIDE}x${LEAST_SIDE}`);
}
