// Writes to standard output or error without ever waiting, and without keeping more than a bounded backlog.
import { constants, openSync, writeSync } from 'node:fs';
import { codeOf } from '../base/errors.js';

const MAX_BACKLOG_BYTES = 2 ** 18;
const RETRY_MS = 200;

/** Node's own writes to a terminal wait while it is stopped with Ctrl-S. A second descriptor need not. */
function reopenTerminal(stream: NodeJS.WriteStream): number | undefined {
  const { fd } = stream as { fd?: number };
  try {
    return stream.isTTY
      ? openSync(`/proc/self/fd/${fd}`, constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY)
      : undefined;
  } catch {
    // After su, the terminal belongs to another user, and can be opened only by this name.
  }
  try {
    return openSync('/dev/tty', constants.O_WRONLY | constants.O_NONBLOCK);
  } catch {
    return undefined;
  }
}

export class NonBlockingWriter {
  readonly #stream: NodeJS.WriteStream;
  readonly #terminal: number | undefined;
  readonly #onRecovery: (dropped: number) => void;
  #backlog = Buffer.alloc(0);
  #retry: NodeJS.Timeout | undefined;
  #dropped = 0;

  /** `onRecovery` hears how many writes were dropped, once the reader has caught up. */
  constructor(stream: NodeJS.WriteStream, onRecovery: (dropped: number) => void) {
    this.#stream = stream;
    this.#terminal = reopenTerminal(stream);
    this.#onRecovery = onRecovery;
    stream.on('drain', () => this.#caughtUp());
  }

  /** Bytes that the reader has yet to take. */
  get waiting(): number {
    return this.#terminal === undefined ? this.#stream.writableLength : this.#backlog.length;
  }

  write(text: string): void {
    if (this.#dropped > 0 || this.waiting > MAX_BACKLOG_BYTES) {
      this.#dropped++;
    } else if (this.#terminal === undefined) {
      this.#stream.write(text);
    } else {
      this.#backlog = Buffer.concat([this.#backlog, Buffer.from(text)]);
      this.#flush(this.#terminal);
    }
  }

  #flush(terminal: number): void {
    clearTimeout(this.#retry);
    try {
      while (this.#backlog.length > 0) this.#backlog = this.#backlog.subarray(writeSync(terminal, this.#backlog));
      this.#caughtUp();
    } catch (error) {
      if (codeOf(error) === 'EAGAIN') this.#retry = setTimeout(() => this.#flush(terminal), RETRY_MS);
      // The terminal has gone.
      else this.#backlog = Buffer.alloc(0);
    }
  }

  #caughtUp(): void {
    const dropped = this.#dropped;
    this.#dropped = 0;
    if (dropped > 0) this.#onRecovery(dropped);
  }
}
