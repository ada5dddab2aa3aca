// Shares a hardware decoder's pictures in the driver's own buffers, for as long as the driver can spare them.
import { isDeepStrictEqual } from 'node:util';
import { assertDefined } from '../base/errors.js';
import type { PictureOptions } from '../media/description.js';
import type { Frame, FrameFacts } from '../media/frame.js';
import { ImportedBuffer } from '../memory/imported-buffer.js';
import { native } from '../native/addon.js';
import type { VideoDevice } from '../native/v4l2.js';

/** The buffers that a decoder is given on top of its own needs, for readers to hold. */
export const SHARED_PICTURES = 6;

export class SharedPictures {
  readonly #imported = new Map<number, { picture: PictureOptions; buffer: ImportedBuffer }>();
  /** By the buffer's index. Empty once it is closed. */
  readonly #fds: number[] = [];
  #closed = false;

  /** `spare` buffers may be out at once. `requeue` gives one back to the driver. */
  private constructor(
    private spare: number,
    private readonly requeue: (index: number) => void,
  ) {}

  /** For buffers of one descriptor each. Undefined if the driver cannot export them. */
  static async export(
    handle: VideoDevice,
    type: number,
    buffers: { count: number; spare: number },
    requeue: (index: number) => void,
  ): Promise<SharedPictures | undefined> {
    const shared = new SharedPictures(buffers.spare, requeue);
    try {
      while (shared.#fds.length < buffers.count)
        shared.#fds.push(await handle.exportBuffer(type, shared.#fds.length, 0));
      return shared;
    } catch {
      shared.close();
      return undefined;
    }
  }

  /**
   * A frame of a buffer that has been dequeued, which goes back to the driver when its readers are done. Undefined from
   * the first time that none can be spared: readers then get copies for good, as each switch is a change of format.
   */
  frame(
    index: number,
    picture: PictureOptions,
    layout: readonly { offset: number; stride: number }[],
    facts: FrameFacts,
  ): Frame | undefined {
    if (this.spare === 0) this.#closeDescriptors();
    const fd = this.#fds[index];
    if (fd === undefined) return undefined;
    if (!isDeepStrictEqual(this.#imported.get(index)?.picture, picture)) {
      this.#imported.get(index)?.buffer.close();
      const buffer = new ImportedBuffer({ ...picture, planes: layout.map((plane) => ({ ...plane, fd })) });
      this.#imported.set(index, { picture, buffer });
    }
    this.spare--;
    const onReturn = (reusable: boolean): void => {
      if (!reusable || this.#closed) return;
      this.spare++;
      this.requeue(index);
    };
    return assertDefined(this.#imported.get(index)).buffer.frame({ ...facts, onReturn });
  }

  /** Frames that are out stay valid, as a dma-buf outlasts its queue. */
  close(): void {
    this.#closed = true;
    this.#closeDescriptors();
  }

  #closeDescriptors(): void {
    for (const fd of this.#fds.splice(0)) native().closeFd(fd);
    for (const { buffer } of this.#imported.values()) buffer.close();
    this.#imported.clear();
  }
}
