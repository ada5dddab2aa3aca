// Runs a module in a child process, for code that may crash, hang or block: a model's runtime, a network library.
// A child that dies is reported once, as an error. Hand that to whatever restarts its owner: for a node `output.end`,
// after which the graph opens the node again, with a backoff.
import { type ChildProcess, fork } from 'node:child_process';
import { asError, causeOf, type ErrorCode, FramewireError } from '../base/errors.js';
import { printable } from '../base/text.js';
import { withDeadline } from '../base/waiters.js';
import { extras } from '../native/extras.js';

/** How long a child that was told to end may take, before it is killed. */
const GRACE_MS = 2000;
const MAX_LINE = 500;
/** What systemd tells the daemon alone. */
const SERVICE_VARIABLE = /^(NOTIFY_SOCKET|WATCHDOG_|LISTEN_)/;

/** This process's environment, for a child of it. */
export const childEnvironment = (): NodeJS.ProcessEnv =>
  Object.fromEntries(Object.entries(process.env).filter(([name]) => !SERVICE_VARIABLE.test(name)));

type Envelope<Message> = { message: Message } | { error: { code: ErrorCode | undefined; text: string } };

export interface ChildOptions<Message> {
  /** Starts a sentence, such as `The detector's process`. */
  readonly what: string;
  readonly message: (message: Message) => void;
  /** The child has called `fail`, or has died. Called at most once, and never after `close`. */
  readonly failed: (error: Error) => void;
  /** Hears each line that it prints, which otherwise goes nowhere. */
  readonly printed?: (line: string) => void;
}

/**
 * The parent's end. Messages are structured clones, so they may hold bytes and bigints.
 * Send settings as a message: other users of the machine can read a process's arguments.
 */
export class Child<Sent, Received> {
  readonly #process: ChildProcess;
  readonly #options: ChildOptions<Received>;
  readonly #exited: Promise<void>;
  #lastLine = '';
  #over = false;

  constructor(module: URL, options: ChildOptions<Received>) {
    this.#options = options;
    const env = childEnvironment();
    // In a session of its own it does not get the terminal's Ctrl-C, so the parent can end it in good order.
    const child = fork(module, { env, execArgv: [], detached: true, serialization: 'advanced', silent: true });
    this.#process = child;
    for (const stream of [child.stdout, child.stderr]) {
      stream?.setEncoding('utf8').on('data', (text: string) => this.#printed(text));
    }
    child.on('message', (envelope: Envelope<Received>) => this.#receive(envelope));
    this.#exited = new Promise((resolve) => {
      child.on('error', (error) => {
        this.fail(new Error(`${options.what} cannot run: ${causeOf(error)}.`));
        if (child.pid === undefined) resolve();
      });
      child.once('exit', (code, signal) => {
        resolve();
        // The child's last messages and log lines may still be unread. Its pipes close soon, unless it has passed them
        // on to a process of its own.
        const timer = setTimeout(() => this.#died(code, signal), 200).unref();
        child.once('close', () => (clearTimeout(timer), this.#died(code, signal)));
      });
    });
  }

  get pid(): number | undefined {
    return this.#process.pid;
  }

  /** Messages wait in memory for a child that does not read them, so limit how many go unanswered. `sent` always follows. */
  send(message: Sent, sent: () => void = () => undefined): void {
    if (this.#process.connected) this.#process.send({ message }, () => sent());
    else queueMicrotask(sent);
  }

  /** Kills a child that has hung, and reports that as its failure. */
  fail(error: Error): void {
    if (this.#over) return;
    this.#over = true;
    this.#process.kill('SIGKILL');
    this.#options.failed(error);
  }

  /** Tells it to end, and kills it if it does not. Safe to call twice. */
  async close(): Promise<void> {
    this.#over = true;
    if (this.#process.connected) this.#process.disconnect();
    await withDeadline(this.#exited, GRACE_MS, () => void this.#process.kill('SIGKILL'));
    // A process that is stuck inside a driver cannot even be killed, and is left behind.
    await withDeadline(this.#exited, GRACE_MS, () => this.#process.unref());
    for (const stream of this.#process.stdio) stream?.destroy();
  }

  #receive(envelope: Envelope<Received>): void {
    if (this.#over) return;
    if ('error' in envelope) {
      const { code, text } = envelope.error;
      return this.fail(code ? new FramewireError(code, text) : new Error(text));
    }
    try {
      this.#options.message(envelope.message);
    } catch (error) {
      this.fail(asError(error));
    }
  }

  #printed(text: string): void {
    for (const line of text.split('\n').filter((each) => each.trim())) {
      this.#lastLine = printable(line.trim().slice(0, MAX_LINE));
      this.#options.printed?.(this.#lastLine);
    }
  }

  #died(code: number | null, signal: string | null): void {
    const how = signal ? `was ended by ${signal}` : `exited with code ${code}`;
    const last = this.#lastLine && ` It last printed: ${this.#lastLine}`;
    this.fail(new Error(`${this.#options.what} ${how}.${last}`));
  }
}

/** The child's end. */
export interface Parent<Sent> {
  /** `sent` is called once the message has left this process's memory. */
  readonly send: (message: Sent, sent?: () => void) => void;
  /** Hands the parent an error, with its code if it is a `FramewireError`. The parent then kills this process. */
  readonly fail: (error: unknown) => void;
}

/**
 * For the module that a `Child` runs. Call it before the module's first `await`. An error that nothing catches goes to
 * the parent. When the parent closes the child, `close` runs and the process ends. When the parent dies, so does it.
 */
// eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- The caller states what its parent sends.
export function serveParent<Received, Sent>(
  receive: (message: Received) => Promise<void> | void,
  close?: () => Promise<void> | void,
): Parent<Sent> {
  const post = (envelope: Envelope<Sent>, sent?: () => void): void =>
    void process.send?.(envelope, undefined, undefined, () => sent?.());
  const fail = (error: unknown): void =>
    post({ error: { code: error instanceof FramewireError ? error.code : undefined, text: asError(error).message } });
  // process.exit would wait for threads that are inside native code.
  const die = (): void => void process.kill(process.pid, 'SIGKILL');
  extras().dieWithParent();
  process.on('uncaughtException', fail);
  process.on('message', ({ message }: { message: Received }) => void receive(message));
  process.on('disconnect', () => void withDeadline(Promise.resolve().then(close), GRACE_MS, die).then(die, die));
  // systemd and terminals signal all of a job's processes at once. The parent decides when this one ends.
  for (const name of ['SIGTERM', 'SIGINT']) process.on(name, () => undefined);
  return { send: (message, sent) => post({ message }, sent), fail };
}
