// The pixel format table. All that Framewire knows of a format is its row here.
import { FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';

/** The geometry of one plane: each group of `across` by `down` pixels takes `bytes`. */
export interface PlaneShape {
  readonly bytes: number;
  readonly across: number;
  readonly down: number;
  /** What each byte of a group holds (Y, U, V, R, G, B, A, or X for padding), where samples are whole bytes. */
  readonly order?: string;
  /**
   * The same description for formats whose samples are not unsigned bytes, and share the group equally. M is a sample
   * of a Bayer mosaic.
   */
  readonly samples?: string;
}

/** What sets a model-ready format apart from the ordinary format that it is made from. */
export interface TensorKind {
  /** The name of that format. */
  readonly pixels: string;
  readonly layout: 'packed' | 'planar';
  readonly type: 'uint8' | 'int8' | 'float32';
  /** For float32: what a byte p becomes. `unsigned` is p / 255, `signed` is p / 127.5 - 1, and `raw` is p. */
  readonly normalization?: 'unsigned' | 'signed' | 'raw';
}

export interface PixelFormat {
  /** The V4L2 fourcc without trailing spaces. */
  readonly name: string;
  readonly aliases: readonly string[];
  /** The DRM fourcc, or an empty string where DRM has none. */
  readonly drm: string;
  readonly family: 'yuv' | 'rgb' | 'grey' | 'bayer' | 'tensor' | 'compressed';
  /** Empty for a compressed format. */
  readonly planes: readonly PlaneShape[];
  /** For a format with a buffer for each plane: the name of its one-buffer twin. */
  readonly twin?: string;
  /** For Bayer: the colours of a 2x2 cell, row by row. */
  readonly mosaic?: string;
  /** Whether frames depend on earlier frames. */
  readonly interFrame?: boolean;
  /** The bits of a sample, if not 8. They are the low bits of a word, or above `shift`, or packed as MIPI does. */
  readonly bits?: number;
  readonly shift?: number;
  /** For RGB in one word: the bits of red, green and blue. Blue has the lowest. */
  readonly fields?: readonly [number, number, number];
  readonly tensor?: TensorKind;
}

const bytes = (order: string, across = 1, down = 1): PlaneShape => ({ bytes: order.length, across, down, order });
const words = (size: number, across = 1): PlaneShape => ({ bytes: size, across, down: 1 });
const wide = (samples: string, size: number, across = 1, down = 1): PlaneShape => ({
  bytes: samples.length * size,
  across,
  down,
  samples,
});
const semiPlanar = (order: string, across: number, down: number): PlaneShape[] => [
  bytes('Y'),
  bytes(order, across, down),
];
const planar = (order: string, across: number, down: number): PlaneShape[] => [
  bytes('Y'),
  bytes(order.charAt(0), across, down),
  bytes(order.charAt(1), across, down),
];

type Row = readonly [names: string, drm: string, planes: PlaneShape[], extra?: Partial<PixelFormat>];

function family(kind: PixelFormat['family'], rows: readonly Row[]): PixelFormat[] {
  return rows.map(([names, drm, planes, extra]) => {
    const [name = '', ...aliases] = names.split(' ');
    return { name, aliases, drm, family: kind, planes, ...extra };
  });
}

/** The rows for one Bayer order: at 8, 10, 12 and 16 bits, then at 10 and 12 bits in MIPI's packing. */
function bayer(mosaic: string, fourccs: string): Row[] {
  const depths = ['8', '10', '12', '16', '10P', '12P'];
  const shapes = [wide('M', 1), wide('M', 2), wide('M', 2), wide('M', 2), words(5, 4), words(3, 2)];
  const names = fourccs.split(' ');
  return shapes.map((shape, i) => {
    const depth = depths[i] ?? '';
    return [`${names[i] ?? ''} S${mosaic}${depth}`, '', [shape], { mosaic, bits: parseInt(depth) }];
  });
}

/**
 * The model-ready kinds of one format. Their fourccs are Framewire's own: `prefix`, then I (interleaved) or P (planar),
 * then a letter for the type. Kinds that V4L2 has a format for are left out.
 */
function tensors(prefix: string, pixels: string, order: string): Row[] {
  const types = Object.entries({
    U: { type: 'uint8' },
    I: { type: 'int8' },
    F: { type: 'float32', normalization: 'unsigned' },
    S: { type: 'float32', normalization: 'signed' },
    R: { type: 'float32', normalization: 'raw' },
  } as const);
  return types.flatMap(([letter, kind]) => {
    const size = kind.type === 'float32' ? 4 : 1;
    const yuyv = order === 'YUYV';
    const planes = yuyv ? [wide('Y', size), wide('UV', size, 2)] : Array.from(order, (channel) => wide(channel, size));
    const row = (layout: TensorKind['layout'], shapes: PlaneShape[]): Row => {
      const name = prefix + (layout === 'packed' ? 'I' : 'P') + letter;
      return [name, '', shapes, { tensor: { pixels, layout, ...kind } }];
    };
    return [
      ...(letter === 'U' ? [] : [row('packed', [wide(order, size, yuyv ? 2 : 1)])]),
      ...(order === 'Y' || (yuyv && letter === 'U') ? [] : [row('planar', planes)]),
    ];
  });
}

/** In order of preference, where the user leaves the choice to Framewire. */
export const FORMATS: readonly PixelFormat[] = [
  ...family('yuv', [
    ['NV12', 'NV12', semiPlanar('UV', 2, 2)],
    ['NM12 NV12M', 'NV12', semiPlanar('UV', 2, 2), { twin: 'NV12' }],
    ['YUYV YUY2 YUYV422', 'YUYV', [bytes('YUYV', 2)]],
    ['YU12 I420 YUV420 YUV420P', 'YU12', planar('UV', 2, 2)],
    ['YM12 YUV420M', 'YU12', planar('UV', 2, 2), { twin: 'YU12' }],
    ['UYVY UYVY422', 'UYVY', [bytes('UYVY', 2)]],
    ['YVYU YVYU422', 'YVYU', [bytes('YVYU', 2)]],
    ['VYUY', 'VYUY', [bytes('VYUY', 2)]],
    ['NV21', 'NV21', semiPlanar('VU', 2, 2)],
    ['NM21 NV21M', 'NV21', semiPlanar('VU', 2, 2), { twin: 'NV21' }],
    ['YV12 YVU420', 'YV12', planar('VU', 2, 2)],
    ['YM21 YVU420M', 'YV12', planar('VU', 2, 2), { twin: 'YV12' }],
    ['NV16', 'NV16', semiPlanar('UV', 2, 1)],
    ['NM16 NV16M', 'NV16', semiPlanar('UV', 2, 1), { twin: 'NV16' }],
    ['NV61', 'NV61', semiPlanar('VU', 2, 1)],
    ['NM61 NV61M', 'NV61', semiPlanar('VU', 2, 1), { twin: 'NV61' }],
    ['422P YUV422P Y42B', 'YU16', planar('UV', 2, 1)],
    ['YM16 YUV422M', 'YU16', planar('UV', 2, 1), { twin: '422P' }],
    ['YM61 YVU422M', 'YV16', planar('VU', 2, 1), { twin: 'YV16' }],
    ['NV24', 'NV24', semiPlanar('UV', 1, 1)],
    ['NV42', 'NV42', semiPlanar('VU', 1, 1)],
    // V4L2 has planar 4:4:4 and YVU 4:2:2 in separate buffers only. The one-buffer kinds go by their DRM fourccs.
    ['YU24 YUV444P I444', 'YU24', planar('UV', 1, 1)],
    ['YM24 YUV444M', 'YU24', planar('UV', 1, 1), { twin: 'YU24' }],
    ['YV24', 'YV24', planar('VU', 1, 1)],
    ['YM42 YVU444M', 'YV24', planar('VU', 1, 1), { twin: 'YV24' }],
    ['YV16', 'YV16', planar('VU', 2, 1)],
    ['YUV3 YUV24', 'VU24', [bytes('YUV')]],
    ['VUYA VUYA32', 'AYUV', [bytes('VUYA')]],
    ['VUYX VUYX32', 'XYUV', [bytes('VUYX')]],
    ['YUVA YUVA32', 'AVUY', [bytes('YUVA')]],
    ['YUVX YUVX32', 'XVUY', [bytes('YUVX')]],
    ['AYUV AYUV32', '', [bytes('AYUV')]],
    ['XYUV XYUV32', '', [bytes('XYUV')]],
    ['P010 P010LE', 'P010', [wide('Y', 2), wide('UV', 2, 2, 2)], { bits: 10, shift: 6 }],
  ]),
  // The aliases give the order of the bytes in memory. DRM names the bits of a little-endian word, hence the reversal.
  ...family('rgb', [
    ['RGB3 RGB RGB24', 'BG24', [bytes('RGB')]],
    ['BGR3 BGR BGR24', 'RG24', [bytes('BGR')]],
    ['AB24 RGBA', 'AB24', [bytes('RGBA')]],
    ['XB24 RGBX', 'XB24', [bytes('RGBX')]],
    ['AR24 BGRA', 'AR24', [bytes('BGRA')]],
    ['XR24 BGRX', 'XR24', [bytes('BGRX')]],
    ['BA24 ARGB', 'BA24', [bytes('ARGB')]],
    ['BX24 XRGB', 'BX24', [bytes('XRGB')]],
    ['RA24 ABGR', 'RA24', [bytes('ABGR')]],
    ['RX24 XBGR', 'RX24', [bytes('XBGR')]],
    ['BGR4', 'XR24', [bytes('BGRX')]],
    ['RGB4', 'BX24', [bytes('XRGB')]],
    ['RGBP RGB565', 'RG16', [words(2)], { fields: [5, 6, 5] }],
    ['XR15 XRGB555', 'XR15', [words(2)], { fields: [5, 5, 5] }],
  ]),
  ...family('grey', [
    ['GREY GRAY GRAY8 Y8 Y800', 'R8', [bytes('Y')]],
    ['Y10', 'R10', [wide('Y', 2)], { bits: 10 }],
    ['Y12', 'R12', [wide('Y', 2)], { bits: 12 }],
    ['Y16 GRAY16LE', 'R16', [wide('Y', 2)], { bits: 16 }],
    ['Z16', 'R16', [wide('Y', 2)], { bits: 16 }],
    ['Y10P', '', [words(5, 4)], { bits: 10 }],
  ]),
  ...family('compressed', [
    ['JSON', '', []],
    ['MJPG MJPEG', '', []],
    ['JPEG', '', []],
    ['H264 H.264 AVC', '', [], { interFrame: true }],
    ['HEVC H265 H.265', '', [], { interFrame: true }],
    ['FWHT', '', [], { interFrame: true }],
  ]),
  ...family('bayer', [
    ...bayer('RGGB', 'RGGB RG10 RG12 RG16 pRAA pRCC'),
    ...bayer('BGGR', 'BA81 BG10 BG12 BYR2 pBAA pBCC'),
    ...bayer('GRBG', 'GRBG BA10 BA12 GR16 pgAA pgCC'),
    ...bayer('GBRG', 'GBRG GB10 GB12 GB16 pGAA pGCC'),
  ]),
  ...family('tensor', [
    ...tensors('R3', 'RGB3', 'RGB'),
    ...tensors('B3', 'BGR3', 'BGR'),
    ...tensors('R4', 'AB24', 'RGBA'),
    ...tensors('B4', 'AR24', 'BGRA'),
    ...tensors('Y1', 'GREY', 'Y'),
    ...tensors('Y2', 'YUYV', 'YUYV'),
  ]),
];

/** The number for a fourcc, or 0 for an empty one. */
export function fourccCode(name: string): number {
  return name ? Buffer.from(name.padEnd(4), 'latin1').readUInt32LE() : 0;
}

/** The name for a fourcc, as `v4l2-ctl` prints it. */
export function fourccName(code: number): string {
  const letters = Buffer.alloc(4);
  letters.writeUInt32LE(code & 0x7fffffff);
  const name = letters.toString('latin1').trimEnd();
  return name.replace(/[^ -~]/g, '?') + (code >>> 31 ? '-BE' : '');
}

export function formatOfCode(code: number): PixelFormat | undefined {
  const name = fourccName(code);
  return FORMATS.find((format) => format.name === name);
}

const BY_NAME = new Map(FORMATS.map((row) => [row.name, row]));

/** Finds a format by its fourcc or an alias. Case matters only where two fourccs differ by nothing else. */
export function formatNamed(name: string): PixelFormat {
  const exact = BY_NAME.get(name);
  if (exact) return exact;
  const wanted = typeof name === 'string' ? name.trim() : '';
  const upper = wanted.toUpperCase();
  const format =
    BY_NAME.get(wanted) ?? FORMATS.find((row) => row.name.toUpperCase() === upper || row.aliases.includes(upper));
  if (format) return format;
  const ordinary = FORMATS.filter((row) => !row.tensor);
  throw new FramewireError(
    'FORMAT_UNSUPPORTED',
    `${quote(name)} is not a pixel format that Framewire knows. Use one of: ${formatNames(ordinary)}.`,
  );
}

/** The ordinary format whose colours a format has: itself, unless it is model-ready. */
export function pixelsOf(format: PixelFormat): PixelFormat {
  return format.tensor ? formatNamed(format.tensor.pixels) : format;
}

export function formatNames(formats: readonly PixelFormat[]): string {
  return formats.map((format) => format.name).join(' ');
}
