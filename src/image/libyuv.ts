// The system's libyuv, for the steps that it does right. koffi finds its functions, and the addon calls them between its own loops.
import { assertDefined } from '../base/errors.js';
import { type Colorimetry, lumaWeights } from '../media/colorimetry.js';
import { type Call, compileSteps, type Grid, type Step } from '../native/image.js';
import { loadSystemOrBundled } from '../native/bundled-library.js';
import type { Koffi, SystemLibrary } from '../native/system-library.js';
import type { Colours } from './colour.js';
import { directionsOf, isDense, upsideDown } from './grids.js';
import type { TransformOptions } from './options.js';
import type { Accelerator } from './plan.js';
import type { LibraryStep } from './planned-step.js';

const LIBRARY_NAMES = ['libyuv.so.0', 'libyuv.so.1', 'libyuv.so'] as const;
const FILTER_BILINEAR = 2;
const FILTER_BOX = 3;

type Colour = Pick<Colorimetry, 'matrix' | 'range'>;

/** By the bytes of a pixel: the function that gives full-range BT.601 luma. */
const TO_GREY: Partial<Record<string, string>> = {
  BGR: 'RGB24ToJ400',
  RGB: 'RAWToJ400',
  BGRX: 'ARGBToJ400',
  RGBX: 'ABGRToJ400',
};

/** By the bytes of a pixel: the function that gives limited-range BT.601 in three planes. libyuv has no other matrix. */
const TO_I420: Partial<Record<string, string>> = {
  BGR: 'RGB24ToI420',
  RGB: 'RAWToI420',
  BGRX: 'ARGBToI420',
  RGBX: 'ABGRToI420',
};

/** By the bytes of the two pixels: the function that keeps the order of the colours, and the one that reverses it. */
const REPACK: Partial<Record<string, readonly [string | undefined, string]>> = {
  '3 to 3': [undefined, 'RAWToRGB24'],
  '3 to 4': ['RGB24ToARGB', 'RAWToARGB'],
  '4 to 3': ['ARGBToRGB24', 'ARGBToRAW'],
  '4 to 4': [undefined, 'ARGBToABGR'],
};

/** A byte of padding has to be made opaque, which these do not do. */
const MIRRORS: Partial<Record<string, string>> = {
  BGR: 'RGB24Mirror',
  RGB: 'RGB24Mirror',
  BGRA: 'ARGBMirror',
  RGBA: 'ARGBMirror',
};

/** By the number of interleaved channels. */
const CHANNELS: Partial<Record<number, string>> = { 2: 'UV', 3: 'RGB', 4: 'ARGB' };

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

/** Grids as libyuv takes planes: the first sample of each, and its stride. */
const planes = (...grids: readonly Grid[]): Call['args'] => grids.flatMap((grid) => [grid, grid.stride]);

/** The bytes that these channels share, if the channels follow one another in them and leave no gap. */
function interleaved(channels: readonly Grid[]): Grid | undefined {
  const first = assertDefined(channels[0]);
  const adjacent = channels.every(
    ({ slot, offset, step }, index) =>
      slot === first.slot && offset === first.offset + index && step === channels.length,
  );
  return adjacent ? { ...first, step: 1, width: first.width * channels.length } : undefined;
}

/** libyuv takes four channels as red, green, blue and alpha, of a pixel that has blue first. */
function inLibyuvOrder(channels: readonly Grid[]): readonly Grid[] {
  return channels.length === 4 ? [2, 1, 0, 3].map((index) => assertDefined(channels[index])) : channels;
}

class Libyuv implements Accelerator {
  readonly #koffi: typeof Koffi;
  readonly #library: SystemLibrary;
  #convertsColour = false;
  #doubles = false;

  constructor(koffi: typeof Koffi, library: SystemLibrary) {
    this.#koffi = koffi;
    this.#library = library;
  }

