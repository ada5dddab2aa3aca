// The source `libcamera[:NAME]`: a pipeline of libcamerasrc, at the source's size, format, rate and controls.
import { codeOf, FramewireError, invalid } from '../../base/errors.js';
import type { Reporter } from '../../base/reporter.js';
import { quote } from '../../base/text.js';
import { formatNamed } from '../../media/formats.js';
import { toFrameRate } from '../../media/time.js';
import { DEFAULT_PICTURE, type PictureRequest, type Source } from '../../memory/source.js';
import type { RemoteOptions } from '../remote.js';
import { PipelineSource } from './source.js';

const MAX_CONTROLS = 64;
const MAX_VALUE = 512;

/** GStreamer's names for the raw formats in colour that libcamerasrc has, by V4L2's. */
const COLOUR_FORMATS = {
  NV12: 'NV12',
  YU12: 'I420',
  YUYV: 'YUY2',
  UYVY: 'UYVY',
  YVYU: 'YVYU',
  NV21: 'NV21',
  YV12: 'YV12',
  NV16: 'NV16',
  NV61: 'NV61',
  NV24: 'NV24',
  RGB3: 'RGB',
  BGR3: 'BGR',
  XR24: 'BGRx',
  XB24: 'RGBx',
  AR24: 'BGRA',
  AB24: 'RGBA',
};
const CAPS = new Map([
  ...Object.entries(COLOUR_FORMATS).map(([name, theirs]) => [name, `video/x-raw,format=${theirs}`] as const),
  ['GREY', 'video/x-raw,format=GRAY8'],
  ['MJPG', 'image/jpeg'],
]);
/** With the format left open, libcamerasrc may choose grey from a colour sensor. */
const ANY_COLOUR = `video/x-raw,format={${Object.values(COLOUR_FORMATS).join(',')}}`;

/** One word of a pipeline. The outer quotes are for the split into words, and the inner for GStreamer's parser. */
function propertyWord(name: string, value: unknown): string {
  const text = String(value);
  if (!/^[a-z][\w-]{0,63}$/i.test(name))
    throw new FramewireError('CONTROL_INVALID', `${quote(name)} is no name of a control of libcamerasrc.`);
  if (text.length > MAX_VALUE || /\p{Cc}/u.test(text))
    throw invalid(`The value of ${name} must have at most ${MAX_VALUE} characters, and no control characters.`);
  const word = `${name.toLowerCase().replaceAll('_', '-')}="${text.replace(/["\\]/g, '\\$&')}"`;
  return `'${word.replaceAll("'", "'\\''")}'`;
}

function capsOf({ format, width, height, fps }: PictureRequest): string {
  const kind = format === undefined ? undefined : formatNamed(format);
  const caps = kind ? CAPS.get(kind.twin ?? kind.name) : ANY_COLOUR;
  if (!caps) {
    const offered = [...CAPS.keys()].join(' ');
    throw new FramewireError('FORMAT_UNSUPPORTED', `libcamera gives no ${kind?.name}. It may give: ${offered}.`);
  }
  const rate = fps === undefined ? undefined : toFrameRate(fps);
  const size = width === undefined ? '' : `,width=${width},height=${height}`;
  return caps + size + (rate ? `,framerate=${rate.numerator}/${rate.denominator}` : '');
}

/** The pipelines to try in turn: with the usual picture for what was not asked, and then with that left to libcamera. */
export function libcameraPipelines(device: string, options: RemoteOptions): string[] {
  const name = device.slice('libcamera:'.length);
  const controls = Object.entries(options.controls ?? {});
  if (controls.length > MAX_CONTROLS) throw invalid(`Set at most ${MAX_CONTROLS} controls.`);
  const properties = [...(name ? [['camera-name', name] as const] : []), ...controls];
  const element = ['libcamerasrc', ...properties.map(([key, value]) => propertyWord(key, value))].join(' ');
  const {
    width = DEFAULT_PICTURE.width,
    height = DEFAULT_PICTURE.height,
    format = DEFAULT_PICTURE.format,
    fps = DEFAULT_PICTURE.fps,
  } = options;
  const choices = new Set([capsOf({ width, height, format, fps }), capsOf(options)]);
  return [...choices].map((caps) => `${element} ! ${caps}`);
}

function explained(error: unknown): unknown {
  if (!(error instanceof FramewireError)) return error;
  // The words of these pipelines are ours, but for the controls.
  if (error.code === 'INVALID_ARGUMENT' && /property/.test(error.message)) {
    const remedy = 'The controls are the properties of libcamerasrc, which has most of them from libcamera 0.4 on.';
    return new FramewireError('CONTROL_INVALID', `${error.message} ${remedy}`, { cause: error });
  }
  if (error.code !== 'SOURCE_NOT_FOUND') return error;
  const remedy = '"cam --list" and "rpicam-hello --list-cameras" show the names.';
  return new FramewireError(error.code, `${error.message} ${remedy}`, { cause: error });
}

export async function openLibcamera(device: string, options: RemoteOptions, log: Reporter): Promise<Source> {
  let failure: unknown;
  for (const pipeline of libcameraPipelines(device, options)) {
    try {
      return await PipelineSource.open(device, pipeline, options, log);
    } catch (error) {
      failure = error;
      if (codeOf(error) !== 'FORMAT_UNSUPPORTED') break;
    }
  }
  throw explained(failure);
}
