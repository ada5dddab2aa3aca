import { type ZmqHeader, ownClock } from './header.js';

/** Two clocks are taken to drift apart by no more than one part in this many. */
const DRIFT = 2000n;
/** A boot id can be shared by machines that were cloned while they ran, so the clocks must also agree this well. */
const SAME_CLOCK_NS = 10_000_000_000n;

/**
 * Relates a publisher's monotonic clock to this machine's, for the life of one connection. The message that came the
 * fastest is taken to have needed no time.
 */
export class RemoteClock {
  #offset: bigint | undefined;
  #last = 0n;
  #name: string | undefined;
  #same = false;

  /** Notes a message, and returns how many milliseconds longer it took than the fastest. */
  observe({ published, clock }: Pick<ZmqHeader, 'published' | 'clock'>, arrived: bigint): number {
    // Behind a proxy, a publisher can reboot while the connection lasts.
    if (clock !== this.#name) {
      this.#name = clock;
      this.#offset = undefined;
    }
    const offset = arrived - published;
    const allowed = this.#offset === undefined ? offset : this.#offset + (arrived - this.#last) / DRIFT;
    this.#offset = offset < allowed ? offset : allowed;
    this.#last = arrived;
    this.#same = clock === ownClock() && this.#offset >= 0n && this.#offset < SAME_CLOCK_NS;
    return Number(offset - this.#offset) / 1e6;
  }

  toLocal(time: bigint): bigint {
    return this.#same ? time : time + (this.#offset ?? 0n);
  }
}
