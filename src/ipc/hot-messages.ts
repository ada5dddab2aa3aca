// A consumer's side of FRAME and RELEASE, which cross for every frame. This code runs on cold caches, where each call
// costs about a microsecond. Hence the reused buffers, and typed arrays in place of Buffer's accessors.
// Every machine that has V4L2 and Node is little-endian, as the wire is.
import type { Extent, StreamDescription } from '../media/description.js';
import { wallClockOf } from '../media/time.js';
import type { FrameInfo } from '../memory/frame-info.js';
import { inbox } from './channel.js';
import { start, Type } from './protocol.js';

const FRAME_BYTES = 80;
/** With the wall-clock time, which a host may leave out. */
const LONG_FRAME_BYTES = 88;
/** With the running total of lost frames too. */
const FULL_FRAME_BYTES = 92;
const RELEASE_BYTES = 16;
/** Sequence numbers are 64 bits on the wire. A double counts exactly for thousands of years. */
const HIGH = 2 ** 32;
const FRAME: number = Type.frame;

/** What `encodeRelease` writes to. */
export const RELEASE_MESSAGE = start(Type.release, RELEASE_BYTES);
const releaseWords = new Uint32Array(RELEASE_MESSAGE.buffer, RELEASE_MESSAGE.byteOffset, RELEASE_BYTES / 4);
const words = new Uint32Array(inbox.buffer, inbox.byteOffset, FULL_FRAME_BYTES / 4);
const longs = new BigUint64Array(inbox.buffer, inbox.byteOffset, LONG_FRAME_BYTES / 8);

/** `buffer` and `source` are left for the caller to fill in. `lost` starts as the host's running total. */
export type FrameMessage = Omit<FrameInfo, 'buffer'> & {
  buffer: FrameInfo['buffer'] | undefined;
  slot: number;
  generation: number;
  /** Whether the host has pinned it, so that it can be shared on. */
  pinned: boolean;
};

function extentsOf({ planes }: StreamDescription): Extent[] {
  return planes.map((_, plane) => ({ offset: words[12 + 2 * plane] ?? 0, size: words[13 + 2 * plane] ?? 0 }));
}

/**
 * Decodes the `length` bytes in `inbox`. Undefined for any message but a whole FRAME.
 * `last` is an earlier frame's extents in this format, to use again if they are equal.
 */
export function decodeFrame(
  length: number,
  description: StreamDescription,
  last?: readonly Extent[],
): FrameMessage | undefined {
  if (length < FRAME_BYTES || length > inbox.length || words[0] !== FRAME) return undefined;
  for (let plane = 0, extent; (extent = last?.[plane]); plane++) {
    if (words[12 + 2 * plane] !== extent.offset || words[13 + 2 * plane] !== extent.size) last = undefined;
  }
  const low = words[2] ?? 0;
  const timestamp = longs[2] ?? 0n;
  return {
    buffer: undefined,
    source: '',
    description,
    keyframe: ((words[1] ?? 0) & 1) !== 0,
    pinned: ((words[1] ?? 0) & 2) !== 0,
    lost: length < FULL_FRAME_BYTES ? 0 : (words[22] ?? 0),
    // The usual case stays a small integer, which V8 stores without allocating.
    sequence: words[3] ? low + words[3] * HIGH : low,
    timestamp,
    published: longs[3] ?? 0n,
    sourceSequence: words[8] ?? 0,
    slot: words[9] ?? 0,
    generation: words[10] ?? 0,
    extents: last ?? extentsOf(description),
    wallClock: length < LONG_FRAME_BYTES ? wallClockOf(timestamp) : (longs[10] ?? 0n),
  };
}

/** The result is valid until the next call. */
export function encodeRelease(sequence: number, unread: boolean, abandoned = false): Buffer {
  releaseWords[1] = (unread ? 1 : 0) | (abandoned ? 2 : 0);
  releaseWords[2] = sequence;
  releaseWords[3] = sequence < HIGH ? 0 : sequence / HIGH;
  return RELEASE_MESSAGE;
}
