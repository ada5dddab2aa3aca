// One contender's host and consumers, which stay up and take turns with the others.
//
// A consumer is started as "… ADDRESS READING RESULT". At its end it writes a file of doubles to RESULT: by sequence
// number, the time at which it was done, or 0. Framewire's consumers also write the time at which each frame was
// published, which the host reads just before it sends, to RESULT.published.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Contender } from './contenders.js';
import { type BenchHost, type HostTurn, LEAD_IN, type Scene, type StartHost } from './hosts.js';
import {
  type Child,
  cpuMicroseconds,
  median,
  percentile,
  type Plan,
  residentMegabytes,
  start,
  sum,
} from './processes.js';

/** A turn is over when its consumers have used no more CPU time than this for this long. */
const QUIET = { cpuMicroseconds: 500, milliseconds: 15 };
/** CPU time is averaged over this many turns, so that it includes what a process does only now and then. */
const CPU_TURNS = 4;
/** Consumers in Node warm up in this many bursts of frames. */
const BURSTS = [1, 2, 3];
const BURST_INTERVAL_MS = 0.25;

/** Times are microseconds. */
export interface Figures {
  median: number;
  p99: number;
  /** From 0 to 1, over all consumers. */
  delivered: number;
  hostCpu: number;
  /** For one consumer and one frame that it got. */
  consumerCpu: number;
  hostMegabytes: number;
  consumerMegabytes: number;
}

/** What one set of processes gave. */
type Samples = Omit<Figures, 'median' | 'p99' | 'delivered'> & {
  latencies: number[];
  offered: number;
  delivered: number;
};

export interface Method {
  /** Whether consumers in Node first pass thousands of frames, so that V8 has optimised their code. */
  warm: boolean;
  turns: number;
  turnFrames: number;
  /** Whether all run at once, and so none is ever stopped. */
  together?: boolean;
}

function cpuEach<Turn>(turns: readonly Turn[], cpu: (turn: Turn) => number, frames: (turn: Turn) => number): number {
  const groups = Array.from({ length: Math.ceil(turns.length / CPU_TURNS) }, (_, index) =>
    turns.slice(index * CPU_TURNS, (index + 1) * CPU_TURNS),
  );
  return median(groups.map((group) => sum(group.map(cpu)) / sum(group.map(frames))));
}

function figuresOf(rounds: readonly Samples[]): Figures {
  const latencies = rounds.flatMap((round) => round.latencies);
  return {
    median: median(latencies),
    p99: percentile(latencies, 0.99),
    delivered: sum(rounds.map(({ delivered }) => delivered)) / sum(rounds.map(({ offered }) => offered)),
    hostCpu: median(rounds.map(({ hostCpu }) => hostCpu)),
    consumerCpu: median(rounds.map(({ consumerCpu }) => consumerCpu)),
    hostMegabytes: median(rounds.map(({ hostMegabytes }) => hostMegabytes)),
    consumerMegabytes: median(rounds.map(({ consumerMegabytes }) => consumerMegabytes)),
  };
}

let rigs = 0;

class Rig {
  readonly #address: string;
  readonly #host: BenchHost;
  readonly #consumers: Child[] = [];
  readonly #turns: Required<HostTurn>[] = [];

  constructor(
    readonly plan: Plan,
    readonly contender: Contender,
    readonly scene: Scene,
  ) {
    this.#address = `${plan.directory}/${rigs++}.sock`;
    this.#host = contender.host(this.#address, scene);
  }

