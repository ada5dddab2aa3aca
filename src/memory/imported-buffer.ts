import { checkInteger, checkList } from '../base/check.js';
import { causeOf, FramewireError, invalid, assertDefined } from '../base/errors.js';
import { quote } from '../base/text.js';
import {
  arrange,
  arrangeCompressed,
  checkSize,
  describe,
  type Extent,
  type PictureOptions,
  type PlaneLayout,
  spanOf,
  type StreamDescription,
} from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import type { Frame, FrameFacts } from '../media/frame.js';
import { native } from '../native/addon.js';
import { applyFacts, newFrameInfo } from './frame-info.js';
import { LocalBuffer } from './local-buffer.js';
import { LocalFrame } from './local-frame.js';
import { SharedBuffer } from './shared-buffer.js';

export interface ImportOptions extends PictureOptions {
  /** One entry for each plane of the format. Descriptors are dma-bufs, or memfds sealed against shrinking. */
  planes: readonly { fd: number; offset?: number; stride?: number }[];
  /** The DRM format modifier. The default is 0, linear. */
  modifier?: bigint;
}

export interface ImportedFrameOptions extends FrameFacts {
  /**
   * Called when the frame has been released by the program and by every consumer. Fill the buffer again only then,
   * and only if `reusable`: it is false when the host closed while a consumer still held the frame.
   */
  onReturn?: (reusable: boolean) => void;
}

function duplicateAll(fds: readonly number[]): SharedBuffer {
  const copies: number[] = [];
  try {
    for (const fd of fds) copies.push(native().duplicate(fd));
  } catch (cause) {
    for (const fd of copies) native().closeFd(fd);
    if (cause instanceof FramewireError) throw cause;
    throw invalid(`Cannot import descriptor ${quote(fds[copies.length])}: ${causeOf(cause)}. Give an open descriptor.`);
  }
  return SharedBuffer.adopt(copies);
}

/** Memory that the program got elsewhere, from a GPU or a decoder, made ready to publish any number of times. */
export class ImportedBuffer implements Disposable {
  readonly description: StreamDescription;
  readonly #memory: SharedBuffer;
  readonly #buffer: LocalBuffer;
  readonly #extents: Extent[] = [];
  #sequence = 0;
  /** Set while a frame is out. */
  #lent: ImportedFrameOptions | undefined;
  #closed = false;

  /** Duplicates the descriptors, so the caller still owns the originals. */
  constructor(options: ImportOptions) {
    const { width, height, modifier = 0n } = options;
    checkSize(width, height);
    if (typeof modifier !== 'bigint' || modifier !== BigInt.asUintN(64, modifier)) {
      throw invalid(`modifier must be an unsigned 64-bit bigint, not ${quote(modifier)}.`);
    }
    const format = formatNamed(options.format);
    const packed = format.family === 'compressed' ? arrangeCompressed(0) : arrange(format, width, height);
    const given = checkList(`planes of ${format.name}`, options.planes, packed.planes.length, packed.planes.length);
    const fds = [...new Set(given.map(({ fd }) => checkInteger('fd', fd, 0, 2 ** 31 - 1)))];
    this.#memory = duplicateAll(fds);
    try {
      const { kind } = this.#memory;
      if (!kind) throw invalid('Imported descriptors must all be dma-bufs, or all be memfds with F_SEAL_SHRINK.');
      const ends: number[] = [];
      const planes = given.map(({ fd, offset, stride }, index): PlaneLayout => {
        const shape = assertDefined(packed.planes[index]);
        const descriptor = fds.indexOf(fd);
        stride = shape.rows && checkInteger('stride', stride ?? shape.stride, shape.rowBytes, 2 ** 31);
        offset = checkInteger('offset', offset ?? ends[descriptor] ?? 0, 0, 2 ** 31);
        const plane = { ...shape, descriptor, stride };
        const room = this.#memory.region(descriptor).size - offset;
        if (room < Math.max(1, spanOf(plane))) {
          throw invalid(
            `Plane ${index} needs ${spanOf(plane)} bytes from offset ${offset}, but its descriptor has ` +
              `${room + offset} in all. Check the size, the stride and the offset.`,
          );
        }
        const size = shape.rows ? Math.min(room, stride * shape.rows) : room;
        this.#extents.push({ offset, size });
        ends[descriptor] = offset + size;
        return plane;
      });
      this.description = describe(options, planes, { kind, modifier });
      this.#buffer = new LocalBuffer(this.#memory, 0, {
        returned: (_, reusable) => this.#onReturn(reusable),
        released: (buffer) => buffer.returnIfUnused(),
      });
    } catch (error) {
      this.#memory.close();
      throw error;
    }
  }

  /** A frame of what the buffer holds now. Publish it, then release it. Imported frames are never revoked. */
  frame(options: ImportedFrameOptions = {}): Frame {
    if (this.#closed) throw new FramewireError('CLOSED', 'The imported buffer is closed. Import it again.');
    if (this.#lent) this.#buffer.returnIfUnused();
    if (this.#lent) throw invalid('The last frame of this buffer is still held. Wait for its onReturn.');
    const info = newFrameInfo(this.#memory, this.description, this.#extents, this.#sequence);
    applyFacts(info, options);
    this.#sequence++;
    this.#lent = options;
    this.#buffer.pin();
    return new LocalFrame(this.#buffer, info);
  }

  /** A frame that is out stays valid until it is released. Safe to call twice. */
  close(): void {
    if (!this.#closed && !this.#lent) this.#buffer.close();
    this.#closed = true;
  }

  #onReturn(reusable: boolean): void {
    const lent = this.#lent;
    if (!lent) return;
    this.#lent = undefined;
    if (this.#closed) this.#buffer.close();
    // Deferred, so that the callback may publish.
    queueMicrotask(() => lent.onReturn?.(reusable));
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
