// One run of a pipeline, in a process of its own. clients/gstreamer/runner/main.c is the other end.
import { type ChildProcess, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { causeOf, type FramewireError } from '../../base/errors.js';
import type { Reporter } from '../../base/reporter.js';
import { redactorFor } from '../../base/secrets.js';
import { printable } from '../../base/text.js';
import { withDeadline } from '../../base/waiters.js';
import { childEnvironment } from '../../ipc/child.js';
import { deathOf, failureOf } from './failures.js';

/** How long the process may take over ending, before it is killed. */
const GRACE_MS = 2000;
const MAX_LINE = 500;
/** The lines of libcamera's log and of GStreamer's that tell of trouble. */
const TROUBLE = /\b(ERROR|FATAL|WARN(ING)?|CRITICAL)\b/;

function onLines(stream: unknown, listener: (line: string) => void): void {
  if (stream instanceof Readable) createInterface({ input: stream }).on('line', listener);
}

export class PipelineProcess {
  /** An abstract socket admits only this user. Each run has a new name, so that nobody can take the name first. */
  readonly socket = `@framewire-gst-${randomUUID()}`;
  /** Resolves once the sink listens. It stays pending if the pipeline fails first. */
  readonly ready: Promise<void>;
  /** Resolves to why the pipeline has stopped, which is undefined at the end of its stream. */
  readonly over: Promise<FramewireError | undefined>;
  /** Whether its source is live, as a camera is. Known once it is ready. */
  live = false;
  /** The frames that the sink has had to copy. */
  copies = 0;
  /** Makes any text from the process fit to show, without the pipeline's passwords. */
  readonly shown: (text: string) => string;
  readonly #child: ChildProcess;
  readonly #exited: Promise<void>;

  /** `properties` are the sink's, each as NAME=VALUE. */
  constructor(program: string, pipeline: string, properties: readonly string[], log: Reporter) {
    const redact = redactorFor(pipeline);
    this.shown = (text) => printable(redact(text).slice(0, MAX_LINE));
    // In a session of its own it does not get the terminal's Ctrl-C.
    const child = spawn(program, [`socket=${this.socket}`, ...properties], {
      env: { ...childEnvironment(), LIBCAMERA_LOG_NO_COLOR: '1', GST_DEBUG_NO_COLOR: '1' },
      detached: true,
      stdio: ['pipe', 'ignore', 'pipe', 'pipe'],
    });
    this.#child = child;
    // The exit says why the process no longer reads.
    child.stdin?.on('error', () => undefined).write(`${pipeline}\n`);
    let printed = '';
    onLines(child.stderr, (given) => {
      const line = this.shown(given);
      printed = line.trim() || printed;
      if (TROUBLE.test(line)) log.warn(line.replace(/^(\[[\d:.]+\] )+/, '').trim());
    });
    let markReady = (): void => undefined;
    this.ready = new Promise((resolve) => (markReady = resolve));
    this.#exited = new Promise((resolve) => child.once('exit', () => resolve()).once('error', () => resolve()));
    this.over = new Promise((resolve) => {
      onLines(child.stdio[3], (line) => {
        const [, kind = '', text = ''] = /^(\w+) (.*)/.exec(line) ?? [];
        if (kind === 'ready') {
          this.live = text === 'live';
          markReady();
        } else if (kind === 'copies') this.copies = Number(text);
        else if (kind === 'warning') log.warn(`GStreamer warns: ${this.shown(text)}`);
        else resolve(kind === 'finished' ? undefined : failureOf(kind, this.shown(text)));
      });
      child.on('error', (error) => resolve(deathOf(`cannot run: ${causeOf(error)}`, '')));
      child.once('exit', (code, signal) => {
        const died = (): void =>
          resolve(deathOf(signal ? `was ended by ${signal}` : `exited with code ${code}`, printed));
        // Its last lines may still be unread. Its pipes close soon, unless a process of its own has them.
        const timer = setTimeout(died, 200);
        child.once('close', () => (clearTimeout(timer), died()));
      });
    });
  }

  /** Starts a pipeline that is not live, which waits at its first frame until now. */
  play(): void {
    this.#child.stdin?.write('\n');
  }

  /** Safe to call twice. */
  async stop(): Promise<void> {
    const child = this.#child;
    child.stdin?.end();
    await withDeadline(this.#exited, GRACE_MS, () => void child.kill('SIGKILL'));
    // A process that is stuck inside a driver cannot even be killed, and is left behind.
    await withDeadline<unknown>(this.over, GRACE_MS, () => child.unref());
    for (const stream of child.stdio) stream?.destroy();
  }
}
