// Finds what has changed in a picture, against a background that follows the light.
import { extras } from '../native/extras.js';
import type { Box } from './decode/results.js';

/** The picture is looked at as about this many cells, whatever its size. */
const CELLS = 128 * 72;
/** A cell is at least this many pixels across. */
const ACROSS = 4;
/**
 * Seconds for the background to absorb a change: first for a slight change, then for a change that counts as motion.
 */
const SETTLING = 1;
const ABSORBING = 2;
/** Levels at which a sample says nothing of the exposure. */
const DARK = 12;
const BRIGHT = 230;
/** A change counts if it is this many times the noise. Noise is taken to be at most the second. */
const NOISE_FACTOR = 4.5;
const MAX_NOISE = 12;
/** Every this-many-th cell goes into the estimates of exposure and noise. */
const SPARSE = 7;
const MAX_REGIONS = 64;

export interface LumaPlane {
  readonly bytes: Uint8Array;
  readonly offset: number;
  readonly step: number;
  readonly stride: number;
}

export interface MotionRegion extends Box {
  /** How much of the box has changed, from 0 to 1. */
  score: number;
  /** An index into the zones. */
  zone: number;
}

export interface MotionOptions {
  width: number;
  height: number;
  /** From 0 to 1. More finds fainter and smaller things. */
  sensitivity: number;
  /** The level of black: 16 for limited range. */
  black: number;
  /** For each zone, whether it holds a pixel. With none, the whole picture is one. */
  zones: readonly ((x: number, y: number) => boolean)[];
}

/** The middle of values that have been counted into bins. */
function medianBin(bins: Uint16Array, count: number): number {
  let bin = 0;
  for (let below = 0; bin < bins.length - 1 && 2 * (below += bins[bin] as number) < count;) bin++;
  return bin;
}

export class MotionDetector {
  readonly columns: number;
  readonly rows: number;
  readonly #options: MotionOptions;
  readonly #current: Float32Array;
  readonly #background: Float32Array;
  readonly #changed: Uint8Array;
  readonly #zones: Uint8Array[];
  readonly #bins = new Uint16Array(1024);
  /** A Buffer, whose indexOf is many times faster than a Uint8Array's. */
  readonly #left: Buffer;
  readonly #stack: Int32Array;
  #time: bigint | undefined;
  #noise: number | undefined;

