// One MCAP file. Each batch of messages is a chunk, so a file that is cut short reads up to its last whole message.
import { McapRecordBuilder, type McapTypes, Opcode } from '@mcap/core';
import { byteLength } from '../../base/views.js';
import type { CaptureTime, Muxer } from '../muxer.js';
import { type FileTags, tagsNote } from '../tags.js';
import { DEFINITIONS, type Kind, TYPES } from './ros-messages.js';

const KINDS = Object.keys(TYPES) as Kind[];
/** A record's opcode and length; and after them, a message's channel, sequence and two times. */
const RECORD_BYTES = 9;
const MESSAGE_BYTES = 22;

export interface LogChannel {
  readonly topic: string;
  readonly kind: Kind;
  readonly metadata: Readonly<Record<string, string>>;
}

export interface LogMessage {
  readonly channel: LogChannel;
  /** Written as both the message's log time and its publish time. */
  readonly wallClock: bigint;
  readonly timestamp: bigint;
  readonly sequence: number;
  readonly pieces: readonly Buffer[];
}

function records(write: (builder: McapRecordBuilder) => void): Buffer {
  const builder = new McapRecordBuilder();
  write(builder);
  return Buffer.from(builder.buffer);
}

function recordHead(opcode: Opcode, fields: number, following: number): Buffer {
  const head = Buffer.alloc(RECORD_BYTES + fields);
  head.writeBigUInt64LE(BigInt(fields + following), head.writeUInt8(opcode));
  return head;
}

function messageHead(id: number, { sequence, wallClock, timestamp, pieces }: LogMessage): Buffer {
  const head = recordHead(Opcode.MESSAGE, MESSAGE_BYTES, byteLength(pieces));
  head.writeUInt32LE(sequence, head.writeUInt16LE(id, RECORD_BYTES));
  head.writeBigUInt64LE(timestamp, head.writeBigUInt64LE(wallClock, RECORD_BYTES + 6));
  return head;
}

/**
 * The head of a chunk record with no compression and no checksum. The records follow it as they are, where the
 * library's writer would copy them twice.
 */
function chunkHead(start: bigint, end: bigint, bytes: number): Buffer {
  const head = recordHead(Opcode.CHUNK, 40, bytes);
  [start, end, BigInt(bytes), 0n, BigInt(bytes)].forEach((value, index) =>
    head.writeBigUInt64LE(value, RECORD_BYTES + 8 * index),
  );
  return head;
}

function writeSchema(builder: McapRecordBuilder, kind: Kind): void {
  builder.writeSchema({
    id: 1 + KINDS.indexOf(kind),
    name: TYPES[kind],
    encoding: 'ros2msg',
    data: Buffer.from(DEFINITIONS[kind]),
  });
}

function writeChannel(builder: McapRecordBuilder, { topic, kind, metadata }: LogChannel, id: number): void {
  const all = new Map(Object.entries({ offered_qos_profiles: '', ...metadata }));
  builder.writeChannel({ id, schemaId: 1 + KINDS.indexOf(kind), topic, messageEncoding: 'cdr', metadata: all });
}

export class McapMuxer implements Muxer<LogMessage> {
  readonly capture: CaptureTime;
  readonly #mark: string | undefined;
  /** Ids count from 1, as some readers pass over channel 0. */
  #ids = new Map<LogChannel, number>();
  readonly #counts = new Map<number, bigint>();
  /** The chunk index records, ready for the summary section. */
  readonly #chunkIndexes: Buffer[] = [];
  #span: [first: bigint, last: bigint];

  /** `mark` says that the file is this log's to delete. */
  constructor({ wallClock, timestamp }: LogMessage, mark: string | undefined) {
    this.capture = { wallClock, timestamp };
    this.#mark = mark;
    this.#span = [wallClock, wallClock];
  }

