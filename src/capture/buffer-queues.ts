// The ways in which a capture queue and shareable memory come together.
import { present } from '../base/errors.js';
import type { MemoryKind } from '../media/description.js';
import { type Allocator, allocatorsFor, MEMFD, type MemoryOption } from '../memory/allocators.js';
import type { Supplier } from '../memory/pool.js';
import { SharedBuffer } from '../memory/shared-buffer.js';
import { native } from '../native/addon.js';
import type { OpenDevice } from '../v4l2/device.js';

/** Supplies a pool with buffers, and has the driver fill them. */
export interface BufferQueue extends Supplier {
  readonly kind: MemoryKind;
  readonly secure: boolean;
  /** V4L2_MEMORY_*. */
  readonly memory: number;
  /** The fewest buffers that the driver asks for. */
  readonly driverMinimum: number;
  /** The most that can be enqueued at once. */
  readonly capacity: number;
  enqueue(buffer: SharedBuffer): void;
  /** The buffer that was enqueued at an index. A promise if its pixels have yet to be copied into it. */
  filled(index: number): SharedBuffer | Promise<SharedBuffer>;
  /** The index at which a buffer is enqueued. Absent where the driver does not fill the buffer itself. */
  indexOf?(buffer: SharedBuffer): number | undefined;
  /** A courier has enqueued the buffer that was filled at an index, there again. */
  requeued?(index: number): void;
  close?(): void;
}

export interface QueueTarget {
  readonly device: OpenDevice;
  readonly type: number;
  readonly sizes: readonly number[];
}

export interface QueueMaker {
  readonly name: string;
  make(target: QueueTarget): Promise<BufferQueue>;
}

/** Indices beyond the driver's minimum, for queues whose indices are not buffers. */
const SPARE_INDICES = 4;

/** The driver's own buffers, exported read-only. */
async function exporting({ device: { handle }, type, sizes }: QueueTarget): Promise<BufferQueue> {
  const { V4L2, Region } = native();
  const memory = V4L2.MEMORY_MMAP;
  const { count, capabilities } = await handle.requestBuffers(type, memory, 1);
  const unexported = Array.from({ length: count }, (_, index) => index);
  const indices = new Map<SharedBuffer, number>();
  const buffers = new Map<number, SharedBuffer>();
  return {
    kind: 'dmabuf',
    secure: false,
    memory,
    sizes,
    driverMinimum: count,
    capacity: Infinity,
    shrinks: (capabilities & V4L2.BUF_CAP_SUPPORTS_REMOVE_BUFS) !== 0,
    async allocate() {
      const index = unexported.shift() ?? (await handle.createBuffer(type));
      try {
        const buffer = await SharedBuffer.build(sizes, async (_, plane) => {
          return new Region(await handle.exportBuffer(type, index, plane));
        });
        indices.set(buffer, index);
        buffers.set(index, buffer);
        return buffer;
      } catch (error) {
        unexported.push(index);
        throw error;
      }
    },
    forget(buffer) {
      const index = present(indices.get(buffer));
      indices.delete(buffer);
      buffers.delete(index);
      // If this fails the buffer stays with the driver, unused, until the device is closed.
      handle.removeBuffer(type, index).catch(() => undefined);
    },
    enqueue: (buffer) => handle.queue(type, memory, present(indices.get(buffer)), []),
    indexOf: (buffer) => indices.get(buffer),
    filled: (index) => present(buffers.get(index)),
  };
}

/**
 * Pairs the driver's few indices with the pool's many buffers. A buffer gets its last index again where it can,
 * since the kernel has to attach and map a buffer that is new to an index.
 */
class Pairing {
  readonly #slots: { buffer?: SharedBuffer; busy: boolean; stale: boolean }[];

  constructor(count: number) {
    this.#slots = Array.from({ length: count }, () => ({ busy: false, stale: false }));
  }

