import { asError, assertDefined } from '../base/errors.js';
import type { StreamDescription } from '../media/description.js';
import type { WritableFrame } from '../media/frame.js';
import { framesPerSecond, millisecondsSince, now } from '../media/time.js';
import type { MemoryChoice } from '../memory/allocators.js';
import type { FramePool } from '../memory/frame-pool.js';
import { type Alarm, native } from '../native/addon.js';
import type { Reporter } from '../base/reporter.js';
import type { Sink } from '../media/sink.js';
import type { Source, SourceStatus } from '../memory/source.js';

/** Makes the pictures of a source that has no clock of its own. */
export interface Filler {
  /** False when there are no more. */
  fill(frame: WritableFrame): boolean | Promise<boolean>;
  /**
   * Nanoseconds between the previous picture and the picture filled last, where that differs from the frame interval.
   */
  readonly gap?: bigint;
  /** Pictures that it had to leave out. */
  readonly dropped?: number;
  /** Ends a `fill` that may wait for ever. */
  interrupt?(): void;
  close?(): Promise<void>;
}

/** This much lateness is made up for at any rate. */
const SLACK_MS = 2;
/** An unpaced source lets the event loop turn this often, even if neither its filler nor its sink ever waits. */
const BURST_FRAMES = 32;

/** Fills each frame ahead of time, and delivers it when it is due; or if `unpaced`, as soon as its sink is ready. */
export class PacedSource implements Source {
  readonly #device: string;
  readonly #pool: FramePool;
  readonly #filler: Filler;
  readonly #unpaced: boolean;
  #closed: Promise<void> | undefined;
  readonly #stop = new AbortController();
  #running: Promise<void> | undefined;
  #alarm: Alarm | undefined;
  #wake = (): void => undefined;
  #frames = 0;
  /** How many of the filler's dropped pictures a frame has reported as lost. */
  #dropped = 0;

  constructor(device: string, pool: FramePool, filler: Filler, reporter: Reporter, unpaced = false) {
    this.#unpaced = unpaced;
    this.#device = device;
    this.#pool = pool;
    this.#filler = filler;
    pool.on('warning', (message) => reporter.warn(message));
  }

  get description(): StreamDescription {
    return this.#pool.description;
  }

  get memory(): MemoryChoice {
    return this.#pool.memory;
  }

  start(sink: Sink): Promise<void> {
    const end = (error?: unknown): void => {
      if (!this.#stop.signal.aborted) sink.end(error === undefined ? undefined : asError(error));
    };
    this.#running = this.#run(sink)
      .finally(() => this.#alarm?.close())
      .then(end, end);
    return Promise.resolve();
  }

  status(): SourceStatus {
    const counts = { frames: this.#frames, dropped: this.#filler.dropped ?? 0, copies: 0, restarts: 0 };
    return { device: this.#device, memory: this.memory.name, ...counts, ...this.#pool.status() };
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    this.#stop.abort();
    this.#wake();
    this.#filler.interrupt?.();
    this.#pool.close();
    await this.#running;
    await this.#filler.close?.();
  }

  readonly #ring = (): void => this.#wake();

  /** Waits for the frame's time. It always lets the event loop turn. */
  #sleepUntilDue({ timestamp }: WritableFrame): Promise<void> {
    this.#stop.signal.throwIfAborted();
    (this.#alarm ??= new (native().Alarm)(this.#ring)).set(timestamp);
    return new Promise((resolve) => (this.#wake = resolve));
  }

  async #run(sink: Sink): Promise<void> {
    const { signal } = this.#stop;
    const intervalMs = 1000 / framesPerSecond(assertDefined(this.description.rate));
    // A fraction, as a sum of rounded intervals would drift.
    let origin = now();
    let elapsed = 0;
    for (;;) {
      const frame = await this.#pool.acquire();
      try {
        if (!(await this.#filler.fill(frame))) return;
        const { gap } = this.#filler;
        elapsed += gap === undefined ? intervalMs * 1e6 : Number(gap);
        if (this.#frames === 0) {
          origin = now();
          elapsed = 0;
        }
        // After a long delay the missed turns are skipped. A burst of frames would overrun the consumers.
        const late = this.#unpaced ? 0 : millisecondsSince(origin) - elapsed / 1e6 - SLACK_MS;
        elapsed += Math.max(0, Math.floor(late / intervalMs)) * intervalMs * 1e6;
        frame.set({ timestamp: origin + BigInt(Math.round(elapsed)) });
        await (this.#unpaced ? sink.ready?.() : this.#sleepUntilDue(frame));
        if (this.#unpaced && this.#frames % BURST_FRAMES === BURST_FRAMES - 1) await new Promise(setImmediate);
        signal.throwIfAborted();
        const { dropped = 0 } = this.#filler;
        frame.set({ lost: dropped - this.#dropped, sourceSequence: this.#frames + dropped });
        this.#dropped = dropped;
        this.#frames++;
        sink.frame(frame);
      } finally {
        frame.release();
      }
    }
  }
}
