import { assertDefined } from '../base/errors.js';
import { SharedBuffer } from './shared-buffer.js';
import { native } from '../native/addon.js';
import type { SubmittedPlane, VideoDevice } from '../native/v4l2.js';

/** A driver's own buffers, mapped. */
export class MappedBuffers {
  readonly buffers: SharedBuffer[] = [];
  readonly #sizes: number[][] = [];

  /** The planes of a buffer, for `submit`, with the first `used` bytes filled. */
  planes(index: number, used?: number): SubmittedPlane[] {
    return assertDefined(this.#sizes[index]).map((length) => ({ fd: -1, length, offset: 0, end: used ?? length }));
  }

  /** The views must not be used once the promise has settled. */
  async access<T>(index: number, body: (views: Buffer[]) => T | Promise<T>): Promise<T> {
    const { regions } = assertDefined(this.buffers[index]);
    // Each view refers to its region, which keeps the addresses valid for a copy that outlives `close`.
    const views = regions.map((region) => Object.assign(region.begin(true), { region }));
    try {
      return await body(views.map((view) => Buffer.from(view)));
    } finally {
      if (this.buffers.length > 0) regions.forEach((region, plane) => region.end(true, assertDefined(views[plane])));
    }
  }

  async allocate({ handle, fd }: { handle: VideoDevice; fd: number }, type: number, wanted: number): Promise<void> {
    const { count } = await handle.requestBuffers(type, native().V4L2.MEMORY_MMAP, wanted, true);
    for (let index = 0; index < count; index++) {
      const planes = await handle.queryBuffer(type, index);
      const buffer = SharedBuffer.adopt(planes.map(() => native().duplicate(fd)));
      this.buffers.push(buffer);
      this.#sizes.push(planes.map(({ length }) => length));
      planes.forEach(({ cookie, length }, plane) => buffer.region(plane).map(true, cookie, length));
    }
  }

  close(): void {
    for (const buffer of this.buffers.splice(0)) buffer.close();
    this.#sizes.length = 0;
  }
}
