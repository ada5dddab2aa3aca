// A frame that VideoStream clients can lock. It stays until it has expired and nobody has it locked.
import type { LeasedFrame } from '../../memory/local-frame.js';

/**
 * A client checks a frame's expiry, and then locks it. vslsrc stops for good if that fails, so a frame is kept for this
 * much longer than it says.
 */
const GRACE_MS = 150;

export class Posted {
  readonly #frame: LeasedFrame;
  readonly #timer: NodeJS.Timeout;
  readonly #onGone: () => void;
  #locks = 0;
  #expired = false;

  /** `onGone` is called when no client has the frame any more. */
  constructor(frame: LeasedFrame, lifespan: number, onGone: () => void) {
    this.#frame = frame;
    this.#onGone = onGone;
    this.#timer = setTimeout(() => this.expire(), lifespan + GRACE_MS).unref();
  }

  /** False if its buffer has been taken back. */
  lock(): boolean {
    const valid = !this.#frame.released && this.#frame.setHeld(true);
    if (valid) this.#locks++;
    return valid;
  }

  unlock(): void {
    if (--this.#locks === 0 && !this.#frame.released) this.#frame.setHeld(false);
    this.#settle();
  }

  expire(): void {
    clearTimeout(this.#timer);
    this.#expired = true;
    this.#settle();
  }

  /** For a client that may go on reading what it has locked. The buffer is never filled again. */
  abandon(): void {
    this.#frame.release();
    this.expire();
  }

  #settle(): void {
    if (!this.#expired || this.#locks > 0) return;
    this.#frame.release();
    this.#onGone();
  }
}
