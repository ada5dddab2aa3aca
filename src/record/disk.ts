// Every file system call of a recording goes through here. A disk or a network share can block a call for minutes, and
// on libuv's four threads that would stop the codecs, and with them the live video.
import { constants } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf, tolerate } from '../base/errors.js';
import { Waiters } from '../base/waiters.js';
import { type DiskSpace, type FileStatus, type FileThread, startFileThread } from '../native/files.js';

/** Pictures are for the user and the group, as the socket is. The umask may narrow these. */
export const PRIVATE_FILE = 0o660;
const PRIVATE_FOLDER = 0o770;

/** Enough for a writer, housekeeping and two readers. Further calls wait their turn. */
const THREADS_PER_DISK = 4;
const MAX_IDLE_THREADS = 16;

const OPEN_FLAGS = {
  // Opening a FIFO would otherwise wait for a writer.
  read: constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK,
  update: constants.O_RDWR | constants.O_NOFOLLOW | constants.O_NONBLOCK,
  create: constants.O_RDWR | constants.O_CREAT | constants.O_EXCL,
  replace: constants.O_RDWR | constants.O_CREAT | constants.O_TRUNC,
};

export interface FolderEntry {
  readonly name: string;
  readonly type: 'file' | 'folder' | 'link' | 'other';
}

const ENTRY_TYPES: Partial<Record<string, FolderEntry['type']>> = { f: 'file', d: 'folder', l: 'link' };

function* entriesIn(listing: string): Generator<FolderEntry> {
  for (let at = 0, end; (end = listing.indexOf('/', at)) >= 0; at = end + 1) {
    yield { name: listing.slice(at + 1, end), type: ENTRY_TYPES[listing.charAt(at)] ?? 'other' };
  }
}

/** Where threads come from, and go back to. A thread serves one call at a time, of any disk. */
export interface ThreadSupply {
  take(): FileThread;
  giveBack(thread: FileThread): void;
}

const idleThreads: FileThread[] = [];
const SYSTEM_THREADS: ThreadSupply = {
  take: () => idleThreads.pop() ?? startFileThread(),
  giveBack: (thread) => (idleThreads.length < MAX_IDLE_THREADS ? void idleThreads.push(thread) : thread.end()),
};

/** The calls for one folder. However many of them hang, no other folder's calls wait. */
export class Disk {
  readonly #threads: ThreadSupply;
  readonly #waiting = new Waiters<undefined>(() => new Error());
  /** Each call that is under way, with what its thread may be reading. */
  readonly #calls = new Set<{ began: number; held: unknown }>();
  #turns = 0;

  constructor(threads = SYSTEM_THREADS) {
    this.#threads = threads;
  }

  /** Milliseconds for which its oldest call has been under way. */
  get busyFor(): number {
    const [oldest] = this.#calls;
    return oldest ? performance.now() - oldest.began : 0;
  }

  /** How many calls wait for a thread. */
  get backlog(): number {
    return this.#waiting.size;
  }

