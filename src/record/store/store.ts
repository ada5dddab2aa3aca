// Looks after one recorder's segments, or its clips: finds them, corrects their times, and deletes them when due.
import { asError, causeOf, FramewireError } from '../../base/errors.js';
import { formatBytes, plural, quote } from '../../base/text.js';
import { formatTime } from '../../base/times.js';
import type { Reporter } from '../../base/reporter.js';
import type { CaptureTime } from '../muxer.js';
import type { Dating, FileTags } from '../tags.js';
import type { Selection } from './catalogue.js';
import { Cleaner, type Retention } from './cleaner.js';
import { type ClockReading, datingOf, trueSetting } from './clock.js';
import { redateFile } from './file-changes.js';
import type { FileGroup } from './file-group.js';
import { Holdings, type HeldSeries } from './holdings.js';
import type { Names } from './names.js';
import type { Owner } from './ownership.js';
import type { FileKind } from './retention.js';
import type { Series } from './series.js';
import { Storage, thisMachine } from './storage.js';

/** Files are renamed this long after a step of the clock, so that a step that is taken back at once costs nothing. */
const SETTLED_STEP_MS = 10_000;
/** The log names this many files that cannot be read or deleted, and then no more for a day. */
const MAX_COMPLAINTS = 20;
const QUIET_MS = 24 * 3_600_000;
/** A folder whose disk has not answered for this long is reported. */
const STALL_MS = 5000;

export interface StoreOptions {
  readonly owner: Owner;
  readonly kind: FileKind;
  readonly names: Names;
  /** The pattern that its node had before a reload. */
  readonly earlier?: Names;
  /** The graph that it is in, by which the `http` node finds it. */
  readonly graphId?: string;
  readonly log: Reporter;
  /** Called at each use, so that the settings can change live. */
  retention(): Retention;
  /** Whether a file may have to be written at any moment. The folder is then kept in being. */
  armed(): boolean;
}

let processStorage: Storage<Store> | undefined;

export class Store {
  readonly #options: StoreOptions;
  readonly #storage: Storage<Store>;
  readonly #holdings: Holdings;
  readonly #cleaner: Cleaner;
  readonly #closed = new AbortController();
  readonly #complaints = new Set<string>();
  #lastComplaint = 0;
  /** The jobs that are under way. None is started twice. */
  readonly #jobs = new Map<unknown, Promise<void>>();

