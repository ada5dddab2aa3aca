import { assertDefined } from '../base/errors.js';
import type { MemoryKind } from '../media/description.js';
import { native, type Region } from '../native/addon.js';

/** The memory of one frame: a descriptor, or one for each plane, with their mappings. It is filled again and again. */
export class SharedBuffer {
  /** For a buffer that a driver has exported: its index there. */
  driverIndex = 0;
  readonly sizes: readonly number[];
  readonly #onClose = new Set<() => void>();

  constructor(readonly regions: readonly Region[]) {
    this.sizes = regions.map((region) => region.size);
  }

  /** Makes a buffer of one region for each item. If one fails, the others are closed. */
  static async build<T>(items: readonly T[], make: (item: T, index: number) => Promise<Region>): Promise<SharedBuffer> {
    const regions: Region[] = [];
    try {
      for (const [index, item] of items.entries()) regions.push(await make(item, index));
    } catch (error) {
      for (const region of regions) region.close();
      throw error;
    }
    return new SharedBuffer(regions);
  }

  /** Takes ownership of descriptors. */
  static adopt(fds: readonly number[]): SharedBuffer {
    return new SharedBuffer(fds.map((fd) => new (native().Region)(fd)));
  }

  /** Undefined unless all descriptors are of one kind that is safe to map. */
  get kind(): MemoryKind | undefined {
    const kind = this.regions[0]?.kind;
    return kind !== 'other' && this.regions.every((region) => region.kind === kind) ? kind : undefined;
  }

  region(descriptor: number): Region {
    return assertDefined(this.regions[descriptor]);
  }

  /** The listener runs while the descriptors are still open. Returns a function that removes the listener. */
  onClose(listener: () => void): () => void {
    this.#onClose.add(listener);
    return () => this.#onClose.delete(listener);
  }

  close(): void {
    for (const listener of this.#onClose) listener();
    this.#onClose.clear();
    for (const region of this.regions) region.close();
  }
}
