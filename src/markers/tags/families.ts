// The families of square tags: where their cells are, and which codes they have.
import { invalid } from '../../base/errors.js';
import { didYouMean } from '../../base/suggest.js';
import { quote } from '../../base/text.js';
import { range } from '../geometry/vectors.js';
import * as codes from './codes.js';

interface Definition {
  codes: string;
  count: number;
  /** The most wrong bits that are put right. */
  corrects: number;
  /** Cells along the square whose corners are reported. */
  side: number;
  /** A white rim in a black surround, with a further ring of data outside. */
  reversed?: boolean;
}

/** Each dictionary is the start of the largest. `distances` are the least between the codes of each. */
function aruco(bits: 4 | 5 | 6, most: number, distances: number[]): [string, Definition][] {
  return [50, 100, 250, 1000].map((count, index) => [
    `aruco${bits}x${bits}_${count}`,
    {
      codes: { 4: codes.aruco4x4, 5: codes.aruco5x5, 6: codes.aruco6x6 }[bits],
      count,
      side: bits + 2,
      corrects: Math.min(most, ((distances[index] ?? 1) - 1) >> 1),
    },
  ]);
}

const DEFINITIONS = new Map<string, Definition>([
  ['tag36h11', { codes: codes.tag36h11, count: 587, corrects: 2, side: 8 }],
  ['tag25h9', { codes: codes.tag25h9, count: 35, corrects: 1, side: 7 }],
  ['tag16h5', { codes: codes.tag16h5, count: 30, corrects: 0, side: 6 }],
  ['tagStandard41h12', { codes: codes.tagStandard41h12, count: 2115, corrects: 2, side: 5, reversed: true }],
  // With 16 bits, a word that is one bit from a code is too often another tag, misread.
  ...aruco(4, 0, [4, 3, 3, 2]),
  ...aruco(5, 1, [8, 7, 6, 5]),
  ...aruco(6, 2, [13, 12, 11, 9]),
]);

export const TAG_FAMILIES: readonly string[] = [...DEFINITIONS.keys()];

/** Also takes the names that OpenCV and Locus have for them, such as DICT_4X4_50 and AprilTag36h11. */
export function familyName(given: string): string {
  const plain = (name: string): string => name.toLowerCase().replace(/dict|aruco|april|tag|[\s_-]/g, '');
  const name = typeof given === 'string' ? TAG_FAMILIES.find((each) => plain(each) === plain(given)) : undefined;
  if (name) return name;
  const hint =
    (typeof given === 'string' && didYouMean(given, TAG_FAMILIES)) || ` The families are: ${TAG_FAMILIES.join(', ')}.`;
  throw invalid(`There is no tag family ${quote(given)}.${hint}`);
}