  /** Tries what differs between releases. */
  async calibrate(): Promise<void> {
    const grid = (slot: number, width: number, height = 1): Grid => {
      return { slot, offset: 0, step: 1, stride: width, width, height, size: 1 };
    };
    const gives = async (call: Call | undefined, inputs: Uint8Array[], expected: number[]): Promise<boolean> => {
      const result = new Uint8Array(256);
      if (call) await compileSteps([call])([result, ...inputs]);
      return expected.every((value, index) => Math.abs(assertDefined(result[index]) - value) <= 2);
    };
    // Another layout of the constants would give this dull violet other colours.
    const violet = [110, 171, 153].map((value) => new Uint8Array(64).fill(value));
    const constants = constantsFor({ matrix: 'bt709', range: 'limited' }, false);
    const grids = planes(grid(1, 64), grid(2, 64), grid(3, 64), grid(0, 256));
    this.#convertsColour = await gives(
      this.#call('I444ToARGBMatrix', ...grids, constants, 64, 1),
      violet,
      [200, 87, 154],
    );
    // Older releases shift a picture that they enlarge.
    const doubled = this.#scale(grid(1, 2, 2), grid(0, 4, 4), FILTER_BILINEAR);
    this.#doubles = await gives(doubled, [Uint8Array.of(0, 200, 0, 200)], [0, 50, 150, 200]);
  }

  replace(step: Step): Call | undefined {
    if (![...step.from, ...step.to].every(({ size }) => size === 1)) return undefined;
    if (step.op === 'merge') return this.#merge(step);
    if (!step.to.every(isDense)) return undefined;
    if (step.op === 'resize') return this.#resize(step);
    if (step.op !== 'copy') return undefined;
    return step.from.length > 1 ? this.#split(step) : this.#transpose(step);
  }

  toRgb(from: Colours, to: Colours): ReturnType<Accelerator['toRgb']> {
    const target = RGB_ORDERS[to.format.planes[0]?.order ?? ''];
    const { family, bits, planes: shapes } = from.format;
    const plain = family === 'yuv' && !bits && !shapes[0]?.order?.includes('A') && to.colorimetry.range === 'full';
    if (!target || !plain || !this.#convertsColour) return undefined;
    const full = this.#find(`I444To${target.name}Matrix`);
    const [wide, half] = ['422', '420'].map((kind) => this.#find(`I${kind}To${target.name}MatrixFilter`));
    // Older releases lack some of these.
    if (!full || !wide || !half) return undefined;
    const constants = constantsFor(from.colorimetry, target.swapped);
    return ([y, u, v], bytes) => {
      const address = u.width === y.width ? full : u.height === y.height ? wide : half;
      return {
        op: 'library',
        from: target.swapped ? [y, v, u] : [y, u, v],
        to: [bytes],
        rowwise: u.height === y.height,
        bind: (sources, targets) => ({
          address,
          args: [
            ...planes(...sources, ...targets),
            constants,
            y.width,
            assertDefined(targets[0]).height,
            FILTER_BILINEAR,
          ],
        }),
      };
    };
  }

  fromRgb(from: Colours, to: Colours, turn: TransformOptions): ReturnType<Accelerator['fromRgb']> {
    const [source = '', target = ''] = [from, to].map(({ format }) => format.planes[0]?.order);
    if (!RGB_ORDERS[source] || from.colorimetry.range !== to.colorimetry.range) return undefined;
    const { step, stride } = directionsOf(turn);
    const name = step === 1 ? converterOf(source, to) : step === -1 && source === target ? MIRRORS[source] : undefined;
    const address = name && this.#find(name);
    if (!address) return undefined;
    return (bytes, result): LibraryStep => ({
      op: 'library',
      from: [stride < 0 ? upsideDown(bytes) : bytes],
      to: [result],
      rowwise: true,
      bind: (sources, targets) => ({
        address,
        args: [...planes(...sources, ...targets), bytes.width / source.length, assertDefined(sources[0]).height],
      }),
    });
  }

  toYuv420(from: Colours, { colorimetry }: Colours): ReturnType<Accelerator['toYuv420']> {
    const source = from.format.planes[0]?.order ?? '';
    const suits =
      from.colorimetry.range === 'full' && colorimetry.range === 'limited' && colorimetry.matrix === 'bt601';
    const name = suits ? TO_I420[source.replace('A', 'X')] : undefined;
    const address = name && this.#find(name);
    if (!address) return undefined;
    return (bytes, results) => ({
      op: 'library',
      from: [bytes],
      to: results,
      rowwise: true,
      bind: (sources, targets) => ({
        address,
        args: [...planes(...sources, ...targets), results[0].width, assertDefined(sources[0]).height],
      }),
    });
  }

  #merge({ from, to }: Step): Call | undefined {
    const bytes = interleaved(to);
    const { width, height } = assertDefined(to[0]);
    const name = `Merge${CHANNELS[to.length]}Plane`;
    return bytes && this.#call(name, ...planes(...inLibyuvOrder(from), bytes), width, height);
  }

  #split({ from, to }: Step): Call | undefined {
    const { width, height } = assertDefined(to[0]);
    const bytes = interleaved(from);
    if (bytes)
      return this.#call(`Split${CHANNELS[to.length]}Plane`, ...planes(bytes, ...inLibyuvOrder(to)), width, height);

    // What is left is packed 4:2:2, whose channels come in the order of their first bytes.
    const luma = from.findIndex(({ step }) => step === 2);
    if (from.length !== 3 || luma < 0) return undefined;
    const y = assertDefined(to[luma]);
    const chroma = to.toSpliced(luma, 1);
    const first = assertDefined(from[0]);
    const whole = chroma.every((grid) => 2 * grid.width === y.width);
    if (!whole || from.some(({ offset }) => offset < first.offset || offset > first.offset + 3)) return undefined;
    const packed = { ...first, step: 1, width: 2 * y.width };
    return this.#call(luma === 0 ? 'YUY2ToI422' : 'UYVYToI422', ...planes(packed, y, ...chroma), y.width, height);
  }

  #transpose({ from: [from], to: [to] }: Step): Call | undefined {
    if (!from || !to || Math.abs(from.stride) !== 1) return undefined;
    const [source, target] = from.stride < 0 ? [upsideDown(from), upsideDown(to)] : [from, to];
    return this.#call('TransposePlane', source, source.step, ...planes(target), to.height, to.width);
  }

  /** At other ratios libyuv's filters skip samples or shift the picture, and are no faster. */
  #resize({ from: [from], to: [to], numbers = [] }: Step): Call | undefined {
    if (!from || !to || !isDense(from) || numbers.join() !== [0, 0, from.width, from.height, 0].join())
      return undefined;
    const isRatio = (by: number): boolean => from.width === by * to.width && from.height === by * to.height;
    if (isRatio(2) || isRatio(4)) return this.#scale(from, to, FILTER_BOX);
    // libyuv does not interpolate at all in a picture of one column.
    return isRatio(1 / 2) && this.#doubles && from.width > 1 ? this.#scale(from, to, FILTER_BILINEAR) : undefined;
  }

  #scale(from: Grid, to: Grid, filter: number): Call | undefined {
    const sized = [from, to].flatMap((grid) => [grid, grid.stride, grid.width, grid.height]);
    return this.#call('ScalePlane', ...sized, filter);
  }

  #call(name: string, ...args: Call['args']): Call | undefined {
    const address = this.#find(name);
    return address === undefined ? undefined : { address, args };
  }

  /** Undefined if this release lacks the function. */
  #find(name: string): bigint | undefined {
    try {
      return this.#koffi.address(this.#library.symbol(name));
    } catch {
      return undefined;
    }
  }
}

