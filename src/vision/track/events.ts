// Says when things come and go, so that one visit is one event and not one for each picture.
import type { ResultEvent } from '../../media/results.js';

/** What has not been seen for this many nanoseconds has gone. */
const ABSENCE = 2_000_000_000n;

type Subject = Omit<ResultEvent, 'type'>;

export class Presence {
  readonly #present = new Map<string, { subject: Subject; seen: bigint }>();

  /** What is there, or was a moment ago. */
  get subjects(): Subject[] {
    return [...this.#present.values()].map(({ subject }) => subject);
  }

  /** With `alive`, a tracker says which tracks have not gone yet. */
  update(seen: readonly Subject[], timestamp: bigint, alive?: readonly number[]): ResultEvent[] {
    const events: ResultEvent[] = [];
    for (const subject of seen) {
      // A track that walks from one zone into another is still one visit, which keeps its first zone.
      const key = JSON.stringify(subject.track ?? subject);
      const known = this.#present.get(key);
      if (!known) events.push({ type: 'start', ...subject });
      this.#present.set(key, { subject: known?.subject ?? subject, seen: timestamp });
    }
    return [
      ...events,
      ...this.#end(({ subject, seen: last }) =>
        alive ? !alive.includes(subject.track ?? 0) : timestamp - last > ABSENCE,
      ),
    ];
  }

  endAll(): ResultEvent[] {
    return this.#end(() => true);
  }

  #end(gone: (entry: { subject: Subject; seen: bigint }) => boolean): ResultEvent[] {
    const ended = [...this.#present].filter(([, entry]) => gone(entry));
    return ended.map(([key, { subject }]) => (this.#present.delete(key), { type: 'end', ...subject }));
  }
}
