// An open detect, tags or rings node. Its process reads a private socket with the input's frames, or another host.
import { randomBytes } from 'node:crypto';
import { Child } from '../../base/child.js';
import type { FrameOrigin } from '../../media/frame.js';
import { documentOf, findingsOf } from '../../media/results.js';
import { subscribeLasting } from '../../pipeline/lasting-subscription.js';
import type { NodeContext, NodeSink, OpenNode } from '../../pipeline/node.js';
import { ResultsOutput } from '../../pipeline/results-output.js';
import { openSocket } from '../socket/socket-node.js';
import type { FromWorker, Remote, ToWorker, Work } from './worker.js';

/** An NPU may compile its model with the first picture, which takes most of a minute. */
const LOADING_MS = 300_000;
const DEFAULT_STALL_MS = 30_000;
/** How often a process with nothing to do says so. */
const IDLE_MS = 1000;
const MAX_TIMER_MS = 2 ** 31 - 1;

export interface DetectOptions {
  work: Work;
  /** The node whose results say when to look. */
  when?: string;
  remote?: Remote;
  stallTimeout?: number;
}

async function openPrivateSocket(
  context: NodeContext,
): Promise<{ path: string; sink: NodeSink; close?: OpenNode['close'] }> {
  const path = `@framewire-detect-${randomBytes(16).toString('hex')}`;
  // The node's own end comes with the worker's, and its demand is that of its listeners.
  const inner = {
    ...context,
    log: { ...context.log, info: () => undefined },
    demand: () => undefined,
    output: { ...context.output, end: () => undefined },
  };
  const socket = await openSocket(
    { path, waitFor: 0, allowUids: [process.getuid?.() ?? 0], control: () => undefined },
    inner,
  );
  return { path, sink: socket.sink, close: () => socket.close?.() };
}

export async function openDetect(options: DetectOptions, context: NodeContext): Promise<OpenNode> {
  const { work, when, remote, stallTimeout = DEFAULT_STALL_MS } = options;
  const { output, log } = context;
  const results = new ResultsOutput(output, context.input);
  const socket = remote ? undefined : await openPrivateSocket(context);
  const state = { wanted: false, started: false, moving: when === undefined, active: false, ready: false };
  let last: { origin: FrameOrigin; milliseconds: number; skipped: number } | undefined;
  let unsubscribe: (() => void) | undefined;
  let watchdog: NodeJS.Timeout | undefined;

  function expectMessage(): void {
    clearTimeout(watchdog);
    const limit = last ? stallTimeout : Math.max(stallTimeout, LOADING_MS);
    if (limit + IDLE_MS > MAX_TIMER_MS) return;
    const fail = (): void => worker.fail(new Error(`The model has given no answer for ${limit / 1000} s.`));
    // Timers run before I/O. After a pause of this process, what has arrived meanwhile gets its turn first.
    const timer = setTimeout(() => setImmediate(() => watchdog === timer && fail()), limit + IDLE_MS);
    watchdog = timer.unref();
  }

  const finish = (): void => void results.idle().then(() => output.end());
  function hear(message: FromWorker): void {
    switch (message.type) {
      case 'log':
        return log[message.level](message.text);
      case 'ready':
        state.ready = true;
        return;
      case 'idle':
        return;
      case 'results':
        last = message;
        results.count(message.events);
        if (state.wanted) results.putText(message.line, message.origin, message.pictures);
        return;
      case 'paused': {
        if (!last || message.events.length === 0) return;
        const [{ sourceSequence, timestamp }, { width, height }] = [last.origin, results.description];
        const { events } = message;
        return results.put(
          { source_sequence: sourceSequence, timestamp, width, height, detections: [], events },
          last.origin,
        );
      }
      case 'lost':
        return output.lost(message.reason);
      case 'back':
        return output.flowing();
      case 'ended':
        return finish();
    }
  }
  const worker = new Child<ToWorker, FromWorker>(new URL('./worker.js', import.meta.url), {
    what: 'model' in work ? "The model's process" : "The detector's process",
    message: (message) => (hear(message), expectMessage()),
    failed: (error) => output.end(error),
    printed: (line) => log.info(line),
    sharesOutput: remote?.print,
  });
  expectMessage();
  worker.send({ open: work, from: remote ?? socket?.path ?? '', idleMs: IDLE_MS });

  /** A node that reads another host has outlets of its own, and so works with no listener. */
  function follow(change: Partial<typeof state>): void {
    Object.assign(state, change);
    const wanted = remote ? state.started : state.wanted;
    if (!wanted) unsubscribe?.();
    unsubscribe = wanted && when !== undefined ? (unsubscribe ?? subscribeLasting(context, when, gate)) : undefined;
    if (state.active === (wanted && state.moving)) return;
    state.active = !state.active;
    worker.send({ active: state.active });
  }

  const gate: NodeSink = {
    frame(frame) {
      const document = documentOf(frame);
      follow({ moving: document?.['motion'] === true || findingsOf(document).length > 0 });
    },
    // With nothing to say when to look, it looks all the time.
    lost: () => follow({ moving: true }),
    end: (error) => error && follow({ moving: true }),
  };

  return {
    description: results.description,
    sink: socket && {
      ...socket.sink,
      // A slow model skips frames, even those of a file that could wait.
      ready: undefined,
      end(error) {
        if (error || !state.active) return error ? output.end(error) : finish();
        socket.sink.end?.();
      },
    },
    start: () => follow({ started: true }),
    demand: (wanted) => follow({ wanted }),
    idle: () => !remote,
    status: () => ({
      ...{ pid: worker.pid, active: state.active && state.ready, events: results.events },
      ...{ inferenceMs: last && Number(last.milliseconds.toFixed(1)), skipped: last?.skipped ?? 0 },
    }),
    async close() {
      clearTimeout(watchdog);
      unsubscribe?.();
      await Promise.all([worker.close(), results.close()]);
      await socket?.close?.();
    },
  };
}
