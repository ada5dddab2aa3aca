import { assertDefined } from '../base/errors.js';
import type { StreamDescription } from '../media/description.js';
import { framesPerSecond } from '../media/time.js';
import type { MemoryChoice } from '../memory/allocators.js';
import type { FramePool } from '../memory/frame-pool.js';
import { stageFrameInfo } from '../memory/stream.js';
import { core } from '../native/core.js';
import type { Reporter } from '../base/reporter.js';
import type { Source, SourceOutput, SourceStatus } from '../memory/source.js';
import { SourceThread } from '../capture/source-thread.js';

/** Publishes a pool's buffers as they are, at its rate. They take the same path as a camera's, with a timer for a driver. */
export class StillSource implements Source {
  readonly description: StreamDescription;
  readonly memory: MemoryChoice;
  readonly #device: string;
  readonly #pool: FramePool;
  readonly #thread: SourceThread;

  constructor(device: string, pool: FramePool, reporter: Reporter) {
    this.description = pool.description;
    this.memory = pool.memory;
    this.#device = device;
    this.#pool = pool;
    pool.on('warning', (message) => reporter.warn(message));
    stageFrameInfo({ timestamp: 0n, wallClock: 0n, sourceSequence: 0, keyframe: true }, pool.forSource.extents);
    const fps = framesPerSecond(assertDefined(pool.description.rate));
    this.#thread = new SourceThread(core().newTimer(pool.forSource.pool.handle, fps));
  }

  start(sink: SourceOutput): Promise<void> {
    this.#thread.start(sink.stream, { started: () => sink.flowing(), stopped: () => sink.end() });
    return Promise.resolve();
  }

  status(): SourceStatus {
    const counts = { ...this.#thread.counts(), restarts: 0 };
    return { device: this.#device, memory: this.memory.name, ...counts, ...this.#pool.status() };
  }

  async close(): Promise<void> {
    await this.#thread.stop();
    this.#thread.free();
    this.#pool.close();
  }
}
