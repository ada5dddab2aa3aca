import { codeOf } from '../base/errors.js';
import { Bitstream } from './bitstream.js';
import { completeJpeg } from './jpeg.js';
import type { Codec, Packet } from './packet.js';
import { joinNals, splitNals } from './syntax.js';

const FWHT_FLAGS_AT = 20;
const FWHT_I_FRAME = 1 << 10;

/** Makes what encoders and cameras give into packets that keep the promises of `Packet`. */
export class Parser {
  readonly #codec: Codec;
  readonly #bitstream: Bitstream | undefined;

  constructor(codec: Codec) {
    this.#codec = codec;
    this.#bitstream = codec === 'h264' || codec === 'h265' ? new Bitstream(codec) : undefined;
  }

  /** Only the data says what is a keyframe. Drivers' flags are often missing. */
  parse(data: Buffer): Pick<Packet, 'data' | 'keyframe'> | 'no picture' | 'damaged' {
    if (this.#codec === 'mjpeg') {
      const whole = completeJpeg(data);
      return whole ? { data: whole, keyframe: true } : 'damaged';
    }
    if (!this.#bitstream) {
      if (data.length < FWHT_FLAGS_AT + 4) return 'damaged';
      return { data, keyframe: (data.readUInt32BE(FWHT_FLAGS_AT) & FWHT_I_FRAME) !== 0 };
    }
    try {
      const nals = splitNals(data);
      const unit = this.#bitstream.accept(nals);
      if (!unit) return nals.length > 0 ? 'no picture' : 'damaged';
      return { data: unit.keyframe ? joinNals(unit.nals) : data, keyframe: unit.keyframe };
    } catch (error) {
      if (codeOf(error) === 'FILE_INVALID') return 'damaged';
      throw error;
    }
  }
}
