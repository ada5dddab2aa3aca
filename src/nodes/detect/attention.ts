// Which frames a detector with `when` looks at. Motion alone is not enough: someone who stands still makes none.
import type { ResultEvent } from '../../media/results.js';

/** Nanoseconds between looks at what is there but does not move. */
const SLOW_INTERVAL = 1_000_000_000n;
/** Looks that are taken whatever moves, at the start and after a loss. A model may miss someone in the first. */
const FIRST_LOOKS = 3;

export class Attention {
  /** Whether the `when` node finds something. */
  moving: boolean;
  #present = 0;
  #unsure = false;
  #owed = FIRST_LOOKS;
  #last: bigint | undefined;

  /** A detector that is not `gated` looks at every frame. */
  constructor(gated: boolean) {
    this.moving = !gated;
  }

  /** False while it rests. */
  get looking(): boolean {
    return this.moving || this.#unsure || this.#owed > 0 || this.#present > 0;
  }

  admits(timestamp: bigint): boolean {
    const elapsed = this.#last === undefined ? SLOW_INTERVAL : timestamp - this.#last;
    const isDue = elapsed >= SLOW_INTERVAL || elapsed < 0n;
    if (!this.moving && !this.#unsure && !(this.looking && isDue)) return false;
    this.#last = timestamp;
    return true;
  }

  /** Takes what a look has found. `unsure` asks for the next frame at once. */
  looked(events: readonly ResultEvent[] = [], unsure = false): void {
    for (const { type } of events) this.#present += type === 'start' ? 1 : -1;
    this.#unsure = unsure;
    this.#owed = Math.max(0, this.#owed - 1);
  }

  /** Someone may have come while no frames did. */
  lookAgain(): void {
    this.#owed = FIRST_LOOKS;
  }

  /** The detector has forgotten what was there. */
  reset(): void {
    this.#present = 0;
    this.lookAgain();
  }
}
