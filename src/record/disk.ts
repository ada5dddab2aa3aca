// Puts a recording on disk, in order, and carries on when the disk does not. It knows nothing of the files' format.
import { type FileHandle, open, rm, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf, type FramewireError, isSystemError, tolerate } from '../base/errors.js';
import { byteLength } from '../base/views.js';
import { Serial } from '../base/serial.js';
import { quote } from '../base/text.js';
import { ownerOf } from './file-table.js';
import { makeFolder } from './location.js';
import type { Muxer, Segment } from './muxer.js';
import { isDiskFull, writeAt, writeError } from './output-file.js';
import type { GrowingFile } from './series.js';
import type { Store } from './store.js';

export interface Fragment<Sample> {
  readonly segment: Segment<Sample>;
  readonly samples: readonly Sample[];
  /** How many of them are frames, and their length in all. */
  readonly frames: number;
  readonly bytes: number;
  /** Set if a file can start with this fragment, as with a keyframe: the time to put in that file's name. */
  readonly entry: Date | undefined;
}

export interface DiskEvents {
  opened(path: string): void;
  /** Once for each spell of failures. */
  failed(error: FramewireError): void;
  recovered(): void;
  /** The file has ended early, so nothing is written until a fragment that can start one. */
  interrupted(warning: string | undefined): void;
  lost(): void;
}

export interface DiskOptions {
  /** Whether the first file replaces one that exists. */
  overwrite: boolean;
  /** Whether to go on in a file that has been renamed. */
  follow: boolean;
  node: string | undefined;
}

interface OpenFile<Sample> {
  readonly segment: Segment<Sample>;
  readonly muxer: Muxer<Sample>;
  readonly path: string;
  readonly handle: FileHandle;
  readonly row: GrowingFile;
}

export class Disk<Sample> {
  readonly counts = { files: 0, frames: 0, bytes: 0, lost: 0 };
  /** Bytes that wait, or are being written. */
  pending = 0;
  /** The latest failure, and whether it lasts. */
  failure: FramewireError | undefined;
  failing = false;
  /** When the write that is under way began, as `performance.now()` counts. */
  busySince: number | undefined;
  path: string | undefined;
  readonly #store: Store;
  readonly #options: DiskOptions;
  readonly #events: DiskEvents;
  readonly #queue: Fragment<Sample>[] = [];
  readonly #serial = new Serial();
  #file: OpenFile<Sample> | undefined;
  #flushing: Promise<void> | undefined;

