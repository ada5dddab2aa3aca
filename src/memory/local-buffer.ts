import { assertDefined } from '../base/errors.js';
import { BufferState, core, freeHandle, type Handle, listenTo } from '../native/core.js';
import type { SharedBuffer } from './shared-buffer.js';

const byHandle = new Map<Handle, LocalBuffer>();

export interface BufferOwner {
  /** The buffer has been given back, and no pool keeps it. If it is not `reusable`, somebody may still be reading it. */
  returned(buffer: LocalBuffer, reusable: boolean): void;
  /** This thread has given up a pin or a lease on it. */
  released(buffer: LocalBuffer): void;
}

/** Memory of this process that the sharing core counts references to. */
export class LocalBuffer {
  readonly handle: Handle;
  readonly #owner: BufferOwner;

  /** `pool` is 0 for a buffer that is never revoked. It takes ownership of `memory` unless it throws. */
  constructor(
    readonly memory: SharedBuffer,
    pool: Handle,
    owner: BufferOwner,
  ) {
    this.handle = core().newBuffer(pool, memory.regions, memory.driverIndex);
    this.#owner = owner;
    byHandle.set(this.handle, this);
    listenTo(this.handle, () => this.returnIfUnused());
  }

  static withHandle(handle: Handle): LocalBuffer {
    return assertDefined(byHandle.get(handle));
  }

  pin(): void {
    core().pin(this.handle);
  }

  unpin(): void {
    core().unpin(this.handle);
    this.released();
  }

  /** A revoked lease may outlast the buffer. */
  released(): void {
    if (byHandle.get(this.handle) === this) this.#owner.released(this);
  }

  /** For a buffer that no open pool keeps. It spares the wait for the core's event. */
  returnIfUnused(): void {
    const state = core().bufferState(this.handle);
    if (state !== BufferState.inUse) this.#owner.returned(this, state === BufferState.free);
  }

  /** Consumers are told to let go of it. */
  close(): void {
    this.free();
    this.memory.close();
  }

  /** As `close`, for memory that belongs to somebody else. */
  free(): void {
    byHandle.delete(this.handle);
    freeHandle(this.handle);
  }
}
