// Where a source and its hosts meet before a frame has arrived, so that a native thread can send it when it does.
import { present } from '../base/errors.js';
import { type Courier, native } from '../native/addon.js';
import type { Content, Loan } from './loan.js';

/** What is known of a frame beforehand. A camera's times are filled in on arrival. */
export type Foreseen = Omit<Content, 'sequence' | 'published'>;

/** A source's next frame, as a host sees it. */
export interface Upcoming {
  readonly content: Foreseen;
  /** Returns the courier to load a message into. `recall` must unload it, and is called before the source moves on. */
  enlist(recall: () => void): Courier;
  /** The frame itself, once the courier has sent it. The source may not have heard of it yet. */
  arrived(): Loan;
}

/**
 * A source's courier. For each frame the source calls `offer`; if that finds a host, it has the courier wait in place
 * of the event loop. It then delivers the frame as ever, and calls `finish`.
 */
export class Dispatch implements Upcoming {
  readonly #recalls: (() => void)[] = [];
  #content: Foreseen | undefined;

  private constructor(
    readonly courier: Courier,
    readonly arrived: () => Loan,
  ) {}

  /** Undefined where there is no thread or descriptor to spare. Frames then go by the event loop alone. */
  static open(onDone: () => void, arrived: () => Loan): Dispatch | undefined {
    try {
      return new Dispatch(new (native().Courier)(onDone), arrived);
    } catch (error) {
      if (error instanceof Error && 'syscall' in error) return undefined;
      throw error;
    }
  }

  get content(): Foreseen {
    return present(this.#content);
  }

  enlist(recall: () => void): Courier {
    this.#recalls.push(recall);
    return this.courier;
  }

  /** Returns whether any host has loaded a message. */
  offer(content: Foreseen, to: { expect?(upcoming: Upcoming): void }): boolean {
    this.#content = content;
    to.expect?.(this);
    return this.#recalls.length > 0;
  }

  /** A host that the frame did not reach by the usual way still has to record what was sent for it. */
  finish(): void {
    while (this.#recalls.length > 0) this.#recalls.pop()?.();
    this.#content = undefined;
  }

  /** Safe to call twice. */
  close(): void {
    this.finish();
    this.courier.close();
  }
}
