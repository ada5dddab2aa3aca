// A driver is a small program around one client. It reads a command on each line, and answers with a line of JSON.
// A failure is { error: CODE, message }, and a plain success is {}. Times are milliseconds, and -1 is no limit.
//
//   open SOCKET [KEY=VALUE ...]   connects; "-" is the default socket. The keys are name, mode, hold, queue, memory,
//                                 timeout (no limit unless it is given), modifiers=any and reconnect=false
//   next TIME                     { end: true }, or a frame: its `id`, and what `factsOf` in answers.js lists
//   begin ID, end ID              the guard
//   sums ID                       inside the guard: what `sumsOf` in answers.js gives
//   revoked ID                    true or false
//   release ID
//   skipped                       the client's count
//   events                        the names of the events since `open` returned
//   close                         closes the client, and releases its frames. Another `open` may follow
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import { ROOT } from '../support/processes.js';
import { PYTHON } from '../support/tools.js';

export const PYTHON_ENV = { PYTHONPATH: `${ROOT}clients/python`, PYTHONDONTWRITEBYTECODE: '1' };

/** Where the Makefile here puts a C program. The kinds are plain, address (with sanitizers), arm64 and armhf. */
export const cProgram = (kind, name) => `${ROOT}build/test/clients/${kind}/${name}`;

export const buildC = (kind, ...names) =>
  promisify(execFile)('make', ['-s', '-C', `${ROOT}test/clients`, ...names.map((name) => cProgram(kind, name))]);

// With this option a socket that is left to the collector shows on standard error.
export const PYTHON_DRIVER = [PYTHON, '-W', 'error::ResourceWarning', `${ROOT}test/clients/drivers/driver.py`];
export const TYPESCRIPT_DRIVER = [process.execPath, '--no-warnings', `${ROOT}test/clients/drivers/driver.js`];

export class Driver {
  #process;
  #lines;
  #done;
  #stderr = '';
  /** Whether a command has yet to be answered. */
  busy = false;

  constructor([program, ...args], env = {}) {
    this.#process = spawn(program, args, { env: { ...process.env, ...PYTHON_ENV, ...env } });
    this.#process.stderr.on('data', (text) => (this.#stderr += text));
    this.#process.stdin.on('error', () => undefined);
    this.#lines = createInterface(this.#process.stdout)[Symbol.asyncIterator]();
    this.#done = once(this.#process, 'close');
    this.pid = this.#process.pid;
  }

  /** Resolves to the answer, or rejects with an error that has the failure's `code`. */
  async ask(...words) {
    this.busy = true;
    this.#process.stdin.write(`${words.join(' ')}\n`);
    const { value } = await this.#lines.next();
    if (value === undefined) throw new Error(`The driver ended with ${await this.#done}:\n${this.#stderr}`);
    this.busy = false;
    const answer = JSON.parse(value);
    if (answer.error) throw Object.assign(new Error(answer.message), { code: answer.error });
    return answer;
  }

  open(socket, options = {}) {
    return this.ask('open', socket, ...Object.entries(options).map((pair) => pair.join('=')));
  }

  next(timeout = -1) {
    return this.ask('next', timeout);
  }

  /** Reads a frame inside a guard, and resolves to its sums. */
  async read({ id }) {
    await this.ask('begin', id);
    const sums = await this.ask('sums', id);
    await this.ask('end', id);
    return sums;
  }

  release({ id }) {
    return this.ask('release', id);
  }

  signal(name) {
    this.#process.kill(name);
  }

  kill() {
    this.signal('SIGKILL');
    return this.#done;
  }

  /** It must end without a word, which is also how a sanitizer passes it. */
  async finish() {
    this.#process.stdin.end('close\n');
    const [code] = await this.#done;
    expect([code, this.#stderr]).toEqual([0, '']);
  }
}
