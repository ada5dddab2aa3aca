// A process that runs detectors, one request at a time. The detect nodes of one model share it.
import { FramewireError } from '../../base/errors.js';
import type { Reporter } from '../../base/reporter.js';
import { Serial } from '../../base/serial.js';
import { Waiters } from '../../base/waiters.js';
import { Child } from '../../ipc/child.js';
import type { DetectorAnswer, DetectorRequest, FromWorker, ToWorker } from './worker.js';

/** An NPU may compile its model with the first picture, which takes most of a minute. */
const LOADING_MS = 300_000;

/** A node's detector, as the process sees it. */
export interface Tenant {
  /** Hears that the process has failed, and what it logs. */
  readonly listener: Reporter & { failed?(error: Error): void };
  /** The process fails if one of this tenant's requests takes longer. */
  readonly stallTimeout: number;
}

const shared = new Map<string | undefined, WorkerProcess>();

export class WorkerProcess {
  readonly #child: Child<ToWorker, FromWorker>;
  /** Each tenant has one frame waiting at most, so first come, first served gives them fair turns. */
  readonly #turns = new Serial();
  readonly #answers = new Waiters<DetectorAnswer>(() => new Error());
  /** With the number that each has in the process. */
  readonly #tenants = new Map<Tenant, number>();
  #admitted = 0;
  /** The tenant whose request was sent last, which hears what the process says. */
  #served: Tenant | undefined;
  #failure: Error | undefined;
  #warm = false;

  private constructor(
    what: string,
    private readonly key: string | undefined,
  ) {
    this.#child = new Child(new URL('./worker.js', import.meta.url), {
      what,
      message: (message) => {
        if ('answer' in message) this.#answers.resolveFirst(message.answer);
        else this.#tenantOf(message.tenant)?.listener[message.log](message.text);
      },
      failed: (error) => {
        this.#fail(error);
        for (const { listener } of [...this.#tenants.keys()]) listener.failed?.(error);
      },
      printed: (line) => this.#served?.listener.info(line),
    });
  }

  /** Joins the process of that `key`, or starts one. Without a key, the process is the tenant's alone. */
  static join(tenant: Tenant, what: string, key: string | undefined): WorkerProcess {
    const worker = shared.get(key) ?? new WorkerProcess(what, key);
    if (key !== undefined) shared.set(key, worker);
    worker.#tenants.set(tenant, ++worker.#admitted);
    worker.#served ??= tenant;
    return worker;
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  ask(tenant: Tenant, request: DetectorRequest): Promise<DetectorAnswer> {
    const number = this.#tenants.get(tenant);
    return this.#turns.run(async () => {
      if (this.#failure) throw this.#failure;
      const hasLeft = !this.#tenants.has(tenant) && request.type !== 'unload';
      if (number === undefined || hasLeft) throw closedError();
      const isLoading = !this.#warm || request.type === 'load';
      const limit = isLoading ? Math.max(tenant.stallTimeout, LOADING_MS) : tenant.stallTimeout;
      const hung = (): void => this.#child.fail(new Error(`The model has given no answer for ${limit / 1000} s.`));
      // Timers run before I/O. After a pause of this process, an answer that has arrived meanwhile gets its turn first.
      let timer = limit < 2 ** 31 ? setTimeout(() => setImmediate(() => timer && hung()), limit) : undefined;
      this.#served = tenant;
      this.#child.send({ tenant: number, request });
      try {
        const answer = await this.#answers.wait();
        const { code, text } = answer.error ?? {};
        if (text !== undefined) throw code ? new FramewireError(code, text) : new Error(text);
        if (request.type === 'detect') this.#warm = true;
        return answer;
      } finally {
        clearTimeout(timer);
        timer = undefined;
      }
    });
  }

  /**
   * The process ends with its last tenant. `released` is called once the process has no more use for the tenant's
   * socket. Safe to call twice.
   */
  async leave(tenant: Tenant, released: () => Promise<void>): Promise<void> {
    const stays = [...this.#tenants.keys()].some((other) => other !== tenant);
    // The turns keep their order, so a node that opens again finds its outlets free without this being waited for.
    if (stays)
      this.ask(tenant, { type: 'unload' })
        .finally(released)
        .catch(() => undefined);
    this.#tenants.delete(tenant);
    if (stays) return;
    this.#fail(closedError());
    await this.#child.close();
    await released();
  }

  #tenantOf(number: number): Tenant | undefined {
    return [...this.#tenants].find((entry) => entry[1] === number)?.[0];
  }

  #fail(error: Error): void {
    if (shared.get(this.key) === this) shared.delete(this.key);
    this.#answers.rejectAll((this.#failure ??= error));
  }
}

function closedError(): Error {
  return new FramewireError('CLOSED', 'The detector is closed.');
}
