// The two ways in which MCAP's chunks are compressed. The system's own libraries do the work, off the event loop.
import { promisify } from 'node:util';
import { quote } from '../../base/text.js';
import { loadSystemLibrary } from '../../native/system-library.js';

export type Compression = 'zstd' | 'lz4';

/** Zstandard's fastest ordinary level. Higher ones gain little on a camera's noise, and cannot keep up with raw video. */
const ZSTD_LEVEL = 1;
const ZSTD_MAGIC = 0xfd2fb528;

interface Library {
  pack(input: Buffer): Promise<Buffer>;
  /** Resolves to whether it filled `output`. */
  unpack(input: Buffer, output: Buffer): Promise<boolean>;
  /** The length that a frame says it has when unpacked. Only Zstandard's is asked for. */
  sizeOf?(input: Buffer): number;
}
type Call = (...args: unknown[]) => Promise<number | bigint>;

/** Both libraries return an error as a length that is too large. */
function packed(output: Buffer, length: number | bigint): Buffer {
  if (length > output.length) throw new Error('A chunk of the log could not be compressed.');
  return output.subarray(0, Number(length));
}

async function loadZstd(): Promise<Library> {
  const remedy = 'Run "apt-get install libzstd1".';
  const { library } = await loadSystemLibrary('libzstd, which this log needs,', ['libzstd.so.1'], remedy);
  const call = (signature: string): Call => promisify(library.func(signature).async) as Call;
  const bound = library.func('size_t ZSTD_compressBound(size_t)');
  const contentSize = library.func('uint64_t ZSTD_getFrameContentSize(const void*, size_t)');
  const compress = call('size_t ZSTD_compress(void*, size_t, const void*, size_t, int)');
  const decompress = call('size_t ZSTD_decompress(void*, size_t, const void*, size_t)');
  return {
    async pack(input) {
      const output = Buffer.allocUnsafe(Number(bound(input.length)));
      return packed(output, await compress(output, output.length, input, input.length, ZSTD_LEVEL));
    },
    unpack: async (input, output) =>
      Number(await decompress(output, output.length, input, input.length)) === output.length,
    sizeOf: (input) => Number(contentSize(input, input.length)),
  };
}

async function loadLz4(): Promise<Library> {
  const remedy = 'Run "apt-get install liblz4-1".';
  const { library } = await loadSystemLibrary('liblz4, which this log needs,', ['liblz4.so.1'], remedy);
  const call = (signature: string): Call => promisify(library.func(signature).async) as Call;
  const bound = library.func('size_t LZ4F_compressFrameBound(size_t, void*)');
  const create = library.func('size_t LZ4F_createDecompressionContext(_Out_ void**, unsigned int)');
  const free = library.func('size_t LZ4F_freeDecompressionContext(void*)');
  const compress = call('size_t LZ4F_compressFrame(void*, size_t, const void*, size_t, void*)');
  const decompress = call('size_t LZ4F_decompress(void*, void*, _Inout_ size_t*, const void*, _Inout_ size_t*, void*)');
  return {
    async pack(input) {
      const output = Buffer.allocUnsafe(Number(bound(input.length, null)));
      return packed(output, await compress(output, output.length, input, input.length, null));
    },
    async unpack(input, output) {
      const context = [null];
      const filled = [output.length];
      create(context, 100);
      const left = await decompress(context[0], output, filled, input, [input.length], null).finally(
        () => void free(context[0]),
      );
      return Number(left) === 0 && Number(filled[0]) === output.length;
    },
  };
}

const loaded = new Map<Compression, Promise<Library>>();

/** Fails with DEPENDENCY_MISSING, and the package to install. A later call tries again. */
export function loadCompression(compression: Compression): Promise<Library> {
  const library = loaded.get(compression) ?? (compression === 'zstd' ? loadZstd() : loadLz4());
  loaded.set(compression, library);
  library.catch(() => loaded.delete(compression));
  return library;
}

/** Undefined for damaged data. */
export async function decompress(compression: string, input: Buffer, size: number): Promise<Buffer | undefined> {
  if (compression !== 'zstd' && compression !== 'lz4')
    throw new Error(`its chunks are compressed with ${quote(compression)}, not with zstd or lz4`);
  const output = Buffer.allocUnsafe(size);
  return (await (await loadCompression(compression)).unpack(input, output)) ? output : undefined;
}

/**
 * rosbag2 can compress each message by itself, and says so only in a file beside the log. No CDR starts as a Zstandard
 * frame does. Any other message, and one that is damaged or unpacks to over `limit` bytes, is given back as it is.
 */
export async function unpackMessage(data: Buffer, limit: number): Promise<Buffer> {
  if (data.length < 4 || data.readUInt32LE() !== ZSTD_MAGIC) return data;
  const size = (await loadCompression('zstd')).sizeOf?.(data) ?? Infinity;
  return (size <= limit && (await decompress('zstd', data, size))) || data;
}
