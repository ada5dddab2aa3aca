// Puts a recording on disk, in order, and carries on when the disk does not. It knows nothing of the files' format.
import { dirname } from 'node:path';
import { codeOf, type FramewireError, isSystemError } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import { quote } from '../../base/text.js';
import { byteLength } from '../../base/views.js';
import type { DiskFile } from '../disk.js';
import type { Muxer, Segment } from '../muxer.js';
import { isDiskFull, writeError } from '../output-file.js';
import type { GrowingFile, Series } from '../store/series.js';
import type { Store } from '../store/store.js';
import type { FileTags } from '../tags.js';

export interface Fragment<Sample> {
  readonly segment: Segment<Sample>;
  readonly samples: readonly Sample[];
  /** How many of them are frames, and their length in all. */
  readonly frames: number;
  readonly bytes: number;
  /** Set if a file can start with this fragment, as with a keyframe: the time to put in that file's name. */
  readonly entry: Date | undefined;
  /** Called once its samples are written or lost, and will not be read again. */
  done?(): void;
}

export interface FileSinkEvents {
  opened(path: string): void;
  /** Once for each spell of failures. */
  failed(error: FramewireError): void;
  recovered(): void;
  /** The file has ended early, so nothing is written until a fragment that can start one. */
  interrupted(warning: string | undefined): void;
  lost(): void;
}

export interface FileSinkOptions {
  /** Whether the first file may replace an existing file. */
  overwrite: boolean;
  /** Whether to go on in a file that has been renamed. */
  follow: boolean;
  /** Whether new files follow, which can take the place of old ones. */
  segmented(): boolean;
  /** What triggered a clip. */
  cause: string | undefined;
  causeTimestamp?: bigint;
}

interface OpenFile<Sample> {
  readonly segment: Segment<Sample>;
  readonly muxer: Muxer<Sample>;
  readonly path: string;
  readonly handle: DiskFile;
  readonly row: GrowingFile;
  readonly tags: FileTags;
  /** Where the first fragment starts. */
  headerBytes: number;
}

export class FileSink<Sample> {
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
  readonly #series: Series;
  readonly #options: FileSinkOptions;
  readonly #events: FileSinkEvents;
  readonly #queue: Fragment<Sample>[] = [];
  readonly #serial = new Serial();
  #file: OpenFile<Sample> | undefined;
  #flushing: Promise<void> | undefined;

