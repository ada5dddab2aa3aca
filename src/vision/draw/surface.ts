// The pictures that an overlay reads and writes, whether frames or plain arrays.
import { fstatSync } from 'node:fs';
import { checkInteger } from '../../base/check.js';
import { FramewireError, invalid, assertDefined } from '../../base/errors.js';
import { checkSize } from '../../media/description.js';
import { formatNamed } from '../../media/formats.js';
import type { Frame, Pixels } from '../../media/frame.js';

/** A picture in ordinary memory. */
export interface Picture {
  readonly width: number;
  readonly height: number;
  /** RGB, RGBA, BGRA, or any other format with a byte for each of red, green and blue. */
  readonly format: string;
  readonly data: Uint8Array | Uint8ClampedArray;
  /** Bytes from one row to the next. The default is no padding. */
  readonly stride?: number;
}

export type Colour = readonly [red: number, green: number, blue: number, alpha?: number];

export const isFrame = (picture: Picture | Frame): picture is Frame => 'planes' in picture;

/** Paints pixels `from` to `to` of a row. */
export type Brush = (y: number, from: number, to: number) => void;

export interface Paintable {
  readonly width: number;
  readonly height: number;
  brush(colour: Colour, alpha: number): Brush;
}

export class PaintSurface implements Paintable {
  readonly width: number;
  readonly height: number;
  readonly format: string;
  readonly data: Uint8Array;
  readonly stride: number;
  /** What each byte of a pixel holds. */
  readonly #order: string;

  /** A frame needs its guard. */
  constructor(name: string, picture: Picture | Frame, pixels: Pixels | undefined) {
    const { width, height } = picture;
    checkSize(width, height);
    const format = formatNamed(picture.format);
    const order = format.family === 'rgb' && format.planes[0]?.order;
    if (!order || (isFrame(picture) && picture.description.modifier !== 0n)) {
      const message = `The ${name} is ${format.name}, and an overlay needs linear RGB, RGBA or BGRA. Convert it first.`;
      throw new FramewireError('FORMAT_UNSUPPORTED', message);
    }
    const rowBytes = width * order.length;
    const { data, stride = rowBytes } = isFrame(picture) ? { ...picture.planes[0], data: pixels?.planes[0] } : picture;
    const size = checkInteger(`${name}.stride`, stride, rowBytes, 2 ** 30) * (height - 1) + rowBytes;
    if (data?.BYTES_PER_ELEMENT !== 1 || data.length < size) {
      throw invalid(
        `${name}.data must be a Uint8Array of at least ${size} bytes, for ${width}x${height} ${format.name}.`,
      );
    }
    this.data = new Uint8Array(data.buffer, data.byteOffset, size);
    this.width = width;
    this.height = height;
    this.format = format.name;
    this.stride = stride;
    this.#order = order;
  }

  row(y: number): Uint8Array {
    return this.data.subarray(y * this.stride, y * this.stride + this.width * this.#order.length);
  }

  /** Gives a function that paints pixels `from` to `to` of a row: `colour * alpha + under * (1 - alpha)`. */
  brush(colour: Colour, alpha: number): (y: number, from: number, to: number) => void {
    const { data, stride } = this;
    const size = this.#order.length;
    const tables = Array.from(this.#order, (letter) => {
      const value = 'RGB'.includes(letter) ? assertDefined(colour['RGB'.indexOf(letter)]) : 255;
      return new Uint8Array(256).map((_, under) => Math.round(value * alpha + under * (1 - alpha)));
    });
    return (y, from, to) => {
      const end = y * stride + to * size;
      tables.forEach((table, byte) => {
        for (let at = y * stride + from * size + byte; at < end; at += size) data[at] = table[data[at] ?? 0] ?? 0;
      });
    };
  }
}

function aliased(): FramewireError {
  return invalid('The background and the destination share memory. Draw into a picture of its own.');
}

const overlap = (a: number, aSize: number, b: number, bSize: number): boolean => a < b + bSize && b < a + aSize;

/** Two descriptors of one buffer have one inode, however each was come by. */
export function checkFramesApart(one: Frame, other: Frame): void {
  const a = assertDefined(one.planes[0]);
  const b = assertDefined(other.planes[0]);
  const first = fstatSync(a.fd, { bigint: true });
  const second = fstatSync(b.fd, { bigint: true });
  if (first.dev === second.dev && first.ino === second.ino && overlap(a.offset, a.size, b.offset, b.size))
    throw aliased();
}

export function checkApart({ data: written }: PaintSurface, { data: read }: PaintSurface): void {
  if (written.buffer === read.buffer && overlap(written.byteOffset, written.length, read.byteOffset, read.length)) {
    throw aliased();
  }
  // Two mappings of one memory look unrelated, until a byte that changes in one changes in the other.
  const ours = written[0] ?? 0;
  const theirs = Atomics.load(read, 0);
  Atomics.store(written, 0, ~ours);
  const echoed = Atomics.load(read, 0) !== theirs;
  Atomics.store(written, 0, ours);
  if (echoed) throw aliased();
}
