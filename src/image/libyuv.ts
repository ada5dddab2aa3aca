// The system's libyuv, called through koffi on libuv's pool, for the steps at which it beats the addon's loops.
import { promisify } from 'node:util';
import { assertDefined } from '../base/errors.js';
import { type Colorimetry, lumaWeights } from '../media/colorimetry.js';
import type { Grid, Runner, Step } from '../native/image.js';
import { type Koffi, loadSystemLibrary, type SystemLibrary } from '../native/system-library.js';
import type { Colours } from './colour.js';
import { isDense, upsideDown } from './grids.js';
import type { Accelerator } from './plan.js';

const LIBRARY_NAMES = ['libyuv.so.0', 'libyuv.so.1', 'libyuv.so'];
const FILTER_BILINEAR = 2;
const FILTER_BOX = 3;
/** More than any release's table takes, and the alignment that its AVX2 code needs. */
const CONSTANTS = { size: 256, alignment: 32 };

type Argument = Uint8Array | number;
type Call = (...args: Argument[]) => Promise<void>;
type Colour = Pick<Colorimetry, 'matrix' | 'range'>;

/** libyuv names the bytes of a pixel from the last. With U and V exchanged, red and blue are too. */
const RGB_ORDERS: Partial<Record<string, { name: string; swapped: boolean }>> = {
  BGR: { name: 'RGB24', swapped: false },
  RGB: { name: 'RGB24', swapped: true },
  BGRA: { name: 'ARGB', swapped: false },
  RGBA: { name: 'ARGB', swapped: true },
  BGRX: { name: 'ARGB', swapped: false },
  RGBX: { name: 'ARGB', swapped: true },
};

/**
 * The contents of libyuv's `YuvConstants`. Its own tables cap the weight of U in blue at 2, which leaves a saturated
 * BT.709 blue 13 levels off. The layout is private to it, so `calibrate` tries the result before it is relied on.
 */
function constantsFor({ matrix, range }: Colour, swapped: boolean): Uint8Array {
  const weights = lumaWeights(matrix);
  const [red, blue] = swapped ? [weights[1], weights[0]] : weights;
  const [black, luma, chroma] = range === 'full' ? [0, 64, 64] : [16, (64 * 255) / 219, (64 * 255) / 224];
  const ub = 2 * (1 - blue) * chroma;
  const vr = 2 * (1 - red) * chroma;
  const green = 1 - red - blue;
  const UB = Math.round(ub);
  const VR = Math.round(vr);
  const UG = Math.round((ub * blue) / green);
  const VG = Math.round((vr * red) / green);
  const gain = Math.round((luma * 65_536) / 257);
  const bias = Math.round(32 - luma * black);
  const words = (...values: number[]): Buffer => Buffer.from(Int16Array.from(values).buffer);
  if (process.arch === 'x64' || process.arch === 'ia32') {
    const rows = [Buffer.of(UB, 0), Buffer.of(UG, VG), Buffer.of(0, VR), words(gain), words(bias)];
    return Buffer.concat(rows.map((pair) => Buffer.alloc(32, pair)));
  }
  const biases = words(gain, UB * 128 - bias, (UG + VG) * 128 + bias, VR * 128 - bias, bias);
  return Buffer.concat([Buffer.of(UB, VR, UG, VG), Buffer.alloc(12), biases]);
}

/** A grid as libyuv takes a plane: its first sample, and its stride. The view is kept alive by the run's slots. */
function planeAt(slots: Parameters<Runner>[0], { slot, offset, stride }: Grid): Argument[] {
  const view = assertDefined(slots[slot]);
  if (offset >= view.length) throw new RangeError('a grid does not fit its view');
  return [view.subarray(offset), stride];
}

class Libyuv implements Accelerator {
  readonly #koffi: typeof Koffi;
  readonly #library: SystemLibrary;
  readonly #calls = new Map<string, Call | undefined>();
  #convertsColour = false;

  constructor(koffi: typeof Koffi, library: SystemLibrary) {
    this.#koffi = koffi;
    this.#library = library;
  }

