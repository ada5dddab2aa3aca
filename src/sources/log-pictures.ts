// The pictures in other programs' messages: ROS's raw encodings, and the formats of image_transport.
import { promisify } from 'node:util';
import { unzip } from 'node:zlib';
import type { AVPixelFormat, SwsFlags } from 'node-av/constants';
import { FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { CODEC_FORMATS } from '../codec/packet.js';
import { MAX_DIMENSION } from '../media/description.js';
import { check, loadLibav } from '../media/libav.js';
import { ENCODINGS } from '../record/mcap/raw-encodings.js';
import type { MessageContent } from '../record/mcap/ros-messages.js';

const MAX_PICTURE_BYTES = 256 * 2 ** 20;
/** Ahead of compressed depth: a word for the format, and the two terms of the inverse depth. */
const DEPTH_HEADER_BYTES = 12;
const DEEP_COLOUR = /^(rgba?|bgra?)16$/;

/** `layout` is there for a raw format. */
export interface Picture extends Omit<MessageContent, 'encoding'> {
  readonly format: string;
}

type RawPicture = Required<Picture>;

const formatOf = (encoding: string): string | undefined => ENCODINGS.find(([name]) => name === encoding)?.[1];

function unsupported(encoding: string, known: string): FramewireError {
  return new FramewireError(
    'FORMAT_UNSUPPORTED',
    `The log's pictures are ${quote(encoding)}. These can be played: ${known}`,
  );
}

function checkSize(width: number, height: number): void {
  if (Math.min(width, height) < 1 || Math.max(width, height) > MAX_DIMENSION || 4 * width * height > MAX_PICTURE_BYTES)
    throw new RangeError('The picture has an impossible size.');
}

function fromImage(encoding: string, data: Buffer, layout: RawPicture['layout']): RawPicture {
  checkSize(layout.width, layout.height);
  const deep = DEEP_COLOUR.test(encoding);
  const format = formatOf(deep ? encoding.replace('16', '8') : encoding);
  if (!format) throw unsupported(encoding, `${ENCODINGS.map(([name]) => name).join(' ')} rgb16 bgr16 rgba16 bgra16`);
  if (!deep) return { format, data, layout };
  // Framewire has no colour of 16 bits, so each sample's high byte is taken.
  const high = Buffer.allocUnsafe(data.length >> 1);
  for (let at = 0; at < high.length; at++) high[at] = data[2 * at + (layout.bigEndian ? 0 : 1)] ?? 0;
  return { format, data: high, layout: { ...layout, step: layout.step >> 1 } };
}

/** Decodes a picture file to grey, to grey of 16 bits, to floats, to RGB or to RGBA, whichever it holds. */
async function decodeFile(data: Buffer, kind: 'png' | 'tiff' | 'jpeg'): Promise<RawPicture> {
  const av = await loadLibav();
  const { C } = av;
  const codec = av.Codec.findDecoder(
    { png: C.AV_CODEC_ID_PNG, tiff: C.AV_CODEC_ID_TIFF, jpeg: C.AV_CODEC_ID_MJPEG }[kind],
  );
  if (!codec) throw new FramewireError('NO_CODEC', `This build of node-av cannot decode ${kind}.`);
  const context = new av.CodecContext();
  const packet = new av.Packet();
  const decoded = new av.Frame();
  const converted = new av.Frame();
  const scaler = new av.SoftwareScaleContext();
  // Without "explode" a damaged picture is patched up. With it, the TIFF decoder refuses OpenCV's files for their tags.
  const strict = kind !== 'tiff' && { err_detect: 'explode' };
  const options = av.Dictionary.fromObject({ ...strict, max_pixels: MAX_PICTURE_BYTES / 4 });
  try {
    context.allocContext3(codec);
    check(av, await context.open2(codec, options), 'start decoding');
    for (const object of [packet, decoded, converted]) object.alloc();
    packet.data = data;
    if ((await context.sendPacket(packet)) < 0 || (await context.receiveFrame(decoded)) < 0)
      throw new RangeError('The picture is damaged.');
    const { width, height } = decoded;
    const from = decoded.format as AVPixelFormat;
    const name = av.avGetPixFmtName(from) ?? '';
    const plain = new Map(
      Object.entries({ gray: 'GREY', gray16: 'Y16', grayf32: 'Y1IR', rgb24: 'RGB3', rgba: 'AB24' }),
    );
    const format = plain.get(name.replace(/[bl]e$/, ''));
    if (!format) {
      Object.assign(converted, { width, height, format: C.AV_PIX_FMT_RGB24 });
      check(av, converted.getBuffer(), 'allocate a picture');
      const precise = (C.SWS_BILINEAR | C.SWS_ACCURATE_RND | C.SWS_FULL_CHR_H_INT) as SwsFlags;
      scaler.getContext(width, height, from, width, height, C.AV_PIX_FMT_RGB24, precise);
      check(av, await scaler.scaleFrame(converted, decoded), 'convert a picture');
    }
    const result = format ? decoded : converted;
    const layout = { width, height, step: result.linesize[0] ?? 0, bigEndian: name.endsWith('be') };
    return { format: format ?? 'RGB3', data: Buffer.from(result.data?.[0] ?? []), layout };
  } finally {
    for (const object of [options, converted, decoded, packet]) object.free();
    scaler.freeContext();
    context.freeContext();
  }
}

/** Wilson's run-length and variable-length code for depth: runs of zeros, and differences, three bits to a nibble. */
function decodeRvl(data: Buffer): RawPicture {
  const width = data.readUInt32LE(0);
  const height = data.readUInt32LE(4);
  checkSize(width, height);
  let nibbles = 0;
  const next = (): number => {
    let value = 0;
    for (let shift = 0; shift < 30; shift += 3) {
      // A word's first nibble is its highest. Reading past the end throws.
      const nibble = (data.readUInt32LE(8 + 4 * (nibbles >> 3)) >>> (28 - 4 * (nibbles++ & 7))) & 15;
      value |= (nibble & 7) << shift;
      if (nibble < 8) return value;
    }
    throw new RangeError('The picture is damaged.');
  };
  const depths = new Uint16Array(width * height);
  for (let at = 0, depth = 0; at < depths.length;) {
    at += next();
    for (let left = next(); left > 0; left--) {
      const zigzag = next();
      depth += (zigzag >> 1) ^ -(zigzag & 1);
      depths[at++] = depth;
    }
  }
  return {
    format: 'Y16',
    data: Buffer.from(depths.buffer),
    layout: { width, height, step: 2 * width, bigEndian: false },
  };
}

/** Depth in metres is sent as its inverse, in 16 bits, where 0 stands for no reading. */
async function decodeDepth(original: string, how: string, data: Buffer): Promise<RawPicture> {
  const body = data.subarray(DEPTH_HEADER_BYTES);
  const stored = how.includes('rvl') ? decodeRvl(body) : await decodeFile(body, 'png');
  if (stored.format !== 'Y16') throw new RangeError('The picture is not depth.');
  if (original !== '32FC1') return { ...stored, format: 'Z16' };
  const { width, height, step, bigEndian } = stored.layout;
  const scale = data.readFloatLE(4);
  const offset = data.readFloatLE(8);
  const words = new DataView(stored.data.buffer, stored.data.byteOffset, stored.data.length);
  const metres = new Float32Array(width * height);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const inverse = words.getUint16(y * step + 2 * x, !bigEndian);
      metres[y * width + x] = inverse === 0 ? NaN : scale / (inverse - offset);
    }
  }
  return {
    format: 'Y1IR',
    data: Buffer.from(metres.buffer),
    layout: { width, height, step: 4 * width, bigEndian: false },
  };
}

