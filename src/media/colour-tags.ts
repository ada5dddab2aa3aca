// Between V4L2's words for colour and the numbers of ITU-T H.273, which bitstreams, MP4 and FFmpeg use.
import type { Colorimetry } from './colorimetry.js';

/** Colour in the numbers of ITU-T H.273, where 2 is "unspecified". */
export interface ColourTags {
  primaries: number;
  transfer: number;
  matrix: number;
  fullRange: boolean;
}

const UNSPECIFIED = 2;

// Where several names share a number, reading the number gives the first name.
const PRIMARIES = {
  rec709: 1,
  srgb: 1,
  jpeg: 1,
  '470-system-m': 4,
  '470-system-bg': 5,
  smpte170m: 6,
  smpte240m: 7,
  bt2020: 9,
  'dci-p3': 11,
  oprgb: UNSPECIFIED,
  raw: UNSPECIFIED,
} satisfies Record<Colorimetry['colorspace'], number>;
const TRANSFERS = {
  bt709: 1,
  oprgb: 4,
  smpte240m: 7,
  none: 8,
  srgb: 13,
  smpte2084: 16,
  'dci-p3': 17,
  'arib-std-b67': 18,
} satisfies Record<Colorimetry['transfer'], number>;
const MATRICES = {
  bt709: 1,
  xv709: 1,
  bt601: 6,
  xv601: 6,
  smpte240m: 7,
  bt2020: 9,
  'bt2020-const-lum': 10,
} satisfies Record<Colorimetry['matrix'], number>;

export function toTags({ colorspace, transfer, matrix, range }: Colorimetry): ColourTags {
  const fullRange = range === 'full';
  return { primaries: PRIMARIES[colorspace], transfer: TRANSFERS[transfer], matrix: MATRICES[matrix], fullRange };
}

function wordFor<T extends string>(table: Record<T, number>, number: number): T | undefined {
  return number === UNSPECIFIED ? undefined : (Object.keys(table) as T[]).find((word) => table[word] === number);
}

export function fromTags({ primaries, transfer, matrix, fullRange }: ColourTags): Partial<Colorimetry> {
  return {
    colorspace: wordFor(PRIMARIES, primaries),
    transfer: wordFor(TRANSFERS, [6, 14, 15].includes(transfer) ? 1 : transfer),
    matrix: wordFor(MATRICES, matrix === 5 ? 6 : matrix),
    range: fullRange ? 'full' : 'limited',
  };
}
