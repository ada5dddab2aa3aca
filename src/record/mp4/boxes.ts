// The boxes of an MP4 file with one video track (ISO 14496-12 and -15).
import { assertDefined } from '../../base/errors.js';
import { byteLength } from '../../base/views.js';
import type { Bitstream } from '../../codec/bitstream.js';
import type { ColourTags } from '../../codec/syntax.js';
import { sum } from '../../media/description.js';
import type { PictureDetails } from '../../media/details.js';

/** Bytes, or a count of bytes that the caller writes afterwards. A count goes last. */
type Part = Buffer | number;

/** A box whose bytes may stop short of its size. */
export interface OpenBox {
  bytes: Buffer;
  missing: number;
}

const zeros = (count: number): Buffer => Buffer.alloc(count);
const text = (value: string): Buffer => Buffer.from(value, 'latin1');

export function numbers(size: number, values: readonly number[]): Buffer {
  const bytes = zeros(size * values.length);
  values.forEach((value, index) => {
    if (size === 8) bytes.writeBigUInt64BE(BigInt(value), 8 * index);
    else bytes.writeUIntBE(value >>> 0, size * index, size);
  });
  return bytes;
}

export const u16 = (...values: number[]): Buffer => numbers(2, values);
export const u32 = (...values: number[]): Buffer => numbers(4, values);
export const u64 = (...values: number[]): Buffer => numbers(8, values);

export function openBox(type: string, ...children: (Part | OpenBox)[]): OpenBox {
  const parts = children.flatMap((child) =>
    typeof child === 'object' && 'missing' in child ? [child.bytes, child.missing] : child,
  );
  const missing = sum(parts.filter((part) => typeof part === 'number'));
  const bytes = parts.filter((part) => typeof part !== 'number');
  return {
    bytes: Buffer.concat([u32(8 + missing + byteLength(bytes)), text(type), ...bytes]),
    missing,
  };
}

export const box = (type: string, ...children: Buffer[]): Buffer => openBox(type, ...children).bytes;

/** The whole boxes in these bytes, up to the first that is cut short. */
export function childrenOf(bytes: Buffer): { type: string; content: Buffer }[] {
  const children = [];
  for (let at = 0, size; at + 8 <= bytes.length; at += size) {
    size = bytes.readUInt32BE(at);
    if (size < 8 || at + size > bytes.length) break;
    children.push({ type: bytes.toString('latin1', at + 4, at + 8), content: bytes.subarray(at + 8, at + size) });
  }
  return children;
}

/** The content of a box within boxes. */
export function findBox(bytes: Buffer | undefined, ...path: string[]): Buffer | undefined {
  return path.reduce((within, name) => within && childrenOf(within).find(({ type }) => type === name)?.content, bytes);
}

/** The first word of a box that has a version and flags. */
export const versioned = (version: number, flags = 0): Buffer => u32(version * 2 ** 24 + flags);

export const FILE_TYPE = box('ftyp', text('isom'), u32(512), text('isomiso6mp41'));
const IDENTITY = u32(0x10000, 0, 0, 0, 0x10000, 0, 0, 0, 0x40000000);

/** What a track holds. */
export interface Mp4Track {
  width: number;
  height: number;
  entry: Buffer;
}

/** Describes a stream as it is now. `colour` stands in where the stream has none. `changing` admits later formats. */
export function describeTrack(
  stream: Bitstream,
  colour?: ColourTags,
  { pixelAspect, fieldOrder }: PictureDetails = {},
): (changing?: boolean) => Mp4Track {
  const { width, height, aspect: stated, colour: own } = assertDefined(stream.sequence);
  // A hardware encoder may leave these out of the stream.
  const aspect = pixelAspect ? [pixelAspect.numerator, pixelAspect.denominator] : stated;
  const h264 = stream.syntax.codec === 'h264';
  const tags = own && own.matrix !== 2 ? own : (colour ?? own);
  const details = [
    box(h264 ? 'avcC' : 'hvcC', stream.syntax.configuration(stream.parameterSets)),
    ...(tags
      ? [
          box(
            'colr',
            text('nclx'),
            u16(tags.primaries, tags.transfer, tags.matrix),
            Buffer.of(tags.fullRange ? 128 : 0),
          ),
        ]
      : []),
    ...(aspect?.every(Boolean) ? [box('pasp', u32(...aspect))] : []),
    ...(fieldOrder ? [box('fiel', Buffer.of(2, fieldOrder === 'top-first' ? 1 : 6))] : []),
  ];
  const visual = [
    zeros(6),
    u16(1),
    zeros(16),
    u16(width, height),
    u32(0x480000, 0x480000, 0),
    u16(1),
    zeros(32),
    u16(24, 0xffff),
  ];
  const types = h264 ? (['avc1', 'avc3'] as const) : (['hvc1', 'hev1'] as const);
  return (changing = false) => ({ width, height, entry: box(types[changing ? 1 : 0], ...visual, ...details) });
}

export interface Movie {
  track: Mp4Track;
  timescale: number;
  duration: number;
  /** Where in the track's own time the first picture is shown. */
  delay?: number;
  /** The time of day at its start, in nanoseconds since 1970. */
  created?: bigint;
  /** Whole boxes that go before the track. */
  extras?: Buffer[];
  /** The boxes of the sample table, after its description. */
  tables: Part[];
}

/** A time of day in nanoseconds, as MP4 counts it. */
export const secondsSince1904 = (wallClock: bigint): number => Number(wallClock / 1_000_000_000n) + 2_082_844_800;

/** The track and its tables come last, so that a caller can write long tables itself. */
export function movieBox({ track, timescale, duration, delay, created, extras = [], tables }: Movie): OpenBox {
  const since1904 = created === undefined ? 0 : secondsSince1904(created);
  const times = [versioned(1), u64(since1904, since1904), u32(timescale), u64(duration)];
  const size = u32(track.width * 0x10000, track.height * 0x10000);
  const samples = openBox('stbl', box('stsd', versioned(0), u32(1), track.entry), ...tables);
  const location = box('dinf', box('dref', versioned(0), u32(1), box('url ', versioned(0, 1))));
  const media = openBox(
    'mdia',
    box('mdhd', ...times, u16(0x55c4, 0)),
    box('hdlr', versioned(0), u32(0), text('vide'), zeros(12), text('Framewire\0')),
    openBox('minf', box('vmhd', versioned(0, 1), zeros(8)), location, samples),
  );
  return openBox(
    'moov',
    box('mvhd', ...times, u32(0x10000), u16(0x100), zeros(10), IDENTITY, zeros(24), u32(2)),
    ...extras,
    openBox(
      'trak',
      box('tkhd', versioned(1, 3), u64(since1904, since1904), u32(1, 0), u64(duration), zeros(16), IDENTITY, size),
      ...(delay ? [box('edts', box('elst', versioned(1), u32(1), u64(duration, delay), u32(0x10000)))] : []),
      media,
    ),
  );
}

/** A picture's NAL units, each after its length. */
export function sampleOf(nals: readonly Buffer[]): Buffer[] {
  return nals.flatMap((nal) => [u32(nal.length), nal]);
}
