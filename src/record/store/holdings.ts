// One recorder's segments or clips, under its present pattern and its former ones: which files those are.
import { resolve } from 'node:path';
import type { Reporter } from '../../base/reporter.js';
import type { Selection } from './catalogue.js';
import { type ClockReading, priorUptimeOf } from './clock.js';
import { findPatterns } from './discover.js';
import type { Indexed } from './file-changes.js';
import type { FileGroup } from './file-group.js';
import { FolderWatch } from './folder-watch.js';
import { readMoves, writeMoves } from './moves.js';
import type { Names } from './names.js';
import { isKnownByCamera, isOwn, type Owner, showsSameCamera } from './ownership.js';
import type { OldestFile, FileKind, Footage } from './retention.js';
import { Series } from './series.js';
import type { Machine } from './storage.js';

/** A former pattern's disk that has not answered for this long is left out, so that it holds up no new footage. */
export const FORMER_DISK_MS = 1000;

export type OwnFile = OldestFile & Indexed;

/** A series, with what a store keeps about it. */
export interface HeldSeries {
  readonly series: Series;
  readonly watch: FolderWatch;
  /** How many writers are using it. */
  writers: number;
  /** Whether its note of earlier patterns has been read. */
  traced: boolean;
}

export class Holdings {
  readonly owner: Owner;
  readonly kind: FileKind;
  present: HeldSeries;
  former: HeldSeries[] = [];
  readonly #machine: Machine;
  readonly #log: Reporter;
  /** The recorders that have been seen at work beside this one. */
  readonly #otherRecorders = new Set<string>();
  /** What the present folder's note lists. */
  #noted: string[] = [];

  constructor(owner: Owner, kind: FileKind, names: Names, machine: Machine, log: Reporter) {
    this.owner = owner;
    this.kind = kind;
    this.#machine = machine;
    this.#log = log;
    this.present = this.#placeFor(names);
  }

  get places(): HeldSeries[] {
    return [this.present, ...this.former];
  }

  moveTo(names: Names): void {
    const old = this.present;
    if (old.series.names.identity === names.identity) return;
    this.present = this.former.find(({ series }) => series.names.identity === names.identity) ?? this.#placeFor(names);
    this.present.series.location.follow(old.series.location);
    this.former = [old, ...this.former.filter((place) => place !== this.present)];
    this.#noted = [];
  }

