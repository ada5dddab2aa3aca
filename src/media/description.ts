// What all frames of a stream have in common, and the arithmetic of laying planes out in memory.
import { isDeepStrictEqual } from 'node:util';
import { checkInteger } from '../base/check.js';
import { invalid, assertDefined } from '../base/errors.js';
import { type Colorimetry, resolveColorimetry } from './colorimetry.js';
import { detailsOf, type GivenDetails, type PictureDetails } from './details.js';
import { formatNamed, fourccCode, type PixelFormat } from './formats.js';
import { formatRate, type FrameRate, framesPerSecond, toFrameRate } from './time.js';

export const MAX_DIMENSION = 16_384;
export const MAX_PLANES = 4;

/** What kind of descriptor a consumer gets. */
export type MemoryKind = 'dmabuf' | 'memfd';

/** The rows of one plane. For compressed data the three sizes are 0. */
export interface PlaneLayout {
  /** Which of the frame's descriptors holds this plane. Planes often share one. */
  readonly descriptor: number;
  /** Bytes from the start of one row to the start of the next. */
  readonly stride: number;
  /** Bytes of picture in a row. The rest of the stride is padding. */
  readonly rowBytes: number;
  readonly rows: number;
}

/** What all frames of a stream have in common. A change of format brings a new object. */
export interface StreamDescription extends PictureDetails {
  readonly width: number;
  readonly height: number;
  /** The V4L2 fourcc as text, such as `NV12`. */
  readonly format: string;
  readonly fourcc: number;
  /** The DRM fourcc, or 0 where DRM has none. */
  readonly drmFourcc: number;
  /** The DRM format modifier. 0 is linear. */
  readonly modifier: bigint;
  /** The nominal rate, if the source has one. */
  readonly rate: FrameRate | undefined;
  readonly colorimetry: Colorimetry;
  readonly memory: MemoryKind;
  readonly compressed: boolean;
  /** Whether a frame can be decoded only after the frames since the last keyframe. */
  readonly interFrame: boolean;
  /** Whether the memory is out of the CPU's reach. Such frames can only be handed to a device. */
  readonly secure: boolean;
  readonly planes: readonly PlaneLayout[];
  /** For a consumer: set if the host plays a file only as fast as it is read. The default mode is then `queue`. */
  readonly unpaced?: true;
}

/** The picture that a program wants to make or share. */
export interface PictureOptions extends GivenDetails {
  width: number;
  height: number;
  /** A V4L2 fourcc or a common alias: `NV12`, `YUYV`, `I420`, `RGB`, `MJPEG`. */
  format: string;
  /** The nominal rate to tell consumers. */
  fps?: number | FrameRate;
  /** What is left out gets the usual value for the format and size. */
  colorimetry?: Partial<Colorimetry>;
}

/** Where a plane's bytes are within its descriptor. */
export interface Extent {
  readonly offset: number;
  readonly size: number;
}

/** Planes placed in one or more pieces of memory. */
export interface Arrangement {
  readonly planes: readonly PlaneLayout[];
  readonly extents: readonly Extent[];
  /** Bytes needed in each descriptor. */
  readonly sizes: readonly number[];
}