/** zstd_image_transport sends an Image's fields, and then its data through zlib, despite its name. */
async function decodeZipped(data: Buffer): Promise<RawPicture> {
  const layout = {
    height: data.readUInt32LE(0),
    width: data.readUInt32LE(4),
    bigEndian: data[8] !== 0,
    step: data.readUInt32LE(9),
  };
  const end = 17 + data.readUInt32LE(13);
  const pixels = await promisify(unzip)(data.subarray(end), { maxOutputLength: MAX_PICTURE_BYTES });
  return fromImage(data.toString('latin1', 17, Math.min(end, 64)), pixels, layout);
}

/** The format is a codec's name, or as image_transport writes it: "ORIGINAL; CODEC compressed STORED". */
async function fromCompressed(encoding: string, data: Buffer): Promise<Picture> {
  const [first = '', ...rest] = encoding.split(';').map((part) => part.trim());
  const original = rest.length > 0 ? first : '';
  const how = rest.join(' ');
  if (how.includes('compressedDepth') || encoding === '16UC1' || encoding === '32FC1')
    return decodeDepth(first, how, data);
  if (encoding === 'zstd') return decodeZipped(data);
  if (/h\.?264|avc/i.test(encoding)) return { format: CODEC_FORMATS.h264, data };
  if (/h\.?265|hevc/i.test(encoding)) return { format: CODEC_FORMATS.h265, data };

  // ROS's subscriber goes by the data, whatever the format says.
  const start = data.toString('latin1', 0, 4);
  const kind =
    start === '\x89PNG' ? 'png' : /^(II\*|MM\0\*)/.test(start) ? 'tiff' : start.startsWith('\xff\xd8') && 'jpeg';
  if (!kind && /jpe?g|png|tiff/i.test(encoding)) throw new RangeError('The picture is damaged.');
  if (!kind) throw unsupported(encoding, 'jpeg png tiff compressedDepth zstd h264 h265');
  const stored = /compressed +(\w+)/.exec(how)?.[1];
  const mosaic = original.startsWith('bayer_') && (stored ?? original) === original;
  // OpenCV takes any matrix for BGR, so a file that was made from RGB has red and blue the other way round.
  const swapped = /^rgb/.test(stored ?? (kind === 'tiff' ? original : ''));
  if (kind === 'jpeg' && !mosaic && !swapped) return { format: CODEC_FORMATS.mjpeg, data };
  const picture = await decodeFile(data, kind);
  const bits = { GREY: 8, Y16: 16 }[picture.format];
  if (mosaic && bits) return fromImage(original.replace(/\d+$/, String(bits)), picture.data, picture.layout);
  if (original === '16UC1' && bits === 16) return { ...picture, format: 'Z16' };
  return { ...picture, format: (swapped && { RGB3: 'BGR3', AB24: 'AR24' }[picture.format]) || picture.format };
}

/** Throws a FramewireError for a format that cannot be played, and any other error for a damaged message. */
export async function pictureIn({ encoding, data, layout }: MessageContent): Promise<Picture> {
  return layout ? fromImage(encoding, data, layout) : fromCompressed(encoding, data);
}