  /** Converts a dull violet and checks it, since another layout of the constants would give other colours. */
  async calibrate(): Promise<void> {
    const width = 64;
    const expected = [200, 87, 154];
    const planes = [110, 171, 153].flatMap((value) => [new Uint8Array(width).fill(value), width]);
    const result = new Uint8Array(4 * width);
    const constants = this.#constants({ matrix: 'bt709', range: 'limited' }, false);
    await this.#call('I444ToARGBMatrix', 'pipipipipii')?.(...planes, result, result.length, constants, width, 1);
    this.#convertsColour = expected.every((value, index) => Math.abs(assertDefined(result[index]) - value) <= 2);
  }

  replace({ op, from: [from], to: [to], numbers = [] }: Step): Runner | undefined {
    if (from?.size !== 1 || !to || !isDense(to)) return undefined;
    if (op === 'copy' && Math.abs(from.stride) === 1) {
      const call = this.#call('TransposePlane', 'pipiii');
      const [source, target] = from.stride < 0 ? [upsideDown(from), upsideDown(to)] : [from, to];
      const rows = { ...source, stride: source.step };
      return call && ((slots) => call(...planeAt(slots, rows), ...planeAt(slots, target), to.height, to.width));
    }
    // At other ratios its filters skip samples, and are no faster.
    const halves = [2, 4].some((by) => numbers.join() === [0, 0, by * to.width, by * to.height, 0].join());
    if (op !== 'resize' || !isDense(from) || !halves) return undefined;
    const call = this.#call('ScalePlane', 'piiipiiii');
    const sized = (slots: Parameters<Runner>[0], grid: Grid): Argument[] => [
      ...planeAt(slots, grid),
      grid.width,
      grid.height,
    ];
    return call && ((slots) => call(...sized(slots, from), ...sized(slots, to), FILTER_BOX));
  }

  toRgb(from: Colours, to: Colours): ReturnType<Accelerator['toRgb']> {
    const target = RGB_ORDERS[to.format.planes[0]?.order ?? ''];
    const { family, bits, planes } = from.format;
    const plain = family === 'yuv' && !bits && !planes[0]?.order?.includes('A') && to.colorimetry.range === 'full';
    if (!target || !plain || !this.#convertsColour) return undefined;
    const full = this.#call(`I444To${target.name}Matrix`, 'pipipipipii');
    const [wide, half] = ['422', '420'].map((kind) =>
      this.#call(`I${kind}To${target.name}MatrixFilter`, 'pipipipipiii'),
    );
    // Older releases lack some of these.
    if (!full || !wide || !half) return undefined;
    const constants = this.#constants(from.colorimetry, target.swapped);
    return ([y, u, v], bytes) => {
      const call = u.width === y.width ? full : u.height === y.height ? wide : half;
      const grids = target.swapped ? [y, v, u, bytes] : [y, u, v, bytes];
      const rest = [constants, y.width, y.height, ...(call === full ? [] : [FILTER_BILINEAR])];
      return (slots) => call(...grids.flatMap((grid) => planeAt(slots, grid)), ...rest);
    };
  }

  #constants(colour: Colour, swapped: boolean): Uint8Array {
    const { size, alignment } = CONSTANTS;
    const room = new Uint8Array(size + alignment);
    const table = room.subarray(alignment - Number(this.#koffi.address(room.buffer) % BigInt(alignment)));
    table.set(constantsFor(colour, swapped));
    return table;
  }

  /** `signature` has a letter for each argument: p for a pointer, i for an integer. Undefined if this release lacks it. */
  #call(name: string, signature: string): Call | undefined {
    if (!this.#calls.has(name)) {
      try {
        const types = Array.from(signature, (letter) => (letter === 'p' ? 'void *' : 'int'));
        this.#calls.set(name, promisify(this.#library.func(name, 'void', types).async) as Call);
      } catch {
        this.#calls.set(name, undefined);
      }
    }
    return this.#calls.get(name);
  }
}

async function load(): Promise<Accelerator> {
  const remedy = 'On Debian and Ubuntu, run "apt-get install libyuv0".';
  const { koffi, library } = await loadSystemLibrary('libyuv', LIBRARY_NAMES, remedy);
  const libyuv = new Libyuv(koffi, library);
  await libyuv.calibrate();
  return libyuv;
}

let loading: Promise<Accelerator> | undefined;

/** Fails with DEPENDENCY_MISSING, and the remedy. */
export function loadLibyuv(): Promise<Accelerator> {
  return (loading ??= load());
}
