// What H.264 and H.265 have in common: NAL units in Annex B framing, and the facts in a sequence parameter set.
import { codeOf } from '../base/errors.js';
import type { ColourTags } from '../media/colour-tags.js';
import type { FrameRate } from '../media/time.js';
import type { BitReader } from './bit-reader.js';

export const START_CODE = Buffer.from([0, 0, 0, 1]);
const SHORT_START_CODE = START_CODE.subarray(1);

export type { ColourTags };

export interface SequenceInfo {
  id: number;
  /** After cropping. */
  width: number;
  height: number;
  chromaFormat: number;
  lumaDepth: number;
  chromaDepth: number;
  colour?: ColourTags;
  /** The shape of a pixel. */
  aspect?: readonly [number, number];
  rate?: FrameRate;
  /** False if pictures may be coded as fields. */
  framesOnly?: boolean;
}

/** Where a picture goes in display order. */
export interface PictureOrder {
  /** Rises in display order. It is comparable back to the last picture that `restarts`. */
  count: number;
  restarts: boolean;
  /** Half of an interlaced frame. */
  field: boolean;
  /** Whether the picture refers to pictures from before the stream's start, so that no decoder shows it. */
  undecodable: boolean;
}

export type NalKind = 'slice' | 'vps' | 'sps' | 'pps' | 'delimiter' | 'prefix' | 'other';

/**
 * Parses the headers of one codec. An instance follows one stream. On bad input it throws FILE_INVALID, whose message
 * is a clause for the caller to put into a sentence.
 */
export interface Syntax {
  readonly codec: 'h264' | 'h265';
  /** A `prefix`, like a parameter set or a delimiter, belongs to the picture after it. */
  kindOf(nal: Buffer): NalKind;
  isKeySlice(nal: Buffer): boolean;
  /** Whether an SEI says that decoding may start at its picture. */
  isRecoveryPoint(nal: Buffer): boolean;
  isFirstSlice(nal: Buffer): boolean;
  /** Takes in a parameter set, and returns its id. */
  learn(nal: Buffer): number;
  /** The sequence parameter set that was learnt last. */
  readonly sequence: SequenceInfo | undefined;
  /** Takes in a unit of kind `other`, which may end the sequence. */
  notice?(nal: Buffer): void;
  /** Call it with the first slice of each picture, in decoding order. */
  orderOf(slice: Buffer): PictureOrder;
  /** The header of an SEI unit that goes before a picture. */
  readonly seiHeader: readonly number[];
  /** The body of an MP4's avcC or hvcC box. */
  configuration(parameterSets: readonly Buffer[]): Buffer;
}

/** Splits Annex B data. Bytes before the first start code are left out. */
export function splitNals(data: Buffer): Buffer[] {
  const nals: Buffer[] = [];
  for (let at = data.indexOf(SHORT_START_CODE); at >= 0;) {
    const next = data.indexOf(SHORT_START_CODE, at + 3);
    let end = next < 0 ? data.length : next;
    while (end > at + 3 && data[end - 1] === 0) end--;
    if (end > at + 3) nals.push(data.subarray(at + 3, end));
    at = next;
  }
  return nals;
}

/** Where the first start code at or after `from` begins, or -1. */
export function nextStartCode(data: Buffer, from: number): number {
  return data.indexOf(SHORT_START_CODE, from);
}

/** Where the last start code begins, or -1. */
export function lastStartCode(data: Buffer): number {
  return data.lastIndexOf(SHORT_START_CODE);
}

export function withStartCodes(nals: readonly Buffer[]): Buffer[] {
  return nals.flatMap((nal) => [START_CODE, nal]);
}

export function joinNals(nals: readonly Buffer[]): Buffer {
  return Buffer.concat(withStartCodes(nals));
}

/** A NAL unit after its 16-bit length, as configuration records have them. */
export function withLength(nal: Buffer): Buffer {
  return Buffer.concat([Buffer.from([nal.length >> 8, nal.length & 255]), nal]);
}

/** Extends the low bits of a picture order count, given the last reference picture's count. */
export function unwrapOrder(low: number, bits: number, previous: number): number {
  const period = 2 ** bits;
  const ahead = (((low - previous) % period) + period) % period;
  return previous + (ahead > period / 2 ? ahead - period : ahead);
}

// prettier-ignore
const ASPECTS = [
  [1, 1], [12, 11], [10, 11], [16, 11], [40, 33], [24, 11], [20, 11], [32, 11],
  [80, 33], [18, 11], [15, 11], [64, 33], [160, 99], [4, 3], [3, 2], [2, 1],
] as const;

/**
 * Runs `read` on the end of a sequence parameter set, which no picture needs. Cameras cut that part short, so what has
 * been read by then is kept.
 */
export function readOptionalTail(read: () => void): void {
  try {
    read();
  } catch (error) {
    if (codeOf(error) !== 'FILE_INVALID') throw error;
  }
}

/** Reads the first part of the video usability information, which both codecs share. */
export function readUsability(bits: BitReader, info: SequenceInfo): void {
  if (bits.flag()) {
    const index = bits.bits(8);
    info.aspect = index === 255 ? [bits.bits(16), bits.bits(16)] : ASPECTS[index - 1];
  }
  if (bits.flag()) bits.flag(); // overscan
  if (bits.flag()) {
    bits.bits(3); // video format
    const fullRange = bits.flag();
    const [primaries = 2, transfer = 2, matrix = 2] = bits.flag() ? [bits.bits(8), bits.bits(8), bits.bits(8)] : [];
    info.colour = { primaries, transfer, matrix, fullRange };
  }
  if (bits.flag()) bits.skipNumbers(2); // chroma location
}

/** Applies a cropping window, whose units are chroma samples. */
export function readCrop(bits: BitReader, info: SequenceInfo, rowsPerUnit = 1): void {
  if (!bits.flag()) return;
  info.width -= (bits.ue() + bits.ue()) * (info.chromaFormat === 1 || info.chromaFormat === 2 ? 2 : 1);
  info.height -= (bits.ue() + bits.ue()) * (info.chromaFormat === 1 ? 2 : 1) * rowsPerUnit;
}
