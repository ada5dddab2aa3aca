// An open detect, tags or rings node. It gives its process the newest frame, or in an unpaced run every one.
import { asError } from '../../base/errors.js';
import { summarize } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { documentOf, envelopeOf, findingsOf, type ResultSubject } from '../../media/results.js';
import { subscribeLasting } from '../../pipeline/lasting-subscription.js';
import type { NodeContext, NodeSink, OpenNode, Subscription } from '../../pipeline/node.js';
import { NodeQueue } from '../../pipeline/node-queue.js';
import { ResultsOutput } from '../../pipeline/results-output.js';
import type { DetectorProcess } from './detector-process.js';
import type { OutletOptions } from './outlets.js';
import type { DetectorSettings } from './worker.js';

export interface DetectOptions {
  work: DetectorSettings;
  /** The node whose results say when to look. */
  when?: string;
  frames?: number;
  stallTimeout?: number;
  outlets?: OutletOptions;
  /** Whether it works even while no node takes its results, for the sake of its outlets. */
  unattended?: boolean;
}

export function openDetect(options: DetectOptions, detector: DetectorProcess, context: NodeContext): OpenNode {
  const { when, work, frames: limit = 0, unattended = false } = options;
  const { input, output, log } = context;
  // With `cameraSize` the boxes are in the camera's own picture, whatever the input has done to that.
  const results = new ResultsOutput(output, input, 'cameraSize' in work && work.cameraSize !== undefined);
  const state = { wanted: false, moving: when === undefined, active: false, ready: false };
  let last: (ResultSubject & { origin: Frame['origin']; milliseconds: number }) | undefined;
  let done = 0;
  let gate: Subscription | undefined;
  const failed = (error: unknown): void => output.end(asError(error));
  detector.listener = { ...log, failed };

  const opened = detector.loaded.then(async (variant) => {
    await detector.ask({ type: 'open', pictures: input });
    log.info(`Detecting with ${variant}${input ? ` in ${summarize(input)}` : ''}, in process ${detector.pid}.`);
    state.ready = true;
    context.changed();
  });
  opened.catch(failed);

  async function look(frame: Frame): Promise<void> {
    const started = performance.now();
    const { sequence, sourceSequence, timestamp, width, height, origin } = frame;
    const { line, events } = await detector.detect(frame);
    if (line === undefined) return;
    last = { sequence, sourceSequence, timestamp, width, height, origin, milliseconds: performance.now() - started };
    results.count(events);
    results.putText(line, origin, frame.description);
    if (++done === limit) sink.end?.();
    await results.idle();
    await output.ready?.();
  }

  const queue = new NodeQueue(
    { ...output, end: (error) => (error ? output.end(error) : void finish().then(() => output.end(), failed)) },
    // The detector's process has a deadline of its own.
    { frame: (frame) => (limit > 0 && done >= limit ? undefined : look(frame)), unwatched: true },
    'latest',
  );
  const sink = queue.sink();
  const finish = (): Promise<unknown> =>
    state.ready && !context.stopping() ? detector.ask({ type: 'end' }) : results.idle();

  async function pause(): Promise<void> {
    await queue.flush();
    const { events = [] } = await detector.ask({ type: 'pause' });
    if (last && events.length > 0) results.put(envelopeOf(last, { detections: [] }, events), last.origin);
  }

  function follow(change: Partial<typeof state>): void {
    Object.assign(state, change);
    const wanted = unattended || state.wanted;
    if (!wanted) gate?.close();
    gate = wanted && when !== undefined ? (gate ?? subscribeLasting(context, when, gateSink)) : undefined;
    if (state.active === (wanted && state.moving)) return;
    state.active = !state.active;
    if (!state.active && state.ready) pause().catch(failed);
  }

  const gateSink: NodeSink = {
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
      ...sink,
      // What the model has found so far need not come out before the news of a loss.
      flush: undefined,
      ready: () => opened.then(sink.ready, () => undefined),
      frame: (frame) => (state.active && state.ready ? sink.frame(frame) : output.leaveOut?.(frame)),
      lost: (reason) => void detector.ask({ type: 'lost', reason }).catch(failed),
    },
    eager: unattended,
    // A daemon's camera does not wait for a model to load, but a file loses nothing by waiting.
    holdsSource: () => !state.ready && (context.fromFile() || !context.supervised),
    start: () => follow({}),
    demand: (wanted) => follow({ wanted }),
    idle: () => !unattended,
    status: () => ({
      pid: detector.pid,
      active: state.active && state.ready,
      events: results.events,
      inferenceMs: last && Number(last.milliseconds.toFixed(1)),
      skipped: queue.dropped,
    }),
    async close() {
      gate?.close();
      await Promise.all([queue.stop(), detector.close(), results.close()]);
    },
  };
}
