import { assertDefined } from '../../base/errors.js';
import { RateLimiter } from '../../image/rate.js';
import { Transformer } from '../../image/transformer.js';
import { lumaChannelOf } from '../../media/channels.js';
import { sameDescription, type StreamDescription } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { envelopeOf } from '../../media/results.js';
import type { FrameRate } from '../../media/time.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';
import { NodeQueue } from '../../pipeline/node-queue.js';
import { ResultsOutput } from '../../pipeline/results-output.js';
import { Presence } from '../../vision/track/events.js';
import { MotionDetector, type MotionRegion } from '../../vision/motion.js';
import { placeOf } from '../../vision/decode/report.js';
import { holds, type Zones } from '../../vision/zones.js';
import { offeringPicture } from '../detect/causes.js';
import { CameraPixels } from './camera-pixels.js';

export interface MotionSettings {
  sensitivity?: number;
  zones?: Zones;
  fps?: FrameRate;
  pixelsOf?: string;
}

/** `zones` are in shares of the picture. */
function detectorFor(
  { width, height, colorimetry }: StreamDescription,
  sensitivity: number,
  zones: Zones,
): MotionDetector {
  const tests = Object.values(zones).map((corners) => (x: number, y: number) => holds(corners, x / width, y / height));
  return new MotionDetector({
    width,
    height,
    sensitivity,
    black: colorimetry.range === 'limited' ? 16 : 0,
    zones: tests,
  });
}

export function openMotion({ sensitivity = 0.5, fps, ...places }: MotionSettings, context: NodeContext): OpenNode {
  const { output } = context;
  const input = assertDefined(context.input);
  const pixels = new CameraPixels(places, context);
  // A zone outside the picture fails the opening, and not the first frame.
  pixels.of(input);
  const results = new ResultsOutput(output, input);
  const presence = new Presence();
  const grey = new Transformer({ format: 'GREY', backend: 'software' });
  const limiter = fps && new RateLimiter(fps);
  let watching: { description: StreamDescription; zones: Zones; detector: MotionDetector } | undefined;

  function regionsIn(frame: Frame, zones: Zones): MotionRegion[] {
    const { description, timestamp } = frame;
    if (watching?.zones !== zones || !sameDescription(watching.description, description))
      watching = { description, zones, detector: detectorFor(description, sensitivity, zones) };
    const { detector } = watching;
    const { plane, offset, step } = assertDefined(lumaChannelOf(description));
    const { stride } = assertDefined(description.planes[plane]);
    return frame.read(({ planes }) =>
      detector.detect({ bytes: assertDefined(planes[plane]), offset, step, stride }, timestamp),
    );
  }

  async function look(frame: Frame): Promise<void> {
    using converted = lumaChannelOf(frame.description) ? undefined : await grey.convert(frame);
    const { size, zones } = pixels.of(frame);
    const names = Object.keys(zones);
    const detections = regionsIn(converted ?? frame, zones).map(({ zone, score, ...box }) => ({
      label: 0,
      name: 'motion',
      zone: names[zone],
      score: Number(score.toFixed(2)),
      ...placeOf(box, size),
    }));
    const events = presence.update(
      detections.map(({ name, zone }) => ({ name, zone })),
      frame.timestamp,
    );
    const { sequence, sourceSequence, timestamp } = frame;
    const document = envelopeOf(
      { sequence, sourceSequence, timestamp, ...size },
      { motion: presence.subjects.length > 0, detections },
      events,
    );
    results.count(events);
    await offeringPicture(output.stream, frame, () => {
      results.put(document, frame.origin, frame.description);
      return results.idle();
    });
  }

  const queue = new NodeQueue(output, { frame: look, flush: () => results.idle() }, 'latest');
  const sink = queue.sink();
  return {
    description: results.description,
    sink: {
      ...sink,
      wants: (timestamp) => limiter?.wouldAdmit(timestamp, input.rate) ?? true,
      frame(frame) {
        if (limiter?.admits(frame.timestamp, frame.description.rate) ?? true) sink.frame(frame);
        else output.leaveOut?.(frame);
      },
    },
    status: () => ({ motion: presence.subjects.length > 0, dropped: queue.dropped, events: results.events }),
    async close() {
      await Promise.all([queue.stop(), results.close(), grey.close()]);
    },
  };
}
