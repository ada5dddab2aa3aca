// An open detect, tags or rings node: a private socket with its input's frames, and the process that reads it.
import { randomBytes } from 'node:crypto';
import { Child } from '../../base/child.js';
import type { FrameOrigin } from '../../media/frame.js';
import { documentOf, findingsOf } from '../../media/results.js';
import { subscribeLasting } from '../../pipeline/lasting-subscription.js';
import type { NodeContext, NodeSink, OpenNode } from '../../pipeline/node.js';
import { ResultsOutput } from '../../pipeline/results-output.js';
import { openSocket } from '../socket/socket-node.js';
import type { FromWorker, ToWorker, Work } from './worker.js';

/** An NPU may compile its model with the first picture, which takes most of a minute. */
const HANG_MS = { loading: 300_000, running: 30_000 };

export async function openDetect(options: Work, when: string | undefined, context: NodeContext): Promise<OpenNode> {
  const { output, log } = context;
  const results = new ResultsOutput(output, context.input);
  const path = `@framewire-detect-${randomBytes(16).toString('hex')}`;
  // The node's own end comes with the worker's, and its demand is that of its listeners.
  const inner = {
    ...context,
    log: { ...log, info: () => undefined },
    demand: () => undefined,
    output: { ...output, end: () => undefined },
  };
  const socket = await openSocket(
    { path, waitFor: 0, allowUids: [process.getuid?.() ?? 0], control: () => undefined },
    inner,
  );
  const state = { wanted: false, moving: when === undefined, active: false, ready: false };
  let [pictures, heard, milliseconds] = [context.input, performance.now(), undefined as number | undefined];
  let last: FrameOrigin | undefined;
  let unsubscribe: (() => void) | undefined;

  const shared: NodeSink = socket.sink;
  const finish = (): void => void results.idle().then(() => output.end());
  function hear(message: FromWorker): void {
    heard = performance.now();
    if (message.type === 'ready') {
      state.ready = true;
      log.info(`Detecting with ${message.variant}, in process ${worker.pid}.`);
    } else if (message.type === 'results') {
      [last, milliseconds] = [message.origin, message.milliseconds];
      results.putText(message.line, last, pictures);
      results.count(message.events);
    } else if (message.type === 'ended') {
      finish();
    } else if (last && message.events.length > 0) {
      const { sourceSequence, timestamp } = last;
      const { width, height } = results.description;
      results.put(
        { source_sequence: sourceSequence, timestamp, width, height, detections: [], events: message.events },
        last,
      );
    }
  }
  const worker = new Child<ToWorker, FromWorker>(new URL('./worker.js', import.meta.url), {
    what: 'model' in options ? "The model's process" : "The detector's process",
    message: hear,
    failed: (error) => output.end(error),
  });
  worker.send({ open: options, socket: path });

  function follow(change: Partial<typeof state>): void {
    Object.assign(state, change);
    if (state.active === (state.wanted && state.moving)) return;
    [state.active, heard] = [!state.active, performance.now()];
    worker.send({ active: state.active });
  }

  /** The socket knows whether a frame is waiting for the worker, or is in its hands. */
  const watchdog = setInterval(() => {
    const [consumer] = socket.consumers();
    if (state.ready && !(state.active && consumer?.held.length)) heard = performance.now();
    const limit = HANG_MS[milliseconds === undefined ? 'loading' : 'running'];
    if (performance.now() - heard > limit)
      worker.fail(new Error(`The model has given no answer for ${limit / 1000} s.`));
  }, 5000);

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
    sink: {
      ...shared,
      // A slow model skips frames, even those of a file that could wait.
      ready: undefined,
      format: (description) => (pictures = description),
      end(error) {
        if (error || !state.active) return error ? output.end(error) : finish();
        socket.sink.end?.();
      },
    },
    demand(wanted) {
      unsubscribe?.();
      unsubscribe = wanted && when !== undefined ? subscribeLasting(context, when, gate) : undefined;
      follow({ wanted });
    },
    status: () => ({
      ...{ pid: worker.pid, active: state.active && state.ready, events: results.events },
      ...{ inferenceMs: milliseconds && Number(milliseconds.toFixed(1)), skipped: socket.consumers()[0]?.skipped ?? 0 },
    }),
    async close() {
      clearInterval(watchdog);
      unsubscribe?.();
      await Promise.all([worker.close(), results.close()]);
      await socket.close?.();
    },
  };
}
