// The system's libjpeg-turbo, by its TurboJPEG interface of release 2, which release 3 also has.
import { FramewireError } from '../base/errors.js';
import type { Surface } from '../media/picture-copy.js';
import { addressOf, type Call, compileSteps, type Grid, type Loop } from '../native/image.js';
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

/** The slots of a run. Steps that follow the library's call have theirs from `FIRST_FREE_SLOT` on. */
const SLOT = { report: 0, jpeg: 1, planeAddresses: 2 };
export const FIRST_FREE_SLOT = 3;

type Planes = Surface['planes'];
type Size = { width: number; height: number };

/** What libjpeg-turbo says of a picture that is not as the standard has it. After a `warning` there are pixels all the same. */
export interface Complaint {
  message: string;
  warning: boolean;
}

/** `planes` are for the library to write, and `slots` are those of the steps that follow. */
export type Decompress = (
  jpeg: Uint8Array,
  planes: readonly Uint8Array[],
  slots: readonly (Uint8Array | undefined)[],
) => Promise<Complaint | undefined>;

function bytesIn(slot: number, width: number, offset = 0): Grid {
  return { slot, offset, step: 1, stride: 0, width, height: 1, size: 1 };
}

const asInts = (values: readonly number[]): Uint8Array => new Uint8Array(Int32Array.from(values).buffer);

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
  /** What a call leaves behind: its result as an `int`, and then the library's message. */
  readonly #report = Buffer.alloc(4 + MESSAGE_BYTES);
  readonly #held = new Set<unknown>();
  /** Whether a pointer has 8 bytes. */
  readonly #wide: boolean;

  private constructor(api: Api, handle: unknown) {
    this.#api = api;
    this.#handle = handle;
    this.#wide = api.koffi.sizeof('void*') === 8;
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
    // In release 2.1, a handle that has failed on one header fails on all later ones.
    const { decompressor, header, destroy } = this.#api.now;
    const handle = decompressor();
    const result = header(handle, jpeg, jpeg.length, ...outputs);
    destroy(handle);
    if (result !== 0) return undefined;
    const [width = 0, height = 0, sampling = -1, colourspace = -1] = values;
    const format = PLANAR_FORMATS[sampling];
    const usual = format !== undefined && width > 0 && Object.values(COLOURSPACES).includes(colourspace);
    return usual ? { width, height, format } : undefined;
  }

  /**
   * Plans the decoding of pictures of one size and sampling, and the steps `after` it, as one job. `size` is the
   * picture's, or a half, a quarter or an eighth of that. Luma needs room up to a whole sample of chroma.
   */
  planDecompress({ width, height }: Size, strides: readonly number[], after: readonly Loop[]): Decompress {
    const jpegStart = bytesIn(SLOT.jpeg, 1);
    const planeAddresses = bytesIn(SLOT.planeAddresses, 1);
    const args = [jpegStart, 'last', planeAddresses, width, asInts(strides), height, FLAGS.limitScans] as const;
    const run = this.#plan(this.#api.later.decompress, args, after);
    return (jpeg, planes, slots) => run([jpeg, this.#words(planes.map(addressOf)), ...slots], planes, jpeg.length);
  }

  /** Plans the encoding of whatever these planes hold. They are 4:2:0 with even sides. `quality` is libjpeg's, 1 to 100. */
  planCompress(planes: Planes, { width, height }: Size, quality: number): () => Promise<Buffer> {
    // Only the pages that are written take memory.
    const room = Buffer.allocUnsafeSlow(Number(this.#api.now.largest(width, height, SAMPLING_420)));
    const roomLength = this.#words([BigInt(room.length)]);
    const length = roomLength.slice();
    const addresses = this.#words(planes.map(({ bytes }) => addressOf(bytes)));
    const input = [addresses, width, asInts(planes.map(({ stride }) => stride)), height, SAMPLING_420];
    const output = [this.#words([addressOf(room)]), addressOf(length), quality, FLAGS.noRealloc | FLAGS.accurateDct];
    const run = this.#plan(this.#api.later.compress, [...input, ...output], []);
    const written = this.#wide ? new BigUint64Array(length.buffer) : new Uint32Array(length.buffer);
    return async () => {
      length.set(roomLength);
      const complaint = await run([], [planes, room, length]);
      if (complaint)
        throw new FramewireError('CODEC_FAILED', `libjpeg-turbo failed to encode a frame: ${complaint.message}.`);
      return Buffer.from(room.subarray(0, Number(written[0])));
    };
  }

  /** Safe to call twice. */
  close(): void {
    if (this.#handle) this.#api.now.destroy(this.#handle);
    this.#handle = null;
  }

  /**
   * Release 2.1 keeps its message for each thread, so the job that makes the call also fetches that. `held` is what
   * addresses point into, and is kept from the garbage collector until the call has ended.
   */
  #plan(
    address: bigint,
    args: Call['args'],
    after: readonly Loop[],
  ): (slots: readonly (Uint8Array | undefined)[], held: unknown, argument?: number) => Promise<Complaint | undefined> {
    const { koffi, now, later } = this.#api;
    const handle = koffi.address(this.#handle);
    const report = this.#report;
    const run = compileSteps([
      { address, args: [handle, ...args], result: { ...bytesIn(SLOT.report, 1), size: 4 } },
      { address: later.message, args: [handle] },
      { address: later.copyText, args: [bytesIn(SLOT.report, MESSAGE_BYTES, 4), 'last', MESSAGE_BYTES - 1] },
      ...after,
    ]);
    return async (slots, held, argument) => {
      this.#held.add(held);
      try {
        await run([report, ...slots], argument);
      } finally {
        this.#held.delete(held);
      }
      if (report.readInt32LE() === 0) return undefined;
      const message = report.toString('latin1', 4, report.indexOf(0, 4));
      return { message, warning: now.severity(this.#handle) === WARNING };
    };
  }

  /** An array of pointers, or of `unsigned long`, which has their size. */
  #words(values: readonly bigint[]): Uint8Array {
    return new Uint8Array((this.#wide ? new BigUint64Array(values) : new Uint32Array(values.map(Number))).buffer);
  }
}
