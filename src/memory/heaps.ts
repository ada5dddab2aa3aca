// Finds the kernel's dma-heaps.
import { accessSync, constants, existsSync, readdirSync } from 'node:fs';

export const HEAP_DIRECTORY = '/dev/dma_heap';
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

function kindOf(name: string): Heap['kind'] {
  if (/secure|restricted|protected/i.test(name)) return 'secure';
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
