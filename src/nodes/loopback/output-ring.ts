// Chooses the buffer of a V4L2 output that the next frame is drawn into.
import { assertDefined } from '../../base/errors.js';
import type { MappedBuffers } from '../../memory/mapped-buffers.js';
import { native } from '../../native/addon.js';
import type { OpenDevice } from '../../v4l2/device.js';
import { ALL_BUFFERS, isLoopback } from '../../v4l2/traits.js';

const USUAL_BUFFERS = 4;

export interface OutputRing {
  /** The index of a buffer to fill and queue. Undefined if the device still has them all. */
  take(): Promise<number | undefined>;
  /** For a buffer that was taken, and is not queued after all. */
  putBack(index: number): void;
}

/** An ordinary driver gives each buffer back when it has done with it. */
function queueOrder({ handle }: OpenDevice, type: number, count: number): OutputRing {
  const unused = Array.from({ length: count }, (_, index) => index);
  return {
    take: async () => unused.shift() ?? (await handle.collect(type, native().V4L2.MEMORY_MMAP))?.index,
    putBack: (index) => void unused.push(index),
  };
}

/**
 * v4l2loopback's readers share the writer's buffers, so the one to fill is the oldest. Up to release 0.13.2,
 * VIDIOC_DQBUF names the newest, which readers are reading. A reader may also shrink the ring, and an index past its
 * end then stands for an earlier buffer, as VIDIOC_QUERYBUF shows.
 */
async function oldestFirst({ handle }: OpenDevice, type: number, count: number): Promise<OutputRing> {
  const placeOf = async (index: number): Promise<number> =>
    assertDefined((await handle.queryBuffer(type, index))[0]).cookie;
  const places = await Promise.all(Array.from({ length: count }, (_, index) => placeOf(index)));
  const queued = new Set<number>();
  let next = 0;
  return {
    async take() {
      const index = places.indexOf(await placeOf(next));
      if (queued.has(index)) await handle.collect(type, native().V4L2.MEMORY_MMAP);
      queued.add(index);
      next = (index + 1) % count;
      return index;
    },
    putBack(index) {
      queued.delete(index);
      next = index;
    },
  };
}

/** Allocates the device's buffers into `buffers`. */
export async function openRing(device: OpenDevice, type: number, buffers: MappedBuffers): Promise<OutputRing> {
  const loopback = isLoopback(device.capabilities.driver);
  await buffers.allocate(device, type, loopback ? ALL_BUFFERS : USUAL_BUFFERS);
  return (loopback ? oldestFirst : queueOrder)(device, type, buffers.buffers.length);
}
