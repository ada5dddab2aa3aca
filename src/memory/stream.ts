// A stream in the sharing core: where frames are counted, and handed to the consumers of its sockets.
import { assertDefined } from '../base/errors.js';
import { type Extent, MAX_PLANES, sameDescription, type StreamDescription, summarize } from '../media/description.js';
import { encodeFormat } from '../media/format-message.js';
import type { Frame } from '../media/frame.js';
import { core, type Core, freeHandle, type Handle, listenTo, type StreamTotals } from '../native/core.js';
import type { FrameInfo } from './frame-info.js';
import { LocalBuffer } from './local-buffer.js';
import { LocalFrame } from './local-frame.js';

/** Frames in order. The first four count as held, like those in a consumer's socket, and the rest as waiting. */
const TAP_POLICY = { mode: 2, hold: 4, queue: 0 };

/** Where `fwc_frame_info` has its fields, in 64-bit and in 32-bit words. */
const TIME = { timestamp: 0, wallClock: 1, sequence: 2, published: 3 };
const WORD = { sourceSequence: 8, keyframe: 9, planes: 10, lost: 18 };

let views: { times: BigUint64Array; words: Uint32Array } | undefined;

function infoViews(): NonNullable<typeof views> {
  return (views ??= { times: new BigUint64Array(core().info), words: new Uint32Array(core().info) });
}

type Outgoing = Pick<FrameInfo, 'timestamp' | 'wallClock' | 'sourceSequence' | 'keyframe'> & { lost?: number };

/** Fills in the core's `info`, for the call that follows. */
export function stageFrameInfo(info: Outgoing, extents: readonly Extent[]): void {
  const { times, words } = infoViews();
  times[TIME.timestamp] = info.timestamp;
  times[TIME.wallClock] = info.wallClock;
  words[WORD.sourceSequence] = info.sourceSequence;
  words[WORD.keyframe] = Number(info.keyframe);
  words[WORD.lost] = info.lost ?? 0;
  for (let plane = 0; plane < MAX_PLANES; plane++) {
    words[WORD.planes + 2 * plane] = extents[plane]?.offset ?? 0;
    words[WORD.planes + 2 * plane + 1] = extents[plane]?.size ?? 0;
  }
}

export interface Limits {
  /** Ends after this many frames. 0 is no limit. */
  frames?: number;
  /** Ends after this many milliseconds of capture time. */
  duration?: number;
}

export class Stream {
  readonly handle: Handle = core().newStream();
  description: StreamDescription | undefined;
  #unpaced = false;
  /** The name of the source that its frames come from. */
  #source = '';
  #tap: { handle: Handle; onFrame: (frame: LocalFrame) => void; position?: number } | undefined;
  /** Frames that earlier taps missed. */
  #missed = 0;
  /** The final figures, kept after the stream has been closed. */
  #last: (StreamTotals & ReturnType<Core['readHistograms']>) | undefined;

