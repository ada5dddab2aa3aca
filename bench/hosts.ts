// The two kinds of host that a rig can drive: a program of the benchmark's own, and Framewire's command.
import { mkdirSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fetchStatus } from 'framewire';
import { type Child, cpuMicroseconds, FRAMEWIRE, now, scriptPath, start } from './processes.js';

/** The first frames of a turn wake everything up, and are not timed. */
export const LEAD_IN = 3;
/** Prometheus's example configuration has this. */
const SCRAPE_MS = 15_000;

export interface Scene {
  consumers: number;
  reading: boolean;
  width: number;
  height: number;
  intervalMs: number;
}

/** The timed frames of one turn. Times are microseconds. */
export interface HostTurn {
  cpu: number;
  from: number;
  until: number;
  /** The consumers' CPU time for those frames, where the host can tell it. */
  consumersCpu?: number;
}

export interface BenchHost {
  readonly pid: number;
  /** By sequence number, when it published each frame. It is empty where the frames themselves say so. */
  readonly stamps: readonly number[];
  listening(): Promise<unknown>;
  /** Resolves once all consumers are in. */
  joined(): Promise<unknown>;
  turn(frames: number, intervalMs: number, consumersCpu: () => number): Promise<HostTurn>;
  stop(): Promise<unknown>;
}

export type StartHost = (address: string, scene: Scene) => BenchHost;

/**
 * Such a host prints a line when it listens, and another when its consumers are in. For each line of its input, "FRAMES
 * INTERVAL_MS LEAD_IN", it publishes that many. It then prints a list: its CPU time since the lead-in, and the time at
 * which it called publish for each frame. It ends with its input.
 */
export function scripted(program: string, ...args: string[]): StartHost {
  return (address, { consumers, width, height }) => {
    const child = start(program, ...args, address, consumers, width, height);
    const stamps: number[] = [];
    return {
      pid: child.pid,
      stamps,
      listening: () => child.next(),
      joined: () => child.next(),
      async turn(frames, intervalMs) {
        child.input.write(`${LEAD_IN + frames} ${intervalMs} ${LEAD_IN}\n`);
        const [cpu = NaN, ...times] = await child.next<number[]>();
        stamps.push(...times);
        return { cpu, from: times[LEAD_IN] ?? NaN, until: now() };
      },
      stop: () => (child.input.end(), child.ended),
    };
  };
}

/** `deployed` is `run` with two sockets, an `http` node that is only scraped, and a consumer that is stopped. */
export type Setup = 'stream' | 'deployed' | 'recording' | 'garbage';

function argumentsFor(setup: Setup, address: string, { consumers, width, height, intervalMs }: Scene): string[] {
  const [resolution, fps] = [`${width}x${height}`, `1000/${intervalMs}`];
  if (setup === 'stream' || setup === 'garbage') {
    const flags = [
      '-d',
      'test:still',
      '--memory',
      'memfd',
      '-r',
      resolution,
      '-F',
      fps,
      '--wait-for',
      String(consumers),
    ];
    return [
      ...(setup === 'garbage' ? ['--import', scriptPath('garbage')] : []),
      FRAMEWIRE,
      'stream',
      address,
      '-q',
      ...flags,
    ];
  }
  const deployed = {
    second: { type: 'socket', input: 'camera', path: 'second.sock' },
    web: { type: 'http', input: 'camera', port: 0 },
  };
  const recording = {
    video: { type: 'encode', input: 'camera', bitrate: '4M', backend: 'software' },
    disk: { type: 'record', input: 'video', path: 'clip.mp4' },
  };
  const nodes = {
    camera: { type: 'source', device: 'test:still', memory: 'memfd', resolution, fps },
    first: { type: 'socket', input: 'camera', path: address, waitFor: consumers },
    ...(setup === 'deployed' ? deployed : recording),
  };
  mkdirSync(`${address}.d`);
  writeFileSync(`${address}.d/config.json`, JSON.stringify({ nodes }));
  return [FRAMEWIRE, 'run', `${address}.d/config.json`, '-q', '--socket-dir', `${address}.d`];
}

async function statusWhen(address: string, holds: (consumers: number) => boolean): ReturnType<typeof fetchStatus> {
  for (let attempt = 0; attempt < 1200; attempt++, await sleep(100)) {
    const status = await fetchStatus(address).catch(() => undefined);
    if (status && status.published > 0 && holds(status.consumers.length)) return status;
  }
  throw new Error(`The host at ${address} did not get going`);
}

/** The command runs at its own pace, so it is stopped between its turns. `watcher` is the C consumer's program. */
export function command(setup: Setup, watcher: string): StartHost {
  return (address, scene) => {
    const child = start(process.execPath, ...argumentsFor(setup, address, scene));
    const { pid } = child;
    let stopped: Child | undefined;
    let scrape = (): void => undefined;
    return {
      pid,
      stamps: [],
      listening: () => Promise.resolve(),
      async joined() {
        const { details } = await statusWhen(address, (consumers) => consumers === scene.consumers);
        const url = (details?.['nodes'] as { url?: string }[]).find((node) => node.url)?.url;
        if (url) {
          const metrics = async (): Promise<string> => (await fetch(`${url}metrics`)).text();
          scrape = () => void metrics();
          await metrics();
          stopped = start(watcher, 'watch', `${address}.d/second.sock`, 1_000_000);
          await statusWhen(`${address}.d/second.sock`, (consumers) => consumers === 1);
          process.kill(stopped.pid, 'SIGSTOP');
          // The pool grows, once, by what that consumer holds.
          await sleep(300);
        }
        process.kill(pid, 'SIGSTOP');
      },
      async turn(frames, intervalMs, consumersCpu) {
        process.kill(pid, 'SIGCONT');
        await sleep(LEAD_IN * intervalMs);
        const scraper = setInterval(scrape, SCRAPE_MS);
        const [theirs, own, from] = [consumersCpu(), cpuMicroseconds(pid), now()];
        await sleep(frames * intervalMs);
        const turn = { from, until: now(), cpu: cpuMicroseconds(pid) - own, consumersCpu: consumersCpu() - theirs };
        clearInterval(scraper);
        // So that the signal cannot catch a timed frame half sent.
        await sleep(2);
        process.kill(pid, 'SIGSTOP');
        return turn;
      },
      stop() {
        if (stopped) process.kill(stopped.pid, 'SIGKILL');
        process.kill(pid, 'SIGCONT');
        child.stop();
        return child.ended;
      },
    };
  };
}
