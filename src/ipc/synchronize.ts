// Sets of frames from several clients, by their time of capture.
import { checkList } from '../base/check.js';
import { asError, FramewireError, invalid } from '../base/errors.js';
import { type WaitOptions, Waiters } from '../base/waiters.js';
import type { Frame } from '../media/frame.js';
import { checkTolerance, Matcher } from '../media/matcher.js';
import type { Client } from './client.js';

const MAX_CLIENTS = 32;
/** When a client has given nothing for this long, the others' frames are let go as new ones come. */
const PATIENCE_MS = 1000;

export interface SynchronizeOptions {
  /** The most milliseconds between the captures in a set. The default is half a frame of the fastest stream. */
  tolerance?: number;
}

/** One frame from each client, in the order of the clients. Release each frame, or the set as a whole. */
export interface FrameSet extends ReadonlyArray<Frame>, Disposable {
  release(): void;
}

/** Nothing else may read its clients while it is open. */
export interface Synchronizer extends AsyncIterable<FrameSet>, Disposable {
  /** For each client, the frames that it gave and that had no partner. */
  readonly unmatched: readonly number[];
  /** The next set. Null when any of the streams has ended, or this is closed. */
  next(options?: WaitOptions): Promise<FrameSet | null>;
  /** Releases the frames that wait for a partner. The clients stay open. Safe to call twice. */
  close(): void;
}

interface Input {
  readonly client: Client;
  /** Frames that left in sets, and may still count against its hold limit. */
  given: Frame[];
  reading: boolean;
  outcome: Error | null | undefined;
}

function setOf(frames: Frame[]): FrameSet {
  const release = (): void => frames.forEach((frame) => frame.release());
  return Object.defineProperties(frames, {
    release: { value: release },
    [Symbol.dispose]: { value: release },
  }) as Frame[] & FrameSet;
}

class Sets implements Synchronizer {
  readonly #inputs: Input[];
  readonly #matcher: Matcher<Frame>;
  readonly #waiters = new Waiters<FrameSet | null>((timeout) => this.#timedOut(timeout));
  readonly #closed = new AbortController();
  /** Runs from when a client is full and has to wait for another. */
  #patience: NodeJS.Timeout | 'over' | undefined;

  constructor(clients: readonly Client[], tolerance: number | undefined) {
    this.#inputs = clients.map((client) => ({ client, given: [], reading: false, outcome: undefined }));
    this.#matcher = new Matcher(clients.length, tolerance);
  }

  get unmatched(): readonly number[] {
    return [...this.#matcher.unmatched];
  }

  next(options?: WaitOptions): Promise<FrameSet | null> {
    const answer = this.#waiters.wait(options);
    this.#serve();
    return answer;
  }

  close(): void {
    this.#closed.abort();
    this.#regainPatience();
    this.#matcher.clear();
    this.#waiters.resolveAll(null);
  }

  async *[Symbol.asyncIterator](): AsyncIterator<FrameSet> {
    try {
      for (let set; (set = await this.next());) yield set;
    } finally {
      this.close();
    }
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #serve(): void {
    const { waiting } = this.#matcher;
    if (this.#closed.signal.aborted) return this.close();
    if (waiting.every(({ length }) => length > 0)) this.#regainPatience();
    for (let frames; this.#waiters.size > 0 && (frames = this.#matcher.take());) {
      frames.forEach((frame, index) => this.#inputs[index]?.given.push(frame));
      this.#waiters.resolveFirst(setOf(frames));
    }
    if (this.#waiters.size === 0) return;
    const over = this.#inputs.find(({ outcome }, index) => outcome !== undefined && waiting[index]?.length === 0);
    if (over?.outcome) this.#waiters.rejectAll(over.outcome);
    if (over) return over.outcome ? this.#matcher.clear() : this.close();
    this.#inputs.forEach((input, index) => this.#read(input, index));
  }

  #read(input: Input, index: number): void {
    if (input.reading || input.outcome !== undefined) return;
    input.given = input.given.filter(({ released }) => !released);
    const waiting = this.#matcher.waiting[index]?.length ?? 0;
    if (waiting > 0 && waiting + input.given.length >= input.client.hold) {
      this.#patience ??= setTimeout(() => ((this.#patience = 'over'), this.#serve()), PATIENCE_MS).unref();
      if (this.#patience !== 'over') return;
      this.#matcher.dropOldest(index);
    }
    input.reading = true;
    void input.client
      .next({ signal: this.#closed.signal })
      .then(
        (frame) => (frame ? this.#matcher.add(index, frame) : (input.outcome = null)),
        (error: unknown) => (input.outcome = asError(error)),
      )
      .then(() => ((input.reading = false), this.#serve()));
  }

  #regainPatience(): void {
    if (this.#patience !== 'over') clearTimeout(this.#patience);
    this.#patience = undefined;
  }

  #timedOut(timeout: number): Error {
    const empty = this.#matcher.waiting.findIndex(({ length }) => length === 0);
    const state = `It waits for client ${empty}, and the unmatched frames are ${this.unmatched.join(', ')}.`;
    return new FramewireError(
      'TIMEOUT',
      `No set came in ${timeout} ms. ${state} Check that stream, or raise the tolerance.`,
    );
  }
}

/**
 * Gives sets of frames that were captured together: of several cameras, or of a picture and its results.
 * A frame waits for its partners within its client's `hold`, so a client that is ahead of another needs a larger one.
 */
export function synchronize(clients: readonly Client[], { tolerance }: SynchronizeOptions = {}): Synchronizer {
  if (new Set(checkList('clients', clients, 1, MAX_CLIENTS)).size !== clients.length)
    throw invalid('Each client can be given only once.');
  return new Sets(clients, checkTolerance(tolerance));
}
