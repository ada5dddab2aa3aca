// JPEG in RTP (RFC 2435), which carries the scan and the quantisation tables and leaves the rest of the file out.
import { ByteQueue } from '../../base/byte-queue.js';
import { FramewireError } from '../../base/errors.js';
import { completeJpeg } from '../../codec/jpeg.js';
import type { Size } from '../../image/geometry.js';
import { MAX_PAYLOAD, MAX_PICTURE_BYTES, type RtpPacket } from './packet.js';
import type { Depayloader, PictureEvents } from './receiver.js';

const FRAME = 0xc0;
const HUFFMAN = 0xc4;
const SCAN = 0xda;
const TABLES = 0xdb;
const RESTARTS = 0xdd;
const START_OF_IMAGE = Buffer.of(0xff, 0xd8);
const END_OF_IMAGE = Buffer.of(0xff, 0xd9);
const MAX_SIDE = 2040;
/** The luma sampling factors of the types 0 and 1. */
const SAMPLINGS = [0x21, 0x22];

/** The example tables of ITU-T T.81, annex K, in zigzag order. A Q below 128 scales them. */
// prettier-ignore
const LUMA = [
  16, 11, 12, 14, 12, 10, 16, 14, 13, 14, 18, 17, 16, 19, 24, 40, 26, 24, 22, 22, 24, 49, 35, 37, 29, 40, 58, 51, 61, 60,
  57, 51, 56, 55, 64, 72, 92, 78, 64, 68, 87, 69, 55, 56, 80, 109, 81, 87, 95, 98, 103, 104, 103, 62, 77, 113, 121, 112,
  100, 120, 92, 101, 103, 99,
];
const CHROMA = [17, 18, 18, 24, 21, 24, 47, 26, 26, 47, 99, 66, 56, 66, ...Array<number>(50).fill(99)];

const segment = (marker: number, ...body: number[]): Buffer =>
  Buffer.of(0xff, marker, (body.length + 2) >> 8, (body.length + 2) & 255, ...body);

/** The bodies of the segments ahead of the scan by their markers, and the scan. */
function partsOf(jpeg: Buffer): { bodies: Map<number, Buffer>; scan: Buffer } {
  const bodies = new Map<number, Buffer>();
  let at = 2;
  while (!bodies.has(SCAN) && at + 4 <= jpeg.length) {
    const marker = jpeg.readUInt8(at + 1);
    const next = marker === 0xff ? at + 1 : at + 2 + jpeg.readUInt16BE(at + 2);
    bodies.set(marker, Buffer.concat([bodies.get(marker) ?? Buffer.alloc(0), jpeg.subarray(at + 4, next)]));
    at = next;
  }
  return { bodies, scan: jpeg.subarray(at) };
}

function headerOf(type: number, width: number, height: number, tables: Buffer, interval: number): Buffer {
  const components = [1, SAMPLINGS[type] ?? 0, 0, 2, 0x11, 1, 3, 0x11, 1];
  return Buffer.concat([
    START_OF_IMAGE,
    segment(TABLES, 0, ...tables.subarray(0, 64), 1, ...tables.subarray(-64)),
    ...(interval > 0 ? [segment(RESTARTS, interval >> 8, interval & 255)] : []),
    segment(FRAME, 8, height >> 8, height & 255, width >> 8, width & 255, 3, ...components),
    segment(SCAN, 3, 1, 0, 2, 0x11, 3, 0x11, 0, 63, 0),
  ]);
}

let standardTables: Buffer | undefined;

/**
 * RTP's JPEG format carries no Huffman tables. A receiver assumes the standard tables, which `completeJpeg` also adds.
 */
function hasStandardTables(own: Buffer = Buffer.alloc(0)): boolean {
  const bare = (): Buffer => Buffer.concat([headerOf(1, 8, 8, Buffer.alloc(64, 1), 0), Buffer.of(0), END_OF_IMAGE]);
  standardTables ??= partsOf(completeJpeg(bare()) ?? bare()).bodies.get(HUFFMAN);
  for (let at = 0, end; at < own.length; at = end) {
    end = own.subarray(at + 1, at + 17).reduce((total, count) => total + count, at + 17);
    if (!standardTables?.includes(own.subarray(at, end))) return false;
  }
  return true;
}

/** The payloads of one picture, each in pieces. Throws for a picture that RTP cannot carry. */
export function payJpeg(jpeg: Buffer): Buffer[][] {
  const { bodies, scan } = partsOf(jpeg);
  const [frame = Buffer.alloc(0), all = Buffer.alloc(0), interval] = [FRAME, TABLES, RESTARTS].map((marker) =>
    bodies.get(marker),
  );
  const type = SAMPLINGS.indexOf(frame[7] ?? 0);
  const tables = [frame[8], frame[11]].map((id) => {
    const at = [0, 65, 130, 195].find((start) => all[start] === id) ?? all.length;
    return all.subarray(at + 1, at + 65);
  });
  const usual = frame.length === 15 && type >= 0 && frame[10] === 0x11 && frame[13] === 0x11;
  const [height = 0, width = 0] = usual ? [frame.readUInt16BE(1), frame.readUInt16BE(3)] : [];
  if (
    !usual ||
    Math.max(width, height) > MAX_SIDE ||
    tables.some(({ length }) => length !== 64) ||
    !hasStandardTables(bodies.get(HUFFMAN))
  ) {
    const what = `baseline 4:2:0 or 4:2:2 JPEG with the standard Huffman tables, up to ${MAX_SIDE} pixels a side`;
    throw new FramewireError('FORMAT_UNSUPPORTED', `RTP carries only ${what}. Use H.264, or scale and encode it anew.`);
  }
  const restarts = interval?.some(Boolean) ? [interval.subarray(0, 2), Buffer.of(0xff, 0xff)] : [];
  const payloads = [];
  for (let offset = 0, room; offset < scan.length; offset += room) {
    const main = Buffer.of(
      0,
      0,
      0,
      0,
      type + (restarts.length > 0 ? 64 : 0),
      255,
      Math.ceil(width / 8),
      Math.ceil(height / 8),
    );
    main.writeUIntBE(offset, 1, 3);
    const head = [main, ...restarts, ...(offset === 0 ? [Buffer.of(0, 0, 0, 128), ...tables] : [])];
    room = head.reduce((left, { length }) => left - length, MAX_PAYLOAD);
    payloads.push([...head, scan.subarray(offset, offset + room)]);
  }
  return payloads;
}

