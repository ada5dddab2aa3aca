// Declares the V4L2 half of the addon. Numbers mean what they do in videodev2.h.
import type { Watchable } from './watchable.js';

export type CodecControl =
  | ('BITRATE' | 'BITRATE_MODE' | 'FRAME_RC_ENABLE' | 'GOP_SIZE' | 'H264_I_PERIOD' | 'B_FRAMES' | 'FORCE_KEY_FRAME')
  | ('REPEAT_SEQ_HEADER' | 'PREPEND_SPSPPS_TO_IDR' | 'HEADER_MODE' | 'H264_ENTROPY_MODE' | 'H264_8X8_TRANSFORM')
  | `${'H264' | 'HEVC'}_${'PROFILE' | 'LEVEL' | 'LOOP_FILTER_MODE' | `${'I_FRAME' | 'P_FRAME' | 'MIN' | 'MAX'}_QP`}`;

export type V4l2Constants = Readonly<
  Record<
    | `BUF_TYPE_VIDEO_${'CAPTURE' | 'OUTPUT'}${'' | '_MPLANE'}`
    | 'BUF_CAP_SUPPORTS_REMOVE_BUFS'
    | `BUF_FLAG_${'ERROR' | 'KEYFRAME' | 'LAST'}`
    | `CAP_${'IO_MC' | 'META_CAPTURE' | 'STREAMING'}`
    | `CAP_VIDEO_${'CAPTURE' | 'OUTPUT' | 'M2M'}${'' | '_MPLANE'}`
    | `CTRL_FLAG_${'DISABLED' | 'INACTIVE' | 'READ_ONLY' | 'WRITE_ONLY'}`
    | `CTRL_TYPE_${'BITMASK' | 'BOOLEAN' | 'BUTTON' | 'INTEGER' | 'INTEGER64' | 'INTEGER_MENU' | 'MENU' | 'STRING'}`
    | `CID_${'MIN_BUFFERS_FOR_CAPTURE' | 'JPEG_COMPRESSION_QUALITY' | `FWHT_${'I' | 'P'}_FRAME_QP`}`
    | `CID_${'HBLANK' | 'VBLANK' | 'PIXEL_RATE' | 'HFLIP' | 'VFLIP' | 'ROTATE' | 'ALPHA_COMPONENT'}`
    | `CID_MPEG_VIDEO_${CodecControl}`
    | `MPEG_VIDEO_${`BITRATE_MODE_${'CBR' | 'VBR'}` | 'HEADER_MODE_JOINED_WITH_1ST_FRAME'}`
    | `MPEG_VIDEO_${'H264' | 'HEVC'}_LOOP_FILTER_MODE_ENABLED`
    | `MPEG_VIDEO_H264_ENTROPY_MODE_${'CABAC' | 'CAVLC'}`
    | `SEL_TGT_${'CROP' | 'CROP_BOUNDS' | 'COMPOSE'}`
    | 'EVENT_SOURCE_CHANGE'
    | 'FMT_FLAG_COMPRESSED'
    | `MEMORY_${'DMABUF' | 'MMAP' | 'USERPTR'}`,
    number
  >
>;

export interface Capabilities {
  driver: string;
  card: string;
  bus: string;
  /** This node's own `device_caps`. */
  flags: number;
}

export interface Fraction {
  numerator: number;
  denominator: number;
}

/** A discrete size is a range with equal ends. */
export interface SizeRange {
  minWidth: number;
  maxWidth: number;
  stepWidth: number;
  minHeight: number;
  maxHeight: number;
  stepHeight: number;
}

export interface DriverFormat {
  width: number;
  height: number;
  fourcc: number;
  colorspace: number;
  transfer: number;
  matrix: number;
  range: number;
  /** A `v4l2_field`. It is only read: a progressive picture is always asked for. */
  field?: number;
  /** One entry for each separate piece of memory. */
  planes: { stride: number; size: number }[];
}

export interface DriverControl {
  id: number;
  type: number;
  name: string;
  flags: number;
  dimensions: number;
  minimum: bigint;
  maximum: bigint;
  step: bigint;
  initial: bigint;
  menu: { index: number; name: string }[];
}

export interface FilledBuffer {
  index: number;
  sequence: number;
  flags: number;
  /** Nanoseconds. */
  timestamp: bigint;
  /** The payload spans `offset` to `end`. */
  planes: { offset: number; end: number }[];
}

/** One plane of a buffer for a codec. The payload spans `offset` to `end`. `fd` is for DMABUF only. */
export interface SubmittedPlane {
  fd: number;
  length: number;
  offset: number;
  end: number;
}

export interface Rectangle {
  x: number;
  y: number;
  width: number;
  height: number;
}

