import type { Extent, PlaneLayout, StreamDescription } from './description.js';
import { wallClockOf } from './time.js';

/** One plane of a frame, with all that a GPU or a device needs to import it. */
export interface Plane extends PlaneLayout, Extent {
  /** Framewire owns this descriptor, and it is valid until the frame is released. Do not close it. */
  readonly fd: number;
}

/** A guard around CPU access to a frame. */
export interface Pixels extends Disposable {
  /** A view of the shared memory for each plane, from its first row. After `end` the views are empty. */
  readonly planes: readonly Uint8Array[];
  /**
   * Ends the access. Safe to call twice. Throws `FRAME_REVOKED` if what was read cannot be trusted, and
   * `FRAME_READ_ONLY` if the program wrote to a view that was only for reading.
   */
  end(): void;
}

/** Where and when a picture was captured. It stays with the picture through every transform, codec, socket and relay. */
export interface FrameOrigin {
  /** The name of the source node that captured it. It is empty where the producer gave none. */
  readonly source: string;
  /** The driver's own count, which wraps at 2^32. A gap means that the driver dropped frames. */
  readonly sourceSequence: number;
  /** When the picture was captured, in `CLOCK_MONOTONIC` nanoseconds, as `process.hrtime.bigint()` counts. */
  readonly timestamp: bigint;
  /** The capture time by the capturing machine's time of day, in nanoseconds since 1970. */
  readonly wallClock: bigint;
}

/** A lease on one picture. Its bytes do not change until it is released. */
export interface Frame extends FrameOrigin, Disposable {
  /**
   * The frame's number, from 0, among the frames that the host has published. Before it is published, its number among
   * the frames that the source has made.
   */
  readonly sequence: number;
  /** The frame's four fields of origin as one record. Pass it to `set` on a frame that is made from this frame. */
  readonly origin: FrameOrigin;
  /**
   * How many of the source's frames are missing between the last frame that this reader got and this one, wherever they
   * went missing. Frames that a node leaves out on purpose, as for a lower rate, do not count.
   */
  readonly lost: number;
  /** When the host, or else the source, handed the frame out, on the same clock as `timestamp`. */
  readonly published: bigint;
  /** Whether it can be decoded on its own. Always true of a raw frame. */
  readonly keyframe: boolean;
  readonly width: number;
  readonly height: number;
  /** The V4L2 fourcc as text, such as `NV12`. */
  readonly format: string;
  readonly description: StreamDescription;
  readonly planes: readonly Plane[];
  readonly released: boolean;
  /** Whether the host ran out of memory and took the buffer back. Check it after a device has read `planes`. */
  readonly revoked: boolean;

  /** Starts CPU access. */
  read(): Pixels;
  /** Runs `body` inside a guard, which ends when it returns or throws, or when its promise settles. */
  read<T>(body: (pixels: Pixels) => T): T;
  /** For a stream of results, whose format is `JSON`: the document. */
  json(): unknown;
  /** Gives the lease back, and ends any guard that is still open. Safe to call twice. */
  release(): void;
}

/** A frame that its producer has yet to publish. */
export interface WritableFrame extends Frame {
  /** Starts CPU access for writing. The buffer still has the bytes of its last use. Publishing ends the access. */
  write(): Pixels;
  write<T>(body: (pixels: Pixels) => T): T;
  /** Sets the capture time, which is otherwise the time of `acquire`, and for compressed data its length and kind. */
  set(facts: FrameFacts): void;
}

/** What only the producer knows of a frame. */
export interface FrameFacts {
  /** `CLOCK_MONOTONIC` nanoseconds. */
  timestamp?: bigint;
  /** Nanoseconds since 1970. The default is worked out from `timestamp`. */
  wallClock?: bigint;
  /** Up to 64 bytes. */
  source?: string;
  sourceSequence?: number;
  /** How many frames are missing just before it. Pass on the `lost` of the frame that it is made from. */
  lost?: number;
  /** Compressed formats only: the number of bytes used. */
  size?: number;
  /** H.264 and H.265 only. A keyframe must carry its parameter sets. */
  keyframe?: boolean;
}

/** The origin alone, of anything that has one. */
export function originOf(item: Pick<FrameOrigin, 'timestamp' | 'sourceSequence'> & Partial<FrameOrigin>): FrameOrigin {
  const { source = '', sourceSequence, timestamp, wallClock = wallClockOf(timestamp) } = item;
  return { source, sourceSequence, timestamp, wallClock };
}
