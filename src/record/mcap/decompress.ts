// Other programs' logs may have compressed chunks. The system's own libraries unpack them.
import { promisify } from 'node:util';
import { quote } from '../../base/text.js';
import { loadSystemLibrary } from '../../native/system-library.js';

/** Resolves to whether it filled `output`. */
type Unpack = (input: Buffer, output: Buffer) => Promise<boolean>;
type Call = (...args: unknown[]) => Promise<number | bigint>;

async function loadZstd(): Promise<Unpack> {
  const { library } = await loadSystemLibrary(
    'libzstd, which this log needs,',
    ['libzstd.so.1'],
    'Run "apt-get install libzstd1".',
  );
  const decompress = promisify(
    library.func('size_t ZSTD_decompress(void*, size_t, const void*, size_t)').async,
  ) as Call;
  return async (input, output) =>
    Number(await decompress(output, output.length, input, input.length)) === output.length;
}

async function loadLz4(): Promise<Unpack> {
  const { library } = await loadSystemLibrary(
    'liblz4, which this log needs,',
    ['liblz4.so.1'],
    'Run "apt-get install liblz4-1".',
  );
  const create = library.func('size_t LZ4F_createDecompressionContext(_Out_ void**, unsigned)');
  const free = library.func('size_t LZ4F_freeDecompressionContext(void*)');
  const decompress = promisify(
    library.func('size_t LZ4F_decompress(void*, void*, _Inout_ size_t*, const void*, _Inout_ size_t*, void*)').async,
  ) as Call;
  return async (input, output) => {
    const context = [null];
    const filled = [output.length];
    create(context, 100);
    const left = await decompress(context[0], output, filled, input, [input.length], null).finally(
      () => void free(context[0]),
    );
    return Number(left) === 0 && Number(filled[0]) === output.length;
  };
}

const loaded = new Map<string, Promise<Unpack>>();

/** Undefined for damaged data. */
export async function decompress(compression: string, input: Buffer, size: number): Promise<Buffer | undefined> {
  if (compression !== 'zstd' && compression !== 'lz4')
    throw new Error(`its chunks are compressed with ${quote(compression)}, not with zstd or lz4`);
  const unpack = loaded.get(compression) ?? (compression === 'zstd' ? loadZstd() : loadLz4());
  loaded.set(compression, unpack);
  const output = Buffer.allocUnsafe(size);
  return (await (await unpack)(input, output)) ? output : undefined;
}
