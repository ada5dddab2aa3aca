// The index of the files that one path pattern names. It is only a cache of what the files say of themselves.
import { dirname, resolve } from 'node:path';
import { tolerate } from '../../base/errors.js';
import type { Disk, DiskFile } from '../disk.js';
import { type ClockReading, trueSetting } from './clock.js';
import { FileGroup, type Provenance } from './file-group.js';
import { HEAD_BYTES, isOurs } from './file-head.js';
import { cellsOf, COLUMNS, type FileRow, FileTable, inOrder, nameOf, rowAt } from './file-table.js';
import { Location } from './location.js';
import type { FileKey, Names } from './names.js';
import type { Authored } from './ownership.js';
import type { FileKind } from './retention.js';
import { scanSeries } from './scan.js';

const MAX_UNREADABLE_KEPT = 1000;

/** A file that is being written. Its writer keeps `duration` and `bytes` up to date. */
export interface GrowingFile extends FileRow {
  provenance: Provenance;
  /** Ends the file early, so that it can be deleted. */
  finish(): Promise<void>;
}

export interface Unreadable {
  readonly path: string;
  /** Undefined for a folder. */
  readonly key: FileKey | undefined;
  readonly error: Error;
}

/** Says which files an answer is to have. */
export type GroupFilter = (group: FileGroup) => boolean;

/** A clip's picture is beside it, and goes when the clip does. */
export const thumbnailOf = (path: string): string => `${path}.jpg`;

export class Series {
  readonly names: Names;
  readonly kind: FileKind;
  readonly disk: Disk;
  readonly location: Location;
  /** Each with a group that holds no file, but says what a group says of it. */
  readonly growing = new Map<GrowingFile, FileGroup>();
  /** What the last scan could not read. */
  unreadable: Unreadable[] = [];
  /** Whether the files of earlier runs have been found. */
  indexed = false;
  /** Rises with each file that is made or deleted here. */
  changes = 0;
  readonly #readClock: () => ClockReading;
  readonly #closed = new AbortController();
  readonly #changing = new Set<{ name: string }>();
  #groups: FileGroup[] = [];
  #scanning: Promise<void> | undefined;
  /** Files that were made or deleted during a scan, so that what it says of them is out of date. */
  #touched: Set<string> | undefined;

  constructor(names: Names, kind: FileKind, disk: Disk, readClock: () => ClockReading) {
    this.names = names;
    this.kind = kind;
    this.disk = disk;
    this.location = new Location(names.root, disk);
    this.#readClock = readClock;
  }

  /** The groups of the files that are no longer being written. */
  get groups(): readonly FileGroup[] {
    return this.#groups;
  }

  /** Whether a file is being written or changed, and so is in no group. */
  get busy(): boolean {
    return this.growing.size > 0 || this.#changing.size > 0;
  }

