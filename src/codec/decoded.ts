// What every decoder back end has in common.
import type { Colorimetry } from '../media/colorimetry.js';
import type { PictureOptions } from '../media/description.js';
import type { Frame, FrameFacts } from '../media/frame.js';
import type { PictureDetails } from '../media/details.js';
import type { Surface } from '../media/picture-copy.js';
import type { Backend } from './settings.js';

/** Decoders give this, whatever the stream holds. */
export const DECODED_FORMAT = 'NV12';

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
  damaged(): void;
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