  /** `held` is kept from the garbage collector until the call has ended. */
  async call<T>(work: (thread: FileThread) => Promise<T>, held?: unknown): Promise<T> {
    if (this.#turns < THREADS_PER_DISK) this.#turns++;
    else await this.#waiting.wait();
    const call = { began: performance.now(), held };
    let thread: FileThread | undefined;
    try {
      this.#calls.add(call);
      return await work((thread = this.#threads.take()));
    } finally {
      this.#calls.delete(call);
      if (thread) this.#threads.giveBack(thread);
      if (this.#waiting.size > 0) this.#waiting.resolveFirst(undefined);
      else this.#turns--;
    }
  }

  async open(path: string, purpose: keyof typeof OPEN_FLAGS, mode = PRIVATE_FILE): Promise<DiskFile> {
    return new DiskFile(this, await this.call((thread) => thread.open(path, OPEN_FLAGS[purpose], mode)));
  }

  stat(path: string, followLink = true): Promise<FileStatus> {
    return this.call((thread) => thread.stat(path, followLink));
  }

  space(path: string): Promise<DiskSpace> {
    return this.call((thread) => thread.space(path));
  }

  /** Throws unless files can be made in the folder. */
  checkWritable(folder: string): Promise<void> {
    return this.call((thread) => thread.checkWritable(`${folder}/.`));
  }

  realPath(path: string): Promise<string> {
    return this.call((thread) => thread.realPath(path));
  }

  /** As `mkdir -p`. */
  async makeFolder(path: string): Promise<void> {
    const make = (): Promise<void> =>
      this.call((thread) => thread.makeFolder(path, PRIVATE_FOLDER)).catch(tolerate('EEXIST'));
    await make().catch(async (error: unknown) => {
      if (codeOf(error) !== 'ENOENT') throw error;
      await this.makeFolder(dirname(path));
      await make();
    });
  }

  /** Makes the names in a folder survive a power cut, on the file systems that can. */
  async syncFolder(path: string): Promise<void> {
    await this.call(async (thread) => {
      const fd = await thread.open(path, constants.O_RDONLY | constants.O_DIRECTORY, 0);
      await thread.sync(fd).finally(() => thread.close(fd));
    }).catch(() => undefined);
  }

  removeFolder(path: string): Promise<void> {
    return this.call((thread) => thread.removeFolder(path));
  }

  /** A file that is not there is no error. */
  remove(path: string): Promise<void> {
    return this.call((thread) => thread.remove(path)).catch(tolerate('ENOENT'));
  }

  /** Without `overwrite`, it fails with EEXIST if the new name is taken. */
  async rename(from: string, to: string, overwrite: boolean): Promise<void> {
    // An empty file claims the name. FAT has no `link`, and NFS no RENAME_NOREPLACE.
    if (!overwrite) await (await this.open(to, 'create')).close();
    try {
      await this.call((thread) => thread.rename(from, to));
    } catch (error) {
      if (!overwrite) await this.remove(to).catch(() => undefined);
      throw error;
    }
  }

  async list(folder: string): Promise<Iterable<FolderEntry>> {
    return entriesIn(await this.call((thread) => thread.list(folder)));
  }

  /** The first `length` bytes of each file, as views of `into`, or why they cannot be read. */
  async readStarts(
    paths: readonly string[],
    length: number,
    into = Buffer.allocUnsafe(paths.length * length),
  ): Promise<({ status: FileStatus; bytes: Buffer } | Error)[]> {
    const results = await this.call((thread) => thread.readStarts(paths, into, length), into);
    return results.map((status, index) =>
      status instanceof Error
        ? status
        : { status, bytes: into.subarray(index * length, index * length + Math.min(length, status.size)) },
    );
  }
}

export class DiskFile {
  readonly #disk: Disk;
  readonly #fd: number;
  readonly #calls = new Set<Promise<unknown>>();
  #closing: Promise<void> | undefined;

  constructor(disk: Disk, fd: number) {
    this.#disk = disk;
    this.#fd = fd;
  }

  /** Gives less than `length` only at the end of the file. */
  read(position: number, length: number): Promise<Buffer> {
    return this.#call((thread) => thread.read(this.#fd, position, length));
  }

  write(pieces: readonly Uint8Array[], position: number): Promise<void> {
    return this.#call((thread) => thread.write(this.#fd, pieces, position), pieces);
  }

  sync(): Promise<void> {
    return this.#call((thread) => thread.syncData(this.#fd));
  }

  truncate(size: number): Promise<void> {
    return this.#call((thread) => thread.truncate(this.#fd, size));
  }

  stat(): Promise<FileStatus> {
    return this.#call((thread) => thread.statOpen(this.#fd));
  }

  /** Waits for the calls under way, as the descriptor's number may next be another file's. Safe to call twice. */
  close(): Promise<void> {
    return (this.#closing ??= Promise.allSettled(this.#calls).then(() =>
      this.#disk.call((thread) => thread.close(this.#fd)),
    ));
  }

  async #call<T>(work: (thread: FileThread) => Promise<T>, held?: unknown): Promise<T> {
    if (this.#closing) throw new Error('The file has been closed.');
    const call = this.#disk.call(work, held);
    this.#calls.add(call);
    return call.finally(() => this.#calls.delete(call));
  }
}
