// Copies frames into buffers that VideoStream's clients may map for writing, and that nobody else reads.
import { assertDefined } from '../../base/errors.js';
import { Waiters } from '../../base/waiters.js';
import {
  alignUp,
  type Arrangement,
  arrangeCompressed,
  sameDescription,
  type StreamDescription,
} from '../../media/description.js';
import { formatNamed } from '../../media/formats.js';
import type { Frame } from '../../media/frame.js';
import { copyFrame } from '../../media/picture-copy.js';
import { type Allocator, allocatorsFor, chooseMemory, MEMFD, type MemoryOption } from '../../memory/allocators.js';
import { newFrameInfo } from '../../memory/frame-info.js';
import type { LocalBuffer } from '../../memory/local-buffer.js';
import { LocalFrame } from '../../memory/local-frame.js';
import { Pool, type PoolStatus } from '../../memory/pool.js';
import { SharedBuffer } from '../../memory/shared-buffer.js';
import { native } from '../../native/addon.js';
import { layoutForClients } from './layout.js';

const FIRST_COMPRESSED_SIZE = 2 ** 17;
/** A frame is dropped if no buffer can be had in this time. */
const BUFFER_WAIT_MS = 2000;

/** A memfd whose size is sealed, so that a client cannot make this process fault. Clients can write to its contents. */
const WRITABLE_MEMFD: Allocator = {
  ...MEMFD,
  allocate: (sizes) =>
    SharedBuffer.build(sizes, async (size) => {
      return new (native().Region)(await native().allocateMemfd('framewire-vsl', alignUp(size, native().pageSize)));
    }),
};

export interface CopierOptions {
  memory: MemoryOption;
  budget: number | undefined;
  warn(message: string): void;
}

interface LatestPool {
  input: StreamDescription;
  description: StreamDescription;
  arrangement: Arrangement;
  pool: Pool;
  memory: string;
}

export class Copier {
  readonly #options: CopierOptions;
  readonly #available = new Waiters<undefined>(() => new Error('no buffer came free'));
  #latest: LatestPool | undefined;

  constructor(options: CopierOptions) {
    this.#options = options;
  }

  status(): Partial<PoolStatus & { memory: string }> {
    return { memory: this.#latest?.memory, ...this.#latest?.pool.status() };
  }

  /**
   * Copies a frame into memory for VideoStream's clients. Wait for each call before the next. The caller releases the
   * result.
   */
  async copy(frame: Frame): Promise<Frame> {
    const { compressed } = frame.description;
    const size = assertDefined(frame.planes[0]).size;
    const { pool, description, arrangement } = await this.#poolFor(frame.description, compressed ? size : 0);
    let buffer: LocalBuffer | undefined;
    while (!(buffer = pool.take(true))) await this.#available.wait({ timeout: BUFFER_WAIT_MS });

    const info = newFrameInfo(buffer.memory, description, arrangement.extents, frame.sequence);
    const copy = new LocalFrame(buffer, info, true);
    try {
      await copyFrame(frame, copy);
      return copy;
    } catch (error) {
      copy.release();
      throw error;
    }
  }

  /** Frees the buffers. It can be used again. */
  rest(): void {
    this.#latest?.pool.close();
    this.#latest = undefined;
  }

  async #poolFor(input: StreamDescription, size: number): Promise<LatestPool> {
    const old = this.#latest;
    if (old && sameDescription(old.input, input) && size <= assertDefined(old.arrangement.sizes[0])) return old;
    this.rest();
    const arrangement = input.compressed
      ? arrangeCompressed(Math.max(FIRST_COMPRESSED_SIZE, 2 ** Math.ceil(Math.log2(size * 1.5))))
      : layoutForClients(input);
    const { memory } = this.#options;
    // VideoStream's clients hand frames to G2D and to codecs, which may need contiguous memory.
    const attempts = allocatorsFor(memory, 'device').map((allocator) => ({
      name: allocator.name,
      run: async () => ({
        allocator,
        pool: await this.#fill(allocator === MEMFD ? WRITABLE_MEMFD : allocator, arrangement),
      }),
    }));
    const { allocator, pool } = (await chooseMemory(memory, attempts)).result;
    const format = formatNamed(input.format).twin ?? input.format;
    const description = { ...input, format, memory: allocator.kind, planes: arrangement.planes };
    return (this.#latest = { input, description, arrangement, pool, memory: allocator.name });
  }

  async #fill(allocator: Allocator, { sizes }: Arrangement): Promise<Pool> {
    const pool = new Pool(
      { sizes, allocate: () => allocator.allocate(sizes) },
      {
        budget: this.#options.budget,
        least: 2,
        usual: 3,
        onAvailable: () => this.#available.resolveAll(undefined),
        onWarning: (message) => this.#options.warn(message),
      },
    );
    await pool.fill();
    return pool;
  }
}
