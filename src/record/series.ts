// The files that one path pattern names: a recording's segments, or its clips. The index is only a cache of them.
import { constants } from 'node:fs';
import { type FileHandle, open, rm, rmdir } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { tolerate } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import { HEAD_BYTES, isOurs } from './file-head.js';
import { COLUMNS, type FileRow, FileTable, nameOf, rowAt } from './file-table.js';
import { Location } from './location.js';
import type { FileKey, Names } from './names.js';
import { type FileKind, scan } from './scan.js';

/** A file that is being written. Its writer keeps `duration` and `bytes` up to date. */
export interface GrowingFile extends FileRow {
  /** Ends the file early, so that it can be deleted. */
  finish(): Promise<void>;
}

/** A clip's picture is beside it, and goes when the clip does. */
export const thumbnailOf = (path: string): string => `${path}.jpg`;

export class Series {
  readonly names: Names;
  readonly kind: FileKind;
  readonly location: Location;
  readonly growing = new Set<GrowingFile>();
  /** Whether the files of earlier runs have been found. */
  indexed = false;
  /** Rises with each file that is made or deleted here. */
  changes = 0;
  readonly #table = new FileTable();
  readonly #closed = new AbortController();
  readonly #deleting = new Serial();
  /** A file that was found ended before this, even if a clock that has been set back says otherwise. */
  readonly #since = performance.now();
  #scanning: Promise<void> | undefined;
  /** Files that were made or deleted during a scan, so that what it says of them is out of date. */
  #touched: Set<string> | undefined;

  constructor(names: Names, kind: FileKind) {
    [this.names, this.kind, this.location] = [names, kind, new Location(names.root)];
  }

  get count(): number {
    return this.#table.size + this.growing.size;
  }

  get bytes(): number {
    return [...this.growing].reduce((total, { bytes }) => total + bytes, this.#table.bytes);
  }

  /** Of those that have ended. */
  oldest(): FileRow | undefined {
    return this.#table.oldest();
  }

  find(key: FileKey): FileRow | undefined {
    return [...this.growing].find((file) => nameOf(file) === nameOf(key)) ?? this.#table.find(key);
  }

  /** Calls `visit` for each file that has frames between two times of day, in no order. */
  between(from: number, to: number, visit: (row: FileRow) => void): void {
    this.#table.between(from, to, visit);
    for (const file of this.growing)
      if (file.bytes > 0 && file.start < to && file.start + file.duration >= from) visit(file);
  }

  begin(file: GrowingFile): void {
    this.forget(file);
    this.growing.add(file);
  }

  /** `exists` is false for a file that is empty, or that has been taken away. */
  end(file: GrowingFile, exists: boolean): void {
    this.growing.delete(file);
    this.#touched?.add(nameOf(file));
    if (exists) this.#table.push({ ...file, ended: performance.now() });
  }

  forget(key: FileKey): void {
    this.#table.remove(key);
    this.#touched?.add(nameOf(key));
    this.changes++;
  }

  /** Opens a file to read, if it is there and is ours. Something else may have taken its name since it was indexed. */
  async open(key: FileKey): Promise<{ handle: FileHandle; head: Buffer } | undefined> {
    const file = await this.#openOurs(this.names.pathOf(key));
    // One that has just been made has no head yet.
    if (!file && this.#table.find(key)) this.forget(key);
    return file;
  }

  /** A clip's picture, if it has one. That carries the mark too. */
  async openThumbnail(key: FileKey): Promise<FileHandle | undefined> {
    return this.kind === 'clip' ? (await this.#openOurs(thumbnailOf(this.names.pathOf(key))))?.handle : undefined;
  }

  async #openOurs(path: string): Promise<{ handle: FileHandle; head: Buffer } | undefined> {
    const flags = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
    const handle = await open(path, flags).catch(tolerate('ENOENT', 'ELOOP', 'ENOTDIR', 'EACCES'));
    const read = await handle?.read(Buffer.alloc(HEAD_BYTES), 0, HEAD_BYTES, 0).catch(() => undefined);
    const head = read?.buffer.subarray(0, read.bytesRead);
    if (handle && head && isOurs(head, this.names.mark)) return { handle, head };
    await handle?.close();
    return undefined;
  }

  /** Resolves when the files of earlier runs have been found. */
  async index(): Promise<void> {
    if (!this.indexed) await this.rescan();
  }

  /** Brings the index up to date with what others have added and removed. */
  rescan(): Promise<void> {
    return (this.#scanning ??= this.#scan().finally(() => (this.#scanning = this.#touched = undefined)));
  }

  /**
   * Deletes the oldest file if it is `due`, and gives its path to `deleted`. False if it is not, or if there is none.
   * Calls take turns, so that two do not both delete for one shortage.
   */
  deleteOldest(due: (oldest: FileRow) => boolean, deleted: (path: string, row: FileRow) => void): Promise<boolean> {
    return this.#deleting.run(async () => {
      const row = this.oldest();
      if (!row || !this.names.mark || !due(row)) return false;
      const file = await this.open(row);
      if (!file) return true;
      await file.handle.close();
      const path = this.names.pathOf(row);
      // A file that cannot be deleted must not keep the next one from its turn. A scan finds it again.
      await rm(path, { force: true }).finally(() => this.forget(row));
      deleted(path, row);
      await (await this.openThumbnail(row))?.close().then(() => rm(thumbnailOf(path), { force: true }));
      await this.removeEmptyFolders(path);
      return true;
    });
  }

  /** Removes the dated folders above a file that is gone, as far as they are empty. */
  async removeEmptyFolders(path: string): Promise<void> {
    for (let folder = dirname(resolve(path)); folder.length > this.location.path.length; folder = dirname(folder)) {
      if (await rmdir(folder).catch(() => true)) return;
    }
  }

  close(): void {
    this.#closed.abort();
  }

  async #scan(): Promise<void> {
    const { path, timed } = this.names;
    const touched = new Set<string>();
    const { found, missing } = await scan(
      this.kind,
      () => {
        this.#touched = touched;
        return { path, timed, kind: this.kind, known: this.#table.copy(), background: this.indexed };
      },
      this.#closed.signal,
    );
    for (const file of this.growing) touched.add(nameOf(file));
    for (const name of touched) missing.delete(name);
    this.#table.removeAll(missing);
    this.#table.merge(without(found, touched), performance.now() - Date.now(), this.#since);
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
