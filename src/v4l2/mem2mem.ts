// What V4L2's encoders, decoders and converters have in common: opening one, and waiting on it.
import { asError, causeOf, codeOf, FramewireError, assertDefined } from '../base/errors.js';
import { quote } from '../base/text.js';
import { Waiters } from '../base/waiters.js';
import { FAILED, PRIORITY, READABLE, WRITABLE } from '../native/addon.js';
import type { FilledBuffer, VideoDevice } from '../native/v4l2.js';
import { type OpenDevice, openDevice, queueTypes } from './device.js';
import { describeDevice, describeMem2Mem } from './discovery.js';
import { type Traits, traitsOf } from './traits.js';

type Role = 'encoder' | 'decoder' | 'converter';

const DEFAULT_HANG_TIMEOUT = 2000;
/** A codec with nothing queued polls as an error, as a broken one does. Either is looked at again after this long. */
const RECHECK_MS = 5;
/** A device that hangs may hang in `close` too. */
const CLOSE_MS = 500;

/** The way to the kernel. Tests of drivers that QEMU lacks put a stand-in here. */
export const kernel = { describeDevice, describeMem2Mem, openDevice };

/** An open device. A pump takes what it has finished, and `until` waits on the state that the pump changes. */
export class Mem2Mem {
  readonly handle: VideoDevice;
  readonly name: string;
  readonly traits: Traits;
  /** The queue types. V4L2 calls the input OUTPUT, and the result CAPTURE. */
  readonly output: number;
  readonly capture: number;
  readonly #hangTimeout: number;
  readonly #progress = new Waiters<undefined>(() => this.#hung());
  #wake: (() => void) | undefined;
  #failure: Error | undefined;
  #closing: Promise<void> | undefined;
  /** The pump is waiting on us, and not on the device. */
  #delivering = false;

  private constructor(
    readonly device: OpenDevice,
    role: Role,
    hangTimeout: number,
  ) {
    const { output, capture } = queueTypes(device.capabilities);
    this.handle = device.handle;
    this.name = `the hardware ${role} ${device.capabilities.card} (${device.path})`;
    this.traits = traitsOf(device.capabilities.driver);
    this.output = assertDefined(output);
    this.capture = assertDefined(capture);
    this.#hangTimeout = hangTimeout;
  }

  static async open(
    path: string,
    role: Role,
    { hangTimeout = DEFAULT_HANG_TIMEOUT }: { hangTimeout?: number },
  ): Promise<Mem2Mem> {
    const device = await kernel.openDevice(path).catch((cause: unknown) => {
      const hint = 'The Hantro driver says that it is busy when it cannot launch its helper, vsidaemon.';
      const why = codeOf(cause) === 'DEVICE_BUSY' ? `it is busy. ${hint}` : asError(cause).message;
      throw new FramewireError('NO_CODEC', `Cannot open the ${role} ${quote(path)}: ${why}`, { cause });
    });
    return new Mem2Mem(device, role, hangTimeout);
  }

  get backend(): 'hantro' | 'v4l2' {
    return this.traits.hantro ? 'hantro' : 'v4l2';
  }

  get closed(): boolean {
    return this.#closing !== undefined;
  }

  /** Runs calls on the driver, and fails with CODEC_FAILED if one fails or does not return. */
  async guard<T>(calls: Promise<T>, patience = 1): Promise<T> {
    const done = new Waiters<T>(() => this.#hung());
    const result = done.wait({ timeout: Math.min(this.#hangTimeout * patience, 2 ** 31 - 1) });
    calls.then(
      (value) => done.resolveFirst(value),
      (error: unknown) => done.rejectAll(this.#explain(error)),
    );
    return result;
  }

  /** Waits until `condition` holds. With `grace` it gives up quietly after that long without progress. */
  async until(condition: () => boolean, grace?: number): Promise<void> {
    for (;;) {
      if (this.#failure) throw this.#failure;
      if (condition()) return;
      this.#wake?.();
      try {
        await this.#progress.wait({ timeout: grace ?? this.#hangTimeout });
      } catch (error) {
        if (grace === undefined && !this.#delivering) throw error;
        if (!this.#delivering) return;
      }
    }
  }

  /** For the pump's calls to our own side, whose time is not held against the device. */
  async deliver(work: () => Promise<void>): Promise<void> {
    this.#delivering = true;
    await work().finally(() => (this.#delivering = false));
  }

  /** Calls `service` whenever the device may have something, until that finds nothing. `busy` says whether it might. */
  startPump(service: () => Promise<boolean>, busy: () => boolean): void {
    this.handle.onEvents((events) => {
      this.handle.watch(0);
      if (events === FAILED) setTimeout(() => this.#wake?.(), RECHECK_MS);
      else this.#wake?.();
    });
    const pump = async (): Promise<void> => {
      while (!this.closed) {
        if (busy()) this.handle.watch(READABLE | WRITABLE | PRIORITY);
        await new Promise<void>((resolve) => (this.#wake = resolve));
        this.handle.watch(0);
        while (!this.closed && (await service())) this.#progress.resolveAll(undefined);
      }
    };
    pump().catch((error: unknown) => {
      this.#failure = this.#explain(error);
      this.#progress.resolveAll(undefined);
    });
  }

  /** Tells the pump that the device has been given work. */
  poke(): void {
    this.#wake?.();
  }

  /** The next finished buffer. After the last one of a drain, drivers give EPIPE, which is `ended` here. */
  collect(type: number, memory: number): Promise<FilledBuffer | 'ended' | undefined> {
    return this.handle.collect(type, memory).catch((error: unknown) => {
      if (codeOf(error) === 'EPIPE') return 'ended';
      throw error;
    });
  }

  close(): Promise<void> {
    this.#wake?.();
    return (this.#closing ??= new Promise((resolve) => {
      const timer = setTimeout(resolve, CLOSE_MS);
      void this.handle.close().then(() => {
        clearTimeout(timer);
        resolve();
      });
    }));
  }

  #hung(): FramewireError {
    return new FramewireError('CODEC_FAILED', `No answer from ${this.name} in ${this.#hangTimeout} ms.`);
  }

  #explain(cause: unknown): Error {
    if (cause instanceof FramewireError) return cause;
    const hint = this.traits.hantro && codeOf(cause) === 'ENODEV' ? ' Its helper, vsidaemon, has died.' : '';
    return new FramewireError('CODEC_FAILED', `An error from ${this.name}: ${causeOf(cause)}.${hint}`, { cause });
  }
}
