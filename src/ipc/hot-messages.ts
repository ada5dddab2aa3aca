// A consumer's side of FRAME and RELEASE, which cross for every frame. This code runs on cold caches, where each extra
// function costs microseconds. Hence the reused buffers, and typed arrays in place of Buffer's accessors.
import type { Extent, StreamDescription } from '../media/description.js';
import { wallClockOf } from '../media/time.js';
import type { FrameInfo } from '../memory/frame-info.js';
import { start, Type } from './protocol.js';

const FRAME_BYTES = 80;
const RELEASE_BYTES = 16;
/** Sequence numbers are 64 bits on the wire. A double counts exactly for thousands of years. */
const HIGH = 2 ** 32;

const viewOf = (bytes: Buffer): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** What `encodeRelease` writes to. */
export const RELEASE_MESSAGE = start(Type.release, RELEASE_BYTES);
// Every machine that has V4L2 and Node is little-endian, as the wire is.
const releaseWords = new Uint32Array(RELEASE_MESSAGE.buffer, RELEASE_MESSAGE.byteOffset, RELEASE_BYTES / 4);

/** Messages of one length arrive in the same Buffer object each time. */
let incoming = RELEASE_MESSAGE;
let incomingView = viewOf(incoming);

function open(message: Buffer): DataView {
  if (message !== incoming) incomingView = viewOf((incoming = message));
  return incomingView;
}

/** `buffer` and `source` are left for the caller to fill in. */
export type FrameMessage = Omit<FrameInfo, 'buffer'> & {
  buffer: FrameInfo['buffer'] | undefined;
  slot: number;
  generation: number;
};

/** The usual case stays a small integer, which V8 stores without allocating. */
function sequenceAt(view: DataView, at: number): number {
  const high = view.getUint32(at + 4, true);
  return high === 0 ? view.getUint32(at, true) : view.getUint32(at, true) + high * HIGH;
}

function extentAt(view: DataView, plane: number): Extent {
  return { offset: view.getUint32(48 + 8 * plane, true), size: view.getUint32(52 + 8 * plane, true) };
}

function extentsOf(view: DataView, { planes }: StreamDescription): Extent[] {
  return planes.map((_, plane) => extentAt(view, plane));
}

function hasExtents(view: DataView, extents: readonly Extent[]): boolean {
  for (let plane = 0; plane < extents.length; plane++) {
    const extent = extents[plane];
    if (view.getUint32(48 + 8 * plane, true) !== extent?.offset) return false;
    if (view.getUint32(52 + 8 * plane, true) !== extent.size) return false;
  }
  return true;
}

/** Undefined for any message but a whole FRAME. `last` is an earlier frame's extents in this format, to use again if they are equal. */
export function decodeFrame(
  message: Buffer,
  description: StreamDescription,
  last?: readonly Extent[],
): FrameMessage | undefined {
  const view = open(message);
  if (message.length < FRAME_BYTES || view.getUint32(0, true) !== Type.frame) return undefined;
  const extents = last && hasExtents(view, last) ? last : extentsOf(view, description);
  return {
    buffer: undefined,
    source: '',
    description,
    keyframe: (view.getUint32(4, true) & 1) !== 0,
    sequence: sequenceAt(view, 8),
    timestamp: view.getBigUint64(16, true),
    wallClock:
      message.length < FRAME_BYTES + 8 ? wallClockOf(view.getBigUint64(16, true)) : view.getBigUint64(80, true),
    published: view.getBigUint64(24, true),
    sourceSequence: view.getUint32(32, true),
    slot: view.getUint32(36, true),
    generation: view.getUint32(40, true),
    extents,
  };
}

/** The result is valid until the next call. */
export function encodeRelease(sequence: number, unread: boolean): Buffer {
  releaseWords[1] = unread ? 1 : 0;
  releaseWords[2] = sequence;
  releaseWords[3] = sequence / HIGH;
  return RELEASE_MESSAGE;
}