export function countBits(word: number): number {
  const pairs = word - ((word >>> 1) & 0x55555555);
  const fours = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((fours + (fours >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}

const NO_IDS: readonly number[] = [];

export interface CodeMatch {
  id: number;
  /** How many bits differ. */
  hamming: number;
  /** Quarter turns clockwise from the tag as it is tabled. */
  turns: number;
}

export class Family {
  readonly name: string;
  readonly count: number;
  readonly corrects: number;
  readonly reversed: boolean;
  /** The length of a code. */
  readonly bits: number;
  /** Cells along the square whose corners are reported, around it, and along the whole pattern. */
  readonly side: number;
  readonly margin: number;
  readonly total: number;
  /** Cells of the pattern, counted by rows. The rim is just inside the square's edge, and the surround just outside. */
  readonly rim: number[];
  readonly surround: number[];
  /** The data cells, after each number of quarter turns. */
  readonly #data: number[][];
  /** Two words for each code. */
  readonly #codes: Int32Array;
  /**
   * The low word is cut into one more part than there are bits to correct, so a code that is near enough has some part
   * exactly right. For each part, these are the ids by its value.
   */
  readonly #parts: { shift: number; mask: number; ids: Map<number, number[]> }[];

  /** The rim of an AprilGrid's tags has a `border` of 2 cells. */
  constructor(name: string, border = 1) {
    this.name = familyName(name);
    const { codes: text, count, corrects, side, reversed = false } = DEFINITIONS.get(this.name) as Definition;
    this.count = count;
    this.corrects = corrects;
    this.reversed = reversed;
    this.side = side + 2 * (border - 1);
    this.margin = reversed ? 2 : 1;
    const total = (this.total = this.side + 2 * this.margin);
    const ring = (from: number, to: number): number[] =>
      range(total ** 2).filter((cell) => {
        const x = cell % total;
        const y = Math.floor(cell / total);
        const depth = Math.min(x, y, total - 1 - x, total - 1 - y) - this.margin;
        return depth >= from && depth < to;
      });
    this.rim = ring(0, border);
    this.surround = ring(-1, 0);
    let data = [...ring(-total, -1), ...ring(border, total)].sort((a, b) => a - b);
    this.#data = range(4).map((turns) => (data = data.map((cell) => (turns ? this.#turned(cell) : cell))));
    this.bits = data.length;
    const bytes = Buffer.from(text, 'base64');
    const size = Math.ceil(data.length / 8);
    this.#codes = Int32Array.from(
      range(2 * count),
      (at) => bytes.readUIntBE((at >> 1) * size, size) / 2 ** (32 * (at & 1)),
    );
    const width = Math.floor(Math.min(30, data.length) / (corrects + 1));
    this.#parts = range(corrects + 1).map((part) => {
      const shift = part * width;
      const mask = 2 ** width - 1;
      const ids = new Map<number, number[]>();
      for (const id of range(count)) {
        const value = ((this.#codes[2 * id] ?? 0) >>> shift) & mask;
        const others = ids.get(value);
        if (others) others.push(id);
        else ids.set(value, [id]);
      }
      return { shift, mask, ids };
    });
  }

  /** The cells of a tag, by rows, with 1 for white. */
  pattern(id: number): Uint8Array {
    const cells = new Uint8Array(this.total ** 2);
    for (const cell of this.reversed ? this.rim : this.surround) cells[cell] = 1;
    this.#data[0]
      ?.toReversed()
      .forEach((cell, bit) => (cells[cell] = ((this.#codes[2 * id + (bit >> 5)] ?? 0) >>> bit) & 1));
    return cells;
  }

  /** The code that is within `corrects` bits. `values` has a number for each cell, which is positive for white. */
  match(values: ArrayLike<number>): CodeMatch | undefined {
    let best: CodeMatch | undefined;
    const table = this.#codes;
    for (let turns = 0; turns < 4; turns++) {
      let low = 0;
      let high = 0;
      for (const cell of this.#data[turns] ?? NO_IDS) {
        high = (high << 1) | (low >>> 31);
        low = (low << 1) | Number((values[cell] ?? 0) > 0);
      }
      for (const { shift, mask, ids } of this.#parts) {
        for (const id of ids.get((low >>> shift) & mask) ?? NO_IDS) {
          const hamming = countBits(low ^ (table[2 * id] ?? 0)) + countBits(high ^ (table[2 * id + 1] ?? 0));
          if (hamming < (best?.hamming ?? this.corrects + 1)) best = { id, hamming, turns };
        }
      }
    }
    return best;
  }

  /**
   * The patterns of the other codes, in any turn, that differ from the code `id` in at most `most` cells. `values` are as
   * for `match`. The `count` patterns that suit them best are given, with the best first.
   */
  rivals(id: number, values: ArrayLike<number>, most: number, count: number): Uint8Array[] {
    const own = this.pattern(id);
    const table = this.#codes;
    const near: { flipped: number[]; cost: number }[] = [];
    for (const data of this.#data) {
      let low = 0;
      let high = 0;
      for (const cell of data) {
        high = (high << 1) | (low >>> 31);
        low = (low << 1) | (own[cell] ?? 0);
      }
      for (let other = 0; other < this.count; other++) {
        const lows = low ^ (table[2 * other] ?? 0);
        const highs = high ^ (table[2 * other + 1] ?? 0);
        if (other === id || countBits(lows) + countBits(highs) > most) continue;
        const flipped = data.filter((_, at) => {
          const bit = data.length - 1 - at;
          return ((bit < 32 ? lows : highs) >>> bit) & 1;
        });
        const cost = flipped.reduce((total, cell) => total + (own[cell] ? 1 : -1) * (values[cell] || 0), 0);
        near.push({ flipped, cost });
      }
    }
    return near
      .sort((a, b) => a.cost - b.cost)
      .slice(0, count)
      .map(({ flipped }) => own.map((white, cell) => (flipped.includes(cell) ? 1 - white : white)));
  }

  #turned(cell: number): number {
    return (cell % this.total) * this.total + this.total - 1 - Math.floor(cell / this.total);
  }
}
