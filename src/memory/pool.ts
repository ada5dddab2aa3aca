import { checkInteger } from '../base/check.js';
import { causeOf, FramewireError } from '../base/errors.js';
import { remove } from '../base/lists.js';
import { formatBytes } from '../base/text.js';
import { alignUp, sum } from '../media/description.js';
import { native } from '../native/addon.js';
import { type Content, type Lessor, Loan } from './loan.js';
import type { SharedBuffer } from './shared-buffer.js';

export const MAX_BUFFERS = 256;
const DEFAULT_BUDGET = 256 * 2 ** 20;
/** The default budget rises to fit this many frames. */
const DEFAULT_LEAST_BUFFERS = 8;
/** Spare buffers are freed after a whole interval in which nothing needed them. */
const TRIM_INTERVAL_MS = 1000;
/** After a failed allocation the budget counts as spent for this long. */
const RETRY_MS = 1000;

/** Where a pool's buffers come from. */
export interface Supplier {
  /** The size of each descriptor of a buffer. */
  readonly sizes: readonly number[];
  allocate(): Promise<SharedBuffer>;
  /** Hears that a buffer has been closed. */
  forget?(buffer: SharedBuffer): void;
  /** False where closing a buffer would not free its memory. */
  readonly shrinks?: boolean;
}

export interface PoolOptions {
  budget: number | undefined;
  /** Buffers without which the owner cannot run. */
  least: number;
  /** Buffers to start with and to shrink back to, budget permitting. */
  usual: number;
  /** `take` found no buffer, and may now. Called from a microtask, never from inside a call to the pool. */
  onAvailable(): void;
  onWarning(message: string): void;
}

/** A snapshot of a source's memory. */
export interface PoolStatus {
  buffers: number;
  bytes: number;
  budget: number;
  /** Frames taken back from consumers because the budget was spent. */
  revoked: number;
}

export function checkBudget(budget: number | undefined): void {
  if (budget !== undefined) checkInteger('The memory budget in bytes', budget, 1, 2 ** 40);
}

/** Buffers of one size. It grows while consumers hold them, revokes only when it can grow no more, and shrinks back. */
export class Pool {
  readonly #supplier: Supplier;
  readonly #options: PoolOptions;
  readonly #bufferBytes: number;
  readonly #budget: number;
  readonly #limit: number;
  readonly #usual: number;
  /** Used as a stack, which keeps the set of buffers that consumers have to map small. */
  readonly #free: SharedBuffer[] = [];
  /** Oldest first. */
  readonly #loans: Loan[] = [];
  #count = 0;
  #revoked = 0;
  #growing = false;
  #failing = false;
  #wanted = false;
  #notifying = false;
  #closed = false;
  #fewestFree = 0;
  #retryTimer: NodeJS.Timeout | undefined;
  #trimTimer: NodeJS.Timeout | undefined;

  /** Checks the budget. `fill` allocates. */
  constructor(supplier: Supplier, options: PoolOptions) {
    this.#supplier = supplier;
    this.#options = options;
    this.#bufferBytes = sum(supplier.sizes.map((size) => alignUp(size, native().pageSize)));
    this.#budget = options.budget ?? Math.max(DEFAULT_BUDGET, DEFAULT_LEAST_BUFFERS * this.#bufferBytes);
    this.#limit = Math.min(MAX_BUFFERS, Math.floor(this.#budget / this.#bufferBytes));
    this.#usual = Math.min(Math.max(options.usual, options.least), this.#limit);
    if (this.#limit < options.least) {
      const needed = options.least * this.#bufferBytes;
      throw new FramewireError(
        'BUDGET_TOO_SMALL',
        `The memory budget of ${formatBytes(this.#budget)} is too small: the source needs ${options.least} buffers, ` +
          `${needed} bytes in all. Raise it to at least ${Math.ceil(needed / 2 ** 20)}M, or choose a smaller picture.`,
      );
    }
  }

