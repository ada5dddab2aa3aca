// The frames whose memory belongs to this process: those that pin their buffer, and those that only lease it.
import { FramewireError, invalid } from '../base/errors.js';
import type { Frame, FrameFacts, Pixels, WritableFrame } from '../media/frame.js';
import { core, freeHandle, type Handle } from '../native/core.js';
import { BufferFrame } from './buffer-frame.js';
import { applyFacts, copyOfInfo, type FrameInfo } from './frame-info.js';
import type { LocalBuffer } from './local-buffer.js';

/** A frame of this process. It pins its buffer until it is released, so it is never revoked. */
export class LocalFrame extends BufferFrame implements WritableFrame {
  /** @internal */
  readonly buffer: LocalBuffer;
  #writable: boolean;

  /** Takes over one pin on the buffer. */
  constructor(buffer: LocalBuffer, info: FrameInfo, writable = false) {
    super(info);
    this.buffer = buffer;
    this.#writable = writable;
  }

  /** A new pin on a frame of this process, which can then no longer be written to. The caller releases it. */
  static pin(frame: Frame): LocalFrame {
    if (frame instanceof LocalFrame || frame instanceof LeasedFrame) return frame.retain();
    throw invalid(
      'Only a frame from a Camera, a FramePool, a Decoder or an ImportedBuffer can be published. ' +
        'To pass on a frame from another host, copy it into a frame from a FramePool.',
    );
  }

  /** For those who keep something for each buffer that they meet. Undefined for another process's frame. */
  static infoOf(frame: Frame): FrameInfo | undefined {
    return frame instanceof LocalFrame || frame instanceof LeasedFrame ? frame.info : undefined;
  }

  override retain(): LocalFrame {
    this.requireHeld();
    if (this.#writable) this.endGuards();
    this.#writable = false;
    this.buffer.pin();
    return new LocalFrame(this.buffer, this.info);
  }

  /** Changes what this hold on the frame says of it, and no other hold. A description must have the same layout. */
  withFacts({ description, lost, sequence }: Partial<Pick<FrameInfo, 'description' | 'lost' | 'sequence'>>): this {
    this.info = copyOfInfo(this.info, description);
    this.info.lost = lost ?? this.info.lost;
    this.info.sequence = sequence ?? this.info.sequence;
    return this;
  }

  write(): Pixels;
  write<T>(body: (pixels: Pixels) => T): T;
  write<T>(body?: (pixels: Pixels) => T): Pixels | T {
    this.#requireWritable();
    return this.guard(true, body);
  }

  set(facts: FrameFacts): void {
    this.#requireWritable();
    applyFacts(this.info, facts);
  }

  protected wasTaken(): boolean {
    return this.info.taken?.() ?? false;
  }

  protected giveBack(): void {
    this.buffer.unpin();
  }

  #requireWritable(): void {
    this.requireHeld();
    if (this.#writable) return;
    throw new FramewireError(
      'FRAME_READ_ONLY',
      'A frame cannot change once it is published or captured. Acquire a new one from a FramePool.',
    );
  }
}

/** A frame that a consumer inside this process has by the same rules as one outside it, and so may lose. */
export class LeasedFrame extends BufferFrame {
  readonly #buffer: LocalBuffer;
  readonly #lease: Handle;
  readonly #onEnd: () => void;

  constructor(holder: Handle, frame: LocalFrame, onEnd: () => void) {
    super(frame.info);
    this.#buffer = frame.buffer;
    this.#lease = core().newLease(holder, frame.buffer.handle);
    this.#onEnd = onEnd;
  }

  /** A frame that merely waits in a queue is revoked before any that is held. False if it has been revoked. */
  setHeld(held: boolean): boolean {
    return core().holdLease(this.#lease, held);
  }

  /** Pins the buffer. It throws `FRAME_REVOKED` if the lease is lost, or if the source cannot spare the buffer. */
  override retain(): LocalFrame {
    if (this.released || !core().pinLease(this.#lease)) this.requireHeld();
    return new LocalFrame(this.#buffer, this.info);
  }

  protected wasTaken(): boolean {
    return core().leaseRevoked(this.#lease) || this.info.taken?.() === true;
  }

  protected giveBack(): void {
    freeHandle(this.#lease);
    this.#buffer.released();
    this.#onEnd();
  }
}

/**
 * A consumer inside this process, such as a node's queue. When the budget is spent, the holder with the most frames
 * loses one.
 */
export class Holder {
  readonly #blind: boolean;
  /** The core knows of it only while it has leases, so it needs no closing. */
  #handle: Handle = 0;
  #leases = 0;

  /** A `blind` one cannot tell its readers that a frame is lost. A buffer that it loses is never filled again. */
  constructor({ blind = false } = {}) {
    this.#blind = blind;
  }

  /** Leases a frame. The lease counts as waiting, not held, at first. The caller still releases `frame`. */
  lease(frame: Frame): LeasedFrame {
    using pinned = LocalFrame.pin(frame);
    this.#handle ||= core().newHolder(this.#blind);
    const leased = new LeasedFrame(this.#handle, pinned, this.#onEnd);
    this.#leases++;
    return leased;
  }

  readonly #onEnd = (): void => {
    if (--this.#leases > 0) return;
    freeHandle(this.#handle);
    this.#handle = 0;
  };
}
