// Gathers the facts for `nextDeletion`, and deletes what that picks.
import { causeOf, FramewireError } from '../../base/errors.js';
import { formatBytes, quote } from '../../base/text.js';
import { withDeadline } from '../../base/waiters.js';
import type { Reporter } from '../../base/reporter.js';
import type { DiskSpace } from '../../native/files.js';
import type { Clock } from './clock.js';
import { deleteFile } from './file-changes.js';
import { FORMER_DISK_MS, type Holdings, type OwnFile } from './holdings.js';
import { bytesOf, type RetentionFacts, type Keep, nextDeletion, type Reason } from './retention.js';
import type { Series } from './series.js';
import type { Volume } from './volume.js';

/** A writer deletes no more than this for `keep` at a time. A longer backlog goes in the background. */
const DELETIONS_PER_WRITE = 4;
/** After this many files that cannot be deleted, as on a read-only disk, the rest wait for the next tick. */
const FAILURES_PER_PASS = 64;

const REASONS: Record<Reason, string> = {
  age: 'as it is past the age in keep',
  size: 'as it is past the size in keep',
  full: 'as the disk is full',
  minFree: 'to leave minFree',
  replace: 'to make way for new footage, on a disk that has less free than minFree',
};

/** Bytes, or a share of the file system from 0 to 1. */
export type MinFree = { bytes: number } | { share: number };

export interface Retention {
  keep?: Keep;
  minFree?: MinFree;
}

export interface CleanerHost {
  readonly holdings: Holdings;
  readonly clock: Clock;
  readonly log: Reporter;
  retention(): Retention;
  /** The cleaners of every store in the process, this store's included. */
  cleaners(): Cleaner[];
  volumeOf(device: number): Volume;
  /** Brings up to date which files are other recorders'. */
  noteOtherRecorders(): void;
  /** Says a thing once. */
  complain(message: string): void;
  closed(): boolean;
}

/** `gone` is for a file that was no longer there, and `settled` for when nothing is due. */
type Outcome = 'deleted' | 'gone' | 'failed' | 'finish segments' | 'settled';

export function checkMinFree(minFree: MinFree | undefined, total: number, folder: string): void {
  // Some file systems, such as ramfs, give no size.
  if (!minFree || !('bytes' in minFree) || total === 0 || minFree.bytes < total) return;
  const sizes = `minFree is ${formatBytes(minFree.bytes)}, and the whole disk of ${quote(folder)} has ${formatBytes(total)}`;
  throw new FramewireError('INVALID_ARGUMENT', `${sizes}. Lower it, or give a share such as "10%".`);
}

export class Cleaner {
  /** Why its disk has less free than `minFree`, while that is so. */
  shortage: string | undefined;
  readonly #host: CleanerHost;

  constructor(host: CleanerHost) {
    this.#host = host;
  }

  /** Whether its files may be deleted at all. */
  get deletes(): boolean {
    const { keep, minFree } = this.#host.retention();
    return (keep ?? minFree) !== undefined;
  }

  /** Deletes all that is due. */
  async clean(): Promise<void> {
    const { series, watch } = this.#host.holdings.present;
    await this.#repeat(() => this.#applyKeep(0), Infinity);
    if (watch.present) await this.#repeat(() => this.#makeRoom(series, 0, false), Infinity);
  }

  /** Makes room for a write. */
  async reserve(series: Series, bytes: number): Promise<void> {
    if (!this.deletes) return;
    await this.#repeat(() => this.#applyKeep(bytes), DELETIONS_PER_WRITE);
    await this.#repeat(() => this.#makeRoom(series, bytes, false), Infinity);
  }

  /** For a write that has found the disk full. False if nothing may go, so that it is no use to try again. */
  async relieve(series: Series): Promise<boolean> {
    if (series.kind !== 'clip' && !this.deletes) return false;
    const places = this.#sharing(series).map((cleaner) => cleaner.#host.holdings.present);
    await Promise.allSettled(places.map((place) => place.series.index()));
    const outcome = await this.#makeRoom(series, 0, true).catch(() => 'settled');
    if (outcome !== 'finish segments') return outcome !== 'settled';
    const growing = this.#sharing(series)
      .flatMap((cleaner) => cleaner.#host.holdings.usable)
      .filter(({ kind, location }) => kind === 'segment' && location.device === series.location.device)
      .flatMap((each) => [...each.growing.keys()]);
    await Promise.all(growing.filter(({ bytes }) => bytes > 0).map((file) => file.finish()));
    return true;
  }

  async #repeat(step: () => Promise<Outcome>, most: number): Promise<void> {
    for (let count = 0, failures = 0; count < most && failures < FAILURES_PER_PASS && !this.#host.closed(); count++) {
      const outcome = await step();
      if (outcome === 'settled') return;
      if (outcome === 'failed') failures++;
    }
  }

  #facts(coming: number): RetentionFacts<OwnFile> {
    const { holdings, clock } = this.#host;
    const now = clock.read();
    this.#host.noteOtherRecorders();
    return { clock: now, own: holdings.footage(now), keep: this.#host.retention().keep ?? {}, coming };
  }

