// Every raw format as bytes that ffmpeg makes, rearranged where it has no such format. It does not use the format table.
import { FramePool } from 'framewire';

const interleave = (...planes) =>
  Buffer.from(Array.from(planes[0], (_, at) => planes.map((plane) => plane[at])).flat());
const words = (bytes) => Array.from({ length: bytes.length / 2 }, (_, at) => bytes.readUInt16LE(2 * at));
const asWords = (values) => Buffer.from(Uint16Array.from(values).buffer);

/** A format made from the three planes of one of ffmpeg's. */
const fromPlanes = (pixels, arrange) => ({
  pixels,
  arrange(bytes, width, height) {
    const [luma, chroma] = [width * height, (bytes.length - width * height) / 2];
    const [Y, U, V] = [bytes.subarray(0, luma), bytes.subarray(luma, luma + chroma), bytes.subarray(luma + chroma)];
    return arrange({ Y, U, V, A: Buffer.alloc(luma, 255), X: Buffer.alloc(luma, 255) });
  },
});
const swapped = (pixels) => fromPlanes(pixels, ({ Y, U, V }) => Buffer.concat([Y, V, U]));
const packed = (order) =>
  fromPlanes('yuv444p', (planes) => interleave(...Array.from(order, (letter) => planes[letter])));
const semiPlanar = ([first, second]) =>
  fromPlanes('yuv422p', (p) => Buffer.concat([p.Y, interleave(p[first], p[second])]));

/** `samples` gives a format's values on a scale of 255, where they are not simply its bytes. */
const deep = (pixels, max) => ({ pixels, samples: (bytes) => words(bytes).map((word) => (word * 255) / max) });

/** RGB in one word. ffmpeg has these, but dithers them. */
function fields(green) {
  const [units, tops] = [
    [2 ** (5 + green), 32, 1],
    [31, 2 ** green - 1, 31],
  ];
  const word = (rgb, at) =>
    units.reduce((sum, unit, i) => sum + unit * Math.round((rgb[3 * at + i] * tops[i]) / 255), 0);
  return {
    pixels: 'rgb24',
    arrange: (rgb, width, height) => asWords(Array.from({ length: width * height }, (_, at) => word(rgb, at))),
    samples: (bytes) =>
      words(bytes).flatMap((value) => units.map((unit, i) => (((value / unit) & tops[i]) * 255) / tops[i])),
  };
}

/** MIPI's packing of what `valuesOf` gives. */
function mipi(pixels, bits, valuesOf) {
  const [low, group] = [bits - 8, bits === 10 ? 4 : 2];
  const groups = (list, size) =>
    Array.from({ length: list.length / size }, (_, at) => [...list.slice(at * size, (at + 1) * size)]);
  const rest = (values) => values.reduce((byte, value, at) => byte | ((value % 2 ** low) << (at * low)), 0);
  return {
    pixels,
    arrange: (...picture) =>
      Buffer.from(
        groups(valuesOf(...picture), group).flatMap((values) => [...values.map((value) => value >> low), rest(values)]),
      ),
    samples: (bytes) =>
      groups(bytes, group + 1).flatMap((of) =>
        of
          .slice(0, group)
          .map((high, at) => (((high << low) + ((of[group] >> (at * low)) % 2 ** low)) * 255) / (2 ** bits - 1)),
      ),
  };
}

function bayer(cell, names) {
  const mosaic = (bits) => (rgb, width, height) =>
    Array.from({ length: width * height }, (_, at) => {
      const colour = 'RGB'.indexOf(cell[(at % 2) + 2 * (Math.floor(at / width) % 2)]);
      return Math.round((rgb[3 * at + colour] * (2 ** bits - 1)) / 255);
    });
  const layouts = [
    { pixels: 'rgb24', arrange: (...picture) => Buffer.from(mosaic(8)(...picture)) },
    ...[10, 12, 16].map((bits) => ({
      ...deep('rgb24', 2 ** bits - 1),
      arrange: (...picture) => asWords(mosaic(bits)(...picture)),
    })),
    ...[10, 12].map((bits) => mipi('rgb24', bits, mosaic(bits))),
  ];
  return Object.fromEntries(names.split(' ').map((name, index) => [name, layouts[index]]));
}

const SHARED = {
  'NV12 NM12': 'nv12',
  'NV21 NM21': 'nv21',
  'YU12 YM12': 'yuv420p',
  '422P YM16': 'yuv422p',
  'YU24 YM24': 'yuv444p',
  YUYV: 'yuyv422',
  UYVY: 'uyvy422',
  YVYU: 'yvyu422',
  NV24: 'nv24',
  NV42: 'nv42',
  GREY: 'gray',
  RGB3: 'rgb24',
  BGR3: 'bgr24',
  'AB24 XB24': 'rgba',
  'AR24 XR24 BGR4': 'bgra',
  'BA24 BX24 RGB4': 'argb',
  'RA24 RX24': 'abgr',
  'YV12 YM21': swapped('yuv420p'),
  'YV16 YM61': swapped('yuv422p'),
  'YV24 YM42': swapped('yuv444p'),
  'NV16 NM16': semiPlanar('UV'),
  'NV61 NM61': semiPlanar('VU'),
  YUV3: packed('YUV'),
  ...Object.fromEntries(['VUYA', 'VUYX', 'YUVA', 'YUVX', 'AYUV', 'XYUV'].map((order) => [order, packed(order)])),
  VYUY: fromPlanes('yuv422p', ({ Y, U, V }) => interleave(interleave(V, U), Y)),
  P010: deep('p010le', 65_280),
  Y10: deep('gray10le', 1023),
  Y12: deep('gray12le', 4095),
  Y16: deep('gray16le', 65_535),
  Z16: deep('gray16le', 65_535),
  Y10P: mipi('gray10le', 10, words),
  RGBP: fields(6),
  XR15: fields(5),
  ...bayer('RGGB', 'RGGB RG10 RG12 RG16 pRAA pRCC'),
  ...bayer('BGGR', 'BA81 BG10 BG12 BYR2 pBAA pBCC'),
  ...bayer('GRBG', 'GRBG BA10 BA12 GR16 pgAA pgCC'),
  ...bayer('GBRG', 'GBRG GB10 GB12 GB16 pGAA pGCC'),
};

const same = (bytes) => bytes;

/** By fourcc: ffmpeg's format, what turns that into ours, and what reads ours. */
export const LAYOUTS = Object.fromEntries(
  Object.entries(SHARED).flatMap(([names, layout]) =>
    names
      .split(' ')
      .map((name) => [
        name,
        { arrange: same, samples: same, ...(typeof layout === 'string' ? { pixels: layout } : layout) },
      ]),
  ),
);

/** A frame with these bytes, which have no padding. The padding of its own rows is noise. */
export async function frameOf(bytes, options) {
  const pool = await FramePool.create(options);
  const frame = await pool.acquire();
  pool.close();
  let at = 0;
  frame.write(({ planes }) => {
    frame.planes.forEach(({ rows, rowBytes, stride }, plane) => {
      planes[plane].fill(0xa5);
      for (let row = 0; row < rows; row++) planes[plane].set(bytes.subarray(at, (at += rowBytes)), row * stride);
    });
  });
  return frame;
}
