// The system's libjpeg-turbo, by its TurboJPEG interface of release 2, which release 3 also has. koffi calls it on libuv's pool.
import { promisify } from 'node:util';
import { FramewireError } from '../base/errors.js';
import type { Surface } from '../media/picture-copy.js';
import { loadSystemLibrary, type SystemLibrary } from '../native/system-library.js';

const REMEDY = 'On Debian, run "apt-get install libturbojpeg0"; on Ubuntu the package is libturbojpeg.';

/** The formats of the planes, by `TJSAMP`. The samplings after these have no format in V4L2. */
const PLANAR_FORMATS = ['YU24', '422P', 'YU12', 'GREY'];
const SAMPLING_420 = 2;
const COLOURSPACES = { YCbCr: 1, grey: 2 };
const FLAGS = { noRealloc: 1024, accurateDct: 4096, limitScans: 32_768 };
const WARNING = 0;

type Planes = Surface['planes'];
type Size = { width: number; height: number };
type Call = (...args: unknown[]) => unknown;

/** What libjpeg-turbo says of a picture that is not as the standard has it. After a `warning` there are pixels all the same. */
export interface Complaint {
  message: string;
  warning: boolean;
}

function bind(library: SystemLibrary): Record<string, Call> {
  const now = (declaration: string): Call => library.func(declaration);
  const later = (declaration: string): Call => promisify(library.func(declaration).async) as Call;
  const planes = 'uint8_t** planes, int width, int* strides, int height';
  return {
    compressor: now('void* tjInitCompress()'),
    decompressor: now('void* tjInitDecompress()'),
    destroy: now('int tjDestroy(void*)'),
    message: now('const char* tjGetErrorStr2(void*)'),
    severity: now('int tjGetErrorCode(void*)'),
    largest: now('unsigned long tjBufSize(int, int, int)'),
    header: now('int tjDecompressHeader3(void*, uint8_t*, unsigned long, int*, int*, int*, int*)'),
    decompress: later(`int tjDecompressToYUVPlanes(void*, uint8_t*, unsigned long, ${planes}, int)`),
    compress: later(`int tjCompressFromYUVPlanes(void*, ${planes}, int, uint8_t**, _Inout_ unsigned long*, int, int)`),
  };
}

type Api = (name: string, ...args: unknown[]) => unknown;
let loading: Promise<Api> | undefined;

async function load(): Promise<Api> {
  const { library } = await loadSystemLibrary('libjpeg-turbo', ['libturbojpeg.so.0'], REMEDY);
  try {
    const calls = bind(library);
    return (name, ...args) => calls[name]?.(...args);
  } catch (cause) {
    throw new FramewireError('DEPENDENCY_MISSING', 'libjpeg-turbo is too old. Install release 2.0 or later.', { cause });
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

  private constructor(api: Api, handle: unknown) {
    this.#api = api;
    this.#handle = handle;
  }

  /** Fails as `loadTurboJpeg` does. */
  static async open(role: 'compressor' | 'decompressor'): Promise<TurboJpeg> {
    const api = await loadTurboJpeg();
    const handle = api(role);
    if (!handle) throw new FramewireError('CODEC_FAILED', 'libjpeg-turbo failed to start, for want of memory.');
    return new TurboJpeg(api, handle);
  }

  /** Undefined unless the header is flawless, and the picture is grey, or YCbCr in 4:4:4, 4:2:2 or 4:2:0. */
  readHeader(jpeg: Uint8Array): (Size & { format: string }) | undefined {
    const values = new Int32Array(4);
    const outputs = Array.from(values.keys(), (index) => values.subarray(index));
    if (this.#api('header', this.#handle, jpeg, jpeg.length, ...outputs) !== 0) return undefined;
    const [width = 0, height = 0, sampling = -1, colourspace = -1] = values;
    const format = PLANAR_FORMATS[sampling];
    const usual = format !== undefined && width > 0 && Object.values(COLOURSPACES).includes(colourspace);
    return usual ? { width, height, format } : undefined;
  }

  /** `size` is the picture's, or a half, a quarter or an eighth of that. Luma needs room up to a whole sample of chroma. */
  async decompress(jpeg: Uint8Array, planes: Planes, size: Size): Promise<Complaint | undefined> {
    const flags = FLAGS.limitScans;
    const result = await this.#api('decompress', this.#handle, jpeg, jpeg.length, ...planeArguments(planes, size), flags);
    return result === 0 ? undefined : this.#complaint();
  }

  /** The planes are 4:2:0, and their luma has even sides. `quality` is libjpeg's, from 1 to 100. */
  async compress(planes: Planes, size: Size, quality: number): Promise<Buffer> {
    const largest = Number(this.#api('largest', size.width, size.height, SAMPLING_420));
    if (this.#room.length < largest) this.#room = Buffer.allocUnsafeSlow(largest);
    const length = [largest];
    const rest = [SAMPLING_420, [this.#room], length, quality, FLAGS.noRealloc | FLAGS.accurateDct];
    if ((await this.#api('compress', this.#handle, ...planeArguments(planes, size), ...rest)) !== 0)
      throw new FramewireError('CODEC_FAILED', `libjpeg-turbo failed to encode a frame: ${this.#complaint().message}.`);
    return Buffer.from(this.#room.subarray(0, Number(length[0])));
  }

  /** Safe to call twice. */
  close(): void {
    if (this.#handle) this.#api('destroy', this.#handle);
    this.#handle = null;
  }

  #complaint(): Complaint {
    const warning = this.#api('severity', this.#handle) === WARNING;
    return { message: String(this.#api('message', this.#handle)), warning };
  }
}

function planeArguments(planes: Planes, { width, height }: Size): unknown[] {
  return [planes.map(({ bytes }) => bytes), width, planes.map(({ stride }) => stride), height];
}
