// What has happened on one file system, as far as it bears on making room there.
import { Serial } from '../../base/serial.js';
import type { DiskSpace } from '../../native/files.js';
import { PROTECTED_SHARE, type Reason } from './retention.js';

/** A deletion has helped if this share of the file's size has been written since, or is still unused. */
const HELPFUL_SHARE = 1 / 8;
/** The share once other programs have pushed the footage down to what is protected. */
const HELPFUL_SHARE_WHEN_SHRUNK = 0.95;
/** After this many that have not, each further one waits, and twice as long as the last. */
const FUTILE_DELETIONS = 3;
const FIRST_WAIT_MS = 60_000;
const LONGEST_WAIT_MS = 3_600_000;

export class Volume {
  /** Recorders take turns to delete, so that two do not both delete for one shortage. */
  readonly turns = new Serial();
  /** The bytes that this process has recorded here. */
  written = 0;
  /** As `Room` has them. */
  peak = 0;
  level: number | undefined;
  #minFree = 0;
  #footage = 0;
  #last: { freed: number; unused: number; written: number; uptime: number; misses: number } | undefined;

  /** Call it before each decision, with the bytes of footage that are here. */
  observe(footage: number, minFree: number, shortfall: number): void {
    if (minFree !== this.#minFree) this.forgetFootage();
    this.#minFree = minFree;
    this.#footage = footage;
    if (shortfall > 0) this.level ??= footage;
    else this.level = undefined;
  }

  /** Call it when nothing more is due. Until the first call, all the footage may go if that leaves `minFree`. */
  settled(footage: number): void {
    this.peak = Math.max(this.peak, footage);
  }

  /** `keep` has deleted a file of this size, so the footage is smaller with no other program to blame. */
  shrink(bytes: number): void {
    this.peak = Math.max(0, this.peak - bytes);
  }

  forgetFootage(): void {
    this.peak = 0;
    this.level = undefined;
  }

  isFutile(space: DiskSpace, uptime: number): boolean {
    const excess = this.#misses(space) - FUTILE_DELETIONS;
    const wait = Math.min(LONGEST_WAIT_MS, FIRST_WAIT_MS * 2 ** excess);
    return excess >= 0 && uptime - (this.#last?.uptime ?? 0) < wait;
  }

  /** `before` is the space as it was before the deletion. */
  madeRoom(freed: number, reason: Reason, before: DiskSpace, uptime: number): void {
    this.#last = { freed, unused: before.unused, written: this.written, uptime, misses: this.#misses(before) };
    if (reason === 'minFree') this.level = undefined;
  }

  #misses({ unused }: DiskSpace): number {
    const last = this.#last;
    if (!last) return 0;
    const gained = this.written - last.written + unused - last.unused;
    const share = this.#footage < PROTECTED_SHARE * this.peak ? HELPFUL_SHARE_WHEN_SHRUNK : HELPFUL_SHARE;
    return gained >= share * last.freed ? 0 : last.misses + 1;
  }
}
