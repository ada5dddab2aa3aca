// Follows an H.264 or H.265 stream, and makes each keyframe able to stand alone.
import { H264 } from './h264.js';
import { H265 } from './h265.js';
import { damagedStream } from './bit-reader.js';
import type { SequenceInfo, Syntax } from './syntax.js';

export type VideoCodec = Syntax['codec'];

const ORDER = ['vps', 'sps', 'pps'];
/** Configuration records give a parameter set's length 16 bits. */
const MAX_PARAMETER_SET = 65_535;

/** One picture's NAL units. */
export interface Unit {
  nals: Buffer[];
  /** If so, `nals` has every parameter set. */
  keyframe: boolean;
}

export class Bitstream {
  readonly syntax: Syntax;
  /** Rises whenever a sequence parameter set arrives that differs from the stored one. */
  sequenceVersion = 0;
  /** By kind and id. */
  readonly #parameterSets = new Map<string, Buffer>();

  constructor(codec: VideoCodec) {
    this.syntax = codec === 'h264' ? new H264() : new H265();
  }

  get sequence(): SequenceInfo | undefined {
    return this.syntax.sequence;
  }

  get parameterSets(): Buffer[] {
    const sets = [...this.#parameterSets.values()];
    return ORDER.flatMap((kind) => sets.filter((nal) => this.syntax.kindOf(nal) === kind));
  }

  /**
   * Takes in the units of one picture. Undefined if there is no picture among them, as when an encoder sends its
   * parameter sets alone. Throws FILE_INVALID for a damaged parameter set.
   */
  accept(given: readonly Buffer[]): Unit | undefined {
    const { syntax } = this;
    const nals: Buffer[] = [];
    let slice: Buffer | undefined;
    let entry = false;
    for (const nal of given) {
      const kind = syntax.kindOf(nal);
      if (kind !== 'delimiter') nals.push(nal);
      if (kind === 'slice') slice ??= nal;
      else if (ORDER.includes(kind)) this.#learn(nal);
      else entry ||= syntax.isRecoveryPoint(nal);
    }
    if (!slice) return undefined;
    if (!entry && !syntax.isKeySlice(slice)) return { nals, keyframe: false };

    const sets = this.parameterSets;
    const kinds = new Set(sets.map((nal) => syntax.kindOf(nal))).size;
    if (kinds < (syntax.codec === 'h265' ? 3 : 2)) return { nals, keyframe: false };
    return { nals: [...sets, ...nals.filter((nal) => !ORDER.includes(syntax.kindOf(nal)))], keyframe: true };
  }

  #learn(nal: Buffer): void {
    if (nal.length > MAX_PARAMETER_SET) throw damagedStream(`a parameter set is ${nal.length} bytes long`);
    const kind = this.syntax.kindOf(nal);
    const key = `${kind} ${this.syntax.learn(nal)}`;
    if (this.#parameterSets.get(key)?.equals(nal)) return;
    this.#parameterSets.set(key, Buffer.from(nal));
    if (kind === 'sps') this.sequenceVersion++;
  }
}
