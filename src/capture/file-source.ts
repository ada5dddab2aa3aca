// A file of Y4M or raw frames as a source.
import { type FileHandle, open } from 'node:fs/promises';
import { causeOf, FramewireError, present } from '../base/errors.js';
import { plural, quote } from '../base/text.js';
import { arrange, packedSize, type PictureOptions, rowsOf } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import type { WritableFrame } from '../media/frame.js';
import { MAX_HEADER_BYTES, parseY4mHeader, Y4M_MAGIC } from '../media/y4m.js';
import { FramePool } from '../memory/frame-pool.js';
import { type Filler, PacedSource } from './paced-source.js';
import { DEFAULT_PICTURE, type PictureRequest, type Reporter, type Source } from './source.js';

const PLAIN_MARKER = Buffer.from('FRAME\n');
const MAX_MARKER_BYTES = 256;
const VIDEO_NAME = /\.(mp4|m4v|mov|mkv|webm|avi|ts|h?26[45]|hevc|m?jpe?g)$/i;
const VIDEO_START = /^(.{4}ftyp|.E\xdf\xa3|RIFF.{4}AVI )/s;

export interface FileRequest extends PictureRequest {
  /** Start again at the end. */
  loop?: boolean;
  /** Deliver frames as fast as they are taken, with the timestamps that they would have had. */
  unpaced?: boolean;
}

interface Layout {
  picture: PictureOptions;
  /** Where the first frame starts. */
  start: number;
  /** Whether each frame follows a FRAME line. */
  markers: boolean;
}

function unreadable(path: string, why: string, cause?: unknown): FramewireError {
  return new FramewireError('FILE_INVALID', `Cannot read ${quote(path)}: ${why}`, { cause });
}

function frameBytes({ format, width, height }: PictureOptions): number {
  return packedSize(arrange(formatNamed(format), width, height).planes);
}

function cutShort(path: string, { picture, markers }: Layout, whole: number, got: number): FramewireError {
  const remedy = markers ? 'Copy or make the file again.' : 'Check the resolution and the format.';
  return unreadable(
    path,
    `it is cut short. After ${plural(whole, 'whole frame')} it has ${got} of the ${frameBytes(picture)} bytes of a ` +
      `${picture.width}x${picture.height} ${picture.format} frame. ${remedy}`,
  );
}

async function readText(file: FileHandle, position: number, length: number): Promise<string> {
  const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, position);
  return buffer.toString('latin1', 0, bytesRead);
}

/** Fills the views in order, as far as the file goes, and returns the number of bytes read. */
async function readInto(file: FileHandle, views: Uint8Array[], position: number): Promise<number> {
  let total = 0;
  while (views.length > 0) {
    let { bytesRead } = await file.readv(views, position + total);
    if (bytesRead === 0) break;
    total += bytesRead;
    views = views.flatMap((view) => {
      const taken = Math.min(bytesRead, view.length);
      bytesRead -= taken;
      return taken === view.length ? [] : [view.subarray(taken)];
    });
  }
  return total;
}

function y4mLayout(path: string, head: string, request: PictureRequest): Layout {
  const end = head.indexOf('\n');
  let picture: PictureOptions;
  try {
    if (end < 0 && head.startsWith(Y4M_MAGIC)) {
      throw new Error(head.length < MAX_HEADER_BYTES ? 'it is cut short' : `its header is over ${head.length} bytes`);
    }
    picture = parseY4mHeader(head.slice(0, end));
  } catch (error) {
    throw unreadable(path, `${causeOf(error)}. Make a Y4M file with: ffmpeg -i INPUT -pix_fmt yuv420p OUTPUT.y4m`);
  }
  const { width = picture.width, height = picture.height, format = picture.format } = request;
  if (width !== picture.width || height !== picture.height || formatNamed(format).name !== picture.format) {
    throw new FramewireError(
      'FORMAT_UNSUPPORTED',
      `${quote(path)} offers only ${picture.width}x${picture.height} ${picture.format}. ` +
        'Leave out the resolution and the format.',
    );
  }
  return { picture, start: end + 1, markers: true };
}