  async connect(warm: boolean): Promise<void> {
    const { consumer, warmUp } = this.contender;
    const [program = '', ...args] = consumer;
    // A command cannot be hurried. So its consumers warm up on other hosts, and come over when the last one ends.
    // V8 discards optimised code when it first meets a new connection, which is why there are several.
    const trainers = warm && typeof warmUp === 'function' ? BURSTS.map((burst) => `${this.#address}.warm${burst}`) : [];
    const hosts = trainers.map((address) => (warmUp as StartHost)(address, this.scene));
    await Promise.all([this.#host, ...hosts].map((host) => host.listening()));
    for (let index = 0; index < this.scene.consumers; index++) {
      const addresses = [...trainers, this.#address].join();
      this.#consumers.push(start(program, ...args, addresses, Number(this.scene.reading), this.#resultOf(index)));
    }
    const failures = this.#consumers.map(async ({ ended }) => {
      throw new Error(`A consumer of "${this.contender.name}" ended with ${await ended}`);
    });
    const prepare = async (): Promise<void> => {
      for (const host of hosts) {
        await host.joined();
        await this.#hurry(host);
        await host.stop();
      }
      await this.#host.joined();
      if (warm && warmUp === 'itself') for (let left = BURSTS.length; left > 0; left--) await this.#hurry(this.#host);
    };
    await Promise.race([prepare(), ...failures]);
  }

  async run(frames: number): Promise<void> {
    const consumersCpu = (): number => sum(this.#consumers.map(({ pid }) => cpuMicroseconds(pid)));
    const before = consumersCpu();
    const turn = await this.#host.turn(frames, this.scene.intervalMs, consumersCpu);
    // A contender that has fallen behind must not run on into the next one's turn.
    let after = consumersCpu();
    for (let last = before; after - last > QUIET.cpuMicroseconds; after = consumersCpu()) {
      last = after;
      await sleep(QUIET.milliseconds);
    }
    this.#turns.push({ consumersCpu: ((after - before) * frames) / (LEAD_IN + frames), ...turn });
  }

  async finish(): Promise<Samples> {
    const hostMegabytes = residentMegabytes(this.#host.pid);
    const consumerMegabytes = median(this.#consumers.map(({ pid }) => residentMegabytes(pid)));
    await this.#host.stop();
    if (this.contender.key === 'zeromq') for (const consumer of this.#consumers) consumer.stop();
    await Promise.all(this.#consumers.map(({ ended }) => ended));

    const read = (suffix: string): Float64Array[] =>
      this.#consumers.map(
        (_, index) => new Float64Array(Uint8Array.from(readFileSync(this.#resultOf(index) + suffix)).buffer),
      );
    const results = read('');
    const clocks = this.#host.stamps.length > 0 ? [this.#host.stamps] : read('.published');
    const length = Math.max(...clocks.map((times) => times.length));
    const published = Array.from({ length }, (_, sequence) => Math.max(...clocks.map((times) => times[sequence] ?? 0)));
    const turns = this.#turns.map((turn) => {
      const [first, last] = [
        published.findIndex((time) => time >= turn.from),
        published.findLastIndex((time) => time > 0 && time <= turn.until),
      ];
      const frames = published.slice(first, last + 1).map((time, index) => {
        const done = results.map((times) => times[first + index] ?? 0).filter(Boolean);
        return { deliveries: done.length, latency: Math.max(...done) - time };
      });
      return { ...turn, frames, deliveries: sum(frames.map(({ deliveries }) => deliveries)) };
    });
    const latencies = turns.flatMap(({ frames }) => frames.map(({ latency }) => latency)).filter(Number.isFinite);
    if (latencies.length === 0) throw new Error(`"${this.contender.name}" delivered no frame`);
    return {
      latencies,
      hostMegabytes,
      consumerMegabytes,
      offered: sum(turns.map(({ frames }) => frames.length * results.length)),
      delivered: sum(turns.map(({ deliveries }) => deliveries)),
      hostCpu: cpuEach(
        turns,
        ({ cpu }) => cpu,
        ({ frames }) => frames.length,
      ),
      consumerCpu: cpuEach(
        turns,
        ({ consumersCpu }) => consumersCpu,
        ({ deliveries }) => deliveries,
      ),
    };
  }

  /** V8 optimises a function after some thousands of calls, which at a camera's rate takes minutes. */
  async #hurry(host: BenchHost): Promise<void> {
    await host.turn(Math.min(6 * this.plan.frames, 4000), BURST_INTERVAL_MS, () => 0);
    // What a program does after a pause must be part of what V8 has seen.
    await sleep(Math.min(this.plan.frames, 200));
  }

  #resultOf(consumer: number): string {
    return `${this.#address}.${consumer}`;
  }
}

type Entries = readonly (readonly [Contender, Scene])[];

/** The entries take short turns, so that a disturbance falls on all of them alike. */
async function runRound(
  plan: Plan,
  entries: Entries,
  { warm, turns, turnFrames, together }: Method,
): Promise<Samples[]> {
  const all: Rig[] = [];
  // One by one, so that a command's consumers get few frames before their first turn.
  for (const [contender, scene] of entries) {
    all.push(new Rig(plan, contender, scene));
    await all.at(-1)?.connect(warm);
  }
  for (let turn = 0; turn < turns; turn++) {
    if (together) await Promise.all(all.map((rig) => rig.run(turnFrames)));
    else for (const rig of turn % 2 ? all.toReversed() : all) await rig.run(turnFrames);
  }
  return Promise.all(all.map((rig) => rig.finish()));
}

/** Measures entries against one another. Each round has new processes, as two of one program can differ by a half. */
export async function compare(plan: Plan, entries: Entries, method: Partial<Method> = {}): Promise<Figures[]> {
  // Turns are short, since a shared machine's speed changes from one second to the next.
  const whole = { warm: true, turnFrames: 10, turns: Math.ceil(plan.frames / 50), ...method };
  const rounds: Samples[][] = [];
  while (rounds.length < plan.rounds) rounds.push(await runRound(plan, entries, whole));
  return entries.map((_, index) => figuresOf(rounds.flatMap((round) => round[index] ?? [])));
}
