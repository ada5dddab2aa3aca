// The sample tables of a plain MP4. They are kept in a scratch file, so a stream of any length takes the same memory.
import { assertDefined } from '../../base/errors.js';
import type { DiskFile } from '../disk.js';
import { Appender } from './appender.js';
import { openBox, u32, versioned } from './boxes.js';

/** No standard lets more pictures than this be decoded before a picture that is shown ahead of them. */
const MAX_REORDER = 16;
/** A damaged order must not hold everything back. */
const MAX_WAITING = 1024;
const RECORD_BYTES = 16;
const BLOCK_RECORDS = 4096;

export interface Entry {
  size: number;
  keyframe: boolean;
  /** The picture order count. */
  order: number;
  /** The sample's place in display order, once that is known. */
  shown?: number;
}

/** A sample whose times are known. They are in ticks. */
export interface TimedEntry {
  size: number;
  keyframe: boolean;
  duration: number;
  /** From decoding to showing. It may be negative. */
  lead: number;
}

interface Table {
  head: Buffer;
  bytes: number;
  rowBytes: number;
  /** Writes the row for a sample, and returns false if it has none. */
  row(out: Buffer, at: number, sample: TimedEntry & { number: number }): boolean;
}

export class SampleIndex {
  count = 0;
  /** The total duration of all samples, in ticks. */
  duration = 0;
  /** The most ticks by which a picture is shown earlier than it is decoded. */
  delay = 0;
  readonly #file: DiskFile;
  /** In decoding order. */
  readonly #waiting: Entry[] = [];
  /** Those of them that have no place in display order yet, by their order counts. */
  readonly #undecided: Entry[] = [];
  readonly #records: Appender;
  readonly #record = Buffer.alloc(RECORD_BYTES);
  #shown = 0;
  #keyframes = 0;
  #reordered = false;

  constructor(scratch: DiskFile) {
    this.#file = scratch;
    this.#records = new Appender(scratch, RECORD_BYTES * BLOCK_RECORDS);
  }

  /** Adds a sample of one tick, to be shown by its order. Its size may still grow until the next one is added. */
  add(entry: Entry, restarts: boolean): void {
    this.#settle(restarts || this.#waiting.length > MAX_WAITING ? 0 : MAX_REORDER);
    this.#waiting.push(entry);
    this.#undecided.splice(this.#undecided.findLastIndex(({ order }) => order <= entry.order) + 1, 0, entry);
  }

  addTimed({ size, keyframe, duration, lead }: TimedEntry): void {
    [size, lead, Number(keyframe), duration].forEach((value, index) => this.#record.writeInt32LE(value, 4 * index));
    this.#records.append(this.#record);
    this.delay = Math.max(this.delay, -lead);
    this.duration += duration;
    this.#reordered ||= lead !== 0;
    this.#keyframes += Number(keyframe);
    this.count++;
  }

  drain(): Promise<void> {
    return this.#records.drain();
  }

  /** The tables' total size, and the function that writes them. `tick` is in units of the track's timescale. */
  async finish(dataStart: number, tick: number): Promise<{ bytes: number; write(out: Appender): Promise<void> }> {
    this.#settle(0);
    await this.#records.flush();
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
    if (this.#reordered) tables.unshift(table('ctts', [], this.count, 8, composition));
    // The first sample's row stands for all, if all last one tick.
    const run = this.duration === this.count ? this.count : 1;
    const timing: Table['row'] = (out, at, { duration, number }) =>
      (run === 1 || number === 1) && out.writeUInt32BE(duration * tick, out.writeUInt32BE(run, at)) > 0;
    tables.unshift(
      table('stts', [], this.count / run, 8, timing),
      table('stsc', [], 1, 12, (out, at, { number }) => number === 1 && u32(1, 1, 1).copy(out, at) > 0),
    );
    return {
      bytes: tables.reduce((total, { bytes }) => total + bytes, 0),
      write: async (file) => {
        for (const one of tables) await this.#writeTable(one, file);
      },
    };
  }

  async #writeTable(table: Table, file: Appender): Promise<void> {
    file.append(table.head);
    for (let first = 0; first < this.count; first += BLOCK_RECORDS) {
      const block = await this.#file.read(first * RECORD_BYTES, BLOCK_RECORDS * RECORD_BYTES);
      const out = Buffer.alloc(BLOCK_RECORDS * table.rowBytes);
      let used = 0;
      for (let at = 0, number = first + 1; at < block.length; at += RECORD_BYTES, number++) {
        const sample = {
          number,
          size: block.readUInt32LE(at),
          lead: block.readInt32LE(at + 4),
          keyframe: block[at + 8] === 1,
          duration: block.readUInt32LE(at + 12),
        };
        if (table.row(out, used, sample)) used += table.rowBytes;
      }
      file.append(out.subarray(0, used));
      await file.drain();
    }
  }

  /** Shows the earliest pictures until only `keep` are undecided, as a decoder's buffer does. */
  #settle(keep: number): void {
    while (this.#undecided.length > keep) assertDefined(this.#undecided.shift()).shown = this.#shown++;
    for (let entry = this.#waiting[0]; entry?.shown !== undefined; entry = this.#waiting[0]) {
      this.#waiting.shift();
      this.addTimed({ size: entry.size, keyframe: entry.keyframe, duration: 1, lead: entry.shown - this.count });
    }
  }
}
