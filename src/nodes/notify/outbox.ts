// The events that wait to be sent. They go in order, are tried again after a failure, and are counted if given up.
import { setTimeout as sleep } from 'node:timers/promises';
import { Backoff } from '../../base/backoff.js';
import { causeOf } from '../../base/errors.js';
import { type Reporter, withoutRepeats } from '../../base/reporter.js';
import { plural, printable } from '../../base/text.js';
import { unlessAborted, Waiters, withDeadline } from '../../base/waiters.js';

/** Past this many events, the oldest is given up. */
const MAX_WAITING = 100;
/** An event that could not be sent for this long is given up. */
const MAX_AGE_MS = 3_600_000;
const RETRY_MS = { first: 500, longest: 30_000 };
/** The time for one attempt. */
const ATTEMPT_MS = 10_000;
/** How long the node is unhealthy after it has given an event up, unless a later event gets through. */
const GIVEN_UP_MS = 600_000;
/** How long closing waits for the events that are on their way. */
const DRAIN_MS = 1000;

/** One event. docs/site.md describes the keys of `details`. */
export interface Notification {
  readonly details: { readonly camera: string } & Readonly<Record<string, unknown>>;
  /** Ask at the moment of sending: a picture is withheld once its camera's masks have changed. */
  readonly picture: () => Buffer | undefined;
}

export interface CameraState {
  readonly occupied: boolean;
  readonly available: boolean;
}

/** The receiver will never take this event, so it must not hold up the next. */
export class Unacceptable extends Error {}

/** A way to send. Each call gives up when its signal aborts. */
export interface Transport {
  /** For a transport that keeps a connection: makes it, if there is none. `broken` is called when it ends. */
  connect?(signal: AbortSignal, broken: () => void): Promise<void>;
  send(notification: Notification, signal: AbortSignal): Promise<void>;
  /** Takes the present state of every camera, by name. */
  show?(cameras: ReadonlyMap<string, CameraState>): void;
  close?(): Promise<void>;
}

export class Outbox {
  readonly counts = { sent: 0, retries: 0, dropped: 0 };
  readonly #waiting: { notification: Promise<Notification>; since: number }[] = [];
  readonly #changes = new Waiters<undefined>(() => new Error());
  readonly #closed = new AbortController();
  readonly #backoff = new Backoff(RETRY_MS.first, RETRY_MS.longest);
  readonly #running: Promise<void>;
  #log: Reporter;
  #failure: string | undefined;
  #givenUp: { why: string; at: number } | undefined;

  /** `shown` names the receiver in messages. */
  constructor(
    private readonly transport: Transport,
    private readonly shown: string,
    private readonly log: Reporter,
  ) {
    this.#log = withoutRepeats(log, 4);
    this.#running = this.#run();
  }

  get waiting(): number {
    return this.#waiting.length;
  }

  get trouble(): string | undefined {
    const givenUp = this.#givenUp;
    return this.#failure ?? (givenUp && performance.now() - givenUp.at < GIVEN_UP_MS ? givenUp.why : undefined);
  }

  /** The event takes its place at once, while its picture is still being made. The promise must not reject. */
  add(notification: Promise<Notification>): void {
    this.#waiting.push({ notification, since: performance.now() });
    if (this.#waiting.length > MAX_WAITING) this.#giveUpOldest(`more than ${MAX_WAITING} were waiting`);
    this.#wake();
  }

  async close(): Promise<void> {
    const drained = async (): Promise<void> => {
      while (this.#waiting.length > 0 && !this.#failure) await this.#changes.wait();
    };
    await withDeadline(drained(), DRAIN_MS, () => undefined);
    this.#closed.abort();
    this.#wake();
    await this.#running;
    const { length } = this.#waiting.splice(0);
    this.counts.dropped += length;
    if (length > 0) this.log.warn(`It closes with ${plural(length, 'event')} not sent to ${this.shown}.`);
    await this.transport.close?.();
  }

  readonly #wake = (): void => this.#changes.resolveAll(undefined);

  #giveUpOldest(why: string): void {
    this.#waiting.shift();
    this.counts.dropped++;
    this.#givenUp = { why: `An event for ${this.shown} was given up, as ${why}.`, at: performance.now() };
    this.#log.warn(this.#givenUp.why);
  }

  async #run(): Promise<void> {
    const { signal } = this.#closed;
    while (!signal.aborted) {
      try {
        await this.#step();
        if (this.#failure) this.log.info(`${this.shown} answers again.`);
        if (this.#failure) this.#log = withoutRepeats(this.log, 4);
        this.#failure = undefined;
        this.#backoff.reset();
        this.#wake();
        if (this.#waiting.length === 0 && !signal.aborted) await this.#changes.wait();
      } catch (error) {
        if (signal.aborted) return;
        this.counts.retries++;
        this.#failure = `Cannot send events to ${this.shown}: ${printable(causeOf(error)).replace(/\.$/, '')}.`;
        this.#log.warn(`${this.#failure} It will be tried again.`);
        await sleep(this.#backoff.next(error), undefined, { signal }).catch(() => undefined);
      }
    }
  }

  async #step(): Promise<void> {
    while (performance.now() - (this.#waiting[0]?.since ?? Infinity) > MAX_AGE_MS)
      this.#giveUpOldest('it is an hour old');
    await this.#attempt((signal) => this.transport.connect?.(signal, this.#wake));
    const [first] = this.#waiting;
    if (!first) return;
    try {
      const notification = await unlessAborted(first.notification, this.#closed.signal);
      await this.#attempt((signal) => this.transport.send(notification, signal));
    } catch (error) {
      if (!(error instanceof Unacceptable)) throw error;
      if (this.#waiting[0] === first) this.#giveUpOldest(error.message);
      return;
    }
    // An event that was pushed out of the queue while it was on its way has been counted as dropped, and was not.
    if (this.#waiting[0] === first) this.#waiting.shift();
    else this.counts.dropped--;
    this.counts.sent++;
    this.#givenUp = undefined;
  }

  async #attempt(work: (signal: AbortSignal) => Promise<void> | undefined): Promise<void> {
    const over = new AbortController();
    const abort = (): void => over.abort(new Error(`it gave no answer in ${ATTEMPT_MS / 1000} s`));
    const timer = setTimeout(abort, ATTEMPT_MS);
    this.#closed.signal.addEventListener('abort', abort);
    try {
      await work(over.signal);
    } catch (error) {
      throw over.signal.aborted ? over.signal.reason : error;
    } finally {
      clearTimeout(timer);
      this.#closed.signal.removeEventListener('abort', abort);
    }
  }
}
