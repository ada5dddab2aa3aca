// A stand-in for the Hantro drivers (vsi_v4l2), at the boundary where the addon makes ioctls. Each rule below is a
// trait of the real ones, read from their source. FFmpeg's libraries do the coding behind it.
// The event loop's `queue` and `dequeue` are absent: the real QBUF blocks, so only the device's thread may call it.
import * as C from 'node-av/constants';
import * as av from 'node-av/lib';
import { kernel } from '../../dist/v4l2/mem2mem.js';
import { fourccCode, fourccName } from '../../dist/media/formats.js';
import { native } from '../../dist/native/addon.js';
import { deviceError } from '../../dist/v4l2/device.js';
import { Device, failure, installDevices, made, roundUp } from './stand-in-device.js';

const { V4L2 } = native();
const ID = (name) => V4L2[`CID_MPEG_VIDEO_${name}`];
const clamp = (value, min, max) => Math.min(max, Math.max(min, value));
const LEVELS = '1 1b 1.1 1.2 1.3 2 2.1 2.2 3 3.1 3.2 4 4.1 4.2 5 5.1 5.2'.split(' ');

/** Each plane's bytes for a pixel across, and for a pixel down. There is no UYVY. */
const RAW = {
  NV12: {
    name: 'nv12',
    planes: [
      [1, 1],
      [1, 0.5],
    ],
  },
  NM12: {
    name: 'nv12',
    planes: [
      [1, 1],
      [1, 0.5],
    ],
    separate: true,
  },
  YU12: {
    name: 'yuv420p',
    planes: [
      [1, 1],
      [0.5, 0.5],
      [0.5, 0.5],
    ],
  },
  YUYV: { name: 'yuyv422', planes: [[2, 1]] },
};

class HantroEncoder extends Device {
  output = V4L2.BUF_TYPE_VIDEO_OUTPUT_MPLANE;
  capture = V4L2.BUF_TYPE_VIDEO_CAPTURE_MPLANE;
  // The default rate is stored upside down.
  intervals = { [this.output]: [25, 1], [this.capture]: [25, 1] };
  timestamps = [];

  constructor(fd, faults, old) {
    super(fd, faults);
    this.old = old;
    const qps = ['H264_I_FRAME_QP', 'H264_P_FRAME_QP', 'HEVC_I_FRAME_QP', 'HEVC_P_FRAME_QP'].map((name) => [
      name,
      [0, 51, 35],
    ]);
    this.controls = {
      BITRATE: [10_000, 240_000_000, 2_097_152],
      BITRATE_MODE: [0, 1, 0, [0, 1]],
      FRAME_RC_ENABLE: [0, 1, old ? 0 : 1],
      GOP_SIZE: [1, 2 ** 31 - 1, 30],
      FORCE_KEY_FRAME: [0, 1, 0],
      HEADER_MODE: [0, 1, 1, [0, 1]],
      H264_PROFILE: [0, 4, 0, [0, 1, 2, 4]],
      H264_LEVEL: [0, 16, 14, [...LEVELS.keys()]],
      ...Object.fromEntries(qps),
      ...(!old && { REPEAT_SEQ_HEADER: [0, 1, 1] }),
    };
    this.values = Object.fromEntries(Object.entries(this.controls).map(([name, [, , initial]]) => [name, initial]));
  }

  listFormats = async () => Object.keys(RAW).map((name) => ({ fourcc: fourccCode(name), description: name, flags: 0 }));

  async listControls() {
    return Object.entries(this.controls).map(([name, [min, max, initial, menu = []]]) => {
      return {
        id: ID(name),
        type: 1,
        name,
        flags: 0,
        minimum: BigInt(min),
        maximum: BigInt(max),
        initial: BigInt(initial),
        menu: menu.map((index) => ({ index })),
      };
    });
  }

  async setControl(id, _, value) {
    const name = Object.keys(this.controls).find((other) => ID(other) === id);
    if (!name) throw failure('EINVAL');
    this.values[name] = Number(value);
  }

  takeKey() {
    const key = this.values.FORCE_KEY_FRAME;
    this.values.FORCE_KEY_FRAME = 0;
    return key;
  }

