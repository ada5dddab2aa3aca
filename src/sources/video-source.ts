// Any video file that the software decoder reads, as a source.
import { FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { FileRequest } from './file-source.js';
import { type Filler, PacedSource } from './paced-source.js';
import type { Pipe } from './pipe.js';
import type { Reporter } from '../base/reporter.js';
import { DEFAULT_PICTURE, type Source } from '../memory/source.js';
import { DECODED_FORMAT } from '../codec/decoded.js';
import { PictureCopier, surfaceOf } from '../media/picture-copy.js';
import type { DecodedPicture } from '../codec/software-decoder.js';
import { VideoReader } from '../codec/video-reader.js';
import { formatNamed } from '../media/formats.js';
import type { WritableFrame } from '../media/frame.js';
import { FramePool } from '../memory/frame-pool.js';

/** Formats that a user can ask for in order to keep more than 8 bits. */
const DEEP_FORMATS = ['P010', 'Y16'];

class VideoFiller implements Filler {
  /** Nanoseconds between the previous picture and the picture filled last. */
  gap: bigint | undefined;
  reader: VideoReader | undefined;
  /** The first picture, which was read to learn the format. */
  first: DecodedPicture | undefined;
  readonly #copier = new PictureCopier();
  #lastTime: bigint | undefined;
  /** Pictures that were missing in earlier turns of a loop. */
  #droppedBefore = 0;
  #warned = false;

  constructor(
    readonly path: string,
    readonly request: FileRequest,
    readonly reporter: Reporter,
    readonly format: string,
    readonly pipe: Pipe | undefined,
  ) {}

  get dropped(): number {
    return this.#droppedBefore + (this.reader?.missing.count ?? 0);
  }

  interrupt(): void {
    this.pipe?.close();
  }

  async rewind(size?: { width: number; height: number }): Promise<DecodedPicture | undefined> {
    await this.close();
    this.#lastTime = undefined;
    const onDamage = (): void => {
      if (!this.#warned) this.reporter.warn(`${quote(this.path)} is damaged or cut short. Bad frames are left out.`);
      this.#warned = true;
    };
    this.reader = await VideoReader.open(this.path, onDamage, this.pipe?.some.bind(this.pipe));
    return this.reader.next(size, this.format);
  }

  async fill(frame: WritableFrame): Promise<boolean> {
    const size = { width: frame.width, height: frame.height };
    let picture = this.first ?? (await this.reader?.next(size, this.format));
    this.first = undefined;
    if (this.request.loop) picture ??= await this.rewind(size);
    if (!picture) return false;
    const { surface, time } = picture;
    const gap = time !== undefined && this.#lastTime !== undefined ? time - this.#lastTime : 0n;
    this.gap = gap > 0n && gap <= (this.reader?.longestPause ?? 0) && this.request.fps === undefined ? gap : undefined;
    this.#lastTime = time;
    await frame.write(({ planes }) => this.#copier.copy(surface, surfaceOf(frame, planes)));
    return true;
  }

  async close(): Promise<void> {
    const { reader } = this;
    this.#droppedBefore = this.dropped;
    this.reader = undefined;
    await reader?.close();
  }
}

export async function openVideo(path: string, request: FileRequest, reporter: Reporter, pipe?: Pipe): Promise<Source> {
  const asked = formatNamed(request.format ?? DECODED_FORMAT);
  const format = DEEP_FORMATS.includes(asked.name) ? asked.name : DECODED_FORMAT;
  const filler = new VideoFiller(path, request, reporter, format, pipe);
  try {
    const first = (filler.first = await filler.rewind());
    if (!first)
      throw new FramewireError(
        'FILE_INVALID',
        `${quote(path)} has no picture that can be decoded. Copy or make it again.`,
      );
    const { width, height } = first.surface.area;
    const otherSize = (request.width ?? width) !== width || (request.height ?? height) !== height;
    if (otherSize || (asked.name !== format && asked.family !== 'compressed')) {
      const offer = `${width}x${height} ${DECODED_FORMAT}`;
      throw new FramewireError(
        'FORMAT_UNSUPPORTED',
        `${quote(path)} offers only ${offer}. Leave out the resolution and the format.`,
      );
    }
    const fps = request.fps ?? filler.reader?.rate ?? DEFAULT_PICTURE.fps;
    const pool = await FramePool.create({
      ...request,
      width,
      height,
      format,
      pixelAspect: first.pixelAspect,
      fps,
      colorimetry: first.colorimetry,
    });
    return new PacedSource(path, pool, filler, reporter, request.unpaced);
  } catch (error) {
    await filler.close();
    throw error;
  }
}
