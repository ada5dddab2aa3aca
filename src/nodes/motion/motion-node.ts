import { assertDefined, invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { Transformer } from '../../image/transformer.js';
import { lumaChannelOf } from '../../media/channels.js';
import { sameDescription, type StreamDescription } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { envelopeOf } from '../../media/results.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';
import { NodeQueue } from '../../pipeline/node-queue.js';
import { ResultsOutput } from '../../pipeline/results-output.js';
import { Presence } from '../../vision/track/events.js';
import { MotionDetector, type MotionRegion } from '../../vision/motion.js';
import { placeOf } from '../../vision/decode/report.js';
import { holds, type Polygon } from './zones.js';

function detectorFor(
  { width, height, colorimetry }: StreamDescription,
  sensitivity: number,
  zones: Record<string, Polygon>,
): MotionDetector {
  for (const [name, corners] of Object.entries(zones)) {
    if (corners.every(([x, y]) => x <= width && y <= height) && corners.some(([x, y]) => x > 1 || y > 1)) continue;
    throw invalid(
      `The zone ${quote(name)} is not within the ${width}x${height} picture. Give it in that picture's pixels.`,
    );
  }
  const tests = Object.values(zones).map((corners) => (x: number, y: number) => holds(corners, x, y));
  return new MotionDetector({
    width,
    height,
    sensitivity,
    black: colorimetry.range === 'limited' ? 16 : 0,
    zones: tests,
  });
}

export function openMotion(
  sensitivity: number,
  zones: Record<string, Polygon>,
  { input, output }: NodeContext,
): OpenNode {
  const results = new ResultsOutput(output, input);
  const presence = new Presence();
  const names = Object.keys(zones);
  const grey = new Transformer({ format: 'GREY', backend: 'software' });
  let watching = { description: assertDefined(input), detector: detectorFor(assertDefined(input), sensitivity, zones) };

  function regionsIn(frame: Frame): MotionRegion[] {
    const { description, timestamp } = frame;
    if (!sameDescription(watching.description, description))
      watching = { description, detector: detectorFor(description, sensitivity, zones) };
    const { plane, offset, step } = assertDefined(lumaChannelOf(description));
    const { stride } = assertDefined(description.planes[plane]);
    return frame.read(({ planes }) =>
      watching.detector.detect({ bytes: assertDefined(planes[plane]), offset, step, stride }, timestamp),
    );
  }

  async function look(frame: Frame): Promise<void> {
    using converted = lumaChannelOf(frame.description) ? undefined : await grey.convert(frame);
    const detections = regionsIn(converted ?? frame).map(({ zone, score, ...box }) => ({
      label: 0,
      name: 'motion',
      zone: names[zone],
      score: Number(score.toFixed(2)),
      ...placeOf(box, frame),
    }));
    const events = presence.update(
      detections.map(({ name, zone }) => ({ name, zone })),
      frame.timestamp,
    );
    const document = envelopeOf(frame, { motion: presence.subjects.length > 0, detections }, events);
    results.put(document, frame.origin, frame.description);
    results.count(events);
  }

  const queue = new NodeQueue(output, { frame: look, flush: () => results.idle() }, 'latest');
  return {
    description: results.description,
    sink: queue.sink(),
    status: () => ({ motion: presence.subjects.length > 0, dropped: queue.dropped, events: results.events }),
    async close() {
      await Promise.all([queue.stop(), results.close(), grey.close()]);
    },
  };
}
