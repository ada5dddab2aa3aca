// The ROS 2 messages that a log holds, in CDR.
import { CdrReader, CdrWriter } from '@foxglove/cdr';
import type { Calibration, GivenCalibration } from '../../media/calibration.js';

const LINE = `${'='.repeat(80)}\n`;
const TIME = `${LINE}MSG: builtin_interfaces/Time\nint32 sec\nuint32 nanosec\n`;
const HEADER = `${LINE}MSG: std_msgs/Header\nbuiltin_interfaces/Time stamp\nstring frame_id\n${TIME}`;
const lines = (text: string): string => `${text.replaceAll(', ', '\n')}\n`;

export const TYPES = {
  image: 'sensor_msgs/msg/Image',
  compressed: 'sensor_msgs/msg/CompressedImage',
  video: 'foxglove_msgs/msg/CompressedVideo',
  results: 'std_msgs/msg/String',
  cameraInfo: 'sensor_msgs/msg/CameraInfo',
} as const;
export type Kind = keyof typeof TYPES;

export const DEFINITIONS: Record<Kind, string> = {
  image:
    lines(
      'std_msgs/Header header, uint32 height, uint32 width, string encoding, uint8 is_bigendian, uint32 step, uint8[] data',
    ) + HEADER,
  compressed: lines('std_msgs/Header header, string format, uint8[] data') + HEADER,
  video: lines('builtin_interfaces/Time timestamp, string frame_id, uint8[] data, string format') + TIME,
  results: lines('string data'),
  cameraInfo:
    lines('std_msgs/Header header, uint32 height, uint32 width, string distortion_model, float64[] d, float64[9] k') +
    lines('float64[9] r, float64[12] p, uint32 binning_x, uint32 binning_y, sensor_msgs/RegionOfInterest roi') +
    `${LINE}MSG: sensor_msgs/RegionOfInterest\n` +
    lines('uint32 x_offset, uint32 y_offset, uint32 height, uint32 width, bool do_rectify') +
    HEADER,
};

/** ROS's names for our formats. Where two have one format, the first is written. */
// prettier-ignore
export const ENCODINGS: readonly (readonly [ros: string, format: string])[] = [
  ['rgb8', 'RGB3'], ['bgr8', 'BGR3'], ['rgba8', 'AB24'], ['bgra8', 'AR24'], ['mono8', 'GREY'], ['mono16', 'Y16'],
  ['yuv422_yuy2', 'YUYV'], ['yuv422', 'UYVY'], ['nv12', 'NV12'], ['nv21', 'NV21'], ['nv24', 'NV24'],
  ['bayer_rggb8', 'RGGB'], ['bayer_bggr8', 'BA81'], ['bayer_gbrg8', 'GBRG'], ['bayer_grbg8', 'GRBG'],
  ['bayer_rggb16', 'RG16'], ['bayer_bggr16', 'BYR2'], ['bayer_gbrg16', 'GB16'], ['bayer_grbg16', 'GR16'],
  ['8UC1', 'GREY'], ['8UC3', 'BGR3'], ['8UC4', 'AR24'], ['16UC1', 'Y16'], ['yuyv', 'YUYV'], ['uyvy', 'UYVY'],
];

export interface RosHeader {
  /** Nanoseconds since 1970. */
  stamp: bigint;
  frameId: string;
}

/** A picture, or one document of results. */
export interface MessageContent {
  /** An Image's encoding, or the format of the other two. */
  encoding: string;
  data: Buffer;
  /** For an Image alone. */
  layout?: { width: number; height: number; step: number; bigEndian: boolean };
}

const bytesOf = ({ data }: CdrWriter): Buffer => Buffer.from(data);

function headed({ stamp, frameId }: RosHeader): CdrWriter {
  return new CdrWriter({ size: 512 })
    .int32(Number(stamp / 1_000_000_000n))
    .uint32(Number(stamp % 1_000_000_000n))
    .string(frameId);
}