  async fill(): Promise<void> {
    try {
      while (this.#count < this.#usual) this.#add(await this.#supplier.allocate());
    } catch (cause) {
      if (this.#count >= this.#options.least) return;
      this.close();
      const needed = this.#options.least * this.#bufferBytes;
      throw new FramewireError('MEMORY_UNAVAILABLE', `cannot allocate ${needed} bytes, ${causeOf(cause)}`, { cause });
    }
  }

  /**
   * A free buffer, if there is one. If not, the pool starts to grow and `onAvailable` follows.
   * Where it cannot grow and the need is `urgent`, it revokes the oldest frame.
   */
  take(urgent: boolean): SharedBuffer | undefined {
    if (this.#free.length === 0) this.#collect();
    if (this.#free.length === 0 && !this.#growing && !this.#closed) {
      const mayGrow = (): boolean => this.#count < this.#limit && !this.#retryTimer;
      if (urgent && !mayGrow()) this.#revokeOldest();
      // Revoking may have made room, where it discarded a buffer that cannot be used again.
      if (this.#free.length === 0 && mayGrow()) void this.#grow();
    }
    const buffer = this.#free.pop();
    if (!buffer) this.#wanted = true;
    this.#fewestFree = Math.min(this.#fewestFree, this.#free.length);
    return buffer;
  }

  /** Returns a buffer that was taken and not lent. */
  putBack(buffer: SharedBuffer): void {
    if (this.#closed) return this.#discard(buffer);
    this.#free.push(buffer);
    this.#notify();
  }

  /** Lends a taken buffer out. It comes back when the loan has no pins or claims left. */
  lend(content: Content): Loan {
    const loan = new Loan(content, this.#onReturn, this.#notify);
    this.#loans.push(loan);
    return loan;
  }

  status(): PoolStatus {
    const bytes = this.#count * this.#bufferBytes;
    return { buffers: this.#count, bytes, budget: this.#budget, revoked: this.#revoked };
  }

  /** Frees the spare buffers now, and the others as they come back. */
  close(): void {
    this.#closed = true;
    clearTimeout(this.#retryTimer);
    clearTimeout(this.#trimTimer);
    for (const buffer of this.#free.splice(0)) this.#discard(buffer);
  }

  readonly #onReturn = (reusable: boolean, loan: Loan): void => {
    const { buffer } = loan.content;
    remove(this.#loans, loan);
    if (reusable) return this.putBack(buffer);
    // A buffer whose memory cannot be freed stays counted.
    if (this.#supplier.shrinks === false) buffer.close();
    else this.#discard(buffer);
    this.#notify();
  };

  #add(buffer: SharedBuffer): void {
    this.#count++;
    this.putBack(buffer);
  }

  #discard(buffer: SharedBuffer): void {
    this.#count--;
    buffer.close();
    if (!this.#closed) this.#supplier.forget?.(buffer);
  }

  readonly #notify = (): void => {
    if (!this.#wanted || this.#notifying) return;
    this.#notifying = true;
    queueMicrotask(this.#announce);
  };

  readonly #announce = (): void => {
    this.#notifying = this.#wanted = false;
    if (!this.#closed) this.#options.onAvailable();
  };

  #collect(): void {
    const lessors = new Set<Lessor>();
    for (const loan of this.#loans) for (const claim of loan.claims) lessors.add(claim.lessor);
    for (const lessor of lessors) lessor.collect();
  }

  #revokeOldest(): void {
    for (const loan of this.#loans) {
      if (!loan.revocable) continue;
      const held = [...loan.claims].map((claim) => claim.revoke());
      if (held.includes(true)) this.#revoked++;
      return;
    }
  }

  async #grow(): Promise<void> {
    this.#growing = true;
    try {
      this.#add(await this.#supplier.allocate());
      this.#failing = false;
      this.#scheduleTrim();
    } catch (error) {
      if (!this.#closed) this.#pauseGrowth(error);
    } finally {
      this.#growing = false;
    }
  }

  #pauseGrowth(error: unknown): void {
    if (!this.#failing) {
      this.#options.onWarning(
        `Cannot allocate ${this.#bufferBytes} bytes for buffer ${this.#count + 1}: ${causeOf(error)}. ` +
          'Until that clears, the oldest held frame is revoked when no buffer is free. Have consumers hold fewer.',
      );
    }
    this.#failing = true;
    this.#retryTimer = setTimeout(() => {
      this.#retryTimer = undefined;
      this.#notify();
    }, RETRY_MS).unref();
    this.#notify();
  }

  #scheduleTrim(): void {
    if (this.#trimTimer || this.#closed || this.#count <= this.#usual || this.#supplier.shrinks === false) return;
    this.#fewestFree = this.#free.length;
    this.#trimTimer = setTimeout(() => {
      this.#trimTimer = undefined;
      const spare = Math.min(this.#fewestFree, this.#count - this.#usual);
      for (const buffer of this.#free.splice(0, spare)) this.#discard(buffer);
      this.#scheduleTrim();
    }, TRIM_INTERVAL_MS).unref();
  }
}
