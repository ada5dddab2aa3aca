// Keeps the sources that play one log in step with each other.
import { setTimeout as sleep } from 'node:timers/promises';
import { Waiters } from '../base/waiters.js';
import { now } from '../media/time.js';

/** Between the last frame of one lap and the first of the next, in nanoseconds. */
const LAP_PAUSE = 33_333_333n;
/** After a longer delay, in milliseconds, playing goes on from where it is and does not hurry to catch up. */
const MAX_LATENESS_MS = 500;

const clocks = new Map<string, ReplayClock>();

/** One source's place in the log. */
export interface Player {
  /** Resolves when a frame with this time is due. */
  turn(time: bigint, paced: boolean, signal: AbortSignal): Promise<void>;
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
}

export class ReplayClock {
  readonly #places = new Set<Place>();
  readonly #changed = new Waiters<undefined>(() => new Error());
  /** The log's first time, and the moment at which that was played. */
  #origin: { first: bigint; played: bigint } | undefined;
  /** Video that starts at an earlier keyframe may have times before 0. */
  #latest = -(2n ** 63n);
  #lap = { count: 0, offset: 0n };

  private constructor(private readonly speed: number) {}

  /** Sources with the same `key` play together, and none starts before all have joined. */
  static join(key: string, speed = 1): Player {
    const clock = clocks.get(key) ?? new ReplayClock(speed);
    const place: Place = { next: undefined };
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

  async #turn(place: Place, time: bigint, paced: boolean, signal: AbortSignal): Promise<void> {
    place.next = time;
    if (!this.#origin) await this.#until(() => [...this.#places].every(({ next }) => next !== undefined), signal);
    const first = [...this.#places].reduce((least, { next }) => (next != null && next < least ? next : least), time);
    const origin = (this.#origin ??= { first, played: now() });
    if (paced) {
      const due = BigInt(Math.round(Number(time - origin.first) / this.speed));
      const early = Number(due - (now() - origin.played)) / 1e6;
      if (early < -MAX_LATENESS_MS && time >= this.#latest) origin.played = now() - due;
      await sleep(Math.min(2 ** 31 - 1, Math.max(0, early)), undefined, { signal });
    } else {
      // Each may be one frame ahead. A consumer that matches frames has to see a later one before it lets any go.
      const last = place.last !== undefined && place.last < time ? place.last : undefined;
      await this.#until(
        () => last === undefined || [...this.#places].every(({ next }) => next == null || next >= last),
        signal,
      );
    }
    place.last = time;
    if (time > this.#latest) this.#latest = time;
  }

  async #finishLap(place: Place, signal: AbortSignal): Promise<bigint> {
    const { count } = this.#lap;
    place.next = null;
    await this.#until(() => this.#lap.count > count || [...this.#places].every(({ next }) => next === null), signal);
    if (this.#lap.count === count) {
      this.#lap = { count: count + 1, offset: this.#latest - (this.#origin?.first ?? 0n) + LAP_PAUSE };
      for (const each of this.#places) each.next = this.#latest;
      this.#changed.resolveAll(undefined);
    }
    return this.#lap.offset;
  }
}
