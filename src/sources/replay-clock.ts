// Keeps the sources that play one log in step with each other.
import { setTimeout as sleep } from 'node:timers/promises';
import { Waiters } from '../base/waiters.js';
import { now } from '../media/time.js';

/** The time between two frames, in nanoseconds, for a log that has only one. */
const DEFAULT_INTERVAL = 33_333_333n;
/** A source's usual interval is taken from this many of its first frames. */
const SAMPLED_FRAMES = 64;
/** If no source has a frame for longer, as when the log's clock steps forward, the wait is cut short. */
export const MAX_WAIT_MS = 20_000;
const SHORT_WAIT_MS = 100;
/** After a longer delay, in milliseconds, playing goes on from where it is and does not hurry to catch up. */
const MAX_LATENESS_MS = 500;

const clocks = new Map<string, ReplayClock>();

/** One source's place in the log. */
export interface Player {
  /** Resolves when a frame with this time is due, to the milliseconds of waiting that were skipped. */
  turn(time: bigint, paced: boolean, signal: AbortSignal): Promise<number>;
  /** Resolves when all have come to the end, to what must be added to the log's times in the next lap. */
  lap(signal: AbortSignal): Promise<bigint>;
  leave(): void;
}

interface Place {
  /**
   * The log time of the frame that the source has ready. Undefined until the source has started, and null at its end.
   */
  next: bigint | null | undefined;
  last?: bigint;
  latest?: bigint;
  /** The times of its first frames. */
  readonly sample: bigint[];
}

interface Origin {
  /** The log's first time, and the moment at which that was played. */
  readonly first: bigint;
  played: bigint;
}

const ascending = (a: bigint, b: bigint): number => Number(a - b);

/** The median time between a source's frames, which B-frames give out of order. Undefined if it has only one. */
function intervalOf({ sample }: Place): bigint | undefined {
  const times = sample.toSorted(ascending);
  const steps = times.map((time, at) => time - (times[at - 1] ?? time)).filter((step) => step > 0n);
  return steps.sort(ascending)[(steps.length - 1) >> 1];
}

export class ReplayClock {
  readonly #places = new Set<Place>();
  readonly #changed = new Waiters<undefined>(() => new Error());
  #origin: Origin | undefined;
  /** Video that starts at an earlier keyframe may have times before 0. */
  #latest = -(2n ** 63n);
  #lap = { count: 0, offset: 0n };
  /** Between the last frame of one lap and the first of the next, in nanoseconds. */
  #lapPause: bigint | undefined;

  private constructor(private readonly speed: number) {}

  /** Sources with the same `key` play together, and none starts before all have joined. */
  static join(key: string, speed = 1): Player {
    const clock = clocks.get(key) ?? new ReplayClock(speed);
    const place: Place = { next: undefined, sample: [] };
    clocks.set(key, clock);
    clock.#places.add(place);
    return {
      turn: (time, paced, signal) => clock.#turn(place, time, paced, signal),
      lap: (signal) => clock.#finishLap(place, signal),
      leave() {
        if (clock.#places.delete(place) && clock.#places.size === 0) clocks.delete(key);
        clock.#changed.resolveAll(undefined);
      },
    };
  }

  async #until(condition: () => boolean, signal: AbortSignal): Promise<void> {
    this.#changed.resolveAll(undefined);
    while (!condition()) await this.#changed.wait({ signal });
  }

  /** The earliest of `time` and the times of the frames that the sources have ready. */
  #soonest(time: bigint): bigint {
    return [...this.#places].reduce((least, { next }) => (next != null && next < least ? next : least), time);
  }

  /** Waits until `time` is due, and gives the milliseconds that it skipped. */
  async #pace(time: bigint, origin: Origin, signal: AbortSignal): Promise<number> {
    const due = BigInt(Math.round(Number(time - origin.first) / this.speed));
    const early = (): number => Number(due - (now() - origin.played)) / 1e6;
    // Another source has frames to play first, and may then skip the pause for all.
    while (early() > MAX_WAIT_MS && this.#soonest(time) < time) await sleep(SHORT_WAIT_MS, undefined, { signal });
    const wait = early();
    const skipped = wait > MAX_WAIT_MS ? wait : 0;
    if (skipped > 0) origin.played = now() - due + BigInt(SHORT_WAIT_MS * 1e6);
    if (wait < -MAX_LATENESS_MS && time >= this.#latest) origin.played = now() - due;
    await sleep(Math.max(0, early()), undefined, { signal });
    return skipped;
  }

  async #turn(place: Place, time: bigint, paced: boolean, signal: AbortSignal): Promise<number> {
    place.next = time;
    if (!this.#origin) await this.#until(() => [...this.#places].every(({ next }) => next !== undefined), signal);
    this.#origin ??= { first: this.#soonest(time), played: now() };
    const skipped = paced ? await this.#pace(time, this.#origin, signal) : 0;
    if (!paced) {
      // Each may be one frame ahead. A consumer that matches frames has to see a later one before it lets any go.
      const last = place.last !== undefined && place.last < time ? place.last : undefined;
      await this.#until(
        () => last === undefined || [...this.#places].every(({ next }) => next == null || next >= last),
        signal,
      );
    }
    place.last = time;
    if (place.sample.length < SAMPLED_FRAMES) place.sample.push(time);
    if (place.latest === undefined || time > place.latest) place.latest = time;
    if (time > this.#latest) this.#latest = time;
    return skipped;
  }

  /** The pause that keeps the fastest source at its rate, after a first lap of this `length`. */
  #pauseAfter(length: bigint): bigint {
    const [fastest] = [...this.#places]
      .flatMap((place) => {
        const interval = intervalOf(place);
        return interval ? [{ interval, length: (place.latest ?? 0n) - (place.sample[0] ?? 0n) }] : [];
      })
      .sort((a, b) => ascending(a.interval, b.interval));
    if (!fastest) return DEFAULT_INTERVAL;
    // Other sources may start before it and end after it, which takes up some of its interval.
    const left = fastest.length + fastest.interval - length;
    return left > 0n ? left : fastest.interval;
  }

  async #finishLap(place: Place, signal: AbortSignal): Promise<bigint> {
    const { count } = this.#lap;
    place.next = null;
    await this.#until(() => this.#lap.count > count || [...this.#places].every(({ next }) => next === null), signal);
    if (this.#lap.count === count) {
      const played = this.#latest - (this.#origin?.first ?? 0n);
      this.#lapPause ??= this.#pauseAfter(played);
      this.#lap = { count: count + 1, offset: played + this.#lapPause };
      for (const each of this.#places) each.next = this.#latest;
      this.#changed.resolveAll(undefined);
    }
    return this.#lap.offset;
  }
}
