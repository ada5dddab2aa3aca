// The ways in which a capture queue and shareable memory come together.
import { assertDefined, codeOf } from '../base/errors.js';
import type { MemoryKind, PictureOptions } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import { type Allocator, allocatorsFor, MEMFD, type MemoryOption } from '../memory/allocators.js';
import type { Supplier } from '../memory/pool.js';
import { SharedBuffer } from '../memory/shared-buffer.js';
import { native } from '../native/addon.js';
import type { VideoDevice } from '../native/v4l2.js';
import type { OpenDevice } from '../v4l2/device.js';
import { ALL_BUFFERS, isLoopback } from '../v4l2/traits.js';

/** Supplies a pool with buffers, and says how the driver is to fill them. */
export interface BufferQueue extends Supplier {
  readonly kind: MemoryKind;
  readonly secure: boolean;
  /** V4L2_MEMORY_*. */
  readonly memory: number;
  /** The fewest buffers that the driver asks for. */
  readonly driverMinimum: number;
  /** The number of indices that the driver has. It is 0 where the pool's buffers are the driver's own. */
  readonly indices: number;
  /** The driver's own buffers, where frames are copied from those. */
  readonly mapped?: readonly SharedBuffer[];
  /** Whether compressed frames are parsed as they are copied. */
  readonly parses?: boolean;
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
/** Buffers to ask for beyond the driver's minimum, if it can add none later, as with the i.MX 8M Plus's ISP. */
const FIXED_SPARE = 8;
/** FWC_PARSER_HEADROOM: the most that parsing adds to a frame. */
const PARSER_HEADROOM = 3 * 4096;

/**
 * The fewest buffers that the driver takes, or with `wanted` as near to that many as it gives. The driver's own buffers
 * are cached where it allows that. videobuf2 then invalidates the cache as it hands each frame over.
 */
async function request(
  { handle, capabilities }: OpenDevice,
  type: number,
  memory: number,
  wanted?: number,
): ReturnType<VideoDevice['requestBuffers']> {
  const cached = memory === native().V4L2.MEMORY_MMAP;
  if (!isLoopback(capabilities.driver)) return handle.requestBuffers(type, memory, wanted ?? 1, cached);
  const all = await handle.requestBuffers(type, memory, ALL_BUFFERS);
  return wanted === undefined ? { ...all, count: Math.min(2, all.count) } : all;
}

/** The driver's own buffers, exported read-only. */
async function exporting({ device, type, sizes }: QueueTarget): Promise<BufferQueue> {
  const { V4L2, Region } = native();
  const { handle } = device;
  const memory = V4L2.MEMORY_MMAP;
  const { count: driverMinimum, capabilities } = await request(device, type, memory);
  const grows = await handle.createBuffer(type, 0, true).then(
    () => true,
    (error: unknown) => codeOf(error) !== 'ENOTTY',
  );
  const { count } = grows ? { count: driverMinimum } : await request(device, type, memory, driverMinimum + FIXED_SPARE);
  const unexported = Array.from({ length: count }, (_, index) => index);
  return {
    kind: 'dmabuf',
    secure: false,
    memory,
    sizes,
    driverMinimum,
    indices: 0,
    most: grows ? undefined : count,
    shrinks: grows && (capabilities & V4L2.BUF_CAP_SUPPORTS_REMOVE_BUFS) !== 0,
    async allocate() {
      const index = unexported.shift() ?? (await handle.createBuffer(type, 1, true));
      try {
        const buffer = await SharedBuffer.build(sizes, async (_, plane) => {
          return new Region(await handle.exportBuffer(type, index, plane));
        });
        buffer.driverIndex = index;
        return buffer;
      } catch (error) {
        unexported.push(index);
        throw error;
      }
    },
    // If this fails the buffer stays with the driver, unused, until the device is closed.
    forget: ({ driverIndex }) => void handle.removeBuffer(type, driverIndex).catch(() => undefined),
  };
}

/** Our buffers, which the driver fills: dma-bufs by descriptor, memfds by address. */
async function importing(
  { device, type, sizes }: QueueTarget,
  allocator: Allocator,
  memory: number,
): Promise<BufferQueue> {
  const { count: driverMinimum } = await request(device, type, memory);
  const { count: indices } = await request(device, type, memory, driverMinimum + SPARE_INDICES);
  const { kind, secure } = allocator;
  return { kind, secure, memory, sizes, driverMinimum, indices, allocate: () => allocator.allocate(sizes) };
}

/**
 * A queue that copies each frame once, on the source's thread. For raw frames this is the last resort, for a driver
 * that can neither export nor import.
 */
async function copying(target: QueueTarget): Promise<BufferQueue> {
  const { device, type } = target;
  const queue = await importing(target, MEMFD, native().V4L2.MEMORY_MMAP);
  const mapped: SharedBuffer[] = [];
  const close = (): void => mapped.forEach((buffer) => buffer.close());
  try {
    for (let index = 0; index < queue.indices; index++) {
      const planes = await device.handle.queryBuffer(type, index);
      mapped.push(SharedBuffer.adopt(planes.map(() => native().duplicate(device.fd))));
      planes.forEach(({ cookie, length }, plane) => mapped[index]?.region(plane).map(false, cookie, length));
    }
  } catch (error) {
    close();
    throw error;
  }
  return { ...queue, mapped, close };
}

/** For a compressed picture, which may need parameter sets or tables added. Undefined for a raw one. */
export function parsingQueue({ format, width, height }: PictureOptions): QueueMaker | undefined {
  const { family, interFrame } = formatNamed(format);
  if (family !== 'compressed') return undefined;
  // Drivers allow as much for a coded frame as for a raw one. H.264 and H.265 compress by at least a half, and up to
  // 64 of their frames wait for a stopped consumer, so their buffers are made no larger than that.
  const most = interFrame && format !== 'FWHT' ? Math.max(2 ** 18, Math.ceil(0.75 * width * height)) : Infinity;
  return {
    name: 'memfd',
    async make(target) {
      const sizes = [Math.min(assertDefined(target.sizes[0]), most) + PARSER_HEADROOM];
      return { ...(await copying({ ...target, sizes })), parses: true };
    },
  };
}

/** The ways that a memory option stands for, best first. */
export function queueMakers(option: MemoryOption, writable = false): QueueMaker[] {
  const { V4L2 } = native();
  const exported = option === 'auto' || option === 'expbuf' ? [{ name: 'expbuf', make: exporting }] : [];
  const imported = allocatorsFor(option, writable ? 'device' : 'camera').flatMap((allocator): QueueMaker[] => {
    const memory = allocator === MEMFD ? V4L2.MEMORY_USERPTR : V4L2.MEMORY_DMABUF;
    const direct = { name: allocator.name, make: (target: QueueTarget) => importing(target, allocator, memory) };
    return allocator === MEMFD ? [direct, { name: 'memfd (copied)', make: copying }] : [direct];
  });
  return [...exported, ...imported];
}
