// The sink of a node whose work takes time. It keeps the order of events, and never makes its source wait.
import { asError, codeOf } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import type { Sink } from '../capture/source.js';
import { sameDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { BufferFrame } from '../memory/buffer-frame.js';
import { watch } from './health.js';

/** Frames that may wait. Past this a live source's are dropped. */
const MAX_WAITING = { raw: 8, interFrame: 64 };

export interface Work {
  frame(frame: Frame): Promise<void>;
  /** Puts out all that is still inside. */
  flush(): Promise<void>;
  /** Called once, when the first frame finds no room. */
  tooSlow(): void;
  /** Called for each frame that finds room, and is dropped only for want of a keyframe. */
  wantKeyframe?(): void;
}

export class Stage implements Sink {
  dropped = 0;
  readonly #output: Sink;
  readonly #work: Work;
  readonly #serial = new Serial();
  /** One for each frame that waits or is being worked on, oldest first. */
  readonly #waiting: Promise<void>[] = [];
  #needsKeyframe = false;
  #warned = false;
  #over = false;

  constructor(output: Sink, work: Work) {
    this.#output = output;
    this.#work = work;
  }

  /** The work announces its own format, with the first frame that has it. */
  readonly format = (): void => undefined;

  frame(given: Frame): void {
    const full = this.#waiting.length >= MAX_WAITING[given.description.interFrame ? 'interFrame' : 'raw'];
    if (full && !this.#warned) this.#work.tooSlow();
    this.#warned ||= full;
    this.#needsKeyframe = full || given.revoked || (this.#needsKeyframe && !given.keyframe);
    if (this.#needsKeyframe) {
      this.dropped++;
      if (!full && given.description.interFrame) this.#work.wantKeyframe?.();
      return;
    }
    const frame = BufferFrame.retain(given);
    this.#waiting.push(this.#run(() => this.#work.frame(frame), frame));
  }

  /** What is inside goes first. Otherwise it would come out later, and pass for the source being back. */
  lost(reason: string): void {
    void this.#run(() => this.#work.flush().then(() => this.#output.lost(reason)));
  }

  end(error?: Error): void {
    void this.#run(() => this.#work.flush().then(() => this.#finish(error)));
  }

  /** Two at once let reading overlap with working. */
  async ready(): Promise<void> {
    while (this.#waiting.length >= 2) await this.#waiting[0];
    await this.#output.ready?.();
  }

  /** Has the work put out what is inside, and let go of it, since no frames will come for a while. */
  rest(): void {
    void this.#run(() => this.#work.flush());
  }

  /** Frames that wait are let go of. */
  stop(): void {
    this.#over = true;
  }

  #finish(error: Error | undefined): void {
    this.#over = true;
    this.#output.end(error);
  }

  /** It never rejects. `frame` is the one that waits for this step. */
  #run(step: () => Promise<void>, frame?: Frame): Promise<void> {
    return this.#serial.run(async () => {
      const done = watch('Work on a frame');
      try {
        if (!this.#over) await step();
      } catch (error) {
        if (codeOf(error) === 'FRAME_REVOKED') this.dropped++;
        else if (!this.#over) this.#finish(asError(error));
      } finally {
        done();
        frame?.release();
        if (frame) void this.#waiting.shift();
      }
    });
  }
}

/** Passes frames on, and announces each new format ahead of its first frame. */
export function announcing(output: Sink, initial: Frame['description']): (frame: Frame) => void {
  let known = initial;
  return (frame) => {
    if (!sameDescription(known, frame.description)) output.format(frame.description);
    known = frame.description;
    output.frame(frame);
  };
}
