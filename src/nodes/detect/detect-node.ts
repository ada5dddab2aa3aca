// An open detect, tags or rings node. It gives its process the newest frame, or in an unpaced run every one.
import { asError } from '../../base/errors.js';
import { RateLimiter } from '../../image/rate.js';
import { summarize } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { documentOf, envelopeOf, findingsOf, type ResultSubject } from '../../media/results.js';
import { type FrameRate, framesPerSecond } from '../../media/time.js';
import { subscribeLasting } from '../../pipeline/lasting-subscription.js';
import type { NodeContext, NodeSink, OpenNode, Subscription } from '../../pipeline/node.js';
import { NodeQueue } from '../../pipeline/node-queue.js';
import { ResultsOutput } from '../../pipeline/results-output.js';
import type { Zones } from '../../vision/zones.js';
import { CameraPixels } from '../motion/camera-pixels.js';
import { Attention } from './attention.js';
import { offeringPicture } from './causes.js';
import type { DetectorProcess } from './detector-process.js';
import type { OutletOptions } from './outlets.js';
import type { DetectorSettings } from './worker.js';

export interface DetectOptions {
  work: DetectorSettings;
  /** The node whose results say when to look. */
  when?: string;
  frames?: number;
  fps?: FrameRate;
  zones?: Zones;
  pixelsOf?: string;
  stallTimeout?: number;
  outlets?: OutletOptions;
  /** Whether it works even while no node takes its results, for the sake of its outlets. */
  unattended?: boolean;
}

export function openDetect(options: DetectOptions, detector: DetectorProcess, context: NodeContext): OpenNode {
  const { when, work, fps, frames: limit = 0, unattended = false } = options;
  const { input, output, log } = context;
  // With `cameraSize` the boxes are in the camera's own picture, whatever the input has done to that.
  const results = new ResultsOutput(output, input, 'cameraSize' in work && work.cameraSize !== undefined);
  const state = { wanted: false, active: false, ready: false };
  const attention = new Attention(when !== undefined);
  const limiter = fps && new RateLimiter(fps);
  let last: (ResultSubject & { origin: Frame['origin']; milliseconds: number }) | undefined;
  const pixels = new CameraPixels(options, context);
  let done = 0;
  /** How often the masks have changed: by now, and by the time of the last frame that was taken. */
  const masks = { now: 0, taken: 0 };
  let gate: Subscription | undefined;
  const failed = (error: unknown): void => output.end(asError(error));
  detector.listener = { ...log, failed };

  const opened = detector.loaded.then(async (variant) => {
    if (input) pixels.of(input);
    await detector.ask({ type: 'open', pictures: input });
    log.info(`Detecting with ${variant}${input ? ` in ${summarize(input)}` : ''}, in process ${detector.pid}.`);
    if ('tags' in work && work.tags.size !== undefined && !(work.tags.calibration ?? input?.calibration))
      log.warn('The tags get no pose, as the camera has no calibration. Give the source a "calibration".');
    state.ready = true;
    if (!state.active) output.flowing();
    context.changed();
  });
  opened.catch(failed);

  async function look(frame: Frame): Promise<void> {
    const started = performance.now();
    const { taken } = masks;
    const { sequence, sourceSequence, timestamp, origin, description } = frame;
    const { size, zones } = pixels.of(frame);
    const live = output.isUnpaced?.() !== true;
    const periods = [fps, description.rate].map((rate) => (rate ? 1 / framesPerSecond(rate) : 0));
    const interval = Math.max(...periods, live ? (last?.milliseconds ?? 0) / 1000 : 0);
    const { line, events, unsure } = await detector.detect(frame, { size, zones, interval, live });
    if (line === undefined) return;
    last = { sequence, sourceSequence, timestamp, ...size, origin, milliseconds: performance.now() - started };
    attention.looked(events, unsure);
    results.count(events);
    await offeringPicture(output.stream, taken === masks.now ? frame : undefined, () => {
      results.putText(line, origin, description);
      if (++done === limit) sink.end?.();
      return results.idle();
    });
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
    attention.reset();
    if (last && events.length > 0) results.put(envelopeOf(last, { detections: [] }, events), last.origin);
  }

  function follow(change: Partial<typeof state>): void {
    Object.assign(state, change);
    const wanted = unattended || state.wanted;
    if (!wanted) gate?.close();
    // With nobody to look for, no result will come to show that it works again.
    if (!wanted && state.ready) output.flowing();
    gate = wanted && when !== undefined ? (gate ?? subscribeLasting(context, when, gateSink)) : undefined;
    if (state.active === wanted) return;
    state.active = !state.active;
    if (!state.active && state.ready) pause().catch(failed);
  }

  const gateSink: NodeSink = {
    frame(frame) {
      const document = documentOf(frame);
      attention.moving = document?.['motion'] === true || findingsOf(document).length > 0;
    },
    // With nothing to say when to look, it looks all the time.
    lost: () => (attention.moving = true),
    end: (error) => error && (attention.moving = true),
  };

  function takes({ timestamp, description }: Frame): boolean {
    if (!state.active || !state.ready) return false;
    return (limiter?.admits(timestamp, description.rate) ?? true) && attention.admits(timestamp);
  }

  return {
    description: results.description,
    sink: {
      ...sink,
      // What the model has found so far need not come out before the news of a loss.
      flush: undefined,
      ready: () => opened.then(sink.ready, () => undefined),
      wants: (timestamp) => attention.looking && (limiter?.wouldAdmit(timestamp, input?.rate) ?? true),
      frame(frame) {
        if (!takes(frame)) return output.leaveOut?.(frame);
        masks.taken = masks.now;
        sink.frame(frame);
      },
      lost(reason) {
        attention.lookAgain();
        detector.ask({ type: 'lost', reason }).catch(failed);
      },
    },
    eager: unattended,
    // A daemon's camera does not wait for a model to load, but a file loses nothing by waiting.
    holdsSource: () => !state.ready && (context.fromFile() || !context.supervised),
    start: () => follow({}),
    demand: (wanted) => follow({ wanted }),
    idle: () => !unattended,
    masksChanged(ids) {
      if (ids.has(context.id)) masks.now++;
    },
    status: () => ({
      pid: detector.pid,
      active: state.active && state.ready && attention.looking,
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
