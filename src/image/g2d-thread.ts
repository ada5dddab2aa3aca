// The thread that calls NXP's libg2d. A handle belongs to the thread that opened it, and a blit blocks until it is done.
import { parentPort } from 'node:worker_threads';
import { asError } from '../base/errors.js';
import { loadSystemLibrary } from '../native/system-library.js';

/** A picture in a dma-buf, or in one of the two buffers that `open` allocates. */
export interface G2dSurface {
  memory: { fd: number } | { own: 0 | 1 };
  offsets: number[];
  /** The fields of struct g2d_surface that vary. */
  fields: Record<'format' | 'left' | 'top' | 'right' | 'bottom' | 'stride' | 'width' | 'height' | 'rot', number>;
}

export type G2dRequest =
  { open: { sizes: number[]; matrix: number } } | { blit: [from: G2dSurface, to: G2dSurface] } | { close: true };
/** For `open`, the addresses of the two buffers. */
export type G2dAnswer = { addresses: bigint[] } | { error: string };

type Call<Result = number> = (...parameters: unknown[]) => Result;
const CLEAN = 0;
const INVALIDATE = 2;
const CACHED = 1;
/** A whole number of pages, which no library rounds up. */
const PROBE_BYTES = 65_536;
/**
 * From this version of the library on, a physical address is a long and not an int. The version numbers are those of
 * Vivante's driver.
 */
const WIDE_FROM = [6, 4, 11, 1_049_711];

const { koffi, library } = await loadSystemLibrary('libg2d', ['libg2d.so.2'], '');
const call = <Result = number>(declaration: string): Call<Result> => library.func(declaration) as Call<Result>;

/**
 * The type of a physical address, from where a buffer's size lies in the library's own struct: after two pointers and
 * the address. The library must be open.
 */
function probeAddressType(): string {
  const buffer = call<bigint | null>('void *g2d_alloc(int, int)')(PROBE_BYTES, CACHED);
  if (!buffer) throw new Error('it has no contiguous memory left');
  const hasSizeAfter = (type: string): boolean =>
    koffi.decode(buffer, 2 * koffi.sizeof('void *') + koffi.sizeof(type), 'int') === PROBE_BYTES;
  const type = ['uint32_t', 'unsigned long'].find(hasSizeAfter);
  call('int g2d_free(void *)')(buffer);
  if (!type) throw new Error('it does not say its version, and its structs are not known');
  return type;
}

/**
 * The type of a physical address, by Vivante's version. It throws for a version whose structs are not known.
 * Undefined for the libraries of the DPU (i.MX 95) and of the PXP (i.MX 93), which export no version.
 */
function statedAddressType(): string | undefined {
  let text: string;
  try {
    const start = koffi.decode(library.symbol('_G2D_VERSION'), 'void *') as bigint;
    // The version string starts with a newline and a NUL, which are skipped.
    text = koffi.decode(start + 2n, 'char', -1) as string;
  } catch {
    return undefined;
  }
  const version = /^\$VERSION\$(6)\.([2-4])\.(\d+)\S*?:(\d+)/.exec(text)?.slice(1).map(Number);
  if (!version)
    throw new Error(
      `its version, ${/\d[\d.]*/.exec(text)?.[0] ?? 'which it does not say'}, is not one whose structs are known`,
    );
  const newer = version.map((part, at) => part - (WIDE_FROM[at] ?? 0)).find(Boolean) ?? 0;
  return newer >= 0 ? 'unsigned long' : 'uint32_t';
}

function check(result: number, name: string): void {
  if (result !== 0) throw new Error(`${name} failed`);
}

function open(
  sizes: readonly number[],
  matrix: number,
): { addresses: bigint[]; blit(from: G2dSurface, to: G2dSurface): void; close(): void } {
  const stated = statedAddressType();
  const opened = [null];
  check(call('int g2d_open(_Out_ void **)')(opened), 'g2d_open');
  const [handle] = opened;
  const closeHandle = (): void => void call('int g2d_close(void *)')(handle);
  let address: string;
  try {
    address = stated ?? probeAddressType();
  } catch (error) {
    closeHandle();
    throw error;
  }
  const bufferType = koffi.struct({ handle: 'void *', virtual: 'void *', physical: address, size: 'int' });
  const ints = ['left', 'top', 'right', 'bottom', 'stride', 'width', 'height', 'blend', 'alpha', 'clear', 'rot'];
  const surfaceType = koffi.struct({
    format: 'int',
    planes: koffi.array(address, 3),
    ...Object.fromEntries(ints.map((name) => [name, 'int'])),
  });
  const blit = library.func('g2d_blit', 'int', [
    'void *',
    koffi.pointer(surfaceType),
    koffi.pointer(surfaceType),
  ]) as Call;
  const finish = call('int g2d_finish(void *)');
  const cache = call('int g2d_cache_op(void *, int)');
  const free = call('int g2d_free(void *)');
  const allocate = call<bigint | null>('void *g2d_alloc(int, int)');
  const fromFd = call<bigint | null>('void *g2d_buf_from_fd(int)');
  const read = (buffer: bigint): { virtual: bigint; physical: number | bigint } =>
    koffi.decode(buffer, bufferType) as ReturnType<typeof read>;

  const own = sizes.map((size) => allocate(size, CACHED));
  const close = (): void => {
    for (const buffer of own) if (buffer) free(buffer);
    closeHandle();
  };
  if (own.includes(null)) throw (close(), new Error('it has no contiguous memory left'));
  call('int g2d_enable(void *, int)')(handle, matrix);

  function surfaceOf({ memory, offsets, fields }: G2dSurface): object {
    const buffer = 'own' in memory ? own[memory.own] : fromFd(memory.fd);
    if (!buffer) throw new Error('it cannot reach a dma-buf');
    const physical = Number(read(buffer).physical);
    if ('fd' in memory) free(buffer);
    return {
      ...fields,
      planes: [0, 1, 2].map((plane) => (plane < offsets.length ? physical + (offsets[plane] ?? 0) : 0)),
      blend: 0,
      alpha: 255,
      clear: 0,
    };
  }
  return {
    addresses: own.map((buffer) => read(buffer ?? 0n).virtual),
    blit(from, to) {
      if ('own' in from.memory) cache(own[0], CLEAN);
      check(blit(handle, surfaceOf(from), surfaceOf(to)), 'g2d_blit');
      check(finish(handle), 'g2d_finish');
      if ('own' in to.memory) cache(own[1], INVALIDATE);
    },
    close,
  };
}

let session: ReturnType<typeof open> | undefined;
parentPort?.on('message', (request: G2dRequest) => {
  try {
    if ('open' in request) session = open(request.open.sizes, request.open.matrix);
    else if ('blit' in request) session?.blit(...request.blit);
    else session?.close();
    parentPort?.postMessage({ addresses: session?.addresses ?? [] } satisfies G2dAnswer);
  } catch (error) {
    parentPort?.postMessage({ error: asError(error).message } satisfies G2dAnswer);
  }
});