export function alignUp(value: number, multiple: number): number {
  return Math.ceil(value / multiple) * multiple;
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

export function checkSize(width: unknown, height: unknown): void {
  checkInteger('The width', width, 1, MAX_DIMENSION);
  checkInteger('The height', height, 1, MAX_DIMENSION);
}

export function checkStrideAlignment(alignment: unknown): number {
  const value = checkInteger('The stride alignment', alignment, 1, 4096);
  if (value & (value - 1)) throw invalid(`The stride alignment must be a power of two, such as 64, not ${value}.`);
  return value;
}

/** Lays a raw format out by V4L2's rules: a buffer's planes follow one another. `strides` is by plane. */
export function arrange(
  format: PixelFormat,
  width: number,
  height: number,
  strides: readonly number[] = [],
  separate = format.twin !== undefined,
): Arrangement {
  const planes: PlaneLayout[] = [];
  const extents: Extent[] = [];
  const sizes: number[] = [];
  format.planes.forEach((shape, index) => {
    const descriptor = separate ? index : 0;
    const rowBytes = Math.ceil(width / shape.across) * shape.bytes;
    const rows = Math.ceil(height / shape.down);
    // A chroma plane with no stride of its own has the padding of the luma plane, in proportion.
    const first = assertDefined(format.planes[0]);
    const implied = Math.floor(((strides[0] ?? 0) * shape.bytes * first.across) / (shape.across * first.bytes));
    const stride = Math.max(rowBytes, strides[index] ?? implied);
    const offset = sizes[descriptor] ?? 0;
    planes.push({ descriptor, stride, rowBytes, rows });
    extents.push({ offset, size: stride * rows });
    sizes[descriptor] = offset + stride * rows;
  });
  return { planes, extents, sizes };
}

/** Room for one compressed frame of at most `size` bytes. */
export function arrangeCompressed(size: number): Arrangement {
  return {
    planes: [{ descriptor: 0, stride: 0, rowBytes: 0, rows: 0 }],
    extents: [{ offset: 0, size }],
    sizes: [size],
  };
}

/** The least size that holds every row of a plane. The last row needs no padding. */
export function spanOf(plane: PlaneLayout): number {
  return plane.rows === 0 ? 0 : plane.stride * (plane.rows - 1) + plane.rowBytes;
}

/** A plane's picture without its padding: one view if it has none, and else one for each row. */
export function rowsOf(view: Uint8Array, { stride, rowBytes, rows }: PlaneLayout): Uint8Array[] {
  if (rows === 0) return [view];
  if (stride === rowBytes) return [view.subarray(0, rowBytes * rows)];
  return Array.from({ length: rows }, (_, row) => view.subarray(row * stride, row * stride + rowBytes));
}

/** The bytes of a raw frame without padding. */
export function packedSize(planes: readonly PlaneLayout[]): number {
  return sum(planes.map((plane) => plane.rowBytes * plane.rows));
}

export function describe(
  picture: PictureOptions,
  planes: readonly PlaneLayout[],
  memory: { kind: MemoryKind; secure?: boolean; modifier?: bigint },
): StreamDescription {
  const format = formatNamed(picture.format);
  return {
    width: picture.width,
    height: picture.height,
    format: format.name,
    fourcc: fourccCode(format.name),
    drmFourcc: fourccCode(format.drm),
    modifier: memory.modifier ?? 0n,
    rate: picture.fps === undefined ? undefined : toFrameRate(picture.fps),
    colorimetry: resolveColorimetry(picture.colorimetry ?? {}, format, picture.height),
    memory: memory.kind,
    compressed: format.family === 'compressed',
    interFrame: format.interFrame ?? false,
    secure: memory.secure ?? false,
    planes,
    ...detailsOf(picture),
  };
}

const pictures = new WeakMap<StreamDescription, PictureOptions>();

/** What a stream's pictures are, apart from their place in memory. */
export function pictureOf(description: StreamDescription): PictureOptions {
  const { width, height, format, rate: fps, colorimetry } = description;
  const picture = pictures.get(description) ?? { width, height, format, fps, colorimetry, ...detailsOf(description) };
  pictures.set(description, picture);
  return picture;
}

export function sameDescription(a: StreamDescription | undefined, b: StreamDescription): boolean {
  return a === b || isDeepStrictEqual(a, b);
}

/** For people: `1920x1080 NV12 at 30 fps`. */
export function summarize({ width, height, format, rate }: StreamDescription): string {
  return `${width}x${height} ${format}${rate ? ` at ${formatRate(framesPerSecond(rate))} fps` : ''}`;
}