  get duration(): number {
    return Number(this.#span[1] - this.#span[0]) / 1e6;
  }

  header(tags: FileTags): Buffer {
    return records((builder) => {
      builder.writeMagic();
      builder.writeHeader({ profile: 'ros2', library: `Framewire ${this.#mark ?? ''} ${tagsNote(tags)}` });
    });
  }

  pack(given: readonly LogMessage[], position: number): { pieces: Buffer[]; written(): void } {
    const messages = given.toSorted((a, b) => Number(a.wallClock - b.wallClock));
    const ids = new Map(this.#ids);
    const indexes = new Map<number, [bigint, bigint][]>();
    const declarations = records((builder) => {
      for (const { channel } of messages) {
        if (ids.has(channel)) continue;
        if (![...ids.keys()].some(({ kind }) => kind === channel.kind)) writeSchema(builder, channel.kind);
        writeChannel(builder, channel, ids.set(channel, ids.size + 1).size);
      }
    });
    let bytes = declarations.length;
    const body = messages.flatMap((message) => {
      const id = ids.get(message.channel) ?? 0;
      indexes.set(id, [...(indexes.get(id) ?? []), [message.wallClock, BigInt(bytes)]]);
      const pieces = [messageHead(id, message), ...message.pieces];
      bytes += byteLength(pieces);
      return pieces;
    });
    const start = messages[0]?.wallClock ?? 0n;
    const end = messages.at(-1)?.wallClock ?? 0n;
    const head = chunkHead(start, end, bytes);
    const offsets = new Map<number, bigint>();
    const index = records((builder) => {
      for (const [channelId, entries] of indexes) {
        offsets.set(channelId, BigInt(position + head.length + bytes + builder.length));
        builder.writeMessageIndex({ channelId, records: entries });
      }
    });
    const chunk: McapTypes.ChunkIndex = {
      messageStartTime: start,
      messageEndTime: end,
      chunkStartOffset: BigInt(position),
      chunkLength: BigInt(head.length + bytes),
      messageIndexOffsets: offsets,
      messageIndexLength: BigInt(index.length),
      compression: '',
      compressedSize: BigInt(bytes),
      uncompressedSize: BigInt(bytes),
    };
    const written = (): void => {
      this.#ids = ids;
      this.#chunkIndexes.push(records((builder) => builder.writeChunkIndex(chunk)));
      for (const [id, { length }] of indexes) this.#counts.set(id, (this.#counts.get(id) ?? 0n) + BigInt(length));
      this.#span = [start < this.#span[0] ? start : this.#span[0], end > this.#span[1] ? end : this.#span[1]];
    };
    return { pieces: [head, declarations, ...body, index], written };
  }

  trailer(position: number): Buffer {
    const kinds = new Set([...this.#ids.keys()].map(({ kind }) => kind));
    const statistics: McapTypes.Statistics = {
      messageCount: [...this.#counts.values()].reduce((total, count) => total + count, 0n),
      schemaCount: kinds.size,
      channelCount: this.#ids.size,
      attachmentCount: 0,
      metadataCount: 0,
      chunkCount: this.#chunkIndexes.length,
      messageStartTime: this.#span[0],
      messageEndTime: this.#span[1],
      channelMessageCounts: this.#counts,
    };
    const groups: [Opcode, Buffer][] = [
      [Opcode.SCHEMA, records((builder) => kinds.forEach((kind) => writeSchema(builder, kind)))],
      [Opcode.CHANNEL, records((builder) => this.#ids.forEach((id, channel) => writeChannel(builder, channel, id)))],
      [Opcode.STATISTICS, records((builder) => builder.writeStatistics(statistics))],
      [Opcode.CHUNK_INDEX, Buffer.concat(this.#chunkIndexes)],
    ];
    const dataEnd = records((builder) => builder.writeDataEnd({ dataSectionCrc: 0 }));
    const summaryStart = BigInt(position + dataEnd.length);
    const ending = records((builder) => {
      let groupStart = summaryStart;
      for (const [groupOpcode, { length }] of groups) {
        builder.writeSummaryOffset({ groupOpcode, groupStart, groupLength: BigInt(length) });
        groupStart += BigInt(length);
      }
      builder.writeFooter({ summaryStart, summaryOffsetStart: groupStart, summaryCrc: 0 });
      builder.writeMagic();
    });
    return Buffer.concat([dataEnd, ...groups.map(([, bytes]) => bytes), ending]);
  }
}