  /** It clamps and substitutes without a word, resets the crop, and takes the colours of whichever call is last. */
  async setFormat(type, wanted) {
    if (type === this.capture) this.hevc = fourccName(wanted.fourcc) === 'HEVC';
    const least = this.hevc ? 136 : 144;
    const format = {
      ...wanted,
      width: roundUp(clamp(wanted.width, least, 1920), 2),
      height: roundUp(clamp(wanted.height, least, 8192), 2),
    };
    this.colours = format;
    this.crop = undefined;
    if (type === this.capture) {
      format.planes = [{ stride: 0, size: clamp(wanted.planes[0].size, 2 ** 17, 2 ** 23) }];
      this.profile = this.values.H264_PROFILE;
    } else {
      const name = RAW[fourccName(wanted.fourcc)] ? fourccName(wanted.fourcc) : 'NV12';
      const { planes, separate } = (this.raw = RAW[name]);
      const stride = roundUp(Math.max(wanted.planes[0]?.stride ?? 0, format.width * planes[0][0]), this.hevc ? 8 : 16);
      this.layout = planes
        .map(([across]) => (stride * across) / planes[0][0])
        .map((step, i) => ({ stride: step, size: step * format.height * planes[i][1] }));
      // Old drivers give a plane for each component, even for NV12.
      format.planes =
        separate || this.old ? this.layout : [{ stride, size: this.layout.reduce((sum, { size }) => sum + size, 0) }];
      format.fourcc = fourccCode(name);
    }
    return structuredClone((this.formats[type] = format));
  }

  async setInterval(type, ...interval) {
    if (type === this.capture && !this.old) throw failure('EINVAL');
    this.intervals[type] = interval;
  }

  async setCrop({ x, y, width, height }) {
    const least = this.hevc ? 136 : 144;
    return (this.crop = { x: x & ~1, y: y & ~1, width: Math.max(least, width), height: Math.max(least, height) });
  }

  start() {
    const { values, hevc, colours } = this;
    const codec = av.Codec.findEncoderByName(hevc ? 'libx265' : 'libx264');
    const context = new av.CodecContext();
    context.allocContext3(codec);
    // Old drivers encode the size of the coded format, and need the rate on both queues.
    const { width, height } = this.old ? this.formats[this.capture] : (this.crop ?? this.formats[this.output]);
    const [tick, scale] = this.intervals[this.old ? this.capture : this.output];
    Object.assign(context, {
      width,
      height,
      pixelFormat: C.AV_PIX_FMT_YUV420P,
      gopSize: values.GOP_SIZE,
      maxBFrames: 0,
    });
    Object.assign(context, { timeBase: new av.Rational(tick, scale), framerate: new av.Rational(scale, tick) });
    context.colorSpace = { 1: C.AVCOL_SPC_SMPTE170M, 2: C.AVCOL_SPC_BT709 }[colours.matrix] ?? C.AVCOL_SPC_UNSPECIFIED;
    context.colorRange = colours.range === 1 ? C.AVCOL_RANGE_JPEG : C.AVCOL_RANGE_MPEG;
    this.bitrate = values.FRAME_RC_ENABLE ? values.BITRATE : undefined;
    if (this.bitrate)
      Object.assign(context, {
        bitRate: BigInt(this.bitrate),
        rcMaxRate: BigInt(this.bitrate),
        rcBufferSize: this.bitrate,
      });
    const options = {
      preset: 'ultrafast',
      tune: 'zerolatency',
      'forced-idr': 1,
      qp: this.bitrate ? undefined : values[`${hevc ? 'HEVC' : 'H264'}_P_FRAME_QP`],
    };
    if (hevc) options['x265-params'] = 'log-level=none:open-gop=0';
    else
      Object.assign(options, {
        level: LEVELS[values.H264_LEVEL],
        coder: this.profile >= 2 ? 'cabac' : 'cavlc',
        '8x8dct': Number(this.profile === 4),
      });
    // Without the control, the parameter sets come once, in a buffer of their own.
    if (!values.REPEAT_SEQ_HEADER) context.setFlags(C.AV_CODEC_FLAG_GLOBAL_HEADER);
    // A dictionary given to open2Sync is freed twice.
    for (const [name, value] of Object.entries(options))
      if (value !== undefined) context.setOption(name, String(value));
    if (context.open2Sync(codec) < 0) throw new Error('The stand-in cannot encode this');
    if (!values.REPEAT_SEQ_HEADER)
      this.results.push({ data: context.extraData, timestamp: this.queues[this.output].queued[0].timestamp });
    this.context?.freeContext();
    this.context = context;
  }