  constructor(store: Store, options: DiskOptions, events: DiskEvents) {
    [this.#store, this.#options, this.#events] = [store, { ...options }, events];
  }

  add(fragment: Fragment<Sample>): void {
    this.#queue.push(fragment);
    this.pending += fragment.bytes;
  }

  /** Writes and syncs what waits. It never rejects: what cannot be written is counted as lost. */
  flush(): Promise<void> {
    return (this.#flushing ??= this.#serial
      .run(() => this.#flush())
      .finally(() => (this.#flushing = this.busySince = undefined)));
  }

  async close(): Promise<void> {
    while (this.#flushing ?? this.#queue.length > 0) await this.flush();
    await this.#serial.run(() => this.#closeFile()).catch((error: unknown) => this.#fail(error));
  }

  async #flush(): Promise<void> {
    const batch = this.#queue.splice(0);
    this.busySince = performance.now();
    if (batch.length > 0) await this.#checkFile();
    for (let fragment = batch.shift(); fragment; fragment = batch.shift()) {
      const stored = await this.#save(fragment, batch.length === 0);
      this.counts[stored ? 'frames' : 'lost'] += fragment.frames;
      if (!stored) this.#events.lost();
      this.pending -= fragment.bytes;
      this.busySince = performance.now();
    }
  }

  /** Writes to a file that has been removed succeed, and go nowhere. */
  async #checkFile(): Promise<void> {
    const file = this.#file;
    if (!file) return;
    const [own, named] = await Promise.all(
      [file.handle.stat(), stat(file.path)].map((it) => it.catch(() => undefined)),
    );
    const inPlace = own !== undefined && own.ino === named?.ino && own.dev === named.dev;
    const whole = own !== undefined && own.nlink > 0 && own.size >= file.row.bytes;
    if (whole && (inPlace || this.#options.follow)) return;
    this.#file = undefined;
    this.#store.series.end(file.row, false);
    if (whole) await this.#finish(file).catch(() => undefined);
    await file.handle.close().catch(() => undefined);
    const what = inPlace ? 'cut short' : whole ? 'moved or unmounted' : 'removed';
    this.#events.interrupted(`${quote(file.path)} was ${what} while it was being written.`);
  }

  async #save(fragment: Fragment<Sample>, sync: boolean): Promise<boolean> {
    if (!fragment.entry && (this.failing || this.#file?.segment !== fragment.segment)) return false;
    for (;;) {
      try {
        await this.#write(fragment);
        if (sync) await this.#file?.handle.datasync();
        if (this.failing) this.#events.recovered();
        this.failing = false;
        return true;
      } catch (error) {
        // Half a fragment would hide all that comes after it.
        await this.#file?.handle.truncate(this.#file.row.bytes).catch(() => undefined);
        const written = isSystemError(error) && error.syscall === 'fdatasync';
        const roomMade = isDiskFull(error) && (await this.#store.makeRoom('as the disk is full'));
        if (roomMade && !written) continue;
        await this.#file?.handle.datasync().catch(() => undefined);
        this.#fail(error);
        // After any other fault the descriptor may be of no more use, even when the disk is back.
        const broken = isSystemError(error) && !isDiskFull(error);
        if (broken || this.#file?.row.bytes === 0) await this.#closeFile().catch(() => undefined);
        return false;
      }
    }
  }

  #fail(cause: unknown): void {
    const { names } = this.#store.series;
    this.failure = writeError(this.#file?.path ?? names.pathOf(names.keyAt(new Date(), 0)), cause);
    if (!this.failing) this.#events.failed(this.failure);
    this.failing = true;
  }

  async #write(fragment: Fragment<Sample>): Promise<void> {
    if (this.#file?.segment !== fragment.segment) await this.#closeFile();
    const { muxer, handle, row, path } = (this.#file ??= await this.#openFile(fragment));
    const header = row.bytes === 0 ? [muxer.header()] : [];
    const packed = muxer.pack(fragment.samples, row.bytes + byteLength(header));
    const data = [...header, ...packed.pieces];
    const length = byteLength(data);
    await this.#store.reserve(length);
    await writeAt(handle, data, row.bytes);
    packed.written();
    [row.bytes, row.duration] = [row.bytes + length, muxer.duration];
    this.counts.bytes += length;
    if (header.length === 0) return;
    this.counts.files++;
    this.#events.opened((this.path = path));
  }

  async #openFile({ segment, samples, entry = new Date() }: Fragment<Sample>): Promise<OpenFile<Sample>> {
    const { series } = this.#store;
    await series.location.prepare();
    for (let attempt = 0, tries = 0; ;) {
      const key = series.names.keyAt(entry, attempt);
      const path = series.names.pathOf(key);
      await makeFolder(dirname(path));
      const handle = await open(path, this.#options.overwrite ? 'w' : 'wx').catch((error: unknown) => {
        if (codeOf(error) === 'EEXIST') attempt++;
        // The folder was empty, and `keep` may just have removed it.
        else if (codeOf(error) !== 'ENOENT' || ++tries > 2) throw error;
      });
      if (!handle) continue;
      this.#options.overwrite = false;
      const muxer = segment(samples[0] as Sample);
      const finish = (): Promise<void> => this.#serial.run(() => this.#giveUp(row));
      const owner = ownerOf(this.#options.node);
      const row: GrowingFile = { ...key, start: muxer.start, duration: 0, bytes: 0, ended: 0, owner, finish };
      series.begin(row);
      // The name has to survive a power cut too, with those of its folders. Not every file system can sync one.
      for (let folder = path, depth = 0; depth <= series.names.folders.length; depth++) {
        await open((folder = dirname(folder)))
          .then((opened) => opened.sync().finally(() => opened.close()))
          .catch(() => undefined);
      }
      return { segment, muxer, path, handle, row };
    }
  }

  async #giveUp(row: GrowingFile): Promise<void> {
    if (this.#file?.row !== row) return;
    await this.#closeFile().catch(() => undefined);
    this.#events.interrupted(undefined);
  }

  async #finish({ muxer, handle, row }: OpenFile<Sample>): Promise<void> {
    await writeAt(handle, [muxer.header()], 0);
    const trailer = muxer.trailer?.(row.bytes);
    try {
      if (trailer) await writeAt(handle, [trailer], row.bytes);
      row.bytes += trailer?.length ?? 0;
    } catch (error) {
      // The file plays without it.
      await handle.truncate(row.bytes);
      if (!isDiskFull(error)) throw error;
    }
    await handle.datasync();
  }

  async #closeFile(): Promise<void> {
    const file = this.#file;
    if (!file) return;
    this.#file = undefined;
    try {
      await (file.row.bytes > 0 ? this.#finish(file) : rm(file.path).catch(tolerate('ENOENT')));
    } finally {
      await file.handle.close().finally(() => this.#store.series.end(file.row, file.row.bytes > 0));
    }
  }
}
