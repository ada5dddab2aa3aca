// Works out what a transform makes of an input: where the picture goes, its format and its colours.
import { FramewireError, invalid } from '../base/errors.js';
import { formatBytes } from '../base/text.js';
import { type Colorimetry, resolveColorimetry } from '../media/colorimetry.js';
import { arrange, checkSize, MAX_DIMENSION, type StreamDescription, sum } from '../media/description.js';
import { formatNamed, type PixelFormat, pixelsOf } from '../media/formats.js';
import { whole } from '../media/picture-copy.js';
import type { Rectangle } from '../native/v4l2.js';
import { resultFormat, type TransformOptions } from './options.js';
import { checkUndistortable } from './undistortion.js';

const MAX_FRAME_BYTES = 2 ** 30;

export interface Size {
  readonly width: number;
  readonly height: number;
}

/** Where a transform puts the picture. `width` and `height` are the result's. */
export interface Geometry extends Size {
  /** The part of the input that is used, in the input's pixels. */
  readonly crop: Rectangle;
  /** Where that part is in the result, in the result's pixels. The rest is padding. */
  readonly content: Rectangle;
}

/** A transform's options, resolved for one input. */
export interface Job extends Geometry {
  readonly input: StreamDescription;
  readonly options: TransformOptions;
  readonly format: PixelFormat;
  readonly colorimetry: Colorimetry;
}

export function sameSize(a: Size, b: Size): boolean {
  return a.width === b.width && a.height === b.height;
}

export function isTurned({ flip = 'none', rotate = 0 }: TransformOptions): boolean {
  return !(flip === 'none' && rotate === 0) && !(flip === 'both' && rotate === 180);
}

/** The size after the rotation, or before it. */
export function rotated({ width, height }: Size, { rotate = 0 }: TransformOptions): Size {
  return rotate % 180 === 0 ? { width, height } : { width: height, height: width };
}

export function geometryOf(options: TransformOptions, input: Size): Geometry {
  checkSize(input.width, input.height);
  const { x, y, width: across, height: down } = options.crop ?? whole(input);
  if (x + across > input.width || y + down > input.height) {
    throw invalid(
      `The crop ${across}x${down}+${x}+${y} reaches outside the ${input.width}x${input.height} picture. ` +
        'Choose a smaller crop, or a larger input.',
    );
  }
  const crop = { x, y, width: across, height: down };
  const from = rotated(crop, options);
  const follow = (side: number, given: number | undefined, of: number): number =>
    given === undefined || given === of
      ? side
      : Math.min(MAX_DIMENSION, 2 * Math.max(1, Math.round((side * given) / of / 2)));
  const width = options.width ?? follow(from.width, options.height, from.height);
  const height = options.height ?? follow(from.height, options.width, from.width);
  if (options.fit !== 'letterbox') return { width, height, crop, content: whole({ width, height }) };

  // The arithmetic stays in whole numbers until the final division, so that a half rounds the same way every time.
  const [times, over] = width * from.height <= height * from.width ? [width, from.width] : [height, from.height];
  const scaled = (side: number): number => Math.max(1, Math.round((side * times) / over));
  const size = { width: scaled(from.width), height: scaled(from.height) };
  return { width, height, crop, content: { x: (width - size.width) >> 1, y: (height - size.height) >> 1, ...size } };
}

function resultColorimetry(
  options: TransformOptions,
  input: StreamDescription,
  format: PixelFormat,
  height: number,
): Colorimetry {
  const from = pixelsOf(formatNamed(input.format)).family;
  const to = pixelsOf(format).family;
  const { colorspace, transfer, matrix, range } = input.colorimetry;
  // A sensor's values are shown as they are, so what is made from them is labelled as any other picture.
  const light = from === 'bayer' && to !== 'bayer' ? {} : { colorspace, transfer };
  const hasMatrix = from === 'yuv' || from === 'grey' || to === 'rgb' || to === 'bayer';
  const usualMatrix = to === 'yuv' && height > 576 ? 'bt709' : 'bt601';
  const keepsRange = from === to && !(to === 'grey' && format.tensor);
  const chosen: Partial<Colorimetry> = {
    matrix: options.matrix ?? (hasMatrix ? matrix : usualMatrix),
    range: options.range ?? (keepsRange ? range : to === 'yuv' ? 'limited' : 'full'),
  };
  return resolveColorimetry({ ...light, ...chosen }, format, height);
}

function unreadable({ format, compressed, modifier, secure }: StreamDescription): string | undefined {
  if (compressed) return `takes raw frames, and these are ${format}. Decode them first`;
  if (modifier !== 0n) return 'takes linear frames, and these have a DRM modifier. Ask their source for linear ones';
  if (secure) return 'cannot read secure memory. Choose other memory for the source';
  const { tensor } = formatNamed(format);
  if (tensor && tensor.type !== 'uint8')
    return `takes pictures, and ${format} is a model's ${tensor.type} input. Transform what it was made from`;
  return undefined;
}

export function resolveJob(options: TransformOptions, input: StreamDescription): Job {
  const why = unreadable(input);
  if (why) throw new FramewireError('FORMAT_UNSUPPORTED', `A transform ${why}.`);
  if (options.undistort) checkUndistortable(input);
  const geometry = geometryOf(options, input);
  const { width, height } = geometry;
  const format = resultFormat(options, formatNamed(input.format));
  const yuyvForModel = format.tensor?.pixels === 'YUYV' || (format.name === 'NV16' && options.layout === 'planar');
  if (yuyvForModel && width % 2 === 1) {
    throw invalid(`YUYV for a model needs an even width, not ${width}.`);
  }
  const bytes = sum(arrange(format, width, height).sizes);
  if (bytes > MAX_FRAME_BYTES) {
    throw invalid(
      `A ${width}x${height} ${format.name} frame takes ${formatBytes(bytes)}, over the limit of 1 GiB. Choose a smaller size.`,
    );
  }
  return { ...geometry, input, options, format, colorimetry: resultColorimetry(options, input, format, height) };
}

/** Whether the result would be the input over again. */
export function changesNothing({ input, options, format, colorimetry, ...geometry }: Job): boolean {
  const { strideAlignment = 1, memory = 'auto' } = options;
  return (
    [geometry, geometry.crop, geometry.content].every((size) => sameSize(size, input)) &&
    !isTurned(options) &&
    !options.undistort &&
    !options.text &&
    !options.clock &&
    format.name === input.format &&
    colorimetry.matrix === input.colorimetry.matrix &&
    colorimetry.range === input.colorimetry.range &&
    memory === 'auto' &&
    input.planes.every(({ stride }) => stride % strideAlignment === 0)
  );
}
