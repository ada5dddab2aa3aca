// JPEG in RTP (RFC 2435), which carries the scan and the quantisation tables and leaves the rest of the file out.
import { FramewireError } from '../../base/errors.js';
import { completeJpeg } from '../../codec/jpeg.js';
import { MAX_PAYLOAD } from './packet.js';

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

/** Gives the function that makes a JPEG of one picture's payloads. That is undefined if a part of it is missing. */
export function jpegDepayloader(): (payloads: readonly Buffer[]) => Buffer | undefined {
  /** A sender may leave out tables that have not changed. */
  let tables: Buffer = Buffer.alloc(0);
  return (payloads) => {
    const parts: Buffer[] = [];
    let offset = 0;
    for (const payload of payloads) {
      const [, , , , type = 0, quality = 0, across = 0, down = 0] = payload;
      let at = type & 64 ? 12 : 8;
      if (payload.length < at + (offset === 0 ? 4 : 0) || payload.readUIntBE(1, 3) !== offset || (type & ~64) > 1)
        return undefined;
      if (parts.length === 0) {
        const length = quality < 128 ? 0 : payload.readUInt16BE(at + 2);
        if (quality < 128) tables = scaledTables(quality);
        else if (length > 0)
          tables = payload[at + 1] === 0 ? payload.subarray(at + 4, at + 4 + length) : Buffer.alloc(0);
        if (tables.length < 64 || across * down === 0) return undefined;
        parts.push(headerOf(type & 1, 8 * across, 8 * down, tables, type & 64 ? payload.readUInt16BE(8) : 0));
        at += quality < 128 ? 0 : 4 + length;
      }
      parts.push(payload.subarray(at));
      offset += Math.max(0, payload.length - at);
    }
    // Readers stop at the first end marker, so a second one does no harm.
    return Buffer.concat([...parts, END_OF_IMAGE]);
  };
}
