// Standard input, or a named pipe, read as far as is asked for and no further.
import { constants, createReadStream, fstatSync, openSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { isatty } from 'node:tty';
import { causeOf, FramewireError, invalid } from '../base/errors.js';
import { quote } from '../base/text.js';

export const STANDARD_INPUT = '-';

/** A source that is opened again goes on where the last one stopped. */
let standardInput: Readable | undefined;

function streamOf(descriptor: number): Readable {
  const status = fstatSync(descriptor);
  // A socket waits in the event loop, where a file stream would hold one of the few threads.
  const waits = status.isFIFO() || status.isSocket();
  const stream = waits ? new Socket({ fd: descriptor, writable: false }) : createReadStream('', { fd: descriptor });
  return stream.on('error', () => undefined);
}

export class Pipe {
  readonly name: string;
  readonly #stream: Readable;
  #wake: (() => void) | undefined;
  closed = false;
  readonly #ring = (): void => this.#wake?.();

  constructor(path: string) {
    const own = path !== STANDARD_INPUT;
    this.name = own ? quote(path) : 'standard input';
    if (!own && isatty(0))
      throw invalid(
        'Standard input is a terminal. Pipe video in, as in: ffmpeg -i INPUT -f yuv4mpegpipe - | framewire stream -d -',
      );
    try {
      this.#stream = own
        ? streamOf(openSync(path, constants.O_RDONLY | constants.O_NONBLOCK))
        : (standardInput ??= streamOf(0));
    } catch (cause) {
      throw new FramewireError('FILE_INVALID', `Cannot read ${this.name}: ${causeOf(cause)}. Check its permissions.`, {
        cause,
      });
    }
    this.#stream.on('readable', this.#ring).on('close', this.#ring).on('end', this.#ring);
    if (this.#stream instanceof Socket) this.#stream.ref();
  }

  /** From 1 to `most` bytes, or undefined at the end. */
  async some(most: number): Promise<Buffer | undefined> {
    const stream = this.#stream;
    while (!this.closed) {
      const chunk = stream.read(Math.min(most, stream.readableLength) || undefined) as Buffer | null;
      if (chunk && chunk.length > most) stream.unshift(chunk.subarray(most));
      if (chunk) return chunk.subarray(0, most);
      if (stream.readableEnded || stream.destroyed) break;
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
    return undefined;
  }

  /** Resolves to the number of bytes, which is less than the view's only at the end. */
  async fill(view: Uint8Array): Promise<number> {
    let count = 0;
    for (let chunk; count < view.length && (chunk = await this.some(view.length - count)); count += chunk.length)
      view.set(chunk, count);
    return count;
  }

  /** The next bytes, up to a line's end or `most`, without taking them. */
  async peekLine(most: number): Promise<string> {
    let bytes = Buffer.alloc(0);
    for (let chunk; bytes.length < most && !bytes.includes('\n') && (chunk = await this.some(most - bytes.length));) {
      bytes = Buffer.concat([bytes, chunk]);
    }
    if (!this.#stream.readableEnded) this.#stream.unshift(bytes);
    return bytes.toString('latin1', 0, bytes.indexOf('\n') + 1 || undefined);
  }

  /** A read that waits ends as if the pipe had. */
  close(): void {
    this.closed = true;
    this.#ring();
    const stream = this.#stream.off('readable', this.#ring).off('close', this.#ring).off('end', this.#ring);
    if (stream !== standardInput) stream.destroy();
    else if (stream instanceof Socket) stream.unref();
  }
}
