// The public face of capture. The rest of it loads on first use, which a consumer never makes.
import { EventEmitter } from 'node:events';
import { EarlyWarnings } from '../base/early-warnings.js';
import { FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { type WaitOptions, Waiters } from '../base/waiters.js';
import type { StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import type { MemoryChoice } from '../memory/allocators.js';
import { BufferFrame } from '../memory/buffer-frame.js';
import { Stream } from '../memory/stream.js';
import type { CameraOptions, CameraSource } from './camera-source.js';
import type { ControlInfo, ControlValue } from './controls.js';
import type { DeviceInfo } from '../v4l2/discovery.js';
import type { SourceOutput, SourceStatus } from '../memory/source.js';

export interface CameraEvents {
  format: [description: StreamDescription];
  /** The camera is unplugged or stalled. It is opened again until it is `back`. */
  lost: [reason: string];
  back: [];
  /** Capture goes on, but the user should know of something, such as a request that the driver adjusted. */
  warning: [message: string];
}

/** A V4L2 camera in this process. A reader that falls behind gets the newest frame. */
export class Camera extends EventEmitter<CameraEvents> implements AsyncIterable<Frame>, AsyncDisposable {
  readonly #source: CameraSource;
  readonly #waiters = new Waiters<Frame | null>((timeout) => {
    const why = this.#lost ?? 'Check that the program releases its frames.';
    return new FramewireError('TIMEOUT', `No frame from ${quote(this.path)} in ${timeout} ms. ${why}`);
  });
  #newest: Frame | undefined;
  #lost: string | undefined;
  #outcome: Error | null | undefined;

  private constructor(source: CameraSource) {
    super();
    this.#source = source;
  }

  /** Opens a camera and starts it. An unsupported format fails. A size or rate is adjusted, with a `warning`. */
  static async open(options: CameraOptions = {}): Promise<Camera> {
    const { CameraSource } = await import('./camera-source.js');
    const warnings = new EarlyWarnings();
    const source = await CameraSource.open(options, { info: () => undefined, warn: warnings.add });
    const camera = new Camera(source);
    try {
      camera.#sink.stream.setFormat(source.description);
      camera.#sink.stream.setTap((frame) => camera.#sink.frame(frame));
      await source.start(camera.#sink);
    } catch (error) {
      await camera.close();
      throw error;
    }
    warnings.deliver((message) => camera.emit('warning', message));
    return camera;
  }

  get path(): string {
    return this.#source.path;
  }

  get description(): StreamDescription {
    return this.#source.description;
  }

  get memory(): MemoryChoice {
    return this.#source.memory;
  }

  /** The next frame, which the caller must release. Null once the camera is closed. */
  async next(options?: WaitOptions): Promise<Frame | null> {
    if (this.#outcome) throw this.#outcome;
    const frame = this.#outcome === null ? null : this.#newest;
    this.#newest = undefined;
    return frame === undefined ? this.#waiters.wait(options) : frame;
  }

  /** Every control, with its present value. */
  controls(): Promise<ControlInfo[]> {
    return this.#source.controls();
  }

  /** The value is set again whenever the camera comes back. */
  async setControl(name: string, value: ControlValue): Promise<void> {
    await this.#source.setControls([[name, value]]);
  }

  status(): SourceStatus {
    return this.#source.status();
  }

  /** Frames that are held stay valid until they are released. Safe to call twice. */
  async close(): Promise<void> {
    this.#sink.end();
    await this.#source.close();
    this.#sink.stream.close();
  }

  [Symbol.asyncIterator](): AsyncIterator<Frame> {
    return { next: () => this.next().then((value) => (value ? { value, done: false } : { value, done: true })) };
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  readonly #sink: SourceOutput = {
    stream: new Stream(),
    format: (description) => {
      this.#sink.stream.setFormat(description);
      queueMicrotask(() => this.emit('format', description));
    },
    flowing: () => {
      if (this.#lost !== undefined) queueMicrotask(() => this.emit('back'));
      this.#lost = undefined;
    },
    frame: (frame) => {
      this.#sink.flowing();
      this.#dropNewest();
      if (this.#waiters.size > 0) this.#waiters.resolveFirst(BufferFrame.retain(frame));
      else this.#newest = BufferFrame.retain(frame);
    },
    lost: (reason) => {
      if (this.#lost === undefined) queueMicrotask(() => this.emit('lost', reason));
      this.#lost = reason;
    },
    end: (error) => {
      this.#outcome ??= error ?? null;
      this.#sink.stream.setTap(undefined);
      this.#dropNewest();
      if (error) this.#waiters.rejectAll(error);
      else this.#waiters.resolveAll(null);
    },
  };

  #dropNewest(): void {
    this.#newest?.release();
    this.#newest = undefined;
  }
}

/** Every /dev/video node, in numerical order. */
export async function listDevices(): Promise<DeviceInfo[]> {
  return (await import('../v4l2/discovery.js')).describeDevices();
}
