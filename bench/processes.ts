import { spawn, spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import type { Writable } from 'node:stream';
import { fileURLToPath } from 'node:url';

/** The checkout, seen from bench/out/bench. */
export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
export const FRAMEWIRE = `${ROOT}dist/cli/main.js`;

/** What the command line asks of every part. */
export interface Plan {
  directory: string;
  rounds: number;
  frames: number;
  /** For `jobs`: the names of those to run, with commas between them. */
  jobs?: string;
  /** For `jobs` and `everyday`: the only one of their sizes to run. */
  size?: string;
  /** Where VideoStream is installed. */
  videostream?: string;
  /** Where a GStreamer with unixfdsink is installed, if the system's has none. */
  unixfd?: string;
  /** A folder of photos of markers, each with a JSON file of what is in it. */
  photos?: string;
  /** The SVG file to draw. */
  chart?: string;
}

export interface Child {
  pid: number;
  input: Writable;
  /** Resolves to its exit code, or the signal that ended it. */
  ended: Promise<number | string>;
  /** Its next line of output, parsed as JSON. */
  next<T>(): Promise<T>;
  stop(): void;
}

export function start(program: string, ...args: (string | number)[]): Child {
  const child = spawn(program, args.map(String), { stdio: ['pipe', 'pipe', 'inherit'] });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const stop = (): void => void child.kill();
  // A process that has been stopped acts on no other signal until it goes on.
  const abandon = (): void => {
    stop();
    child.kill('SIGCONT');
  };
  process.on('exit', abandon).setMaxListeners(0);
  child.on('exit', () => process.off('exit', abandon));
  return {
    pid: child.pid ?? 0,
    input: child.stdin,
    ended: new Promise((resolve) => child.on('exit', (code, signal) => resolve(code ?? String(signal)))),
    stop,
    async next<T>() {
      const line = await lines.next();
      if (line.done) throw new Error(`${program} ${args.join(' ')} ended without a result`);
      return JSON.parse(line.value) as T;
    },
  };
}

export function scriptPath(name: string): string {
  return fileURLToPath(new URL(`${name}.js`, import.meta.url));
}

export function startScript(name: string, ...args: (string | number)[]): Child {
  return start(process.execPath, scriptPath(name), ...args);
}

/** The CPU time of a process's living threads, by the scheduler's own clock. */
export function cpuMicroseconds(pid: number): number {
  const nanosecondsOf = (task: string): number => parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8'));
  return sum(readdirSync(`/proc/${pid}/task`).map(nanosecondsOf)) / 1000;
}

/** Runs a command to its end, and gives its user and system time. */
export function commandMilliseconds(...command: (string | number)[]): number {
  const script = 'TIMEFORMAT="%U %S"; time "$@" >/dev/null';
  const { status, stderr } = spawnSync('bash', ['-c', script, '-', ...command.map(String)], {
    encoding: 'utf8',
    env: { ...process.env, LC_ALL: 'C' },
  });
  if (status !== 0) throw new Error(`${command.join(' ')} failed: ${stderr}`);
  return 1000 * sum(stderr.trim().split(/\s+/).slice(-2).map(Number));
}

/** Shared memory, which is where frames are, is left out. */
export function residentMegabytes(pid: number): number {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  const kilobytes = (key: string): number => Number(new RegExp(`${key}:\\s+(\\d+)`).exec(status)?.[1]);
  return ((kilobytes('RssAnon') + kilobytes('RssFile')) * 1024) / 1e6;
}

/** Whole numbers below a limit, the same for the same seed. */
export function seeded(seed: number): (below: number) => number {
  let state = seed;
  return (below) => Math.floor(((state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32) * below);
}

/** Microseconds, on the clock that frames carry. */
export const now = (): number => Number(process.hrtime.bigint()) / 1000;

export const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);
export const median = (values: readonly number[]): number => percentile(values, 0.5);

export function percentile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))] ?? NaN;
}

export function printTable(titles: readonly string[], rows: readonly (readonly (string | number)[])[]): void {
  for (const row of [titles, titles.map(() => '---'), ...rows]) console.log(`| ${row.join(' | ')} |`);
}

export const missed = (figure: string, met: boolean): string => (met ? figure : `${figure} (missed)`);
