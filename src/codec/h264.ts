// As much of H.264's syntax as it takes to frame, describe and order pictures. Clause numbers are the standard's.
import { assertDefined } from '../base/errors.js';
import { BitReader, damagedStream } from './bit-reader.js';
import * as common from './syntax.js';

const IDR = 5;
const SEI = 6;
const B_SLICE = 1;
const KINDS: Partial<Record<number, common.NalKind>> = {
  1: 'slice',
  2: 'slice',
  5: 'slice',
  6: 'prefix',
  7: 'sps',
  8: 'pps',
  9: 'delimiter',
  14: 'prefix',
  15: 'prefix',
};
const HIGH_PROFILES = [100, 110, 122, 244, 44, 83, 86, 118, 128, 138, 139, 134, 135];

interface Sps extends common.SequenceInfo {
  separatePlanes: boolean;
  frameNumberBits: number;
  orderType: number;
  orderBits: number;
  /** For order type 1. */
  cycle: { alwaysZero: boolean; nonReference: number; offsets: number[] };
  framesOnly: boolean;
}

const typeOf = (nal: Buffer): number => (nal[0] ?? 0) & 31;

function skipScalingLists(bits: BitReader, count: number): void {
  for (let list = 0; list < count; list++) {
    if (!bits.flag()) continue;
    for (let i = 0, scale = 8; i < (list < 6 ? 16 : 64) && scale !== 0; i++) scale = (scale + bits.se()) & 255;
  }
}

/** 7.3.2.1.1 */
function parseSps(nal: Buffer): Sps {
  const bits = new BitReader(nal, 1);
  const profile = bits.bits(24) >> 16;
  const sps: Sps = {
    id: bits.ue(31),
    width: 0,
    height: 0,
    chromaFormat: 1,
    lumaDepth: 8,
    chromaDepth: 8,
    separatePlanes: false,
    frameNumberBits: 0,
    orderType: 0,
    orderBits: 0,
    framesOnly: true,
    cycle: { alwaysZero: true, nonReference: 0, offsets: [] },
  };
  if (HIGH_PROFILES.includes(profile)) {
    sps.chromaFormat = bits.ue(3);
    sps.separatePlanes = sps.chromaFormat === 3 && bits.flag();
    sps.lumaDepth += bits.ue(6);
    sps.chromaDepth += bits.ue(6);
    bits.flag(); // transform bypass
    if (bits.flag()) skipScalingLists(bits, sps.chromaFormat === 3 ? 12 : 8);
  }
  sps.frameNumberBits = bits.ue(12) + 4;
  sps.orderType = bits.ue(2);
  if (sps.orderType === 0) sps.orderBits = bits.ue(12) + 4;
  if (sps.orderType === 1) {
    const alwaysZero = bits.flag();
    const nonReference = bits.se();
    bits.se(); // offset_for_top_to_bottom_field
    sps.cycle = { alwaysZero, nonReference, offsets: Array.from({ length: bits.ue(255) }, () => bits.se()) };
  }
  bits.ue(); // reference frames
  bits.flag(); // gaps allowed
  sps.width = (bits.ue(1023) + 1) * 16;
  sps.height = (bits.ue(1023) + 1) * 16;
  sps.framesOnly = bits.flag();
  if (!sps.framesOnly) sps.height *= 2;
  bits.bits(sps.framesOnly ? 1 : 2); // adaptive frame/field, direct inference
  common.readCrop(bits, sps, sps.framesOnly ? 1 : 2);
  if (sps.width < 1 || sps.height < 1) throw damagedStream('a sequence header crops the whole picture away');
  common.readOptionalTail(() => readTail(bits, sps));
  return sps;
}

/** E.1.1 */
function readTail(bits: BitReader, sps: Sps): void {
  if (!bits.flag()) return;
  common.readUsability(bits, sps);
  if (!bits.flag()) return;
  const tick = bits.bits(32);
  const scale = bits.bits(32);
  if (tick > 0 && scale > 0) sps.rate = { numerator: scale, denominator: 2 * tick };
}

/** Whether a picture in Annex B form has a B-slice (7.3.3). */
export function isBFrame(picture: Buffer): boolean {
  return common.splitNals(picture).some((nal) => {
    if (typeOf(nal) !== 1) return false;
    // Ones after the end keep a slice that is cut short from failing the reader.
    const bits = new BitReader(Buffer.concat([nal.subarray(0, 16), Buffer.alloc(16, 255)]), 1);
    bits.ue(Infinity); // first macroblock
    return bits.ue(Infinity) % 5 === B_SLICE;
  });
}

