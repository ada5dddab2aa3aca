// One queue of a V4L2 converter. It works on frames' own dma-bufs where the device takes them, and else on one of its own.
import { fstatSync } from 'node:fs';
import { codeOf, FramewireError, assertDefined } from '../base/errors.js';
import type { Arrangement } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { MappedBuffers } from '../memory/mapped-buffers.js';
import { native } from '../native/addon.js';
import type { SubmittedPlane } from '../native/v4l2.js';
import type { Mem2Mem } from '../v4l2/mem2mem.js';
import { isIsi } from '../v4l2/traits.js';

/** A dma-buf that keeps its index need not be attached to the device again. */
const IMPORT_INDICES = 8;
const ISI_RESULTS = 3;

export class Port {
  /** Whether the device has a buffer of this queue. */
  busy = false;
  readonly #device: Mem2Mem;
  readonly #type: number;
  readonly #own = new MappedBuffers();
  #memory: number | undefined;
  #streaming = false;
  /** The descriptor that each index last had. */
  #fds: (number | undefined)[] = [];
  #turn = 0;
  #imports: boolean;
  /** How many of its own buffers have to be queued at once. */
  readonly #depth: number;
  /** The own buffer that the device last gave back. Undefined before any was queued. */
  #latest: number | undefined;

  /** Without `imports`, frames are of no use to the device as they are. */
  constructor(
    device: Mem2Mem,
    type: number,
    readonly arrangement: Arrangement,
    imports: boolean,
  ) {
    this.#device = device;
    this.#type = type;
    this.#depth = type === device.capture && isIsi(device.device.capabilities.driver) ? ISI_RESULTS : 1;
    this.#imports = imports && this.#depth === 1;
  }

  /** Queues the frame itself. False if the device cannot take it, and then no other frame is tried. */
  async queueFrame(frame: Frame): Promise<boolean> {
    const planes = this.#imports ? this.#planesOf(frame) : undefined;
    try {
      if (planes) {
        await this.#use(native().V4L2.MEMORY_DMABUF);
        const { fd } = assertDefined(planes[0]);
        if (!this.#fds.includes(fd)) this.#fds[this.#turn++ % this.#fds.length] = fd;
        await this.#queue(this.#fds.indexOf(fd), planes);
        return true;
      }
    } catch (error) {
      // EFAULT is for memory that is not contiguous.
      if (!['EFAULT', 'EINVAL'].includes(codeOf(error) ?? '')) throw error;
    }
    return (this.#imports = false);
  }

  /** Runs `body` on the planes of the queue's own buffer. */
  async access(body: (planes: Uint8Array[]) => Promise<void>): Promise<void> {
    await this.#use(native().V4L2.MEMORY_MMAP);
    const { planes, extents } = this.arrangement;
    await this.#own.access(this.#latest ?? 0, (views) =>
      body(planes.map(({ descriptor }, index) => assertDefined(views[descriptor]).subarray(extents[index]?.offset))),
    );
  }

  async queueOwn(): Promise<void> {
    await this.#use(native().V4L2.MEMORY_MMAP);
    const { handle } = this.#device;
    for (let index = 1; this.#latest === undefined && index < this.#depth; index++)
      await handle.submit(this.#type, native().V4L2.MEMORY_MMAP, index, this.#own.planes(index), 0n);
    this.#latest ??= 0;
    await this.#queue(this.#latest, this.#own.planes(this.#latest));
  }

  /** Takes the buffer back, if the device has finished with it. */
  async collect(): Promise<boolean> {
    const buffer = this.busy ? await this.#device.collect(this.#type, assertDefined(this.#memory)) : undefined;
    if (buffer === undefined) return false;
    if (buffer === 'ended' || buffer.flags & native().V4L2.BUF_FLAG_ERROR) {
      throw new FramewireError('DEVICE_FAILED', `A frame was spoilt by ${this.#device.name}.`);
    }
    if (this.#depth > 1) this.#latest = buffer.index;
    this.busy = false;
    return true;
  }

  close(): void {
    this.#own.close();
  }

  /** Undefined unless the frame is laid out just as the driver expects. */
  #planesOf({ description, planes }: Frame): SubmittedPlane[] | undefined {
    const { planes: wanted, extents, sizes } = this.arrangement;
    const fds = sizes.map(
      (_, index) => assertDefined(planes[wanted.findIndex(({ descriptor }) => descriptor === index)]).fd,
    );
    const fits = planes.every(({ fd, offset, stride }, index) => {
      const plane = assertDefined(wanted[index]);
      return fd === fds[plane.descriptor] && stride === plane.stride && offset === extents[index]?.offset;
    });
    if (description.memory !== 'dmabuf' || !fits) return undefined;
    const result = fds.map((fd, index) => ({
      fd,
      length: fstatSync(fd).size,
      offset: 0,
      end: assertDefined(sizes[index]),
    }));
    return result.every(({ end, length }) => end <= length) ? result : undefined;
  }

  async #use(memory: number): Promise<void> {
    if (this.#memory === memory) return;
    const { handle, device } = this.#device;
    if (this.#streaming) await handle.stream(this.#type, false);
    this.#streaming = false;
    this.#own.close();
    if (this.#memory !== undefined) await handle.requestBuffers(this.#type, this.#memory, 0);
    this.#memory = undefined;
    if (memory === native().V4L2.MEMORY_MMAP) await this.#own.allocate(device, this.#type, this.#depth);
    else this.#fds = Array.from({ length: (await handle.requestBuffers(this.#type, memory, IMPORT_INDICES)).count });
    this.#memory = memory;
  }

  async #queue(index: number, planes: SubmittedPlane[]): Promise<void> {
    const { handle } = this.#device;
    await handle.submit(this.#type, assertDefined(this.#memory), index, planes, 0n);
    if (!this.#streaming) await handle.stream(this.#type, true);
    this.#streaming = this.busy = true;
  }
}