  constructor(options: MotionOptions) {
    const { width, height, zones } = options;
    const side = Math.max(ACROSS, Math.sqrt((width * height) / CELLS));
    const columns = Math.max(1, Math.floor(width / side));
    const rows = Math.max(1, Math.floor(height / side));
    const cells = columns * rows;
    this.#options = options;
    this.columns = columns;
    this.rows = rows;
    this.#current = new Float32Array(cells);
    this.#background = new Float32Array(cells);
    this.#changed = new Uint8Array(cells);
    this.#left = Buffer.alloc(cells);
    this.#stack = new Int32Array(cells);
    this.#zones = (zones.length > 0 ? zones : [() => true]).map((holds) =>
      this.#changed.map((_, cell) =>
        Number(
          holds((((cell % columns) + 0.5) * width) / columns, ((Math.floor(cell / columns) + 0.5) * height) / rows),
        ),
      ),
    );
  }

  detect({ bytes, offset, step, stride }: LumaPlane, timestamp: bigint): MotionRegion[] {
    const { width, height, black } = this.#options;
    extras().sampleCells(bytes, offset, step, stride, width, height, this.columns, black, this.#current);
    const seconds = this.#time === undefined ? undefined : Math.abs(Number(timestamp - this.#time)) / 1e9;
    this.#time = timestamp;
    if (seconds === undefined) return (this.#background.set(this.#current), []);
    const changed = this.#compare(seconds, this.#followExposure());
    return changed > 0 ? this.#zones.flatMap((mask, zone) => this.#regions(mask, zone)).slice(0, MAX_REGIONS) : [];
  }

  /** What most of the picture has been multiplied by, and then had added, is a change of exposure. */
  #followExposure(): { gain: number; lift: number } {
    const gain = (this.#median('ratio', 0, 0) ?? 128) / 128;
    const lift = ((this.#median('difference', gain, 0) ?? 512) - 512) / 4;
    // The median error of Gaussian noise is two thirds of its deviation.
    const noise = Math.min(MAX_NOISE, (1.5 * (this.#median('error', gain, lift) ?? 0)) / 16);
    this.#noise = 0.5 * (this.#noise ?? noise) + 0.5 * noise;
    return { gain, lift };
  }

  /** The middle bin of how the picture compares with the background, over some of the cells that are not clipped. */
  #median(of: 'ratio' | 'difference' | 'error', gain: number, lift: number): number | undefined {
    const current = this.#current;
    const background = this.#background;
    const bins = this.#bins.fill(0);
    const bright = BRIGHT - this.#options.black;
    const ratio = of === 'ratio';
    const signed = of === 'difference';
    let count = 0;
    for (let cell = 0; cell < current.length; cell += SPARSE) {
      const now = current[cell] as number;
      const before = background[cell] as number;
      if ((ratio && before < DARK) || before > bright || now > bright) continue;
      const error = now - gain * before - lift;
      const bin = ratio ? (128 * now) / before : signed ? 512 + 4 * error : 16 * Math.abs(error);
      (bins[Math.max(0, Math.min(1023, (bin + 0.5) | 0))] as number)++;
      count++;
    }
    return count > 0 ? medianBin(bins, count) : undefined;
  }

  /** Marks the cells that differ from the background, moves that towards the picture, and counts them. */
  #compare(seconds: number, { gain, lift }: { gain: number; lift: number }): number {
    const current = this.#current;
    const background = this.#background;
    const changed = this.#changed;
    const { sensitivity, black } = this.#options;
    const least = Math.max(30 - 26 * sensitivity, NOISE_FACTOR * (this.#noise ?? 0));
    const slight = 1 - Math.exp(-seconds / SETTLING);
    const marked = 1 - Math.exp(-seconds / ABSORBING);
    // No camera's response is quite a gain, so a large step of exposure leaves more room.
    const slack = Math.abs(gain - 1) > 0.04 ? 0.4 : 0;
    return extras().compareCells(
      current,
      background,
      changed,
      gain,
      lift,
      least,
      slack,
      BRIGHT - black,
      slight,
      marked,
    );
  }

  /** Groups of changed cells that touch, and are large enough. */
  #regions(mask: Uint8Array, zone: number): MotionRegion[] {
    const { columns, rows } = this;
    const left = this.#left;
    const stack = this.#stack;
    const least = Math.max(2, Math.round(left.length * 0.004 * 0.05 ** this.#options.sensitivity));
    const regions: MotionRegion[] = [];
    left.set(this.#changed);
    if (this.#options.zones.length > 0) {
      for (let cell = left.indexOf(1); cell >= 0; cell = left.indexOf(1, cell + 1)) left[cell] = mask[cell] as number;
    }
    for (let seed = left.indexOf(1); seed >= 0; seed = left.indexOf(1, seed)) {
      let xmin = columns;
      let ymin = rows;
      let xmax = 0;
      let ymax = 0;
      let count = 0;
      left[(stack[0] = seed)] = 0;
      for (let size = 1; size > 0; count++) {
        const cell = stack[--size] as number;
        const x = cell % columns;
        const y = (cell - x) / columns;
        xmin = Math.min(xmin, x);
        ymin = Math.min(ymin, y);
        xmax = Math.max(xmax, x + 1);
        ymax = Math.max(ymax, y + 1);
        if (x > 0 && left[cell - 1]) left[(stack[size++] = cell - 1)] = 0;
        if (x < columns - 1 && left[cell + 1]) left[(stack[size++] = cell + 1)] = 0;
        if (y > 0 && left[cell - columns]) left[(stack[size++] = cell - columns)] = 0;
        if (y < rows - 1 && left[cell + columns]) left[(stack[size++] = cell + columns)] = 0;
      }
      const score = count / ((xmax - xmin) * (ymax - ymin));
      if (count >= least)
        regions.push({ xmin: xmin / columns, ymin: ymin / rows, xmax: xmax / columns, ymax: ymax / rows, score, zone });
    }
    return regions;
  }
}
