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
  /** Bytes in a sample: 1 or 2. The result of a lookup may have 4, and the whole pixels of a copy 3 or 4. */
  size: number;
  /** In a loop: how far the grid moves from one round to the next. */
  advance?: number;
}

/**
 * "Dense" grids have no gaps between the samples of a row.
 *
 * | op         | from            | to                | does                                                              |
 * | ---------- | --------------- | ----------------- | ----------------------------------------------------------------- |
 * | `copy`     | any             | as many           | copies each to its partner                                        |
 * | `merge`    | 2 to 4, dense   | as many, adjacent | interleaves                                                       |
 * | `fill`     |                 | 1, dense bytes    | repeats `table` along each row                                    |
 * | `lookup`   | 1               | 1                 | maps through `table`, which has an entry for every value          |
 * | `mix`      | 1 or 3 (note)   | 1, dense          | `numbers`: a weight for each, a bias, the largest result          |
 * | `resize`   | 1 (note)        | 1, dense          | `numbers`: x, y, width, height of the part; 1 to never interpolate |
 * | `demosaic` | 1, dense        | R, G, B, dense    | `numbers`: the column and the row of red in a cell                |
 * | `unpack`   | 1, dense bytes  | 1, dense words    | `numbers`: 10 or 12, the bits of a sample as MIPI packs it        |
 * | `pack`     | 1, dense words  | 1, dense bytes    | the reverse                                                       |
 * | `undistort`| alike           | as many           | `numbers`: see below                                              |
 *
 * The numbers of `undistort` are the 3x3 matrix from a result's column and row to its ray; 1 for a fisheye lens; fx, fy,
 * cx and cy; 8 distortion coefficients; and for each grid, the value of what is outside the picture.
 *
 * Notes: `resize` reads dense words, or bytes that are at most 4 apart. With a sixth number, its dense bytes are
 * pixels of that many channels, which it shrinks to no less than an eighth. `mix` reads dense grids. Of bytes, the second and
 * the third may be half as wide as the result, and half as high too.
 */
export interface Step {
  op: 'copy' | 'merge' | 'fill' | 'lookup' | 'mix' | 'resize' | 'demosaic' | 'unpack' | 'pack' | 'undistort';
  from: readonly Grid[];
  to: readonly Grid[];
  numbers?: readonly number[];
  table?: Uint8Array;
}

/** The step that writes a byte of each grid in turn along the rows that start at `to`. The grids are of one size. */
export function interleave(from: readonly Grid[], to: Grid): Step {
  const step = from.length;
  return {
    op: 'merge',
    from,
    to: from.map(({ width, height }, index) => ({ ...to, offset: to.offset + index, step, width, height })),
  };
}

/** A call of a C function that takes only integers and pointers. It must stay within the grids that it is given. */
export interface Call {
  address: bigint;
  /**
   * A grid is passed as the address of its first sample, and up to 256 bytes as the address of an aligned copy. A bigint
   * is an address. `last` is what the call before has returned, and for the first call the run's `argument`.
   */
  args: readonly (number | bigint | Grid | Uint8Array | 'last')[];
  /** Where to store the `int` that it returns. */
  result?: Grid;
}

/** Steps that are run several times over. Each of their grids has an `advance`. */
export interface Loop<Item = Step | Call> {
  rounds: number;
  steps: readonly Item[];
}

/** Works on libuv's pool, one run at a time. `slots` is the memory that the grids refer to. */
export type Runner = (slots: readonly (Uint8Array | undefined)[], argument?: number) => Promise<void>;

interface ImageAddon {
  compileSteps(steps: readonly (Step | Call | Loop)[]): Runner;
  compileSteps(steps: readonly (Step | Call | Loop)[], blocking: true): (...given: Parameters<Runner>) => void;
  addressOf(view: Uint8Array): bigint;
  borrowMemory(address: bigint, length: number): ArrayBuffer;
  detach(buffer: ArrayBufferLike): void;
}

const addon = (): ImageAddon => native() as unknown as ImageAddon;

/** All of the steps of a run are one job of the pool. */
export const compileSteps = (steps: readonly (Step | Call | Loop)[]): Runner => addon().compileSteps(steps);

/** As `compileSteps`, but a run takes place on the calling thread. It is for a copy that could not wait its turn. */
export const compileBlocking = (steps: readonly (Step | Loop)[]): ((...given: Parameters<Runner>) => void) =>
  addon().compileSteps(steps, true);

export const addressOf: ImageAddon['addressOf'] = (view) => addon().addressOf(view);

/** Memory that another thread has, and must keep until this view of it has been detached. */
export const borrowMemory: ImageAddon['borrowMemory'] = (address, length) => addon().borrowMemory(address, length);

/** Empties a view of memory that is not V8's own. V8 then no longer counts those bytes towards its next collection. */
export const detach: ImageAddon['detach'] = (buffer) => addon().detach(buffer);

/**
 * Frees the memory of views that nothing will read again, and that share it with no others. Left to V8, each 64 MB of
 * buffers that have outlived its young generation costs a full collection.
 */
export function freeNow(views: readonly ArrayBufferView[]): void {
  // Node's small buffers are parts of one that they share.
  for (const { buffer } of views) if (buffer.byteLength > Buffer.poolSize) detach(buffer);
}
