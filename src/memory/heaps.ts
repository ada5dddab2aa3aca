// Finds the kernel's dma-heaps, and the heaps of ION, which older vendor kernels have in their place.
import { accessSync, constants, existsSync, readdirSync } from 'node:fs';
import { isSystemError } from '../base/errors.js';
import { printable } from '../base/text.js';
import { native } from '../native/addon.js';

export const HEAP_DIRECTORY = '/dev/dma_heap';
export const ION_DEVICE = '/dev/ion';
export const UDMABUF_DEVICE = '/dev/udmabuf';

/** What the default CMA heap has been called, newest kernels first. NXP's kernels add `-uncached` twins. */
const CMA_NAMES = ['default_cma_region', 'linux,cma', 'reserved', 'default-pool'];
/** `vidbuf_cached` is a Raspberry Pi link, to CMA or to the system heap by model. */
const OTHER_NAMES = ['vidbuf_cached', 'system', 'system-uncached'];
const PREFERENCE = [...CMA_NAMES, ...CMA_NAMES.map((name) => `${name}-uncached`), ...OTHER_NAMES];

export interface Heap {
  readonly name: string;
  readonly path: string;
  /** A heap of kind `secure` or `other` is used only when it is named. */
  readonly kind: 'cma' | 'system' | 'secure' | 'other';
  readonly accessible: boolean;
}

export interface IonHeap extends Heap {
  readonly id: number;
}

const SECURE_NAME = /secure|restricted|protected/i;
/** By `ion_heap_type`: the system heap, and the DMA heap, which is a CMA area. */
const ION_KINDS: Partial<Record<number, Heap['kind']>> = { 0: 'system', 4: 'cma' };

function kindOf(name: string): Heap['kind'] {
  if (SECURE_NAME.test(name)) return 'secure';
  if (OTHER_NAMES.includes(name)) return 'system';
  return PREFERENCE.includes(name) ? 'cma' : 'other';
}

export function canAccess(path: string, mode = constants.R_OK | constants.W_OK): boolean {
  try {
    accessSync(path, mode);
    return true;
  } catch {
    return false;
  }
}

/** Contiguous heaps come first, and cached ones before uncached. */
export function listHeaps(directory = HEAP_DIRECTORY): Heap[] {
  if (!existsSync(directory) || !canAccess(directory, constants.R_OK)) return [];
  const rank = (name: string): number => (PREFERENCE.includes(name) ? PREFERENCE.indexOf(name) : PREFERENCE.length);
  return readdirSync(directory)
    .sort((a, b) => rank(a) - rank(b))
    .map((name) => {
      const path = `${directory}/${name}`;
      return { name, path, kind: kindOf(name), accessible: canAccess(path, constants.R_OK) };
    });
}

/** There are none if this user may not open the device, or if its ION is older than that of Linux 4.12. */
export function listIonHeaps(): IonHeap[] {
  if (!canAccess(ION_DEVICE, constants.R_OK)) return [];
  try {
    return native()
      .listIonHeaps(ION_DEVICE)
      .map(({ name, type, id }) => {
        const kind = SECURE_NAME.test(name) ? 'secure' : (ION_KINDS[type] ?? 'other');
        return { name: printable(name), path: ION_DEVICE, kind, accessible: true, id };
      });
  } catch (error) {
    if (isSystemError(error)) return [];
    throw error;
  }
}
