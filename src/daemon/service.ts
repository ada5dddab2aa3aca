// What systemd hears from the daemon: readiness, a line of status, and the watchdog's pulse.
import { withoutRepeats } from '../base/reporter.js';
import { access } from 'node:fs/promises';
import { causeOf } from '../base/errors.js';
import type { Reporter } from '../base/reporter.js';
import { now } from '../media/time.js';
import { extras } from '../native/extras.js';
import { hungFor } from '../pipeline/health.js';
import type { NodeStatus } from '../pipeline/node.js';

/** Without a watchdog, the line of status is renewed this often. */
const STATUS_MS = 10_000;

function summary(nodes: readonly NodeStatus[]): string {
  const troubled = nodes.find(({ state }) => state === 'failed') ?? nodes.find(({ state }) => state === 'lost');
  if (troubled) return `${troubled.id} is ${troubled.state === 'lost' ? 'lost' : 'down'}: ${troubled.reason}`;
  const sources = nodes.filter(({ input, description }) => input === undefined && description);
  return sources.map(({ id, state, fps }) => `${id}: ${state === 'running' ? `${fps} fps` : state}`).join(', ');
}

/** Does nothing where no service manager listens. */
export class Service {
  readonly #socket = process.env['NOTIFY_SOCKET']?.replace(/^@/, '\0');
  readonly #log: Reporter;
  #timer: NodeJS.Timeout | undefined;
  readonly #warn = withoutRepeats({ warn: (message) => this.#log.warn(message) }).warn;

  constructor(log: Reporter) {
    this.#log = log;
  }

  /**
   * The pulse needs the event loop and the thread pool to turn, and no work to have hung for a whole watchdog period.
   * A camera that is away does not stop it, as a restart would not bring that back.
   */
  ready(status: () => NodeStatus[]): void {
    if (!this.#socket) return;
    const { WATCHDOG_USEC: microseconds, WATCHDOG_PID: pid = String(process.pid) } = process.env;
    const period = pid === String(process.pid) ? Number(microseconds) / 1000 : NaN;
    const line = (): string => `STATUS=${summary(status()).replace(/\s+/g, ' ').slice(0, 300)}`;
    const pulse = async (): Promise<void> => {
      await access('/').catch(() => undefined);
      const hung = hungFor(period);
      if (hung) this.#warn(`${hung} has hung, so the watchdog is left to restart the daemon.`);
      if (this.#timer) this.#send(line(), ...(period > 0 && !hung ? ['WATCHDOG=1'] : []));
    };
    this.#send('READY=1', line());
    this.#timer = setInterval(() => void pulse(), period > 0 ? Math.min(period / 4, STATUS_MS) : STATUS_MS).unref();
  }

  reloading(busy: boolean): void {
    this.#send(...(busy ? ['RELOADING=1', `MONOTONIC_USEC=${now() / 1000n}`] : ['READY=1']));
  }

  stopping(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#send('STOPPING=1');
  }

  #send(...lines: string[]): void {
    try {
      if (this.#socket) extras().sendDatagram(this.#socket, lines.join('\n'));
    } catch (error) {
      this.#warn(`Cannot notify the service manager: ${causeOf(error)}. Check NOTIFY_SOCKET.`);
    }
  }
}
