// A host's side of a courier: the message that it has left there, and the books for what the courier did with it.
import { present } from '../base/errors.js';
import type { StreamDescription } from '../media/description.js';
import type { LapListener, Sender, Upcoming } from '../memory/dispatch.js';
import type { Loan } from '../memory/loan.js';
import type { SharedBuffer } from '../memory/shared-buffer.js';
import type { Courier } from '../native/addon.js';
import type { FanOut } from './fan-out.js';
import { encodeFrame } from './hot-messages.js';
import { type Ledger, Publication, type Slot } from './ledger.js';

/** A message that is with a courier. */
interface Expectation {
  readonly upcoming: Upcoming;
  readonly courier: Courier;
  readonly parcel: number;
  readonly description: StreamDescription;
}

export class AdvancePost implements Sender {
  readonly #ledger: Ledger;
  readonly #fanOut: FanOut;
  readonly #onSent: (publication: Publication) => void;
  #expected: Expectation | undefined;

  /** `onSent` does the bookkeeping for a frame that has gone out on the lanes. */
  constructor(ledger: Ledger, fanOut: FanOut, onSent: (publication: Publication) => void) {
    this.#ledger = ledger;
    this.#fanOut = fanOut;
    this.#onSent = onSent;
  }

  /** Returns whether any consumer was ready for the frame. */
  load(upcoming: Upcoming, description: StreamDescription): boolean {
    const { content } = upcoming;
    const slot = this.#ledger.knownSlot(content.buffer);
    if (!slot || !this.#fanOut.board(slot, description)) return false;
    const courier = upcoming.enlist(this);
    const message = encodeFrame(this.#ledger.foresee(slot, 0n), content);
    const parcel = courier.load(message, this.#fanOut.exchange.words, this.#ledger.page);
    this.#expected = { upcoming, courier, parcel, description };
    return true;
  }

  /** Ends an expectation: the frame has been published, or else the courier will not send it. */
  recall(): void {
    if (!this.#expected) return;
    const { upcoming, courier, parcel, description } = this.#expected;
    this.#expected = undefined;
    const published = courier.unload(parcel, this.#fanOut.exchange.words);
    upcoming.catchUp();
    if (published === undefined) return this.#fanOut.alight();
    const loan = upcoming.arrived();
    const slot = this.#ledger.slotOf(loan.content.buffer);
    this.#onSent(new Publication(this.#ledger, loan, slot, this.#ledger.issue(slot, published), description));
  }

  /** Brings the counts up to date, and lets a lap go on. */
  catchUp(): void {
    this.#expected?.upcoming.catchUp();
  }

  slotsFor(held: Loan, queued: Iterable<SharedBuffer>): number[] | undefined {
    const frame = held.soleClaim;
    if (!this.#expected || !(frame instanceof Publication)) return undefined;
    const slots: Slot[] = [];
    for (const buffer of queued) {
      const slot = this.#ledger.knownSlot(buffer);
      if (!slot) return undefined;
      slots.push(slot);
    }
    if (!this.#fanOut.subscribers.every((subscriber) => subscriber.keepsUp(frame, slots))) return undefined;
    return [...slots, frame.slot].map(({ id }) => id);
  }

  readonly passed: LapListener = (frames, { held }) => {
    const frame = held.soleClaim;
    present(frame instanceof Publication ? frame : undefined).moveOn(frames);
    for (const subscriber of this.#fanOut.subscribers) subscriber.passed(frames);
  };
}
