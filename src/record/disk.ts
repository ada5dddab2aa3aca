// Puts a recording's fragments on disk, in order, and carries on when the disk does not.
import { type FileHandle, open, rm } from 'node:fs/promises';
import { codeOf, isSystemError, type FramewireError } from '../base/errors.js';
import { byteLength } from '../base/lists.js';
import type { Container } from './containers.js';
import type { Names } from './names.js';
import { isDiskFull, writeAt, writeError } from './output-file.js';
import type { Retention } from './retention.js';

/** One file's worth of recording. */
export interface Segment {
  readonly container: Container;
  readonly started: Date;
}

export interface Fragment {
  readonly segment: Segment;
  readonly pieces: readonly Buffer[];
  /** Their length in all. */
  readonly bytes: number;
  readonly frames: number;
  readonly startsWithKeyframe: boolean;
  /** The segment's duration, with this fragment. */
  readonly end: number;
}

export interface DiskEvents {
  opened(path: string): void;
  /** Once for each spell of failures. */
  failed(error: FramewireError): void;
  recovered(): void;
}

interface OpenFile {
  readonly segment: Segment;
  readonly path: string;
  readonly handle: FileHandle;
  size: number;
  duration: number;
}

export class Disk {
  readonly counts = { files: 0, frames: 0, bytes: 0, lost: 0 };
  /** Bytes that wait, or are being written. */
  pending = 0;
  /** The latest failure. */
  failure: FramewireError | undefined;
  path: string | undefined;
  readonly #names: Names;
  retention: Retention | undefined;
  readonly #events: DiskEvents;
  readonly #queue: Fragment[] = [];
  #overwrite: boolean;
  #file: OpenFile | undefined;
  #flushing: Promise<void> | undefined;
  #failing = false;

  constructor(names: Names, retention: Retention | undefined, overwrite: boolean, events: DiskEvents) {
    this.#names = names;
    this.retention = retention;
    this.#overwrite = overwrite;
    this.#events = events;
  }

  add(fragment: Fragment): void {
    this.#queue.push(fragment);
    this.pending += fragment.bytes;
  }

  /** Writes and syncs what waits. It never rejects: what cannot be written is counted as lost. */
  flush(): Promise<void> {
    return (this.#flushing ??= this.#flush().finally(() => (this.#flushing = undefined)));
  }

  async close(): Promise<void> {
    while (this.#flushing ?? this.#queue.length > 0) await this.flush();
    await this.#closeFile().catch((error: unknown) => this.#fail(error));
  }

  async #flush(): Promise<void> {
    const batch = this.#queue.splice(0);
    for (let fragment = batch.shift(); fragment; fragment = batch.shift()) {
      const stored = await this.#store(fragment, batch.length === 0);
      this.counts[stored ? 'frames' : 'lost'] += fragment.frames;
      this.pending -= fragment.bytes;
    }
  }

  /** After a loss, only a keyframe can follow. */
  async #store(fragment: Fragment, sync: boolean): Promise<boolean> {
    if (this.#failing && !fragment.startsWithKeyframe) return false;
    for (;;) {
      try {
        await this.#write(fragment);
        if (sync) await this.#file?.handle.datasync();
        if (this.#failing) this.#events.recovered();
        this.#failing = false;
        return true;
      } catch (error) {
        // Half a fragment would hide all that comes after it.
        await this.#file?.handle.truncate(this.#file.size).catch(() => undefined);
        const written = isSystemError(error) && error.syscall === 'fdatasync';
        if (isDiskFull(error) && !written && (await this.retention?.deleteOldest().catch(() => false))) continue;
        await this.#file?.handle.datasync().catch(() => undefined);
        this.#fail(error);
        return false;
      }
    }
  }

  #fail(cause: unknown): void {
    this.failure = writeError(this.#file?.path ?? this.#names.pathAt(new Date(), 0), cause);
    if (!this.#failing) this.#events.failed(this.failure);
    this.#failing = true;
  }

  async #write({ segment, pieces, end }: Fragment): Promise<void> {
    if (this.#file?.segment !== segment) await this.#closeFile();
    const file = (this.#file ??= await this.#openFile(segment));
    const data = file.size === 0 ? [segment.container.header(0), ...pieces] : pieces;
    const length = byteLength(data);
    await this.retention?.enforce(file.size + length);
    await writeAt(file.handle, data, file.size);
    if (file.size === 0) {
      this.counts.files++;
      this.#events.opened((this.path = file.path));
    }
    file.size += length;
    file.duration = end;
    this.counts.bytes += length;
  }

  async #openFile(segment: Segment): Promise<OpenFile> {
    for (let attempt = 0; ; attempt++) {
      const path = this.#names.pathAt(segment.started, attempt);
      const handle = await open(path, this.#overwrite ? 'w' : 'wx').catch((error: unknown) => {
        if (codeOf(error) !== 'EEXIST') throw error;
      });
      if (!handle) continue;
      this.#overwrite = false;
      // The name has to survive a power cut too. Not every file system can sync a folder.
      await open(this.#names.directory)
        .then((folder) => folder.sync().finally(() => folder.close()))
        .catch(() => undefined);
      return { segment, path, handle, size: 0, duration: 0 };
    }
  }

  async #closeFile(): Promise<void> {
    if (!this.#file) return;
    const { segment, path, handle, size, duration } = this.#file;
    this.#file = undefined;
    try {
      if (size === 0) return await rm(path);
      this.retention?.add(path, size);
      await writeAt(handle, [segment.container.header(duration)], 0);
      await handle.datasync();
    } finally {
      await handle.close();
    }
  }
}