/** What is on a sub-device's pad. `code` is a MEDIA_BUS_FMT_*. */
export type PadFormat = Record<'code' | 'width' | 'height' | 'field', number>;

/** A link joins two pads, an interface and its entity, or an entity and a helper of it. */
export interface DriverTopology {
  entities: { id: number; name: string }[];
  interfaces: { id: number; subdevice: boolean; major: number; minor: number }[];
  pads: { id: number; entity: number; index: number; sink: boolean }[];
  links: { from: number; to: number; enabled: boolean; immutable: boolean }[];
}

/** A V4L2 node, a sub-device or a media device. Calls that return a promise run in order on a thread of the device's own. */
export interface VideoDevice extends Watchable {
  /** Resolves to the descriptor, which the device keeps. */
  open(path: string): Promise<number>;
  capabilities(): Promise<Capabilities>;
  subscribe(eventType: number): Promise<void>;
  dequeueEvent(): number | undefined;
  close(): Promise<void>;

  /** With a `busCode`, a media-controller node lists only the formats that it can make of that. */
  listFormats(type: number, busCode?: number): Promise<{ fourcc: number; description: string; flags: number }[]>;
  listSizes(fourcc: number): Promise<SizeRange[]>;
  listIntervals(fourcc: number, width: number, height: number): Promise<{ min: Fraction; max: Fraction }[]>;
  getFormat(type: number): Promise<DriverFormat>;
  setFormat(type: number, format: DriverFormat): Promise<DriverFormat>;
  /** A pixel's shape, in the whole picture of this size, before any scaling. */
  getPixelAspect(type: number): Promise<{ across: number; down: number; width: number; height: number }>;
  getInterval(type: number): Promise<Fraction>;
  setInterval(type: number, numerator: number, denominator: number): Promise<void>;
  /** Sets the digital video timings to match the incoming signal, and resolves to the signal's frame interval. */
  followTimings(): Promise<Fraction>;

  getTopology(): Promise<DriverTopology>;
  setLink(fromEntity: number, fromPad: number, toEntity: number, toPad: number, enabled: boolean): Promise<void>;
  getPadFormat(pad: number): Promise<PadFormat>;
  setPadFormat(pad: number, format: PadFormat): Promise<PadFormat>;
  /** Sets one of a pad's SEL_TGT_* rectangles if one is `wanted`, and resolves to the rectangle that the pad has. */
  padSelection(pad: number, target: number, wanted?: Rectangle): Promise<Rectangle>;
  /** The active routes within a sub-device, from pad to pad. It fails for a sub-device that has no routing table. */
  listRoutes(): Promise<{ sink: number; source: number }[]>;
  listPadCodes(pad: number): Promise<number[]>;
  /** Asks for a frame interval, and resolves to the interval that the pad has afterwards. */
  padInterval(pad: number, numerator: number, denominator: number): Promise<Fraction>;

  listControls(): Promise<DriverControl[]>;
  getControl(id: number, type: number, maxLength: number): Promise<bigint | string>;
  setControl(id: number, type: number, value: bigint | string): Promise<void>;

  /** `cached` asks for MMAP buffers that the CPU reads quickly. A driver that has none ignores it. */
  requestBuffers(
    type: number,
    memory: number,
    count: number,
    cached?: boolean,
  ): Promise<{ count: number; capabilities: number }>;
  /** Adds an MMAP buffer, and resolves to its index. A count of 0 only asks whether the driver can. `cached` must be as it was for `requestBuffers`. */
  createBuffer(type: number, count: 0 | 1, cached?: boolean): Promise<number>;
  removeBuffer(type: number, index: number): Promise<void>;
  /** Where to map each plane of an MMAP buffer. */
  queryBuffer(type: number, index: number): Promise<{ cookie: number; length: number }[]>;
  /** Resolves to a read-only dma-buf descriptor that the caller owns. */
  exportBuffer(type: number, index: number, plane: number): Promise<number>;
  stream(type: number, on: boolean): Promise<void>;

  /** Queues and dequeues for a codec, whose driver may block in either. The timestamp keeps whole microseconds. */
  submit(type: number, memory: number, index: number, planes: SubmittedPlane[], timestamp: bigint): Promise<void>;
  collect(type: number, memory: number): Promise<FilledBuffer | undefined>;
  /** Starts a drain. */
  stop(role: 'encoder' | 'decoder'): Promise<void>;
  /** Sets the part of its input that an encoder or a converter uses, and resolves to what the driver made of it. */
  setCrop(crop: Rectangle): Promise<Rectangle>;
  /** The picture within a decoder's buffers. */
  getVisible(): Promise<Rectangle>;
}
