import type { Publication } from './ledger.js';

/** The frames that wait for one consumer to have room. It is bounded, and counts what it drops. */
export class Backlog {
  skipped = 0;
  /** Whether an encoded stream has yet to start, or to resume after a gap. */
  needsKeyframe = true;
  readonly #frames: Publication[] = [];

  get first(): Publication | undefined {
    return this.#frames[0];
  }

  get length(): number {
    return this.#frames.length;
  }

  /** Adds a frame, and drops the oldest to stay within `limit`. */
  push(frame: Publication, limit: number): void {
    const { keyframe } = frame.loan.content;
    while (this.first && this.#frames.length >= limit) this.drop(this.first);
    if (this.needsKeyframe && !keyframe) {
      this.skipped++;
      return;
    }
    this.needsKeyframe = false;
    frame.retain();
    this.#frames.push(frame);
  }

  /** Removes the first frame, and passes its reference to the caller. */
  shift(): void {
    this.#frames.shift();
  }

  /** Drops a frame if it is here, with the frames that cannot be decoded without it. */
  drop(frame: Publication): void {
    const from = this.#frames.indexOf(frame);
    if (from < 0) return;
    let to = from + 1;
    while (this.#frames[to]?.loan.content.keyframe === false) to++;
    if (to === this.#frames.length) this.needsKeyframe = true;
    this.skipped += to - from;
    for (const dropped of this.#frames.splice(from, to - from)) dropped.release();
  }

  clear(): void {
    while (this.first) this.drop(this.first);
  }
}
