// A frame that VideoStream clients can lock. It stays until it has expired and nobody has it locked.
import type { Claim, Lessor, Loan } from '../../memory/loan.js';

/**
 * A client checks a frame's expiry, and then locks it. vslsrc stops for good if that fails, so a frame is kept for this
 * much longer than it says.
 */
const GRACE_MS = 150;

/** Controls are read as they come, so there is never a release to collect. */
const LESSOR: Lessor = { collect: () => undefined };

export class Posted implements Claim {
  readonly lessor = LESSOR;
  readonly #timer: NodeJS.Timeout;
  readonly #onGone: () => void;
  #loan: Loan | undefined;
  #locks = 0;
  #expired = false;

  /** `onGone` is called when no client has the frame any more. */
  constructor(loan: Loan, lifespan: number, onGone: () => void) {
    this.#loan = loan;
    this.#onGone = onGone;
    loan.claims.push(this);
    this.#timer = setTimeout(() => this.expire(), lifespan + GRACE_MS).unref();
  }

  lock(): void {
    this.#locks++;
  }

  unlock(): void {
    this.#locks--;
    this.#settle();
  }

  expire(): void {
    if (this.#expired) return;
    clearTimeout(this.#timer);
    this.#expired = true;
    this.#settle();
  }

  /**
   * The protocol cannot tell a client that its frame is taken. So a locked buffer is left to it for good, unchanged,
   * and the pool makes another.
   */
  revoke(): boolean {
    const held = this.#locks > 0;
    this.expire();
    if (held) this.#loan?.abandon();
    // No buffer comes free by this. The pool hears of the room for a new one only once it has begun to wait.
    if (held) queueMicrotask(() => this.#giveBack());
    return held;
  }

  #settle(): void {
    if (!this.#expired || this.#locks > 0) return;
    this.#giveBack();
    this.#onGone();
  }

  #giveBack(): void {
    const loan = this.#loan;
    this.#loan = undefined;
    loan?.removeClaim(this);
  }
}