  /** Returns at once, however many files there are and whatever the disk does. */
  constructor(options: StoreOptions, storage = (processStorage ??= new Storage(thisMachine()))) {
    const { owner, kind, names, earlier, log } = options;
    this.#options = options;
    this.#storage = storage;
    this.#holdings = new Holdings(owner, kind, names, storage.machine, log);
    if (earlier) this.#holdings.addFormer(earlier);
    this.#cleaner = new Cleaner({
      holdings: this.#holdings,
      clock: storage.machine.clock,
      log,
      retention: () => options.retention(),
      cleaners: () => storage.stores.map((store) => store.#cleaner),
      volumeOf: (device) => storage.volumeOf(device),
      noteOtherRecorders: () => this.#noteOtherRecorders(),
      complain: (message) => this.#complain(message),
      closed: () => this.#closed.signal.aborted,
    });
    storage.add(this);
    // The node's other stores are made in this turn too, and may share its files.
    queueMicrotask(() => void this.tick());
  }

  /** What a node of a graph has recorded. */
  static selectionsOf(graphId: string, node: string): Selection[] {
    const stores = processStorage?.stores ?? [];
    const own = stores.filter((store) => store.#options.graphId === graphId && store.#options.owner.node === node);
    return own.flatMap((store) => store.selections());
  }

  /** Where new files go. */
  get series(): Series {
    return this.#holdings.present.series;
  }

  /** Why nothing can be written, or why the disk is short of `minFree`. */
  get trouble(): string | undefined {
    const { series, watch } = this.#holdings.present;
    if (!this.#armed) return undefined;
    if (series.disk.busyFor > STALL_MS)
      return `The disk of ${quote(series.location.path)} has not answered for over ${STALL_MS / 1000} s. Check it.`;
    return watch.trouble ?? this.#cleaner.shortage;
  }

  selections(): Selection[] {
    this.#noteOtherRecorders();
    return this.#holdings.selections();
  }

  /** Takes another pattern. The files of the old one are still listed, and still go when they are due. */
  moveTo(names: Names): void {
    this.#holdings.moveTo(names);
    void this.tick();
  }

  /** Gives a writer the present series, until it calls `release`. */
  hold(): { series: Series; release(): void } {
    const place = this.#holdings.present;
    place.writers++;
    const release = (): void => {
      place.writers--;
    };
    return { series: place.series, release };
  }

  /** For a file that is being made now. */
  tagsFor(series: Series, capture: CaptureTime): FileTags {
    const { clock, pid } = this.#storage.machine;
    const now = clock.read();
    const pattern = series.names.timed ? series.names.belowRoot : undefined;
    const dating = datingOf(capture, now, this.priorUptimeIn(series));
    return { ...capture, ...this.#options.owner, pid, pattern, dating, uptime: Math.round(now.uptime) };
  }

  /** Undefined until the files of earlier boots have been found. */
  priorUptimeIn(series: Series): number | undefined {
    return this.#holdings.priorUptimeIn(series, this.#now);
  }

  /** Call it before each write. One file that grows without end can replace nothing, so for that it may throw. */
  async reserve(series: Series, bytes: number, segmented: boolean): Promise<void> {
    await this.#cleaner.reserve(series, bytes).catch(this.#reportFailure);
    if (segmented || !this.#cleaner.shortage) return;
    const state = `The disk of ${quote(series.location.path)} has less free than minFree, and no old segment can make room.`;
    throw new FramewireError('OUTPUT_FAILED', `${state} Free some space, or lower minFree.`);
  }

  /** Call it after each write. */
  wrote({ location: { device } }: Series, bytes: number): void {
    if (device !== undefined) this.#storage.volumeOf(device).written += bytes;
  }

  /** For a write that has found the disk full. False if nothing may go, so that it is no use to try again. */
  makeRoom(series: Series): Promise<boolean> {
    return this.#cleaner.relieve(series);
  }

  /** Looks at the folders now. Resolves when all that this has led to is done. It never rejects. */
  async tick(): Promise<void> {
    if (this.#closed.signal.aborted) return;
    // The clock is read even while nothing is written, so that no step goes unseen.
    this.#storage.machine.clock.read();
    await Promise.all([this.#keepUp(), ...this.#holdings.places.map((place) => this.#visit(place))]);
  }

  /**
   * Corrects the times that a step of the clock has shown to be wrong, and ends. With `settle` it first waits until
   * `keep` holds, which a short run would otherwise never get to.
   */
  async close(settle: boolean): Promise<void> {
    if (this.#closed.signal.aborted) return;
    if (settle && this.#cleaner.deletes) {
      await this.tick();
      await Promise.all(this.#jobs.values());
      await this.#keepUp();
    }
    await this.#once('redate', () => this.#redate(0));
    this.#closed.abort();
    this.#storage.remove(this);
    for (const { series } of this.#holdings.places) series.close();
  }

  get #now(): ClockReading {
    return this.#storage.machine.clock.read();
  }

  get #armed(): boolean {
    return this.#holdings.present.writers > 0 || this.#options.armed();
  }

  /** Starts a job, unless it is under way already. */
  #once(key: unknown, job: () => Promise<void>): Promise<void> {
    const running =
      this.#jobs.get(key) ??
      job()
        .catch(this.#reportFailure)
        .finally(() => this.#jobs.delete(key));
    this.#jobs.set(key, running);
    return running;
  }

  async #visit(place: HeldSeries): Promise<void> {
    const { series, watch } = place;
    const isPresent = place === this.#holdings.present;
    if (!isPresent && !watch.scanDue && place.traced) return;
    // A disk that hangs must not gather a waiting call for each tick.
    if (this.#jobs.has(watch)) return;
    await this.#once(watch, () => watch.look(isPresent && this.#armed));
    // A name with no time in it is one file, which is looked for only when somebody asks.
    if (!watch.scanDue || !(series.names.timed || series.indexed)) return;
    await this.#once(place, async () => {
      await watch.scan();
      await this.#holdings.trace(place, isPresent && this.#cleaner.deletes, this.#closed.signal);
      this.#reportScan(series);
    });
    const found = this.#holdings.former.filter((other) => !other.series.indexed && other !== place);
    await Promise.all([this.#keepUp(), ...found.map((other) => this.#visit(other))]);
  }

  async #keepUp(): Promise<void> {
    if (this.#jobs.has('clean') || this.#closed.signal.aborted) return;
    await this.#once('clean', () => this.#cleaner.clean());
    if (!this.#jobs.has('redate')) await this.#once('redate', () => this.#redate(SETTLED_STEP_MS));
    if (!this.#jobs.has('tidy')) await this.#once('tidy', () => this.#holdings.tidy());
  }

  #noteOtherRecorders(): void {
    const others = this.#storage.stores.filter((store) => store !== this).map((store) => store.#holdings);
    this.#holdings.noteOtherRecorders(others, this.#now);
  }

  /** What a group's files should say of their clock, if that is not what they do say. */
  #correctionOf(series: Series, group: FileGroup, steadyFor: number): Dating | undefined {
    const now = this.#now;
    const { dating } = group;
    const setting = trueSetting(group, series.groups, now);
    if (!dating || !setting || (dating.certainty !== 'unset' && now.steadyFor < steadyFor)) return undefined;
    let { priorUptime } = dating;
    const prior = this.#holdings.priorUptimeIn(series, now);
    // All that is known of a boot that ended before its first scan did is that it came before this one.
    if (priorUptime === undefined && prior !== undefined)
      priorUptime = dating.boot === now.boot ? prior : prior - group.lastUptime;
    const { bootedAt, certainty } = setting;
    const same = bootedAt === dating.bootedAt && certainty === dating.certainty && priorUptime === dating.priorUptime;
    return same ? undefined : { boot: dating.boot, bootedAt, certainty, priorUptime };
  }

  /** Gives files their true time for good, if the clock has been steady for so long. */
  async #redate(steadyFor: number): Promise<void> {
    this.#noteOtherRecorders();
    const holdings = this.#holdings;
    for (const series of new Set([holdings.present.series, ...holdings.usable])) {
      for (const group of holdings.ownGroups(series)) {
        const dating = this.#correctionOf(series, group, steadyFor);
        if (!dating) continue;
        const { start, shift } = group;
        let count = 0;
        for (let row; !this.#closed.signal.aborted && (row = group.files.oldest());) {
          const path = series.names.pathOf(row);
          const done = await redateFile({ series, group, row }, dating).catch((error: unknown) =>
            this.#complain(`Cannot correct the time of ${quote(path)}: ${causeOf(error)}. Check it and its disk.`),
          );
          if (done) count++;
        }
        const moved = dating.bootedAt - (group.dating?.bootedAt ?? 0);
        if (count === 0 || moved === 0) continue;
        const from = formatTime(start - shift + moved);
        this.#options.log.info(
          `The clock was wrong for ${plural(count, 'file')}. That footage is now dated from ${from}.`,
        );
      }
    }
  }

  #reportScan(series: Series): void {
    for (const { path, error } of series.unreadable)
      this.#complain(`Cannot read ${quote(path)}: ${causeOf(error)}. It is passed over. Check it and its disk.`);
    if (!this.#cleaner.deletes || series !== this.series) return;
    this.#noteOtherRecorders();
    const own = this.#holdings.ownGroups(series);
    const unowned = series.groups.filter((group) => !own.includes(group) && !group.claimed);
    for (const node of new Set(unowned.map(({ author }) => author.node))) {
      const theirs = unowned.filter(({ author }) => author.node === node);
      const size = formatBytes(theirs.reduce((total, { files }) => total + files.bytes, 0));
      this.#complain(
        `${quote(series.location.path)} has ${size} of ${series.kind}s from another recorder, with the node ${quote(node)}. ` +
          'Each recorder deletes only its own, so if that one is gone, delete them yourself.',
        `${series.names.identity} ${node}`,
      );
    }
  }

  /** Says each thing once. */
  #complain(message: string, subject = message): void {
    const said = this.#complaints;
    if (this.#closed.signal.aborted || said.has(subject)) return;
    const { uptime } = this.#now;
    if (said.size >= MAX_COMPLAINTS && uptime - this.#lastComplaint < QUIET_MS) return;
    if (said.size >= MAX_COMPLAINTS) said.clear();
    said.add(subject);
    this.#lastComplaint = uptime;
    this.#options.log.warn(message);
  }

  readonly #reportFailure = (error: unknown): void => {
    const { name, message } = asError(error);
    // A scan is aborted when its series is let go of.
    if (name === 'AbortError' || message === this.#holdings.present.watch.trouble) return;
    this.#complain(
      `Cannot keep the files in ${quote(this.series.location.path)} in order: ${causeOf(error)}. Check the folder and its disk.`,
    );
  };
}
