// What a stream may say of its picture besides the layout of its pixels. Most streams say none of it.
import { invalid } from '../base/errors.js';
import { type Calibration, calibrationAt, type GivenCalibration } from './calibration.js';
import { normalView, type View } from './view.js';

export const FIELD_ORDERS = ['top-first', 'bottom-first'] as const;
/** The most that a bitstream can say. */
const MAX_TERM = 65_535;

export interface PictureDetails {
  /** A pixel's width over its height, where it is not square. */
  readonly pixelAspect?: { readonly numerator: number; readonly denominator: number };
  /** Where the picture is two interlaced fields: which of them was taken first. */
  readonly fieldOrder?: (typeof FIELD_ORDERS)[number];
  /** The camera's intrinsics, in this picture's own pixels. */
  readonly calibration?: Calibration;
  /** Where the picture is within the camera's, if it has been cropped, turned, mirrored or padded. */
  readonly view?: View;
  /** Set if the lens's distortion has been taken out, so that `view` refers to the camera's undistorted picture. */
  readonly undistorted?: true;
}

/** A picture's details as a program passes them in. A calibration for another size of the same shape is scaled. */
export interface GivenDetails extends Omit<PictureDetails, 'calibration'> {
  readonly calibration?: GivenCalibration;
}

/** Undefined for a square pixel, and for one whose shape is not known. */
export function aspectOf(across: number, down: number): PictureDetails['pixelAspect'] {
  if (!(across / down >= 1 / 100 && across / down <= 100)) return undefined;
  // The best fraction with small enough terms, by continued fractions.
  let best = { numerator: 1, denominator: 0 };
  let before = { numerator: 0, denominator: 1 };
  for (let dividend = across, divisor = down; divisor > 0;) {
    const term = Math.floor(dividend / divisor);
    const next = {
      numerator: term * best.numerator + before.numerator,
      denominator: term * best.denominator + before.denominator,
    };
    if (Math.max(next.numerator, next.denominator) > MAX_TERM) break;
    before = best;
    best = next;
    const remainder = dividend % divisor;
    dividend = divisor;
    divisor = remainder;
  }
  return best.numerator === best.denominator ? undefined : best;
}

/** Just the details that are there, checked, in their one spelling, and for the picture's own size. */
export function detailsOf({
  pixelAspect: given,
  fieldOrder,
  calibration,
  view: givenView,
  undistorted,
  width,
  height,
}: GivenDetails & { width: number; height: number }): PictureDetails {
  if (fieldOrder !== undefined && !FIELD_ORDERS.includes(fieldOrder))
    throw invalid(`fieldOrder must be ${FIELD_ORDERS.join(' or ')}.`);
  const pixelAspect = given && aspectOf(given.numerator, given.denominator);
  const view = normalView(givenView);
  return {
    ...(view && { view }),
    ...(undistorted && { undistorted: true }),
    ...(pixelAspect && { pixelAspect }),
    ...(fieldOrder && { fieldOrder }),
    ...(calibration && { calibration: calibrationAt(calibration, { width, height }) }),
  };
}
