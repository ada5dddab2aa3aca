// A ros2 node's end of the process that publishes. A process that dies or hangs is replaced, and the graph goes on.
import { isDeepStrictEqual } from 'node:util';
import { Backoff } from '../../base/backoff.js';
import { FramewireError } from '../../base/errors.js';
import { type Reporter, withoutRepeats } from '../../base/reporter.js';
import { Child } from '../../ipc/child.js';
import { onlyOwnUsers } from '../../net/local-user.js';
import type { RosNetwork } from './network.js';
import type { Feed, FromWorker, TopicStatus, ToWorker } from './worker.js';

/** The process reports every second. */
const SILENCE_MS = 30_000;
/** A process that has lasted this long is replaced without delay. */
const STEADY_MS = 60_000;

/** How many of the library's last lines explain a failure to start. */
const PRINTED_LINES = 3;

export class PublisherProcess {
  /** Rejects if the first process cannot start, as when the library is missing. */
  readonly started: Promise<void>;
  topics: TopicStatus[] = [];
  dropped = 0;
  restarts = 0;
  /** Why nothing is published for now. */
  trouble: string | undefined;
  readonly #backoff = new Backoff(500, 30_000);
  /** Leaves out repeats. */
  readonly #log: Reporter;
  #first: { resolve(): void; reject(error: Error): void } | undefined;
  #child: Child<ToWorker, FromWorker> | undefined;
  #running = false;
  #feeds: readonly Feed[] = [];
  #timer: NodeJS.Timeout | undefined;
  #leaving: Promise<void> | undefined;
  #closed = false;

  constructor(
    private readonly network: RosNetwork,
    private readonly name: string,
    private readonly log: Reporter,
  ) {
    this.#log = withoutRepeats(log, 8);
    this.started = new Promise((resolve, reject) => (this.#first = { resolve, reject }));
    this.#spawn();
  }

  get pid(): number | undefined {
    return this.#child?.pid;
  }

  publish(feeds: readonly Feed[]): void {
    if (isDeepStrictEqual(feeds, this.#feeds)) return;
    this.#feeds = feeds;
    if (this.#running) this.#child?.send({ feeds });
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#first?.resolve();
    await this.#stop();
  }

  #spawn(): void {
    if (this.#closed) return;
    const began = performance.now();
    const printed: string[] = [];
    const child = new Child<ToWorker, FromWorker>(new URL('./worker.js', import.meta.url), {
      what: 'The process that publishes to ROS 2',
      message: (message) => this.#receive(message),
      printed: (line) => {
        const text = line.replace(/^[\d.]+ \[\d+\] +\S+: /, '');
        if (printed.push(text) > PRINTED_LINES) printed.shift();
        this.#log.info(`Cyclone DDS: ${text}`);
      },
      failed: (error) => {
        if (performance.now() - began > STEADY_MS) this.#backoff.reset();
        // What the process printed before it failed comes by another pipe, within this turn of the event loop.
        setImmediate(() => this.#failed(this.#explained(error, printed)));
      },
    });
    this.#child = child;
    const hung = (): void => child.fail(new Error(`Cyclone DDS has not answered for ${SILENCE_MS / 1000} s.`));
    this.#timer = setTimeout(hung, SILENCE_MS);
    child.send({ start: { network: this.network, name: this.name } });
  }

  /** The library's error codes say little. It prints the cause. */
  #explained(error: Error, printed: readonly string[]): Error {
    if (!(error instanceof FramewireError) || error.code !== 'NETWORK_UNUSABLE') return error;
    const cause = printed.length > 0 ? ` It printed: ${printed.join('; ').replace(/\.$/, '')}.` : '';
    const remedy = this.network.configuration === undefined ? '' : ' Correct CYCLONEDDS_URI, or unset it.';
    return new FramewireError(error.code, `${error.message}${cause}${remedy}`, { cause: error });
  }

  #failed(error: Error): void {
    if (this.#closed) return;
    if (this.#first) return this.#first.reject(error);
    // Every crash is news. A process that cannot start, time after time, is not.
    if (this.#running || error.message !== this.trouble) this.log.warn(`${error.message} It is started again.`);
    this.trouble = error.message;
    this.#replace(this.#backoff.next(error));
  }

  #receive(message: FromWorker): void {
    this.#timer?.refresh();
    if ('started' in message) {
      this.#running = true;
      this.trouble = undefined;
      this.#child?.send({ feeds: this.#feeds });
      this.#first?.resolve();
      this.#first = undefined;
    } else if ('topics' in message) {
      this.topics = message.topics;
      this.dropped += message.dropped;
    } else if ('refusedUser' in message) {
      const remedy = onlyOwnUsers('set "insecure" (--insecure).');
      this.#log.warn(`The user with uid ${message.refusedUser} has a node in this domain, and is kept out. ${remedy}`);
    } else if ('warning' in message) {
      this.#log.warn(message.warning);
    } else {
      this.#log.info("The machine's addresses have changed, so the node joins its domain again.");
      this.#replace(0);
    }
  }

  #replace(delay: number): void {
    this.restarts++;
    void this.#stop().then(() => {
      if (!this.#closed) this.#timer = setTimeout(() => this.#spawn(), delay);
    });
  }

  async #stop(): Promise<void> {
    clearTimeout(this.#timer);
    this.#running = false;
    this.topics = this.topics.map((topic) => ({ ...topic, subscribers: 0 }));
    this.#leaving = this.#child?.close() ?? this.#leaving;
    this.#child = undefined;
    await this.#leaving;
  }
}
