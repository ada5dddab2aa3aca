// Makes another host's frames ordinary ones of this process, in that host's own memory.
import type { RemoteFrame } from '../ipc/host-connection.js';
import { MAX_HOLD } from '../ipc/protocol.js';
import type { StreamDescription } from '../media/description.js';
import { copyOfInfo } from '../memory/frame-info.js';
import { type BufferOwner, LocalBuffer } from '../memory/local-buffer.js';
import { LocalFrame } from '../memory/local-frame.js';
import type { SharedBuffer } from '../memory/shared-buffer.js';
import { core, freeHandle } from '../native/core.js';

/** With this many of the host's frames in hand, one is revoked here, so that the host can always send the next. */
const MOST_HELD = MAX_HOLD - 2;

export class BorrowedFrames {
  /** This pool has no buffers of its own. It only chooses whose frame is revoked, by lease rule 3. */
  readonly #pool = core().newPool(0, 0);
  readonly #buffers = new Map<SharedBuffer, { buffer: LocalBuffer; unwatch: () => void }>();
  /** The host's frames that each buffer in use stands for. A host may publish one buffer twice. */
  readonly #held = new Map<LocalBuffer, RemoteFrame[]>();
  /** How many frames those are. */
  #count = 0;
  #onIdle: (() => void) | undefined;

  constructor() {
    core().closePool(this.#pool);
    core().setRelayLimit(this.#pool, MOST_HELD / 2);
  }

  get revoked(): number {
    return core().revoked(this.#pool);
  }

  /** Takes the frame over, and releases it when nobody here has a use for its buffer. The caller releases the result. */
  borrow(remote: RemoteFrame, description: StreamDescription): LocalFrame {
    if (this.#count++ >= MOST_HELD) core().revokeOne(this.#pool);
    const buffer = this.#bufferFor(remote.info.buffer);
    this.#held.set(buffer, [...(this.#held.get(buffer) ?? []), remote]);
    buffer.pin();
    // The host can take back a frame that it has not pinned. Readers in this process hear of that as they do of our own.
    const info = copyOfInfo(remote.info, description);
    info.taken = () => remote.revoked;
    return new LocalFrame(buffer, info);
  }

  /** Frees all, once the frames that are out have come back. */
  close(onClosed: () => void): void {
    this.#onIdle = () => {
      for (const memory of this.#buffers.keys()) this.#forget(memory);
      freeHandle(this.#pool);
      onClosed();
    };
    if (this.#held.size === 0) this.#onIdle();
  }

  #bufferFor(memory: SharedBuffer): LocalBuffer {
    const known = this.#buffers.get(memory);
    if (known) return known.buffer;
    const buffer = new LocalBuffer(memory, this.#pool, this.#owner);
    this.#buffers.set(memory, { buffer, unwatch: memory.onClose(() => this.#forget(memory)) });
    return buffer;
  }

  #forget(memory: SharedBuffer): void {
    const known = this.#buffers.get(memory);
    this.#buffers.delete(memory);
    known?.unwatch();
    known?.buffer.free();
  }

  readonly #owner: BufferOwner = {
    released: (buffer) => buffer.returnIfUnused(),
    returned: (buffer, reusable) => {
      const frames = this.#held.get(buffer);
      this.#held.delete(buffer);
      this.#count -= frames?.length ?? 0;
      for (const frame of frames ?? []) {
        frame.abandoned = !reusable;
        frame.release();
      }
      if (frames && this.#held.size === 0) this.#onIdle?.();
    },
  };
}
