// What a driver says about showing its picture.
import { aspectOf, type PictureDetails } from '../media/details.js';
import type { DriverFormat } from '../native/v4l2.js';
import type { OpenDevice } from './device.js';

/** The values of `v4l2_field` for a picture that holds both fields, row by row. */
const INTERLACED = 4;
const TOP_FIRST = 8;
const BOTTOM_FIRST = 9;
/**
 * The video standard decides the field order of `INTERLACED`. Only 525-line standards, whose pictures have these
 * heights, start with the bottom field.
 */
const ROWS_OF_525 = [480, 486];

export function fieldOrderOf({ field, height }: DriverFormat): PictureDetails['fieldOrder'] {
  if (field === BOTTOM_FIRST || (field === INTERLACED && ROWS_OF_525.includes(height))) return 'bottom-first';
  return field === TOP_FIRST || field === INTERLACED ? 'top-first' : undefined;
}

/** A source with square pixels is taken to keep them square, whatever size it is set to. */
export async function pixelAspectOf(
  { handle }: OpenDevice,
  type: number,
  format: DriverFormat,
): Promise<PictureDetails['pixelAspect']> {
  const whole = await handle.getPixelAspect(type).catch(() => undefined);
  if (!whole || whole.across === whole.down) return undefined;
  return aspectOf(whole.across * whole.width * format.height, whole.down * whole.height * format.width);
}
