// The system's libjpeg-turbo, by its TurboJPEG interface of release 2, which release 3 also has.
import { FramewireError } from '../base/errors.js';
import type { Surface } from '../media/picture-copy.js';
import { addressOf, type Call, compileSteps, type Grid } from '../native/image.js';
import { loadSystemOrBundled } from '../native/bundled-library.js';
import type { Koffi, SystemLibrary } from '../native/system-library.js';

const REMEDY = 'On Debian, run "apt-get install libturbojpeg0"; on Ubuntu the package is libturbojpeg.';

/** The formats of the planes, by `TJSAMP`. The samplings after these have no format in V4L2. */
const PLANAR_FORMATS = ['YU24', '422P', 'YU12', 'GREY'];
const SAMPLING_420 = 2;
const COLOURSPACES = { YCbCr: 1, grey: 2 };
const FLAGS = { noRealloc: 1024, accurateDct: 4096, limitScans: 32_768 };
const WARNING = 0;
/** The library's `JMSG_LENGTH_MAX`. */
const MESSAGE_BYTES = 200;

type Planes = Surface['planes'];
type Size = { width: number; height: number };

/** What libjpeg-turbo says of a picture that is not as the standard has it. After a `warning` there are pixels all the same. */
export interface Complaint {
  message: string;
  warning: boolean;
}

/** koffi makes the quick calls. The addon makes those that take time, by their addresses, on libuv's pool. */
interface Api {
  readonly koffi: typeof Koffi;
  readonly now: Record<
    'compressor' | 'decompressor' | 'destroy' | 'severity' | 'largest' | 'header',
    (...args: unknown[]) => unknown
  >;
  readonly later: Record<'compress' | 'decompress' | 'message' | 'copyText', bigint>;
}

function bind(koffi: typeof Koffi, library: SystemLibrary): Api {
  const find = (name: string): bigint => koffi.address(library.symbol(name));
  return {
    koffi,
    now: {
      compressor: library.func('void* tjInitCompress()'),
      decompressor: library.func('void* tjInitDecompress()'),
      destroy: library.func('int tjDestroy(void*)'),
      severity: library.func('int tjGetErrorCode(void*)'),
      largest: library.func('unsigned long tjBufSize(int, int, int)'),
      header: library.func('int tjDecompressHeader3(void*, uint8_t*, unsigned long, int*, int*, int*, int*)'),
    },
    later: {
      compress: find('tjCompressFromYUVPlanes'),
      decompress: find('tjDecompressToYUVPlanes'),
      message: find('tjGetErrorStr2'),
      copyText: find('strncpy'),
    },
  };
}

let loading: Promise<Api> | undefined;

async function load(): Promise<Api> {
  const { koffi, library } = await loadSystemOrBundled('libjpeg-turbo', ['libturbojpeg.so.0'], REMEDY);
  try {
    return bind(koffi, library);
  } catch (cause) {
    throw new FramewireError('DEPENDENCY_MISSING', 'libjpeg-turbo is too old. Install release 2.0 or later.', {
      cause,
    });
  }
}

/** Fails with DEPENDENCY_MISSING, and the remedy. */
export function loadTurboJpeg(): Promise<Api> {
  return (loading ??= load());
}

/** One compressor or decompressor. Wait for each call before the next, and before `close`. */
export class TurboJpeg {
  readonly #api: Api;
  #handle: unknown;
  /** Room for the largest JPEG that a picture can make. Only the pages that are written take memory. */
  #room = Buffer.alloc(0);
  /** What a call leaves behind: its result as an `int`, and then the library's message. */
  readonly #report = Buffer.alloc(4 + MESSAGE_BYTES);
  readonly #held = new Set<unknown>();

  private constructor(api: Api, handle: unknown) {
    this.#api = api;
    this.#handle = handle;
  }

  /** Fails as `loadTurboJpeg` does. */
  static async open(role: 'compressor' | 'decompressor'): Promise<TurboJpeg> {
    const api = await loadTurboJpeg();
    const handle = api.now[role]();
    if (!handle) throw new FramewireError('CODEC_FAILED', 'libjpeg-turbo failed to start, for want of memory.');
    return new TurboJpeg(api, handle);
  }

