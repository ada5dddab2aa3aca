// The folder that a recording goes to, which may be removed, unmounted or made read-only at any time.
import { readFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { causeOf, FramewireError, tolerate } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { FileStatus } from '../../native/files.js';
import type { Disk } from '../disk.js';

/** The lines of `fstab` or `mountinfo`, as their fields. Both write a space in a path as \040. */
function tableIn(path: string): string[][] {
  const unescape = (field: string): string =>
    field.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(parseInt(code, 8)));
  try {
    const lines = readFileSync(path, 'utf8').split('\n');
    return lines.filter((line) => /^\s*[^\s#]/.test(line)).map((line) => line.trim().split(/\s+/).map(unescape));
  } catch {
    return [];
  }
}

export class Location {
  readonly path: string;
  /** The device number of the folder's file system, when the folder was last seen. */
  device: number | undefined;
  /** Whether the last look found its disk missing. */
  unmounted = false;
  readonly #disk: Disk;
  #mountPoint: string | undefined;
  /** The folder's file system at the last look, or none if the folder was not there. */
  #lookedAt: { device: number | undefined } | undefined;

  constructor(path: string, disk: Disk) {
    this.path = resolve(path);
    this.#disk = disk;
  }

  /**
   * Undefined if the folder is not there. Throws if its disk is not mounted: to write then would fill the disk below,
   * which is usually the system's, with files that vanish when the right one is back.
   */
  async look(): Promise<FileStatus | undefined> {
    const status = await this.#disk.stat(this.path).catch(tolerate('ENOENT'));
    if (this.unmounted || !this.#lookedAt || status?.device !== this.#lookedAt.device) await this.#findDisk(status);
    return status;
  }

  /** For a folder that takes over from another. If that one's disk is its own too, it has to stay mounted. */
  follow(earlier: Location): void {
    if (`${this.path}/`.startsWith(`${earlier.#mountPoint}/`)) this.#mountPoint ??= earlier.#mountPoint;
  }

  /** Makes the folder if it is not there, and throws unless files can be made in it. */
  async prepare(): Promise<void> {
    try {
      if (!(await this.look())) {
        await this.#findDisk(undefined);
        await this.#disk.makeFolder(this.path);
        await this.look();
      }
      await this.#disk.checkWritable(this.path);
    } catch (cause) {
      if (cause instanceof FramewireError) throw cause;
      const message = `Cannot write to ${quote(this.path)}: ${causeOf(cause)}. Check the folder and its disk.`;
      throw new FramewireError('OUTPUT_FAILED', message, { cause });
    }
  }

  /** The size of its disk in bytes, also before the folder has been made. */
  async capacity(): Promise<number> {
    await this.look();
    for (let folder = this.path; ; folder = dirname(folder)) {
      const space = await this.#disk.space(folder).catch(tolerate('ENOENT'));
      if (space) return space.total;
    }
  }

  /** `status` is the folder's, if that is there. */
  async #findDisk(status: FileStatus | undefined): Promise<void> {
    const known = this.#mountPoint;
    const real = await this.#resolveLinks(this.path);
    try {
      if (known !== undefined && !(await this.#isMountPoint(known)))
        throw new FramewireError('OUTPUT_FAILED', `The disk at ${quote(known)} has been unmounted. Mount it again.`);
      await this.#requireListedDisks(real);
    } catch (error) {
      this.unmounted = true;
      throw error;
    }
    let mountPoint = real;
    while (mountPoint !== '/' && !(await this.#isMountPoint(mountPoint))) mountPoint = dirname(mountPoint);
    this.#mountPoint = mountPoint === '/' ? undefined : mountPoint;
    this.#lookedAt = { device: status?.device };
    this.device = status?.device ?? this.device;
    this.unmounted = false;
  }

  /** Resolves symbolic links in as much of the path as exists. */
  async #resolveLinks(path: string): Promise<string> {
    const real = await this.#disk.realPath(path).catch(tolerate('ENOENT'));
    return real ?? join(await this.#resolveLinks(dirname(path)), basename(path));
  }

  /** By device and not by the table of mounts, as systemd's sandbox mounts a folder on itself to make it writable. */
  async #isMountPoint(path: string): Promise<boolean> {
    const own = await this.#disk.stat(path).catch(() => undefined);
    return own !== undefined && own.device !== (await this.#disk.stat(`${path}/..`)).device;
  }

  async #requireListedDisks(real: string): Promise<void> {
    for (const [, listed = '', , options = ''] of tableIn('/etc/fstab')) {
      const point = listed.replace(/\/+$/, '');
      if (!point.startsWith('/') || ![real, this.path].some((path) => `${path}/`.startsWith(`${point}/`))) continue;
      const mounted = /(^|,)r?bind(,|$)/.test(options)
        ? tableIn('/proc/self/mountinfo').some((fields) => fields[4] === point)
        : await this.#isMountPoint(point);
      if (mounted) continue;
      const message = `Waiting for the disk at ${quote(point)}, which /etc/fstab lists and which is not mounted. Mount it.`;
      throw new FramewireError('OUTPUT_FAILED', message);
    }
  }
}
