// A frame of results as server-sent events.
import type { StreamDescription } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { documentOf, findingsOf, moveFinding, moveTag, type Place } from '../../media/results.js';
import { pointMap } from '../../media/view.js';
import { placeOf } from '../../vision/decode/report.js';

type Document = NonNullable<ReturnType<typeof documentOf>>;

/** JSON has no line break of its own, so no label can end an event. */
const eventOf = (name: string, data: object): string => `event: ${name}\ndata: ${JSON.stringify(data)}\n\n`;

/** The keys of a document that change when it is placed in the picture that is `shown`. `own` describes its stream. */
function placed(document: Document, own: StreamDescription, shown: StreamDescription): object {
  const map = pointMap(own.view, shown.view);
  const { detections: entries, tags } = document;
  const detections = findingsOf(document).flatMap((finding, index) => {
    const entry: unknown = Array.isArray(entries) ? entries[index] : undefined;
    const moved = moveFinding(finding, map);
    if (!moved || typeof entry !== 'object' || entry === null) return [];
    // A mask's grid cannot be cropped or turned with its box.
    const outline = map && { corners: moved.corners, keypoints: moved.keypoints, mask: undefined };
    return [{ ...entry, ...outline, ...placeOf(moved, shown) }];
  });
  const movePixel = ([x, y]: Place): Place => {
    // Pixel centres are at whole numbers, and shares count from the corner.
    const share = [(x + 0.5) / own.width, (y + 0.5) / own.height] as const;
    const [across, down] = map?.(...share) ?? share;
    return [across * shown.width - 0.5, down * shown.height - 0.5];
  };
  // Results that do not say how large their picture is have the size 1 by 1.
  const isResized = own.width > 1 && (own.width !== shown.width || own.height !== shown.height);
  return {
    width: shown.width,
    height: shown.height,
    detections: Array.isArray(entries) ? detections : entries,
    tags: Array.isArray(tags) && (map || isResized) ? tags.map((tag) => moveTag(tag, movePixel)) : tags,
  };
}

/** It outlasts its frame, whose results may have to wait for their picture. */
export class EventText {
  /** Each frame is put into words once, for all who listen for the same picture. */
  static readonly #made = new WeakMap<Frame, EventText>();

  /** The `start` and `end` events. */
  readonly changes: string;
  readonly #document: Document | undefined;
  readonly #description: StreamDescription;
  readonly #about: object;
  #results: { shown: StreamDescription | undefined; text: string } | undefined;

  private constructor(node: string, frame: Frame) {
    this.#document = documentOf(frame);
    this.#description = frame.description;
    this.#about = {
      node,
      source: frame.source,
      timestamp: String(frame.timestamp),
      time: new Date(Number(frame.wallClock / 1_000_000n)).toISOString(),
    };
    const events = this.#document?.['events'];
    this.changes = ((Array.isArray(events) ? events : []) as ({ type?: unknown } | null)[])
      .map((event) =>
        event?.type === 'start' || event?.type === 'end' ? eventOf(event.type, { ...event, ...this.#about }) : '',
      )
      .join('');
  }

  static of(node: string, frame: Frame): EventText {
    const made = EventText.#made.get(frame) ?? new EventText(node, frame);
    EventText.#made.set(frame, made);
    return made;
  }

  /** The `results` event: as its node gave it, or placed in the picture that is `shown`. */
  results(shown?: StreamDescription): string {
    const document = this.#document;
    if (!document) return '';
    if (!this.#results || this.#results.shown !== shown) {
      const places = shown && placed(document, this.#description, shown);
      this.#results = { shown, text: eventOf('results', { ...document, ...places, ...this.#about }) };
    }
    return this.#results.text;
  }
}
