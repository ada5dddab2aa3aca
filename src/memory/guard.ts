import { createRequire } from 'node:module';
import type * as Threads from 'node:worker_threads';
import { causeOf, FramewireError, assertDefined } from '../base/errors.js';
import { shortList } from '../base/lists.js';
import type { Pixels } from '../media/frame.js';
import { native, type Region } from '../native/addon.js';
import type { FrameInfo } from './frame-info.js';

/** Keeps a region's addresses reserved for as long as any view of them can be reached. */
const REGION = Symbol('region');
type View = ArrayBuffer & { [REGION]?: Region };

/** Loaded by the first guard, as a host that only shares has none. */
let threads: typeof Threads | undefined;

function viewOf(region: Region, write: boolean): View {
  if (!region.mapped) region.map(write);
  const view: View = region.begin(write);
  view[REGION] = region;
  if (!native().viewsAreTransferable) return view;
  // Moved to another thread, it would outlast its guard. `postMessage` copies it instead, or refuses.
  (threads ??= createRequire(import.meta.url)('node:worker_threads') as typeof Threads).markAsUntransferable(view);
  return view;
}

export interface GuardOwner {
  /** Runs after the access has ended, and may throw. */
  guardEnded(guard: Guard): void;
}

/** Brackets CPU access to a frame with DMA_BUF_IOCTL_SYNC, and detaches its views at the end. */
export class Guard implements Pixels {
  readonly planes: readonly Uint8Array[];
  readonly #views = shortList<View>();
  readonly #write: boolean;
  #finished = false;
  #owner: GuardOwner | undefined;

  constructor(info: FrameInfo, write: boolean, owner: GuardOwner) {
    const { buffer, description, extents } = info;
    if (description.secure) {
      throw new FramewireError(
        'FRAME_UNREADABLE',
        'This frame is in secure memory, which the CPU cannot map. Hand frame.planes to a device instead.',
      );
    }
    this.#write = write;
    try {
      for (const region of buffer.regions) this.#views.push(viewOf(region, write));
    } catch (cause) {
      this.#finish();
      const remedy = 'Check that this process has memory and address space left.';
      throw new FramewireError('FRAME_UNREADABLE', `Cannot map the frame: ${causeOf(cause)}. ${remedy}`, { cause });
    }
    this.#owner = owner;
    const planes = new Array<Uint8Array>(description.planes.length);
    for (let index = 0; index < planes.length; index++) {
      const { offset, size } = assertDefined(extents[index]);
      const view = assertDefined(this.#views[assertDefined(description.planes[index]).descriptor]);
      planes[index] = new Uint8Array(view, offset, size);
    }
    this.planes = planes;
  }

  end(): void {
    const owner = this.#owner;
    if (!owner) return;
    this.#owner = undefined;
    const written = this.#finish();
    owner.guardEnded(this);
    if (written) {
      throw new FramewireError(
        'FRAME_READ_ONLY',
        'The program wrote to a frame that it may only read. The write was undone, and no other consumer saw it. ' +
          'Work on a copy: pixels.planes[0].slice().',
      );
    }
  }

  /** Ends the access on the program's behalf. Its own `end` still runs the checks. */
  interrupt(): void {
    this.#finish();
  }

  [Symbol.dispose](): void {
    this.end();
  }

  #finish(): boolean {
    if (this.#finished) return false;
    this.#finished = true;
    let written = false;
    for (const view of this.#views) written = assertDefined(view[REGION]).end(this.#write, view) || written;
    return written;
  }
}

/** Ends every guard, and then throws the first error that one of them raised. */
export function endAll(guards: readonly Pixels[]): void {
  const errors: unknown[] = [];
  for (const guard of [...guards]) {
    try {
      guard.end();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
}

/** Runs `body`, and ends the guard when it returns or throws, or when its promise settles. */
export function within<T>(guard: Pixels, body: (pixels: Pixels) => T): T {
  let pending = false;
  try {
    const result = body(guard);
    if (!(result instanceof Promise)) return result;
    pending = true;
    return result.finally(() => guard.end()) as T;
  } finally {
    if (!pending) guard.end();
  }
}
