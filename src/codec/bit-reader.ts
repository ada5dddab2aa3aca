import { FramewireError } from '../base/errors.js';

export function damagedStream(what: string): FramewireError {
  return new FramewireError('FILE_INVALID', what);
}

/** Reads the bits of a NAL unit, leaving out its emulation prevention bytes. */
export class BitReader {
  readonly #bytes: Uint8Array;
  #at: number;
  #zeros = 0;
  #byte = 0;
  #left = 0;

  constructor(nal: Uint8Array, headerBytes: number) {
    this.#bytes = nal;
    this.#at = headerBytes;
  }

  flag(): boolean {
    if (this.#left === 0) {
      if (this.#zeros >= 2 && this.#bytes[this.#at] === 3) {
        this.#at++;
        this.#zeros = 0;
      }
      const byte = this.#bytes[this.#at++];
      if (byte === undefined) throw damagedStream('a header is cut short');
      this.#zeros = byte === 0 ? this.#zeros + 1 : 0;
      this.#byte = byte;
      this.#left = 8;
    }
    return ((this.#byte >> --this.#left) & 1) === 1;
  }

  bits(count: number): number {
    let value = 0;
    for (let i = 0; i < count; i++) value = value * 2 + Number(this.flag());
    return value;
  }

  /** An unsigned Exp-Golomb number of at most `max`. */
  ue(max = 2 ** 32): number {
    let zeros = 0;
    while (zeros <= 32 && !this.flag()) zeros++;
    const value = 2 ** zeros - 1 + this.bits(zeros);
    if (value > max) throw damagedStream(`a header has the value ${value} where the most is ${max}`);
    return value;
  }

  se(): number {
    const value = this.ue();
    return value % 2 ? (value + 1) / 2 : -value / 2;
  }

  skipNumbers(count: number): void {
    for (let i = 0; i < count; i++) this.ue();
  }
}
