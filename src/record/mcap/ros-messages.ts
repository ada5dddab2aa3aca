// The ROS 2 messages that hold a picture or a document, in CDR.
import { CdrReader, CdrWriter } from '@foxglove/cdr';
import { byteLength } from '../../base/views.js';
import type { FrameKind } from './ros-types.js';

export interface RosHeader {
  /** Nanoseconds since 1970. */
  stamp: bigint;
  frameId: string;
}

/** A picture, or one document of results. */
export interface MessageContent {
  /** An Image's encoding, or the format of the other two. */
  encoding: string;
  data: Buffer;
  /** For an Image alone. */
  layout?: { width: number; height: number; step: number; bigEndian: boolean };
}

export const bytesOf = ({ data }: CdrWriter): Buffer => Buffer.from(data);

export function writeHeader(out: CdrWriter, { stamp, frameId }: RosHeader): CdrWriter {
  return writeText(out.int32(Number(stamp / 1_000_000_000n)).uint32(Number(stamp % 1_000_000_000n)), frameId);
}

/** The library's own `string` counts characters, where CDR counts bytes. */
export function writeText(out: CdrWriter, text: string): CdrWriter {
  return out.uint8Array(Buffer.from(`${text.replaceAll('\0', '')}\0`), true);
}

/** In pieces, so that the data is not copied again. */
export function encodeContent(
  kind: FrameKind,
  header: RosHeader,
  { encoding, layout }: Omit<MessageContent, 'data'>,
  data: readonly Uint8Array[],
): Uint8Array[] {
  const length = byteLength(data);
  if (kind === 'results') return [bytesOf(new CdrWriter().uint32(length + 1)), ...data, Buffer.of(0)];
  const head = writeHeader(new CdrWriter({ size: 512 }), header);
  if (layout) head.uint32(layout.height).uint32(layout.width).string(encoding).uint8(0).uint32(layout.step);
  else if (kind === 'compressed') head.string(encoding);
  const pieces = [bytesOf(head.sequenceLength(length)), ...data];
  // The format comes after the data, on a multiple of four bytes.
  return kind === 'video'
    ? [...pieces, Buffer.alloc(-length & 3), bytesOf(new CdrWriter().string(encoding)).subarray(4)]
    : pieces;
}

export function headerIn(reader: CdrReader): RosHeader {
  return { stamp: BigInt(reader.int32()) * 1_000_000_000n + BigInt(reader.uint32()), frameId: reader.string() };
}

/** Throws a RangeError for a message that is cut short. Results have no header. */
export function decodeContent(kind: FrameKind, message: Buffer): MessageContent & Partial<RosHeader> {
  const reader = new CdrReader(message);
  const bytes = (): Buffer => {
    const length = reader.sequenceLength();
    const start = reader.offset;
    if ((reader.offset += length) > message.length) throw new RangeError('The message is cut short.');
    return message.subarray(start, start + length);
  };
  if (kind === 'results') return { encoding: 'json', data: bytes().subarray(0, -1) };
  const header = headerIn(reader);
  if (kind === 'compressed') return { ...header, encoding: reader.string(), data: bytes() };
  if (kind === 'video') return { ...header, data: bytes(), encoding: reader.string() };
  const height = reader.uint32();
  const width = reader.uint32();
  const encoding = reader.string();
  return {
    ...header,
    encoding,
    layout: { width, height, bigEndian: reader.uint8() !== 0, step: reader.uint32() },
    data: bytes(),
  };
}