  addFormer(names: Names): void {
    if (names.timed && !this.places.some(({ series }) => series.names.identity === names.identity))
      this.former.push(this.#placeFor(names));
  }

  /** Finds the patterns that came before a place's: in its note, and with `search` among the files in its folder. */
  async trace(place: HeldSeries, search: boolean, signal: AbortSignal): Promise<void> {
    const { series } = place;
    // Two commands on one camera have one id, and each has only its own pattern.
    if (place.traced || !place.watch.present || isKnownByCamera(this.owner)) return;
    place.traced = true;
    const noted = await readMoves(series, this.owner);
    if (place === this.present) this.#noted = noted.map(({ path }) => path);
    for (const names of noted) this.addFormer(names);
    if (!search) return;
    const root = series.location.path;
    const { patterns } = await findPatterns(series.disk, root, { known: series.names, datedOnly: true, signal });
    for (const { names, kind, tags } of patterns) {
      const own = tags?.recorder === this.owner.recorder && kind === this.kind;
      if (own && resolve(names.root) === root) this.addFormer(names);
    }
  }

  /** Lets go of the former patterns that have nothing left, and keeps the note of the others up to date. */
  async tidy(): Promise<void> {
    const pathOf = ({ series }: HeldSeries): string => resolve(series.names.path);
    const hasFiles = ({ series }: HeldSeries): boolean => series.busy || this.ownGroups(series).length > 0;
    const isHidden = ({ series }: HeldSeries): boolean =>
      series.unreadable.length > 0 || series.location.unmounted || series.disk.busyFor >= FORMER_DISK_MS;
    const isSpent = (place: HeldSeries): boolean => {
      const { series, watch, writers } = place;
      const read = series.indexed && !isHidden(place);
      return writers === 0 && (!series.names.timed || (read && !hasFiles(place) && (place.traced || !watch.present)));
    };
    const spent = this.former.filter(isSpent);
    this.former = this.former.filter((place) => !spent.includes(place));
    for (const { series } of spent) series.close();
    const listed = this.former.filter(
      (place) =>
        place.series.names.timed && (hasFiles(place) || isHidden(place) || this.#noted.includes(pathOf(place))),
    );
    const { series, traced, watch } = this.present;
    // A note that has not been read yet must not be written over.
    if (listed.map(pathOf).join('\0') !== this.#noted.join('\0') && (traced || !watch.present)) {
      await writeMoves(
        series,
        this.owner,
        listed.map((place) => place.series.names),
      );
      if (series === this.present.series) this.#noted = listed.map(pathOf);
    }
    for (const old of spent.filter((place) => place.traced)) await writeMoves(old.series, this.owner, []);
  }

  /** Works out which files another recorder may have written. `others` are the rest in this process. */
  noteOtherRecorders(others: readonly Holdings[], { boot }: ClockReading): void {
    const { owner } = this;
    const machine = this.#machine;
    for (const { series } of this.places) {
      const sharers = others.filter(({ places }) =>
        places.some((place) => place.series.names.identity === series.names.identity),
      );
      const nodes = new Set<string | undefined>();
      for (const { owner: other } of sharers.filter((each) => each.owner.recorder !== owner.recorder)) {
        this.#otherRecorders.add(other.recorder);
        nodes.add(other.node);
      }
      for (const { author, dating, writer } of series.groups) {
        const { recorder = owner.recorder, node } = author;
        if (recorder === owner.recorder) continue;
        const { pid = machine.pid } = writer;
        if (dating?.boot === boot && pid !== machine.pid && machine.isRunning(pid)) this.#otherRecorders.add(recorder);
        if (this.#otherRecorders.has(recorder)) nodes.add(node);
      }
      for (const group of series.groups) {
        const { node, recorder } = group.author;
        if (recorder !== undefined) group.claimed = this.#otherRecorders.has(recorder);
        else group.claimed = node === undefined ? nodes.size > 0 : nodes.has(node);
      }
    }
  }

  ownGroups(series: Series): FileGroup[] {
    return series.groups.filter((group) => isOwn(group, this.owner));
  }

  /** Undefined until the files of earlier boots have been found. */
  priorUptimeIn(series: Series, { boot }: ClockReading): number | undefined {
    return series.indexed ? priorUptimeOf(this.ownGroups(series), boot) : undefined;
  }

  /** The places whose files are known, and within reach. */
  get usable(): Series[] {
    const former = this.former.filter(({ series }) => series.disk.busyFor < FORMER_DISK_MS);
    return [this.present, ...former].map(({ series }) => series).filter(({ indexed, names }) => indexed && names.timed);
  }

  /** The facts that deletion is decided by. With `device`, only the files on that file system are counted. */
  footage(clock: ClockReading, device?: number): Footage<OwnFile> {
    const footage = { kind: this.kind, candidates: [] as OwnFile[], count: 0, bytes: 0, growingBytes: 0 };
    for (const series of this.usable) {
      if (device !== undefined && series.location.device !== device) continue;
      series.redate(clock);
      const groups = this.ownGroups(series);
      const priorUptime = priorUptimeOf(groups, clock.boot);
      const former = series !== this.present.series;
      for (const group of groups) {
        const { files, dating, foundAt } = group;
        const row = files.oldest();
        if (row)
          footage.candidates.push({
            series,
            group,
            row,
            file: group.shifted(row),
            dating,
            foundAt,
            priorUptime,
            former,
          });
        footage.count += files.size;
        footage.bytes += files.bytes;
      }
      for (const { bytes } of series.growing.keys()) footage.growingBytes += bytes;
    }
    return footage;
  }

  /** For its timeline. */
  selections(): Selection[] {
    return this.places.map(({ series }) => ({
      series,
      wanted: (group) => showsSameCamera(group, this.owner, series.authors),
    }));
  }

  #placeFor(names: Names): HeldSeries {
    const { clock } = this.#machine;
    const series = new Series(names, this.kind, this.#machine.newDisk(), () => clock.read());
    return { series, watch: new FolderWatch(series, this.#log, () => clock.read().uptime), writers: 0, traced: false };
  }
}
