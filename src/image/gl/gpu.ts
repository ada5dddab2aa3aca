// The event loop's end of the GPU's thread. All transforms of a process share the thread, its context and its shaders.
import { Worker } from 'node:worker_threads';
import { asError, FramewireError } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import { withDeadline } from '../../base/waiters.js';
import { loadLibraries } from './library.js';
import type { Answer, Request } from './messages.js';

export const HANG_MS = 5000;
/** Loading the driver and compiling shaders take longer than a frame. */
export const SETUP_MS = 60_000;
/** How long the thread outlasts its last transform, for the one that follows a change of format. */
const LINGER_MS = 2000;

export const unfit = (why: string): FramewireError => new FramewireError('NO_CONVERTER', why);

/** The libraries stay loaded on this thread, since unloading a driver with the GPU's thread can crash the process. */
let libraries: Promise<unknown> | undefined;
let shared: Gpu | undefined;
/** A GPU that has hung. No other thread is started until it has answered, as each might hang for good. */
let stuck: Gpu | undefined;

export class Gpu {
  /** Resolves to the renderer's name. */
  readonly started: Promise<string>;
  /** Resolves once the thread has answered all that it was asked, or has ended. After a hang that may be never. */
  idle: Promise<unknown> = Promise.resolve();
  readonly #thread = new Worker(new URL('./thread.js', import.meta.url), { execArgv: [] });
  readonly #serial = new Serial();
  #answer: ((answer: Answer) => void) | undefined;
  /** Why the thread takes no more requests. */
  #failure: string | undefined;
  #users = 0;
  #linger: NodeJS.Timeout | undefined;

  private constructor() {
    this.#thread.on('message', (answer: Answer) => this.#answer?.(answer));
    this.#thread.on('error', (error) => {
      this.#retire();
      this.#failure = `its thread has failed: ${asError(error).message}`;
      this.#answer?.({ error: this.#failure });
    });
    // A request's deadline keeps the process alive while an answer is due.
    this.#thread.unref();
    this.started = this.ask({ type: 'start' }, SETUP_MS).then(({ renderer = '' }) => renderer);
  }

  /** Call `release` after use. Fails with DEPENDENCY_MISSING on a machine without EGL. */
  static async acquire(): Promise<Gpu> {
    await (libraries ??= loadLibraries());
    if (stuck) throw unfit('it has hung, and has not answered since');
    const gpu = (shared ??= new Gpu());
    gpu.#users++;
    clearTimeout(gpu.#linger);
    return gpu;
  }

  release(): void {
    if (--this.#users > 0) return;
    this.#linger = setTimeout(() => {
      this.#retire();
      const end = (): void => void this.#thread.terminate();
      this.ask({ type: 'stop' }, HANG_MS).then(end, () => void this.idle.then(end));
    }, LINGER_MS).unref();
  }

  /** Fails with a clause that says why. The time counts from the end of the requests before it. */
  ask(request: Request, milliseconds: number): Promise<Answer> {
    return this.#serial.run(async () => {
      if (this.#failure) throw unfit(this.#failure);
      const answered = new Promise<Answer>((resolve) => (this.#answer = resolve));
      this.idle = answered;
      this.#thread.postMessage(request);
      const answer = await withDeadline<Answer>(answered, milliseconds, () => this.#giveUp(milliseconds));
      if (answer.error === undefined) return answer;
      // The context may be lost, so the next transform gets a new one.
      if (request.type !== 'open') this.#retire();
      throw unfit(answer.error);
    });
  }

  #retire(): void {
    if (shared === this) shared = undefined;
  }

  #giveUp(milliseconds: number): Answer {
    this.#failure = `it has given no answer for ${milliseconds / 1000} s`;
    markStuck(this);
    // Stopping frees the imports, which would otherwise keep their dma-bufs for good.
    this.#thread.postMessage({ type: 'stop' } satisfies Request);
    this.idle = this.idle.then(() => new Promise((resolve) => (this.#answer = resolve)));
    return { error: this.#failure };
  }
}

function markStuck(gpu: Gpu): void {
  stuck = gpu;
  void gpu.idle.then(() => (stuck = undefined));
}
