// What both parts of the soak run on: `framewire stream`, a consumer that stays, and others that come and go.
import { mkdtempSync, readdirSync, readlinkSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, fetchStatus, type HostStatus, type SourceStatus } from 'framewire';
import { type Child, FRAMEWIRE, printTable, residentMegabytes, scriptPath, seeded, start } from './processes.js';

/** How much a process may grow between the first checkpoint and the last, in MB. */
const MOST_GROWTH = { live: 1.5, resident: 12 };
const PATIENCE_MS = 120_000;
/** V8's young generation is held to one size, so that its growth is not taken for a leak, nor hides one. */
const PROBED = ['--expose-gc', '--max-semi-space-size=1', '--import', scriptPath('soak-probe')];

interface Usage {
  live: number;
  resident: number;
  descriptors: number;
}

export class Site {
  readonly #socket: string;
  readonly #source: 'pattern' | 'camera';
  readonly #random: (below: number) => number;
  readonly #residents: Record<string, Child>;
  readonly #visitors: Child[] = [];
  readonly #checkpoints: { frames: number; usages: Usage[] }[] = [];
  #kills = 0;
  #closing = false;

  constructor(source: 'pattern' | 'camera', flags: readonly (string | number)[], seed: number) {
    const directory = mkdtempSync(`${tmpdir()}/framewire-soak-`);
    process.on('exit', () => rmSync(directory, { recursive: true, force: true }));
    this.#socket = `${directory}/soak.sock`;
    this.#source = source;
    this.#random = seeded(seed);
    this.#residents = {
      host: this.#start('The host', ...PROBED, FRAMEWIRE, 'stream', this.#socket, '-q', ...flags),
      consumer: this.#start('The consumer that stays', ...PROBED, scriptPath('soak-consumer'), this.#socket, source, 0),
    };
  }

  async open(): Promise<void> {
    (await connect(this.#socket, { timeout: PATIENCE_MS })).close();
    await this.flow(5);
  }

  /** Waits for the host's status to meet a condition. */
  async until(what: string, condition: (status: HostStatus, source: SourceStatus) => boolean): Promise<HostStatus> {
    for (const deadline = performance.now() + PATIENCE_MS; ; await sleep(100)) {
      const status = await fetchStatus(this.#socket, { timeout: PATIENCE_MS });
      const source = (status.details?.['nodes'] as SourceStatus[] | undefined)?.[0];
      if (source && condition(status, source)) return status;
      if (performance.now() > deadline) throw new Error(`Waited in vain for ${what}`);
    }
  }

  async source(): Promise<SourceStatus> {
    return ((await this.until('the status', () => true)).details?.['nodes'] as [SourceStatus])[0];
  }

  /** Waits until the consumer that stays has had this many more frames. */
  async flow(frames: number): Promise<number> {
    const taken = ({ consumers }: HostStatus): number => consumers.find(({ name }) => name === 'resident')?.frames ?? 0;
    const before = taken(await this.until('the status', () => true));
    return (await this.until('frames to flow', (status) => taken(status) >= before + frames)).published;
  }

  /** Stops, continues or kills one visitor, and keeps their number up. */
  async stir(visitors: number): Promise<void> {
    const index = this.#random(visitors);
    const signal = (['SIGSTOP', 'SIGCONT', 'SIGCONT', 'SIGKILL'] as const)[this.#random(4)];
    const visitor = this.#visitors[index];
    if (visitor && signal === 'SIGKILL') await this.#kill(this.#visitors.splice(index, 1));
    else if (visitor) process.kill(visitor.pid, signal);
    while (this.#visitors.length < visitors) {
      const seed = 1 + this.#random(1e9);
      this.#visitors.push(this.#start('A visitor', scriptPath('soak-consumer'), this.#socket, this.#source, seed));
    }
  }

  /** Sends the visitors away, and measures those that stay. */
  async checkpoint(): Promise<void> {
    await this.#kill(this.#visitors.splice(0));
    const { published } = await this.until('the visitors to be gone', ({ consumers }) => consumers.length === 1);
    const usages = await Promise.all(
      Object.values(this.#residents).map(async (child) => {
        child.input.write('\n');
        const live = (await child.next<number>()) / 1e6;
        return { live, resident: residentMegabytes(child.pid), descriptors: await this.#descriptorsOf(child) };
      }),
    );
    this.#checkpoints.push({ frames: published, usages });
  }

  /** Prints the checkpoints, ends every process, and throws if anything has grown. */
  async finish(): Promise<void> {
    const { revoked, restarts } = await this.source();
    const names = Object.keys(this.#residents);
    printTable(
      ['Frames', ...names.map((name) => `The ${name}: live MB, resident MB, descriptors`)],
      this.#checkpoints.map(({ frames, usages }) => [
        frames,
        ...usages.map(
          ({ live, resident, descriptors }) => `${live.toFixed(1)}, ${resident.toFixed(1)}, ${descriptors}`,
        ),
      ]),
    );
    this.#closing = true;
    for (const child of Object.values(this.#residents).toReversed()) child.stop();
    const code = await this.#residents['host']?.ended;
    if (code !== 0) throw new Error(`The host ended with ${code}`);
    for (const [index, name] of names.entries()) {
      const [first, last] = [0, -1].map((at) => this.#checkpoints.at(at)?.usages[index]);
      for (const [key, most] of Object.entries({ ...MOST_GROWTH, descriptors: 0 }) as [keyof Usage, number][]) {
        const growth = (last?.[key] ?? NaN) - (first?.[key] ?? NaN);
        if (!(growth <= most))
          throw new Error(`The ${name} grew by ${growth.toFixed(1)} in "${key}". The most is ${most}`);
      }
    }
    console.log(
      `\nNo torn frame and no growth, through ${this.#kills} kills, ${revoked} revocations and ${restarts} restarts of the source.\n`,
    );
  }

  /** The pool's buffers come and go with the load, so they are left out. There must be no more than the host counts. */
  async #descriptorsOf({ pid }: Child): Promise<number> {
    const targetOf = (fd: string): string[] => {
      try {
        return [readlinkSync(`/proc/${pid}/fd/${fd}`)];
      } catch {
        return []; // It has just been closed.
      }
    };
    const counts: number[] = [];
    await this.until('buffers to be closed', (_, { buffers }) => {
      const targets = readdirSync(`/proc/${pid}/fd`).flatMap(targetOf);
      const frames = targets.filter((target) => /framewire-frame|dmabuf/.test(target)).length;
      // The fewest of several looks, as a request for the status has descriptors of its own.
      return frames <= buffers && counts.push(targets.length - frames) >= 5;
    });
    return Math.min(...counts);
  }

  #start(what: string, ...args: (string | number)[]): Child {
    const child = start(process.execPath, ...args);
    void child.ended.then((code) => {
      if (code !== 'SIGKILL' && !this.#closing) throw new Error(`${what} ended with ${code}`);
    });
    return child;
  }

  async #kill(children: readonly Child[]): Promise<void> {
    for (const { pid } of children) process.kill(pid, 'SIGKILL');
    this.#kills += children.length;
    await Promise.all(children.map(({ ended }) => ended));
  }
}
