// A stand-in for NXP's JPEG codec (mxc-jpeg). Each rule below is a trait of that driver, read from its source.
// FFmpeg's libraries do the coding behind it. Like the hardware, they are given no colours to convert.
import * as C from 'node-av/constants';
import * as av from 'node-av/lib';
import { readStillHeader } from '../../dist/image/still-header.js';
import { fourccCode, fourccName } from '../../dist/media/formats.js';
import { native } from '../../dist/native/addon.js';
import { Device, failure, installDevices, made, roundUp } from './stand-in-device.js';

const { V4L2 } = native();
const RAW = ['BGR3', 'NV12', 'YUYV', 'GREY'];

class JpegDevice extends Device {
  output = V4L2.BUF_TYPE_VIDEO_OUTPUT_MPLANE;
  capture = V4L2.BUF_TYPE_VIDEO_CAPTURE_MPLANE;

  constructor(fd, quirks) {
    super(fd, { get: () => quirks.fault });
    this.quirks = quirks;
  }

  listFormats = async (type) =>
    (type === this.coded ? [this.quirks.fourcc ?? 'JPEG'] : RAW).map((name) => ({
      fourcc: fourccCode(name),
      flags: 0,
    }));

  /** Raw pictures are padded to whole blocks. */
  async setFormat(type, wanted) {
    const most = this.quirks.most ?? 8192;
    const [width, height] = [wanted.width, wanted.height].map((side) => Math.min(most, side));
    if (type === this.coded) {
      if (fourccName(wanted.fourcc) !== (this.quirks.fourcc ?? 'JPEG')) throw failure('EINVAL');
      return (this.formats[type] = { ...wanted, width, height });
    }
    const [stride, rows] = [roundUp(width, 16), roundUp(height, 16)];
    const planes = [
      fourccName(wanted.fourcc) === 'YUYV'
        ? { stride: 2 * stride, size: 2 * stride * rows }
        : { stride, size: 1.5 * stride * rows },
    ];
    this.area = { x: 0, y: 0, width, height };
    return structuredClone((this.formats[type] = { ...wanted, width: stride, height: rows, planes }));
  }

  stop = () => Promise.reject(failure('ENOTTY'));
  setInterval = this.stop;
  getControl = () => Promise.reject(failure('EINVAL'));

  /** MediaTek's drivers give no timestamp with a result. */
  finish(type, buffer, facts) {
    super.finish(type, buffer, this.quirks.mediatek && type === this.capture ? { ...facts, timestamp: 0n } : facts);
  }

  bytesOf({ index }) {
    const [{ cookie, length }] = this.queues[this.output].buffers[index];
    return this.memory.subarray(cookie, cookie + length);
  }
}

class JpegEncoder extends JpegDevice {
  coded = this.capture;
  quality = 75;

  listControls = async () => [
    {
      id: V4L2.CID_JPEG_COMPRESSION_QUALITY,
      type: 1,
      flags: 0,
      minimum: 1n,
      maximum: this.quirks.bestQuality ?? 100n,
      menu: [],
    },
  ];
  setControl = async (_id, _type, value) => void (this.quality = Number(value));
  setCrop = async (crop) => (this.area = crop);

  work() {
    const input = this.queues[this.output];
    while (input?.streaming && this.queues[this.capture].streaming && input.queued.length > 0) {
      const buffer = input.queued.shift();
      const padded = this.formats[this.output];
      const { width, height } = this.quirks.ignoresCrop ? padded : this.area;
      const bytes = (this.lastInput = Buffer.from(this.bytesOf(buffer)));
      const frame = Object.assign(made(new av.Frame()), { format: C.AV_PIX_FMT_YUVJ420P, width, height });
      frame.getBuffer();
      const { data, linesize } = frame;
      for (let y = 0; y < height; y++) {
        bytes.copy(data[0], y * linesize[0], y * padded.width, y * padded.width + width);
        for (let x = 0, row = (padded.height + (y >> 1)) * padded.width; x < roundUp(width, 2); x++)
          data[1 + (x & 1)][(y >> 1) * linesize[1] + (x >> 1)] = bytes[row + x];
      }
      const codec = av.Codec.findEncoder(C.AV_CODEC_ID_MJPEG);
      const context = new av.CodecContext();
      context.allocContext3(codec);
      const qp = Math.min(31, Math.round((100 - this.quality) / 5));
      Object.assign(context, {
        width,
        height,
        pixelFormat: frame.format,
        timeBase: new av.Rational(1, 30),
        qMin: qp,
        qMax: qp,
      });
      context.open2Sync(codec);
      const packet = made(new av.Packet());
      context.sendFrameSync(frame);
      context.receivePacketSync(packet);
      // Its length is padded.
      this.results.push({ data: Buffer.concat([packet.data, Buffer.alloc(100)]), timestamp: buffer.timestamp });
      for (const each of [frame, packet]) each.free();
      context.freeContext();
      this.finish(this.output, buffer);
    }
    this.emit();
  }
}

