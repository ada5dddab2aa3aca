// A node's end of its detector's process: the private socket for its frames, and one request at a time.
import { randomBytes } from 'node:crypto';
import { FramewireError } from '../../base/errors.js';
import type { Reporter } from '../../base/reporter.js';
import { Serial } from '../../base/serial.js';
import { Waiters } from '../../base/waiters.js';
import { Child } from '../../ipc/child.js';
import { Host } from '../../ipc/host.js';
import type { Frame } from '../../media/frame.js';
import type { OutletOptions } from './outlets.js';
import type { DetectorAnswer, FromWorker, DetectorRequest, DetectorSettings } from './worker.js';

/** An NPU may compile its model with the first picture, which takes most of a minute. */
const LOADING_MS = 300_000;

export class DetectorProcess {
  /** Resolves to the kind of detector, once it has loaded. */
  readonly loaded: Promise<string | undefined>;
  /** Hears that the process has failed, and what it logs. */
  listener: Reporter & { failed?(error: Error): void };
  readonly #child: Child<DetectorRequest, FromWorker>;
  readonly #turns = new Serial();
  readonly #answers = new Waiters<DetectorAnswer>(() => new Error());
  readonly #host: Promise<Host>;
  #failure: Error | undefined;
  #warm = false;

  /** The process fails if a request takes longer than `stallTimeout`. */
  constructor(
    work: DetectorSettings,
    outlets: OutletOptions,
    private readonly stallTimeout: number,
    log: Reporter,
  ) {
    this.listener = log;
    this.#child = new Child(new URL('./worker.js', import.meta.url), {
      what: 'model' in work ? "The model's process" : "The detector's process",
      message: (message) =>
        'answer' in message ? this.#answers.resolveFirst(message.answer) : this.listener[message.log](message.text),
      failed: (error) => (this.#fail(error), this.listener.failed?.(error)),
      printed: (line) => this.listener.info(line),
    });
    const path = `@framewire-detect-${randomBytes(16).toString('hex')}`;
    this.#host = Host.listen(path, { allowUids: [process.getuid?.() ?? 0] });
    this.loaded = this.#host.then(() => this.ask({ type: 'load', work, outlets, path })).then(({ variant }) => variant);
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  async detect(frame: Frame): Promise<DetectorAnswer> {
    (await this.#host).publish(frame);
    const answer = await this.ask({ type: 'detect', sequence: frame.sequence });
    this.#warm = true;
    return answer;
  }

  ask(request: DetectorRequest): Promise<DetectorAnswer> {
    return this.#turns.run(async () => {
      if (this.#failure) throw this.#failure;
      const limit = this.#warm ? this.stallTimeout : Math.max(this.stallTimeout, LOADING_MS);
      const hung = (): void => this.#child.fail(new Error(`The model has given no answer for ${limit / 1000} s.`));
      // Timers run before I/O. After a pause of this process, an answer that has arrived meanwhile gets its turn first.
      let timer = limit < 2 ** 31 ? setTimeout(() => setImmediate(() => timer && hung()), limit) : undefined;
      this.#child.send(request);
      try {
        return await this.#answers.wait();
      } finally {
        clearTimeout(timer);
        timer = undefined;
      }
    });
  }

  /** Safe to call twice. */
  async close(): Promise<void> {
    this.#fail(new FramewireError('CLOSED', 'The detector is closed.'));
    await this.#child.close();
    (await this.#host).close();
  }

  #fail(error: Error): void {
    this.#answers.rejectAll((this.#failure ??= error));
  }
}
