// The framing of a camera's JPEG pictures.
import { assertDefined } from '../base/errors.js';
import { aspectOf, type PictureDetails } from '../media/details.js';
import { native } from '../native/addon.js';

const END = 0xd9;
const SCAN = 0xda;
const ESCAPED_BYTE = Buffer.of(0xff, 0);
const FIRST_RESTART = 0xd0;
const SEGMENTS = { baseline: 0xc0, extended: 0xc1, restartInterval: 0xdd, jfif: 0xe0 };
/** Where the body of a JFIF segment has the width and the height of a pixel. */
const JFIF_ASPECT_AT = 8;
/** The length of the standard Huffman tables, which Motion JPEG may leave out. */
const TABLES_BYTES = 420;

/** A picture that any JPEG reader opens, or undefined if it is cut short or is no JPEG. */
export function completeJpeg(data: Buffer): Buffer | undefined {
  const whole = Buffer.allocUnsafe(data.length + TABLES_BYTES);
  const length = native().parseJpeg(data, whole);
  return length > 0 ? whole.subarray(0, length) : undefined;
}

/** The bodies of the segments ahead of the pixels by their markers, and where the first scan starts. */
function readSegments(jpeg: Buffer): { bodies: Map<number, Buffer>; scanAt: number } {
  const bodies = new Map<number, Buffer>();
  let at = 2;
  while (at + 4 <= jpeg.length && jpeg[at] === 0xff && jpeg[at + 1] !== SCAN) {
    const marker = jpeg.readUInt8(at + 1);
    const end = marker === 0xff ? at + 1 : at + 2 + jpeg.readUInt16BE(at + 2);
    if (!bodies.has(marker)) bodies.set(marker, jpeg.subarray(at + 4, end));
    at = end;
  }
  return { bodies, scanAt: at };
}

function jfifIn(bodies: ReadonlyMap<number, Buffer>): Buffer | undefined {
  const body = bodies.get(SEGMENTS.jfif);
  return body && body.length >= JFIF_ASPECT_AT + 4 && body.toString('latin1', 0, 4) === 'JFIF' ? body : undefined;
}

/** What FFmpeg also takes from a header. Its own encoder marks limited range with a comment. */
export function readJpegNotes(jpeg: Buffer): Pick<PictureDetails, 'pixelAspect'> & { range: 'full' | 'limited' } {
  const { bodies } = readSegments(jpeg);
  const jfif = jfifIn(bodies);
  return {
    range: jpeg.subarray(0, 256).includes('CS=ITU601') ? 'limited' : 'full',
    pixelAspect: jfif && aspectOf(jfif.readUInt16BE(JFIF_ASPECT_AT), jfif.readUInt16BE(JFIF_ASPECT_AT + 2)),
  };
}

/** Writes the shape of a pixel into a picture's JFIF segment, which has 16 bits for each side. */
export function setPixelAspect(
  jpeg: Buffer,
  { numerator, denominator }: NonNullable<PictureDetails['pixelAspect']>,
): void {
  const jfif = jfifIn(readSegments(jpeg).bodies);
  const scale = Math.min(1, 65_535 / Math.max(numerator, denominator));
  jfif?.writeUInt16BE(Math.floor(numerator * scale) || 1, JFIF_ASPECT_AT);
  jfif?.writeUInt16BE(Math.floor(denominator * scale) || 1, JFIF_ASPECT_AT + 2);
}

/** Writes another size into a baseline picture's header. It must have as many blocks as the size that was coded. */
export function setSize(jpeg: Buffer, { width, height }: { width: number; height: number }): void {
  const frame = assertDefined(readSegments(jpeg).bodies.get(SEGMENTS.baseline));
  frame.writeUInt16BE(height, 1);
  frame.writeUInt16BE(width, 3);
}

/** Whether a picture is of the kind that webcams give and every hardware decoder takes: baseline 4:2:2 or 4:2:0. */
export function isPlainJpeg(jpeg: Buffer): boolean {
  const frame = readSegments(jpeg).bodies.get(SEGMENTS.baseline);
  // Each of three components has an id, its sampling and its table.
  const samplings = frame?.[5] === 3 ? [frame[7], frame[10], frame[13]] : [];
  return (samplings[0] === 0x21 || samplings[0] === 0x22) && samplings[1] === 0x11 && samplings[2] === 0x11;
}

/** Gives `read`'s result for a picture, and calls it only when the header differs from that of the picture before. */
export function byHeader<T>(read: (jpeg: Buffer) => T): (jpeg: Buffer) => T {
  let last: { header: Buffer; result: T } | undefined;
  return (jpeg) => {
    if (last?.header.equals(jpeg.subarray(0, last.header.length))) return last.result;
    const result = read(jpeg);
    const { scanAt } = readSegments(jpeg);
    const hasScan = scanAt + 4 <= jpeg.length && jpeg[scanAt] === 0xff && jpeg[scanAt + 1] === SCAN;
    // The scan's own header is a part of the header. Its length includes its own two bytes.
    const end = hasScan ? scanAt + 2 + Math.max(2, jpeg.readUInt16BE(scanAt + 2)) : Infinity;
    last = end <= jpeg.length ? { header: Buffer.from(jpeg.subarray(0, end)), result } : undefined;
    return result;
  };
}

/** Whether a picture of one scan has as many restart markers as its size calls for, in their order. */
export function hasEveryRestart(jpeg: Buffer): boolean {
  const { bodies, scanAt } = readSegments(jpeg);
  const frame = bodies.get(SEGMENTS.baseline) ?? bodies.get(SEGMENTS.extended);
  const interval = bodies.get(SEGMENTS.restartInterval);
  if (!frame || frame.length < 9 || interval?.length !== 2 || interval.readUInt16BE() === 0) return true;
  // A block of a grey picture is 8 pixels a side, whatever sampling its header states.
  const sampling = frame[5] === 1 ? 0x11 : frame.readUInt8(7);
  const across = Math.ceil(frame.readUInt16BE(3) / (8 * (sampling >> 4)));
  const down = Math.ceil(frame.readUInt16BE(1) / (8 * (sampling & 15)));
  let count = 0;
  for (let at = jpeg.indexOf(0xff, scanAt + 2); at >= 0; at = jpeg.indexOf(0xff, at + 1)) {
    const number = (jpeg[at + 1] ?? 0) - FIRST_RESTART;
    if (number >= 0 && number < 8 && number !== count++ % 8) return false;
  }
  return count >= Math.ceil((across * down) / interval.readUInt16BE()) - 1;
}

/**
 * FFmpeg 5 overlooks the end marker of a scan that has no escaped byte, as a very flat picture's may not, and warns.
 * An empty comment ahead of the marker, which readers skip, avoids that.
 */
export function withVisibleEnd(jpeg: Buffer): Buffer {
  if (jpeg.includes(ESCAPED_BYTE, readSegments(jpeg).scanAt)) return jpeg;
  return Buffer.concat([jpeg.subarray(0, -2), Buffer.from([0xff, 0xfe, 0, 2, 0xff, END])]);
}

/**
 * libjpeg's quality for one of FFmpeg's quantizers, so that a `qp` gives a like picture with either library. Each step
 * of `qp` is a tenth of the standard's tables.
 */
export function qualityOf(qp: number): number {
  return qp <= 10 ? 100 - 5 * qp : Math.round(500 / qp);
}
