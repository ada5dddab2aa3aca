import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

/** The checkout, seen from bench/out/bench. */
export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
export const FRAMEWIRE = `${ROOT}dist/cli/main.js`;

/** What the command line asks of every part. */
export interface Plan {
  directory: string;
  rounds: number;
  frames: number;
}

export interface Child {
  pid: number;
  /** Its next line of output, parsed as JSON. */
  next<T>(): Promise<T>;
  stop(): void;
}

export function start(program: string, ...args: (string | number)[]): Child {
  const child = spawn(program, args.map(String), { stdio: ['ignore', 'pipe', 'inherit'] });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const stop = (): void => void child.kill();
  process.on('exit', stop).setMaxListeners(0);
  child.on('exit', () => process.off('exit', stop));
  return {
    pid: child.pid ?? 0,
    stop,
    async next<T>() {
      const line = await lines.next();
      if (line.done) throw new Error(`${program} ${args.join(' ')} ended without a result`);
      return JSON.parse(line.value) as T;
    },
  };
}

export function startScript(name: string, ...args: (string | number)[]): Child {
  return start(process.execPath, fileURLToPath(new URL(`${name}.js`, import.meta.url)), ...args);
}

export function percentile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))] ?? NaN;
}

export function printTable(titles: readonly string[], rows: readonly (readonly (string | number)[])[]): void {
  for (const row of [titles, titles.map(() => '---'), ...rows]) console.log(`| ${row.join(' | ')} |`);
}