  /** Undefined unless the header is flawless, and the picture is grey, or YCbCr in 4:4:4, 4:2:2 or 4:2:0. */
  readHeader(jpeg: Uint8Array): (Size & { format: string }) | undefined {
    const values = new Int32Array(4);
    const outputs = Array.from(values.keys(), (index) => values.subarray(index));
    if (this.#api.now.header(this.#handle, jpeg, jpeg.length, ...outputs) !== 0) return undefined;
    const [width = 0, height = 0, sampling = -1, colourspace = -1] = values;
    const format = PLANAR_FORMATS[sampling];
    const usual = format !== undefined && width > 0 && Object.values(COLOURSPACES).includes(colourspace);
    return usual ? { width, height, format } : undefined;
  }

  /** `size` is the picture's, or a half, a quarter or an eighth of that. Luma needs room up to a whole sample of chroma. */
  decompress(jpeg: Uint8Array, planes: Planes, size: Size): Promise<Complaint | undefined> {
    const args = [addressOf(jpeg), jpeg.length, ...this.#planeArguments(planes, size), FLAGS.limitScans];
    return this.#call(this.#api.later.decompress, args, [jpeg, planes]);
  }

  /** The planes are 4:2:0, and their luma has even sides. `quality` is libjpeg's, from 1 to 100. */
  async compress(planes: Planes, size: Size, quality: number): Promise<Buffer> {
    const largest = Number(this.#api.now.largest(size.width, size.height, SAMPLING_420));
    if (this.#room.length < largest) this.#room = Buffer.allocUnsafeSlow(largest);
    const length = this.#words([BigInt(largest)]);
    const output = [this.#words([addressOf(this.#room)]), addressOf(length)];
    const args = [
      ...this.#planeArguments(planes, size),
      SAMPLING_420,
      ...output,
      quality,
      FLAGS.noRealloc | FLAGS.accurateDct,
    ];
    const complaint = await this.#call(this.#api.later.compress, args, [planes]);
    if (complaint)
      throw new FramewireError('CODEC_FAILED', `libjpeg-turbo failed to encode a frame: ${complaint.message}.`);
    return Buffer.from(this.#room.subarray(0, Number(this.#api.koffi.decode(length, 'unsigned long'))));
  }

  /** Safe to call twice. */
  close(): void {
    if (this.#handle) this.#api.now.destroy(this.#handle);
    this.#handle = null;
  }

  /**
   * Release 2.1 keeps its message for each thread, so the job that makes the call also fetches that. `held` is what the
   * addresses point into, and is kept from the garbage collector until the call has ended.
   */
  async #call(address: bigint, args: Call['args'], held: unknown): Promise<Complaint | undefined> {
    const { koffi, now, later } = this.#api;
    const handle = koffi.address(this.#handle);
    const report = this.#report;
    const part = (offset: number, width: number, size: number): Grid => {
      return { slot: 0, offset, step: size, stride: 0, width, height: 1, size };
    };
    this.#held.add(held);
    await compileSteps([
      { address, args: [handle, ...args], result: part(0, 1, 4) },
      { address: later.message, args: [handle] },
      { address: later.copyText, args: [part(4, MESSAGE_BYTES, 1), 'last', MESSAGE_BYTES - 1] },
    ])([report]).finally(() => this.#held.delete(held));
    if (report.subarray(0, 4).every((byte) => byte === 0)) return undefined;
    return {
      message: report.toString('latin1', 4, report.indexOf(0, 4)),
      warning: now.severity(this.#handle) === WARNING,
    };
  }

  #planeArguments(planes: Planes, { width, height }: Size): Call['args'] {
    const strides = new Uint8Array(Int32Array.from(planes, ({ stride }) => stride).buffer);
    return [this.#words(planes.map(({ bytes }) => addressOf(bytes))), width, strides, height];
  }

  /** An array of pointers, or of `unsigned long`, which has their size. */
  #words(values: readonly bigint[]): Uint8Array {
    const wide = this.#api.koffi.sizeof('void*') === 8;
    return new Uint8Array((wide ? BigUint64Array.from(values) : Uint32Array.from(values, Number)).buffer);
  }
}
