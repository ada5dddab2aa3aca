// The frames of another program that have arrived, and wait to be copied into this one's buffers.
import { assertDefined } from '../base/errors.js';
import { MAX_GOP } from '../codec/gop.js';
import { formatNamed } from '../media/formats.js';
import { QUEUE_LENGTH } from '../media/leaky-queue.js';
import type { Arrival } from './remote.js';

const SLOW_START_MS = 2000;

export interface Waiting {
  readonly arrival: Arrival;
  /** Whether frames are missing before it. */
  broken: boolean;
}

export class ArrivalQueue {
  readonly #waiting: Waiting[] = [];
  /** The bytes of the parsed frames among those. */
  #bytes = 0;
  #firstArrival: number | undefined;

  get length(): number {
    return this.#waiting.length;
  }

  get oldest(): Arrival | undefined {
    return this.#waiting[0]?.arrival;
  }

  /** Returns how many older frames it has dropped to make room. Fewer wait until the source has `started`. */
  push(waiting: Waiting, started: boolean): number {
    this.#firstArrival ??= performance.now();
    this.#waiting.push(waiting);
    this.#bytes += waiting.arrival.parsed?.data.length ?? 0;
    let dropped = 0;
    for (; this.length > 1 && this.#isOverfull(waiting.arrival, started); dropped++) {
      this.shift().arrival.release?.();
      assertDefined(this.#waiting[0]).broken = true;
    }
    return dropped;
  }

  /** The caller releases the arrival. */
  shift(): Waiting {
    const first = assertDefined(this.#waiting.shift());
    this.#bytes -= first.arrival.parsed?.data.length ?? 0;
    return first;
  }

  clear(): void {
    while (this.length > 0) this.shift().arrival.release?.();
  }

  #isOverfull({ picture, parsed }: Arrival, started: boolean): boolean {
    const { length } = this;
    const { interFrame } = formatNamed(picture.format);
    if (interFrame && parsed) {
      // An IP camera may send a whole GOP at once, and its next keyframe may be far off. After a slow start the GOPs
      // before the latest are too old to be of use.
      const supersedes = !started && parsed.keyframe && this.#isSlowToStart;
      return supersedes || length > MAX_GOP.pictures || this.#bytes > MAX_GOP.bytes;
    }
    // Until the start only the latest is of use, or the few that may begin with a keyframe or have come in a burst.
    if (!started) return length > (interFrame || parsed ? QUEUE_LENGTH.raw : 1);
    return length > QUEUE_LENGTH[interFrame ? 'interFrame' : 'raw'];
  }

  get #isSlowToStart(): boolean {
    return performance.now() - (this.#firstArrival ?? Infinity) > SLOW_START_MS;
  }
}
