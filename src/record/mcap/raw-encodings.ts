// Raw pictures as ROS's Image has them. cv_bridge knows few layouts, so the others are repacked into one that it knows.
// Repacking loses no sample, and `restore` undoes it.
import { assertDefined } from '../../base/errors.js';
import { channelOf } from '../../media/channels.js';
import { formatNamed, type PixelFormat } from '../../media/formats.js';
import { copyPicture, type Surface } from '../../media/picture-copy.js';
import { planPackYuyv } from './pack-yuyv.js';

/** ROS's names for our formats. Where two have one format, the first is written. */
// prettier-ignore
export const ENCODINGS: readonly (readonly [ros: string, format: string])[] = [
  ['rgb8', 'RGB3'], ['bgr8', 'BGR3'], ['rgba8', 'AB24'], ['bgra8', 'AR24'], ['mono8', 'GREY'], ['mono16', 'Y16'],
  ['yuv422_yuy2', 'YUYV'], ['yuv422', 'UYVY'], ['nv12', 'NV12'], ['nv21', 'NV21'], ['nv24', 'NV24'],
  ['bayer_rggb8', 'RGGB'], ['bayer_bggr8', 'BA81'], ['bayer_gbrg8', 'GBRG'], ['bayer_grbg8', 'GRBG'],
  ['bayer_rggb16', 'RG16'], ['bayer_bggr16', 'BYR2'], ['bayer_gbrg16', 'GB16'], ['bayer_grbg16', 'GR16'],
  ['16UC1', 'Z16'], ['32FC1', 'Y1IR'],
  ['8UC1', 'GREY'], ['8UC3', 'BGR3'], ['8UC4', 'AR24'], ['yuyv', 'YUYV'], ['uyvy', 'UYVY'],
];

/** ROS has these names, and the cv_bridge of Humble and of Jazzy does not. */
const UNKNOWN_TO_CV_BRIDGE = ['nv12', 'nv21', 'nv24'];

type Plane = Surface['planes'][number];
type Copy = (from: Surface, to: Surface) => void;
type Restore = (from: Surface, to: Surface) => Promise<void> | void;

/** How a format goes into an Image. */
export interface Packing {
  readonly encoding: string;
  /** For a format that is repacked: its layout in the message, and the copies there and back. */
  readonly repacked?: { readonly format: PixelFormat; readonly pack: Copy; readonly restore: Restore };
}

const planeOf = ({ planes }: Surface, index = 0): Plane => assertDefined(planes[index]);
const viewOf = ({ bytes }: Plane): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);

/** Copies each component that both have. Chroma rows are repeated or skipped, and padding is filled with 255. */
function copyComponents(from: Surface, to: Surface): void {
  const { width, height } = to.area;
  if (to.format.planes[0]?.order?.includes('X')) planeOf(to).bytes.fill(255);
  for (const letter of 'YUVRGBA') {
    const source = channelOf(from.format, letter, width, height);
    const target = channelOf(to.format, letter, width, height);
    if (!source || !target) continue;
    const input = planeOf(from, source.plane);
    const output = planeOf(to, target.plane);
    const rate = (to.format.planes[target.plane]?.down ?? 1) / (from.format.planes[source.plane]?.down ?? 1);
    for (let y = 0; y < target.height; y++) {
      let read = Math.floor(y * rate) * input.stride + source.offset;
      let write = y * output.stride + target.offset;
      for (let x = 0; x < target.width; x++, read += source.step, write += target.step)
        output.bytes[write] = input.bytes[read] ?? 0;
    }
  }
}

/** Most cameras and decoders give planes of YUV, so those take the fast way. All pictures must be laid out alike. */
function packAsYuyv(): Copy {
  let pack: Copy | undefined;
  return (from, to) => {
    pack ??= from.format.planes.length > 1 && to.area.width % 2 === 0 ? planPackYuyv(from, to) : copyComponents;
    pack(from, to);
  };
}

