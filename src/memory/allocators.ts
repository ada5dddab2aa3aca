// The kinds of memory that Framewire allocates itself, and the choice among them.
import { causeOf, codeOf, FramewireError, invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import { alignUp, type MemoryKind, type StreamDescription } from '../media/description.js';
import type { Frame, Plane } from '../media/frame.js';
import { native, type Region } from '../native/addon.js';
import {
  type Heap,
  HEAP_DIRECTORY,
  ION_DEVICE,
  type IonHeap,
  listHeaps,
  listIonHeaps,
  UDMABUF_DEVICE,
} from './heaps.js';
import { SharedBuffer } from './shared-buffer.js';

/** Where frames live. `heap:cma` is the contiguous heap under whatever name the kernel gives it. */
export type MemoryOption =
  'auto' | 'expbuf' | 'heap' | `heap:${string}` | 'ion' | `ion:${string}` | 'udmabuf' | 'memfd';

/** The memory that a source ended up with. */
export interface MemoryChoice {
  /** `expbuf`, `heap:NAME`, `ion:NAME`, `udmabuf`, `memfd`, or `memfd (copied)` for a driver that cannot share. */
  readonly name: string;
  /** Why, including what was tried first. */
  readonly reason: string;
}

export interface Allocator {
  readonly name: string;
  readonly kind: MemoryKind;
  readonly secure: boolean;
  /** Allocates a buffer that has one descriptor for each of the sizes. */
  allocate(sizes: readonly number[]): Promise<SharedBuffer>;
}

/** Why another device in the graph could not use frames like these as they are, if it could not. */
export type ImportCheck = (description: StreamDescription, planes: readonly Plane[]) => Promise<string | undefined>;

/** Throws if the check finds that a sample frame cannot be imported. It releases the frame. */
export async function requireImportable(checkImport: ImportCheck, sample: Frame): Promise<void> {
  const why = await checkImport(sample.description, sample.planes).finally(() => sample.release());
  if (why) throw new Error(why);
}

/** A way of getting buffers that is worth trying. */
export interface Attempt<T> {
  readonly name: string;
  /** With a `checkImport`, the attempt fails if its buffers do not pass that check. */
  run(checkImport: ImportCheck | undefined): Promise<T>;
}

export function checkMemoryOption(value: unknown): MemoryOption {
  if (typeof value === 'string' && /^(auto|expbuf|udmabuf|memfd|(heap|ion)(:[^/\0]{1,255})?)$/.test(value)) {
    return value as MemoryOption;
  }
  throw invalid(
    `The memory must be auto, expbuf, heap, heap:NAME, ion, ion:NAME, udmabuf or memfd, not ${quote(value)}.`,
  );
}

/** A memfd that only this process's mapping can write to. */
export async function allocateSealed(name: string, size: number): Promise<Region> {
  const region = new (native().Region)(await native().allocateMemfd(name, size));
  try {
    region.map(true);
    region.seal();
  } catch (error) {
    region.close();
    throw error;
  }
  return region;
}

function allocator(name: string, kind: MemoryKind, secure: boolean, one: (size: number) => Promise<Region>): Allocator {
  const allocate: Allocator['allocate'] = (sizes) =>
    SharedBuffer.build(sizes, (size) => one(alignUp(size, native().pageSize)));
  return { name, kind, secure, allocate };
}

export const MEMFD = allocator('memfd', 'memfd', false, (size) => allocateSealed('framewire-frame', size));

/** Wayland compositors map a client's memory for writing too, which the seal would forbid. */
export const UNSEALED_MEMFD = allocator('memfd', 'memfd', false, async (size) => {
  return new (native().Region)(await native().allocateMemfd('framewire-view', size));
});

const UDMABUF = allocator('udmabuf', 'dmabuf', false, async (size) => {
  return new (native().Region)(await native().allocateUdmabuf(UDMABUF_DEVICE, size));
});

/** Nobody can map a buffer that is not `writable` for writing, or make it so. A device can still fill it. */
function fromHeap(heap: Heap, writable: boolean): Allocator {
  return allocator(`heap:${heap.name}`, 'dmabuf', heap.kind === 'secure', async (size) => {
    return new (native().Region)(await native().allocateFromHeap(heap.path, size, writable));
  });
}

/** ION has no read-only buffers. */
function fromIon(heap: IonHeap): Allocator {
  return allocator(`ion:${heap.name}`, 'dmabuf', heap.kind === 'secure', async (size) => {
    return new (native().Region)(await native().allocateFromIon(heap.path, heap.id, size));
  });
}

/**
 * The allocators that an option stands for, best first. A device may need contiguous memory, so it tries CMA first.
 * Memory that the CPU fills leaves the scarce CMA area for last. A camera's heap buffers are read-only, and
 * it gets a udmabuf, which cannot be, only if that is named.
 */
export function allocatorsFor(
  option: MemoryOption,
  filledBy: 'camera' | 'device' | 'cpu',
  heaps = listHeaps(),
): Allocator[] {
  if (option === 'expbuf') return [];
  if (option === 'memfd') return [MEMFD];
  if (option === 'udmabuf') return [UDMABUF];

  const ordinary = <T extends Heap>(all: readonly T[]): T[] =>
    (filledBy === 'cpu' ? ['system', 'cma'] : ['cma', 'system']).flatMap((kind) =>
      all.filter((heap) => heap.kind === kind),
    );
  const open = (heap: Heap): Allocator => fromHeap(heap, filledBy !== 'camera');
  if (option === 'auto') {
    const last = filledBy === 'camera' ? [MEMFD] : [UDMABUF, MEMFD];
    return [...ordinary(heaps).map(open), ...ordinary(listIonHeaps()).map(fromIon), ...last];
  }

  const select = <T extends Heap>(all: readonly T[], place: string, ifNone: string): T[] => {
    const name = /:(.*)/s.exec(option)?.[1];
    const named = all.filter((heap) => heap.name === name);
    const contiguous = all.filter(({ kind }) => kind === 'cma');
    const found = name === undefined ? ordinary(all) : name === 'cma' && named.length === 0 ? contiguous : named;
    if (found.length > 0) return found;
    const others = all.length > 0 ? `It has: ${all.map((heap) => heap.name).join(' ')}.` : ifNone;
    throw new FramewireError(
      'MEMORY_UNAVAILABLE',
      `${place} has nothing for the memory ${quote(option)}. ${others} Name another, or use the memory "auto".`,
    );
  };
  return option.startsWith('ion')
    ? select(listIonHeaps(), ION_DEVICE, 'This kernel has no ION, or this user may not open it.').map(fromIon)
    : select(heaps, HEAP_DIRECTORY, 'It has no heaps.').map(open);
}

const EXPLANATIONS: Partial<Record<string, string>> = {
  ENOENT: 'this kernel does not have it',
  EACCES: 'this user may not open it',
  EFAULT: 'the device cannot reach it, and probably needs contiguous memory',
};

/**
 * Runs the attempts until one works. If the option leaves a choice, memory that passes `checkImport` is preferred. A
 * FramewireError is not about the memory, and ends the search.
 */
export async function chooseMemory<T>(
  option: MemoryOption,
  attempts: readonly Attempt<T>[],
  checkImport?: ImportCheck,
): Promise<{ result: T; choice: MemoryChoice }> {
  const failures: string[] = [];
  const shareable = checkImport && attempts.length > 1 ? attempts.filter(({ name }) => !name.startsWith('memfd')) : [];
  for (const [index, attempt] of [...shareable, ...attempts].entries()) {
    try {
      const result = await attempt.run(index < shareable.length ? checkImport : undefined);
      const first = option === 'auto' ? 'it is the first kind that works' : 'it was asked for';
      return { result, choice: { name: attempt.name, reason: [first, ...new Set(failures)].join('; ') } };
    } catch (error) {
      if (error instanceof FramewireError && error.code !== 'MEMORY_UNAVAILABLE') throw error;
      const cause = error instanceof FramewireError ? error.cause : error;
      failures.push(`${attempt.name}: ${EXPLANATIONS[codeOf(cause) ?? ''] ?? causeOf(error)}`);
    }
  }
  const remedy = option === 'auto' ? 'Choose a smaller picture, or free some memory' : 'Try the memory "auto"';
  throw new FramewireError(
    'MEMORY_UNAVAILABLE',
    `Cannot set up frame buffers. ${failures.join('; ')}. ${remedy}; "framewire info" shows what this user can use.`,
  );
}
