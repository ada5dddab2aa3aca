// Lowers a frame rate by leaving frames out.
import { type FrameRate, framesPerSecond, toFrameRate } from '../media/time.js';

/** The rate of a stream once it is held to `limit`. */
export function lowerRate(rate: FrameRate | undefined, limit: number | FrameRate | undefined): FrameRate | undefined {
  if (limit === undefined) return rate;
  const most = toFrameRate(limit);
  return rate && framesPerSecond(rate) <= framesPerSecond(most) ? rate : most;
}

/** Picks frames by their capture times, so that a file read at full speed is thinned as a camera is. */
export class RateLimiter {
  /** Nanoseconds. */
  readonly #period: number;
  #last: bigint | undefined;
  /** From the last frame seen until the next is due. */
  #wait = 0;

  constructor(limit: FrameRate) {
    this.#period = 1e9 / framesPerSecond(limit);
  }

  /** `rate` is the input's nominal one. */
  admits(timestamp: bigint, rate: FrameRate | undefined): boolean {
    const elapsed = this.#last === undefined ? Infinity : Number(timestamp - this.#last);
    this.#last = timestamp;
    const interval = rate ? 1e9 / framesPerSecond(rate) : elapsed;
    if (rate && interval >= this.#period) return true;
    // After a pause, or a clock that went back, the count starts again. Nothing is made up for with a burst.
    this.#wait = elapsed < 0 || this.#wait - elapsed < -this.#period ? 0 : this.#wait - elapsed;
    // The frame nearest to the due time is taken, so that jitter does not break an even cadence.
    if (this.#wait > Math.min(interval, this.#period) * 0.45) return false;
    this.#wait += this.#period;
    return true;
  }
}