function scaledTables(quality: number): Buffer {
  const factor = quality < 50 ? Math.floor(5000 / Math.max(1, quality)) : 200 - 2 * Math.min(99, quality);
  return Buffer.from(
    [...LUMA, ...CHROMA].map((value) => Math.min(255, Math.max(1, Math.floor((value * factor + 50) / 100)))),
  );
}

/** Sizes of cameras' sensors that RTP's header has no room for. It then has their eighths modulo 256, or 0. */
const LARGE_SIZES: readonly Size[] = [
  { width: 2304, height: 1296 },
  { width: 2560, height: 1440 },
  { width: 2560, height: 1920 },
  { width: 2592, height: 1944 },
  { width: 2688, height: 1520 },
  { width: 3840, height: 2160 },
];

/** `across` and `down` are the header's, in blocks of 8 pixels. */
function sizeOf(across: number, down: number, described: Size | undefined): Size | undefined {
  const wraps = (side: number, blocks: number): boolean => Math.ceil(side / 8) % 256 === blocks;
  const fits = (side: number, blocks: number): boolean => blocks === 0 || wraps(side, blocks);
  if (described && fits(described.width, across) && fits(described.height, down)) return described;
  const large = LARGE_SIZES.find(({ width, height }) => wraps(width, across) && wraps(height, down));
  return large ?? (across * down > 0 ? { width: 8 * across, height: 8 * down } : undefined);
}

/** Makes JPEG files of packets. */
export class JpegDepayloader implements Depayloader {
  readonly #file = new ByteQueue();
  /** A sender may leave out tables that have not changed. */
  #tables: Buffer = Buffer.alloc(0);
  /** How much of the scan has come. */
  #offset = 0;
  #time: number | undefined;
  /** Whether packets have gone missing that no lost picture accounts for yet. */
  #owed = false;

  /** `described` is the size in the session's description, if that has one. */
  constructor(
    private readonly described: Size | undefined,
    private readonly events: PictureEvents<Buffer>,
  ) {}

  add({ bytes, start, end, time, marker }: RtpPacket): void {
    let at = start + ((bytes[start + 4] ?? 0) & 64 ? 12 : 8);
    if (at > end) return;
    const offset = bytes.readUIntBE(start + 1, 3);
    const sameTime = time === this.#time;
    if (offset === 0) {
      this.#finish();
      if (this.#owed) this.#drop();
      at = start + this.#begin(bytes.subarray(start, end), at - start);
    } else if (this.#file.length > 0 ? offset !== this.#offset : !sameTime && this.#time !== undefined) {
      this.#drop();
    }
    this.#time = time;
    if (this.#file.length === 0) return;
    this.#file.append(bytes, at, end);
    this.#offset += end - at;
    if (this.#file.length > MAX_PICTURE_BYTES) this.#drop();
    else if (marker) this.#finish();
  }

  gap(): void {
    if (this.#file.length > 0) this.#drop();
    else this.#owed = true;
  }

  restart(): void {
    if (this.#file.length > 0) this.#drop();
  }

  end(): void {
    this.#file.length = 0;
  }

  /** Writes the file's header, or drops the picture. `at` is the end of RTP's headers. Gives the start of the scan. */
  #begin(payload: Buffer, at: number): number {
    const [, , , , type = 0, quality = 0, across = 0, down = 0] = payload;
    const hasTables = quality >= 128 && at + 4 <= payload.length;
    const scan = hasTables ? at + 4 + payload.readUInt16BE(at + 2) : at;
    if (quality < 128) this.#tables = scaledTables(quality);
    else if (scan > at + 4) this.#tables = Buffer.from(payload[at + 1] === 0 ? payload.subarray(at + 4, scan) : []);
    const size = sizeOf(across, down, this.described);
    if ((type & ~64) > 1) {
      this.#drop(`It sends JPEG of the RTP type ${type}, which is neither 4:2:2 nor 4:2:0. Set it to H.264.`);
    } else if (this.#tables.length < 64 || scan > payload.length) {
      this.#drop('It sends JPEG with no quantisation tables of 8 bits. Set it to H.264.');
    } else if (!size) {
      this.#drop(`It sends JPEG with no size. Set it to H.264, or to at most ${MAX_SIDE} pixels a side.`);
    } else {
      const interval = type & 64 ? payload.readUInt16BE(8) : 0;
      this.#file.append(headerOf(type & 1, size.width, size.height, this.#tables, interval));
      this.#offset = 0;
    }
    return scan;
  }

  #finish(): void {
    if (this.#file.length === 0) return;
    // Readers stop at the first end marker, so a second one does no harm.
    this.#file.append(END_OF_IMAGE);
    this.events.picture(this.#file.take(), this.#time ?? 0);
  }

  #drop(why?: string): void {
    this.#file.length = 0;
    this.#owed = false;
    this.events.lost(why);
  }
}
