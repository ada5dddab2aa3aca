// When to try again, and when to give up.

const advice = new WeakMap<Error, number>();

/** Has a failure ask to be left alone for so many milliseconds, as when a camera would lock its account. */
export function retryAfter(milliseconds: number, failure: Error): Error {
  advice.set(failure, milliseconds);
  return failure;
}

const adviceOf = (failure: unknown): number =>
  failure instanceof Error ? (advice.get(failure) ?? adviceOf(failure.cause)) : 0;

/** Waits that double from the first to the longest, in milliseconds. */
export class Backoff {
  #last = 0;

  constructor(
    readonly first: number,
    readonly longest: number,
  ) {}

  /** The wait after one more failure. It is never shorter than the failure's own `retryAfter`. */
  next(failure?: unknown): number {
    this.#last = Math.min(Math.max(this.first, 2 * this.#last), this.longest);
    return Math.max(this.#last, adviceOf(failure));
  }

  /** Call it when the work has succeeded for long enough to count. */
  reset(): void {
    this.#last = 0;
  }
}

/** How long something has been away without a break, against the `lostTimeout` that it is allowed. */
export class LostTimer {
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly timeout = Infinity,
    private readonly expired: (timeout: number) => void,
  ) {}

  /** Only the first call since `clear` starts the clock. */
  start(): void {
    if (this.timeout !== Infinity) this.#timer ??= setTimeout(this.expired, this.timeout, this.timeout);
  }

  clear(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}
