import { checkTimeout } from './check.js';
import { asError } from './errors.js';
import { ShortList } from './short-list.js';

/** Limits on one wait. */
export interface WaitOptions {
  /** Milliseconds to wait before failing with `TIMEOUT`. The default is no limit. */
  timeout?: number;
  /** Abandons the wait, which fails with the signal's reason. */
  signal?: AbortSignal;
}

interface Waiter {
  readonly resolve: (value: never) => void;
  readonly reject: (error: Error) => void;
  /** Whether it is a step of an iterator. */
  readonly iterating: boolean;
  cancel: (() => void) | undefined;
}

/** Calls that wait for a value, served first come, first served. */
export class Waiters<T> {
  readonly #waiting = new ShortList<Waiter>();
  readonly #timedOut: (timeout: number) => Error;
  readonly #addStep = (resolve: Waiter['resolve'], reject: Waiter['reject']): void =>
    this.#waiting.push({ resolve, reject, iterating: true, cancel: undefined });

  constructor(timedOut: (timeout: number) => Error) {
    this.#timedOut = timedOut;
  }

  get size(): number {
    return this.#waiting.length;
  }

  wait({ timeout = Infinity, signal }: WaitOptions = {}): Promise<T> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      checkTimeout('timeout', timeout);
      const waiter: Waiter = { resolve, reject, iterating: false, cancel: undefined };
      this.#waiting.push(waiter);
      if (timeout === Infinity && !signal) return;

      const giveUp = (error: Error): void => {
        this.#waiting.take(waiter);
        waiter.cancel?.();
        reject(error);
      };
      const onAbort = (): void => giveUp(asError(signal?.reason));
      // Timers run before I/O. After a pause of the process, what has arrived meanwhile gets its turn first.
      let lastChance: NodeJS.Immediate | undefined;
      const expire = (): void => void (lastChance = setImmediate(() => giveUp(this.#timedOut(timeout))));
      const timer = timeout === Infinity ? undefined : setTimeout(expire, timeout);
      signal?.addEventListener('abort', onAbort);
      waiter.cancel = () => {
        clearTimeout(timer);
        clearImmediate(lastChance);
        signal?.removeEventListener('abort', onAbort);
      };
    });
  }

  /** Waits for an iterator's next result, where null is the end. `then` would add a promise to each frame's latency. */
  step(): Promise<IteratorResult<NonNullable<T>>> {
    return new Promise(this.#addStep);
  }

  /** Serves the longest waiting call. */
  resolveFirst(value: T): void {
    const waiter = this.#waiting.take();
    waiter?.cancel?.();
    waiter?.resolve((waiter.iterating ? { value, done: value === null } : value) as never);
  }

  resolveAll(value: T): void {
    while (this.size > 0) this.resolveFirst(value);
  }

  rejectAll(error: Error): void {
    for (let waiter; (waiter = this.#waiting.take());) {
      waiter.cancel?.();
      waiter.reject(error);
    }
  }
}

/** Gives up on the promise, with the signal's reason, as soon as the signal aborts. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(asError(signal?.reason));
    if (signal?.aborted) onAbort();
    signal?.addEventListener('abort', onAbort);
    void promise.then(resolve, reject).finally(() => signal?.removeEventListener('abort', onAbort));
  });
}

/** If the promise takes longer than this, the result is whatever `onLate` returns or throws. */
export async function withDeadline<T>(promise: Promise<T>, milliseconds: number, onLate: () => T): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  try {
    return await Promise.race([
      promise,
      new Promise((resolve) => (timer = setTimeout(resolve, milliseconds))).then(onLate),
    ]);
  } finally {
    clearTimeout(timer);
  }
}
