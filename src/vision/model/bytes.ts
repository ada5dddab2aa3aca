// Bounds-checked access to parts of a model file, so that its weights are never read.
import { readSync } from 'node:fs';
import { formatBytes } from '../../base/text.js';
import { damaged, faulty } from './faults.js';
import { MAX_DOCUMENT } from './metadata.js';

const WINDOW = 4096;

export class Bytes {
  #window: Buffer = Buffer.alloc(0);
  #start = 0;

  constructor(
    readonly size: number,
    private readonly load: (offset: number, length: number) => Buffer,
  ) {}

  static ofFile(fd: number, size: number): Bytes {
    return new Bytes(size, (offset, length) => {
      const buffer = Buffer.alloc(length);
      if (readSync(fd, buffer, 0, length, offset) < length) throw damaged('it shrank while it was read');
      return buffer;
    });
  }

  slice(offset: number, length: number): Buffer {
    const at = this.#locate(offset, length);
    return this.#window.subarray(at, at + length);
  }

  byte(offset: number): number {
    const at = this.#locate(offset, 1);
    return this.#window.readUInt8(at);
  }

  uint16(offset: number): number {
    return this.slice(offset, 2).readUInt16LE();
  }

  uint32(offset: number): number {
    return this.slice(offset, 4).readUInt32LE();
  }

  text(offset: number, length: number, what: string, limit = MAX_DOCUMENT): string {
    checkLength(what, length, limit);
    return this.slice(offset, length).toString();
  }

  #locate(offset: number, length: number): number {
    if (!(offset >= 0 && offset + length <= this.size)) {
      throw damaged(`it refers to byte ${offset + length}, and has ${this.size}`);
    }
    if (offset < this.#start || offset + length > this.#start + this.#window.length) {
      this.#window = this.load(offset, Math.min(Math.max(length, WINDOW), this.size - offset));
      this.#start = offset;
    }
    return offset - this.#start;
  }
}

export function checkLength(what: string, length: number, limit = MAX_DOCUMENT): void {
  if (length > limit) throw faulty(`${what} has ${formatBytes(length)}, and may have at most ${formatBytes(limit)}.`);
}
