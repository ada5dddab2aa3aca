// The brightness of a frame or of plain pixels, read where it lies.
import { checkInteger } from '../base/check.js';
import { assertDefined, FramewireError, invalid } from '../base/errors.js';
import type { Calibration } from '../media/calibration.js';
import { lumaChannelOf } from '../media/channels.js';
import { MAX_DIMENSION, type StreamDescription } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import type { Frame } from '../media/frame.js';
import type { Luma } from '../native/markers.js';

export type { Luma };

/** Eight-bit grey pixels, by rows. */
export interface GreyImage {
  readonly data: Uint8Array;
  readonly width: number;
  readonly height: number;
  /** Bytes from one row to the next. The default is `width`. */
  readonly stride?: number;
}

/** Whether its brightness is in 16-bit words. */
export const isDeep = ({ format }: StreamDescription): boolean =>
  formatNamed(format).planes[0]?.samples === 'Y' && (formatNamed(format).bits ?? 8) > 8;

/**
 * Scales words to bytes by the picture's own brightest part, since a sensor of 10 or 12 bits may have them at either
 * end of the word. A hot pixel does not count, as its neighbour is darker.
 */
function narrowed(plane: Uint8Array, stride: number, width: number, height: number): Luma {
  const words = new DataView(plane.buffer, plane.byteOffset, plane.length);
  let brightest = 255;
  for (let y = 0; y < height; y += 2) {
    for (let at = y * stride, end = at + 2 * (width - 1); at < end; at += 4)
      brightest = Math.max(brightest, Math.min(words.getUint16(at, true), words.getUint16(at + 2, true)));
  }
  const gain = 255 / brightest;
  const data = new Uint8Array(width * height);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++)
      data[y * width + x] = Math.min(255, words.getUint16(y * stride + 2 * x, true) * gain + 0.5);
  }
  return { data, offset: 0, step: 1, stride: width, width, height };
}

/** Runs `body` with the picture's brightness. Of an RGB frame that is its green. */
export function withLuma<T>(picture: Frame | GreyImage, body: (luma: Luma) => T): T {
  if (typeof picture !== 'object' || picture === null)
    throw invalid('A picture is a frame, or { data, width, height }.');
  const { width, height } = picture;
  if ('description' in picture && isDeep(picture.description)) {
    const { stride } = assertDefined(picture.description.planes[0]);
    return body(picture.read(({ planes }) => narrowed(assertDefined(planes[0]), stride, width, height)));
  }
  if ('description' in picture) {
    const channel = lumaChannelOf(picture.description);
    if (!channel) {
      const remedy = 'Convert it to GREY with a Transformer, or decode it first.';
      throw new FramewireError('FORMAT_UNSUPPORTED', `Markers cannot be found in ${picture.format}. ${remedy}`);
    }
    const { plane, offset, step } = channel;
    const { stride } = assertDefined(picture.description.planes[plane]);
    return picture.read(({ planes }) =>
      body({ data: assertDefined(planes[plane]), offset, step, stride, width, height }),
    );
  }
  const { data, stride = width } = picture;
  checkInteger('width', width, 1, MAX_DIMENSION);
  checkInteger('height', height, 1, MAX_DIMENSION);
  const length = (height - 1) * checkInteger('stride', stride, width, 2 ** 24) + width;
  if (!(data instanceof Uint8Array) || data.length < length)
    throw invalid(`data must be a Uint8Array of at least ${length} bytes.`);
  return body({ data, offset: 0, step: 1, stride, width, height });
}

/** Interpolated. Outside the picture it is NaN. */
export function sample({ data, offset, step, stride, width, height }: Luma, x: number, y: number): number {
  if (!(x >= 0 && y >= 0 && x < width - 1 && y < height - 1)) return NaN;
  const left = x | 0;
  const top = y | 0;
  const at = offset + top * stride + left * step;
  const upper = (data[at] ?? 0) * (1 + left - x) + (data[at + step] ?? 0) * (x - left);
  const lower = (data[at + stride] ?? 0) * (1 + left - x) + (data[at + stride + step] ?? 0) * (x - left);
  return upper + (lower - upper) * (y - top);
}

export const calibrationOf = (picture: Frame | GreyImage): Calibration | undefined =>
  'description' in picture ? picture.description.calibration : undefined;
