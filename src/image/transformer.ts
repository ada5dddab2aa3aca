import { EventEmitter } from 'node:events';
import { asError, codeOf, FramewireError, assertDefined } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import { sameDescription, type StreamDescription } from '../media/description.js';
import type { Frame, WritableFrame } from '../media/frame.js';
import type { FrameRate } from '../media/time.js';
import { BufferFrame } from '../memory/buffer-frame.js';
import { LocalFrame } from '../memory/local-frame.js';
import { ChangingPool } from '../memory/changing-pool.js';
import type { FramePool } from '../memory/frame-pool.js';
import type { PoolStatus } from '../memory/pool.js';
import { type Engine, insistsOnConverter, isDevice, openCpuEngine, openEngine } from './backends.js';
import { detailsAfter } from './details.js';
import { type Geometry, geometryOf, type Job, resolveJob, type Size } from './geometry.js';
import { checkTransformOptions, type TransformOptions } from './options.js';

export interface TransformerEvents {
  warning: [message: string];
}

/** What is not known before the first frame is left out. */
export interface TransformerStatus extends Partial<PoolStatus> {
  /** Frames converted. */
  frames: number;
  /** Times that a picture was copied to or from a converter, because it could not work on the frame itself. */
  copies: number;
  backend?: Engine['backend'];
  /** Why that back end, including what was tried first. */
  backendReason?: string;
  /** The memory of the results. */
  memory?: string;
}

interface Setup {
  readonly job: Job;
  readonly engine: Engine;
}

/** Crops, flips, rotates, scales and converts frames, off the event loop. It follows changes of their format. */
export class Transformer extends EventEmitter<TransformerEvents> implements AsyncDisposable {
  /** @internal The rate to describe the results with, given the input's. */
  rateOf = (rate: FrameRate | undefined): FrameRate | undefined => rate;
  readonly #options: TransformOptions;
  readonly #serial = new Serial();
  #setup: Setup | undefined;
  readonly #pool: ChangingPool;
  #frames = 0;
  /** Copies that were made by back ends which have since been replaced. */
  #copies = 0;
  #closing: Promise<void> | undefined;

  /** Checks the options. Nothing is opened or allocated before the first frame, or `prepare`. */
  constructor(options: TransformOptions = {}) {
    super();
    checkTransformOptions(options);
    this.#options = { ...options, crop: options.crop && { ...options.crop } };
    this.#pool = new ChangingPool(options, (message) => this.emit('warning', message));
  }

  /** Where the picture goes, for an input of this size. A frame or a description will do. */
  geometry(input: Size): Geometry {
    return geometryOf(this.#options, input);
  }

  /** Sets up for frames like these ahead of the first, and resolves to the description of the results. */
  prepare(input: StreamDescription): Promise<StreamDescription> {
    return this.#serial.run(async () => (await this.#prepare(input)).description);
  }

  /**
   * Resolves to a new frame from the transformer's pool, with the input's `origin`. Release it
   * after use. The input may be released as soon as this has been called. Calls are served in order.
   */
  async convert(frame: Frame): Promise<Frame> {
    using input = BufferFrame.retain(frame);
    return await this.#serial.run(async () => {
      const pool = await this.#prepare(input.description);
      for (;;) {
        using output = await pool.acquire();
        if (!(await this.#fill(input, output))) continue;
        output.set(input.origin);
        this.#frames++;
        return LocalFrame.pin(output);
      }
    });
  }

  status(): TransformerStatus {
    const engine = this.#setup?.engine;
    const pool = this.#pool.exists && this.#pool.current;
    const chosen = engine && { backend: engine.backend, backendReason: engine.reason };
    const copies = this.#copies + (engine?.copies() ?? 0);
    return { frames: this.#frames, copies, ...chosen, ...(pool && { memory: pool.memory.name, ...pool.status() }) };
  }

  /** Calls that wait fail with `CLOSED`. Results stay valid until they are released. Safe to call twice. */
  close(): Promise<void> {
    this.#pool.close();
    return (this.#closing ??= this.#serial.run(() => this.#closeEngine()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #prepare(input: StreamDescription): Promise<FramePool> {
    if (this.#closing) throw new FramewireError('CLOSED', 'The transformer is closed. Create a new one.');
    if (this.#setup && sameDescription(this.#setup.job.input, input)) return this.#pool.current;
    const job = resolveJob(this.#options, input);
    await this.#closeEngine();

    const { width, height, format, colorimetry } = job;
    const picture = {
      width,
      height,
      format: format.name,
      colorimetry,
      fps: this.rateOf(input.rate),
      ...detailsAfter(input, job, this.#options),
    };
    const pool = await this.#pool.for(picture);
    this.#setup = { job, engine: await openEngine(job, pool.description) };
    return pool;
  }

  /**
   * False if a converter has failed. The CPU then takes over, in another buffer, as the converter may still write to
   * this one. A converter that was asked for is opened again for the next frame.
   */
  async #fill(input: Frame, output: WritableFrame): Promise<boolean> {
    const { job, engine } = assertDefined(this.#setup);
    try {
      await engine.convert(input, output);
      return true;
    } catch (cause) {
      if (!isDevice(engine.backend) || codeOf(cause) === 'FRAME_REVOKED') throw cause;
      await this.#closeEngine();
      const { message } = asError(cause);
      if (insistsOnConverter(job)) {
        const remedy = 'See the kernel log (dmesg), or use the back end "auto" with no device.';
        throw new FramewireError('DEVICE_FAILED', `${message} ${remedy}`, { cause });
      }
      this.emit('warning', `${message} The CPU does the transform from here on.`);
      this.#setup = { job, engine: await openCpuEngine(job, output.description, 'the converter failed') };
      return false;
    }
  }

  async #closeEngine(): Promise<void> {
    const engine = this.#setup?.engine;
    this.#setup = undefined;
    this.#copies += engine?.copies() ?? 0;
    await engine?.close();
  }
}