  constructor(store: Store, series: Series, options: FileSinkOptions, events: FileSinkEvents) {
    this.#store = store;
    this.#series = series;
    this.#options = { ...options };
    this.#events = events;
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
      fragment.done?.();
      this.busySince = performance.now();
    }
  }

  /** Writes to a file that has been removed succeed, and go nowhere. */
  async #checkFile(): Promise<void> {
    const file = this.#file;
    if (!file) return;
    const [own, named] = await Promise.all(
      [file.handle.stat(), this.#series.disk.stat(file.path)].map((it) => it.catch(() => undefined)),
    );
    const inPlace = own !== undefined && own.inode === named?.inode && own.device === named.device;
    const whole = own !== undefined && own.links > 0 && own.size >= file.row.bytes;
    if (whole && (inPlace || this.#options.follow)) return;
    this.#file = undefined;
    this.#series.end(file.row, false);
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
        if (sync) await this.#file?.handle.sync();
        if (this.failing) this.#events.recovered();
        this.failing = false;
        return true;
      } catch (error) {
        // Half a fragment would hide all that comes after it.
        await this.#file?.handle.truncate(this.#file.row.bytes).catch(() => undefined);
        const written = isSystemError(error) && error.syscall === 'fdatasync';
        const roomMade = isDiskFull(error) && (await this.#store.makeRoom(this.#series));
        if (roomMade && !written) continue;
        await this.#file?.handle.sync().catch(() => undefined);
        this.#fail(error);
        // After any other fault the descriptor may be of no more use, even when the disk is back.
        const broken = isSystemError(error) && !isDiskFull(error);
        if (broken || this.#file?.row.bytes === 0) await this.#closeFile().catch(() => undefined);
        return false;
      }
    }
  }

  #fail(cause: unknown): void {
    const { names } = this.#series;
    this.failure = writeError(this.#file?.path ?? names.pathOf(names.keyAt(new Date(), 0)), cause);
    if (!this.failing) this.#events.failed(this.failure);
    this.failing = true;
  }

  async #write(fragment: Fragment<Sample>): Promise<void> {
    if (this.#file?.segment !== fragment.segment) await this.#closeFile();
    const file = (this.#file ??= await this.#openFile(fragment));
    const { muxer, handle, row, path, tags } = file;
    const header = row.bytes === 0 ? [muxer.header(tags, false)] : [];
    file.headerBytes ||= byteLength(header);
    const packed = muxer.pack(fragment.samples, row.bytes + byteLength(header));
    const data = [...header, ...packed.pieces];
    const length = byteLength(data);
    await this.#store.reserve(this.#series, length, this.#options.segmented());
    await handle.write(data, row.bytes);
    this.#store.wrote(this.#series, length);
    packed.written();
    row.bytes += length;
    row.duration = muxer.duration;
    this.counts.bytes += length;
    if (header.length === 0) return;
    this.counts.files++;
    this.#events.opened((this.path = path));
  }

  async #openFile({ segment, samples, entry = new Date() }: Fragment<Sample>): Promise<OpenFile<Sample>> {
    const series = this.#series;
    const { disk } = series;
    await series.location.prepare();
    for (let attempt = 0, tries = 0; ;) {
      const key = series.names.keyAt(entry, attempt);
      const path = series.names.pathOf(key);
      await disk.makeFolder(dirname(path));
      const handle = await disk.open(path, this.#options.overwrite ? 'replace' : 'create').catch((error: unknown) => {
        if (codeOf(error) === 'EEXIST') attempt++;
        // The folder was empty, and `keep` may just have removed it.
        else if (codeOf(error) !== 'ENOENT' || ++tries > 2) throw error;
      });
      if (!handle) continue;
      this.#options.overwrite = false;
      const muxer = segment(samples[0] as Sample);
      const finish = (): Promise<void> => this.#serial.run(() => this.#giveUp(row));
      const { cause, causeTimestamp } = this.#options;
      const tags = { ...this.#store.tagsFor(series, muxer.capture), cause, causeTimestamp };
      const start = Number(tags.wallClock / 1000n) / 1000;
      const row: GrowingFile = {
        ...key,
        start,
        duration: 0,
        bytes: 0,
        ended: 0,
        order: tags.uptime ?? 0,
        provenance: tags,
        finish,
      };
      series.begin(row);
      // The file's name has to survive a power cut too, so its folder and the pattern's folders above it are synced.
      for (let folder = path, depth = 0; depth <= series.names.folders.length; depth++)
        await disk.syncFolder((folder = dirname(folder)));
      return { segment, muxer, path, handle, row, tags, headerBytes: 0 };
    }
  }

  async #giveUp(row: GrowingFile): Promise<void> {
    if (this.#file?.row !== row) return;
    await this.#closeFile().catch(() => undefined);
    this.#events.interrupted(undefined);
  }

  async #finish({ muxer, handle, row, tags, headerBytes }: OpenFile<Sample>): Promise<void> {
    const trailer = muxer.trailer?.(row.bytes);
    try {
      if (trailer) await handle.write([trailer], row.bytes);
      let end = row.bytes + (trailer?.length ?? 0);
      for await (const piece of muxer.summary?.(end, (at, length) => handle.read(at, length)) ?? []) {
        await handle.write([piece], end);
        end += piece.length;
      }
      row.bytes = end;
    } catch (error) {
      // The file plays without it.
      await handle.truncate(row.bytes);
      if (!isDiskFull(error)) throw error;
    }
    const index = muxer.index?.();
    if (index) {
      // A power cut must not leave a header that points to an index that is not there.
      await handle.write([index], headerBytes - index.length);
      await handle.sync();
    }
    const dating = tags.dating && {
      ...tags.dating,
      priorUptime: tags.dating.priorUptime ?? this.#store.priorUptimeIn(this.#series),
    };
    const final = { ...tags, dating, duration: muxer.duration };
    await handle.write([muxer.header(final, true)], 0);
    row.provenance = final;
    await handle.sync();
  }

  async #closeFile(): Promise<void> {
    const file = this.#file;
    if (!file) return;
    this.#file = undefined;
    try {
      await (file.row.bytes > 0 ? this.#finish(file) : this.#series.disk.remove(file.path));
    } finally {
      await file.handle.close().finally(() => this.#series.end(file.row, file.row.bytes > 0));
    }
  }
}
