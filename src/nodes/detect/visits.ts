// Follows who is there, from the events in a detector's results.
import type { Frame } from '../../media/frame.js';
import { documentOf, type Finding, findingsOf } from '../../media/results.js';
import { subscribeLasting } from '../../pipeline/lasting-subscription.js';
import type { GraphContext, NodeSink, Subscription } from '../../pipeline/node.js';
import type { LabelFilter } from './labels.js';

/**
 * A detector that has lost its camera, or has been restarted, may never say that a visit has ended. A visit that is
 * not seen again within this long after such a loss is over.
 */
const RECOVERY_MS = 10_000;
/** Another program's results may have tracks and no events. A visit that so many documents in a row lack is over. */
const MAX_UNSEEN = { documents: 10, milliseconds: 30_000 };
const MAX_VISITS = 1024;

export interface VisitEvents {
  /** Each document's findings that pass the filter. */
  found?(findings: Finding[], results: Frame): void;
  started?(finding: Finding, results: Frame): void;
  /** The first visitor has come, or the last has gone, or the detector has been lost or is back. */
  changed?(): void;
}

/** A tracked object keeps its visit from one zone to the next. */
const keyOf = ({ name, track, zone }: Pick<Finding, 'name' | 'track' | 'zone'>): string =>
  JSON.stringify([name, track ?? zone]);

export class Visits {
  /** Whether the detector can see. */
  available = false;
  /** By key: when each was last seen, and how many documents have come since. */
  readonly #open = new Map<string, { seen: number; missed: number }>();
  /** The visits that have not been seen since the detector was lost. */
  #doubtful = new Set<string>();
  #closed = false;
  #timer: NodeJS.Timeout | undefined;

  readonly #subscription: Subscription;

  /** `id` is the detector's node. */
  constructor(
    graph: Pick<GraphContext, 'subscribe'>,
    id: string,
    private readonly counts: LabelFilter,
    private readonly events: VisitEvents,
  ) {
    let losses = 0;
    const back = (): void => this.#change(() => (this.available = true));
    const lost = (): void => {
      losses++;
      this.#change(() => this.#lose());
    };
    const sink: NodeSink = { frame: (results) => this.#change(() => this.#take(results)), lost, end: lost, back };
    // A detector that rests sends nothing. The only sign that it is there is a subscription that brings no bad news.
    const subscribe: GraphContext['subscribe'] = async (...given) => {
      const subscription = await graph.subscribe(...given);
      const before = losses;
      setImmediate(() => losses === before && back());
      return subscription;
    };
    this.#subscription = subscribeLasting({ subscribe }, id, sink);
  }

  get occupied(): boolean {
    return this.#open.size > 0;
  }

  close(): void {
    this.#closed = true;
    this.#subscription.close();
    clearTimeout(this.#timer);
  }

  #change(step: () => unknown): void {
    if (this.#closed) return;
    const { occupied, available } = this;
    step();
    if (occupied !== this.occupied || available !== this.available) this.events.changed?.();
  }

  #take(results: Frame): void {
    const document = documentOf(results);
    const all = findingsOf(document);
    const findings = all.filter(this.counts);
    this.available = true;
    this.events.found?.(findings, results);
    this.#age(new Set(all.map(keyOf)));

    const events = (Array.isArray(document?.['events']) ? document['events'] : []) as ({ type?: unknown } | null)[];
    // An event has some of the keys of a detection.
    findingsOf({ detections: events }).forEach((subject, index) => {
      const key = keyOf(subject);
      const type = events[index]?.type;
      if (type === 'end') this.#open.delete(key);
      if (type !== 'start') return;
      const finding = all.find((each) => keyOf(each) === key);
      if (this.counts(finding ?? { ...subject, label: undefined })) this.#start(finding ?? subject, results);
    });
    // A track may have started before the subscription did, or in a zone that does not count here.
    for (const finding of findings) if (finding.track !== undefined) this.#start(finding, results);
  }

  #age(present: ReadonlySet<string>): void {
    for (const [key, visit] of this.#open) {
      if (present.has(key)) {
        this.#open.set(key, { seen: performance.now(), missed: 0 });
        this.#doubtful.delete(key);
      } else if (++visit.missed > MAX_UNSEEN.documents && performance.now() - visit.seen > MAX_UNSEEN.milliseconds) {
        this.#open.delete(key);
      }
    }
  }

  #start(finding: Finding, results: Frame): void {
    const key = keyOf(finding);
    if (this.#open.has(key) || this.#open.size >= MAX_VISITS) return;
    this.#open.set(key, { seen: performance.now(), missed: 0 });
    this.events.started?.(finding, results);
  }

  #lose(): void {
    if (!this.available) return;
    this.available = false;
    this.#doubtful = new Set(this.#open.keys());
    const giveUp = (): void => {
      for (const key of this.#doubtful) this.#open.delete(key);
      this.#doubtful.clear();
    };
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#change(giveUp), RECOVERY_MS).unref();
  }
}
