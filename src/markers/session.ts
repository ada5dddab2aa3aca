// A marker detector as its node and its command both run it: from a frame to one document of results.
import { Transformer } from '../image/transformer.js';
import { lumaChannelOf } from '../media/channels.js';
import { formatNamed } from '../media/formats.js';
import type { Frame } from '../media/frame.js';
import { envelopeOf, MAX_RESULT_BYTES, type ResultEvent } from '../media/results.js';
import { Presence } from '../vision/track/events.js';
import { placeOf } from '../vision/decode/report.js';
import type { Point } from './geometry/vectors.js';
import { isDeep } from './luma.js';
import { RingDetector } from './rings/detector.js';
import type { RingOptions } from './rings/options.js';
import { TagDetector, type TagOptions } from './tags/detector.js';

export type MarkerOptions = { tags: TagOptions } | { rings: RingOptions };

/** What is left out of a document that would otherwise be over the limit. */
const DETAILS = ['covariance', 'alternative', 'ellipse_outer', 'ellipse_inner', 'pixels', 'proposals'];

export function formatResults(document: object, omitted: readonly string[] = []): string {
  return JSON.stringify(document, (key, value: unknown) =>
    omitted.includes(key) ? undefined : typeof value === 'number' ? Number(value.toPrecision(8)) : value,
  );
}

/** An entry of `detections`, which is how pages, overlays and clips know any detector's results. */
function findingOf(label: number, name: string, outline: readonly Point[], size: Frame): object {
  const corners = outline.map(([x, y]) =>
    [(x + 0.5) / size.width, (y + 0.5) / size.height].map((share) => Math.round(share * 1e5) / 1e5),
  );
  const extent = (axis: number, pick: (...values: number[]) => number): number =>
    Math.max(0, Math.min(1, pick(...corners.map((corner) => corner[axis] ?? 0))));
  const box = {
    xmin: extent(0, Math.min),
    ymin: extent(1, Math.min),
    xmax: extent(0, Math.max),
    ymax: extent(1, Math.max),
  };
  return { label, name, ...placeOf(box, size), ...(outline.length === 4 && { corners }) };
}

export class MarkerSession implements AsyncDisposable {
  readonly variant: string;
  readonly #detector: TagDetector | RingDetector;
  readonly #grey = new Transformer({ format: 'GREY', backend: 'software' });
  readonly #deepGrey = new Transformer({ format: 'Y16', backend: 'software' });
  readonly #presence = new Presence();

  private constructor(detector: TagDetector | RingDetector) {
    this.#detector = detector;
    this.variant = detector instanceof TagDetector ? 'tags' : 'ring markers';
  }

  static async open(options: MarkerOptions): Promise<MarkerSession> {
    return new MarkerSession(
      await ('tags' in options ? TagDetector.open(options.tags) : RingDetector.open(options.rings)),
    );
  }

  /** The detector's own results. A frame whose brightness cannot be read where it lies is converted first. */
  async detect(frame: Frame): Promise<ReturnType<(TagDetector | RingDetector)['detect']>> {
    const { description, format } = frame;
    const transformer = (formatNamed(format).bits ?? 8) > 8 ? this.#deepGrey : this.#grey;
    using converted =
      (lumaChannelOf(description) ?? isDeep(description)) ? undefined : await transformer.convert(frame);
    return this.#detector.detect(converted ?? frame);
  }

  async run(frame: Frame, sequence = frame.sequence): Promise<{ line: string; events: ResultEvent[] }> {
    const started = performance.now();
    const { sourceSequence, timestamp, width, height } = frame;
    const results = await this.detect(frame);
    const tags = 'tags' in results ? results.tags.map((tag) => ({ ...tag, name: `${tag.family}:${tag.id}` })) : [];
    const rings = 'tags' in results ? [] : results.detected_markers.filter(({ id }) => id !== undefined);
    const detections = [
      ...tags.map(({ id, name, corners }) => findingOf(id, name, corners, frame)),
      ...rings.map(({ id = 0, center: [x, y], ellipse_outer: { a } }) =>
        findingOf(
          id,
          String(id),
          [
            [x - a, y - a],
            [x + a, y + a],
          ],
          frame,
        ),
      ),
    ];
    // A board of rings comes and goes as one.
    const subjects = rings.length > 0 ? [{ name: 'rings' }] : tags.map(({ name }) => ({ name }));
    const events = this.#presence.update(subjects, timestamp);
    const body = { duration_ms: Number((performance.now() - started).toFixed(1)), detections, ...results };
    const document = envelopeOf({ sequence, sourceSequence, timestamp, width, height }, body, events);
    const line = formatResults(document);
    return { events, line: line.length <= MAX_RESULT_BYTES ? line : formatResults(document, DETAILS) };
  }

  /** Ends all that is present, for when no pictures are looked at for a while. */
  pause(): ResultEvent[] {
    return this.#presence.endAll();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([this.#grey.close(), this.#deepGrey.close()]);
  }
}
