// One MCAP file. Each batch of messages is a chunk, so a file that is cut short reads up to its last whole message.
import { type McapRecordBuilder, type McapTypes, Opcode } from '@mcap/core';
import { byteLength } from '../../base/views.js';
import type { CaptureTime, Muxer } from '../muxer.js';
import { type FileTags, tagsNote } from '../tags.js';
import type { LogChannel } from './channels.js';
import { type Chunk, recordHead, records } from './chunk.js';
import { definitionOf, type Kind, TYPES } from './ros-types.js';

const KINDS = Object.keys(TYPES) as Kind[];
/**
 * The summary lists every chunk. So that memory does not grow with the file, each this many of those entries are parked
 * in the file, in a private record that readers pass over, and are read back at the end.
 */
const PARKED_ENTRIES = 1024;
const PARKED_OPCODE = 0x80;

/** A chunk, and when the frames in it were captured. */
export interface TimedChunk {
  readonly chunk: Chunk;
  readonly first: CaptureTime;
  readonly lastTimestamp: bigint;
}

function writeSchema(builder: McapRecordBuilder, kind: Kind): void {
  builder.writeSchema({
    id: 1 + KINDS.indexOf(kind),
    name: TYPES[kind],
    encoding: 'ros2msg',
    data: Buffer.from(definitionOf(kind)),
  });
}

function writeChannel(builder: McapRecordBuilder, { topic, kind, metadata }: LogChannel, id: number): void {
  const all = new Map(Object.entries({ offered_qos_profiles: '', ...metadata }));
  builder.writeChannel({ id, schemaId: 1 + KINDS.indexOf(kind), topic, messageEncoding: 'cdr', metadata: all });
}

function indexEntry({ pieces, indexes, start, end, compression, size, storedSize }: Chunk, position: number): Buffer {
  const indexStart = position + byteLength(pieces);
  const offsets = new Map<number, bigint>();
  let indexLength = 0;
  for (const { id, record } of indexes) {
    offsets.set(id, BigInt(indexStart + indexLength));
    indexLength += record.length;
  }
  return records((builder) =>
    builder.writeChunkIndex({
      messageStartTime: start,
      messageEndTime: end,
      chunkStartOffset: BigInt(position),
      chunkLength: BigInt(indexStart - position),
      messageIndexOffsets: offsets,
      messageIndexLength: BigInt(indexLength),
      compression,
      compressedSize: BigInt(storedSize),
      uncompressedSize: BigInt(size),
    }),
  );
}

export class McapMuxer implements Muxer<TimedChunk> {
  readonly capture: CaptureTime;
  duration = 0;
  readonly #mark: string | undefined;
  readonly #channels = new Map<number, LogChannel>();
  readonly #counts = new Map<number, bigint>();
  readonly #parked: { position: number; length: number }[] = [];
  /** The chunk index records that are not parked yet. */
  #entries: Buffer[] = [];
  #chunks = 0;
  #start: bigint;
  #end: bigint;

  /** `mark` says that the file is this log's to delete. */
  constructor({ first, chunk }: TimedChunk, mark: string | undefined) {
    this.capture = { wallClock: first.wallClock, timestamp: first.timestamp };
    this.#mark = mark;
    this.#start = chunk.start;
    this.#end = chunk.end;
  }

  header(tags: FileTags): Buffer {
    return records((builder) => {
      builder.writeMagic();
      builder.writeHeader({ profile: 'ros2', library: `Framewire ${this.#mark ?? ''} ${tagsNote(tags)}` });
    });
  }

  pack(samples: readonly TimedChunk[], position: number): { pieces: Uint8Array[]; written(): void } {
    const fresh = new Map(
      samples
        .flatMap(({ chunk }) => chunk.indexes)
        .filter(({ id }) => !this.#channels.has(id))
        .map(({ id, channel }) => [id, channel]),
    );
    const kinds = this.#kinds();
    const pieces: Uint8Array[] = [
      records((builder) => {
        for (const [id, channel] of fresh) {
          if (!kinds.has(channel.kind)) writeSchema(builder, channel.kind);
          kinds.add(channel.kind);
          writeChannel(builder, channel, id);
        }
      }),
    ];
    const parking = this.#entries.length >= PARKED_ENTRIES ? Buffer.concat(this.#entries) : undefined;
    if (parking) pieces.push(recordHead(PARKED_OPCODE, 0, parking.length));
    const parkedAt = position + byteLength(pieces);
    if (parking) pieces.push(parking);
    const entries = samples.map(({ chunk }) => {
      const entry = indexEntry(chunk, position + byteLength(pieces));
      pieces.push(...chunk.pieces, ...chunk.indexes.map(({ record }) => record));
      return entry;
    });
    const written = (): void => {
      for (const [id, channel] of fresh) this.#channels.set(id, channel);
      if (parking) this.#parked.push({ position: parkedAt, length: parking.length });
      if (parking) this.#entries = [];
      this.#entries.push(...entries);
      for (const sample of samples) this.#count(sample);
    };
    return { pieces, written };
  }

  async *summary(
    position: number,
    read: (position: number, length: number) => Promise<Buffer>,
  ): AsyncGenerator<Buffer> {
    const kinds = this.#kinds();
    const statistics: McapTypes.Statistics = {
      messageCount: [...this.#counts.values()].reduce((total, count) => total + count, 0n),
      schemaCount: kinds.size,
      channelCount: this.#channels.size,
      attachmentCount: 0,
      metadataCount: 0,
      chunkCount: this.#chunks,
      messageStartTime: this.#start,
      messageEndTime: this.#end,
      channelMessageCounts: this.#counts,
    };
    const groups: [Opcode, Buffer][] = [
      [Opcode.SCHEMA, records((builder) => kinds.forEach((kind) => writeSchema(builder, kind)))],
      [Opcode.CHANNEL, records((builder) => this.#channels.forEach((each, id) => writeChannel(builder, each, id)))],
      [Opcode.STATISTICS, records((builder) => builder.writeStatistics(statistics))],
    ];
    const dataEnd = records((builder) => builder.writeDataEnd({ dataSectionCrc: 0 }));
    yield Buffer.concat([dataEnd, ...groups.map(([, bytes]) => bytes)]);
    for (const parked of this.#parked) yield await read(parked.position, parked.length);

    const indexBytes = this.#parked.reduce((total, { length }) => total + length, byteLength(this.#entries));
    const lengths = groups.map(([opcode, { length }]): [Opcode, number] => [opcode, length]);
    lengths.push([Opcode.CHUNK_INDEX, indexBytes]);
    const summaryStart = BigInt(position + dataEnd.length);
    const ending = records((builder) => {
      let groupStart = summaryStart;
      for (const [groupOpcode, length] of lengths) {
        builder.writeSummaryOffset({ groupOpcode, groupStart, groupLength: BigInt(length) });
        groupStart += BigInt(length);
      }
      builder.writeFooter({ summaryStart, summaryOffsetStart: groupStart, summaryCrc: 0 });
      builder.writeMagic();
    });
    yield Buffer.concat([...this.#entries, ending]);
  }

  #kinds(): Set<Kind> {
    return new Set([...this.#channels.values()].map(({ kind }) => kind));
  }

  #count({ chunk: { indexes, start, end }, lastTimestamp }: TimedChunk): void {
    this.#chunks++;
    for (const { id, count } of indexes) this.#counts.set(id, (this.#counts.get(id) ?? 0n) + BigInt(count));
    if (start < this.#start) this.#start = start;
    if (end > this.#end) this.#end = end;
    this.duration = Math.max(this.duration, Number(lastTimestamp - this.capture.timestamp) / 1e6);
  }
}
