// From a sender's RTP timestamps to capture times on this machine's clock.
import { now } from '../../media/time.js';
import { RTP_CLOCK } from './packet.js';

/** A step of the sender's clock past one of these, in nanoseconds, is no reordering of B-frames and no jitter. */
const STEP_BACK = 5e8;
const LATENESS = 2e9;
/** How much faster than the sender's clock ours may run. */
const DRIFT = 5e-4;

/** Times that are ahead of their arrival are brought back by this share of each step, which keeps B-frames in order. */
const SLEW = 0.1;

/**
 * Maps a sender's clock to ours. The picture that took least time on its way counts as having taken none.
 * Pictures that come in a burst keep their spacing, so their times may for a while be ahead of the present.
 */
export class RtpClock {
  #last: { time: number; mapped: number } | undefined;
  /** The latest time that it has given. */
  #latest = -Infinity;
  /** Our time is kept as a number from here on. */
  readonly #origin = now();

  /** `rate` is the sender's ticks in a second. */
  constructor(private readonly rate = RTP_CLOCK) {}

  map(time: number, arrival = now()): bigint {
    const arrived = Number(arrival - this.#origin);
    const step = this.#last ? (((time - this.#last.time) | 0) * 1e9) / this.rate : -Infinity;
    const expected = (this.#last?.mapped ?? 0) + step * (1 + DRIFT);
    const lead = expected - arrived;
    const advance = Math.max(0, expected - this.#latest);
    // A sender whose timestamps stand still has its pictures timed by their arrival.
    const jumped = step === 0 || step < -STEP_BACK || lead < -LATENESS || (step > LATENESS && lead > LATENESS);
    const mapped = jumped
      ? Math.max(arrived, this.#latest + 1e6)
      : expected - Math.max(0, Math.min(lead, (lead > LATENESS ? 1 - SLEW : SLEW) * advance));
    this.#last = { time, mapped };
    this.#latest = Math.max(this.#latest, mapped);
    return this.#origin + BigInt(Math.round(mapped));
  }
}
