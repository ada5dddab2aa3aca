// Reads what is ahead of the pixels in a JPEG or PNG file: the size, and EXIF's orientation.
import type { Size } from './geometry.js';

export interface StillHeader extends Size {
  readonly kind: 'jpeg' | 'png';
  /** From 1 to 8, as EXIF counts. 1 is upright. */
  readonly orientation: number;
}

const PNG_SIGNATURE = Buffer.from('89504e470d0a1a0a', 'hex');
const ORIENTATION_TAG = 0x112;
/** Real files have far fewer segments or chunks ahead of their pixels. */
const MAX_PARTS = 65_536;

/** From EXIF's TIFF structure. Damaged metadata does not spoil a picture, and counts as none. */
function orientationOf(exif: Buffer): number | undefined {
  const order = exif.toString('latin1', 0, 4);
  if (exif.length < 8 || (order !== 'II*\0' && order !== 'MM\0*')) return undefined;
  const view = new DataView(exif.buffer, exif.byteOffset, exif.length);
  const little = order.startsWith('I');
  const directory = view.getUint32(4, little);
  if (directory + 2 > exif.length) return undefined;
  const end = Math.min(exif.length, directory + 2 + 12 * view.getUint16(directory, little));
  for (let entry = directory + 2; entry + 12 <= end; entry += 12) {
    if (view.getUint16(entry, little) !== ORIENTATION_TAG) continue;
    // The orientation should be stored as a short, but some programs write a long.
    const value =
      view.getUint16(entry + 2, little) === 4 ? view.getUint32(entry + 8, little) : view.getUint16(entry + 8, little);
    return value >= 1 && value <= 8 ? value : undefined;
  }
  return undefined;
}

function jpegHeader(data: Buffer): StillHeader | undefined {
  let size: Size | undefined;
  let orientation: number | undefined;
  for (let at = 2, parts = 0; at + 4 <= data.length && parts < MAX_PARTS; parts++) {
    const marker = data.readUInt8(at + 1);
    // Skips fill bytes, and the stray bytes that some cameras leave between segments.
    if (data[at] !== 0xff || marker === 0xff || marker === 0) {
      at++;
      continue;
    }
    if (marker === 0xda) return size && { kind: 'jpeg', ...size, orientation: orientation ?? 1 };
    const body = data.subarray(at + 4, at + 2 + data.readUInt16BE(at + 2));
    const startsFrame = marker >> 4 === 0xc && ![0xc4, 0xc8, 0xcc].includes(marker);
    if (startsFrame && body.length >= 5) size ??= { width: body.readUInt16BE(3), height: body.readUInt16BE(1) };
    if (marker === 0xe1 && body.toString('latin1', 0, 5) === 'Exif\0') orientation ??= orientationOf(body.subarray(6));
    at += 4 + body.length;
  }
  return undefined;
}

function pngHeader(data: Buffer): StillHeader | undefined {
  if (data.length < 24 || data.toString('latin1', 12, 16) !== 'IHDR') return undefined;
  let orientation: number | undefined;
  for (let at = 8, parts = 0; at + 8 <= data.length && parts < MAX_PARTS; at += 12 + data.readUInt32BE(at), parts++) {
    if (data.toString('latin1', at + 4, at + 8) !== 'eXIf') continue;
    orientation ??= orientationOf(data.subarray(at + 8, at + 8 + data.readUInt32BE(at)));
  }
  return { kind: 'png', width: data.readUInt32BE(16), height: data.readUInt32BE(20), orientation: orientation ?? 1 };
}

/** Undefined unless the data begins as a JPEG or a PNG does. */
export function readStillHeader(data: Buffer): StillHeader | undefined {
  if (data[0] === 0xff && data[1] === 0xd8) return jpegHeader(data);
  return data.subarray(0, 8).equals(PNG_SIGNATURE) ? pngHeader(data) : undefined;
}
