// What a transform does to the details of a picture: its pixels' shape, its fields, and its camera's intrinsics.
import { mapCalibration, type PixelMap } from '../media/calibration.js';
import { aspectOf, type PictureDetails } from '../media/details.js';
import { viewAfter } from '../media/view.js';
import type { Geometry, Size } from './geometry.js';
import type { TransformOptions } from './options.js';
import { undistorted } from './undistortion.js';

export function pixelMapOf({ crop, content }: Geometry, { flip = 'none', rotate = 0 }: TransformOptions): PixelMap {
  const swap = rotate % 180 !== 0;
  const flipped = [flip === 'horizontal' || flip === 'both', flip === 'vertical' || flip === 'both'];
  const from = [
    { start: crop.x, length: crop.width },
    { start: crop.y, length: crop.height },
  ] as const;
  const axis = (index: 0 | 1, start: number, length: number, turned: boolean): [number, number] => {
    const old = swap ? ((1 - index) as 0 | 1) : index;
    const scale = ((flipped[old] === turned ? 1 : -1) * length) / from[old].length;
    // The middle of the crop goes to the middle of the content.
    return [scale, start + (length - 1) / 2 - scale * (from[old].start + (from[old].length - 1) / 2)];
  };
  const x = axis(0, content.x, content.width, rotate === 90 || rotate === 180);
  const y = axis(1, content.y, content.height, rotate === 180 || rotate === 270);
  return { swap, scale: [x[0], y[0]], shift: [x[1], y[1]] };
}

/** Square pixels stay square however they are stretched, as that is what was asked for. Others keep the picture's shape. */
export function detailsAfter(
  input: PictureDetails & Size,
  geometry: Geometry,
  options: TransformOptions,
): PictureDetails {
  const { pixelAspect, fieldOrder, calibration } = input;
  const map = pixelMapOf(geometry, options);
  const { crop, content } = geometry;
  const across = (pixelAspect?.numerator ?? 1) * crop.width;
  const down = (pixelAspect?.denominator ?? 1) * crop.height;
  const [wide, high] = map.swap ? [down, across] : [across, down];
  const keepsRows = !options.undistort && !map.swap && Math.abs(map.scale[1]) === 1;
  const otherOrder = fieldOrder === 'top-first' ? 'bottom-first' : 'top-first';
  return {
    view: viewAfter(input, map, geometry),
    undistorted: options.undistort ? true : input.undistorted,
    pixelAspect: pixelAspect && aspectOf(wide * content.height, high * content.width),
    fieldOrder: fieldOrder && keepsRows ? (map.shift[1] % 2 === 0 ? fieldOrder : otherOrder) : undefined,
    calibration:
      calibration && mapCalibration(options.undistort ? undistorted(calibration) : calibration, map, geometry),
  };
}
