// What every decoder back end has in common.
import type { Colorimetry } from '../media/colorimetry.js';
import { MAX_DIMENSION, type PictureOptions } from '../media/description.js';
import type { Frame, FrameFacts } from '../media/frame.js';
import type { PictureDetails } from '../media/details.js';
import type { Surface } from '../media/picture-copy.js';
import type { Backend } from './settings.js';

/** Decoders give this, whatever the stream holds. */
export const DECODED_FORMAT = 'NV12';

/** A header may claim any size, so a picture of more pixels than this counts as damaged. */
export const MAX_PIXELS = MAX_DIMENSION * 8192;

interface Size {
  width: number;
  height: number;
}

export function isDecodable({ width, height }: Size): boolean {
  return Math.max(width, height) <= MAX_DIMENSION && width * height <= MAX_PIXELS;
}

/** What the sides of a picture are divided by. libjpeg-turbo can decode at these sizes, with less work. */
export type Reduction = 1 | 2 | 4 | 8;

export function reduced({ width, height }: Size, reduction: Reduction): Size {
  return { width: Math.ceil(width / reduction), height: Math.ceil(height / reduction) };
}

/** What is known of a decoded picture besides its pixels. */
export interface PictureFacts extends Pick<PictureDetails, 'pixelAspect'> {
  size: Size;
  /** What the coded sides have been divided by, where that is not 1. */
  reduction?: Reduction;
  colorimetry: Partial<Colorimetry>;
  timestamp: bigint;
}

/** Makes a frame of a picture where it lies. Undefined if it has to be copied. */
export type SharePicture = (picture: PictureOptions, facts: FrameFacts) => Frame | undefined;

export interface DecoderSessionEvents {
  /** The surface is valid until the promise settles. It passes `isByteYuv`, and its chroma is at least NV12's. */
  picture(
    surface: Surface,
    colorimetry: Partial<Colorimetry>,
    timestamp: bigint,
    pixelAspect?: PictureDetails['pixelAspect'],
    share?: SharePicture,
  ): Promise<void>;
  /** In place of `picture`, for a decoder that writes into a frame itself. The frame is shown if `fill` gives true. */
  draw(picture: PictureFacts, fill: (target: Surface) => Promise<boolean>): Promise<boolean>;
  damaged(): void;
  warn(message: string): void;
}

/** An open decoder of one back end. Callers wait for each method to finish before they call the next. */
export interface DecoderSession {
  readonly name: string;
  readonly backend: Exclude<Backend, 'auto'>;
  /** `timestamp` is in whole microseconds. */
  decode(data: Buffer, timestamp: bigint): Promise<void>;
  /** Puts out all that it still has. Only `close` may follow. */
  drain(): Promise<void>;
  close(): Promise<void>;
}
