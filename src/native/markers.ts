// Declares the marker detectors' pixel loops. Pixel centres are at whole numbers.
import { native } from './addon.js';

/** A picture's brightness, where it lies. Distances are in bytes. */
export interface Luma {
  readonly data: Uint8Array;
  readonly offset: number;
  readonly step: number;
  readonly stride: number;
  readonly width: number;
  readonly height: number;
}

export interface QuadSearch {
  /** The picture is first made this many times smaller. The lengths below are in its pixels then. */
  decimate: number;
  tile: number;
  /** Tiles with less between their neighbourhood's darkest and lightest are passed over. */
  leastRange: number;
  /** The threshold, as a share of the way from the darkest to the lightest. */
  level: number;
  sharpen: boolean;
  /** Looks for light regions. */
  invert: boolean;
  /** Whether pixels that touch at a corner are connected. */
  diagonal: boolean;
  /** The next four limits apply to a region's bounding box. */
  leastArea: number;
  mostAspect: number;
  leastFill: number;
  mostFill: number;
  leastEdge: number;
}

/**
 * A pattern is a square of `cells`, by rows, with 1 for white. `toPattern` is the homography from pixels to its own
 * coordinates, which go from -1 to 1.
 */
interface MarkerLoops {
  /** The four corners of each region, clockwise, as x and y. They go through its outermost pixels. Largest first. */
  findQuads(luma: Luma, search: QuadSearch): Float32Array;
  /** The x, y and value of at most `most` pixels within `reach` of a pattern's edges, and `margin` cells inside it. */
  selectEdgePixels(
    luma: Luma,
    cells: Uint8Array,
    toPattern: Float64Array,
    left: number,
    top: number,
    right: number,
    bottom: number,
    reach: number,
    margin: number,
    most: number,
  ): Float32Array;
  /**
   * Fills `sums` with the normal equations for fitting a pattern to every `apart`th of those pixels: [J r]ᵀ[J r], 16x16.
   * `look` is the blur's σ, black, the contrast, the light's slope across and down, how much brighter the surroundings
   * are than the outermost cells, and by how many cells white has spread, which counts only with `spreads`. J has 15
   * columns: 8 for a homography near the identity that follows `toPattern`, by rows; then the logarithm of the blur, and
   * the rest of `look`.
   */
  comparePattern(
    pixels: Float32Array,
    cells: Uint8Array,
    toPattern: Float64Array,
    look: Float32Array,
    apart: number,
    spreads: boolean,
    sums: Float64Array,
  ): void;
  /** Edges vote along their gradients, between two radii, in cells of that size. Gives x, y and votes, best first. */
  proposeCentres(luma: Luma, nearest: number, farthest: number, cell: number): Float32Array;
  /** For each direction (x, y), `count` samples at `first`, `first + apart`… times it. NaN is outside the picture. */
  sampleRays(
    luma: Luma,
    x: number,
    y: number,
    directions: Float32Array,
    first: number,
    apart: number,
    count: number,
    samples: Float32Array,
  ): void;
}

export function markerLoops(): MarkerLoops {
  return native() as unknown as MarkerLoops;
}
