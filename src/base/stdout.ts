// Standard output for results, of which none may be lost.
import { causeOf, codeOf, FramewireError } from './errors.js';
import { unlessAborted } from './waiters.js';

export class LinePrinter {
  readonly #signal: AbortSignal;
  #written: Promise<Error | null | undefined> = Promise.resolve(undefined);

  constructor(signal: AbortSignal) {
    this.#signal = signal;
    // `flush` reports it.
    process.stdout.on('error', () => undefined);
  }

  print(line: string): void {
    this.#written = new Promise((resolve) => process.stdout.write(`${line}\n`, resolve));
  }

  /** Waits until the last line has left this process. False if its reader has gone, as `head` does. */
  async flush(): Promise<boolean> {
    const cause = await unlessAborted(this.#written, this.#signal);
    if (!cause || codeOf(cause) === 'EPIPE') return !cause;
    const remedy = 'Check the file or the device that it goes to.';
    throw new FramewireError('OUTPUT_FAILED', `Cannot write to standard output: ${causeOf(cause)}. ${remedy}`, {
      cause,
    });
  }
}
