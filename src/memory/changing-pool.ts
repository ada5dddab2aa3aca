// A pool for a source whose frames are made elsewhere, and so may change their format or outgrow their buffers.
import { isDeepStrictEqual } from 'node:util';
import { assertDefined } from '../base/errors.js';
import type { PictureOptions } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import { FramePool, type MemoryOptions } from './frame-pool.js';

const FIRST_COMPRESSED_SIZE = 2 ** 17;

type Options = MemoryOptions & Pick<PictureOptions, 'calibration'>;

export class ChangingPool {
  readonly #options: Options;
  readonly #warn: (message: string) => void;
  #stock: { picture: PictureOptions; size: number; pool: FramePool } | undefined;

  /** A calibration among the options takes the place of the pictures' own. */
  constructor(options: Options, warn: (message: string) => void) {
    [this.#options, this.#warn] = [options, warn];
  }

  get exists(): boolean {
    return this.#stock !== undefined;
  }

  get current(): FramePool {
    return assertDefined(this.#stock).pool;
  }

  /** `bytes` is a compressed frame's length. Its buffers start small, and are replaced when a frame outgrows them. */
  async for(picture: PictureOptions, bytes: number): Promise<FramePool> {
    const old = this.#stock;
    if (old && bytes <= old.size && isDeepStrictEqual(old.picture, picture)) return old.pool;
    const { memory, budget, strideAlignment, objection, calibration = picture.calibration } = this.#options;
    const size = Math.min(2 ** 30, Math.max(FIRST_COMPRESSED_SIZE, 2 ** Math.ceil(Math.log2(bytes * 1.5))));
    const compressed = formatNamed(picture.format).family === 'compressed';
    const kind = compressed ? { memory: 'memfd' as const, maxFrameSize: size } : { memory, objection };
    old?.pool.close();
    const pool = await FramePool.create({ ...picture, calibration, budget, strideAlignment, ...kind });
    this.#stock = { picture, size, pool: pool.on('warning', this.#warn) };
    return pool;
  }

  close(): void {
    this.#stock?.pool.close();
  }
}
