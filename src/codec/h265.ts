// As much of H.265's syntax as it takes to frame, describe and order pictures. Clause numbers are the standard's.
import { assertDefined } from '../base/errors.js';
import { BitReader, damagedStream } from './bit-reader.js';
import * as common from './syntax.js';

const FIRST_KEY = 16;
const FIRST_IDR = 19;
const CRA = 21;
const LAST_KEY = 23;
const VPS = 32;
const SPS = 33;
const PPS = 34;
const DELIMITER = 35;
const END_OF_SEQUENCE = 36;
const PREFIX_SEI = 39;
const KINDS: Partial<Record<number, common.NalKind>> = {
  [VPS]: 'vps',
  [SPS]: 'sps',
  [PPS]: 'pps',
  [DELIMITER]: 'delimiter',
  [PREFIX_SEI]: 'prefix',
};

interface Sps extends common.SequenceInfo {
  /** The general profile, tier and level. */
  profile: number[];
  layers: number;
  nested: boolean;
  separatePlanes: boolean;
  orderBits: number;
}

const typeOf = (nal: Buffer): number => ((nal[0] ?? 0) >> 1) & 63;
const isBaseLayer = (nal: Buffer): boolean => ((nal[0] ?? 0) & 1) === 0 && (nal[1] ?? 0) < 8;

/** 7.3.4 */
function skipScalingLists(bits: BitReader): void {
  for (let size = 0; size < 4; size++) {
    for (let matrix = 0; matrix < (size === 3 ? 2 : 6); matrix++) {
      bits.skipNumbers(bits.flag() ? Math.min(64, 16 << (2 * size)) + Number(size > 1) : 1);
    }
  }
}

/** 7.3.7 */
function skipReferenceSets(bits: BitReader): void {
  for (let set = 0, sets = bits.ue(64), size = 0; set < sets; set++) {
    if (set > 0 && bits.flag()) {
      bits.flag(); // sign
      bits.ue(); // distance
      size = Array.from({ length: size + 1 }, () => bits.flag() || bits.flag()).filter(Boolean).length;
      continue;
    }
    size = bits.ue(16) + bits.ue(16);
    for (let i = 0; i < size; i++) {
      bits.ue();
      bits.flag();
    }
  }
}

/** The rest of 7.3.2.2, which is only in the way of the usability information. */
function readTail(bits: BitReader, sps: Sps): void {
  bits.skipNumbers(3 * (bits.flag() ? sps.layers : 1) + 6); // buffering, block sizes
  if (bits.flag() && bits.flag()) skipScalingLists(bits);
  bits.bits(2); // asymmetric partitions, sample offsets
  if (bits.flag()) {
    bits.bits(8); // PCM
    bits.skipNumbers(2);
    bits.flag();
  }
  skipReferenceSets(bits);
  if (bits.flag()) bits.bits(bits.ue(32) * (sps.orderBits + 1)); // long-term references
  bits.bits(2); // temporal prediction, smoothing
  if (!bits.flag()) return;
  common.readUsability(bits, sps);
  bits.bits(3); // neutral chroma, fields
  if (bits.flag()) bits.skipNumbers(4); // display window
  if (bits.flag()) {
    const denominator = bits.bits(32);
    const numerator = bits.bits(32);
    if (numerator > 0 && denominator > 0) sps.rate = { numerator, denominator };
  }
}

function parseSps(nal: Buffer): Sps {
  const bits = new BitReader(nal, 2);
  const layers = (bits.bits(7) & 7) + 1;
  const nested = bits.flag();
  const profile = Array.from({ length: 12 }, () => bits.bits(8));
  const sublayers = Array.from({ length: layers - 1 }, () => 88 * bits.bits(1) + 8 * bits.bits(1));
  if (layers > 1) bits.bits(sublayers.reduce((total, size) => total + size, 2 * (9 - layers)));
  const id = bits.ue(15);
  const chromaFormat = bits.ue(3);
  const separatePlanes = chromaFormat === 3 && bits.flag();
  const sps: Sps = {
    id,
    chromaFormat,
    separatePlanes,
    profile,
    layers,
    nested,
    width: bits.ue(16384),
    height: bits.ue(16384),
    lumaDepth: 8,
    chromaDepth: 8,
    orderBits: 4,
  };
  common.readCrop(bits, sps);
  if (sps.width < 1 || sps.height < 1) throw damagedStream('a sequence header crops the whole picture away');
  sps.lumaDepth += bits.ue(8);
  sps.chromaDepth += bits.ue(8);
  sps.orderBits += bits.ue(12);
  common.readOptionalTail(() => readTail(bits, sps));
  return sps;
}