  /** Who has written here, and when. */
  get authors(): Authored[] {
    const growing = [...this.growing].map(([{ start }, { author, shift }]) => ({
      author,
      claimed: false,
      start: start + shift,
      end: Infinity,
    }));
    return [...this.#groups, ...growing];
  }

  /** Works out the true time of each file, by the clock as it is now. */
  redate(now = this.#readClock()): void {
    const groups = [...this.#groups, ...this.growing.values()];
    for (const group of groups) {
      const { dating } = group;
      group.shift = dating ? (trueSetting(group, groups, now)?.bootedAt ?? dating.bootedAt) - dating.bootedAt : 0;
    }
  }

  find(key: FileKey): { row: FileRow; group: FileGroup; growing: boolean } | undefined {
    for (const [row, group] of this.growing) if (nameOf(row) === nameOf(key)) return { row, group, growing: true };
    for (const group of this.#groups) {
      const row = group.files.find(key) ?? group.passedOver.find(key);
      if (row) return { row, group, growing: false };
    }
    return undefined;
  }

  /** Calls `visit` for each file that has frames between two true times of day, in no order. */
  between(from: number, to: number, wanted: GroupFilter, visit: (row: FileRow) => void): void {
    this.redate();
    for (const group of this.#groups.filter(wanted)) {
      for (const table of [group.files, group.passedOver])
        table.between(from - group.shift, to - group.shift, (row) => visit(group.shifted(row)));
    }
    for (const [file, group] of this.growing) {
      const row = group.shifted(file);
      if (row.bytes > 0 && row.start < to && row.start + row.duration >= from && wanted(group)) visit(row);
    }
  }

  begin(file: GrowingFile): void {
    this.forget(file);
    this.growing.set(file, new FileGroup(file.provenance));
  }

  /** `exists` is false for a file that is empty, or that has been taken away. */
  end(file: GrowingFile, exists: boolean): void {
    this.growing.delete(file);
    this.#touch(file);
    if (exists) this.add({ ...file, ended: file.start + file.duration }, file.provenance);
  }

  add(row: FileRow, provenance: Provenance): void {
    const group = this.#groupFor(provenance, this.#groups);
    group.files.insert(row);
    group.noteWriter(provenance.pid, row.order);
    group.foundAt = this.#readClock().uptime;
    this.#touch(row);
  }

  /** Puts back a file that was forgotten so as to be deleted or corrected, which failed. */
  passOver(row: FileRow, group: FileGroup): void {
    group.passedOver.insert(row);
    if (!this.#groups.includes(group)) this.#groups.push(group);
    this.#touch(row);
  }

  /** Has scans pass over a name while its file is being changed, until the function that this returns is called. */
  changing(key: FileKey): () => void {
    const entry = { name: nameOf(key) };
    this.#changing.add(entry);
    return () => {
      this.#changing.delete(entry);
      this.#touch(key);
    };
  }

  /** Removes a file from the lists. That is quicker if `likely` is the file's group. */
  forget(key: FileKey, likely?: FileGroup): void {
    const holder = likely?.files.remove(key)
      ? likely
      : this.#groups.find(({ files, passedOver }) => files.remove(key) || passedOver.remove(key));
    if (holder?.size === 0) this.#groups = this.#groups.filter((group) => group !== holder);
    this.#touch(key);
    this.changes++;
  }

  /**
   * Opens a file, if it is there and has the mark. Something else may have taken its name since it was indexed.
   * Throws if it cannot be read.
   */
  async open(key: FileKey, purpose: 'read' | 'update' = 'read'): Promise<{ file: DiskFile; head: Buffer } | undefined> {
    return this.#openMarked(this.names.pathOf(key), purpose);
  }

  /** Opens a clip's thumbnail, if it has a readable one. A thumbnail carries the recording's mark too. */
  async openThumbnail(key: FileKey): Promise<DiskFile | undefined> {
    if (this.kind !== 'clip') return undefined;
    return (await this.#openMarked(thumbnailOf(this.names.pathOf(key)), 'read').catch(() => undefined))?.file;
  }

  /** Resolves when the files of earlier runs have been found. */
  async index(): Promise<void> {
    if (!this.indexed) await this.rescan();
  }

  /** Brings the index up to date with what others have added and removed. */
  rescan(): Promise<void> {
    return (this.#scanning ??= this.#scan().finally(() => (this.#scanning = this.#touched = undefined)));
  }

  /** Removes the dated folders above a file that is gone, as far as they are empty. */
  async removeEmptyFolders(path: string): Promise<void> {
    for (let folder = dirname(resolve(path)); folder.length > this.location.path.length; folder = dirname(folder)) {
      if (await this.disk.removeFolder(folder).catch(() => true)) return;
    }
  }

  close(): void {
    this.#closed.abort();
  }

  async #openMarked(path: string, purpose: 'read' | 'update'): Promise<{ file: DiskFile; head: Buffer } | undefined> {
    const file = await this.disk.open(path, purpose).catch(tolerate('ENOENT', 'ELOOP', 'ENOTDIR'));
    if (!file) return undefined;
    let marked = false;
    try {
      const head = await file.read(0, HEAD_BYTES);
      marked = isOurs(head, this.names.mark);
      return marked ? { file, head } : undefined;
    } finally {
      if (!marked) await file.close();
    }
  }

  #touch(key: FileKey): void {
    this.#touched?.add(nameOf(key));
  }

  #groupFor(provenance: Provenance, groups: FileGroup[]): FileGroup {
    let group = groups.findLast((each) => each.holds(provenance));
    if (!group) groups.push((group = new FileGroup(provenance)));
    return group;
  }

  async #scan(): Promise<void> {
    const touched = (this.#touched = new Set<string>());
    const missing = new Set<string>();
    for (const group of this.#groups) {
      group.files.merge(group.passedOver.cells());
      group.passedOver = new FileTable();
      group.files.between(-Infinity, Infinity, (row) => missing.add(nameOf(row)));
    }
    const unreadable: Unreadable[] = [];
    const fresh: FileGroup[] = [];
    const found = new Map<FileGroup, number[]>();
    await scanSeries({
      names: this.names,
      kind: this.kind,
      disk: this.disk,
      signal: this.#closed.signal,
      known: (key) =>
        missing.delete(nameOf(key)) || [...this.growing.keys()].some((file) => nameOf(file) === nameOf(key)),
      found: (row, tags) => {
        const group = this.#groupFor(tags ?? {}, fresh);
        group.noteWriter(tags?.pid, row.order);
        const cells = found.get(group) ?? [];
        cells.push(...cellsOf(row));
        found.set(group, cells);
      },
      unreadable: (path, key, error) => {
        if (unreadable.length < MAX_UNREADABLE_KEPT) unreadable.push({ path, key, error });
      },
    });

    for (const file of this.growing.keys()) touched.add(nameOf(file));
    for (const { name } of this.#changing) touched.add(name);
    for (const name of touched) missing.delete(name);
    for (const { files, passedOver } of this.#groups) for (const table of [files, passedOver]) table.removeAll(missing);
    for (const [{ author, dating, source, writer }, cells] of found) {
      const group = this.#groupFor({ ...author, dating, source }, this.#groups);
      group.files.merge(without(inOrder(cells), touched));
      group.noteWriter(writer.pid, writer.order);
      group.foundAt = this.#readClock().uptime;
    }
    this.#groups = this.#groups.filter(({ size }) => size > 0);
    this.unreadable = unreadable;
    this.indexed = true;
  }
}

/** Rows less those whose `nameOf` is in the set, which is small. */
function without(rows: Float64Array, names: ReadonlySet<string>): Float64Array {
  const stamps = new Set([...names].map((name) => parseInt(name)));
  let end = rows.length;
  for (let at = end - COLUMNS; at >= 0; at -= COLUMNS) {
    if (!stamps.has(rows[at] ?? 0) || !names.has(nameOf(rowAt(rows, at / COLUMNS)))) continue;
    rows.copyWithin(at, at + COLUMNS, end);
    end -= COLUMNS;
  }
  return rows.subarray(0, end);
}