  read({ index, memory, planes }) {
    const { width, height } = this.context;
    const { x = 0, y = 0 } = this.crop ?? {};
    const [source, picture] = [av.avGetPixFmtFromName(this.raw.name), C.AV_PIX_FMT_YUV420P].map((format) => {
      const frame = Object.assign(made(new av.Frame()), { format, width, height });
      frame.getBuffer();
      return frame;
    });
    const regions =
      memory === V4L2.MEMORY_DMABUF ? planes.map(({ fd }) => new (native().Region)(native().duplicate(fd))) : [];
    const views = planes.map(({ offset }, plane) => {
      regions[plane]?.map(false);
      const whole = regions[plane]
        ? Buffer.from(regions[plane].begin(false))
        : this.memory.subarray(this.queues[this.output].buffers[index][plane].cookie);
      return whole.subarray(offset);
    });
    const { data, linesize } = source;
    let start = 0;
    this.raw.planes.forEach(([across, down], plane) => {
      const view = views[plane] ?? views[0].subarray(start);
      const { stride, size } = this.layout[plane];
      for (let row = 0, at = y * down * stride + x * across; row < height * down; row++, at += stride) {
        view.copy(data[plane], row * linesize[plane], at, at + width * across);
      }
      start += size;
    });
    regions.forEach((region) => region.close());
    const scaler = new av.SoftwareScaleContext();
    scaler.allocContext();
    scaler.scaleFrameSync(picture, source);
    scaler.freeContext();
    source.free();
    return picture;
  }

  work() {
    const input = this.queues[this.output];
    if (!input?.streaming || !this.queues[this.capture].streaming) return;
    while (input.queued.length > 0) {
      if (!this.context || (this.bitrate && this.bitrate !== this.values.BITRATE)) this.start();
      const buffer = input.queued.shift();
      const [picture, packet] = [this.read(buffer), made(new av.Packet())];
      Object.assign(picture, {
        pts: BigInt(this.timestamps.push(buffer.timestamp)),
        pictType: buffer.key ? C.AV_PICTURE_TYPE_I : C.AV_PICTURE_TYPE_NONE,
      });
      this.context.sendFrameSync(picture);
      while (this.context.receivePacketSync(packet) >= 0)
        this.results.push({ data: packet.data, timestamp: this.timestamps[packet.pts - 1n], key: packet.isKeyframe });
      picture.free();
      this.finish(this.output, buffer);
    }
    // A STOP before any frame is put off until there has been one.
    if (this.stopping && this.context) this.stopping = !this.results.push({ data: Buffer.alloc(0), timestamp: 0n });
    this.emit();
  }
}

/** Single-planar, unlike the encoder. */
class HantroDecoder extends Device {
  output = V4L2.BUF_TYPE_VIDEO_OUTPUT;
  capture = V4L2.BUF_TYPE_VIDEO_CAPTURE;
  pictures = [];

  getControl = async () => 3n;
  getVisible = async () => this.visible;

  async setFormat(type, format) {
    const codec = av.Codec.findDecoder(fourccName(format.fourcc) === 'HEVC' ? C.AV_CODEC_ID_HEVC : C.AV_CODEC_ID_H264);
    this.context = new av.CodecContext();
    this.context.allocContext3(codec);
    this.context.open2Sync(codec);
    return (this.formats[type] = format);
  }

  async stream(type, on) {
    if (type === this.capture && on) this.changing = false;
    await super.stream(type, on);
  }

  work() {
    const input = this.queues[this.output];
    while (input?.streaming && input.queued.length > 0 && !this.changing && this.pictures.length === 0) {
      const buffer = input.queued.shift();
      const { cookie } = input.buffers[buffer.index][0];
      const data = Buffer.from(this.memory.subarray(cookie, cookie + buffer.planes[0].end));
      this.context.sendPacketSync(Object.assign(made(new av.Packet()), { data, pts: buffer.timestamp }));
      for (let frame = made(new av.Frame()); this.context.receiveFrameSync(frame) >= 0; frame = made(new av.Frame()))
        this.pictures.push(frame);
      this.finish(this.output, buffer);
      this.show();
    }
    this.show();
    if (this.stopping && !this.changing && input.queued.length === 0)
      this.stopping = !this.results.push({ data: Buffer.alloc(0), timestamp: 0n });
    this.emit();
  }

