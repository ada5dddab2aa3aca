import { present } from '../base/errors.js';
import type { Courier } from '../native/addon.js';
import type { Loan } from './loan.js';
import type { SharedBuffer } from './shared-buffer.js';

/**
 * A ring of buffers that a courier sends round by itself. Each step leaves everything as it was but for one turn of the
 * ring and the counts. So the last frame's loan, and the leases on it, are moved on and not made anew.
 */
export class Lap {
  /** In the order of filling. The last is the one that consumers hold. */
  ring: readonly SharedBuffer[];

  constructor(
    readonly held: Loan,
    queued: Iterable<SharedBuffer>,
  ) {
    this.ring = [...queued, held.content.buffer];
  }

  get queued(): SharedBuffer[] {
    return this.ring.slice(0, -1);
  }

  advance({ frames, ...facts }: NonNullable<ReturnType<Courier['progress']>>): void {
    const { content } = this.held;
    const turn = frames % this.ring.length;
    this.ring = [...this.ring.slice(turn), ...this.ring.slice(0, turn)];
    this.held.content = {
      ...content,
      ...facts,
      buffer: present(this.ring.at(-1)),
      sequence: content.sequence + frames,
    };
  }
}
