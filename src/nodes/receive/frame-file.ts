// Where `receive -o` writes: frames without their padding, raw or as Y4M.
import { constants } from 'node:fs';
import { type FileHandle, open, rm } from 'node:fs/promises';
import { codeOf, FramewireError, invalid, assertDefined } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { rowsOf, type StreamDescription, summarize } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { Y4mPacker } from '../../media/y4m.js';
import { PRIVATE_FILE } from '../../record/disk.js';
import { alreadyExists, writeError } from '../../record/output-file.js';

/** A reader that is stuck must not keep a signal from ending the command. */
function writeToStdout(bytes: Buffer, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => resolve();
    signal.addEventListener('abort', onAbort);
    process.stdout.write(bytes, (error) => {
      signal.removeEventListener('abort', onAbort);
      if (error) reject(error);
      else resolve();
    });
  });
}

/** A file that exists is not touched until there is a frame to put in it. */
export class FrameFile {
  readonly #path: string;
  /** Undefined for standard output. */
  readonly #file: FileHandle | undefined;
  readonly #kind: 'new' | 'old' | 'stream';
  readonly #asY4m: boolean;
  #first: StreamDescription | undefined;
  #y4m: Y4mPacker | undefined;
  #written = 0;

  private constructor(path: string, file: FileHandle | undefined, kind: 'new' | 'old' | 'stream', y4m: boolean) {
    this.#path = path;
    this.#file = file;
    this.#kind = kind;
    this.#asY4m = y4m || /\.y4m$/i.test(path);
  }

  /** `y4m` asks for Y4M whatever the name is, as a pipe has no extension. */
  static async open(path: string, overwrite: boolean, y4m = false): Promise<FrameFile> {
    if (path === '-') {
      if (process.stdout.isTTY) throw invalid('Frames are not for a terminal. Redirect the output, or name a file.');
      return new FrameFile(path, undefined, 'stream', y4m);
    }
    let file: FileHandle;
    try {
      return new FrameFile(path, await open(path, 'wx', PRIVATE_FILE), 'new', y4m);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw writeError(path, error);
      file = await open(path, constants.O_WRONLY).catch((cause: unknown) => Promise.reject(writeError(path, cause)));
    }
    const status = await file.stat();
    if (status.size === 0 || overwrite) return new FrameFile(path, file, status.isFile() ? 'old' : 'stream', y4m);
    await file.close();
    throw alreadyExists(path);
  }

  /** Copies a frame out of shared memory, so that a slow disk holds no lease. */
  pack(frame: Frame): Buffer {
    const { description } = frame;
    const first = (this.#first ??= description);
    const resized = first.width !== frame.width || first.height !== frame.height;
    if (first.format !== frame.format || (resized && !first.compressed)) {
      throw new FramewireError(
        'OUTPUT_FAILED',
        `The stream changed from ${summarize(first)} to ${summarize(description)}, and one file cannot hold both. ` +
          `${quote(this.#path)} has the frames until then. Start again with another file.`,
      );
    }
    if (!this.#asY4m) {
      const layout = description.planes;
      return frame.read(({ planes }) =>
        Buffer.concat(planes.flatMap((view, i) => rowsOf(view, assertDefined(layout[i])))),
      );
    }
    // The strides may change where the picture does not.
    const y4m = (this.#y4m = new Y4mPacker(description));
    return frame.read(({ planes }) => y4m.pack(planes));
  }

  /** False when the reader of a pipe has gone. */
  async write(bytes: Buffer, signal: AbortSignal): Promise<boolean> {
    if (this.#written === 0 && this.#y4m) bytes = Buffer.concat([this.#y4m.header, bytes]);
    try {
      if (this.#written === 0 && this.#kind === 'old') await this.#file?.truncate();
      await (this.#file ? this.#file.writeFile(bytes) : writeToStdout(bytes, signal));
    } catch (error) {
      if (codeOf(error) === 'EPIPE') return false;
      // Half a frame would make the file look damaged.
      if (this.#kind !== 'stream') await this.#file?.truncate(this.#written).catch(() => undefined);
      throw writeError(this.#path, error);
    }
    this.#written += bytes.length;
    return true;
  }

  async close(): Promise<void> {
    await this.#file?.close();
    if (this.#kind === 'new' && this.#written === 0) await rm(this.#path, { force: true });
  }
}