  claim(buffer: SharedBuffer): number {
    const free = this.#slots.filter((slot) => !slot.busy);
    // An index keeps its last buffer's memory alive, so a closed buffer is displaced first.
    const slot = present(
      free.find(({ stale }) => stale) ??
        free.find((other) => other.buffer === buffer) ??
        free.find((other) => !other.buffer) ??
        free[0],
    );
    Object.assign(slot, { buffer, busy: true, stale: false });
    return this.#slots.indexOf(slot);
  }

  indexOf(buffer: SharedBuffer): number {
    return this.#slots.findIndex((slot) => slot.busy && slot.buffer === buffer);
  }

  bufferAt(index: number): SharedBuffer {
    return present(this.#slots[index]?.buffer);
  }

  reclaim(index: number): void {
    present(this.#slots[index]).busy = true;
  }

  release(index: number): SharedBuffer {
    present(this.#slots[index]).busy = false;
    return this.bufferAt(index);
  }

  forget(buffer: SharedBuffer): void {
    for (const slot of this.#slots) if (slot.buffer === buffer) slot.stale = true;
  }
}

/** Our buffers, which the driver fills: dma-bufs by descriptor, memfds by address. */
async function importing(
  { device, type, sizes }: QueueTarget,
  allocator: Allocator,
  memory: number,
): Promise<BufferQueue & { pairing: Pairing }> {
  const { handle } = device;
  const { count: driverMinimum } = await handle.requestBuffers(type, memory, 1);
  const { count } = await handle.requestBuffers(type, memory, driverMinimum + SPARE_INDICES);
  const pairing = new Pairing(count);
  return {
    kind: allocator.kind,
    secure: allocator.secure,
    memory,
    sizes,
    driverMinimum,
    capacity: count,
    pairing,
    allocate: () => allocator.allocate(sizes),
    forget: (buffer) => pairing.forget(buffer),
    enqueue: (buffer) => handle.queue(type, memory, pairing.claim(buffer), buffer.regions),
    indexOf: (buffer) => pairing.indexOf(buffer),
    requeued: (index) => pairing.reclaim(index),
    filled: (index) => pairing.release(index),
  };
}

/** The last resort, for a driver that can neither export nor import: one copy, on another thread. */
async function copying(target: QueueTarget): Promise<BufferQueue> {
  const { device, type } = target;
  const { V4L2 } = native();
  const { pairing, ...queue } = await importing(target, MEMFD, V4L2.MEMORY_MMAP);
  const mapped: SharedBuffer[] = [];
  const close = (): void => mapped.forEach((buffer) => buffer.close());
  try {
    for (let index = 0; index < queue.capacity; index++) {
      const planes = await device.handle.queryBuffer(type, index);
      mapped.push(SharedBuffer.adopt(planes.map(() => native().duplicate(device.fd))));
      planes.forEach(({ cookie, length }, plane) => mapped[index]?.region(plane).map(false, cookie, length));
    }
  } catch (error) {
    close();
    throw error;
  }
  const filled = async (index: number): Promise<SharedBuffer> => {
    const from = present(mapped[index]);
    await Promise.all(pairing.bufferAt(index).regions.map((region, plane) => region.copyFrom(from.region(plane))));
    return pairing.release(index);
  };
  return { ...queue, filled, close, indexOf: undefined };
}

/** The ways that a memory option stands for, best first. */
export function queueMakers(option: MemoryOption): QueueMaker[] {
  const { V4L2 } = native();
  const exported = option === 'auto' || option === 'expbuf' ? [{ name: 'expbuf', make: exporting }] : [];
  const imported = allocatorsFor(option, 'device').flatMap((allocator): QueueMaker[] => {
    const memory = allocator === MEMFD ? V4L2.MEMORY_USERPTR : V4L2.MEMORY_DMABUF;
    const direct = { name: allocator.name, make: (target: QueueTarget) => importing(target, allocator, memory) };
    return allocator === MEMFD ? [direct, { name: 'memfd (copied)', make: copying }] : [direct];
  });
  return [...exported, ...imported];
}
