import { EventEmitter } from 'node:events';
import { checkInteger } from '../base/check.js';
import { FramewireError, invalid, assertDefined } from '../base/errors.js';
import { type WaitOptions, Waiters } from '../base/waiters.js';
import {
  alignUp,
  arrange,
  arrangeCompressed,
  type Arrangement,
  checkSize,
  checkStrideAlignment,
  describe,
  type PictureOptions,
  type StreamDescription,
} from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import type { WritableFrame } from '../media/frame.js';
import {
  type Allocator,
  allocatorsFor,
  checkMemoryOption,
  chooseMemory,
  type MemoryChoice,
  type MemoryOption,
  type ImportCheck,
  requireImportable,
  UNSEALED_MEMFD,
} from './allocators.js';
import { type FrameInfo, newFrameInfo } from './frame-info.js';
import type { LocalBuffer } from './local-buffer.js';
import { LocalFrame } from './local-frame.js';
import { checkBudget, Pool, type PoolStatus } from './pool.js';
import type { SharedBuffer } from './shared-buffer.js';

/** A wait for a buffer that lasts this long gets a warning. */
const LONG_WAIT_MS = 5000;

/** Where a source's frames live. */
export interface MemoryOptions {
  /** The default is `auto`. */
  memory?: MemoryOption;
  /** The most bytes of buffers. The default is 256 MiB, or eight frames if that is more. */
  budget?: number;
  /** Pads rows to a multiple of this many bytes, as some GPUs and encoders need. */
  strideAlignment?: number;
  /** @internal */
  checkImport?: ImportCheck;
  /** @internal Leaves a camera's heap buffers writable, for clients that can only map them so. */
  writable?: boolean;
  /** @internal Memfds that another process may write to, in place of `memory`. */
  unsealed?: boolean;
}

export interface FramePoolOptions extends PictureOptions, MemoryOptions {
  /** Compressed formats only: the largest frame in bytes. The default is 1.5 bytes a pixel, and at least 64 KiB. */
  maxFrameSize?: number;
  /** @internal Fills each new buffer, for a source that publishes them as they are. */
  initialize?: (frame: FrameInfo) => void;
}

function arrangementFor(options: FramePoolOptions): Arrangement {
  const { width, height } = options;
  checkSize(width, height);
  const format = formatNamed(options.format);
  if (format.family === 'compressed') {
    const usual = Math.max(Math.ceil(width * height * 1.5), 2 ** 16);
    return arrangeCompressed(checkInteger('maxFrameSize', options.maxFrameSize ?? usual, 1, 2 ** 30));
  }
  const alignment = checkStrideAlignment(options.strideAlignment ?? 1);
  const strides = arrange(format, width, height).planes.map((plane) => alignUp(plane.rowBytes, alignment));
  return arrange(format, width, height, strides);
}

