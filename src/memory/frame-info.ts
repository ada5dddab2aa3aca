// The one record of a frame, which is passed on whole.
import { checkInteger } from '../base/check.js';
import { invalid, assertDefined } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { Extent, StreamDescription } from '../media/description.js';
import { MAX_SOURCE_BYTES } from '../media/format-message.js';
import type { FrameFacts } from '../media/frame.js';
import { now, wallClockOf } from '../media/time.js';
import type { SharedBuffer } from './shared-buffer.js';

const MAX_TIME = 2n ** 63n - 1n;

/** What is known about the frame that a buffer holds at present. `Frame` documents the fields. */
export interface FrameInfo {
  readonly buffer: SharedBuffer;
  readonly description: StreamDescription;
  extents: readonly Extent[];
  sequence: number;
  published: bigint;
  keyframe: boolean;
  source: string;
  sourceSequence: number;
  timestamp: bigint;
  wallClock: bigint;
  lost: number;
  /** For another host's frame: whether that host has pinned it, and whether it has taken it back. */
  pinned?: boolean;
  taken?: () => boolean;
  /** The bytes that a compressed frame was filled from, which saves readers in this process a copy. */
  packet?: Uint8Array;
}

/** For a frame that is made now. */
export function newFrameInfo(
  buffer: SharedBuffer,
  description: StreamDescription,
  extents: readonly Extent[],
  sequence: number,
): FrameInfo {
  const timestamp = now();
  return {
    buffer,
    description,
    extents,
    sequence,
    published: timestamp,
    keyframe: !description.interFrame,
    lost: 0,
    source: '',
    sourceSequence: sequence >>> 0,
    timestamp,
    wallClock: wallClockOf(timestamp),
  };
}

/** Written out, since spreading an object and adding to it is many times slower, and gives each result a hidden class of its own. */
export function copyOfInfo(info: FrameInfo, description = info.description): FrameInfo {
  return {
    buffer: info.buffer,
    description,
    extents: info.extents,
    sequence: info.sequence,
    published: info.published,
    keyframe: info.keyframe,
    lost: info.lost,
    source: info.source,
    sourceSequence: info.sourceSequence,
    timestamp: info.timestamp,
    wallClock: info.wallClock,
    pinned: info.pinned,
    taken: info.taken,
    packet: info.packet,
  };
}

function checkTime(name: string, time: unknown, example: string): bigint {
  if (typeof time === 'bigint' && time >= 0n && time <= MAX_TIME) return time;
  throw invalid(`${name} must be a bigint of nanoseconds, as ${example} is, not ${quote(time)}.`);
}

export function isSourceName(name: unknown): name is string {
  return typeof name === 'string' && Buffer.byteLength(name) <= MAX_SOURCE_BYTES && !/\p{Cc}/u.test(name);
}

/** Checks what a producer says of a frame, and records it. */
export function applyFacts(info: FrameInfo, facts: FrameFacts): void {
  const { timestamp, wallClock, source, sourceSequence, lost, size, keyframe } = facts;
  const { description, buffer } = info;
  if (timestamp !== undefined) {
    info.timestamp = checkTime('timestamp', timestamp, 'process.hrtime.bigint()');
    if (wallClock === undefined) info.wallClock = wallClockOf(timestamp);
  }
  if (wallClock !== undefined) info.wallClock = checkTime('wallClock', wallClock, 'BigInt(Date.now()) * 1_000_000n');
  if (source !== undefined && source !== info.source) {
    if (!isSourceName(source)) {
      throw invalid(`source must be up to ${MAX_SOURCE_BYTES} bytes with no control characters, not ${quote(source)}.`);
    }
    info.source = source;
  }
  if (sourceSequence !== undefined) {
    info.sourceSequence = checkInteger('sourceSequence', sourceSequence, 0, 2 ** 32 - 1);
  }
  if (lost !== undefined) info.lost = checkInteger('lost', lost, 0, 2 ** 32 - 1);
  if (size !== undefined) {
    if (!description.compressed)
      throw invalid(`size is for compressed formats. Leave it out for ${description.format}.`);
    const { offset } = assertDefined(info.extents[0]);
    info.extents = [{ offset, size: checkInteger('size', size, 1, buffer.region(0).size - offset) }];
  }
  if (keyframe !== undefined && description.interFrame) info.keyframe = keyframe;
}
