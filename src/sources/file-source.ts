// A file of Y4M or raw frames as a source.
import { readvSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { skipBytes } from '../base/views.js';
import { causeOf, FramewireError, assertDefined } from '../base/errors.js';
import { plural, quote } from '../base/text.js';
import { arrange, packedSize, type PictureOptions, rowsOf } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import type { WritableFrame } from '../media/frame.js';
import { MAX_HEADER_BYTES, parseY4mHeader, Y4M_MAGIC } from '../media/y4m.js';
import { FramePool } from '../memory/frame-pool.js';
import { type Filler, PacedSource } from './paced-source.js';
import type { Reporter } from '../base/reporter.js';
import { DEFAULT_PICTURE, type PictureRequest, type Source } from '../memory/source.js';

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

export function y4mLayout(path: string, head: string, request: PictureRequest): Layout {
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
export function rawLayout(path: string, head: string, { width, height, format }: PictureRequest): Layout | undefined {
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
    readonly request: FileRequest,
  ) {
    this.#marker = Buffer.alloc(layout.markers ? PLAIN_MARKER.length : 0);
    this.#position = layout.start;
  }

  async fill(frame: WritableFrame): Promise<boolean> {
    try {
      if (await this.#read(frame)) return true;
      if (!this.request.loop || this.#frames === 0) return false;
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

  /** Fills `before` and then the frame, as far as the file goes, and returns the number of bytes read. */
  async #readInto(frame: WritableFrame, before?: Uint8Array): Promise<number> {
    const pixels = frame.write();
    const { planes } = frame.description;
    let views = before ? [before] : [];
    for (let index = 0; index < planes.length; index++) {
      views = views.concat(rowsOf(assertDefined(pixels.planes[index]), assertDefined(planes[index])));
    }
    let total = 0;
    try {
      while (views.length > 0) {
        const at = this.#position + total;
        // Unpaced, nothing is due at any time, and a trip to another thread would cost half as much as the read.
        const count = this.request.unpaced
          ? readvSync(this.file.fd, views, at)
          : (await this.file.readv(views, at)).bytesRead;
        if (count === 0) break;
        total += count;
        views = skipBytes(views, count);
      }
    } finally {
      pixels.end();
    }
    return total;
  }

  async #read(frame: WritableFrame): Promise<boolean> {
    // The usual marker comes in the same read as its frame.
    const marker = this.#marker;
    let got = (await this.#readInto(frame, marker)) - marker.length;
    if (got >= 0 && marker.equals(PLAIN_MARKER.subarray(0, marker.length))) this.#position += marker.length;
    else if (await this.#skipMarker()) got = await this.#readInto(frame);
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
    return new PacedSource(path, pool, new FileReader(path, file, layout, request), reporter, request.unpaced);
  } catch (error) {
    await file.close();
    throw error;
  }
}
