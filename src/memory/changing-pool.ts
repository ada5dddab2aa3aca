// A pool that follows the format: it is replaced when the pictures change, or when a frame outgrows its buffers.
import { isDeepStrictEqual } from 'node:util';
import { assertDefined, FramewireError } from '../base/errors.js';
import type { PictureOptions } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import type { WritableFrame } from '../media/frame.js';
import { FramePool, type FramePoolOptions } from './frame-pool.js';

const FIRST_COMPRESSED_SIZE = 2 ** 17;

type Options = Omit<FramePoolOptions, Exclude<keyof PictureOptions, 'calibration'>>;

/** Runs for every frame. Most producers pass the same parts each time, which are then not looked into. */
function isSame(a: PictureOptions, b: PictureOptions): boolean {
  if (a === b) return true;
  const keys = Object.keys(a) as (keyof PictureOptions)[];
  return (
    keys.length === Object.keys(b).length &&
    keys.every((key) => key in b && (a[key] === b[key] || isDeepStrictEqual(a[key], b[key])))
  );
}

export class ChangingPool {
  #latest: { picture: PictureOptions; size: number; pool: FramePool } | undefined;
  #closed = false;

  /** A calibration among the options takes the place of the pictures' own. */
  constructor(
    private readonly options: Options,
    private readonly warn: (message: string) => void,
  ) {}

  get exists(): boolean {
    return this.#latest !== undefined;
  }

  get current(): FramePool {
    return assertDefined(this.#latest).pool;
  }

  /** The pool for this picture. Wait for each call before the next. `bytes` is a compressed frame's length. */
  async for(picture: PictureOptions, bytes = 0): Promise<FramePool> {
    const fitting = this.#fitting(picture, bytes);
    if (fitting) return fitting;
    const { memory, budget, strideAlignment, checkImport, unsealed, calibration = picture.calibration } = this.options;
    const size = Math.min(2 ** 30, Math.max(FIRST_COMPRESSED_SIZE, 2 ** Math.ceil(Math.log2(bytes * 1.5))));
    const compressed = formatNamed(picture.format).family === 'compressed';
    const kind = compressed ? { memory: 'memfd' as const, maxFrameSize: size } : { memory, checkImport, unsealed };
    this.#latest?.pool.close();
    const pool = await FramePool.create({ ...picture, calibration, budget, strideAlignment, ...kind });
    this.#latest = { picture, size, pool: pool.on('warning', this.warn) };
    if (!this.#closed) return pool;
    pool.close();
    throw new FramewireError('CLOSED', 'The frame pool is closed. Create a new one.');
  }

  async acquire(picture: PictureOptions, bytes = 0): Promise<WritableFrame> {
    return (await this.for(picture, bytes)).acquire();
  }

  /** A frame, if one is to be had at once. */
  tryAcquire(picture: PictureOptions, bytes: number): WritableFrame | undefined {
    return this.#fitting(picture, bytes)?.tryAcquire();
  }

  close(): void {
    this.#closed = true;
    this.#latest?.pool.close();
  }

  #fitting(picture: PictureOptions, bytes: number): FramePool | undefined {
    const latest = this.#latest;
    return latest && bytes <= latest.size && isSame(latest.picture, picture) ? latest.pool : undefined;
  }
}