export class H265 implements common.Syntax {
  readonly codec = 'h265';
  readonly seiHeader = [PREFIX_SEI << 1, 1];
  sequence: Sps | undefined;
  readonly #sequences = new Map<number, Sps>();
  readonly #pictures = new Map<number, { sequence: number; outputFlag: boolean; extraBits: number }>();
  /** Undefined at the start of a sequence. */
  #lastReference: number | undefined;
  /** Whether the last keyframe started a sequence, which leaves its leading pictures without references. */
  #entered = false;

  kindOf(nal: Buffer): common.NalKind {
    if (!isBaseLayer(nal)) return 'other';
    return typeOf(nal) <= LAST_KEY ? 'slice' : (KINDS[typeOf(nal)] ?? 'other');
  }

  isKeySlice(nal: Buffer): boolean {
    return typeOf(nal) >= FIRST_KEY && typeOf(nal) <= LAST_KEY;
  }

  isRecoveryPoint(): boolean {
    return false;
  }

  notice(nal: Buffer): void {
    if (typeOf(nal) === END_OF_SEQUENCE) this.#lastReference = undefined;
  }

  isFirstSlice(nal: Buffer): boolean {
    return (nal[2] ?? 0) >= 0x80;
  }

  learn(nal: Buffer): number {
    const bits = new BitReader(nal, 2);
    if (typeOf(nal) === VPS) return bits.bits(4);
    if (typeOf(nal) === SPS) {
      this.sequence = parseSps(nal);
      this.#sequences.set(this.sequence.id, this.sequence);
      return this.sequence.id;
    }
    const id = bits.ue(63);
    const sequence = bits.ue(15);
    bits.flag(); // dependent_slice_segments_enabled_flag
    this.#pictures.set(id, { sequence, outputFlag: bits.flag(), extraBits: bits.bits(3) });
    return id;
  }

  /** 7.3.6.1 and 8.3.1 */
  orderOf(slice: Buffer): common.PictureOrder {
    const type = typeOf(slice);
    const key = this.isKeySlice(slice);
    const bits = new BitReader(slice, 2);
    bits.bits(key ? 2 : 1); // first slice, no output of prior pictures
    const pps = this.#pictures.get(bits.ue(63));
    const sps = pps && this.#sequences.get(pps.sequence);
    if (!pps || !sps) throw damagedStream('a picture refers to parameter sets that have not come');
    bits.bits(pps.extraBits);
    bits.ue(); // slice type
    bits.bits(Number(pps.outputFlag) + 2 * Number(sps.separatePlanes));
    const low = type === FIRST_IDR || type === FIRST_IDR + 1 ? 0 : bits.bits(sps.orderBits);

    const restarts = key && (type !== CRA || this.#lastReference === undefined);
    if (key) this.#entered = restarts;
    const count = restarts ? low : common.unwrapOrder(low, sps.orderBits, this.#lastReference ?? 0);
    const leading = type >= 6 && type <= 9;
    const unreferenced = type < FIRST_KEY && type % 2 === 0;
    if (slice[1] === 1 && !leading && !unreferenced) this.#lastReference = count;
    return { count, restarts, field: false, undecodable: this.#entered && (type === 8 || type === 9) };
  }

  configuration(parameterSets: readonly Buffer[]): Buffer {
    const sps = parseSps(assertDefined(parameterSets.find((nal) => typeOf(nal) === SPS)));
    const formats = [0xfc | sps.chromaFormat, 0xf0 + sps.lumaDepth, 0xf0 + sps.chromaDepth];
    const layering = (sps.layers << 3) | (Number(sps.nested) << 2) | 3;
    const arrays = [VPS, SPS, PPS].flatMap((type) => {
      const nals = parameterSets.filter((nal) => typeOf(nal) === type);
      return [Buffer.from([0x80 | type, 0, nals.length]), ...nals.map(common.withLength)];
    });
    return Buffer.concat([Buffer.from([1, ...sps.profile, 0xf0, 0, 0xfc, ...formats, 0, 0, layering, 3]), ...arrays]);
  }
}
