// Lowers a frame rate by leaving frames out.
import { type FrameRate, framesPerSecond, toFrameRate } from '../media/time.js';

/** The rate of a stream once it is held to `limit`. */
export function lowerRate(rate: FrameRate | undefined, limit: number | FrameRate | undefined): FrameRate | undefined {
  if (limit === undefined) return rate;
  const most = toFrameRate(limit);
  return rate && framesPerSecond(rate) <= framesPerSecond(most) ? rate : most;
}

/** Nanoseconds. A longer gap between the frames of a stream with no rate may only be what its decoder has left out. */
const MAX_GUESSED_INTERVAL = 100e6;

/** Picks frames by their capture times, so that a file read at full speed is thinned as a camera is. */
export class RateLimiter {
  /** Nanoseconds. */
  readonly #period: number;
  #taken: bigint | undefined;
  /** From the last frame that was taken until the next is due. */
  #wait = 0;
  /** The last frame seen, which gives the interval of a stream that states no rate. */
  #seen: bigint | undefined;

  constructor(limit: FrameRate) {
    this.#period = 1e9 / framesPerSecond(limit);
  }

  /** Whether `admits` would take a frame of this time, were it the next. Frames that it would not take need never come. */
  wouldAdmit(timestamp: bigint, rate: FrameRate | undefined): boolean {
    return this.#waitAt(timestamp, rate) !== undefined;
  }

  /** `rate` is the input's nominal one. */
  admits(timestamp: bigint, rate: FrameRate | undefined): boolean {
    const wait = this.#waitAt(timestamp, rate);
    this.#seen = timestamp;
    if (wait === undefined) return false;
    this.#taken = timestamp;
    this.#wait = wait + this.#period;
    return true;
  }

  /** From a frame until the time that is due, if the frame is to be taken. */
  #waitAt(timestamp: bigint, rate: FrameRate | undefined): number | undefined {
    const since = (time: bigint | undefined): number => (time === undefined ? Infinity : Number(timestamp - time));
    const interval = rate ? 1e9 / framesPerSecond(rate) : Math.min(since(this.#seen), MAX_GUESSED_INTERVAL);
    const wait = this.#wait - since(this.#taken);
    // After a pause, or a clock that went back, the count starts again. Nothing is made up for with a burst.
    if ((rate && interval >= this.#period) || since(this.#seen) < 0 || wait < -this.#period) return 0;
    // The frame nearest to the due time is taken, so that jitter does not break an even cadence.
    return wait > Math.min(interval, this.#period) * 0.45 ? undefined : wait;
  }
}
