// What a transform may be asked for, and the checks that need neither a frame nor a device.
import { checkChoice, checkInteger } from '../base/check.js';
import { FramewireError, invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { Colorimetry } from '../media/colorimetry.js';
import { checkStrideAlignment, MAX_DIMENSION } from '../media/description.js';
import { formatNamed, FORMATS, type PixelFormat, pixelsOf } from '../media/formats.js';
import { checkMemoryOption } from '../memory/allocators.js';
import type { MemoryOptions } from '../memory/frame-pool.js';
import { checkBudget } from '../memory/pool.js';
import type { Rectangle } from '../native/v4l2.js';

export const MAX_TEXT_LENGTH = 256;
export const MAX_TEXT_SIZE = 1024;

/** The words that each option takes. */
export const CHOICES = {
  flip: ['none', 'horizontal', 'vertical', 'both'],
  fit: ['stretch', 'letterbox'],
  layout: ['packed', 'planar'],
  type: ['uint8', 'int8', 'float32'],
  normalization: ['unsigned', 'signed', 'raw'],
  matrix: ['bt601', 'bt709', 'bt2020', 'smpte240m'],
  range: ['limited', 'full'],
  clock: ['local', 'utc'],
  textPosition: ['top-left', 'top-right', 'bottom-left', 'bottom-right'],
  backend: ['auto', 'v4l2', 'g2d', 'gl', 'libyuv', 'software'],
} as const;

type Choice<K extends keyof typeof CHOICES> = (typeof CHOICES)[K][number];

/** What does the work. `auto` takes the first of the others that fits. */
export type TransformBackend = Choice<'backend'>;

/** The steps run in this order: undistort, crop, flip, rotate, scale, convert, text. What is left out stays as it is. */
export interface TransformOptions extends MemoryOptions {
  /** Takes out the lens's distortion, and rectifies one of a stereo pair. The input needs a calibration. */
  undistort?: boolean;
  /** The part of the input to keep, in its pixels. */
  crop?: Rectangle;
  flip?: Choice<'flip'>;
  /** Degrees clockwise. */
  rotate?: 0 | 90 | 180 | 270;
  /** The size of the result. Given one side, the other keeps the shape, and is even. */
  width?: number;
  height?: number;
  /** `stretch`, the default, fills the result. `letterbox` keeps the shape, and centres the picture on padding. */
  fit?: Choice<'fit'>;
  /** The grey of a letterbox's padding, from 0 (black) to 255. The default is 114, as YOLO models expect. */
  padding?: number;
  /** A raw format's fourcc or alias. */
  format?: string;
  /** For RGB, BGR, RGBA, BGRA, GREY and YUYV: `packed` is [H, W, C], the default, and `planar` is [C, H, W]. */
  layout?: Choice<'layout'>;
  /** For the same formats. Of a byte p, `uint8` (the default) is p, and `int8` is p - 128. */
  type?: Choice<'type'>;
  /** For `float32`: `unsigned` (the default) is p / 255, `signed` is p / 127.5 - 1, and `raw` is p. */
  normalization?: Choice<'normalization'>;
  /**
   * The matrix of a YUV result. The default is a YUV input's own, and otherwise BT.709 above 576 rows and BT.601 up to
   * that.
   */
  matrix?: Choice<'matrix'>;
  /**
   * The range of the result. By default YUV from YUV, and grey from grey, keep the input's range. Other YUV results are
   * limited range, and all others full range.
   */
  range?: Colorimetry['range'];
  /** Burned in, white on black. At most 256 characters; a newline starts a line. */
  text?: string;
  /** Burns in the date and time of capture, after any `text`. `true` is `local`. */
  clock?: boolean | Choice<'clock'>;
  /** The default is `top-left`. */
  textPosition?: Choice<'textPosition'>;
  /** The height of a line in pixels, taken to the nearest 10. The default is about a thirtieth of the result's. */
  textSize?: number;
  backend?: TransformBackend;
  /** The V4L2 converter to use, where there are several. It implies the back end `v4l2`. */
  device?: string;
}

const KEYS = [
  ...Object.keys(CHOICES),
  'undistort',
  'crop',
  'rotate',
  'width',
  'height',
  'padding',
  'format',
  'text',
  'textSize',
  'device',
  'memory',
  'budget',
  'strideAlignment',
];

/** The format that `format`, `layout`, `type` and `normalization` come to. `input` stands in for a missing `format`. */
export function resultFormat(options: TransformOptions, input: PixelFormat): PixelFormat {
  const named = options.format === undefined ? input : formatNamed(options.format);
  if (named.family === 'compressed') {
    throw new FramewireError(
      'FORMAT_UNSUPPORTED',
      `A transform gives raw frames, not ${named.name}. Choose a raw format such as NV12, and encode the result.`,
    );
  }
  const { layout = named.tensor?.layout ?? 'packed', type = named.tensor?.type ?? 'uint8' } = options;
  if (options.normalization !== undefined && type !== 'float32') {
    throw invalid(`normalization is for the type float32, and the type is ${type}. Change the type, or leave it out.`);
  }
  const pixels = pixelsOf(named);
  const planar = layout === 'planar' && pixels.name !== 'GREY';
  if (type === 'uint8' && !planar) return pixels;
  if (type === 'uint8' && pixels.name === 'YUYV') return formatNamed('NV16');
  const normalization = options.normalization ?? named.tensor?.normalization ?? 'unsigned';
  const format = FORMATS.find(
    ({ tensor }) =>
      tensor?.pixels === pixels.name &&
      tensor.type === type &&
      (tensor.layout === 'planar') === planar &&
      (tensor.normalization ?? normalization) === normalization,
  );
  if (format) return format;
  throw new FramewireError(
    'FORMAT_UNSUPPORTED',
    `${named.name} does not come as ${layout} ${type}. Set format to RGB, BGR, RGBA, BGRA, GREY or YUYV.`,
  );
}

function checkCrop(crop: Rectangle): void {
  const given: unknown = crop;
  if (typeof given !== 'object' || given === null) {
    throw invalid(`crop must be an object with x, y, width and height, not ${quote(crop)}.`);
  }
  for (const key of ['x', 'y'] as const) checkInteger(`crop.${key}`, crop[key], 0, MAX_DIMENSION - 1);
  for (const key of ['width', 'height'] as const) checkInteger(`crop.${key}`, crop[key], 1, MAX_DIMENSION);
}

/** Throws unless the options could suit some input. It opens nothing. */
export function checkTransformOptions(options: TransformOptions): void {
  const given: unknown = options;
  if (typeof given !== 'object' || given === null) {
    throw invalid(`A transform's options must be an object, not ${quote(given)}.`);
  }
  const unknown = Object.keys(options).find((key) => ![...KEYS, 'checkImport', 'unsealed', 'writable'].includes(key));
  if (unknown !== undefined) throw invalid(`A transform has no option ${quote(unknown)}. It has: ${KEYS.join(', ')}.`);

  for (const key of Object.keys(CHOICES) as (keyof typeof CHOICES)[]) {
    const value = options[key];
    if (value !== undefined && !(key === 'clock' && typeof value === 'boolean')) checkChoice(key, value, CHOICES[key]);
  }
  const ranges = {
    width: [1, MAX_DIMENSION],
    height: [1, MAX_DIMENSION],
    padding: [0, 255],
    textSize: [1, MAX_TEXT_SIZE],
  } as const;
  for (const key of Object.keys(ranges) as (keyof typeof ranges)[]) {
    if (options[key] !== undefined) checkInteger(key, options[key], ranges[key][0], ranges[key][1]);
  }
  const { crop, rotate = 0, format, text = '', device, backend = 'auto' } = options;
  if (typeof (options.undistort ?? false) !== 'boolean')
    throw invalid(`undistort must be true or false, not ${quote(options.undistort)}.`);
  if (options.undistort && (device !== undefined || backend === 'v4l2'))
    throw invalid('A V4L2 converter cannot undistort. Leave out the back end and the device.');
  if (crop !== undefined) checkCrop(crop);
  if (![0, 90, 180, 270].includes(rotate)) throw invalid(`rotate must be 0, 90, 180 or 270, not ${quote(rotate)}.`);
  if (typeof text !== 'string' || text.length > MAX_TEXT_LENGTH) {
    throw invalid(`text must be a string of at most ${MAX_TEXT_LENGTH} characters, not ${quote(text)}.`);
  }
  if (device !== undefined && (typeof device !== 'string' || !/^[^\0]{1,4095}$/.test(device))) {
    throw invalid(`device must be the path of a V4L2 converter, not ${quote(device)}.`);
  }
  if (device !== undefined && backend !== 'auto' && backend !== 'v4l2') {
    throw invalid(`device names a V4L2 converter, which the back end ${backend} does not use. Leave one of them out.`);
  }
  // If no format is named, the result keeps the input's format, provided that models take that format.
  resultFormat(options, formatNamed(format ?? 'RGB3'));
  if (checkMemoryOption(options.memory ?? 'auto') === 'expbuf') {
    throw invalid('The memory "expbuf" is a camera driver\'s own. For a transform use auto, heap, udmabuf or memfd.');
  }
  checkBudget(options.budget);
  checkStrideAlignment(options.strideAlignment ?? 1);
}
