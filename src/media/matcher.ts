// Sorts the frames of several inputs into sets that were captured together.
import { invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { StreamDescription } from './description.js';
import { framesPerSecond } from './time.js';

/** For streams that do not say their rate. */
const USUAL_TOLERANCE_MS = 10;
const MAX_TOLERANCE_MS = 60_000;

export interface Timed {
  readonly timestamp: bigint;
  readonly description: Pick<StreamDescription, 'rate'>;
  release(): void;
}

export function checkTolerance(tolerance: unknown): number | undefined {
  if (tolerance === undefined || (typeof tolerance === 'number' && tolerance >= 0 && tolerance <= MAX_TOLERANCE_MS))
    return tolerance;
  throw invalid(`tolerance must be from 0 to ${MAX_TOLERANCE_MS} milliseconds, not ${quote(tolerance)}.`);
}

/** Half a frame of the fastest stream, which is as far apart as the nearest frames of two free-running cameras can be. */
function usualTolerance(frames: readonly Timed[]): number {
  const rates = frames.flatMap(({ description: { rate } }) => (rate ? framesPerSecond(rate) : []));
  return rates.length > 0 ? 500 / Math.max(...rates) : USUAL_TOLERANCE_MS;
}

/** Every frame that is added leaves in exactly one set, or is released and counted. */
export class Matcher<T extends Timed> {
  /** By input, oldest first. */
  readonly waiting: readonly T[][];
  readonly unmatched: number[];
  readonly #tolerance: number | undefined;

  /** `tolerance` is the most milliseconds between the first and the last capture in a set. */
  constructor(inputs: number, tolerance: number | undefined) {
    this.waiting = Array.from({ length: inputs }, () => []);
    this.unmatched = this.waiting.map(() => 0);
    this.#tolerance = tolerance;
  }

  add(input: number, frame: T): void {
    // A clock that has gone back, as when a log is played again, leaves nothing that waits a partner.
    if (frame.timestamp < (this.waiting[input]?.at(-1)?.timestamp ?? 0n)) this.clear();
    this.waiting[input]?.push(frame);
  }

  dropOldest(input: number): void {
    const frame = this.waiting[input]?.shift();
    if (frame) this.unmatched[input] = (this.unmatched[input] ?? 0) + 1;
    frame?.release();
  }

  /** The oldest set, if there is one. Frames that can no longer be in any are dropped. */
  take(): T[] | undefined {
    for (;;) {
      const heads = this.waiting.flatMap((frames) => frames[0] ?? []);
      if (heads.length < this.waiting.length) return undefined;
      const latest = heads.reduce((time, { timestamp }) => (timestamp > time ? timestamp : time), 0n);
      const tolerance = 1e6 * (this.#tolerance ?? usualTolerance(heads));
      const early = (frame: T | undefined): number => (frame ? Number(latest - frame.timestamp) : Infinity);
      const useless = this.waiting.findIndex(
        ([first, second]) => early(first) > Math.min(tolerance, Math.abs(early(second))),
      );
      if (useless < 0) return this.waiting.flatMap((frames) => frames.shift() ?? []);
      this.dropOldest(useless);
    }
  }

  clear(): void {
    this.waiting.forEach((frames, input) => {
      while (frames.length > 0) this.dropOldest(input);
    });
  }
}
