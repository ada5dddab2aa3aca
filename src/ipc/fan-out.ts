import type { StreamDescription } from '../media/description.js';
import { Exchange } from '../native/prepared.js';
import { FRAME_MESSAGE } from './hot-messages.js';
import type { Publication, Slot } from './ledger.js';
import type { Subscriber } from './subscriber.js';

/**
 * Offers a frame to every consumer. Those that need nothing but its FRAME message, which is nearly all of them nearly
 * always, get it in one native call that comes before any bookkeeping. The same call reads their last releases.
 */
export class FanOut {
  /** Replaced on each change, so that a loop over it is not disturbed by a consumer that leaves. */
  subscribers: readonly Subscriber[] = [];
  exchange = new Exchange(FRAME_MESSAGE, 16);

  add(subscriber: Subscriber): void {
    this.subscribers = [...this.subscribers, subscriber];
    const { capacity } = this.exchange;
    if (this.subscribers.length > capacity) this.exchange = new Exchange(FRAME_MESSAGE, 2 * capacity);
  }

  delete(subscriber: Subscriber): void {
    this.subscribers = this.subscribers.filter((other) => other !== subscriber);
  }

  /** Sends the FRAME that was encoded last to those that are ready for it. `settle` must follow. */
  rush(slot: Slot, description: StreamDescription): void {
    if (this.board(slot, description)) this.exchange.run();
  }

  /** Gives a lane to each that is ready, and returns whether any is. `settle` or `alight` must follow. */
  board(slot: Slot, description: StreamDescription): boolean {
    const { subscribers, exchange } = this;
    let lanes = 0;
    for (let index = 0; index < subscribers.length; index++) {
      if (subscribers[index]?.board(slot, description, exchange, lanes)) lanes++;
    }
    return lanes > 0;
  }

  /** Gives up lanes that were not used. */
  alight(): void {
    for (const subscriber of this.subscribers) subscriber.alight();
  }

  /** Offers the frame to the others, and then does the bookkeeping for all. */
  settle(frame: Publication): void {
    const { subscribers } = this;
    for (let index = 0; index < subscribers.length; index++) subscribers[index]?.offerUnlessBoarded(frame);
    for (let index = 0; index < subscribers.length; index++) subscribers[index]?.settle(frame, this.exchange);
  }
}
