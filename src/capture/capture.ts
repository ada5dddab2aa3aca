// One run of a camera, from STREAMON until it is closed or fails. The core's thread dequeues, publishes and requeues.
import { codeOf, assertDefined } from '../base/errors.js';
import { describe, spanOf, type StreamDescription } from '../media/description.js';
import { framesPerSecond } from '../media/time.js';
import { chooseMemory, requireImportable, type MemoryChoice, type ImportCheck } from '../memory/allocators.js';
import { newFrameInfo } from '../memory/frame-info.js';
import type { MemoryOptions } from '../memory/frame-pool.js';
import { LocalFrame } from '../memory/local-frame.js';
import { Pool, type PoolStatus } from '../memory/pool.js';
import type { Stream } from '../memory/stream.js';
import { native } from '../native/addon.js';
import { core, type SourceCounts } from '../native/core.js';
import { deviceError, type OpenDevice } from '../v4l2/device.js';
import { fillsByCpu } from '../v4l2/traits.js';
import { type BufferQueue, parsingQueue, type QueueMaker, queueMakers } from './buffer-queues.js';
import type { Setting } from './negotiate.js';
import { SourceThread, type SourceThreadEvents } from './source-thread.js';

/** A camera may take this much longer over its first frame. */
const START_UP_NS = 3_000_000_000n;

export interface CapturePlan {
  readonly device: OpenDevice;
  readonly type: number;
  readonly setting: Setting;
  readonly options: MemoryOptions & { stallTimeout?: number; parse?: boolean };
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
  #thread: SourceThread | undefined;
  #stopped = false;

  private constructor(plan: CapturePlan, queue: BufferQueue) {
    const { picture, arrangement } = plan.setting;
    this.description = describe(picture, arrangement.planes, queue);
    const { rate } = this.description;
    this.stallTimeout = plan.options.stallTimeout ?? Math.max(2000, rate ? 5000 / framesPerSecond(rate) : 0);
    this.#plan = plan;
    this.#queue = queue;
    this.#floor = Math.max(2, queue.driverMinimum - 1);
    this.#pool = new Pool(queue, {
      budget: plan.options.budget,
      least: this.#floor + 2,
      usual: this.#floor + 4,
      onWarning: (message) => plan.warn(message),
    });
  }

  /** Finds memory that works, and gives the driver its first buffers. The caller keeps the device. */
  static async prepare(plan: CapturePlan): Promise<{ result: Capture; choice: MemoryChoice }> {
    const { memory: option = 'auto', parse, checkImport, writable } = plan.options;
    const parser = parse ? parsingQueue(plan.setting.picture) : undefined;
    const attempts = (parser ? [parser] : queueMakers(option, writable)).map((maker) => ({
      name: maker.name,
      run: (check?: ImportCheck) => Capture.#try(plan, maker, check),
    }));
    const { result, choice } = await chooseMemory(option, attempts, checkImport);
    return {
      result,
      choice: parser ? { ...choice, reason: 'compressed frames are parsed as they are copied' } : choice,
    };
  }

  static async #try(plan: CapturePlan, maker: QueueMaker, checkImport: ImportCheck | undefined): Promise<Capture> {
    const { device, type } = plan;
    let queue: BufferQueue | undefined;
    let capture: Capture | undefined;
    try {
      queue = await maker.make({ device, type, sizes: plan.setting.arrangement.sizes });
      capture = new Capture(plan, queue);
      await capture.#pool.fill();
      if (checkImport) await requireImportable(checkImport, capture.#sample());
      (capture.#thread = capture.#makeThread()).prime();
      return capture;
    } catch (error) {
      // The driver lets go of the buffers before we do.
      await device.handle.requestBuffers(type, native().V4L2.MEMORY_MMAP, 0).catch(() => undefined);
      if (capture) capture.dispose();
      else queue?.close?.();
      throw ['EBUSY', 'ENODEV'].includes(codeOf(error) ?? '') ? await deviceError(device.path, error) : error;
    }
  }

  /** Whether its frames keep the promises of `Packet`. */
  get parsed(): boolean {
    return this.#queue.parses === true;
  }

  async start(stream: Stream, events: SourceThreadEvents): Promise<void> {
    const { device, type } = this.#plan;
    await device.handle.subscribe(native().V4L2.EVENT_SOURCE_CHANGE).catch(() => undefined);
    await device.handle.stream(type, true);
    // The thread starts only after STREAMON, because a queue that is not streaming polls as an error.
    if (!this.#stopped) assertDefined(this.#thread).start(stream, events);
  }

  status(): PoolStatus & SourceCounts {
    return { ...assertDefined(this.#thread).counts(), ...this.#pool.status() };
  }

  /** No frame or event follows the call. Once it has resolved, the device may be closed. */
  async stop(): Promise<void> {
    this.#stopped = true;
    const stopping = this.#thread?.stop();
    this.#pool.stop();
    await stopping;
  }

  /** Frees the buffers that nobody holds. Frames that are held stay intact, as the driver does not have them. */
  dispose(): void {
    this.#thread?.free();
    this.#queue.close?.();
    this.#pool.close();
  }

  /** A frame with no picture in it yet. */
  #sample(): LocalFrame {
    const buffer = assertDefined(this.#pool.take(false));
    return new LocalFrame(
      buffer,
      newFrameInfo(buffer.memory, this.description, this.#plan.setting.arrangement.extents, 0),
    );
  }

  #makeThread(): SourceThread {
    const { device, type, setting } = this.#plan;
    const { memory, indices, mapped, parses } = this.#queue;
    const { interFrame, fourcc } = this.description;
    const planes = setting.arrangement.planes.map((plane, index) => {
      return {
        descriptor: plane.descriptor,
        ...assertDefined(setting.arrangement.extents[index]),
        least: spanOf(plane),
      };
    });
    const handle = core().newCapture(this.#pool.handle, {
      fd: device.fd,
      type,
      memory,
      indices,
      planes,
      interFrame,
      floor: this.#floor,
      target: this.#floor + 2,
      mapped: mapped?.map(({ regions }) => regions),
      parse: parses ? fourcc : 0,
      cpuFilled: memory === native().V4L2.MEMORY_DMABUF && fillsByCpu(device.capabilities.driver),
      stallTimeout: this.stallTimeout === Infinity ? 0n : BigInt(Math.ceil(this.stallTimeout * 1e6)),
      startUp: START_UP_NS,
    });
    return new SourceThread(handle);
  }
}