/** Moves samples of 10 or 12 bits to the top of 16, which is where ROS's viewers expect them, or back again. */
function copyDeep(narrow: Surface, wide: Surface, widening: boolean): void {
  const { bits = 16, planes } = narrow.format;
  const { across, bytes: groupBytes } = assertDefined(planes[0]);
  const { bytes, stride } = planeOf(narrow);
  const own = viewOf(planeOf(narrow));
  const words = viewOf(planeOf(wide));
  const spare = 16 - bits;
  const lowBits = bits - 8;
  const lowMask = (1 << lowBits) - 1;
  for (let y = 0; y < wide.area.height; y++) {
    let word = y * planeOf(wide).stride;
    for (let x = 0, group = y * stride; x < wide.area.width; group += groupBytes) {
      if (across === 1) {
        if (widening) words.setUint16(word, own.getUint16(group, true) << spare, true);
        else own.setUint16(group, words.getUint16(word, true) >> spare, true);
        x++;
        word += 2;
        continue;
      }
      // MIPI's packing has each sample's high byte, and then one byte with the low bits of them all.
      let lows = widening ? (bytes[group + across] ?? 0) : 0;
      for (let at = 0; at < across && x < wide.area.width; at++, x++, word += 2) {
        if (widening) {
          words.setUint16(
            word,
            ((bytes[group + at] ?? 0) << 8) | (((lows >> (at * lowBits)) & lowMask) << spare),
            true,
          );
        } else {
          const value = words.getUint16(word, true);
          bytes[group + at] = value >> 8;
          lows |= ((value >> spare) & lowMask) << (at * lowBits);
        }
      }
      if (!widening) bytes[group + across] = lows;
    }
  }
}

/** Between RGB in one word and RGB in three bytes. */
function copyFields(narrow: Surface, wide: Surface, widening: boolean): void {
  const fields = assertDefined(narrow.format.fields);
  const words = viewOf(planeOf(narrow));
  const { bytes, stride } = planeOf(wide);
  for (let y = 0; y < wide.area.height; y++) {
    for (let x = 0; x < wide.area.width; x++) {
      const at = y * planeOf(narrow).stride + 2 * x;
      let word = widening ? words.getUint16(at, true) : 0;
      for (let channel = 2, shift = 0; channel >= 0; channel--) {
        const bits = fields[channel] ?? 0;
        const place = y * stride + 3 * x + channel;
        const high = ((word >> shift) << (8 - bits)) & 0xff;
        if (widening) bytes[place] = high | (high >> bits);
        else word |= ((bytes[place] ?? 0) >> (8 - bits)) << shift;
        shift += bits;
      }
      if (!widening) words.setUint16(at, word, true);
    }
  }
}

/** One of OpenCV's plain matrices, which cv_bridge hands over as it is. Planes follow one another as further rows. */
function matrixOf({ tensor, planes }: PixelFormat): string {
  const [depth, size] = tensor
    ? ({ uint8: ['8U', 1], int8: ['8S', 1], float32: ['32F', 4] } as const)[tensor.type]
    : ['16U', 2];
  const { bytes, across } = assertDefined(planes[0]);
  return `${depth}C${bytes / across / size}`;
}

/** With `native`, every format stays as it is, under ROS's name for it or else under its fourcc. */
export function packingOf(given: PixelFormat, native = false): Packing {
  const format = given.twin ? formatNamed(given.twin) : given;
  const nameOf = ({ name }: PixelFormat): string | undefined => ENCODINGS.find(([, ours]) => ours === name)?.[0];
  const own = nameOf(format);
  if (native || (own && !UNKNOWN_TO_CV_BRIDGE.includes(own))) return { encoding: own ?? format.name };
  const as = (name: string, pack: Copy = copyComponents, restore: Restore = copyComponents): Packing => ({
    encoding: nameOf(formatNamed(name)) ?? (name === 'YUV3' ? '8UC3' : '8UC4'),
    repacked: { format: formatNamed(name), pack, restore },
  });
  const widened = (name: string, copy: typeof copyDeep): Packing =>
    as(
      name,
      (from, to) => copy(from, to, true),
      (from, to) => copy(to, from, false),
    );
  const { family, fields, mosaic, planes } = format;
  if (family === 'bayer') return widened(`S${mosaic}16`, copyDeep);
  if (family === 'grey') return widened('Y16', copyDeep);
  if (fields) return widened('RGB3', copyFields);
  if (!planes[0]?.order) return { encoding: matrixOf(format) };
  const alpha = planes[0].order.includes('A');
  if (family === 'rgb') return as(alpha ? 'AR24' : 'BGR3');
  // cv_bridge has no YUV with chroma for every pixel, so that is a plain matrix of Y, U and V.
  if (channelOf(format, 'U', 2, 2)?.width === 2) return as(alpha ? 'YUVA' : 'YUV3');
  return as('YUYV', packAsYuyv(), copyPicture);
}