/** Shareable buffers for a program that makes its own frames. */
export class FramePool extends EventEmitter<{ warning: [message: string] }> implements Disposable {
  readonly description: StreamDescription;
  readonly #arrangement: Arrangement;
  readonly #pool: Pool;
  readonly #waiters = new Waiters<WritableFrame>(
    (timeout) =>
      new FramewireError(
        'TIMEOUT',
        `No buffer came free in ${timeout} ms. Release each frame once it is published, or raise the memory budget.`,
      ),
  );
  #memory: MemoryChoice | undefined;
  #sequence = 0;
  #closed = false;

  private constructor(options: FramePoolOptions, arrangement: Arrangement, allocator: Allocator) {
    super();
    const { sizes, planes } = arrangement;
    this.description = describe(options, planes, allocator);
    this.#arrangement = arrangement;
    this.#pool = new Pool(
      { sizes, allocate: () => this.#allocate(allocator, options.initialize) },
      {
        budget: options.budget,
        least: 2,
        usual: 3,
        onAvailable: () => this.#serve(),
        onWarning: (message) => this.emit('warning', message),
      },
    );
  }

  static async create(options: FramePoolOptions): Promise<FramePool> {
    const arrangement = arrangementFor(options);
    const option = checkMemoryOption(options.memory ?? 'auto');
    checkBudget(options.budget);
    if (option === 'expbuf') {
      throw invalid('The memory "expbuf" is a camera driver\'s own. For this source use auto, heap, udmabuf or memfd.');
    }
    const attempts = (options.unsealed ? [UNSEALED_MEMFD] : allocatorsFor(option, 'cpu')).map((allocator) => ({
      name: allocator.name,
      run: async (checkImport: ImportCheck | undefined) => {
        const pool = new FramePool(options, arrangement, allocator);
        await pool.#pool.fill();
        try {
          if (checkImport) await requireImportable(checkImport, await pool.acquire());
        } catch (error) {
          pool.close();
          throw error;
        }
        pool.#sequence = 0;
        return pool;
      },
    }));
    const { result, choice } = await chooseMemory(option, attempts, options.checkImport);
    result.#memory = choice;
    return result;
  }

  get memory(): MemoryChoice {
    return assertDefined(this.#memory);
  }

  /**
   * A frame to fill, publish and release. Consumers never make this wait: the pool grows, or at its budget revokes.
   * It waits only when the program itself holds every buffer, or in an unpaced run, which revokes nothing.
   */
  async acquire(options?: WaitOptions): Promise<WritableFrame> {
    if (this.#closed) throw closed();
    options?.signal?.throwIfAborted();
    return this.tryAcquire() ?? this.#waitForBuffer(options);
  }

  #waitForBuffer(options: WaitOptions | undefined): Promise<WritableFrame> {
    const warn = (): boolean =>
      this.emit(
        'warning',
        `No buffer has come free for ${LONG_WAIT_MS / 1000} s: all ${this.status().buffers} are held. ` +
          'Raise the memory budget, or have the readers hold fewer frames.',
      );
    const timer = setTimeout(warn, LONG_WAIT_MS).unref();
    return this.#waiters.wait(options).finally(() => clearTimeout(timer));
  }

  /** @internal For a source on a thread of the core, which then takes every buffer. */
  get forSource(): { pool: Pool; extents: Arrangement['extents'] } {
    return { pool: this.#pool, extents: this.#arrangement.extents };
  }

  /** @internal A frame, if one is to be had at once. */
  tryAcquire(): WritableFrame | undefined {
    const buffer = this.#waiters.size === 0 ? this.#pool.take(true) : undefined;
    return buffer && this.#frameOf(buffer);
  }

  status(): PoolStatus {
    return this.#pool.status();
  }

  /** Frames that are out stay valid until they are released. Safe to call twice. */
  close(): void {
    this.#closed = true;
    this.#pool.close();
    this.#waiters.rejectAll(closed());
  }

  [Symbol.dispose](): void {
    this.close();
  }

  async #allocate(allocator: Allocator, initialize: FramePoolOptions['initialize']): Promise<SharedBuffer> {
    const buffer = await allocator.allocate(this.#arrangement.sizes);
    try {
      // The buffer is mapped for writing now. It has only one mapping, which a first access for reading would make
      // read-only.
      if (!allocator.secure) for (const region of buffer.regions) region.map(true);
      initialize?.(newFrameInfo(buffer, this.description, this.#arrangement.extents, 0));
    } catch (error) {
      buffer.close();
      throw error;
    }
    return buffer;
  }

  #serve(): void {
    while (this.#waiters.size > 0) {
      const buffer = this.#pool.take(true);
      if (!buffer) return;
      this.#waiters.resolveFirst(this.#frameOf(buffer));
    }
  }

  #frameOf(buffer: LocalBuffer): WritableFrame {
    const info = newFrameInfo(buffer.memory, this.description, this.#arrangement.extents, this.#sequence++);
    return new LocalFrame(buffer, info, true);
  }
}

function closed(): FramewireError {
  return new FramewireError('CLOSED', 'The frame pool is closed. Create a new one.');
}
