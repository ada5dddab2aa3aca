// A ros2 node's end of the process that publishes. A process that dies or hangs is replaced, and the graph goes on.
import { Backoff } from '../../base/backoff.js';
import { type Reporter, withoutRepeats } from '../../base/reporter.js';
import { Child } from '../../ipc/child.js';
import { onlyOwnUsers } from '../../net/local-user.js';
import type { RosNetwork } from './network.js';
import type { Feed, FromWorker, TopicStatus, ToWorker } from './worker.js';

/** The process reports every second. */
const SILENCE_MS = 30_000;
/** A process that has lasted this long is replaced without delay. */
const STEADY_MS = 60_000;

export class PublisherProcess {
  /** Rejects if the first process cannot start, as when the library is missing. */
  readonly started: Promise<void>;
  topics: TopicStatus[] = [];
  dropped = 0;
  restarts = 0;
  /** Why nothing is published for now. */
  trouble: string | undefined;
  readonly #backoff = new Backoff(500, 30_000);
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
    log: Reporter,
  ) {
    this.#log = withoutRepeats(log, 8);
    this.started = new Promise((resolve, reject) => (this.#first = { resolve, reject }));
    this.#spawn();
  }

  get pid(): number | undefined {
    return this.#child?.pid;
  }

  publish(feeds: readonly Feed[]): void {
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
    const child = new Child<ToWorker, FromWorker>(new URL('./worker.js', import.meta.url), {
      what: 'The process that publishes to ROS 2',
      message: (message) => this.#receive(message),
      printed: (line) => this.#log.info(`Cyclone DDS: ${line.replace(/^[\d.]+ \[\d+\] +\S+: /, '')}`),
      failed: (error) => {
        if (this.#first) return this.#first.reject(error);
        if (performance.now() - began > STEADY_MS) this.#backoff.reset();
        this.#log.warn(`${error.message} It is started again.`);
        this.trouble = error.message;
        this.#replace(this.#backoff.next(error));
      },
    });
    this.#child = child;
    const hung = (): void => child.fail(new Error(`Cyclone DDS has not answered for ${SILENCE_MS / 1000} s.`));
    this.#timer = setTimeout(hung, SILENCE_MS);
    child.send({ start: { network: this.network, name: this.name } });
  }

  #receive(message: FromWorker): void {
    this.#timer?.refresh();
    if ('started' in message) {
      this.#running = true;
      this.trouble = undefined;
      this.publish(this.#feeds);
      this.#first?.resolve();
      this.#first = undefined;
    } else if ('topics' in message) {
      this.topics = message.topics;
      this.dropped += message.dropped;
    } else if ('refusedUser' in message) {
      const remedy = onlyOwnUsers('set "insecure" (--insecure).');
      this.#log.warn(`The user with uid ${message.refusedUser} has a node in this domain, and is kept out. ${remedy}`);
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