/** Undefined for a file that is not described as raw, or plainly is not. */
function rawLayout(path: string, head: string, { width, height, format }: PictureRequest): Layout | undefined {
  if (width === undefined || height === undefined || format === undefined) return undefined;
  const { name, family } = formatNamed(format);
  if (family === 'compressed' || VIDEO_NAME.test(path) || VIDEO_START.test(head)) return undefined;
  return { picture: { width, height, format: name }, start: 0, markers: false };
}

class FileReader implements Filler {
  readonly #marker: Buffer;
  #position: number;
  #frames = 0;

  constructor(
    readonly path: string,
    readonly file: FileHandle,
    readonly layout: Layout,
    readonly loop: boolean,
  ) {
    this.#marker = Buffer.alloc(layout.markers ? PLAIN_MARKER.length : 0);
    this.#position = layout.start;
  }

  async fill(frame: WritableFrame): Promise<boolean> {
    try {
      if (await this.#read(frame)) return true;
      if (!this.loop || this.#frames === 0) return false;
      this.#position = this.layout.start;
      this.#frames = 0;
      return await this.#read(frame);
    } catch (error) {
      throw error instanceof FramewireError
        ? error
        : unreadable(this.path, `${causeOf(error)}. Check the disk.`, error);
    }
  }

  close(): Promise<void> {
    return this.file.close();
  }

  async #read(frame: WritableFrame): Promise<boolean> {
    const readAfter = (...before: Uint8Array[]): Promise<number> =>
      frame.write(({ planes }) => {
        const views = planes.flatMap((view, index) => rowsOf(view, present(frame.description.planes[index])));
        return readInto(this.file, [...before, ...views], this.#position);
      });
    // The usual marker comes in the same read as its frame.
    const marker = this.#marker;
    let got = (await readAfter(marker)) - marker.length;
    if (got >= 0 && marker.equals(PLAIN_MARKER.subarray(0, marker.length))) this.#position += marker.length;
    else if (await this.#skipMarker()) got = await readAfter();
    else return false;
    if (got === 0 && !this.layout.markers) return false;
    if (got < packedSize(frame.description.planes)) throw cutShort(this.path, this.layout, this.#frames, got);
    this.#position += got;
    this.#frames++;
    return true;
  }

  async #skipMarker(): Promise<boolean> {
    const text = await readText(this.file, this.#position, MAX_MARKER_BYTES);
    if (text === '') return false;
    const marker = /^FRAME( [^\n]*)?\n/.exec(text);
    if (marker) {
      this.#position += marker[0].length;
      return true;
    }
    if ('FRAME'.startsWith(text)) throw cutShort(this.path, this.layout, this.#frames, 0);
    throw unreadable(
      this.path,
      `it is damaged. After ${plural(this.#frames, 'whole frame')}, byte ${this.#position} does not start a FRAME ` +
        'line. Copy or make the file again.',
    );
  }
}

/** Undefined if the file is neither Y4M nor raw. */
export async function openFile(path: string, request: FileRequest, reporter: Reporter): Promise<Source | undefined> {
  const file = await open(path).catch((error: unknown) => {
    throw unreadable(path, `${causeOf(error)}. Check its permissions.`, error);
  });
  try {
    const head = await readText(file, 0, MAX_HEADER_BYTES);
    const isY4m = head.startsWith(`${Y4M_MAGIC} `) || /\.y4m$/i.test(path);
    const layout = isY4m ? y4mLayout(path, head, request) : rawLayout(path, head, request);
    if (!layout) return await file.close().then(() => undefined);
    const size = frameBytes(layout.picture);
    const data = (await file.stat()).size - layout.start;
    const marker = layout.markers ? PLAIN_MARKER.length : 0;
    if (data < marker + size) throw cutShort(path, layout, 0, Math.max(0, data - marker));
    if (!layout.markers && data % size !== 0) {
      reporter.warn(
        `${quote(path)} is not a whole number of ${size}-byte frames. Check the resolution and the format.`,
      );
    }
    const fps = request.fps ?? layout.picture.fps ?? DEFAULT_PICTURE.fps;
    const pool = await FramePool.create({ ...request, ...layout.picture, fps });
    return new PacedSource(
      path,
      pool,
      new FileReader(path, file, layout, request.loop ?? false),
      reporter,
      request.unpaced,
    );
  } catch (error) {
    await file.close();
    throw error;
  }
}
