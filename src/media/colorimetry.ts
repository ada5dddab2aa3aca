import { checkChoice } from '../base/check.js';
import { type PixelFormat, pixelsOf } from './formats.js';

// A word's position is its number in V4L2, and on the wire. Empty places are V4L2's "default" and retired values.
const WORDS = {
  colorspace: [
    '',
    'smpte170m',
    'smpte240m',
    'rec709',
    '',
    '470-system-m',
    '470-system-bg',
    'jpeg',
    'srgb',
    'oprgb',
    'bt2020',
    'raw',
    'dci-p3',
  ] as const,
  transfer: ['', 'bt709', 'srgb', 'oprgb', 'smpte240m', 'none', 'dci-p3', 'smpte2084'] as const,
  matrix: ['', 'bt601', 'bt709', 'xv601', 'xv709', '', 'bt2020', 'bt2020-const-lum', 'smpte240m'] as const,
  range: ['', 'full', 'limited'] as const,
};

/** V4L2 has no number for hybrid log-gamma. BT.709 stands in, as HLG was made to look right on such a screen. */
export const HLG = 'arib-std-b67';

/** How to turn samples into colours. V4L2's defaults are resolved, so every field has a real value. */
export interface Colorimetry {
  /** The primaries and the white point. */
  readonly colorspace:
    | ('smpte170m' | 'smpte240m' | 'rec709' | '470-system-m' | '470-system-bg')
    | ('jpeg' | 'srgb' | 'oprgb' | 'bt2020' | 'raw' | 'dci-p3');
  readonly transfer: 'bt709' | 'srgb' | 'oprgb' | 'smpte240m' | 'none' | 'dci-p3' | 'smpte2084' | 'arib-std-b67';
  /** The Y'CbCr matrix. It has no meaning for RGB and Bayer formats. */
  readonly matrix: 'bt601' | 'bt709' | 'xv601' | 'xv709' | 'bt2020' | 'bt2020-const-lum' | 'smpte240m';
  readonly range: 'full' | 'limited';
}

export type ColorimetryNumbers = Record<keyof Colorimetry, number>;

type ByColorspace<K extends keyof Colorimetry> = Partial<Record<Colorimetry['colorspace'], Colorimetry[K]>>;

const DEFAULT_TRANSFER: ByColorspace<'transfer'> = {
  oprgb: 'oprgb',
  smpte240m: 'smpte240m',
  'dci-p3': 'dci-p3',
  raw: 'none',
  srgb: 'srgb',
  jpeg: 'srgb',
};
const DEFAULT_MATRIX: ByColorspace<'matrix'> = {
  rec709: 'bt709',
  'dci-p3': 'bt709',
  bt2020: 'bt2020',
  smpte240m: 'smpte240m',
};

/** The colorspace of a picture that names none. */
function usualColorspace(format: PixelFormat, height: number): Colorimetry['colorspace'] {
  if (format.family === 'bayer') return 'raw';
  if (format.family === 'rgb') return 'srgb';
  if (format.family === 'compressed' && !format.interFrame) return 'jpeg';
  return height > 576 ? 'rec709' : 'smpte170m';
}

/** Fills in what is not given, as the V4L2_MAP_*_DEFAULT macros do. */
export function resolveColorimetry(given: Partial<Colorimetry>, of: PixelFormat, height: number): Colorimetry {
  const format = pixelsOf(of);
  for (const key of ['colorspace', 'transfer', 'matrix', 'range'] as const) {
    if (given[key] !== undefined)
      checkChoice(`colorimetry.${key}`, given[key], [...WORDS[key], key === 'transfer' ? HLG : ''].filter(Boolean));
  }
  const colorspace = given.colorspace ?? usualColorspace(format, height);
  const full = format.family === 'rgb' || format.family === 'bayer' || colorspace === 'jpeg';
  return {
    colorspace,
    transfer: given.transfer ?? DEFAULT_TRANSFER[colorspace] ?? 'bt709',
    matrix: given.matrix ?? DEFAULT_MATRIX[colorspace] ?? 'bt601',
    range: given.range ?? (full ? 'full' : 'limited'),
  };
}

/** Numbers that are V4L2's "default", or unknown, are left out. */
export function colorimetryFromNumbers(numbers: ColorimetryNumbers): Partial<Colorimetry> {
  const word = <T extends string>(value: T | '' | undefined): T | undefined => (value === '' ? undefined : value);
  return {
    colorspace: word(WORDS.colorspace[numbers.colorspace]),
    transfer: word(WORDS.transfer[numbers.transfer]),
    matrix: word(WORDS.matrix[numbers.matrix]),
    range: word(WORDS.range[numbers.range]),
  };
}

export function colorimetryToNumbers(colorimetry: Colorimetry): ColorimetryNumbers {
  return {
    colorspace: WORDS.colorspace.indexOf(colorimetry.colorspace),
    transfer: WORDS.transfer.indexOf(colorimetry.transfer === HLG ? 'bt709' : colorimetry.transfer),
    matrix: WORDS.matrix.indexOf(colorimetry.matrix),
    range: WORDS.range.indexOf(colorimetry.range),
  };
}

/** The luma weights of red and blue. */
export function lumaWeights(matrix: Colorimetry['matrix']): readonly [red: number, blue: number] {
  if (matrix === 'bt601' || matrix === 'xv601') return [0.299, 0.114];
  if (matrix === 'smpte240m') return [0.212, 0.087];
  return matrix.startsWith('bt2020') ? [0.2627, 0.0593] : [0.2126, 0.0722];
}
