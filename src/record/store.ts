// Looks after one series of files for all who use it: deletes by `keep`, makes room, and watches the folder.
import { asError, causeOf, FramewireError } from '../base/errors.js';
import { formatBytes, quote } from '../base/text.js';
import type { FileRow } from './file-table.js';
import type { Names } from './names.js';
import type { FileKind } from './scan.js';
import { Series } from './series.js';

/** The folder is looked at, and `keep` and `minFree` are applied, this often. */
const TICK_MS = 2000;
/** Changes that a folder's own time does not show, as in a dated folder, are found by a scan this often. */
const RESCAN_MS = 600_000;
/** A writer deletes no more than this for `keep` at a time. A longer backlog goes in the background. */
const DELETIONS_PER_WRITE = 4;

export interface Keep {
  /** Milliseconds since a file ended. */
  age?: number;
  /** Of all the files together, the one being written included. */
  bytes?: number;
}

/** Bytes, or a share of the file system from 0 to 1. */
export type MinFree = { bytes: number } | { share: number };

export interface Retention {
  keep?: Keep;
  minFree?: MinFree;
}

export interface StoreUser {
  /** It is read at each use, so it may change. */
  retention(): Retention;
  /** Whether it writes, or may have to at any moment. The folder is then kept in being. */
  armed(): boolean;
  info(message: string): void;
  warn(message: string): void;
  /** The id of its node. */
  readonly node?: string;
}

const stores = new Map<string, Store>();
let timer: NodeJS.Timeout | undefined;

const least = (values: (number | undefined)[]): number => Math.min(...values.map((value) => value ?? Infinity));

export class Store {
  readonly series: Series;
  readonly users = new Set<StoreUser>();
  /** Why nothing can be written here, if that is known. */
  trouble: string | undefined;
  #ticking: Promise<void> | undefined;
  #applying: Promise<void> | undefined;
  /** The folder as it was at the last look, and how many of its changes were ours by then. */
  #seen: { folder: string; time: number; changes: number } | undefined;
  #stale = false;
  #scanned = { at: performance.now(), took: 0 };
  #complaint: string | undefined;

  private constructor(names: Names, kind: FileKind) {
    this.series = new Series(names, kind);
  }

  /** The store of these files, which all in this process share. It returns at once, however many there are. */
  static acquire(names: Names, kind: FileKind, user: StoreUser): Store {
    const store = stores.get(names.identity) ?? new Store(names, kind);
    stores.set(names.identity, store);
    store.users.add(user);
    timer ??= setInterval(() => stores.forEach((each) => void each.tick()), TICK_MS).unref();
    void store.tick();
    return store;
  }

  /** The store of these files, if anything here uses it. */
  static find(names: Names): Store | undefined {
    return stores.get(names.identity);
  }

  release(user: StoreUser): void {
    if (!this.users.delete(user) || this.users.size > 0) return;
    stores.delete(this.series.names.identity);
    this.series.close();
    if (stores.size > 0) return;
    clearInterval(timer);
    timer = undefined;
  }

