// From each picture's detections to the objects that count, and to one event for each visitor.
import type { ResultEvent } from '../../media/results.js';
import type { Detection } from '../decode/results.js';
import { zoneOf, type Zones } from '../zones.js';
import { Presence } from './events.js';
import { type Sampling, Tracker } from './tracker.js';

/** A visit ends when its object has been outside every zone for this many nanoseconds. */
const OUTSIDE = 8_000_000_000n;

export interface Counted {
  /** The detections that count, with their track and their zone, by their index among those that were given. */
  readonly found: ReadonlyMap<number, Detection>;
  readonly events: ResultEvent[];
  /** Whether something was found that the next picture has to confirm. */
  readonly unsure: boolean;
}

export class Census {
  readonly #tracker: Tracker | undefined;
  readonly #presence = new Presence();
  /** By track: when its object left the zones. */
  #left = new Map<number, bigint>();

  /** A detection below `score` counts only as part of a track. */
  constructor(
    private readonly labels: readonly string[],
    private readonly score: number,
    track: boolean,
  ) {
    this.#tracker = track ? new Tracker(score) : undefined;
  }

  /** `zones` are in shares of the picture. Without any, everything counts. */
  update(detections: readonly Detection[], timestamp: bigint, sampling: Sampling = {}, zones: Zones = {}): Counted {
    const tracker = this.#tracker;
    const ids = tracker?.update(detections, timestamp, sampling);
    const zoned = Object.keys(zones).length > 0;
    const found = new Map<number, Detection>();
    detections.forEach((detection, index) => {
      const track = ids?.get(detection);
      if (track === undefined && detection.score < Math.fround(this.score)) return;
      const zone = zoneOf(detection, zones);
      const counts = !zoned || zone !== undefined;
      if (counts) found.set(index, { ...detection, track, zone });
      if (track !== undefined && counts) this.#left.delete(track);
      else if (track !== undefined && !this.#left.has(track)) this.#left.set(track, timestamp);
    });
    const alive = tracker?.alive;
    this.#left = new Map([...this.#left].filter(([track]) => alive?.includes(track)));
    const subjects = [...found.values()]
      .filter(({ track }) => !tracker || track !== undefined)
      .map(({ label, track, zone }) => ({ name: this.labels[label] ?? String(label), track, zone }));
    const visiting = alive?.filter((track) => timestamp - (this.#left.get(track) ?? timestamp) <= OUTSIDE);
    const events = this.#presence.update(subjects, timestamp, visiting);
    return { found, events, unsure: tracker?.unsure ?? false };
  }

  /** Ends all that is present. */
  endAll(): ResultEvent[] {
    this.#tracker?.forget();
    return this.#presence.endAll();
  }
}