/** The function that turns pixels of the bytes `source` into those of `to`. */
function converterOf(source: string, { format, colorimetry }: Colours): string | undefined {
  if (format.name === 'GREY') return colorimetry.matrix === 'bt601' ? TO_GREY[source.replace('A', 'X')] : undefined;
  const target = format.planes[0]?.order ?? '';
  // A fourth byte is kept only from alpha to alpha. Any other has to be made opaque, which a shuffle does not do.
  const shuffles = source.length === 4 && target.length === 4;
  if (!RGB_ORDERS[target] || (shuffles && !(source.endsWith('A') && target.endsWith('A')))) return undefined;
  return REPACK[`${source.length} to ${target.length}`]?.[source[0] === target[0] ? 0 : 1];
}

async function load(): Promise<Accelerator> {
  const remedy = 'On Debian and Ubuntu, run "apt-get install libyuv0".';
  const { koffi, library } = await loadSystemOrBundled('libyuv', LIBRARY_NAMES, remedy, 'libjpeg.so.62');
  const libyuv = new Libyuv(koffi, library);
  await libyuv.calibrate();
  return libyuv;
}

let loading: Promise<Accelerator> | undefined;

/** Fails with DEPENDENCY_MISSING, and the remedy. */
export function loadLibyuv(): Promise<Accelerator> {
  return (loading ??= load());
}
