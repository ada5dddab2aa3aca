// The two native calls that are made for every frame. native/ipc/ has the layout of their words.
import { native } from './addon.js';

const LANE_WORDS = 8;
/** As much of a reply as is kept. */
export const REPLY_BYTES = 16;

/** When a lane's reply is read. With `first`, the message goes only if there is one. */
export const Reply = { none: 0, after: 1, first: 2 } as const;
export type Reply = (typeof Reply)[keyof typeof Reply];
/** In place of a send's result, where the reply that had to come first had not. */
export const WITHHELD = 1;

/** Sends one message to many sockets, and then reads a short reply from those that owe one, in a single call. */
export class Exchange {
  /** Sends `message` as it is now, on every lane. */
  readonly run: () => void;
  /** Holds the replies, each from `replyAt`. */
  readonly replies: DataView;
  /** The lanes, for a courier to run. */
  readonly words: Int32Array;

  constructor(
    message: Uint8Array,
    readonly capacity: number,
  ) {
    this.words = new Int32Array(1 + capacity * LANE_WORDS);
    this.replies = new DataView(this.words.buffer);
    this.run = native().prepareExchange(message, this.words);
  }

  /** Lanes are set in order, and the one that was set last is the last in use. */
  setLane(lane: number, fd: number, reply: Reply): void {
    const { words } = this;
    words[0] = lane + 1;
    words[1 + lane * LANE_WORDS] = fd;
    words[2 + lane * LANE_WORDS] = reply;
  }

  /** Zero, WITHHELD, or a negative errno. */
  sent(lane: number): number {
    return this.words[3 + lane * LANE_WORDS] ?? 0;
  }

  /** The reply's whole length, or a negative errno: EAGAIN if there was none, EMFILE if it had descriptors. */
  received(lane: number): number {
    return this.words[4 + lane * LANE_WORDS] ?? 0;
  }

  replyAt(lane: number): number {
    return 4 * (5 + lane * LANE_WORDS);
  }
}

/** Reads messages into one buffer. */
export class Receiver {
  readonly #words = new Int32Array(9);
  readonly #run: () => void;

  constructor(into: Uint8Array) {
    this.#run = native().prepareReceive(into, this.#words);
  }

  /**
   * As `Socket.receive`, but a message that does not fit gives its whole length. With `waitMs` it blocks the thread
   * for up to that long, or until a signal comes.
   */
  receive(fd: number, fds: number[] | undefined, waitMs: number): number {
    const words = this.#words;
    words[0] = fd;
    words[1] = fds ? 1 : 0;
    words[2] = waitMs;
    this.#run();
    if (fds) for (let index = 0; index < (words[4] ?? 0); index++) fds.push(words[5 + index] ?? -1);
    return words[3] ?? 0;
  }
}
