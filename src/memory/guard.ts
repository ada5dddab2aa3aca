import { createRequire } from 'node:module';
import type * as Threads from 'node:worker_threads';
import { causeOf, FramewireError } from '../base/errors.js';
import { keepShape } from '../base/keep-shape.js';
import type { Extent, PlaneLayout } from '../media/description.js';
import type { Pixels } from '../media/frame.js';
import { native, type Region } from '../native/addon.js';
import type { FrameInfo } from './frame-info.js';

/** Keeps a region's addresses reserved for as long as any view of them can be reached. */
const REGION = Symbol('region');
type View = ArrayBuffer & { [REGION]?: Region };

/** Moved to another thread, a view would outlast its guard. Once it is marked, `postMessage` copies it or refuses. */
let markUntransferable = (view: View): void => {
  // The first guard loads this, as a host that only shares has none.
  const load = (): typeof Threads => createRequire(import.meta.url)('node:worker_threads') as typeof Threads;
  markUntransferable = native().viewsAreTransferable ? load().markAsUntransferable : () => undefined;
  const blank: View = Object.assign(new ArrayBuffer(0), { [REGION]: {} as Region });
  for (const each of [view, blank]) markUntransferable(each);
  keepShape(blank);
};

export interface GuardOwner {
  /** Runs after the access has ended, and may throw. */
  guardEnded(): void;
}

/** Brackets CPU access to a frame with DMA_BUF_IOCTL_SYNC, and detaches its views at the end. */
export class Guard implements Pixels {
  readonly planes: readonly Uint8Array[];
  /** Whether the views are detached. */
  finished = false;
  /** The guard of the same frame that was open when this one began. */
  readonly earlier: Guard | undefined;
  /** One view for each of the buffer's descriptors. */
  readonly #views: View[];
  readonly #write: boolean;
  #owner: GuardOwner | undefined;

  constructor(
    { buffer: { regions }, description, extents }: FrameInfo,
    write: boolean,
    owner: GuardOwner,
    earlier?: Guard,
  ) {
    if (description.secure) {
      throw new FramewireError(
        'FRAME_UNREADABLE',
        'This frame is in secure memory, which the CPU cannot map. Hand frame.planes to a device instead.',
      );
    }
    this.#write = write;
    const views = (this.#views = new Array<View>(regions.length));
    try {
      for (let index = 0; index < views.length; index++) {
        const region = regions[index] as Region;
        if (!region.mapped) region.map(write);
        const view: View = (views[index] = region.begin(write));
        view[REGION] = region;
        markUntransferable(view);
      }
    } catch (cause) {
      this.interrupt();
      const remedy = 'Check that this process has memory and address space left.';
      throw new FramewireError('FRAME_UNREADABLE', `Cannot map the frame: ${causeOf(cause)}. ${remedy}`, { cause });
    }
    const layouts = description.planes;
    const planes = (this.planes = new Array<Uint8Array>(layouts.length));
    for (let index = 0; index < planes.length; index++) {
      const { offset, size } = extents[index] as Extent;
      planes[index] = new Uint8Array(views[(layouts[index] as PlaneLayout).descriptor] as View, offset, size);
    }
    this.#owner = owner;
    this.earlier = earlier;
  }

  /** A guard and those before it, oldest first. */
  static chain(newest: Guard | undefined): Guard[] {
    const guards: Guard[] = [];
    for (let guard = newest; guard; guard = guard.earlier) guards.push(guard);
    return guards.reverse();
  }

  end(): void {
    const owner = this.#owner;
    if (!owner) return;
    this.#owner = undefined;
    const written = this.interrupt();
    owner.guardEnded();
    if (written) {
      throw new FramewireError(
        'FRAME_READ_ONLY',
        'The program wrote to a frame that it may only read. The write was undone, and no other consumer saw it. ' +
          'Work on a copy: pixels.planes[0].slice().',
      );
    }
  }

  /** Detaches the views, and says whether a read-only one was written to. The program's `end` still runs the checks. */
  interrupt(): boolean {
    if (this.finished) return false;
    this.finished = true;
    let written = false;
    for (let index = 0, view; (view = this.#views[index]); index++) {
      if (view[REGION]?.end(this.#write, view)) written = true;
    }
    return written;
  }

  [Symbol.dispose](): void {
    this.end();
  }
}

const NOTHING = { buffer: { regions: [] }, description: { planes: [] } } as unknown as FrameInfo;
keepShape(new Guard(NOTHING, false, { guardEnded: () => undefined }));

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
    // `finally` would make three more promises for each frame.
    const end = (value: unknown): unknown => (guard.end(), value);
    return result.then(end, (error: unknown) => Promise.reject(end(error) as Error)) as T;
  } finally {
    if (!pending) guard.end();
  }
}
