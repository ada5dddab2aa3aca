// Lets `receive` read a ZeroMQ publisher or a VideoStream host as it reads a Framewire host.
import { FramewireError } from '../base/errors.js';
import { type WaitOptions, Waiters } from '../base/waiters.js';
import type { Reporter, Source } from '../capture/source.js';
import type { Mode } from '../ipc/protocol.js';
import { type StreamDescription, summarize } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { millisecondsSince } from '../media/time.js';
import { BufferFrame } from '../memory/buffer-frame.js';
import { Stream } from '../memory/stream.js';
import { openSource } from '../pipeline/open-source.js';

const DEFAULT_QUEUE = { raw: 8, interFrame: 64 };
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
  readonly #source: Source & { requestKeyframe?(): void };
  readonly #options: ReaderOptions;
  readonly #frames: Frame[] = [];
  readonly #waiters: Waiters<Frame>;
  readonly #stream = new Stream();
  #skipped = 0;
  #needsKeyframe = false;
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
    const { timeout: patience, signal, queue } = options;
    const source = await openSource({ device, memory: 'memfd', patience, signal, complete: queue !== undefined }, log);
    const reader = new RemoteReader(source, options);
    await source.start({
      stream: reader.#stream,
      flowing: () => undefined,
      format: (description) => log.info(`The stream is now ${summarize(description)}.`),
      frame: (frame) => reader.#take(frame),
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
    return this.#skipped + this.#source.status().dropped;
  }

  async next({ timeout }: WaitOptions): Promise<Frame> {
    const { signal, queue } = this.#options;
    signal.throwIfAborted();
    const isStale = (frame: Frame): boolean => millisecondsSince(frame.published) > MAX_WAIT_MS;
    // The newest raw frame is always worth having, however slow the stream.
    const least = this.description.interFrame ? 0 : 1;
    while (queue === undefined && this.#frames.length > least && this.#frames.some(isStale)) this.#dropOldest();
    const frame = this.#frames.shift();
    if (frame) return frame;
    if (this.#failure) throw this.#failure;
    return this.#waiters.wait({ timeout, signal });
  }

  [Symbol.dispose](): void {
    for (const frame of this.#frames.splice(0)) frame.release();
    void this.#source.close();
  }

  #take(frame: Frame): void {
    const kind = frame.description.interFrame ? 'interFrame' : 'raw';
    const { mode = kind === 'raw' ? 'latest' : 'queue', queue = DEFAULT_QUEUE[kind] } = this.#options;
    while (this.#frames.length >= (mode === 'latest' ? 1 : queue)) this.#dropOldest();
    this.#needsKeyframe &&= !frame.keyframe;
    if (this.#needsKeyframe) {
      this.#skipped++;
      if (this.#waiters.size > 0) this.#source.requestKeyframe?.();
    } else if (this.#waiters.size > 0) this.#waiters.resolveFirst(BufferFrame.retain(frame));
    else this.#frames.push(BufferFrame.retain(frame));
  }

  /** With it go the frames that cannot be decoded without it. */
  #dropOldest(): void {
    do {
      this.#frames.shift()?.release();
      this.#skipped++;
    } while (this.#frames[0]?.keyframe === false);
    this.#needsKeyframe ||= this.#frames.length === 0;
  }
}
