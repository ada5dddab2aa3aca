import type { ByteQueue } from '../base/byte-queue.js';
import { assertDefined, codeOf } from '../base/errors.js';
import type { Frame } from '../media/frame.js';
import { LocalFrame } from '../memory/local-frame.js';

/** `fwht` is the codec of the kernel's test driver, vicodec. */
export type Codec = 'h264' | 'h265' | 'mjpeg' | 'fwht';

export const CODEC_FORMATS = { h264: 'H264', h265: 'HEVC', mjpeg: 'MJPG', fwht: 'FWHT' } as const;
export const CODECS = Object.keys(CODEC_FORMATS) as Codec[];
export const CODEC_NAMES = { h264: 'H.264', h265: 'H.265', mjpeg: 'MJPEG', fwht: 'FWHT' } as const;

/** One encoded picture: an Annex B access unit, or a JPEG. */
export interface Packet {
  readonly data: Uint8Array;
  /** The capture time of its picture. */
  readonly timestamp: bigint;
  readonly sourceSequence: number;
  /** The rest of its picture's origin. An encoder gives them, and a decoder passes them on. */
  readonly wallClock?: bigint;
  readonly source?: string;
  /** A keyframe carries its parameter sets. */
  readonly keyframe: boolean;
}

/** The codec of a pixel format. Undefined for raw frames. */
export function codecOf(format: string): Codec | undefined {
  return format === 'JPEG' ? 'mjpeg' : CODECS.find((codec) => CODEC_FORMATS[codec] === format);
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Written out, since V8 gives each object that is made by spreading another and adding to it a hidden class of its own. */
export function packetFrom(
  { source, sourceSequence, timestamp, wallClock }: Omit<Packet, 'data' | 'keyframe'>,
  { data, keyframe }: Pick<Packet, 'data' | 'keyframe'>,
): Packet {
  return { data, keyframe, source, sourceSequence, timestamp, wallClock };
}

/** A compressed frame's bytes, outside shared memory. Others may have them too, so they must not change. Undefined if its host has revoked it. */
export function packetOf(frame: Frame): Packet | undefined {
  try {
    const data = LocalFrame.infoOf(frame)?.packet ?? frame.read(({ planes }) => Buffer.concat(planes));
    return packetFrom(frame, { data, keyframe: frame.keyframe });
  } catch (error) {
    if (codeOf(error) === 'FRAME_REVOKED') return undefined;
    throw error;
  }
}

/**
 * As `packetOf`, for a reader that is done with each packet before it takes the next. A JPEG is large, and a new buffer
 * for each would bring on a full collection about once a second, so it is copied into `scratch`. Throws
 * `FRAME_REVOKED` for a frame that was revoked, which a node's queue counts as dropped.
 */
export function borrowPacket(frame: Frame, scratch: ByteQueue): Packet {
  if (frame.description.interFrame || LocalFrame.infoOf(frame)?.packet)
    return packetOf(frame) ?? frame.read(() => assertDefined(packetOf(frame)));
  scratch.length = 0;
  frame.read(({ planes }) => scratch.append(asBuffer(assertDefined(planes[0]))));
  return packetFrom(frame, { data: scratch.view(), keyframe: true });
}