/** It gives YUYV for 4:2:2 and NV12 for 4:2:0, and says that either is limited-range BT.709, as other drivers do. */
class JpegDecoder extends JpegDevice {
  coded = this.output;
  getVisible = async () => this.area;

  async stream(type, on) {
    if (type === this.capture && on) this.changing = false;
    await super.stream(type, on);
  }

  decode(data) {
    const codec = av.Codec.findDecoder(C.AV_CODEC_ID_MJPEG);
    const context = new av.CodecContext();
    context.allocContext3(codec);
    context.open2Sync(codec);
    context.sendPacketSync(Object.assign(made(new av.Packet()), { data }));
    const frame = made(new av.Frame());
    const result = context.receiveFrameSync(frame);
    context.freeContext();
    return result < 0 ? undefined : frame;
  }

  work() {
    const input = this.queues[this.output];
    while (input?.streaming && input.queued.length > 0 && !this.changing) {
      const [buffer] = input.queued;
      const { timestamp } = buffer;
      const jpeg = Buffer.from(this.bytesOf(buffer).subarray(0, buffer.planes[0].end));
      const frame = this.quirks.silent || this.quirks.refuses?.(timestamp) ? undefined : this.decode(jpeg);
      if (!frame) {
        const flags = this.quirks.silent ? 0 : V4L2.BUF_FLAG_ERROR;
        this.finish(this.output, input.queued.shift(), { flags, timestamp });
        const picture = flags && this.queues[this.capture]?.queued.shift();
        if (picture) this.finish(this.capture, picture, { flags, timestamp });
        continue;
      }
      const { width, height } = readStillHeader(jpeg);
      const fourcc = fourccCode(frame.format === C.AV_PIX_FMT_YUVJ422P ? 'YUYV' : 'NV12');
      if (fourcc !== this.formats[this.capture]?.fourcc || width !== this.area.width || height !== this.area.height) {
        // MediaTek's marks no buffer as the last.
        if (this.queues[this.capture]?.streaming && !this.quirks.mediatek)
          this.results.push({ data: Buffer.alloc(0), timestamp: 0n });
        void this.setFormat(this.capture, { width, height, fourcc, colorspace: 3, transfer: 0, matrix: 2, range: 2 });
        this.changing = this.events.push(V4L2.EVENT_SOURCE_CHANGE) > 0;
      } else {
        this.results.push({ data: this.pack(frame), timestamp });
        this.finish(this.output, input.queued.shift(), { timestamp });
      }
      frame.free();
    }
    this.emit();
  }

  pack({ width, height, data: [luma, ...chroma], linesize }) {
    const {
      fourcc,
      height: rows,
      planes: [{ stride, size }],
    } = this.formats[this.capture];
    const out = Buffer.alloc(size);
    const packed = fourccName(fourcc) === 'YUYV';
    for (let y = 0; y < height; y++) {
      for (let x = 0; x < width; x++) {
        out[y * stride + (packed ? 2 * x : x)] = luma[y * linesize[0] + x];
        const sample = chroma[x & 1][(packed ? y : y >> 1) * linesize[1] + (x >> 1)];
        out[packed ? y * stride + 2 * x + 1 : (rows + (y >> 1)) * stride + x] = sample;
      }
    }
    return out;
  }
}

/** Puts an encoder and a decoder in the kernel's place for one test, and returns their sessions. `quirks` may change at any time. */
export function installJpegCodecs(quirks = {}) {
  av.Log.setLevel(C.AV_LOG_QUIET);
  const coded = [quirks.fourcc ?? 'JPEG'];
  const names = { driver: 'mxc-jpeg codec', card: 'mxc-jpeg codec' };
  const sessions = [];
  installDevices(
    [
      { ...names, path: '/dev/video92', kind: 'encoder', captureFormats: coded, outputFormats: RAW },
      { ...names, path: '/dev/video93', kind: 'decoder', captureFormats: RAW, outputFormats: coded },
    ],
    ({ kind }, fd) => {
      sessions.push(new (kind === 'encoder' ? JpegEncoder : JpegDecoder)(fd, quirks));
      return sessions.at(-1);
    },
  );
  return sessions;
}
