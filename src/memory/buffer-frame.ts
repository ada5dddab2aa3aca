// The implementations of Frame: one for any buffer, and one for buffers that this process owns.
import { checkInteger } from '../base/check.js';
import { FramewireError, invalid, present } from '../base/errors.js';
import { remove, shortList } from '../base/lists.js';
import { quote } from '../base/text.js';
import type { StreamDescription } from '../media/description.js';
import type { Frame, FrameFacts, Pixels, Plane, WritableFrame } from '../media/frame.js';
import { endAll, Guard, type GuardOwner, within } from './guard.js';
import type { Content, Loan } from './loan.js';

const MAX_TIMESTAMP = 2n ** 63n - 1n;

export abstract class BufferFrame implements Frame, GuardOwner {
  readonly #content: Content;
  #guards: Guard[] | undefined;
  #released = false;
  /** The program's own hold, and those that `retain` has added. */
  #holds = 1;

  constructor(content: Content) {
    this.#content = content;
  }

  get sequence(): number {
    return this.#content.sequence;
  }
  get sourceSequence(): number {
    return this.#content.sourceSequence;
  }
  get timestamp(): bigint {
    return this.#content.timestamp;
  }
  get published(): bigint {
    return this.#content.published;
  }
  get keyframe(): boolean {
    return this.#content.keyframe;
  }
  get description(): StreamDescription {
    return this.#content.description;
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
    const { buffer, extents } = this.#content;
    return this.description.planes.map((plane, index) => ({
      fd: this.#released ? -1 : buffer.region(plane.descriptor).fd,
      ...present(extents[index]),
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
    if (frame instanceof LocalFrame) return new LocalFrame(LocalFrame.share(frame));
    if (!(frame instanceof BufferFrame))
      throw invalid('Expected a frame from a client, a camera, a decoder or a pool.');
    if (frame.#released) frame.requireHeld();
    frame.#holds++;
    return new RetainedFrame(frame.#content, { wasTaken: () => frame.wasTaken(), giveBack: () => frame.#letGo() });
  }

  #letGo(): void {
    if (--this.#holds === 0) this.giveBack();
  }

  read(): Pixels;
  read<T>(body: (pixels: Pixels) => T): T;
  read<T>(body?: (pixels: Pixels) => T): Pixels | T {
    return this.guard(false, body);
  }

  release(): void {
    if (this.#released) return;
    try {
      this.endGuards();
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
    for (const guard of this.#guards ?? []) guard.interrupt();
    this.#guards = undefined;
    this.release();
  }

  [Symbol.dispose](): void {
    this.release();
  }

  [Symbol.for('nodejs.util.inspect.custom')](): object {
    const { sequence, width, height, format, timestamp, planes } = this;
    return { sequence, width, height, format, timestamp, planes };
  }

  guardEnded(guard: Guard): void {
    if (this.#guards) remove(this.#guards, guard);
    this.requireHeld();
  }

  protected guard<T>(write: boolean, body?: (pixels: Pixels) => T): Pixels | T {
    this.requireHeld();
    const guard = new Guard(this.#content, write, this);
    (this.#guards ??= shortList()).push(guard);
    return body ? within(guard, body) : guard;
  }

  protected endGuards(): void {
    if (this.#guards?.length) endAll(this.#guards);
  }

  protected requireHeld(): void {
    if (this.#released) {
      throw new FramewireError(
        'FRAME_RELEASED',
        `Frame ${this.sequence} has been released. Release a frame after its last use, or copy what you need first.`,
      );
    }
    if (this.revoked) {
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

  constructor(content: Content, original: { wasTaken(): boolean; giveBack(): void }) {
    super(content);
    this.#original = original;
  }

  protected wasTaken(): boolean {
    return this.#original.wasTaken();
  }

  protected giveBack(): void {
    this.#original.giveBack();
  }
}

/** A frame whose memory belongs to this process. It pins its loan until it is released. */
export class LocalFrame extends BufferFrame implements WritableFrame {
  readonly #loan: Loan;
  #writable: boolean;

  constructor(loan: Loan, writable = false) {
    super(loan.content);
    this.#loan = loan;
    this.#writable = writable;
    loan.pin();
  }

  /** Ends all writing to the frame, for good, and returns its loan for others to hold. */
  static share(frame: Frame): Loan {
    if (!(frame instanceof LocalFrame)) {
      throw invalid(
        'Only a frame from a Camera, a FramePool, a Decoder or an ImportedBuffer can be published. ' +
          'To pass on a frame from another host, copy it into a frame from a FramePool.',
      );
    }
    frame.requireHeld();
    if (frame.#writable) frame.endGuards();
    frame.#writable = false;
    return frame.#loan;
  }

  /** For those who keep something for each buffer that they meet. Undefined for another process's frame. */
  static contentOf(frame: Frame): Content | undefined {
    return frame instanceof LocalFrame ? frame.#loan.content : undefined;
  }

  write(): Pixels;
  write<T>(body: (pixels: Pixels) => T): T;
  write<T>(body?: (pixels: Pixels) => T): Pixels | T {
    this.#requireWritable();
    return this.guard(true, body);
  }

  set(facts: FrameFacts): void {
    this.#requireWritable();
    applyFacts(this.#loan.content, facts);
  }

  protected wasTaken(): boolean {
    return false;
  }

  protected giveBack(): void {
    this.#loan.unpin();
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

export function applyFacts(content: Content, { timestamp, sourceSequence, size, keyframe }: FrameFacts): void {
  const { description, buffer } = content;
  if (timestamp !== undefined) {
    if (typeof timestamp !== 'bigint' || timestamp < 0n || timestamp > MAX_TIMESTAMP) {
      throw invalid(
        `timestamp must be a bigint of nanoseconds, as process.hrtime.bigint() is, not ${quote(timestamp)}.`,
      );
    }
    content.timestamp = timestamp;
  }
  if (sourceSequence !== undefined) {
    content.sourceSequence = checkInteger('sourceSequence', sourceSequence, 0, 2 ** 32 - 1);
  }
  if (size !== undefined) {
    if (!description.compressed)
      throw invalid(`size is for compressed formats. Leave it out for ${description.format}.`);
    const { offset } = present(content.extents[0]);
    content.extents = [{ offset, size: checkInteger('size', size, 1, buffer.region(0).size - offset) }];
  }
  if (keyframe !== undefined && description.interFrame) content.keyframe = keyframe;
}
