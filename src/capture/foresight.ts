// Has a courier wait for a camera in place of the event loop.
import { present } from '../base/errors.js';
import type { Dispatch, Expecting, LapListener } from '../memory/dispatch.js';
import type { Loan } from '../memory/loan.js';
import type { SharedBuffer } from '../memory/shared-buffer.js';
import type { OpenDevice } from '../v4l2/device.js';
import type { BufferQueue } from './buffer-queues.js';

/** Drivers fill their buffers in order, so the next frame is foreseen as the last one again, in the oldest buffer. */
export class Foresight {
  readonly #device: OpenDevice;
  readonly #queue: BufferQueue;
  readonly #onPassed: LapListener;
  /** The last frame, and the driver's index for it. Undefined after a damaged one. */
  last: { readonly loan: Loan; index: number } | undefined;

  constructor(
    readonly dispatch: Dispatch,
    device: OpenDevice,
    queue: BufferQueue,
    onPassed: LapListener,
  ) {
    this.#device = device;
    this.#queue = queue;
    this.#onPassed = onPassed;
  }

  /**
   * Returns whether the courier is waiting. `queued` is what the driver has, oldest first. Only if that is `enough` may
   * a lap begin, as nothing adds to it meanwhile.
   */
  awaitNext(sink: Expecting, queued: ReadonlySet<SharedBuffer>, enough: boolean): boolean {
    const { dispatch, last } = this;
    const [buffer] = queued;
    if (!last || !buffer) return false;
    const { description, extents } = last.loan.content;
    const foreseen = { buffer, description, extents, sourceSequence: 0, timestamp: 0n, keyframe: true };
    if (!dispatch.offer(foreseen, sink)) return false;
    const indices = Array.from(queued, this.#indexOf);
    // The last frame's buffer goes back at its index, which another may have taken.
    if (enough && !indices.includes(last.index)) dispatch.beginLap(last.loan, queued, this.#passed);
    this.#device.handle.dequeueAhead(dispatch.courier, indices);
    return true;
  }

  readonly #indexOf = (buffer: SharedBuffer): number => present(this.#queue.indexOf?.(buffer));

  readonly #passed: LapListener = (frames, lap) => {
    const last = present(this.last);
    this.#queue.requeued?.(last.index);
    last.index = this.#indexOf(lap.held.content.buffer);
    void this.#queue.filled(last.index);
    this.#onPassed(frames, lap);
  };
}
