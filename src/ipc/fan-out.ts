import { Exchange } from '../native/prepared.js';
import { FRAME_MESSAGE } from './hot-messages.js';
import type { Publication } from './ledger.js';
import type { Subscriber } from './subscriber.js';

/**
 * Offers a frame to every consumer. Those that need nothing but its FRAME message, which is nearly all of them nearly
 * always, get it in one native call that comes before any bookkeeping. The same call reads their last releases.
 */
export class FanOut {
  /** Replaced on each change, so that a loop over it is not disturbed by a consumer that leaves. */
  subscribers: readonly Subscriber[] = [];
  #exchange = new Exchange(FRAME_MESSAGE, 16);

  add(subscriber: Subscriber): void {
    this.subscribers = [...this.subscribers, subscriber];
    const { capacity } = this.#exchange;
    if (this.subscribers.length > capacity) this.#exchange = new Exchange(FRAME_MESSAGE, 2 * capacity);
  }

  delete(subscriber: Subscriber): void {
    this.subscribers = this.subscribers.filter((other) => other !== subscriber);
  }

  offer(frame: Publication): void {
    const { subscribers } = this;
    const exchange = this.#exchange;
    let lanes = 0;
    for (let index = 0; index < subscribers.length; index++) {
      if (subscribers[index]?.board(frame, exchange, lanes)) lanes++;
    }
    if (lanes > 0) {
      frame.encode();
      exchange.run();
    }
    if (lanes < subscribers.length) for (const subscriber of subscribers) subscriber.offerUnlessBoarded(frame);
    for (let index = 0; index < subscribers.length; index++) subscribers[index]?.settle(frame, exchange);
  }
}
