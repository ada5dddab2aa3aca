// Child processes and scratch folders that end with their test.
import { spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { chmodSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const MAIN = `${ROOT}dist/cli/main.js`;
export const HOLDER = `${ROOT}build/test/holder`;
export const SPY = `${ROOT}build/test/ioctl-spy.so`;

export function scratch() {
  const directory = mkdtempSync(`${tmpdir()}/fw-`);
  chmodSync(directory, 0o755);
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

export const socketPath = () => `${scratch()}/s.sock`;

class Child {
  #chunks = [];
  #output = new EventEmitter();
  #over = false;
  stderr = '';

  constructor(program, args, options) {
    this.process = spawn(program, args.map(String), { ...options, env: { ...process.env, ...options.env } });
    this.pid = this.process.pid;
    this.process.stdout.on('data', (chunk) => this.#note(() => this.#chunks.push(chunk)));
    this.process.stderr.setEncoding('utf8').on('data', (text) => this.#note(() => (this.stderr += text)));
    /** Resolves to this object, with `code` set. */
    this.done = once(this.process, 'close').then(([code, signal]) => {
      this.code = code ?? signal;
      this.#note(() => (this.#over = true));
      return this;
    });
    onTestFinished(() => this.stop('SIGKILL'));
  }

  get bytes() {
    return Buffer.concat(this.#chunks);
  }

  get stdout() {
    return this.bytes.toString();
  }

  /** The last line of its output. */
  get json() {
    return JSON.parse(this.stdout.trim().split('\n').at(-1));
  }

  /** Its log, without the JSON around the messages. */
  get log() {
    return this.stderr.replace(/^\{"level".*\}$/gm, (line) => JSON.parse(line).msg);
  }

  /** Resolves to the match, once either stream has had `count` of them. */
  async says(pattern, count = 1) {
    for (;;) {
      const matches = [...`${this.stdout}\n${this.log}`.matchAll(new RegExp(pattern, 'gm'))];
      if (matches.length >= count) return matches[count - 1];
      if (this.#over) throw new Error(`Ended with ${this.code} before saying ${pattern}:\n${this.stdout}${this.log}`);
      await once(this.#output, 'change');
    }
  }

  signal(name) {
    this.process.kill(name);
  }

  stop(signal = 'SIGTERM') {
    this.signal(signal);
    return this.done;
  }

  #note(change) {
    change();
    this.#output.emit('change');
  }
}

export const start = (program, args = [], options = {}) => new Child(program, args, options);
export const framewire = (args, options) => start(process.execPath, [MAIN, ...args], options);

/** Runs a module that can import 'framewire'. Its arguments start at process.argv[1]. */
export const script = (source, args = [], options = {}) =>
  start(process.execPath, ['--input-type=module', '-e', source, '--', ...args], { cwd: ROOT, ...options });

/** Starts `framewire stream`, and waits until it is sharing. */
export async function startHost(args, { socket = socketPath(), ...options } = {}) {
  const host = framewire(['stream', socket, ...args], options);
  await host.says(/Sharing on/);
  return Object.assign(host, { socket });
}

/** Starts the C consumer, and waits until it holds all that it may. */
export async function startHolder(socket, hold, options) {
  const holder = start(HOLDER, [socket, hold], options);
  await holder.says(/^full/);
  return holder;
}

export const descriptorCount = (pid = 'self') => readdirSync(`/proc/${pid}/fd`).length;

/** For state that has no event, such as another process's descriptors. The test's own limit ends the wait. */
export async function eventually(check) {
  let over = false;
  let failure;
  onTestFinished(() => {
    over = true;
    if (failure) throw failure;
  });
  while (!over) {
    try {
      const result = await check();
      failure = undefined;
      return result;
    } catch (error) {
      failure = error;
      await sleep(25);
    }
  }
}