  /** Tells consumers of a format ahead of its first frame. */
  setFormat(description: StreamDescription, source = this.#source): void {
    if (this.#last) return;
    if (source !== this.#source || !sameDescription(this.description, description)) {
      // Frames that wait in the tap have the old format.
      this.flushTap();
      core().setFormat(this.handle, encodeFormat(description, source, this.#unpaced), summarize(description));
    }
    this.description = description;
    this.#source = source;
  }

  /** Says that its source waits for its consumers, so that they take every frame unless they have asked otherwise. */
  markUnpaced(): void {
    if (this.#unpaced || this.#last) return;
    const { description } = this;
    this.#unpaced = true;
    this.description = undefined;
    if (description) this.setFormat(description, this.#source);
  }

  /** Returns the frame's number in the stream, or -1 past its limit. The caller still releases the frame. */
  publish(frame: LocalFrame): number {
    if (this.#last) return -1;
    const { info } = frame;
    if (info.description !== this.description || info.source !== this.#source) {
      this.setFormat(info.description, info.source);
    }
    stageFrameInfo(info, info.extents);
    return core().publish(this.handle, frame.buffer.handle);
  }

  /** Counts a frame in the figures without publishing it. Its latency is measured from `timestamp`. */
  count(frame: Frame, timestamp = frame.timestamp): number {
    if (this.#last) return -1;
    if (frame.description !== this.description) this.setFormat(frame.description);
    const { wallClock, sourceSequence, keyframe, description } = frame;
    stageFrameInfo(
      { timestamp, wallClock, sourceSequence, keyframe },
      description.compressed ? (LocalFrame.infoOf(frame)?.extents ?? frame.planes) : [],
    );
    return core().publish(this.handle, 0);
  }

  /** From now on it takes only so much, and then calls `onReached`. */
  limit({ frames = 0, duration = Infinity }: Limits, onReached: () => void): void {
    const nanoseconds = duration === Infinity ? 0n : BigInt(Math.max(1, Math.round(duration * 1e6)));
    core().limit(this.handle, BigInt(frames), nanoseconds);
    listenTo(this.handle, onReached);
  }

  /**
   * Has this thread see the frames that a source's own thread publishes. Each is released after the call.
   * Without a tap, such frames never wake the event loop.
   */
  setTap(onFrame: ((frame: LocalFrame) => void) | undefined): void {
    if (this.#tap && onFrame) this.#tap.onFrame = onFrame;
    if (Boolean(this.#tap) === Boolean(onFrame) || this.#last) return;
    if (onFrame) {
      this.#tap = { handle: core().newTap(this.handle, TAP_POLICY), onFrame };
      listenTo(this.#tap.handle, () => this.#takeOne());
    } else {
      this.#missed = this.missed;
      freeHandle(assertDefined(this.#tap).handle);
      this.#tap = undefined;
    }
  }

  /** Frames that the tap lost, because the event loop was too late for them. */
  get missed(): number {
    const counts = this.#tap && core().readConsumer(this.#tap.handle);
    // A tap that joins an encoded stream passes over frames until a keyframe, which is no loss.
    return this.#missed + (counts && counts.frames > 0 && !this.description?.interFrame ? counts.skipped : 0);
  }

  /** Delivers the frames that wait in the tap now, so that what is said next comes after them. */
  flushTap(): void {
    while (this.#takeOne());
  }

  get unpaced(): boolean {
    return this.#unpaced;
  }

  get source(): string {
    return this.#source;
  }

  get closed(): boolean {
    return this.#last !== undefined;
  }

  totals(): StreamTotals {
    return this.#last ?? core().readStream(this.handle);
  }

  /** The latency from capture to publishing, and the interval between captures. */
  histograms(): ReturnType<Core['readHistograms']> {
    return this.#last ?? core().readHistograms(this.handle);
  }

  /** Frees the stream, whose source must have stopped. Safe to call twice. */
  close(): void {
    if (this.#last) return;
    this.setTap(undefined);
    this.#last = { ...this.totals(), ...this.histograms() };
    freeHandle(this.handle);
  }

  #takeOne(): boolean {
    const tap = this.#tap;
    const handle = tap && core().takeFrame(tap.handle);
    if (!handle) return false;
    const buffer = LocalBuffer.withHandle(handle);
    const description = assertDefined(this.description);
    const { times, words } = infoViews();
    const word = (at: number): number => words[at] ?? 0;
    // The frame's position among all of the source's frames, lost frames included. The core gives the running total of
    // lost frames.
    const position = Number(times[TIME.sequence]) + word(WORD.lost);
    const lost = (position - (tap.position ?? position - 1) - 1) >>> 0;
    tap.position = position;
    const frame = new LocalFrame(buffer, {
      lost,
      buffer: buffer.memory,
      description,
      extents: description.planes.map((_, plane) => {
        return { offset: word(WORD.planes + 2 * plane), size: word(WORD.planes + 2 * plane + 1) };
      }),
      sequence: Number(times[TIME.sequence]),
      published: times[TIME.published] ?? 0n,
      keyframe: (word(WORD.keyframe) & 1) !== 0,
      source: this.#source,
      sourceSequence: word(WORD.sourceSequence),
      timestamp: times[TIME.timestamp] ?? 0n,
      wallClock: times[TIME.wallClock] ?? 0n,
    });
    try {
      tap.onFrame(frame);
    } finally {
      frame.release();
    }
    return true;
  }
}
