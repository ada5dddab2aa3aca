// Deletes a recording's old segments, and nothing else.
import { lstat, open, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { sum } from '../media/description.js';
import type { Names } from './names.js';

/** The mark is within this many bytes of a segment's start. */
const HEAD_BYTES = 4096;

export interface Keep {
  /** Milliseconds since a segment ended. */
  age?: number;
  /** Of all segments together, the one being written included. */
  bytes?: number;
}

interface Kept {
  path: string;
  size: number;
  /** On the monotonic clock, so that a step of the wall clock deletes nothing. */
  ended: number;
}

async function hasMark(path: string, mark: string): Promise<boolean> {
  const file = await open(path);
  try {
    return (await file.read(Buffer.alloc(HEAD_BYTES), 0, HEAD_BYTES, 0)).buffer.includes(mark);
  } finally {
    await file.close();
  }
}

export class Retention {
  readonly #names: Names;
  keep: Keep;
  /** Oldest first. */
  readonly #segments: Kept[] = [];

  private constructor(names: Names, keep: Keep) {
    this.#names = names;
    this.keep = keep;
  }

  /** Finds the segments of earlier runs. `current` gives the one that is being written, which `add` will bring. */
  static async open(names: Names, keep: Keep, current?: () => string | undefined): Promise<Retention> {
    const retention = new Retention(names, keep);
    for (const name of (await readdir(names.directory)).filter((other) => names.matches(other)).sort()) {
      const path = join(names.directory, name);
      const status = await retention.#ours(path);
      if (status && path !== current?.())
        retention.#segments.push({
          path,
          size: status.size,
          ended: performance.now() - Math.max(0, Date.now() - status.mtimeMs),
        });
    }
    retention.#segments.sort((a, b) => a.ended - b.ended);
    return retention;
  }

  add(path: string, size: number): void {
    this.#segments.push({ path, size, ended: performance.now() });
  }

  /** `current` is the size that the segment being written is about to have. */
  async enforce(current: number): Promise<void> {
    const { age = Infinity, bytes = Infinity } = this.keep;
    let total = current + sum(this.#segments.map(({ size }) => size));
    for (let oldest = this.#segments[0]; oldest; oldest = this.#segments[0]) {
      if (total <= bytes && performance.now() - oldest.ended <= age) return;
      total -= oldest.size;
      await this.deleteOldest();
    }
  }

  /** False if there is none left. */
  async deleteOldest(): Promise<boolean> {
    const oldest = this.#segments.shift();
    // It is looked at again, since something else may have taken the name meanwhile.
    if (oldest && (await this.#ours(oldest.path))) await rm(oldest.path, { force: true });
    return oldest !== undefined;
  }

  async #ours(path: string): Promise<{ size: number; mtimeMs: number } | undefined> {
    const { mark } = this.#names;
    const status = await lstat(path).catch(() => undefined);
    return mark && status?.isFile() && (await hasMark(path, mark).catch(() => false)) ? status : undefined;
  }
}
