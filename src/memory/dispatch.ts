// Where a source and its hosts meet before a frame has arrived, so that a native thread can send it when it does.
import { isSystemError, present } from '../base/errors.js';
import { type Courier, native } from '../native/addon.js';
import { Lap } from './lap.js';
import type { Content, Loan } from './loan.js';
import type { SharedBuffer } from './shared-buffer.js';

/** What is known of a frame beforehand. A camera's times are filled in on arrival. */
export type Foreseen = Omit<Content, 'sequence' | 'published'>;

/** Hears how many frames have gone round since it last heard. The lap has been moved on to the last of them. */
export type LapListener = (frames: number, lap: Lap) => void;

/** A host that has loaded a message. */
export interface Sender {
  /** Must unload it. It is called before the source moves on. */
  recall(): void;
  /** The slots of a ring of buffers, if each consumer knows them all, and holds the last frame and no other. */
  slotsFor(held: Loan, queued: Iterable<SharedBuffer>): number[] | undefined;
  readonly passed: LapListener;
}

/** A source's next frame, as its sinks see it. */
export interface Upcoming {
  readonly content: Foreseen;
  /** Returns the courier to load a message into. */
  enlist(sender: Sender): Courier;
  /** The frame itself, once the courier has sent it. The source may not have heard of it yet. */
  arrived(): Loan;
  /** For a sink that only counts frames, should a lap follow. */
  follow(listener: LapListener): void;
  /** Tells everybody how far a lap has got. It goes on. */
  catchUp(): void;
  /** Ends a lap with its next frame, which then reaches the sinks. */
  interrupt(): void;
}

/** The part of a sink that hears of a frame beforehand. */
export interface Expecting {
  /**
   * The next frame, before it has arrived. It may never come, or be another. Returns true if the sink can do without
   * seeing this frame and those that follow, as long as a courier sends them.
   */
  expect?(upcoming: Upcoming): boolean;
}

/**
 * A source's courier. For each frame the source calls `offer`; if that finds a host, it has the courier wait in place
 * of the event loop. It then delivers the frame as ever, and calls `finish`.
 */
export class Dispatch implements Upcoming {
  readonly #senders: Sender[] = [];
  readonly #listeners: LapListener[] = [];
  #content: Foreseen | undefined;
  #unattended = false;
  #lap: Lap | undefined;

  private constructor(
    readonly courier: Courier,
    readonly arrived: () => Loan,
  ) {}

  /** Undefined where there is no thread or descriptor to spare. Frames then go by the event loop alone. */
  static open(onDone: () => void, arrived: () => Loan): Dispatch | undefined {
    try {
      return new Dispatch(new (native().Courier)(onDone), arrived);
    } catch (error) {
      if (isSystemError(error)) return undefined;
      throw error;
    }
  }

  get content(): Foreseen {
    return present(this.#content);
  }

  enlist(sender: Sender): Courier {
    this.#senders.push(sender);
    return this.courier;
  }

  follow(listener: LapListener): void {
    this.#listeners.push(listener);
  }

  /** Returns whether any host has loaded a message. */
  offer(content: Foreseen, to: Expecting): boolean {
    this.#content = content;
    this.#unattended = to.expect?.(this) === true;
    return this.#senders.length > 0;
  }

  /**
   * For a source that fills its buffers unaided, between `offer` and the wait. `held` is its last frame, and the one on
   * offer comes in the first of `queued`. Returns whether a lap has begun: the source then calls `catchUp` before it
   * looks at a frame.
   */
  beginLap(held: Loan, queued: Iterable<SharedBuffer>, passed: LapListener): boolean {
    const sender = this.#unattended && this.#senders.length === 1 ? this.#senders[0] : undefined;
    const slots = sender?.slotsFor(held, queued);
    if (!sender || !slots || !this.courier.lap(slots)) return false;
    this.#lap = new Lap(held, queued);
    this.#listeners.unshift(passed, sender.passed);
    return true;
  }

  catchUp(): void {
    const lap = this.#lap;
    const progress = lap && this.courier.progress();
    if (!progress) return;
    lap.advance(progress);
    for (const listener of this.#listeners) listener(progress.frames, lap);
  }

  interrupt(): void {
    this.#unattended = false;
    if (this.#lap) this.courier.lap([]);
  }

  /** A host that the frame did not reach by the usual way still has to record what was sent for it. */
  finish(): void {
    while (this.#senders.length > 0) this.#senders.pop()?.recall();
    this.#content = this.#lap = undefined;
    this.#listeners.length = 0;
  }

  /** Safe to call twice. */
  close(): void {
    this.finish();
    this.courier.close();
  }
}
