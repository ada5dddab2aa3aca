// The host's record of buffers and published frames, and the shared page that shows it to consumers.
import { invalid } from '../base/errors.js';
import type { StreamDescription } from '../media/description.js';
import { allocateSealed } from '../memory/allocators.js';
import type { Claim, Lessor, Loan } from '../memory/loan.js';
import type { SharedBuffer } from '../memory/shared-buffer.js';
import type { Region } from '../native/addon.js';
import { encodeFrame, type LeaseFacts } from './hot-messages.js';
import { MAX_SLOTS, PAGE_BYTES, PAGE_GENERATIONS, PAGE_NEWEST } from './protocol.js';

/** A buffer under the number that consumers know it by. */
export interface Slot {
  readonly id: number;
  readonly fds: readonly number[];
  /** Publications of it that have not ended. */
  live: number;
  forget(): void;
}

export interface LedgerEvents extends Lessor {
  /** Returns whether any consumer held the frame. */
  revoked(publication: Publication): boolean;
  retired(slot: Slot): void;
}

/** One published frame. It claims its buffer while its maker has it, or a consumer holds it or waits for it. */
export class Publication implements Claim {
  /** True once the buffer may be filled again. */
  ended = false;
  #references = 1;

  constructor(
    readonly ledger: Ledger,
    readonly loan: Loan,
    public slot: Slot,
    public facts: LeaseFacts,
    /** The host's own object for the format, so that consumers compare by identity. */
    readonly description: StreamDescription,
  ) {
    slot.live++;
    loan.claims.push(this);
  }

  get sequence(): number {
    return this.facts.sequence;
  }

  /** Its FRAME message, which is valid until the next is encoded. */
  encode(): Buffer {
    return encodeFrame(this.facts, this.loan.content);
  }

  get lessor(): Lessor {
    return this.ledger.events;
  }

  /** Becomes the frame that a lap has moved its loan on to. The courier has ended those in between. */
  moveOn(frames: number): void {
    const { buffer, published } = this.loan.content;
    this.slot.live--;
    this.slot = this.ledger.slotOf(buffer);
    this.slot.live++;
    // Not by `issue`, as the page is the courier's to write meanwhile.
    this.ledger.sequence += frames - 1;
    this.facts = this.ledger.foresee(this.slot, published);
    this.ledger.sequence++;
  }

  retain(): void {
    this.#references++;
  }

  release(): void {
    if (--this.#references === 0) this.#end();
  }

  revoke(): boolean {
    this.#end();
    return this.ledger.events.revoked(this);
  }

  #end(): void {
    if (this.ended) return;
    this.ended = true;
    // Every reuse of a buffer starts a generation. So a lease cannot be lost unnoticed, however it was lost.
    if (--this.slot.live === 0) this.ledger.advance(this.slot);
    this.loan.removeClaim(this);
  }
}

export class Ledger {
  /** The sequence number of the next frame, and so the count of those published. */
  sequence = 0;
  readonly #view: ArrayBuffer;
  readonly #words: Uint32Array;
  readonly #slots = new Map<SharedBuffer, Slot>();
  readonly #freeIds: number[] = [];
  #closed = false;

  /** Takes ownership of a page from `allocatePage`. */
  constructor(
    readonly page: Region,
    readonly events: LedgerEvents,
  ) {
    this.#view = page.begin(true);
    this.#words = new Uint32Array(this.#view);
  }

  static allocatePage(): Promise<Region> {
    return allocateSealed('framewire-page', PAGE_BYTES);
  }

  /** The slot of a buffer that has been published before. */
  knownSlot(buffer: SharedBuffer): Slot | undefined {
    return this.#slots.get(buffer);
  }

  slotOf(buffer: SharedBuffer): Slot {
    return this.#slots.get(buffer) ?? this.#enter(buffer);
  }

  /** Gives the next frame its number. */
  issue(slot: Slot, published: bigint): LeaseFacts {
    const facts = this.foresee(slot, published);
    this.#words[PAGE_NEWEST] = this.sequence++;
    return facts;
  }

  /** What `issue` would give. */
  foresee(slot: Slot, published: bigint): LeaseFacts {
    const { sequence } = this;
    return { sequence, published, slot: slot.id, generation: this.#words[PAGE_GENERATIONS + slot.id] ?? 0 };
  }

  advance(slot: Slot): void {
    if (!this.#closed) Atomics.add(this.#words, PAGE_GENERATIONS + slot.id, 1);
  }

  /** Freezes the page: frames that consumers still hold stay valid. */
  close(): void {
    this.#closed = true;
    for (const slot of this.#slots.values()) slot.forget();
    this.#slots.clear();
    this.page.end(true, this.#view);
    this.page.close();
  }

  #enter(buffer: SharedBuffer): Slot {
    if (this.#slots.size >= MAX_SLOTS) {
      throw invalid(`A host shares at most ${MAX_SLOTS} buffers at once. Close those that are no longer in use.`);
    }
    const slot: Slot = {
      id: this.#freeIds.pop() ?? this.#slots.size,
      fds: buffer.fds,
      live: 0,
      forget: buffer.onClose(() => {
        this.#slots.delete(buffer);
        this.#freeIds.push(slot.id);
        this.events.retired(slot);
      }),
    };
    this.#slots.set(buffer, slot);
    return slot;
  }
}