  /** Resolves when all that `keep` rules out is gone, which may take a scan. */
  async settle(): Promise<void> {
    if (!this.#deletes) return;
    await this.series.index().catch(this.#complain);
    await this.#applying;
    await this.#apply();
  }

  /** Call it before each write. Throws if `minFree` leaves no room for it. */
  async reserve(bytes: number): Promise<void> {
    await this.#applyKeep(bytes, DELETIONS_PER_WRITE).catch(this.#complain);
    const minFree = await this.#minFree();
    while (minFree > 0) {
      const { free } = await this.series.location.space();
      if (free - bytes >= minFree) return;
      if (await this.makeRoom('to leave minFree')) continue;
      const state = `${quote(this.series.location.path)} has ${formatBytes(free)} free, minFree is ${formatBytes(minFree)}`;
      const message = `${state}, and no old ${this.series.kind} is left to delete. Free some space, or lower minFree.`;
      throw new FramewireError('OUTPUT_FAILED', message);
    }
  }

  /**
   * Deletes one file on this disk for a writer here, and is false if none may go. Old segments go first, of any
   * recording that has `keep` or `minFree`. For a clip the segments that are being written go next, and then old clips.
   */
  async makeRoom(why: string): Promise<boolean> {
    const forClip = this.series.kind === 'clip';
    if (!forClip && !this.#deletes) return false;
    const { device } = this.series.location;
    const near = [...stores.values()].filter((store) => store.#deletes && store.series.location.device === device);
    const [segments = [], clips = []] = ['segment', 'clip'].map((kind) =>
      near.filter(({ series }) => series.kind === kind),
    );
    if (await Store.#deleteOldestOf(segments, why)) return true;
    if (!forClip) return false;
    const growing = segments.flatMap(({ series }) => [...series.growing]).filter(({ bytes }) => bytes > 0);
    await Promise.all(growing.map((file) => file.finish()));
    return growing.length > 0 || Store.#deleteOldestOf(clips, why);
  }

  /** Looks at the folder now. */
  tick(): Promise<void> {
    return (this.#ticking ??= this.#tick()
      .catch(this.#complain)
      .finally(() => (this.#ticking = undefined)));
  }

  static async #deleteOldestOf(group: readonly Store[], why: string): Promise<boolean> {
    await Promise.all(group.map((store) => store.series.index().catch(store.#complain)));
    const age = (store: Store): number => store.series.oldest()?.ended ?? Number.MAX_VALUE;
    for (const store of group.toSorted((a, b) => age(a) - age(b))) {
      // If another writer has made room meanwhile, that may be enough.
      const first = store.series.oldest();
      const unchanged = ({ ended }: FileRow): boolean => ended === first?.ended;
      await store.#delete(unchanged, () => why).catch(store.#complain);
      if (first) return true;
    }
    return false;
  }

  get #retentions(): Retention[] {
    return [...this.users].map((user) => user.retention());
  }

  /** Whether its files may be deleted at all. */
  get #deletes(): boolean {
    return this.series.names.mark !== undefined && this.#retentions.some(({ keep, minFree }) => keep ?? minFree);
  }

  get #log(): StoreUser | undefined {
    return this.users.values().next().value;
  }

  async #minFree(): Promise<number> {
    const limits = this.#retentions.flatMap(({ minFree }) => minFree ?? []);
    const { total = 0 } = limits.some((limit) => 'share' in limit) ? await this.series.location.space() : {};
    return Math.max(0, ...limits.map((limit) => ('share' in limit ? limit.share * total : limit.bytes)));
  }

  #delete(due: (oldest: FileRow) => boolean, why: () => string): Promise<boolean> {
    return this.series.deleteOldest(due, (path, { bytes }) => {
      this.#complaint = undefined;
      this.#log?.info(`Deleted ${path} (${formatBytes(bytes)}) ${why()}.`);
    });
  }

  async #applyKeep(coming: number, most: number): Promise<void> {
    let tooOld = false;
    const due = ({ ended }: FileRow): boolean => {
      const keeps = this.#retentions.map(({ keep }) => keep);
      tooOld = performance.now() - ended > least(keeps.map((keep) => keep?.age));
      return tooOld || this.series.bytes + coming > least(keeps.map((keep) => keep?.bytes));
    };
    const why = (): string => `as it is past the ${tooOld ? 'age' : 'size'} in keep`;
    // Until the scan has ended, the oldest file that is known is not the oldest.
    for (let count = 0; count < most && this.series.indexed && (await this.#delete(due, why));) count++;
  }

  #apply(): Promise<void> {
    const apply = async (): Promise<void> => {
      await this.#applyKeep(0, Infinity);
      // Clips make way for a new clip alone, or another program that filled the disk would cost every one of them.
      const minFree = this.series.kind === 'segment' && this.#seen ? await this.#minFree() : 0;
      while (minFree > 0 && this.users.size > 0 && (await this.series.location.space()).free < minFree) {
        if (!(await this.makeRoom('to leave minFree'))) return;
      }
    };
    return (this.#applying ??= apply()
      .catch(this.#complain)
      .finally(() => (this.#applying = undefined)));
  }

  async #tick(): Promise<void> {
    await this.#watchFolder();
    const { at, took } = this.#scanned;
    const pause = this.#stale ? 20 * took : RESCAN_MS;
    if (this.series.indexed ? performance.now() - at > pause : this.#deletes) void this.#rescan();
    if (this.#deletes) void this.#apply();
  }

  async #rescan(): Promise<void> {
    const began = performance.now();
    [this.#stale, this.#scanned] = [false, { at: Infinity, took: 0 }];
    await this.series.rescan().catch(this.#complain);
    this.#scanned = { at: performance.now(), took: performance.now() - began };
    if (this.#deletes) await this.#apply();
  }

  async #watchFolder(): Promise<void> {
    const { location, changes } = this.series;
    const [before, armed] = [this.#seen, [...this.users].some((user) => user.armed())];
    let trouble: string | undefined;
    this.#seen = await location.look().then(
      (status) => status && { folder: `${status.dev} ${status.ino}`, time: status.mtimeMs, changes },
      () => undefined,
    );
    const seen = this.#seen;
    this.#stale ||= seen?.folder !== before?.folder && (before !== undefined || this.series.indexed);
    this.#stale ||= seen?.time !== before?.time && before?.changes === this.series.changes;
    if (armed) await location.prepare().catch((error: unknown) => (trouble = asError(error).message));
    if (armed && before && !seen && !trouble)
      this.#log?.warn(`${quote(location.path)} was removed, and has been made again.`);
    if (trouble !== undefined && trouble !== this.trouble) this.#log?.warn(trouble);
    if (armed && this.trouble && !trouble) this.#log?.info(`${quote(location.path)} can be written to again.`);
    this.trouble = trouble;
  }

  /** Says each thing once, until a deletion has worked. */
  readonly #complain = (error: unknown): void => {
    const complaint = `Cannot keep the files in ${quote(this.series.location.path)} in order: ${causeOf(error)}.`;
    if (complaint !== this.#complaint) this.#log?.warn(`${complaint} Check the folder and its disk.`);
    this.#complaint = complaint;
  };
}