/** In pieces, so that the data is not copied again. */
export function encodeContent(
  kind: Exclude<Kind, 'cameraInfo'>,
  header: RosHeader,
  { encoding, data, layout }: MessageContent,
): Buffer[] {
  if (kind === 'results') return [bytesOf(new CdrWriter().uint32(data.length + 1)), data, Buffer.of(0)];
  const head = headed(header);
  if (layout) head.uint32(layout.height).uint32(layout.width).string(encoding).uint8(0).uint32(layout.step);
  else if (kind === 'compressed') head.string(encoding);
  const pieces = [bytesOf(head.sequenceLength(data.length)), data];
  // The format comes after the data, on a multiple of four bytes.
  return kind === 'video'
    ? [...pieces, Buffer.alloc(-data.length & 3), bytesOf(new CdrWriter().string(encoding)).subarray(4)]
    : pieces;
}

export function encodeCameraInfo(header: RosHeader, calibration: Calibration): Buffer {
  const { width, height, model, fx, fy, cx, cy, distortion } = calibration;
  const { rectification = [1, 0, 0, 0, 1, 0, 0, 0, 1], projection = [fx, 0, cx, 0, 0, fy, cy, 0, 0, 0, 1, 0] } =
    calibration;
  const out = headed(header).uint32(height).uint32(width);
  out
    .string(model === 'fisheye' ? 'equidistant' : distortion.length > 5 ? 'rational_polynomial' : 'plumb_bob')
    .sequenceLength(distortion.length);
  for (const value of [...distortion, fx, 0, cx, 0, fy, cy, 0, 0, 1, ...rectification, ...projection])
    out.float64(value);
  // No binning, and no region of interest.
  for (let word = 0; word < 6; word++) out.uint32(0);
  return bytesOf(out.uint8(0));
}

function headerIn(reader: CdrReader): RosHeader {
  return { stamp: BigInt(reader.int32()) * 1_000_000_000n + BigInt(reader.uint32()), frameId: reader.string() };
}

/** Throws a RangeError for a message that is cut short. Results have no header. */
export function decodeContent(kind: Exclude<Kind, 'cameraInfo'>, message: Buffer): MessageContent & Partial<RosHeader> {
  const reader = new CdrReader(message);
  const bytes = (): Buffer => {
    const length = reader.sequenceLength();
    const start = reader.offset;
    if ((reader.offset += length) > message.length) throw new RangeError('The message is cut short.');
    return message.subarray(start, start + length);
  };
  if (kind === 'results') return { encoding: 'json', data: bytes().subarray(0, -1) };
  const header = headerIn(reader);
  if (kind === 'compressed') return { ...header, encoding: reader.string(), data: bytes() };
  if (kind === 'video') return { ...header, data: bytes(), encoding: reader.string() };
  const height = reader.uint32();
  const width = reader.uint32();
  const encoding = reader.string();
  return {
    ...header,
    encoding,
    layout: { width, height, bigEndian: reader.uint8() !== 0, step: reader.uint32() },
    data: bytes(),
  };
}

/** Undefined for a camera that is not calibrated. */
export function decodeCameraInfo(message: Buffer): GivenCalibration | undefined {
  const reader = new CdrReader(message);
  headerIn(reader);
  const height = reader.uint32();
  const width = reader.uint32();
  const model = reader.string() === 'equidistant' ? 'fisheye' : 'pinhole';
  const numbers = (length: number): number[] => Array.from({ length: Math.min(length, 14) }, () => reader.float64());
  const distortion = numbers(reader.sequenceLength());
  const [fx = 0, , cx = 0, , fy = 0, cy = 0] = numbers(9);
  const rectification = numbers(9);
  const projection = numbers(12);
  const stereo = projection[0] && rectification.some(Boolean) ? { rectification, projection } : {};
  return fx > 0
    ? { width, height, model, fx, fy, cx, cy, distortion: distortion.slice(0, model === 'fisheye' ? 4 : 8), ...stereo }
    : undefined;
}