export class H264 implements common.Syntax {
  readonly codec = 'h264';
  readonly seiHeader = [SEI];
  sequence: Sps | undefined;
  readonly #sequences = new Map<number, Sps>();
  /** Each picture parameter set's sequence id. */
  readonly #pictures = new Map<number, number>();
  #lastReference = 0;
  #lastFrameNumber = 0;
  #frameOffset = 0;
  /** The order of the first picture, if that was not an IDR. Pictures shown before it have lost their references. */
  #entry: number | undefined;
  #started = false;

  kindOf(nal: Buffer): common.NalKind {
    return KINDS[typeOf(nal)] ?? 'other';
  }

  isKeySlice(nal: Buffer): boolean {
    return typeOf(nal) === IDR;
  }

  isRecoveryPoint(nal: Buffer): boolean {
    if (typeOf(nal) !== SEI) return false;
    // Messages of 255 bytes or more come after it in practice.
    for (let at = 1; at + 2 < nal.length && nal[at] !== 255 && nal[at + 1] !== 255; at += 2 + (nal[at + 1] ?? 0)) {
      if (nal[at] === 6) return true;
    }
    return false;
  }

  isFirstSlice(nal: Buffer): boolean {
    return (nal[1] ?? 0) >= 0x80;
  }

  learn(nal: Buffer): number {
    if (this.kindOf(nal) === 'sps') {
      this.sequence = parseSps(nal);
      this.#sequences.set(this.sequence.id, this.sequence);
      return this.sequence.id;
    }
    const bits = new BitReader(nal, 1);
    const id = bits.ue(255);
    this.#pictures.set(id, bits.ue(31));
    return id;
  }

  /** 7.3.3 and 8.2.1 */
  orderOf(slice: Buffer): common.PictureOrder {
    const bits = new BitReader(slice, 1);
    bits.skipNumbers(2); // first macroblock, slice type
    const sps = this.#sequences.get(this.#pictures.get(bits.ue(255)) ?? -1);
    if (!sps) throw damagedStream('a picture refers to parameter sets that have not come');
    if (sps.separatePlanes) bits.bits(2);
    const frameNumber = bits.bits(sps.frameNumberBits);
    const field = !sps.framesOnly && bits.flag();
    if (field) bits.flag(); // bottom
    const restarts = this.isKeySlice(slice);
    const reference = (slice[0] ?? 0) >= 0x20;
    if (restarts) {
      bits.ue(); // IDR id
      this.#lastReference = this.#lastFrameNumber = this.#frameOffset = 0;
    }
    if (frameNumber < this.#lastFrameNumber) this.#frameOffset += 2 ** sps.frameNumberBits;
    this.#lastFrameNumber = frameNumber;

    const frames = this.#frameOffset + frameNumber;
    let count = 2 * frames - Number(!reference);
    if (sps.orderType === 0) {
      count = common.unwrapOrder(bits.bits(sps.orderBits), sps.orderBits, this.#lastReference);
      if (reference) this.#lastReference = count;
    } else if (sps.orderType === 1) {
      const { offsets, nonReference, alwaysZero } = sps.cycle;
      const done = offsets.length > 0 ? Math.max(0, frames - Number(!reference)) : 0;
      const cycles = (index: number): number => Math.floor((done + offsets.length - 1 - index) / offsets.length);
      count = offsets.reduce((total, offset, index) => total + offset * cycles(index), reference ? 0 : nonReference);
      if (!alwaysZero) count += bits.se();
    }
    if (restarts || !this.#started) this.#entry = restarts ? undefined : count;
    this.#started = true;
    return { count, restarts, field, undecodable: count < (this.#entry ?? -Infinity) };
  }

  configuration(parameterSets: readonly Buffer[]): Buffer {
    const [sequences = [], pictures = []] = ['sps', 'pps'].map((kind) =>
      parameterSets.filter((nal) => this.kindOf(nal) === kind),
    );
    const first = assertDefined(sequences[0]);
    const { chromaFormat, lumaDepth, chromaDepth } = parseSps(first);
    const extension = [0xfc | chromaFormat, 0xf0 + lumaDepth, 0xf0 + chromaDepth, 0];
    return Buffer.concat([
      Buffer.from([1, ...first.subarray(1, 4), 0xff, 0xe0 | sequences.length]),
      ...sequences.map(common.withLength),
      Buffer.from([pictures.length]),
      ...pictures.map(common.withLength),
      Buffer.from(HIGH_PROFILES.includes(first[1] ?? 0) ? extension : []),
    ]);
  }
}
