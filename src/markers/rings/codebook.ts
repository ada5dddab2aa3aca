// The codes of ring markers. Bit s of a word is sector s, clockwise from nine o'clock, and 1 is white.
import { RING_CODES } from './codes.js';

export const SECTORS = 16;
export const CODEBOOK_SIZES = { base: 893, extended: 2180 } as const;
/** The least number of bits between two codes, in any rotation. */
export const CYCLIC_DISTANCES = { base: 2, extended: 1 } as const;
export type Codebook = keyof typeof CODEBOOK_SIZES;

const WORDS = 1 << SECTORS;
const bytes = Buffer.from(RING_CODES, 'base64');

export const codeOf = (id: number): number => bytes.readUInt16BE(2 * id);
const rotated = (word: number, by: number): number => ((word << by) | (word >>> (SECTORS - by))) & (WORDS - 1);

export interface WordMatch {
  id: number;
  /** The word is the code, rotated left by this many sectors. */
  rotation: number;
  distance: number;
  /** How much further off the next code is. */
  margin: number;
  confidence: number;
  /** Whether black and white are swapped. */
  inverted: boolean;
}

/** For each word that is a code in some rotation, 16 times the id plus the rotation. Otherwise -1. */
let exact: Int32Array | undefined;
/** By the number of bits that they have set. */
let masks: number[][] | undefined;

function prepare(): [Int32Array, number[][]] {
  if (exact && masks) return [exact, masks];
  exact = new Int32Array(WORDS).fill(-1);
  for (let at = SECTORS * CODEBOOK_SIZES.extended; at-- > 0;) exact[rotated(codeOf(at >> 4), at & 15)] = at;
  masks = [[0]];
  for (let bits = 1; bits <= 6; bits++) {
    const fewer = masks[bits - 1] ?? [];
    masks.push(
      fewer.flatMap((mask) => Array.from({ length: Math.clz32(mask) - SECTORS }, (_, at) => mask | (0x8000 >> at))),
    );
  }
  return [exact, masks];
}

/** The nearest code. An inverted one has to be nearer than any other. */
export function matchWord(word: number, codebook: Codebook, { inverted: alsoInverted = true } = {}): WordMatch {
  const [table, byBits] = prepare();
  const search = (inverted: boolean): WordMatch => {
    let best = { id: 0, rotation: 0, distance: Infinity };
    const rated = (next: number): WordMatch => {
      const margin = next - best.distance;
      return {
        ...best,
        margin,
        inverted,
        confidence: (1 - best.distance / 6) * Math.min(1, margin / CYCLIC_DISTANCES[codebook]),
      };
    };
    for (const [distance, flips] of byBits.entries()) {
      for (const flip of flips) {
        const entry = table[word ^ flip ^ (inverted ? WORDS - 1 : 0)] ?? -1;
        if (entry < 0 || entry >> 4 >= CODEBOOK_SIZES[codebook]) continue;
        if (best.distance === Infinity) best = { id: entry >> 4, rotation: entry & 15, distance };
        else if (entry >> 4 !== best.id) return rated(distance);
      }
    }
    return rated(byBits.length);
  };
  const plain = search(false);
  const other = alsoInverted && plain.distance > 0 ? search(true) : plain;
  return other.distance < plain.distance ? other : plain;
}
