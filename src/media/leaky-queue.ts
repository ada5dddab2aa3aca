import type { Frame } from './frame.js';
import { KeyframeGate } from './keyframe-gate.js';

/** What a slow reader gets: the newest frame, or frames in order. */
export type Mode = 'latest' | 'queue';

/** The frames that may wait for a reader in `queue` mode. A host's consumers have the same defaults. */
export const QUEUE_LENGTH = { raw: 8, interFrame: 64 };

export function queueLength({ description }: Frame, mode: Mode, length?: number): number {
  return mode === 'latest' ? 1 : (length ?? QUEUE_LENGTH[description.interFrame ? 'interFrame' : 'raw']);
}

/** Frames that wait for a reader. When it is full it drops the oldest, so it never makes its writer wait. */
export class LeakyQueue {
  dropped = 0;
  readonly #frames: Frame[] = [];
  readonly #gate = new KeyframeGate(false);

  get frames(): readonly Frame[] {
    return this.#frames;
  }

  /** Takes the frame over. False if it was dropped at once, for want of a keyframe. */
  push(frame: Frame, limit: number): boolean {
    while (this.#frames.length >= limit) this.dropOldest();
    if (this.#gate.admits(frame.keyframe)) return this.#frames.push(frame) > 0;
    this.dropped++;
    frame.release();
    return false;
  }

  /** The oldest frame that has not been revoked. The caller releases it. */
  shift(): Frame | undefined {
    while (this.#frames[0]?.revoked) this.dropOldest();
    return this.#frames.shift();
  }

  dropOldest(): void {
    this.#frames.shift()?.release();
    this.lost();
  }

  /**
   * Counts a frame that came before the waiting frames as dropped, and drops the waiting frames that cannot be decoded
   * without it.
   */
  lost(): void {
    this.dropped++;
    for (; this.#frames[0]?.keyframe === false; this.dropped++) this.#frames.shift()?.release();
    if (this.#frames.length === 0) this.#gate.gap();
  }

  clear(): void {
    for (const frame of this.#frames.splice(0)) frame.release();
  }
}
