// A batch of messages as one chunk of an MCAP file, with its message indexes. A chunk can go at any place in a file.
import { McapRecordBuilder, Opcode } from '@mcap/core';
import { byteLength } from '../../base/views.js';
import { freeNow } from '../../native/image.js';
import type { FileChannel, FileChannels, LogChannel, LogMessage } from './channels.js';
import { type Compression, loadCompression } from './compression.js';

/** A record's opcode and length; and after them, a message's channel, sequence and two times. */
export const RECORD_BYTES = 9;
export const MESSAGE_BYTES = 22;

export interface Chunk {
  /** The chunk record. */
  readonly pieces: readonly Uint8Array[];
  /** The records that follow it: one for each channel. */
  readonly indexes: readonly { id: number; channel: LogChannel; count: number; record: Buffer }[];
  readonly start: bigint;
  readonly end: bigint;
  readonly compression: Compression | '';
  readonly size: number;
  readonly storedSize: number;
}

/** The bytes have memory of their own. A small buffer from Node's pool would keep 8 KiB alive. */
export function records(write: (builder: McapRecordBuilder) => void): Buffer {
  const builder = new McapRecordBuilder();
  write(builder);
  return Buffer.from(builder.buffer.slice().buffer);
}

export function recordHead(opcode: number, fields: number, following: number): Buffer {
  const head = Buffer.alloc(RECORD_BYTES + fields);
  head.writeBigUInt64LE(BigInt(fields + following), head.writeUInt8(opcode));
  return head;
}

function messageHead(id: number, { sequence, logTime, publishTime, pieces }: LogMessage): Buffer {
  const head = recordHead(Opcode.MESSAGE, MESSAGE_BYTES, byteLength(pieces));
  head.writeUInt32LE(sequence, head.writeUInt16LE(id, RECORD_BYTES));
  head.writeBigUInt64LE(publishTime, head.writeBigUInt64LE(logTime, RECORD_BYTES + 6));
  return head;
}

/** The head of a chunk record, with no checksum. The records follow it as they are, where the library would copy them twice. */
function chunkHead({ start, end, size, storedSize, compression }: Omit<Chunk, 'pieces' | 'indexes'>): Buffer {
  const head = recordHead(Opcode.CHUNK, 40 + compression.length, storedSize);
  [start, end, BigInt(size)].forEach((value, index) => head.writeBigUInt64LE(value, RECORD_BYTES + 8 * index));
  const name = head.writeUInt32LE(compression.length, RECORD_BYTES + 28);
  head.writeBigUInt64LE(BigInt(storedSize), name + head.write(compression, name));
  return head;
}

/** `channels` are those of the file so far. New ones are added. */
export function chunkOf(given: readonly LogMessage[], channels: FileChannels): Chunk {
  // A stream's log times only rise, so its messages keep their order.
  const messages = channels.place(given.toSorted((a, b) => Number(a.logTime - b.logTime)));
  const places = new Map<FileChannel, [bigint, bigint][]>();
  const body: Uint8Array[] = [];
  let size = 0;
  for (const message of messages) {
    const { channel } = message;
    if (!places.has(channel)) places.set(channel, []);
    places.get(channel)?.push([message.logTime, BigInt(size)]);
    const pieces = [messageHead(channel.id, message), ...message.pieces];
    size += byteLength(pieces);
    body.push(...pieces);
  }
  const indexes = [...places].map(([channel, entries]) => {
    const { id } = channel;
    const record = records((builder) => builder.writeMessageIndex({ channelId: id, records: entries }));
    return { id, channel, count: entries.length, record };
  });
  const start = messages[0]?.logTime ?? 0n;
  const end = messages.at(-1)?.logTime ?? 0n;
  const facts = { start, end, size, storedSize: size, compression: '' } as const;
  return { ...facts, indexes, pieces: [chunkHead(facts), ...body] };
}

/** A chunk that does not shrink, as one of video may not, stays as it is. Otherwise its pieces are freed. */
export async function compressed(chunk: Chunk, compression: Compression): Promise<Chunk> {
  const library = await loadCompression(compression);
  const joined = Buffer.concat(chunk.pieces.slice(1));
  const body = await library.pack(joined);
  const shrinks = body.length < chunk.size;
  freeNow([joined, ...(shrinks ? chunk.pieces : [body])]);
  if (!shrinks) return chunk;
  const facts = { ...chunk, compression, storedSize: body.length };
  return { ...facts, pieces: [chunkHead(facts), body] };
}
