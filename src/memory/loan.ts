import { remove, shortList } from '../base/lists.js';
import type { Extent, StreamDescription } from '../media/description.js';
import type { SharedBuffer } from './shared-buffer.js';

/** One filling of a buffer. */
export interface Content {
  readonly buffer: SharedBuffer;
  readonly description: StreamDescription;
  extents: readonly Extent[];
  sequence: number;
  sourceSequence: number;
  timestamp: bigint;
  published: bigint;
  keyframe: boolean;
  /** The bytes that a compressed frame was filled from, which saves readers in this process a copy. */
  packet?: Uint8Array;
}

/** Something that lends frames to other processes. */
export interface Lessor {
  /** Reads the releases that have arrived, which it may not have woken up for. */
  collect(): void;
}

/** A hold on a loan that the owner of the memory may break when its budget is spent. */
export interface Claim {
  readonly lessor: Lessor;
  /** Tells the holders, then gives the claim up. False if the frame was only waiting, and nobody held it. */
  revoke(): boolean;
}

/**
 * Counts who still needs a buffer's content, and returns the buffer to its owner after the last of them.
 * Code in this process pins it, which nothing overrides. Other processes hold it through claims.
 */
export class Loan {
  readonly claims = shortList<Claim>();
  #pins = 0;
  #reusable = true;
  readonly #onReturn: (reusable: boolean, loan: Loan) => void;
  readonly #onRevocable: (() => void) | undefined;

  /** A pool gives `onRevocable`, which hears that only claims are left. */
  constructor(
    /** Only a lap replaces it. */
    public content: Content,
    onReturn: (reusable: boolean, loan: Loan) => void,
    onRevocable?: () => void,
  ) {
    this.#onReturn = onReturn;
    this.#onRevocable = onRevocable;
  }

  /** Whether the owner calls `collect` when it wants buffers, so that releases need not be read at once. */
  get collected(): boolean {
    return this.#onRevocable !== undefined;
  }

  get revocable(): boolean {
    return this.#pins === 0;
  }

  /** The one claim that keeps the buffer from being filled again, if nothing else does. */
  get soleClaim(): Claim | undefined {
    return this.#pins === 0 && this.#reusable && this.claims.length === 1 ? this.claims[0] : undefined;
  }

  pin(): void {
    this.#pins++;
  }

  unpin(): void {
    if (--this.#pins === 0 && this.claims.length > 0) this.#onRevocable?.();
    else this.#settle();
  }

  removeClaim(claim: Claim): void {
    if (remove(this.claims, claim)) this.#settle();
  }

  /** Records that a reader is left who can no longer report back. The buffer must never be filled again. */
  abandon(): void {
    this.#reusable = false;
  }

  #settle(): void {
    if (this.#pins === 0 && this.claims.length === 0) this.#onReturn(this.#reusable, this);
  }
}