  show() {
    while (this.pictures.length > 0 && !this.changing) {
      const { width, height, data, linesize, pts } = this.pictures[0];
      const [stride, rows] = [roundUp(width, 16), roundUp(height, 16)];
      if (width !== this.visible?.width || height !== this.visible.height) {
        if (this.visible) this.results.push({ data: Buffer.alloc(0), timestamp: 0n });
        this.visible = { x: 0, y: 0, width, height };
        // Its size has a quarter of the luma, and 32 bytes, on top.
        const planes = [{ stride, size: stride * rows * 1.75 + 32 }];
        this.nextFormat = {
          width: stride,
          height: rows,
          fourcc: fourccCode('NV12'),
          colorspace: 0,
          transfer: 0,
          matrix: 0,
          range: 0,
          planes,
        };
        this.changing = this.events.push(V4L2.EVENT_SOURCE_CHANGE) > 0;
        return;
      }
      const out = Buffer.alloc(stride * rows * 1.5);
      for (let y = 0; y < height; y++) data[0].copy(out, y * stride, y * linesize[0], y * linesize[0] + width);
      for (let y = 0; y < height / 2; y++)
        for (let x = 0; x < width; x++) out[(rows + y) * stride + x] = data[1 + (x & 1)][y * linesize[1] + (x >> 1)];
      this.results.push({ data: out, timestamp: pts });
      this.pictures.shift().free();
    }
  }

  async getFormat(type) {
    return structuredClone((this.formats[type] = this.nextFormat));
  }
}

/** The Raspberry Pi's begins at level 4.0, and will not start on a stream that is beyond its level. */
class PiEncoder extends HantroEncoder {
  constructor(fd, faults) {
    super(fd, faults, false);
    this.controls.H264_LEVEL = [0, 13, 11, [...LEVELS.keys()].slice(0, 14)];
    this.values.H264_LEVEL = 11;
  }

  refusesToStart() {
    // From table A-1 of H.264: macroblocks a second, and bits a second in the main profile.
    const limits = { 4: [245_760, 20e6], 4.1: [245_760, 50e6], 4.2: [522_240, 50e6] };
    const [blocks, bits] = limits[LEVELS[this.values.H264_LEVEL]];
    const [{ width, height }, [tick, scale]] = [this.formats[this.output], this.intervals[this.output]];
    const tooFast = (Math.ceil(width / 16) * Math.ceil(height / 16) * scale) / tick > blocks;
    return tooFast || this.values.BITRATE > bits * (this.values.H264_PROFILE === 4 ? 1.25 : 1);
  }
}

/** The i.MX 95's offers planar pictures until it is asked for NV12. */
class Wave6Decoder extends HantroDecoder {
  listFormats = async () => ['YU12', 'NV12'].map((name) => ({ fourcc: fourccCode(name), description: name, flags: 0 }));
  fourcc = fourccCode('YU12');

  async setFormat(type, format) {
    if (type === this.output) return super.setFormat(type, format);
    this.fourcc = format.fourcc;
    return this.getFormat(type);
  }

  async getFormat(type) {
    return Object.assign(await super.getFormat(type), { fourcc: this.fourcc });
  }
}

/**
 * Puts the two devices in the kernel's place for one test. `fail` breaks the sessions that are open.
 * With `others` they have the traits of the Raspberry Pi's encoder and of the i.MX 95's decoder.
 */
export function installHantro({ old = false, others = false } = {}) {
  av.Log.setLevel(C.AV_LOG_QUIET);
  const coded = ['H264', 'HEVC'];
  const devices = [
    {
      path: '/dev/video90',
      kind: 'encoder',
      driver: 'vsi_v4l2',
      card: 'vsi_v4l2enc',
      captureFormats: coded,
      outputFormats: Object.keys(RAW),
    },
    {
      path: '/dev/video91',
      kind: 'decoder',
      driver: 'vsi_v4l2',
      card: 'vsi_v4l2dec',
      captureFormats: ['NV12'],
      outputFormats: coded,
    },
  ];
  const faults = new Map();
  const board = {
    sessions: [],
    helperMissing: false,
    broken: undefined,
    fail: (fault) => board.sessions.forEach((session) => faults.set(session, fault)),
  };
  installDevices(devices, ({ kind }, fd) => {
    const [Encoder, Decoder] = others ? [PiEncoder, Wave6Decoder] : [HantroEncoder, HantroDecoder];
    const handle = new (kind === 'encoder' ? Encoder : Decoder)(fd, faults, old);
    board.sessions.push(handle);
    if (board.broken) faults.set(handle, board.broken);
    return handle;
  });
  const { openDevice } = kernel;
  kernel.openDevice = async (path) => {
    if (board.helperMissing) throw await deviceError(path, failure('EBUSY'));
    return openDevice(path);
  };
  return board;
}
