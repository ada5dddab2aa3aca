// File system calls on a thread of their own, so that one that hangs holds up nothing else.
import { native } from './addon.js';

export interface FileStatus {
  readonly device: number;
  readonly inode: number;
  readonly links: number;
  readonly size: number;
  /** Milliseconds since 1970. */
  readonly modified: number;
  /** False for a folder, a link, a socket and so on. */
  readonly regular: boolean;
}

/** In bytes. */
export interface DiskSpace {
  /** What an ordinary user may still write. */
  readonly free: number;
  /** Free bytes, including the blocks that the file system reserves for root. */
  readonly unused: number;
  readonly total: number;
}

/** Calls run one at a time, in order. Each fails with an error like Node's own, with `code` and `syscall`. */
export interface FileThread {
  open(path: string, flags: number, mode: number): Promise<number>;
  close(fd: number): Promise<void>;
  /** Gives less than `length` only at the end of the file. */
  read(fd: number, position: number, length: number): Promise<Buffer>;
  /** Writes all of the pieces. They are not copied, so the caller must hold on to them until the call has ended. */
  write(fd: number, pieces: readonly Uint8Array[], position: number): Promise<void>;
  sync(fd: number): Promise<void>;
  syncData(fd: number): Promise<void>;
  truncate(fd: number, size: number): Promise<void>;
  statOpen(fd: number): Promise<FileStatus>;
  stat(path: string, followLink: boolean): Promise<FileStatus>;
  space(path: string): Promise<DiskSpace>;
  checkWritable(path: string): Promise<void>;
  realPath(path: string): Promise<string>;
  makeFolder(path: string, mode: number): Promise<void>;
  removeFolder(path: string): Promise<void>;
  remove(path: string): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  /** For each entry: `f` (file), `d` (folder), `l` (link) or `?`, then its name, then a slash. */
  list(path: string): Promise<string>;
  /**
   * Reads the first `length` bytes of each file into the next `length` bytes of `into`, which the caller must hold on
   * to. Links are not followed.
   */
  readStarts(paths: readonly string[], into: Uint8Array, length: number): Promise<(FileStatus | Error)[]>;
  /** Lets the thread end. */
  end(): void;
}

export function startFileThread(): FileThread {
  return new (native() as unknown as { FileThread: new () => FileThread }).FileThread();
}
