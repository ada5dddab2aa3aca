// One run of a camera, from STREAMON until it is closed or fails.
import { codeOf, isSystemError, present } from '../base/errors.js';
import { describe, type Extent, spanOf, type StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { framesPerSecond, millisecondsSince, now } from '../media/time.js';
import { chooseMemory, heed, type MemoryChoice, type Objection } from '../memory/allocators.js';
import { LocalFrame } from '../memory/buffer-frame.js';
import { Dispatch, type LapListener } from '../memory/dispatch.js';
import type { MemoryOptions } from '../memory/frame-pool.js';
import type { Loan } from '../memory/loan.js';
import { Pool, type PoolStatus } from '../memory/pool.js';
import type { SharedBuffer } from '../memory/shared-buffer.js';
import { FAILED, native, PRIORITY, READABLE } from '../native/addon.js';
import type { FilledBuffer } from '../native/v4l2.js';
import { type BufferQueue, type QueueMaker, queueMakers } from './buffer-queues.js';
import { deviceError, type OpenDevice } from '../v4l2/device.js';
import { Foresight } from './foresight.js';
import type { Setting } from './negotiate.js';
import type { Sink } from './source.js';

/** A camera may take this much longer over its first frame. */
const START_UP_MS = 3000;

export interface Counts {
  frames: number;
  dropped: number;
  copies: number;
}

export interface CaptureEvents extends Pick<Sink, 'frame' | 'expect'> {
  /** Capture has stopped. `why` is a failed call's error, or else one of these words. */
  stopped(why: Error | 'stalled' | 'changed'): void;
}

export interface CapturePlan {
  readonly device: OpenDevice;
  readonly type: number;
  readonly setting: Setting;
  readonly options: MemoryOptions & { stallTimeout?: number };
  /** Kept across runs by the owner. */
  readonly counts: Counts;
  warn(message: string): void;
}

export class Capture {
  readonly description: StreamDescription;
  /** Milliseconds without a good frame that count as a stall. */
  readonly stallTimeout: number;
  readonly #plan: CapturePlan;
  readonly #queue: BufferQueue;
  readonly #pool: Pool;
  /** With fewer buffers than this the driver is about to drop frames. */
  readonly #floor: number;
  readonly #target: number;
  /** Buffers that the driver has, or that are being copied into. */
  #out = new Set<SharedBuffer>();
  #events: CaptureEvents | undefined;
  #foresight: Foresight | undefined;
  /** The frame that is being delivered, or that the courier has sent and is delivered next. */
  #current: Frame | undefined;
  #copies: Promise<void> = Promise.resolve();
  #stallTimer: NodeJS.Timeout | undefined;
  #lastSequence: number | undefined;
  #lastFrame: bigint | undefined;

  private constructor(plan: CapturePlan, queue: BufferQueue) {
    const { picture, arrangement } = plan.setting;
    this.description = describe(picture, arrangement.planes, queue);
    const { rate } = this.description;
    this.stallTimeout = plan.options.stallTimeout ?? Math.max(2000, rate ? 5000 / framesPerSecond(rate) : 0);
    this.#plan = plan;
    this.#queue = queue;
    this.#floor = Math.max(2, queue.driverMinimum - 1);
    this.#target = Math.min(this.#floor + 2, queue.capacity);
    this.#pool = new Pool(queue, {
      budget: plan.options.budget,
      least: this.#floor + 2,
      usual: this.#floor + 4,
      onAvailable: () => this.#guarded(() => this.#refill()),
      onWarning: (message) => plan.warn(message),
    });
  }

  /** Finds memory that works, and gives the driver its first buffers. The caller keeps the device. */
  static async prepare(plan: CapturePlan): Promise<{ result: Capture; choice: MemoryChoice }> {
    const option = plan.options.memory ?? 'auto';
    const attempts = queueMakers(option).map((maker) => ({
      name: maker.name,
      run: (objection?: Objection) => Capture.#try(plan, maker, objection),
    }));
    return chooseMemory(option, attempts, plan.options.objection);
  }

  static async #try(plan: CapturePlan, maker: QueueMaker, objection: Objection | undefined): Promise<Capture> {
    const { device, type } = plan;
    let queue: BufferQueue | undefined;
    let capture: Capture | undefined;
    try {
      queue = await maker.make({ device, type, sizes: plan.setting.arrangement.sizes });
      capture = new Capture(plan, queue);
      await capture.#pool.fill();
      if (objection) await heed(objection, capture.#sample());
      capture.#refill();
      return capture;
    } catch (error) {
      // The driver lets go of the buffers before we do.
      await device.handle.requestBuffers(type, native().V4L2.MEMORY_MMAP, 0).catch(() => undefined);
      if (capture) await capture.dispose();
      else queue?.close?.();
      throw ['EBUSY', 'ENODEV'].includes(codeOf(error) ?? '') ? await deviceError(device.path, error) : error;
    }
  }

  async start(events: CaptureEvents): Promise<void> {
    const { device, type } = this.#plan;
    this.#events = events;
    await device.handle.subscribe(native().V4L2.EVENT_SOURCE_CHANGE).catch(() => undefined);
    await device.handle.stream(type, true);
    if (!this.#events) return;
    this.#guarded(() => this.#refill());
    if (!this.#events) return;
    // Not before: a queue that is not streaming polls as an error.
    device.handle.onEvents((flags) => this.#guarded(() => this.#onEvents(flags)));
    device.handle.watch(READABLE | PRIORITY);
    // The size of a compressed frame cannot be foreseen.
    if (events.expect && this.#queue.indexOf && !this.description.compressed) {
      const dispatch = Dispatch.open(this.#onCourier, this.#arrived);
      this.#foresight = dispatch && new Foresight(dispatch, device, this.#queue, this.#passed);
    }
    this.#armStallTimer(this.stallTimeout + START_UP_MS);
  }

  status(): PoolStatus {
    this.#foresight?.dispatch.catchUp();
    return this.#pool.status();
  }

  /** No event follows. */
  silence(): void {
    this.#events = undefined;
    clearTimeout(this.#stallTimer);
    this.#plan.device.handle.watch(0);
    this.#foresight?.dispatch.close();
    this.#foresight = undefined;
    this.#pool.close();
  }

  /** Frees the buffers that nobody holds. Frames that are held stay intact, as the driver does not have them. */
  async dispose(): Promise<void> {
    this.silence();
    await this.#copies;
    this.#current?.release();
    this.#queue.close?.();
    for (const buffer of this.#out) this.#pool.putBack(buffer);
    this.#out.clear();
  }

  /** A frame with no picture in it yet. */
  #sample(): Frame {
    const [buffer, { extents }] = [present(this.#pool.take(false)), this.#plan.setting.arrangement];
    const facts = { sequence: 0, sourceSequence: 0, timestamp: 0n, published: 0n, keyframe: true };
    return new LocalFrame(this.#pool.lend({ buffer, description: this.description, extents, ...facts }));
  }

  #stop(why: Parameters<CaptureEvents['stopped']>[0]): void {
    const events = this.#events;
    this.silence();
    events?.stopped(why);
  }

  /** Runs calls on the driver. A failure of one ends the capture. */
  #guarded(body: () => void): void {
    try {
      if (this.#events) body();
    } catch (error) {
      if (!isSystemError(error)) throw error;
      this.#stop(error);
    }
  }

  /** It looks at the time of the last frame, as restarting a timer for each would cost a good part of delivering it. */
  #armStallTimer(delay: number): void {
    clearTimeout(this.#stallTimer);
    if (this.stallTimeout === Infinity) return;
    const check = (): void => {
      this.#foresight?.dispatch.catchUp();
      const left = this.#lastFrame === undefined ? 0 : this.stallTimeout - millisecondsSince(this.#lastFrame);
      this.#armStallTimer(left > 0 ? Math.ceil(left) : this.stallTimeout);
      // A driver with too few buffers is waiting for this program to release its frames.
      if (left > 0 || this.#out.size < this.#floor) return;
      // It may be this process that was stopped, and not the camera.
      const { frames } = this.#plan.counts;
      this.#onCourier();
      void this.#copies.then(() => this.#plan.counts.frames === frames && this.#stop('stalled'));
    };
    this.#stallTimer = setTimeout(() => this.#guarded(check), Math.min(delay, 2 ** 31 - 1));
  }

  #onEvents(flags: number): void {
    const { handle } = this.#plan.device;
    if (flags & PRIORITY && handle.dequeueEvent() === native().V4L2.EVENT_SOURCE_CHANGE) return this.#stop('changed');
    this.#drain();
    if (flags === FAILED) this.#stop(new Error('its driver reports an error'));
  }

  readonly #onCourier = (): void =>
    this.#guarded(() => {
      const dispatch = this.#foresight?.dispatch;
      const flags = dispatch?.courier.halt() ?? 0;
      dispatch?.catchUp();
      this.#onEvents(flags);
    });

  #drain(): void {
    const { device, type, counts } = this.#plan;
    if (this.#current) this.#deliver(this.#current);
    while (this.#events) {
      const filled = device.handle.dequeue(type, this.#queue.memory);
      if (!filled) return this.#awaitNext(this.#events);
      const buffer = this.#queue.filled(filled.index);
      if (buffer instanceof Promise) {
        counts.copies++;
        this.#copies = Promise.all([this.#copies, buffer]).then(([, copy]) => {
          this.#guarded(() => this.#deliver(this.#frameOf(copy, filled)));
        });
      } else {
        this.#deliver(this.#frameOf(buffer, filled));
      }
    }
  }

  #awaitNext(events: CaptureEvents): void {
    const { handle } = this.#plan.device;
    if (!this.#foresight) return;
    this.#foresight.dispatch.finish();
    // Even where the loop goes on watching. On older kernels a watch that began with a frame ready reports no other.
    handle.watch(0);
    const enough = this.#out.size >= this.#target;
    if (!this.#foresight.awaitNext(events, this.#out, enough)) handle.watch(READABLE | PRIORITY);
  }

  readonly #passed: LapListener = (frames, { held, queued }) => {
    this.#out = new Set(queued);
    this.#plan.counts.frames += frames;
    this.#countGap(held.content.sourceSequence, frames);
    this.#lastFrame = held.content.published;
  };

  /** The frame that the courier has sent. A host may need it before its turn to be delivered. */
  readonly #arrived = (): Loan => {
    if (!this.#current) {
      const filled = present(this.#plan.device.handle.dequeue(this.#plan.type, this.#queue.memory));
      this.#current = this.#frameOf(this.#queue.filled(filled.index) as SharedBuffer, filled);
    }
    return LocalFrame.share(present(this.#current));
  };

  #refill(): void {
    while (this.#out.size < this.#target) {
      const buffer = this.#pool.take(this.#out.size < this.#floor);
      if (!buffer) return;
      this.#out.add(buffer);
      this.#queue.enqueue(buffer);
    }
  }

  #deliver(frame: Frame | undefined): void {
    this.#current = frame;
    try {
      if (frame) this.#events?.frame(frame);
    } finally {
      this.#foresight?.dispatch.finish();
      this.#current = undefined;
      frame?.release();
    }
    if (!this.#events) return;
    if (frame && this.#lastFrame === undefined) this.#armStallTimer(this.stallTimeout);
    this.#lastFrame = frame?.published ?? this.#lastFrame;
    this.#refill();
  }

  /** Undefined for a damaged frame, which is counted. */
  #frameOf(buffer: SharedBuffer, filled: FilledBuffer): Frame | undefined {
    const { V4L2 } = native();
    const { counts } = this.#plan;
    this.#out.delete(buffer);
    this.#countGap(filled.sequence, 1);

    const extents = filled.flags & V4L2.BUF_FLAG_ERROR ? undefined : this.#extentsOf(buffer, filled);
    if (!extents) {
      if (this.#foresight) this.#foresight.last = undefined;
      counts.dropped++;
      this.#pool.putBack(buffer);
      return undefined;
    }
    const { description } = this;
    const loan = this.#pool.lend({
      buffer,
      description,
      extents,
      sequence: counts.frames++,
      sourceSequence: filled.sequence,
      timestamp: filled.timestamp,
      published: now(),
      keyframe: !description.interFrame || (filled.flags & V4L2.BUF_FLAG_KEYFRAME) !== 0,
    });
    if (this.#foresight) this.#foresight.last = { loan, index: filled.index };
    return new LocalFrame(loan);
  }

  /** Counts what the driver skipped among the `frames` that led up to its number `sequence`. */
  #countGap(sequence: number, frames: number): void {
    // As a signed 32-bit difference, which is right across a wrap and ignores a driver that repeats or goes back.
    this.#plan.counts.dropped += Math.max(0, ((sequence - (this.#lastSequence ?? sequence)) | 0) - frames);
    this.#lastSequence = sequence;
  }

  /** Where the planes are in this filling. Undefined if the driver filled less than a whole frame. */
  #extentsOf(buffer: SharedBuffer, filled: FilledBuffer): Extent[] | undefined {
    const { planes, extents } = this.#plan.setting.arrangement;
    const result: Extent[] = [];
    for (const [index, plane] of planes.entries()) {
      const payload = present(filled.planes[plane.descriptor]);
      const nominal = present(extents[index]);
      const offset = payload.offset + nominal.offset;
      const room = Math.min(payload.end, buffer.region(plane.descriptor).size) - offset;
      if (room < Math.max(1, spanOf(plane))) return undefined;
      result.push({ offset, size: Math.min(room, nominal.size) });
    }
    return result;
  }
}
