import { checkInteger } from '../base/check.js';
import { causeOf, FramewireError } from '../base/errors.js';
import { formatBytes } from '../base/text.js';
import { alignUp, sum } from '../media/description.js';
import { native } from '../native/addon.js';
import { core, deliverSoon, freeHandle, type Handle, listenTo } from '../native/core.js';
import { type BufferOwner, LocalBuffer } from './local-buffer.js';
import type { SharedBuffer } from './shared-buffer.js';

export const MAX_BUFFERS = 256;
const DEFAULT_BUDGET = 256 * 2 ** 20;
/** The default budget rises to fit this many frames. */
const DEFAULT_LEAST_BUFFERS = 8;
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
  /** The most buffers that it can ever give. */
  readonly most?: number;
}

export interface PoolOptions {
  budget: number | undefined;
  /** Buffers without which the owner cannot run. */
  least: number;
  /** Buffers to start with and to shrink back to, budget permitting. */
  usual: number;
  /** `take` found no buffer, and may now. It is never called from inside a call to the pool. */
  onAvailable?(): void;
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

/**
 * Buffers of one size. It grows while consumers hold them, and shrinks back. The sharing core hands the buffers out, and
 * revokes once this class says that it can grow no more.
 */
export class Pool {
  readonly handle: Handle;
  readonly #supplier: Supplier;
  readonly #options: PoolOptions;
  readonly #bufferBytes: number;
  readonly #budget: number;
  readonly #limit: number;
  readonly #usual: number;
  readonly #buffers = new Set<LocalBuffer>();
  /** Buffers that were abandoned, and whose memory cannot be freed. */
  #lost = 0;
  #growing = false;
  #failing = false;
  /** Whether `take` has found no buffer, and `onAvailable` has yet to be called. */
  #wanted = false;
  #closed = false;
  #disposable = false;
  /** Set when the core's pool is freed, which is after its last buffer. */
  #finalRevoked: number | undefined;
  #retryTimer: NodeJS.Timeout | undefined;

  /** Checks the budget. `fill` allocates. */
  constructor(supplier: Supplier, options: PoolOptions) {
    this.#supplier = supplier;
    this.#options = options;
    this.#bufferBytes = sum(supplier.sizes.map((size) => alignUp(size, native().pageSize)));
    this.#budget = options.budget ?? Math.max(DEFAULT_BUDGET, DEFAULT_LEAST_BUFFERS * this.#bufferBytes);
    // A supplier that has too few fails in `fill`, which is no fault of the budget.
    const most = Math.max(supplier.most ?? MAX_BUFFERS, options.least);
    this.#limit = Math.min(most, Math.floor(this.#budget / this.#bufferBytes));
    this.#usual = Math.min(Math.max(options.usual, options.least), this.#limit);
    if (this.#limit < options.least) {
      const needed = options.least * this.#bufferBytes;
      throw new FramewireError(
        'BUDGET_TOO_SMALL',
        `The memory budget of ${formatBytes(this.#budget)} is too small: the source needs ${options.least} buffers, ` +
          `${needed} bytes in all. Raise it to at least ${Math.ceil(needed / 2 ** 20)}M, or choose a smaller picture.`,
      );
    }
    const usual = supplier.shrinks === false ? 2 ** 32 - 1 : this.#usual;
    this.handle = core().newPool(usual, options.least - 1);
    listenTo(this.handle, (event) => {
      if (event === 'short') return void this.#grow();
      this.#wanted = false;
      if (!this.#closed) options.onAvailable?.();
    });
  }

  async fill(): Promise<void> {
    try {
      while (this.#count < this.#usual) this.#add(await this.#supplier.allocate());
    } catch (cause) {
      if (this.#count < this.#options.least) {
        this.close();
        const needed = this.#options.least * this.#bufferBytes;
        throw new FramewireError('MEMORY_UNAVAILABLE', `cannot allocate ${needed} bytes, ${causeOf(cause)}`, { cause });
      }
    }
    this.#updateGrowable();
  }

  /**
   * A free buffer, pinned, if there is one. If not, the pool starts to grow and `onAvailable` follows.
   * Where it cannot grow and the need is `urgent`, it revokes a frame.
   */
  take(urgent: boolean): LocalBuffer | undefined {
    if (this.#closed) return undefined;
    const handle = core().take(this.handle, urgent);
    if (handle) return LocalBuffer.withHandle(handle);
    this.#wanted = true;
    deliverSoon();
    return undefined;
  }

  status(): PoolStatus {
    const revoked = this.#finalRevoked ?? core().revoked(this.handle);
    return { buffers: this.#count, bytes: this.#count * this.#bufferBytes, budget: this.#budget, revoked };
  }

  /** Takes no more part in sharing, and frees nothing yet. A source's thread may be using it until that is freed. */
  stop(): void {
    if (this.#closed) return;
    this.#closed = true;
    clearTimeout(this.#retryTimer);
    core().closePool(this.handle);
  }

  /** Frees the spare buffers now, and the others as they come back. Free its source first. Safe to call twice. */
  close(): void {
    this.stop();
    this.#disposable = true;
    for (const buffer of this.#buffers) buffer.returnIfUnused();
    this.#freeIfEmpty();
  }

  get #count(): number {
    return this.#buffers.size + this.#lost;
  }

  readonly #owner: BufferOwner = {
    returned: (buffer) => {
      this.#buffers.delete(buffer);
      buffer.close();
      if (this.#closed) return this.#freeIfEmpty();
      if (this.#supplier.shrinks === false) this.#lost++;
      else this.#supplier.forget?.(buffer.memory);
      this.#updateGrowable();
    },
    released: (buffer) => {
      if (this.#closed) buffer.returnIfUnused();
      else if (this.#wanted) deliverSoon();
    },
  };

  #add(memory: SharedBuffer): void {
    try {
      if (this.#closed) memory.close();
      else this.#buffers.add(new LocalBuffer(memory, this.handle, this.#owner));
    } catch (error) {
      memory.close();
      throw error;
    }
  }

  #freeIfEmpty(): void {
    if (!this.#disposable || this.#buffers.size > 0 || this.#finalRevoked !== undefined) return;
    this.#finalRevoked = core().revoked(this.handle);
    freeHandle(this.handle);
  }

  #updateGrowable(): void {
    if (this.#closed || this.#growing) return;
    // Other hosts may pin half of what the source can spare, which leaves as much for the other consumers.
    core().setRelayLimit(this.handle, Math.max(0, Math.floor((this.#limit - this.#lost - this.#usual) / 2)));
    core().setGrowable(this.handle, this.#count < this.#limit && !this.#retryTimer);
    if (this.#wanted) deliverSoon();
  }

  async #grow(): Promise<void> {
    if (this.#growing || this.#closed) return;
    this.#growing = true;
    try {
      if (this.#count < this.#limit && !this.#retryTimer) {
        this.#add(await this.#supplier.allocate());
        this.#failing = false;
      }
    } catch (error) {
      if (!this.#closed) this.#pauseGrowth(error);
    }
    this.#growing = false;
    this.#updateGrowable();
  }

  #pauseGrowth(error: unknown): void {
    if (!this.#failing) {
      this.#options.onWarning(
        `Cannot allocate ${this.#bufferBytes} bytes for buffer ${this.#count + 1}: ${causeOf(error)}. ` +
          'Until that clears, a held frame is revoked when no buffer is free. Have consumers hold fewer.',
      );
    }
    this.#failing = true;
    this.#retryTimer = setTimeout(() => {
      this.#retryTimer = undefined;
      this.#updateGrowable();
    }, RETRY_MS).unref();
  }
}
