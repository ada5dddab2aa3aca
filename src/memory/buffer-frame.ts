// What every implementation of Frame has in common: its info, its guards, and being released.
import { FramewireError, invalid, assertDefined } from '../base/errors.js';
import type { StreamDescription } from '../media/description.js';
import { type Frame, type FrameOrigin, originOf, type Pixels, type Plane } from '../media/frame.js';
import { isResults } from '../media/results.js';
import type { FrameInfo } from './frame-info.js';
import { endAll, Guard, type GuardOwner, within } from './guard.js';
import type { SharedBuffer } from './shared-buffer.js';

export abstract class BufferFrame implements Frame, GuardOwner {
  /** @internal */
  info: FrameInfo;
  /** The innermost open guard. Each guard links to the guard that was open before it. */
  #guard: Guard | undefined;
  #released = false;
  /** The program's own hold, plus one for each call of `retain`. */
  #holds = 1;

  constructor(info: FrameInfo) {
    this.info = info;
  }

  get sequence(): number {
    return this.info.sequence;
  }
  get sourceSequence(): number {
    return this.info.sourceSequence;
  }
  get timestamp(): bigint {
    return this.info.timestamp;
  }
  get wallClock(): bigint {
    return this.info.wallClock;
  }
  get source(): string {
    return this.info.source;
  }
  get origin(): FrameOrigin {
    return originOf(this.info);
  }
  get lost(): number {
    return this.info.lost;
  }
  get published(): bigint {
    return this.info.published;
  }
  get keyframe(): boolean {
    return this.info.keyframe;
  }
  get description(): StreamDescription {
    return this.info.description;
  }
  get width(): number {
    return this.description.width;
  }
  get height(): number {
    return this.description.height;
  }
  get format(): string {
    return this.description.format;
  }
  get released(): boolean {
    return this.#released;
  }

  /** After release the descriptors are -1, as their numbers may belong to something else by then. */
  get planes(): readonly Plane[] {
    const { buffer, extents } = this.info;
    return this.description.planes.map((plane, index) => ({
      fd: this.#released ? -1 : buffer.region(plane.descriptor).fd,
      ...assertDefined(extents[index]),
      ...plane,
    }));
  }

  get revoked(): boolean {
    return !this.#released && this.wasTaken();
  }

  protected abstract wasTaken(): boolean;
  protected abstract giveBack(): void;

  /** A second hold on a frame, with a lifetime of its own. Whatever works on a frame after a call returns takes one. */
  static retain(frame: Frame): Frame {
    return BufferFrame.#of(frame).retain();
  }

  static #of(frame: Frame): BufferFrame {
    if (frame instanceof BufferFrame) return frame;
    throw invalid('Expected a frame from a client, a camera, a decoder or a pool.');
  }

  /** What tells one buffer's frames from another's. */
  static memoryOf(frame: Frame): SharedBuffer {
    return BufferFrame.#of(frame).info.buffer;
  }

  retain(): Frame {
    if (this.#released) this.requireHeld();
    this.#holds++;
    return new RetainedFrame(this.info, { wasTaken: () => this.wasTaken(), giveBack: () => this.#letGo() });
  }

  #letGo(): void {
    if (--this.#holds === 0) this.giveBack();
  }

  read(): Pixels;
  read<T>(body: (pixels: Pixels) => T): T;
  read<T>(body?: (pixels: Pixels) => T): Pixels | T {
    return this.guard(false, body);
  }

  json(): unknown {
    if (!isResults(this.description))
      throw invalid(`Only results are JSON, and this frame is ${this.format}. Use read.`);
    const text = this.read(({ planes }) => Buffer.concat(planes).toString());
    try {
      return JSON.parse(text);
    } catch (cause) {
      throw new FramewireError(
        'FRAME_UNREADABLE',
        'The frame is not valid JSON. Check the program that publishes it.',
        { cause },
      );
    }
  }

  release(): void {
    if (this.#released) return;
    try {
      if (this.#guard) this.endGuards();
    } finally {
      this.#released = true;
      this.#letGo();
    }
  }

  /**
   * Releases the frame from under the program, as closing its client does. A guard that is open goes empty now,
   * and says so when the program ends it.
   */
  forfeit(): void {
    for (const guard of Guard.chain(this.#guard)) guard.interrupt();
    this.#guard = undefined;
    this.release();
  }

  [Symbol.dispose](): void {
    this.release();
  }

  [Symbol.for('nodejs.util.inspect.custom')](): object {
    const { sequence, width, height, format, timestamp, planes } = this;
    return { sequence, width, height, format, timestamp, planes };
  }

  guardEnded(): void {
    while (this.#guard?.finished) this.#guard = this.#guard.earlier;
    this.requireHeld();
  }

  protected guard<T>(write: boolean, body?: (pixels: Pixels) => T): Pixels | T {
    this.requireHeld();
    const guard = (this.#guard = new Guard(this.info, write, this, this.#guard));
    return body ? within(guard, body) : guard;
  }

  protected endGuards(): void {
    endAll(Guard.chain(this.#guard));
  }

  protected requireHeld(): void {
    if (this.#released) {
      throw new FramewireError(
        'FRAME_RELEASED',
        `Frame ${this.sequence} has been released. Release a frame after its last use, or copy what you need first.`,
      );
    }
    if (this.wasTaken()) {
      throw new FramewireError(
        'FRAME_REVOKED',
        `The host ran out of buffers and took frame ${this.sequence} back, so discard what was read from it. ` +
          "Release frames sooner, or raise the host's memory budget.",
      );
    }
  }
}

class RetainedFrame extends BufferFrame {
  readonly #original: { wasTaken(): boolean; giveBack(): void };

  constructor(info: FrameInfo, original: { wasTaken(): boolean; giveBack(): void }) {
    super(info);
    this.#original = original;
  }

  protected wasTaken(): boolean {
    return this.#original.wasTaken();
  }

  protected giveBack(): void {
    this.#original.giveBack();
  }
}
