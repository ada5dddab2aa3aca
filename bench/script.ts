// What every contender in Node shares. bench/peers/harness.h is the same for C, and bench/hosts.ts and bench/rig.ts describe the talk.
import { writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import type * as Addon from '../dist/native/addon.js';

export const { native, READABLE } = (await import(
  new URL('../../../dist/native/addon.js', import.meta.url).href
)) as typeof Addon;

const MAX_FRAMES = 2 ** 22;
const PAGE = 4096;

const microseconds = (time: bigint): number => Number(time) / 1000;

export function hostArguments(): { address: string; consumers: number; width: number; height: number } {
  const [address = '', ...numbers] = process.argv.slice(3);
  const [consumers = 0, width = 0, height = 0] = numbers.map(Number);
  return { address, consumers, width, height };
}

export const sayReady = (): void => console.log('{}');

/** The turns that the rig asks for. */
export async function* turns(): AsyncGenerator<{ frames: number; intervalMs: number; leadIn: number }> {
  sayReady();
  for await (const line of createInterface(process.stdin)) {
    const [frames = 0, intervalMs = 0, leadIn = 0] = line.split(' ').map(Number);
    yield { frames, intervalMs, leadIn };
  }
}

export function endTurn({ user, system }: NodeJS.CpuUsage, stamps: readonly bigint[]): void {
  console.log(JSON.stringify([user + system, ...stamps.map(microseconds)]));
}

/** `tick` makes one frame, and adds to `stamps` the time just before it published. A descriptor wakes it, as a camera's does. */
export async function takeTurns(tick: (stamps: bigint[]) => void): Promise<void> {
  const turn = { frames: 0, leadIn: 0, stamps: [] as bigint[], before: process.cpuUsage() };
  const finish = (): void => {
    endTurn(process.cpuUsage(turn.before), turn.stamps.splice(0));
    alarm.set(0n);
  };
  const alarm = new (native().Alarm)(() => {
    if (turn.stamps.length === turn.leadIn) turn.before = process.cpuUsage();
    if (turn.stamps.length < turn.frames) tick(turn.stamps);
    else finish();
  });
  for await (const { frames, intervalMs, leadIn } of turns()) {
    Object.assign(turn, { frames, leadIn });
    alarm.set(process.hrtime.bigint(), BigInt(intervalMs * 1e6));
  }
  alarm.close();
}

export class ConsumerScript {
  readonly address = process.argv[3] ?? '';
  readonly reading = process.argv[4] === '1';
  /** Keeps the compiler from dropping the reads. */
  checksum = 0;
  readonly #doneAt = new BigUint64Array(MAX_FRAMES);
  readonly #publishedAt = new BigUint64Array(MAX_FRAMES);
  #count = 0;

  touchEveryPage(bytes: Uint8Array): void {
    let sum = 0;
    for (let at = 0; at < bytes.length; at += PAGE) sum ^= bytes[at] ?? 0;
    this.checksum ^= sum;
  }

  markDone(sequence: number): void {
    this.#doneAt[sequence] = process.hrtime.bigint();
    this.#count = sequence + 1;
  }

  markPublished(sequence: number, time: bigint): void {
    this.#publishedAt[sequence] = time;
  }

  forget(): void {
    for (const times of [this.#doneAt, this.#publishedAt]) times.fill(0n, 0, this.#count);
  }

  report(): void {
    const write = (suffix: string, times: BigUint64Array): void =>
      writeFileSync(`${process.argv[5]}${suffix}`, Float64Array.from(times.subarray(0, this.#count), microseconds));
    write('', this.#doneAt);
    write('.published', this.#publishedAt);
  }
}
