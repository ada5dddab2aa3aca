// A source that runs on a thread of the sharing core. Its frames reach consumers without the event loop.
import type { Stream } from '../memory/stream.js';
import { core, freeHandle, type Handle, keepAlive, listenTo, type SourceCounts, SourceEnd } from '../native/core.js';

export interface SourceThreadEvents {
  /** The thread has published its first frame. */
  started(): void;
  /** The thread has ended by itself. `why` is the error of a failed call, a stall, or a change of the input signal. */
  stopped(why: Error | 'stalled' | 'changed'): void;
}

export class SourceThread {
  readonly #handle: Handle;
  #events: SourceThreadEvents | undefined;
  #ended: Promise<void> | undefined;
  /** The final counts, kept after the thread has been freed. */
  #last: SourceCounts | undefined;

  /** Takes over a source that the core has just made. */
  constructor(handle: Handle) {
    this.#handle = handle;
  }

  /** Gives a driver its first buffers, and throws if it refuses one. */
  prime(): void {
    if (!core().prime(this.#handle)) throw this.#failure();
  }

  start(stream: Stream, events: SourceThreadEvents): void {
    core().start(this.#handle, stream.handle);
    this.#events = events;
    this.#ended = new Promise<void>((resolve) => {
      listenTo(this.#handle, (event) => {
        if (event === 'started') return this.#events?.started();
        resolve();
        const { end } = core().readSource(this.#handle);
        if (this.#events) stream.flushTap();
        this.#events?.stopped(
          end === SourceEnd.stalled ? 'stalled' : end === SourceEnd.changed ? 'changed' : this.#failure(),
        );
      });
    }).then(keepAlive());
  }

  counts(): SourceCounts {
    const { frames, dropped, copies } = this.#last ?? core().readSource(this.#handle);
    return { frames, dropped, copies };
  }

  /** No frame or event follows the call. It resolves when the thread has left the driver. */
  async stop(): Promise<void> {
    this.#events = undefined;
    if (!this.#last) core().stop(this.#handle);
    await this.#ended;
  }

  /** Gives back the buffers that it has. Stop it first, and have the driver let go of them. Safe to call twice. */
  free(): void {
    if (this.#last) return;
    this.#last = this.counts();
    freeHandle(this.#handle);
  }

  #failure(): Error {
    return core().readSource(this.#handle).error ?? new Error('its driver reports an error');
  }
}
