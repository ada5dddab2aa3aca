// The software codecs: FFmpeg's libraries through node-av, which is optional and loads on first use.
import type * as lib from 'node-av/lib';
import type * as constants from 'node-av/constants';
import { asError, codeOf, FramewireError, assertDefined } from '../base/errors.js';
import { formatNamed, type PixelFormat } from './formats.js';
import { type Surface, whole } from './picture-copy.js';
import type { ColourTags } from './colour-tags.js';

export type Libav = typeof lib & { C: typeof constants };

let loading: Promise<Libav> | undefined;

/** Fails with NO_CODEC, and a clause that gives the remedy. */
export function loadLibav(): Promise<Libav> {
  return (loading ??= Promise.all([import('node-av/lib'), import('node-av/constants')]).then(
    ([av, C]) => {
      // Failures come back as return values. Its log would break ours.
      av.Log.setLevel(C.AV_LOG_QUIET);
      return { ...av, C };
    },
    (cause: unknown) => {
      const why =
        codeOf(cause) === 'ERR_MODULE_NOT_FOUND' ? 'is not installed' : `does not load (${asError(cause).message})`;
      const message = `The software codecs need the optional package node-av, which ${why}. Run "npm install node-av".`;
      throw new FramewireError('NO_CODEC', message, { cause });
    },
  ));
}

/** Throws for a negative result. */
export function check(av: Libav, result: number, doing: string): number {
  if (result >= 0) return result;
  throw new FramewireError(
    'CODEC_FAILED',
    `The software codec failed to ${doing}: ${av.FFmpegError.strerror(result)}.`,
  );
}

/** FFmpeg's names for our formats, or for their twins. */
const PIXEL_FORMATS: Partial<Record<string, string>> = {
  NV12: 'nv12',
  NV21: 'nv21',
  NV16: 'nv16',
  NV24: 'nv24',
  NV42: 'nv42',
  P010: 'p010le',
  YU12: 'yuv420p',
  '422P': 'yuv422p',
  YU24: 'yuv444p',
  YUYV: 'yuyv422',
  UYVY: 'uyvy422',
  YVYU: 'yvyu422',
  RGB3: 'rgb24',
  BGR3: 'bgr24',
  AB24: 'rgb0',
  XB24: 'rgb0',
  AR24: 'bgr0',
  XR24: 'bgr0',
  BGR4: 'bgr0',
  BA24: '0rgb',
  BX24: '0rgb',
  RGB4: '0rgb',
  RA24: '0bgr',
  RX24: '0bgr',
  RGBP: 'rgb565le',
  XR15: 'rgb555le',
  GREY: 'gray',
  Y10: 'gray10le',
  Y12: 'gray12le',
  Y16: 'gray16le',
  RGGB: 'bayer_rggb8',
  BA81: 'bayer_bggr8',
  GRBG: 'bayer_grbg8',
  GBRG: 'bayer_gbrg8',
  RG16: 'bayer_rggb16le',
  BYR2: 'bayer_bggr16le',
  GR16: 'bayer_grbg16le',
  GB16: 'bayer_gbrg16le',
};

export function pixelFormatOf(av: Libav, format: PixelFormat): constants.AVPixelFormat | undefined {
  const name = PIXEL_FORMATS[format.twin ?? format.name];
  return name === undefined ? undefined : av.avGetPixFmtFromName(name);
}

/** What a frame and a codec context both have. */
type Coloured = Pick<lib.Frame, 'colorPrimaries' | 'colorTrc' | 'colorSpace' | 'colorRange'>;

export function setColour({ C }: Libav, target: Coloured, tags: ColourTags): void {
  target.colorPrimaries = tags.primaries as constants.AVColorPrimaries;
  target.colorTrc = tags.transfer as constants.AVColorTransferCharacteristic;
  target.colorSpace = tags.matrix as constants.AVColorSpace;
  target.colorRange = tags.fullRange ? C.AVCOL_RANGE_JPEG : C.AVCOL_RANGE_MPEG;
}

export function colourOf({ C }: Libav, { colorPrimaries, colorTrc, colorSpace, colorRange }: Coloured): ColourTags {
  return {
    primaries: colorPrimaries,
    transfer: colorTrc,
    matrix: colorSpace,
    fullRange: colorRange === C.AVCOL_RANGE_JPEG,
  };
}

/** A picture in FFmpeg's memory. */
export class LibavPicture {
  readonly frame: lib.Frame;
  readonly #av: Libav;
  readonly #format: PixelFormat;
  /** Kept, since V8 counts each new view as that many new bytes, and would collect every few frames. */
  #surface: Surface | undefined;

  /** `storedAs` is FFmpeg's name for a format that is laid out like `format`, but that V4L2 has no name for. */
  constructor(
    av: Libav,
    format: string,
    size: { width: number; height: number },
    colour: ColourTags,
    storedAs?: string,
  ) {
    this.#av = av;
    this.#format = formatNamed(format);
    this.frame = new av.Frame();
    this.frame.alloc();
    this.frame.format = storedAs ? av.avGetPixFmtFromName(storedAs) : assertDefined(pixelFormatOf(av, this.#format));
    this.frame.width = size.width;
    this.frame.height = size.height;
    // In H.273 the matrix of RGB is 0.
    setColour(av, this.frame, ['rgb', 'bayer'].includes(this.#format.family) ? { ...colour, matrix: 0 } : colour);
    check(av, this.frame.getBuffer(), 'allocate a picture');
  }

  /** A codec may still refer to the old pixels, in which case these are new ones. */
  writable(): Surface {
    const { frame } = this;
    if (this.#surface && frame.isWritable) return this.#surface;
    check(this.#av, frame.makeWritable(), 'allocate a picture');
    const { data, linesize } = frame;
    const planes = this.#format.planes.map((_, index) => ({
      bytes: assertDefined(data?.[index]),
      stride: assertDefined(linesize[index]),
    }));
    return (this.#surface = { format: this.#format, area: whole(frame), planes });
  }
}

/** Converts by the size, format and colour tags of the two frames, off the event loop. */
export class Scaler {
  readonly #av: Libav;
  readonly #context: lib.SoftwareScaleContext;

  constructor(av: Libav) {
    this.#av = av;
    this.#context = new av.SoftwareScaleContext();
    this.#context.allocContext();
  }

  async convert(from: lib.Frame, to: LibavPicture): Promise<void> {
    to.writable();
    check(this.#av, await this.#context.scaleFrame(to.frame, from), 'convert a picture');
  }

  close(): void {
    this.#context.freeContext();
  }
}
