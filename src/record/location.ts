// The folder that a recording goes to, which may be removed, unmounted or made read-only at any time.
import { constants, type Stats } from 'node:fs';
import { access, mkdir, realpath, stat, statfs } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { causeOf, codeOf, FramewireError, tolerate } from '../base/errors.js';
import { quote } from '../base/text.js';

/** The nearest folder at or above `path` that is on another file system than its parent. */
async function mountPointOf(path: string, device: number): Promise<string | undefined> {
  const parent = dirname(path);
  if (parent === path) return undefined;
  return (await stat(parent)).dev === device ? mountPointOf(parent, device) : path;
}

/** As `mkdir -p`. Node's own gives ENOENT whatever the cause, even for a disk that is read-only or full. */
export async function makeFolder(path: string): Promise<void> {
  await mkdir(path).catch(async (error: unknown) => {
    if (codeOf(error) !== 'ENOENT') return tolerate('EEXIST')(error);
    await makeFolder(dirname(path));
    return mkdir(path).catch(tolerate('EEXIST'));
  });
}

export class Location {
  readonly path: string;
  /** Its file system, when it was last seen. */
  device: number | undefined;
  #mountPoint: string | undefined;

  constructor(path: string) {
    this.path = resolve(path);
  }

  /**
   * Undefined if the folder is not there. Throws if its disk has been unmounted: to write then would fill the disk
   * below, which is usually the system's, with files that vanish when the right one is back.
   */
  async look(): Promise<Stats | undefined> {
    const status = await stat(this.path).catch(tolerate('ENOENT'));
    if (status?.dev === this.device && status) return status;
    const mount = this.#mountPoint;
    const mounted = mount === undefined ? undefined : await stat(mount).catch(() => undefined);
    if (mount !== undefined && (!mounted || (await mountPointOf(mount, mounted.dev)) !== mount)) {
      throw new FramewireError('OUTPUT_FAILED', `The disk at ${quote(mount)} has been unmounted. Mount it again.`);
    }
    if (status)
      [this.#mountPoint, this.device] = [await mountPointOf(await realpath(this.path), status.dev), status.dev];
    return status;
  }

  /** Makes the folder if it is not there, and throws unless files can be made in it. */
  async prepare(): Promise<void> {
    try {
      if (!(await this.look())) await makeFolder(this.path).then(() => this.look());
      await access(`${this.path}/.`, constants.W_OK);
    } catch (cause) {
      if (cause instanceof FramewireError) throw cause;
      const message = `Cannot write to ${quote(this.path)}: ${causeOf(cause)}. Check the folder and its disk.`;
      throw new FramewireError('OUTPUT_FAILED', message, { cause });
    }
  }

  /** In bytes. */
  async space(): Promise<{ free: number; total: number }> {
    const { bavail, blocks, bsize } = await statfs(this.path);
    return { free: bavail * bsize, total: blocks * bsize };
  }
}
