// The two native calls that a consumer makes for every frame. native/ipc/ has the layout of their words.
import { native } from './addon.js';

/** Returns a function that sends `message`, as it is at the time, to each of the sockets. It reports no failure. */
export function prepareSend(message: Uint8Array, fds: readonly number[]): () => void {
  return native().prepareSend(message, Int32Array.from(fds));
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
