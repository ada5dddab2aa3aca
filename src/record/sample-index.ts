// The sample tables of a plain MP4. They are kept in a scratch file, so a stream of any length takes the same memory.
import type { FileHandle } from 'node:fs/promises';
import { openBox, u32, versioned } from './mp4.js';
import { writeAt } from './output-file.js';

/** No standard lets more pictures than this come before one that is shown earlier. */
const MAX_REORDER = 16;
/** A damaged order must not hold everything back. */
const MAX_WAITING = 1024;
const RECORD_BYTES = 12;
const BLOCK_RECORDS = 4096;

export interface Entry {
  size: number;
  keyframe: boolean;
  /** The picture order count. */
  order: number;
  /** Its place in display order, once that is known. */
  shown?: number;
}

interface Table {
  head: Buffer;
  bytes: number;
  rowBytes: number;
  /** Writes the row for a sample, and returns false if it has none. */
  row(out: Buffer, at: number, sample: { number: number; size: number; keyframe: boolean; lead: number }): boolean;
}

export class SampleIndex {
  count = 0;
  /** The most frames by which a picture is shown earlier than it is decoded. */
  delay = 0;
  readonly #file: FileHandle;
  /** In decoding order. */
  readonly #waiting: Entry[] = [];
  readonly #block = Buffer.alloc(RECORD_BYTES * BLOCK_RECORDS);
  #shown = 0;
  #keyframes = 0;

  constructor(scratch: FileHandle) {
    this.#file = scratch;
  }

  /** The entry's size may still grow until the next one is added. */
  async add(entry: Entry, restarts: boolean): Promise<void> {
    await this.#settle(restarts || this.#waiting.length > MAX_WAITING ? 0 : MAX_REORDER);
    this.#waiting.push(entry);
  }

  /** The tables' total size, and the function that writes them. `tick` is a frame's duration. */
  async finish(
    dataStart: number,
    tick: number,
  ): Promise<{ bytes: number; write(append: (bytes: Buffer) => Promise<void>): Promise<void> }> {
    await this.#settle(0);
    await this.#writeBlock();
    let position = dataStart;
    const table = (type: string, prefix: number[], rows: number, rowBytes: number, row: Table['row']): Table => {
      const { bytes: head } = openBox(type, versioned(0), u32(...prefix, rows), rows * rowBytes);
      return { head, bytes: head.length + rows * rowBytes, rowBytes, row };
    };
    const tables = [
      table(
        'stss',
        [],
        this.#keyframes,
        4,
        (out, at, { keyframe, number }) => keyframe && out.writeUInt32BE(number, at) > 0,
      ),
      table('stsz', [0], this.count, 4, (out, at, { size }) => out.writeUInt32BE(size, at) > 0),
      table(
        'co64',
        [],
        this.count,
        8,
        (out, at, { size }) => out.writeBigUInt64BE(BigInt((position += size) - size), at) > 0,
      ),
    ];
    const composition: Table['row'] = (out, at, { lead }) =>
      out.writeUInt32BE((lead + this.delay) * tick, out.writeUInt32BE(1, at)) > 0;
    if (this.delay > 0) tables.unshift(table('ctts', [], this.count, 8, composition));
    return {
      bytes: tables.reduce((total, { bytes }) => total + bytes, 0),
      write: async (append) => {
        for (const one of tables) await this.#writeTable(one, append);
      },
    };
  }

  async #writeTable(table: Table, append: (bytes: Buffer) => Promise<void>): Promise<void> {
    await append(table.head);
    const block = this.#block;
    for (let first = 0; first < this.count; first += BLOCK_RECORDS) {
      const { bytesRead } = await this.#file.read(block, 0, block.length, first * RECORD_BYTES);
      const out = Buffer.alloc(BLOCK_RECORDS * table.rowBytes);
      let used = 0;
      for (let at = 0, number = first + 1; at < bytesRead; at += RECORD_BYTES, number++) {
        const sample = {
          number,
          size: block.readUInt32LE(at),
          lead: block.readInt32LE(at + 4),
          keyframe: block[at + 8] === 1,
        };
        if (table.row(out, used, sample)) used += table.rowBytes;
      }
      await append(out.subarray(0, used));
    }
  }

  /** Shows the earliest pictures until only `keep` are undecided, as a decoder's buffer does. */
  async #settle(keep: number): Promise<void> {
    const undecided = this.#waiting.filter(({ shown }) => shown === undefined).sort((a, b) => a.order - b.order);
    for (const entry of undecided.slice(0, Math.max(0, undecided.length - keep))) entry.shown = this.#shown++;
    for (let entry = this.#waiting[0]; entry?.shown !== undefined; entry = this.#waiting[0]) {
      const at = (this.count % BLOCK_RECORDS) * RECORD_BYTES;
      this.#block.writeUInt32LE(entry.size, at);
      this.#block.writeInt32LE(entry.shown - this.count, at + 4);
      this.#block[at + 8] = Number(entry.keyframe);
      this.delay = Math.max(this.delay, this.count - entry.shown);
      this.#keyframes += Number(entry.keyframe);
      this.#waiting.shift();
      if (++this.count % BLOCK_RECORDS === 0) await this.#writeBlock(BLOCK_RECORDS);
    }
  }

  #writeBlock(records = this.count % BLOCK_RECORDS): Promise<void> {
    return writeAt(
      this.#file,
      [this.#block.subarray(0, records * RECORD_BYTES)],
      (this.count - records) * RECORD_BYTES,
    );
  }
}
