// One contender's host and consumers, which stay up and take turns with the others.
//
// A host prints a line when it listens, and another when its consumers are in. For each line of its input, "FRAMES
// INTERVAL_MS LEAD_IN", it publishes that many. It then prints a list: its CPU time since the lead-in, and the time at
// which it called publish for each frame. It ends with its input.
// A consumer writes a file of doubles at its end: by sequence number, the time at which it was done, or 0.
// A courier reads the clock itself, just before it sends. So its host prints no times, and its consumers write those in
// their frames to a second file, with ".published" after the name.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Contender } from './contenders.js';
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

/** The first frames of a turn wake everything up, and are not timed. */
const LEAD_IN = 3;
/** A turn is over when its consumers have used no more CPU time than this for this long. */
const QUIET = { cpuMicroseconds: 500, milliseconds: 15 };

const BURSTS = 3;
/** Short, since a shared machine's speed changes from one second to the next. */
const TURN_FRAMES = 10;
/** CPU time is averaged over this many turns, so that it includes what a process does only now and then. */
const CPU_TURNS = 4;

export interface Scene {
  consumers: number;
  reading: boolean;
  width: number;
  height: number;
  intervalMs: number;
}

/** Times are microseconds. */
export interface Figures {
  median: number;
  p99: number;
  /** The median of the first turn, before the JavaScript has been optimised. */
  cold: number;
  /** From 0 to 1, over all consumers. */
  delivered: number;
  hostCpu: number;
  /** For one consumer and one frame that it got. */
  consumerCpu: number;
  hostMegabytes: number;
  consumerMegabytes: number;
}

interface Turn {
  first: number;
  count: number;
  hostCpu: number;
  consumersCpu: number;
}

/** What one set of processes gave. */
interface Samples {
  latencies: number[];
  cold: number[];
  offered: number;
  delivered: number;
  hostCpu: number;
  consumerCpu: number;
  hostMegabytes: number;
  consumerMegabytes: number;
}

