import { codeOf } from '../base/errors.js';
import { Bitstream } from './bitstream.js';
import { completeJpeg } from './jpeg.js';
import type { Codec, Packet } from './packet.js';
import { joinNals, splitNals } from './syntax.js';

/** Makes what encoders and cameras give into packets that keep the promises of `Packet`. */
export class Tidier {
  readonly #codec: Codec;
  readonly #bitstream: Bitstream | undefined;

  constructor(codec: Codec) {
    this.#codec = codec;
    this.#bitstream = codec === 'h264' || codec === 'h265' ? new Bitstream(codec) : undefined;
  }

  /** `flagged` is the producer's word on whether it is a keyframe, which counts only where the data cannot say. */
  tidy(data: Buffer, flagged: boolean): Pick<Packet, 'data' | 'keyframe'> | 'no picture' | 'damaged' {
    if (this.#codec === 'mjpeg') {
      const whole = completeJpeg(data);
      return whole ? { data: whole, keyframe: true } : 'damaged';
    }
    if (!this.#bitstream) return { data, keyframe: flagged };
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
