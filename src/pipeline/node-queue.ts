// The sink of a node whose work takes time. The node is a consumer like any process: it has its frames on lease, its
// queue is bounded, and it never makes its source wait.
import { asError, codeOf } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import type { Sink } from '../media/sink.js';
import type { SourceOutput } from '../memory/source.js';
import type { Frame } from '../media/frame.js';
import { LeakyQueue, type Mode, queueLength } from '../media/leaky-queue.js';
import { Holder, LeasedFrame } from '../memory/local-frame.js';
import { watch } from './health.js';
import type { NodeSink } from './node.js';

/** A node that has been at one frame for this long is shown as lost. */
const STUCK_MS = 10_000;

export interface NodeWork {
  /** Called for one frame at a time. If it throws `FRAME_REVOKED` the frame counts as dropped. */
  frame(frame: Frame, input: string): Promise<void> | void;
  /** Puts out all that is still inside. */
  flush?(): Promise<void>;
  /** Called once, when the first frame finds no room in `queue` mode. */
  tooSlow?(): void;
  /** Called for each frame that is dropped only for want of a keyframe. */
  wantKeyframe?(): void;
  /** Whether a frame has waited too long to be of use. The newest raw frame is never dropped for that. */
  isStale?(frame: Frame): boolean;
  /** The most frames that wait in `queue` mode, where that is not the usual. */
  readonly length?: number;
  /** Set where the work has a deadline of its own, so that the daemon's watchdog is to pay it no heed. */
  readonly unwatched?: boolean;
}

type Output = Pick<SourceOutput, 'end' | 'ready' | 'leaveOut' | 'isUnpaced'>;

interface Input {
  readonly name: string;
  readonly queue: LeakyQueue;
  ended: boolean;
}

export class NodeQueue {
  readonly #output: Output;
  readonly #work: NodeWork;
  readonly #mode: Mode;
  readonly #holder = new Holder();
  readonly #serial = new Serial();
  /** The input whose turn is next comes first. */
  readonly #inputs: Input[] = [];
  #draining = false;
  #current: { since: number; done: Promise<void>; unwatch(): void } | undefined;
  #warned = false;
  #stopped = false;

  constructor(output: Output, work: NodeWork, mode: Mode = 'queue') {
    this.#output = output;
    this.#work = work;
    this.#mode = mode;
  }

  get dropped(): number {
    return this.#inputs.reduce((total, { queue }) => total + queue.dropped, 0);
  }

  /** The sink for one more input. The node ends when all of them have. */
  readonly sink = (name = ''): NodeSink & Pick<Sink, 'frame'> => {
    const input = { name, queue: new LeakyQueue(), ended: false };
    this.#inputs.push(input);
    return {
      frame: (frame) => this.#push(input, frame),
      flush: () => this.flush(),
      // Two frames at once let reading overlap with working.
      ready: async () => {
        while (input.queue.frames.length > 0 && !this.#stopped) await (this.#current?.done ?? Promise.resolve());
        await this.#output.ready?.();
      },
      end: (error) => {
        input.ended = true;
        if (this.#inputs.every(({ ended }) => ended)) void this.flush().then(() => this.#finish(error));
      },
    };
  };

  /** Has the work put out what is inside it, after the frames that wait. It never rejects. */
  flush(): Promise<void> {
    return this.#serial.run(() => this.#attempt(() => this.#work.flush?.()));
  }

  trouble(): string | undefined {
    const busyFor = performance.now() - (this.#current?.since ?? Infinity);
    return busyFor > STUCK_MS ? `It has been at one frame for ${Math.round(busyFor / 1000)} s.` : undefined;
  }

  /** Lets go of the frames that wait. Resolves when the work on the present one is over. */
  stop(): Promise<void> {
    this.#stopped = true;
    for (const { queue } of this.#inputs) queue.clear();
    // The deadline for closing takes over from the watchdog.
    this.#current?.unwatch();
    return this.#current?.done ?? Promise.resolve();
  }

  #push({ queue }: Input, given: Frame): void {
    if (this.#stopped) return;
    // An encoded stream cannot skip to its newest frame.
    const mode = given.description.interFrame ? 'queue' : this.#mode;
    if (mode === 'latest') this.#output.leaveOut?.(given);
    // An unpaced source waits for `ready`, which bounds the queue. A decoder after it may still put out a burst.
    const limit = this.#output.isUnpaced?.() ? Infinity : queueLength(given, mode, this.#work.length);
    if (mode === 'queue' && queue.frames.length >= limit && !this.#warned) {
      this.#warned = true;
      this.#work.tooSlow?.();
    }
    const taken = queue.push(this.#holder.lease(given), limit);
    // A node that is still behind has no use for a keyframe yet.
    if (!taken) return this.#draining ? undefined : this.#work.wantKeyframe?.();
    holdFirst(queue);
    if (this.#draining) return;
    this.#draining = true;
    void this.#serial.run(() => this.#drain());
  }

  async #drain(): Promise<void> {
    for (let input; (input = this.#nextInput());) {
      const { name, queue } = input;
      const least = queue.frames[0]?.description.interFrame ? 0 : 1;
      while (queue.frames.length > least && queue.frames.some((each) => this.#work.isStale?.(each))) queue.dropOldest();
      const frame = queue.shift();
      if (!frame) continue;
      if (frame instanceof LeasedFrame) frame.setHeld(true);
      holdFirst(queue);
      await this.#attempt(() => this.#work.frame(frame, name), queue);
      // Releasing ends any guard that the work left open, which may find the frame revoked.
      try {
        frame.release();
      } catch {
        queue.lost();
      }
    }
    this.#draining = false;
  }

  /** Inputs take turns, so that a busy one cannot starve another. */
  #nextInput(): Input | undefined {
    const at = this.#inputs.findIndex(({ queue }) => queue.frames.length > 0);
    const [input] = at < 0 ? [] : this.#inputs.splice(at, 1);
    if (input) this.#inputs.push(input);
    return input;
  }

  /** A step that throws fails the node, unless it has only lost a frame of `queue`. */
  #attempt(step: () => Promise<void> | void, queue?: LeakyQueue): Promise<void> {
    if (this.#stopped) return Promise.resolve();
    const unwatch = this.#work.unwatched ? () => undefined : watch('Work on a frame');
    const run = async (): Promise<void> => {
      // The step may call back into the queue, which has to know by then that it is under way.
      await Promise.resolve();
      try {
        if (!this.#stopped) await step();
      } catch (error) {
        if (queue && codeOf(error) === 'FRAME_REVOKED') queue.lost();
        else this.#finish(asError(error));
      } finally {
        unwatch();
        this.#current = undefined;
      }
    };
    this.#current = { since: performance.now(), done: run(), unwatch };
    return this.#current.done;
  }

  #finish(error: Error | undefined): void {
    if (this.#stopped) return;
    void this.stop();
    this.#output.end(error);
  }
}

/** Like a process with the default hold limit, a node holds the frame that it works on and the next. The rest only wait. */
function holdFirst({ frames: [first] }: LeakyQueue): void {
  if (first instanceof LeasedFrame) first.setHeld(true);
}