function cpuEach(turns: readonly Turn[], cpu: (turn: Turn) => number, frames: (turn: Turn) => number): number {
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
    cold: median(rounds.flatMap(({ cold }) => cold)),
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
  readonly #host: Child;
  readonly #consumers: Child[] = [];
  #stamps: number[] = [];
  #published = 0;
  cold: Turn | undefined;
  readonly turns: Turn[] = [];

  constructor(
    { directory }: Plan,
    readonly contender: Contender,
    readonly scene: Scene,
  ) {
    const [program = '', ...args] = contender.host;
    this.#address = `${directory}/${rigs++}.sock`;
    this.#host = start(program, ...args, this.#address, scene.consumers, scene.width, scene.height);
  }

  async connect(): Promise<void> {
    const [program = '', ...args] = this.contender.consumer;
    await this.#host.next();
    for (let index = 0; index < this.scene.consumers; index++) {
      this.#consumers.push(start(program, ...args, this.#address, Number(this.scene.reading), this.#resultOf(index)));
    }
    const failures = this.#consumers.map(async ({ ended }) => {
      throw new Error(`A consumer of "${this.contender.name}" ended with ${await ended}`);
    });
    await Promise.race([this.#host.next(), ...failures]);
  }

  async run(count: number, intervalMs = this.scene.intervalMs): Promise<Turn> {
    const consumersCpu = (): number => sum(this.#consumers.map(({ pid }) => cpuMicroseconds(pid)));
    const [first, before] = [this.#published, consumersCpu()];
    this.#host.input.write(`${count} ${intervalMs} ${LEAD_IN}\n`);
    const [hostCpu = NaN, ...stamps] = await this.#host.next<number[]>();
    this.#stamps = this.#stamps.concat(stamps);
    this.#published += count;
    // A contender that has fallen behind must not run on into the next one's turn.
    let after = consumersCpu();
    for (let last = before; after - last > QUIET.cpuMicroseconds; after = consumersCpu()) {
      last = after;
      await sleep(QUIET.milliseconds);
    }
    return { first, count, hostCpu, consumersCpu: after - before };
  }

  async finish(): Promise<Samples> {
    const hostMegabytes = residentMegabytes(this.#host.pid);
    const consumerMegabytes = median(this.#consumers.map(({ pid }) => residentMegabytes(pid)));
    this.#host.input.end();
    await this.#host.ended;
    if (this.contender.key === 'zeromq') for (const consumer of this.#consumers) consumer.stop();
    await Promise.all(this.#consumers.map(({ ended }) => ended));

    const read = (suffix: string): Float64Array[] =>
      this.#consumers.map(
        (_, index) => new Float64Array(Uint8Array.from(readFileSync(this.#resultOf(index) + suffix)).buffer),
      );
    const results = read('');
    const clocks = this.#stamps.length > 0 ? [this.#stamps] : read('.published');
    const publishedAt = (sequence: number): number => clocks.find((times) => times[sequence])?.[sequence] ?? NaN;
    const doneAt = (sequence: number): number[] => results.map((times) => times[sequence] ?? 0).filter(Boolean);
    const sequences = ({ first, count }: Turn): number[] => Array.from({ length: count }, (_, index) => first + index);
    const deliveries = (turn: Turn): number => sum(sequences(turn).map((sequence) => doneAt(sequence).length));
    const latenciesOf = (turn: Turn): number[] =>
      sequences(turn)
        .slice(LEAD_IN)
        .map((sequence) => Math.max(...doneAt(sequence)) - publishedAt(sequence))
        .filter(Number.isFinite);
    const { turns } = this;
    const latencies = turns.flatMap(latenciesOf);
    if (latencies.length === 0) throw new Error(`"${this.contender.name}" delivered no frame`);
    return {
      latencies,
      cold: this.cold ? latenciesOf(this.cold) : [],
      offered: sum(turns.map(({ count }) => count * results.length)),
      delivered: sum(turns.map(deliveries)),
      hostCpu: cpuEach(
        turns,
        ({ hostCpu }) => hostCpu,
        ({ count }) => count - LEAD_IN,
      ),
      consumerCpu: cpuEach(turns, ({ consumersCpu }) => consumersCpu, deliveries),
      hostMegabytes,
      consumerMegabytes,
    };
  }

  #resultOf(consumer: number): string {
    return `${this.#address}.${consumer}`;
  }
}

type Entries = readonly (readonly [Contender, Scene])[];

/** The entries take short turns, so that a disturbance falls on all of them alike. */
async function runRound(plan: Plan, entries: Entries): Promise<Samples[]> {
  const all = entries.map(([contender, scene]) => new Rig(plan, contender, scene));
  const roundFrames = Math.ceil(plan.frames / 5);
  await Promise.all(all.map((rig) => rig.connect()));
  for (const rig of all) {
    await rig.run(LEAD_IN + 1);
    rig.cold = await rig.run(LEAD_IN + Math.ceil(roundFrames / 3));
  }
  // V8 optimises a function after some thousands of calls, which at a camera's rate takes minutes.
  const inNode = all.filter(({ contender }) => contender.host[0] === process.execPath);
  for (let burst = 0; burst < BURSTS; burst++) {
    await Promise.all(inNode.map((rig) => rig.run(Math.min(6 * plan.frames, 4000), 0.25)));
    // What a host does after a pause must be part of what V8 has seen.
    await sleep(Math.min(plan.frames, 600));
  }
  for (let turn = 0; turn < roundFrames / TURN_FRAMES; turn++) {
    for (const rig of turn % 2 ? all.toReversed() : all) rig.turns.push(await rig.run(LEAD_IN + TURN_FRAMES));
  }
  return Promise.all(all.map((rig) => rig.finish()));
}

/** Measures entries against one another. Each round has new processes, as two of one program can differ by a half. */
export async function compare(plan: Plan, entries: Entries): Promise<Figures[]> {
  const rounds: Samples[][] = [];
  while (rounds.length < plan.rounds) rounds.push(await runRound(plan, entries));
  return entries.map((_, index) => figuresOf(rounds.flatMap((round) => round[index] ?? [])));
}
