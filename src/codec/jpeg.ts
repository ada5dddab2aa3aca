// The framing of a camera's JPEG pictures.
import { native } from '../native/addon.js';

const END = 0xd9;
const SCAN = 0xda;
/** The length of the standard Huffman tables, which Motion JPEG may leave out. */
const TABLES_BYTES = 420;

/** A picture that any JPEG reader opens, or undefined if it is cut short or is no JPEG. */
export function completeJpeg(data: Buffer): Buffer | undefined {
  const whole = Buffer.allocUnsafe(data.length + TABLES_BYTES);
  const length = native().parseJpeg(data, whole);
  return length > 0 ? whole.subarray(0, length) : undefined;
}

/**
 * FFmpeg 5 overlooks the end marker of a scan that has no escaped byte, as a very flat picture's may not, and warns.
 * An empty comment ahead of the marker, which readers skip, avoids that.
 */
export function withVisibleEnd(jpeg: Buffer): Buffer {
  if (jpeg.includes(Buffer.from([0xff, 0]), jpeg.lastIndexOf(Buffer.from([0xff, SCAN])))) return jpeg;
  return Buffer.concat([jpeg.subarray(0, -2), Buffer.from([0xff, 0xfe, 0, 2, 0xff, END])]);
}
