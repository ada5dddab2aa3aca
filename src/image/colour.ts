// The arithmetic between the samples of two formats. It honours matrix and range, and leaves primaries and transfer.
import { assertDefined } from '../base/errors.js';
import { type Colorimetry, lumaWeights } from '../media/colorimetry.js';
import { type PixelFormat, pixelsOf, type TensorKind } from '../media/formats.js';

export interface Colours {
  readonly format: PixelFormat;
  readonly colorimetry: Colorimetry;
}

/** One component of a result: the weighted sum of components of the input, plus `bias`, from 0 to `max`. */
export interface Formula {
  readonly terms: readonly (readonly [letter: string, weight: number])[];
  readonly bias: number;
  readonly max: number;
}

/** A sample is `zero + span * value`. Values run from 0 to 1, or for U and V from -0.5 to 0.5. */
function levels({ format, colorimetry }: Colours, letter: string): { zero: number; span: number; max: number } {
  const bits = format.fields?.['RGB'.indexOf(letter)] ?? format.bits ?? 8;
  const max = 2 ** bits - 1;
  const unit = 2 ** (bits - 8);
  const chroma = letter === 'U' || letter === 'V';
  if (colorimetry.range === 'full' || letter === 'A') return { zero: chroma ? 128 * unit : 0, span: max, max };
  return { zero: (chroma ? 128 : 16) * unit, span: (chroma ? 224 : 219) * unit, max };
}

function lettersOf(format: PixelFormat): string {
  const { family } = pixelsOf(format);
  return family === 'yuv' ? 'YUV' : family === 'grey' ? 'Y' : 'RGB';
}

/** How much of `source` is in `letter`, between values. */
function share(from: Colours, source: string, to: Colours, letter: string): number {
  // Grey is the luma that a picture has, by whichever matrix.
  if (lettersOf(to.format) === 'Y' && lettersOf(from.format) !== 'RGB') return Number(source === 'Y');
  const [kr, kb] = lumaWeights(from.colorimetry.matrix);
  const kg = 1 - kr - kb;
  const primaries: Record<string, readonly [number, number, number]> = {
    R: [1, 0, 0],
    G: [0, 1, 0],
    B: [0, 0, 1],
    Y: [1, 1, 1],
    U: [0, (-2 * kb * (1 - kb)) / kg, 2 * (1 - kb)],
    V: [2 * (1 - kr), (-2 * kr * (1 - kr)) / kg, 0],
  };
  const [R, G, B] = assertDefined(primaries[source]);
  const [red, blue] = lumaWeights(to.colorimetry.matrix);
  const Y = red * R + (1 - red - blue) * G + blue * B;
  const values: Record<string, number> = { R, G, B, Y, U: (B - Y) / (2 - 2 * blue), V: (R - Y) / (2 - 2 * red) };
  return assertDefined(values[letter]);
}

/** Alpha is kept where both have it. Otherwise it is opaque, as a padding byte is. */
export function formulaFor(from: Colours, to: Colours, letter: string): Formula {
  if (letter === 'A' || letter === 'X') {
    const kept = letter === 'A' && pixelsOf(from.format).planes[0]?.order?.includes('A');
    return kept ? { terms: [['A', 1]], bias: 0, max: 255 } : { terms: [], bias: 255, max: 255 };
  }
  const { zero, span, max } = levels(to, letter);
  const unit = 2 ** (from.format.shift ?? 0);
  const terms: [string, number][] = [];
  let bias = zero;
  for (const source of lettersOf(from.format)) {
    const amount = share(from, source, to, letter);
    if (Math.abs(amount) < 1e-9) continue;
    const input = levels(from, source);
    terms.push([source, (amount * span) / input.span / unit]);
    bias -= (amount * span * input.zero) / input.span;
  }
  return { terms, bias, max };
}

/** The bytes that a model is given for each of the 256 values, or undefined if those are the values themselves. */
export function tensorTable(kind: TensorKind | undefined): Uint8Array | undefined {
  if (!kind || kind.type === 'uint8') return undefined;
  if (kind.type === 'int8') return Uint8Array.from({ length: 256 }, (_, p) => p ^ 0x80);
  const [divisor, bias] =
    kind.normalization === 'raw' ? [1, 0] : kind.normalization === 'signed' ? [127.5, -1] : [255, 0];
  return new Uint8Array(Float32Array.from({ length: 256 }, (_, p) => p / divisor + bias).buffer);
}

/** What one sample of red, green and blue is worth in a word that holds all three. */
export function fieldUnits([, green, blue]: readonly [number, number, number]): [number, number, number] {
  return [2 ** (green + blue), 2 ** blue, 1];
}

/** The bytes that one group of pixels has in a plane, when they show a grey level from 0 to 255. */
export function greyPattern(to: Colours, plane: number, grey: number): Uint8Array {
  const { fields, planes, shift = 0, tensor } = to.format;
  const sample = (letter: string): number => {
    if (letter === 'A' || letter === 'X') return 255;
    const { zero, span } = levels(to, letter);
    return Math.round(letter === 'U' || letter === 'V' ? zero : zero + (span * grey) / 255);
  };
  const shape = assertDefined(planes[plane]);
  const values = fields
    ? [fieldUnits(fields).reduce((word, unit, index) => word + unit * sample('RGB'.charAt(index)), 0)]
    : Array.from(assertDefined(shape.order ?? shape.samples), (letter) => sample(letter) << shift);
  const size = shape.bytes / values.length;
  const table = tensorTable(tensor);
  const bytes = (value: number): Iterable<number> =>
    table?.subarray(value * size, (value + 1) * size) ?? [value & 255, value >> 8].slice(0, size);
  return Uint8Array.from(values.flatMap((value) => [...bytes(value)]));
}