  async #applyKeep(coming: number): Promise<Outcome> {
    if (!this.#host.retention().keep || !this.#knowsAllFiles()) return 'settled';
    const { candidate: first } = nextDeletion(this.#facts(coming)) ?? {};
    if (!first) return 'settled';
    const volume = this.#host.volumeOf(first.series.location.device ?? 0);
    const deleting = volume.turns.run(async () => {
      // The decision is made again, since the facts may have changed while this deletion waited for its turn.
      const { candidate, reason = 'age' } = nextDeletion(this.#facts(coming)) ?? {};
      if (candidate?.series !== first.series) return 'gone';
      return this.#delete(candidate, reason);
    });
    return first.former ? withDeadline<Outcome>(deleting, FORMER_DISK_MS, () => 'settled') : deleting;
  }

  /** The stores that have `keep` or `minFree`, and files on the same disk as a series. */
  #sharing({ location: { device } }: Series): Cleaner[] {
    const isHere = (cleaner: Cleaner): boolean =>
      cleaner.#host.holdings.places.some(({ series }) => series.location.device === device);
    return this.#host.cleaners().filter((cleaner) => cleaner.deletes && isHere(cleaner));
  }

  async #makeRoom(series: Series, coming: number, full: boolean): Promise<Outcome> {
    const { device, path } = series.location;
    const recording = (cleaner: Cleaner): boolean => cleaner.#host.holdings.present.series.location.device === device;
    const limitsOf = (cleaners: Cleaner[]): MinFree[] =>
      cleaners.filter(recording).flatMap((cleaner) => cleaner.#host.retention().minFree ?? []);
    if (!this.#host.retention().minFree) this.shortage = undefined;
    if (device === undefined || (!full && limitsOf(this.#sharing(series)).length === 0)) return 'settled';
    const volume = this.#host.volumeOf(device);
    return volume.turns.run(async () => {
      const space = await series.disk.space(path);
      const sharing = this.#sharing(series);
      if (sharing.some((cleaner) => recording(cleaner) && cleaner.#awaitsIndex())) return 'settled';
      const inBytes = (limit: MinFree): number => ('share' in limit ? limit.share * space.total : limit.bytes);
      const minFree = Math.max(0, ...limitsOf(sharing).map(inBytes));
      const shortfall = minFree > 0 && space.total > 0 ? minFree - (space.free - coming) : 0;

      // What is due anyway goes before anything that is not.
      for (const cleaner of full || shortfall > 0 ? sharing : []) {
        const { candidate, reason = 'age' } = nextDeletion(cleaner.#facts(0)) ?? {};
        if (candidate?.series.location.device === device && cleaner.#knowsAllFiles())
          return cleaner.#delete(candidate, reason);
      }

      const facts = { ...this.#facts(coming), keep: {} };
      const { clock } = facts;
      const footage = sharing.map((cleaner) => {
        cleaner.#host.noteOtherRecorders();
        return { ...cleaner.#host.holdings.footage(clock, device), own: cleaner === this };
      });
      volume.observe(bytesOf(footage), minFree, shortfall);
      const { peak, level = Infinity } = volume;
      const futile = volume.isFutile(space, clock.uptime);
      const deletion = nextDeletion({ ...facts, room: { footage, full, shortfall, peak, level, futile } });
      if (!deletion) {
        volume.settled(bytesOf(footage));
        this.#noteShortage(path, space, minFree);
        return 'settled';
      }
      const { candidate, reason } = deletion;
      if (!candidate) return 'finish segments';
      const owner = sharing[footage.findIndex(({ candidates }) => candidates.includes(candidate))] ?? this;
      const outcome = await owner.#delete(candidate, reason);
      if (outcome === 'deleted') volume.madeRoom(candidate.row.bytes, reason, space, clock.uptime);
      return outcome;
    });
  }

  /** Until the scans have ended, the oldest file that is known is not the oldest. */
  #knowsAllFiles(): boolean {
    const isKnown = ({ indexed, names, disk }: Series): boolean =>
      indexed || !names.timed || disk.busyFor >= FORMER_DISK_MS;
    return this.#host.holdings.places.every(({ series }) => isKnown(series));
  }

  #awaitsIndex(): boolean {
    const { names, indexed } = this.#host.holdings.present.series;
    return names.timed && !indexed;
  }

  #noteShortage(folder: string, { free }: DiskSpace, minFree: number): void {
    const short = this.#host.retention().minFree !== undefined && free < minFree;
    if (short === (this.shortage !== undefined)) return;
    this.shortage = short
      ? `The disk of ${quote(folder)} has ${formatBytes(free)} free, and minFree is ${formatBytes(minFree)}. Other files ` +
        'take the space, so the footage stays, and new footage replaces the oldest. Free some space, or lower minFree.'
      : undefined;
    // A recorder's clips would only say what its segments do.
    if (this.#host.holdings.kind === 'clip') return;
    if (this.shortage) this.#host.log.warn(this.shortage);
    else this.#host.log.info(`The disk of ${quote(folder)} has minFree again.`);
  }

  async #delete(file: OwnFile, reason: Reason): Promise<Outcome> {
    const { series, row } = file;
    const path = series.names.pathOf(row);
    if (reason === 'age' || reason === 'size') this.#host.volumeOf(series.location.device ?? 0).shrink(row.bytes);
    try {
      if (await deleteFile(file)) {
        this.#host.log.info(`Deleted ${path} (${formatBytes(row.bytes)}) ${REASONS[reason]}.`);
        return 'deleted';
      }
      this.#host.holdings.places.find((place) => place.series === series)?.watch.doubt();
      return 'gone';
    } catch (error) {
      this.#host.complain(`Cannot delete ${quote(path)}: ${causeOf(error)}. It is passed over. Check it and its disk.`);
      return 'failed';
    }
  }
}
