// Declares the pixel loops of the addon. A step that does not suit its grids is refused when it is compiled.
import { native } from './addon.js';

/** Samples within one of the pieces of memory that a run is given. All distances are in bytes. */
export interface Grid {
  slot: number;
  offset: number;
  /** To the next sample of a row. Like `stride`, it may be negative, or 0. */
  step: number;
  stride: number;
  width: number;
  height: number;
  /** Bytes in a sample: 1, 2, or for the result of a lookup 4. */
  size: number;
}

/**
 * "Dense" grids have no gaps between the samples of a row.
 *
 * | op         | from            | to                | does                                                              |
 * | ---------- | --------------- | ----------------- | ----------------------------------------------------------------- |
 * | `copy`     | 1               | 1                 |                                                                   |
 * | `merge`    | 2 to 4, dense   | as many, adjacent | interleaves                                                       |
 * | `fill`     |                 | 1, dense bytes    | repeats `table` along each row                                    |
 * | `lookup`   | 1               | 1                 | maps through `table`, which has an entry for every value          |
 * | `mix`      | 1 or 3, dense   | 1, dense          | `numbers`: a weight for each, a bias, the largest result          |
 * | `resize`   | 1 (note)        | 1, dense          | `numbers`: x, y, width, height of the part; 1 to never interpolate |
 * | `demosaic` | 1, dense        | R, G, B, dense    | `numbers`: the column and the row of red in a cell                |
 * | `unpack`   | 1, dense bytes  | 1, dense words    | `numbers`: 10 or 12, the bits of a sample as MIPI packs it        |
 * | `pack`     | 1, dense words  | 1, dense bytes    | the reverse                                                       |
 * | `undistort`| alike           | as many           | `numbers`: see below                                              |
 *
 * The numbers of `undistort` are the 3x3 matrix from a result's column and row to its ray; 1 for a fisheye lens; fx, fy,
 * cx and cy; 8 distortion coefficients; and for each grid, the value of what is outside the picture.
 *
 * Note: `resize` reads dense words, or bytes that are at most 4 apart.
 */
export interface Step {
  op: 'copy' | 'merge' | 'fill' | 'lookup' | 'mix' | 'resize' | 'demosaic' | 'unpack' | 'pack' | 'undistort';
  from: readonly Grid[];
  to: readonly Grid[];
  numbers?: readonly number[];
  table?: Uint8Array;
}

/** Works on libuv's pool, one run at a time. `slots` is the memory that the grids refer to. */
export type Runner = (slots: readonly (Uint8Array | undefined)[]) => Promise<void>;

export function compileSteps(steps: readonly Step[]): Runner {
  return (native() as unknown as { compileSteps: typeof compileSteps }).compileSteps(steps);
}
