// Reads an MCAP file from its start, with no need for its index, up to its last whole message.
// The library's readers either need the index, or keep whole every record that they pass.
import type { FileHandle } from 'node:fs/promises';
import { Opcode } from '@mcap/core';
import { formatBytes } from '../../base/text.js';
import { type FileTags, readTagsNote } from '../tags.js';
import { MESSAGE_BYTES, RECORD_BYTES } from './chunk.js';
import { decompress, unpackMessage } from './compression.js';

const MAGIC = Buffer.from('\x89MCAP0\r\n', 'latin1');
const FOOTER_BYTES = 29;
/** The largest message, and the largest compressed chunk, that is read. */
const MAX_RECORD_BYTES = 256 * 2 ** 20;
const WINDOW_BYTES = 2 ** 16;
/** Where a Statistics record has the log times of the file's first and last messages. */
const STATISTICS_TIMES_AT = 26;

/** How the other kinds of bag start, and what to do with each. */
const OTHER_FILES: readonly (readonly [start: string, clause: string])[] = [
  ['SQLite format 3', 'it is a rosbag2 .db3 file. Make it MCAP with "ros2 bag convert" or "mcap convert"'],
  ['#ROSBAG', 'it is a ROS 1 bag. Make it a ROS 2 MCAP file with "rosbags-convert"'],
  ['\x28\xb5\x2f\xfd', 'the whole file is compressed. Unpack it with "zstd -d"'],
];

export interface LogSpan {
  readonly start: bigint;
  readonly end: bigint;
}

export interface McapChannel {
  readonly topic: string;
  /** The name of the channel's schema. */
  readonly type: string;
  readonly encoding: string;
  readonly metadata: ReadonlyMap<string, string>;
}

export interface McapMessage {
  readonly channel: McapChannel;
  readonly sequence: number;
  readonly logTime: bigint;
  readonly publishTime: bigint;
  readonly data: Buffer;
}

/** Gives fewer bytes at the end. */
type Bytes = (position: number, length: number) => Promise<Buffer> | Buffer;

/** Reads a record's fields in turn. It throws a RangeError past their end. */
function fieldsOf(content: Buffer): { id(): number; text(): string; left(): boolean; skip(bytes: number): void } {
  let at = 0;
  return {
    id: () => content.readUInt16LE((at += 2) - 2),
    text: () => content.toString('utf8', at + 4, (at += 4 + content.readUInt32LE(at))),
    left: () => at < content.length,
    skip: (bytes) => void (at += bytes),
  };
}

export class McapReader {
  /** The channels that have been read so far, by id. */
  readonly channels = new Map<number, McapChannel>();
  /** Whether reading stopped at damage or at the end of the file, and not at the end of the data. */
  cutShort = false;
  /** What a file that Framewire wrote says of itself. `readSummary` finds it. */
  tags: FileTags | undefined;
  /** Chunks whose messages were all logged before this time are passed over, once the summary has been read. */
  from = 0n;
  #span: LogSpan | undefined;
  #summarized = false;
  readonly #types = new Map<number, string>();
  readonly #file: FileHandle;
  #window: { position: number; bytes: Buffer } = { position: 0, bytes: Buffer.alloc(0) };

  constructor(file: FileHandle) {
    this.#file = file;
  }

  /** Learns every channel from the summary, and is false if there is none. Throws a clause if it is no MCAP file. */
  async readSummary(): Promise<boolean> {
    const head = await this.#read(0, WINDOW_BYTES);
    if (!head.subarray(0, MAGIC.length).equals(MAGIC)) {
      const [, other] = OTHER_FILES.find(([start]) => head.toString('latin1', 0, start.length) === start) ?? [];
      throw new Error(other ?? 'it does not start as an MCAP file does');
    }
    const headerBytes = head.length > MAGIC.length + RECORD_BYTES ? head.readUInt32LE(MAGIC.length + 1) : 0;
    this.tags = readTagsNote(head.subarray(0, MAGIC.length + RECORD_BYTES + headerBytes));
    const { size } = await this.#file.stat();
    const end = await this.#read(Math.max(0, size - FOOTER_BYTES - MAGIC.length), FOOTER_BYTES + MAGIC.length);
    const start = end.subarray(FOOTER_BYTES).equals(MAGIC) ? Number(end.readBigUInt64LE(RECORD_BYTES)) : 0;
    if (start > 0 && start < size) await this.#records(this.#read, start, () => false).next();
    this.#summarized = this.channels.size > 0;
    return this.#summarized;
  }

