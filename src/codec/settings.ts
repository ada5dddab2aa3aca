// An encoder's options, checked, and what every back end is given.
import { checkChoice, checkInteger } from '../base/check.js';
import { FramewireError, invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { Colorimetry } from '../media/colorimetry.js';
import type { StreamDescription } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import type { Frame } from '../media/frame.js';
import { type FrameRate, framesPerSecond } from '../media/time.js';
import type { Rectangle } from '../native/v4l2.js';
import { type Codec, CODEC_NAMES, CODECS } from './packet.js';
import { whole } from '../media/picture-copy.js';

export const BACKENDS = ['auto', 'v4l2', 'hantro', 'software'] as const;
export const RATE_CONTROLS = ['vbr', 'cbr', 'qp'] as const;
export const PROFILES = ['baseline', 'main', 'high'] as const;
export const DEFAULT_BITRATE = 25_000_000;

/** `auto` prefers hardware. `v4l2` insists on hardware, and `hantro` on that driver. */
export type Backend = (typeof BACKENDS)[number];

export interface BackendOptions {
  /** The default is `auto`. */
  backend?: Backend;
  /** A V4L2 node, where there are several. The default is the first that will do. */
  device?: string;
  /** Milliseconds in which the hardware has to respond, or be opened again. The default is 2000. */
  hangTimeout?: number;
}

export interface EncoderOptions extends BackendOptions {
  /** The default is `h264`. */
  codec?: Codec;
  /** Bits a second. The default is 25 million. MJPEG goes by `qp` alone. */
  bitrate?: number;
  /** The default is `vbr`, or `qp` if that is given. */
  rateControl?: (typeof RATE_CONTROLS)[number];
  /** A fixed quantizer: 1 to 51, and for MJPEG 1 to 31. Lower is better. */
  qp?: number;
  /** Frames from one keyframe to the next. The default is a second's worth. */
  gop?: number;
  /** H.265 has only `main`. The default for H.264 is the hardware's best, and for software `baseline`, its fastest. */
  profile?: (typeof PROFILES)[number];
  /** The codec's level, such as `4.1`. By default the encoder chooses. */
  level?: string;
  /** The part of the picture to encode. All four numbers are even. */
  crop?: Rectangle;
}

export interface EncoderSettings extends Pick<EncoderOptions, 'profile' | 'level'> {
  readonly input: StreamDescription;
  readonly codec: Codec;
  readonly rate: FrameRate;
  readonly rateControl: (typeof RATE_CONTROLS)[number];
  readonly bitrate: number;
  readonly qp: number;
  readonly gop: number;
  readonly area: Rectangle;
  /** The colorimetry of the encoded pictures. */
  readonly colorimetry: Colorimetry;
  /** The options that the user gave. A back end must honour or report these, and may adapt the defaults quietly. */
  readonly asked: EncoderOptions;
}

/** What a back end tells its encoder. */
export interface SessionEvents {
  /** Receives an encoded picture, with the timestamp of the frame that it was made from. */
  output(data: Buffer, timestamp: bigint): void;
  copied(): void;
  warning(message: string): void;
}

/** An open encoder of one back end. Callers wait for each method to finish before they call the next. */
export interface EncoderSession {
  /** For people: `the hardware encoder vsi_v4l2enc (/dev/video0)`. */
  readonly name: string;
  readonly backend: Exclude<Backend, 'auto'>;
  /** Whether a keyframe can be had without a new session. */
  readonly forcesKeyframes: boolean;
  /** Takes over the frame, and releases it whatever happens. `timestamp` is in whole microseconds, and rises. */
  encode(frame: Frame, timestamp: bigint, keyframe: boolean): Promise<void>;
  /** False if that takes a new session. */
  setBitrate(bitrate: number): Promise<boolean>;
  /** Puts out all that it still has. Only `close` may follow. */
  drain(): Promise<void>;
  close(): Promise<void>;
}

export function checkBitrate(bitrate: unknown): number {
  return checkInteger('The bitrate in bits a second', bitrate, 10_000, 1_000_000_000);
}

export function checkBackendOptions({ backend = 'auto', device, hangTimeout = 1 }: BackendOptions): void {
  checkChoice('The backend', backend, BACKENDS);
  checkInteger('hangTimeout', hangTimeout, 1, 2 ** 31 - 1);
  if (device !== undefined && (typeof device !== 'string' || backend === 'software')) {
    throw invalid(`A codec's device is the path of a V4L2 node, for a hardware backend, not ${quote(device)}.`);
  }
}

/** The checks that do not depend on the picture. */
export function checkEncoderOptions(options: EncoderOptions): void {
  const { codec = 'h264', qp, rateControl, profile, level, crop } = options;
  checkBackendOptions(options);
  checkChoice('The codec', codec, CODECS);
  checkBitrate(options.bitrate ?? DEFAULT_BITRATE);
  checkInteger('The GOP', options.gop ?? 1, 1, 100_000);
  checkChoice('The rate control', rateControl ?? 'vbr', RATE_CONTROLS);
  const video = codec === 'h264' || codec === 'h265';
  if (qp !== undefined) checkInteger(`The QP of ${CODEC_NAMES[codec]}`, qp, 1, video ? 51 : 31);
  if (qp !== undefined && ((rateControl ?? 'qp') !== 'qp' || options.bitrate !== undefined)) {
    throw invalid('A fixed QP and a bitrate exclude each other. Give one of them.');
  }
  if (!video && (profile ?? level ?? options.bitrate) !== undefined) {
    throw invalid(`${CODEC_NAMES[codec]} has no bitrate, profile or level. Set its quality with a QP from 1 to 31.`);
  }
  if (profile !== undefined) checkChoice('The profile', profile, codec === 'h265' ? ['main'] : PROFILES);
  if (level !== undefined && !/^([1-6](\.[0-2])?|1\.3)$/.test(level)) {
    throw invalid(`The level must be from 1 to 6.2, as in 4.1, not ${quote(level)}.`);
  }
  for (const key of crop ? (['x', 'y', 'width', 'height'] as const) : []) {
    const value = checkInteger(`The crop's ${key}`, crop?.[key], key.length === 1 ? 0 : 2, 16_384);
    if (value % 2) throw invalid(`The crop's ${key} must be even. The nearest is ${value - 1}.`);
  }
}

export function unencodable(message: string): FramewireError {
  return new FramewireError('FORMAT_UNSUPPORTED', message);
}

/** A JPEG reader assumes full-range BT.601. Video keeps the source's colours, and gives RGB the usual ones. */
function encodedColorimetry({ colorimetry, format, height }: StreamDescription, codec: Codec): Colorimetry {
  if (codec === 'mjpeg') return { ...colorimetry, matrix: 'bt601', range: 'full' };
  if (!['rgb', 'bayer'].includes(formatNamed(format).family)) return colorimetry;
  return { ...colorimetry, matrix: height > 576 ? 'bt709' : 'bt601', range: 'limited' };
}

export function resolveSettings(input: StreamDescription, options: EncoderOptions): EncoderSettings {
  const { codec = 'h264', crop: area = whole(input), profile, level } = options;
  const { width, height } = input;
  if (input.compressed) throw unencodable(`An encoder takes raw frames, and these are ${input.format}. Decode them.`);
  if (input.modifier !== 0n) throw unencodable('An encoder takes linear frames, and these have a DRM modifier.');
  if (area.x + area.width > width || area.y + area.height > height) {
    throw invalid(
      `The crop reaches ${area.x + area.width}x${area.y + area.height}, outside the ${width}x${height} picture.`,
    );
  }
  if (codec !== 'mjpeg' && (area.width % 2 || area.height % 2)) {
    const nearest = [area.width, area.height].map((side) => Math.max(2, side - (side % 2))).join('x');
    throw unencodable(
      `${CODEC_NAMES[codec]} cannot hold ${width}x${height}, as its sides must be even. The nearest valid size is ` +
        `${nearest}: crop to that.`,
    );
  }
  const rate = input.rate ?? { numerator: 30, denominator: 1 };
  const video = codec === 'h264' || codec === 'h265';
  return {
    input,
    codec,
    rate,
    area,
    profile,
    level,
    asked: options,
    colorimetry: encodedColorimetry(input, codec),
    rateControl: options.qp !== undefined || !video ? 'qp' : (options.rateControl ?? 'vbr'),
    bitrate: options.bitrate ?? DEFAULT_BITRATE,
    qp: options.qp ?? (video ? 25 : 3),
    gop: options.gop ?? Math.max(1, Math.round(framesPerSecond(rate))),
  };
}
