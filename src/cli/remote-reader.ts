// Lets `receive` read a ZeroMQ publisher or a VideoStream host as it reads a Framewire host.
import { FramewireError } from '../base/errors.js';
import { type WaitOptions, Waiters } from '../base/waiters.js';
import type { Reporter, Source } from '../capture/source.js';
import { sameDescription, type StreamDescription, summarize } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { LeakyQueue, type Mode, queueLength } from '../media/leaky-queue.js';
import { millisecondsSince } from '../media/time.js';
import { BufferFrame } from '../memory/buffer-frame.js';
import { Stream } from '../memory/stream.js';
import { openSource } from '../sources/registry.js';

/** Unless a queue was asked for by its length, a frame that has waited this long for a reader is dropped. */
const MAX_WAIT_MS = 200;

export interface ReaderOptions {
  mode: Mode | undefined;
  queue: number | undefined;
  timeout: number;
  signal: AbortSignal;
}

/** The source is always read at full speed, so that no backlog builds up in the network. What is slow is queued here. */
export class RemoteReader implements Disposable {
  readonly #source: Source;
  readonly #options: ReaderOptions;
  readonly #queue = new LeakyQueue();
  readonly #waiters: Waiters<Frame>;
  readonly #stream = new Stream();
  #failure: Error | undefined;

  private constructor(source: Source, options: ReaderOptions) {
    this.#source = source;
    this.#options = options;
    this.#waiters = new Waiters((timeout) => {
      const { device } = source.status();
      return new FramewireError(
        'TIMEOUT',
        `No frame came from ${device} in ${timeout} ms. Check that its sender runs.`,
      );
    });
  }

  static async open(device: string, options: ReaderOptions, log: Reporter): Promise<RemoteReader> {
    const { timeout, signal, queue } = options;
    const source = await openSource({ device, memory: 'memfd', timeout, signal, complete: queue !== undefined }, log);
    const reader = new RemoteReader(source, options);
    let known = source.description;
    await source.start({
      stream: reader.#stream,
      flowing: () => undefined,
      format: () => undefined,
      frame(frame) {
        if (!sameDescription(known, frame.description))
          log.info(`The stream is now ${summarize((known = frame.description))}.`);
        reader.#take(frame);
      },
      // The source has said so itself.
      lost: () => undefined,
      end: (error) => error && reader.#waiters.rejectAll((reader.#failure = error)),
    });
    return reader;
  }

  get description(): StreamDescription {
    return this.#source.description;
  }

  get skipped(): number {
    return this.#queue.dropped + this.#source.status().dropped;
  }

  async next({ timeout }: WaitOptions): Promise<Frame> {
    const { signal, queue } = this.#options;
    signal.throwIfAborted();
    const isStale = (frame: Frame): boolean => millisecondsSince(frame.published) > MAX_WAIT_MS;
    // The newest raw frame is always worth having, however slow the stream.
    const least = this.description.interFrame ? 0 : 1;
    while (queue === undefined && this.#queue.frames.length > least && this.#queue.frames.some(isStale))
      this.#queue.dropOldest();
    const frame = this.#queue.shift();
    if (frame) return frame;
    if (this.#failure) throw this.#failure;
    return this.#waiters.wait({ timeout, signal });
  }

  [Symbol.dispose](): void {
    this.#queue.clear();
    void this.#source.close().finally(() => this.#stream.close());
  }

  #take(frame: Frame): void {
    const { mode = frame.description.interFrame ? 'queue' : 'latest', queue } = this.#options;
    const taken = this.#queue.push(BufferFrame.retain(frame), queueLength(frame, mode, queue));
    if (this.#waiters.size === 0) return;
    const next = taken ? this.#queue.shift() : undefined;
    if (next) this.#waiters.resolveFirst(next);
    else this.#source.requestKeyframe?.();
  }
}