  /** The log times of the first and last messages: from the summary, or else from the head of every chunk. */
  async span(): Promise<LogSpan | undefined> {
    let span = this.#span;
    for (let position = MAGIC.length; !this.#span;) {
      const head = await readAt(this.#file, position, RECORD_BYTES + 16);
      if (head.length < RECORD_BYTES + 16 || head[0] === 0 || head.readBigUInt64LE(1) > 2 ** 48) break;
      position += RECORD_BYTES + Number(head.readBigUInt64LE(1));
      // eslint-disable-next-line @typescript-eslint/no-unsafe-enum-assignment -- Unknown opcodes are skipped.
      const opcode: Opcode = head.readUInt8();
      if (opcode === Opcode.DATA_END) break;
      if (opcode !== Opcode.CHUNK && opcode !== Opcode.MESSAGE) continue;
      const start = head.readBigUInt64LE(RECORD_BYTES + (opcode === Opcode.CHUNK ? 0 : 6));
      const end = opcode === Opcode.CHUNK ? head.readBigUInt64LE(RECORD_BYTES + 8) : start;
      if (end === 0n) continue;
      span = { start: span && span.start < start ? span.start : start, end: span && span.end > end ? span.end : end };
    }
    return span;
  }

  /** In the file's order. The data of other messages is not read. */
  async *messages(wanted: (channel: McapChannel) => boolean): AsyncGenerator<McapMessage> {
    this.cutShort = !(yield* this.#records(this.#read, MAGIC.length, wanted));
  }

  /** Small records come from one read of many. */
  readonly #read: Bytes = async (position, length) => {
    if (length > WINDOW_BYTES) return readAt(this.#file, position, length);
    const offset = position - this.#window.position;
    if (offset >= 0 && offset + length <= this.#window.bytes.length)
      return this.#window.bytes.subarray(offset, offset + length);
    this.#window = { position, bytes: await readAt(this.#file, position, WINDOW_BYTES) };
    return this.#window.bytes.subarray(0, length);
  };

  /** Returns whether it came to a proper end, which for a chunk's records is at `end`. */
  async *#records(
    read: Bytes,
    from: number,
    wanted: (channel: McapChannel) => boolean,
    end?: number,
  ): AsyncGenerator<McapMessage, boolean> {
    for (let position = from; position !== end;) {
      const head = await read(position, RECORD_BYTES + 2);
      // eslint-disable-next-line @typescript-eslint/no-unsafe-enum-assignment -- Unknown opcodes are skipped.
      const opcode: Opcode | undefined = head.length > RECORD_BYTES + 1 && head[0] !== 0 ? head[0] : undefined;
      const start = position + RECORD_BYTES;
      const length = opcode === undefined ? Infinity : Number(head.readBigUInt64LE(1));
      if (opcode === Opcode.DATA_END || opcode === Opcode.FOOTER) return true;
      if (length > 2 ** 48) return false;
      position = start + length;
      if (opcode === Opcode.STATISTICS) this.#noteSpan(await read(start + STATISTICS_TIMES_AT, 16));
      if (opcode === Opcode.CHUNK && end === undefined && !(yield* this.#chunk(start, position, wanted))) return false;
      const channel = opcode === Opcode.MESSAGE ? this.channels.get(head.readUInt16LE(RECORD_BYTES)) : undefined;
      if (channel ? !wanted(channel) : opcode !== Opcode.SCHEMA && opcode !== Opcode.CHANNEL) continue;
      if (length > MAX_RECORD_BYTES) throw new Error(`it has a message of over ${formatBytes(MAX_RECORD_BYTES)}`);
      const content = await read(start, length);
      if (content.length < Math.max(length, channel ? MESSAGE_BYTES : 0)) return false;
      if (!channel && !this.#declare(opcode === Opcode.SCHEMA, content)) return false;
      if (!channel) continue;
      const logTime = content.readBigUInt64LE(6);
      const publishTime = content.readBigUInt64LE(14);
      const data = await unpackMessage(content.subarray(MESSAGE_BYTES), MAX_RECORD_BYTES);
      yield { channel, sequence: content.readUInt32LE(2), logTime, publishTime, data };
    }
    return true;
  }

  async *#chunk(
    start: number,
    end: number,
    wanted: (channel: McapChannel) => boolean,
  ): AsyncGenerator<McapMessage, boolean> {
    const head = await this.#read(start, 64);
    const nameLength = head.length < 40 ? Infinity : head.readUInt32LE(28);
    if (nameLength > 24) return false;
    // Without a summary, the chunk may have the only record of a channel.
    if (this.#summarized && head.readBigUInt64LE(8) < this.from) return true;
    const size = Number(head.readBigUInt64LE(16));
    const first = start + 40 + nameLength;
    if (nameLength === 0) return yield* this.#records(this.#read, first, wanted, first + size);
    if (Math.max(size, end - first) > MAX_RECORD_BYTES)
      throw new Error(`it has a compressed chunk of over ${formatBytes(MAX_RECORD_BYTES)}`);
    const records = await decompress(
      head.toString('latin1', 32, 32 + nameLength),
      await this.#read(first, Math.max(0, end - first)),
      size,
    );
    return (
      records !== undefined &&
      (yield* this.#records((at, length) => records.subarray(at, at + length), 0, wanted, size))
    );
  }

  #noteSpan(times: Buffer): void {
    if (times.length === 16 && times.readBigUInt64LE(8) > 0n)
      this.#span = { start: times.readBigUInt64LE(), end: times.readBigUInt64LE(8) };
  }

  /** False for a damaged record. */
  #declare(isSchema: boolean, content: Buffer): boolean {
    try {
      const fields = fieldsOf(content);
      const id = fields.id();
      if (isSchema) this.#types.set(id, fields.text());
      if (isSchema || this.channels.has(id)) return true;
      const type = this.#types.get(fields.id()) ?? '';
      const topic = fields.text();
      const encoding = fields.text();
      const metadata = new Map<string, string>();
      for (fields.skip(4); fields.left();) metadata.set(fields.text(), fields.text());
      this.channels.set(id, { topic, type, encoding, metadata });
      return true;
    } catch {
      return false;
    }
  }
}

async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}
