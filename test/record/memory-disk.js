// A file system in memory, with the calls of the addon's file thread, for the store's model test.
import { constants } from 'node:fs';
import { basename, dirname } from 'node:path';

const failure = (code, syscall) => Object.assign(new Error(code), { code, syscall });

export class MemoryDisk {
  /** By path: { bytes, modified, inode, unreadable }. */
  files = new Map();
  folders = new Map([['/', 0]]);
  /** The bytes that another program has taken. */
  taken = 0;
  calls = 0;
  /** Hears of each file that is about to be removed, and of each that is renamed. */
  onRemove = () => {};
  onRename = () => {};
  #open = new Map();
  #next = 1;
  #now;

  constructor(total, now) {
    this.total = total;
    this.#now = now;
  }

  get free() {
    return Math.max(
      0,
      [...this.files.values()].reduce((left, { bytes }) => left - bytes.length, this.total - this.taken),
    );
  }

  get openFiles() {
    return this.#open.size;
  }

  /** What a `Disk` takes its threads from. The calls of a process that is not `alive` never end. */
  threads(alive) {
    const wrap =
      (call) =>
      async (...args) => {
        if (!alive()) return new Promise(() => {});
        this.calls++;
        return call(...args);
      };
    const thread = Object.fromEntries(Object.entries(this.#calls).map(([name, call]) => [name, wrap(call)]));
    return { take: () => thread, giveBack() {} };
  }

  /** As the end of a process does. */
  closeAll() {
    this.#open.clear();
  }

  put(path, bytes, modified = this.#now()) {
    for (let folder = dirname(path); !this.folders.has(folder); folder = dirname(folder)) this.folders.set(folder, 0);
    this.files.set(path, { bytes, modified, inode: this.#next++ });
    this.#touch(path);
    return this.files.get(path);
  }

  drop(path) {
    this.files.delete(path);
    this.#touch(path);
  }

  #touch(path) {
    this.folders.set(dirname(path), this.#next++);
  }

  #statusOf(file) {
    const links = Number([...this.files.values()].includes(file));
    return { device: 1, inode: file.inode, links, size: file.bytes.length, modified: file.modified, regular: true };
  }

  #folder(path, call) {
    const plain = path.replace(/\/\.$/, '').replace(/\/[^/]+\/\.\.$/, '') || '/';
    if (!this.folders.has(plain)) throw failure('ENOENT', call);
    return plain;
  }

  #existing(path) {
    const file = this.files.get(path);
    if (!file) throw failure('ENOENT', 'open');
    if (file.unreadable) throw failure('EIO', 'open');
    return file;
  }

  #entries(path) {
    const inside = (paths) => [...paths].filter((each) => each !== '/' && dirname(each) === path);
    return [
      ...inside(this.files.keys()).map((each) => `f${basename(each)}/`),
      ...inside(this.folders.keys()).map((each) => `d${basename(each)}/`),
    ];
  }

  #calls = {
    open: (path, flags) => {
      if (flags & constants.O_CREAT) {
        this.#folder(dirname(path), 'open');
        if (this.files.has(path)) throw failure('EEXIST', 'open');
        this.put(path, Buffer.alloc(0));
      }
      this.#open.set(this.#next, flags & constants.O_DIRECTORY ? undefined : this.#existing(path));
      return this.#next++;
    },
    close: (fd) => void this.#open.delete(fd),
    read: (fd, position, length) => Buffer.from(this.#open.get(fd).bytes.subarray(position, position + length)),
    write: (fd, pieces, position) => {
      const [file, data] = [this.#open.get(fd), Buffer.concat(pieces)];
      const size = Math.max(file.bytes.length, position + data.length);
      if (size - file.bytes.length > this.free) throw failure('ENOSPC', 'write');
      file.bytes = Buffer.concat([file.bytes], size);
      data.copy(file.bytes, position);
      file.modified = this.#now();
    },
    sync() {},
    syncData() {},
    truncate: (fd, size) => void (this.#open.get(fd).bytes = this.#open.get(fd).bytes.subarray(0, size)),
    statOpen: (fd) => this.#statusOf(this.#open.get(fd)),
    stat: (path) =>
      this.files.has(path)
        ? this.#statusOf(this.files.get(path))
        : { device: 1, inode: 0, modified: this.folders.get(this.#folder(path, 'stat')), regular: false },
    space: () => ({ free: this.free, unused: this.free, total: this.total }),
    checkWritable: (path) => void this.#folder(path, 'access'),
    realPath: (path) => this.#folder(path, 'realpath'),
    makeFolder: (path) => {
      if (this.folders.has(path)) throw failure('EEXIST', 'mkdir');
      this.#folder(dirname(path), 'mkdir');
      this.folders.set(path, 0);
      this.#touch(path);
    },
    removeFolder: (path) => {
      if (this.#entries(this.#folder(path, 'rmdir')).length > 0) throw failure('ENOTEMPTY', 'rmdir');
      this.folders.delete(path);
    },
    remove: (path) => {
      if (!this.files.has(path)) throw failure('ENOENT', 'unlink');
      this.onRemove(path, this.files.get(path));
      this.drop(path);
    },
    rename: (from, to) => {
      const file = this.files.get(from);
      this.onRename(to, this.files.get(to));
      this.drop(from);
      this.files.set(to, file);
      this.#touch(to);
    },
    list: (path) => this.#entries(this.#folder(path, 'opendir')).join(''),
    readStarts: (paths, into, length) =>
      paths.map((path, index) => {
        try {
          this.#existing(path).bytes.copy(into, index * length, 0, length);
          return this.#statusOf(this.files.get(path));
        } catch (error) {
          return error;
        }
      }),
  };
}
