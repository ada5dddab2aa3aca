// x264, x265, and FFmpeg's JPEG and PNG encoders, set for low latency. All the work is off the event loop.
import type * as lib from 'node-av/lib';
import type { FFEncoderCodec } from 'node-av/constants';
import { FramewireError, assertDefined } from '../base/errors.js';
import { formatNamed, type PixelFormat } from '../media/formats.js';
import type { Frame } from '../media/frame.js';
import { toTags } from '../media/colour-tags.js';
import { withVisibleEnd } from './jpeg.js';
import { MappedPictures } from './mapped-pictures.js';
import { check, type Libav, loadLibav, LibavPicture, pixelFormatOf, Scaler, setColour } from '../media/libav.js';
import { copyPicture, isByteYuv, samePixels, surfaceOf } from '../media/picture-copy.js';
import { type EncoderSession, type SessionEvents, type EncoderSettings, unencodable } from './settings.js';
import type { ColourTags } from './syntax.js';

const LIBRARIES = { h264: 'libx264', h265: 'libx265', mjpeg: 'mjpeg', png: 'png' } as const;
/** x265 has no smaller coding unit. */
const LEAST_H265 = 16;
/** Variable bitrate may peak at this multiple of the average. */
const VBR_PEAK = 2;

/** A PNG keeps all of these formats' levels. They are measurements as often as pictures, so none is stretched. */
const DEEP_GREY = /^Y1[026]$/;

type Target = keyof typeof LIBRARIES;

function libraryOptions(target: Target, settings: EncoderSettings): Record<string, string | number | undefined> {
  const { profile, level, rateControl, gop } = settings;
  const qp = rateControl === 'qp' ? settings.qp : undefined;
  const fast = { preset: 'ultrafast', tune: 'zerolatency', 'forced-idr': 1 };
  if (target === 'h264') {
    // The preset alone gives Baseline, whatever the profile allows.
    const tools = {
      coder: profile && profile !== 'baseline' ? 'cabac' : undefined,
      '8x8dct': profile === 'high' ? 1 : undefined,
    };
    return { ...fast, ...tools, profile, level, qp };
  }
  // The standard tables take one pass, and suit every reader.
  if (target === 'mjpeg') return { qmin: qp, qmax: qp, huffman: 'default' };
  const parameters = { 'log-level': 'none', 'open-gop': 0, 'min-keyint': gop, 'level-idc': level, qp };
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined);
  return target === 'h265' ? { ...fast, 'x265-params': given.map((entry) => entry.join('=')).join(':') } : {};
}

/** The format and colours that go into the encoder. */
function pictureFor(target: Target, { input, colorimetry }: EncoderSettings): { format: string; colour: ColourTags } {
  const nv12 = target === 'h264' && samePixels(formatNamed(input.format), formatNamed('NV12'));
  if (target === 'png' && DEEP_GREY.test(input.format))
    return { format: 'Y16', colour: toTags({ ...colorimetry, range: 'full' }) };
  return { format: target === 'png' ? 'RGB3' : nv12 ? 'NV12' : 'YU12', colour: toTags(colorimetry) };
}

/** The planar format with the same chroma, for YUV that FFmpeg has no name for. */
function planarLike({ planes }: PixelFormat): string {
  const chroma = planes.at(-1);
  if (chroma?.down === 2) return 'YU12';
  return chroma?.across === 2 ? '422P' : 'YU24';
}

class SoftwareEncoder implements EncoderSession {
  readonly backend = 'software';
  readonly forcesKeyframes = true;
  readonly name: string;
  readonly #av: Libav;
  readonly #target: Target;
  readonly #settings: EncoderSettings;
  readonly #events: SessionEvents;
  readonly #context: lib.CodecContext;
  readonly #packet: lib.Packet;
  readonly #picture: LibavPicture;
  /** Where the frame is copied first, if it needs more than its samples reordered. */
  readonly #staging: { picture: LibavPicture; scaler: Scaler } | undefined;
  /** Where the encoder can read the source's own buffers. */
  readonly #mapped: MappedPictures | undefined;
  /** The encoder counts frames. These are their timestamps. */
  readonly #timestamps = new Map<bigint, bigint>();
  #count = 0n;

  constructor(av: Libav, target: Target, settings: EncoderSettings, events: SessionEvents) {
    this.name = `the software encoder ${LIBRARIES[target]}`;
    this.#av = av;
    this.#target = target;
    this.#settings = settings;
    this.#events = events;
    const { input, area } = settings;
    const source = formatNamed(input.format);
    const known = pixelFormatOf(av, source) !== undefined;
    if (!known && !isByteYuv(source)) {
      throw unencodable(`The software encoder cannot read ${source.name}. Have the source give a format such as NV12.`);
    }
    const { format, colour } = pictureFor(target, settings);
    this.#picture = new LibavPicture(av, format, area, colour, format === 'Y16' ? 'gray16be' : undefined);
    const subsampled = source.family === 'grey' || source.planes[1]?.down === 2;
    if (!(target.startsWith('h') && isByteYuv(source) && subsampled)) {
      const stagingFormat = known ? source.name : planarLike(source);
      this.#staging = {
        picture: new LibavPicture(av, stagingFormat, area, format === 'Y16' ? colour : toTags(input.colorimetry)),
        scaler: new Scaler(av),
      };
    }
    // x264 takes any alignment, and has copied a picture by the time that it returns.
    if (target === 'h264' && samePixels(source, formatNamed(format)))
      this.#mapped = new MappedPictures(av, area, colour);
    this.#packet = new av.Packet();
    this.#packet.alloc();
    this.#context = new av.CodecContext();
  }

  async open(): Promise<void> {
    const av = this.#av;
    const { area, rate, gop, bitrate } = this.#settings;
    const codec = av.Codec.findEncoderByName(LIBRARIES[this.#target] as FFEncoderCodec);
    if (!codec) throw new FramewireError('NO_CODEC', `This build of node-av has no ${LIBRARIES[this.#target]}.`);
    const context = this.#context;
    context.allocContext3(codec);
    context.width = area.width;
    context.height = area.height;
    context.pixelFormat = this.#picture.frame.format as typeof context.pixelFormat;
    context.timeBase = new av.Rational(rate.denominator, rate.numerator);
    context.framerate = new av.Rational(rate.numerator, rate.denominator);
    const { pixelAspect, fieldOrder } = this.#settings.input;
    if (pixelAspect) context.sampleAspectRatio = new av.Rational(pixelAspect.numerator, pixelAspect.denominator);
    if (fieldOrder && this.#target === 'h264') context.setFlags(av.C.AV_CODEC_FLAG_INTERLACED_DCT);
    context.gopSize = gop;
    context.maxBFrames = 0;
    // Threads would put restart markers into a JPEG, and make its bytes depend on the machine.
    context.threadCount = this.#target === 'mjpeg' ? 1 : 0;
    // Threads that each take a frame would add that many frames of delay.
    context.threadType = av.C.FF_THREAD_SLICE;
    setColour(av, context, pictureFor(this.#target, this.#settings).colour);
    this.#applyBitrate(bitrate);
    const options = av.Dictionary.fromObject(libraryOptions(this.#target, this.#settings));
    try {
      check(av, await context.open2(codec, options), `start with ${area.width}x${area.height} and these settings`);
    } finally {
      options.free();
    }
  }

  async encode(frame: Frame, timestamp: bigint, keyframe: boolean): Promise<void> {
    const { C } = this.#av;
    let sent: number;
    try {
      const mapped = this.#mapped?.of(frame);
      const picture = mapped ?? (await this.#copy(frame));
      // The guard of a frame that has been mapped lasts until it is released.
      if (mapped) frame.read();
      picture.pts = this.#count;
      if (this.#target === 'h264') this.#markFields(picture);
      picture.pictType = keyframe ? C.AV_PICTURE_TYPE_I : C.AV_PICTURE_TYPE_NONE;
      this.#timestamps.set(this.#count++, timestamp);
      sent = await this.#context.sendFrame(picture);
    } finally {
      frame.release();
    }
    check(this.#av, sent, 'encode a frame');
    // Sending a picture has encoded it, so its packet needs no trip to another thread.
    if (this.#put(this.#context.receivePacketSync(this.#packet))) await this.#collect();
  }

  setBitrate(bitrate: number): Promise<boolean> {
    // FFmpeg passes a change on to x264 only, which heeds it at a constant bitrate only.
    const live = this.#target === 'h264' && this.#settings.rateControl === 'cbr';
    if (live) this.#applyBitrate(bitrate);
    return Promise.resolve(live);
  }

  async drain(): Promise<void> {
    check(this.#av, await this.#context.sendFrame(null), 'encode a frame');
    await this.#collect();
  }

  close(): Promise<void> {
    this.#context.freeContext();
    this.#packet.free();
    this.#mapped?.close();
    this.#picture.frame.free();
    this.#staging?.picture.frame.free();
    this.#staging?.scaler.close();
    return Promise.resolve();
  }

  #markFields(picture: lib.Frame): void {
    const { C } = this.#av;
    const { fieldOrder } = this.#settings.input;
    if (fieldOrder)
      picture.setFlags(C.AV_FRAME_FLAG_INTERLACED, fieldOrder === 'top-first' ? C.AV_FRAME_FLAG_TOP_FIELD_FIRST : 0);
  }

  #applyBitrate(bitrate: number): void {
    const { rateControl } = this.#settings;
    const peak = rateControl === 'cbr' ? bitrate : bitrate * VBR_PEAK;
    if (rateControl === 'qp') return;
    this.#context.bitRate = BigInt(bitrate);
    this.#context.rcMaxRate = BigInt(peak);
    this.#context.rcBufferSize = peak;
  }

  /** Copies a frame into FFmpeg's memory, and releases it. */
  async #copy(frame: Frame): Promise<lib.Frame> {
    const surface = (this.#staging?.picture ?? this.#picture).writable();
    await frame.read(({ planes }) => copyPicture(surfaceOf(frame, planes, this.#settings.area), surface));
    frame.release();
    this.#events.copied();
    await this.#staging?.scaler.convert(this.#staging.picture.frame, this.#picture);
    return this.#picture.frame;
  }

  async #collect(): Promise<void> {
    while (this.#timestamps.size > 0 && this.#put(await this.#context.receivePacket(this.#packet)));
  }

  /** Passes on the packet that was received, if `result` says that one was. */
  #put(result: number): boolean {
    const av = this.#av;
    const packet = this.#packet;
    if (result === av.C.AVERROR_EAGAIN || result === av.C.AVERROR_EOF) return false;
    check(av, result, 'encode a frame');
    const { pts } = packet;
    const timestamp = assertDefined(this.#timestamps.get(pts));
    this.#timestamps.delete(pts);
    const data = assertDefined(packet.data ?? undefined);
    this.#events.output(this.#target === 'mjpeg' ? withVisibleEnd(data) : data, timestamp);
    return true;
  }
}

/** `target` is the settings' codec, unless it is for a PNG. */
export async function openAvEncoder(
  settings: EncoderSettings,
  events: SessionEvents,
  png = false,
): Promise<EncoderSession> {
  const { codec, area } = settings;
  if (codec === 'fwht') throw new FramewireError('NO_CODEC', 'There is no software encoder for FWHT.');
  if (codec === 'h265' && Math.min(area.width, area.height) < LEAST_H265) {
    const nearest = [area.width, area.height].map((side) => Math.max(side, LEAST_H265)).join('x');
    throw unencodable(`x265 cannot take ${area.width}x${area.height}. The nearest valid size is ${nearest}.`);
  }
  const session = new SoftwareEncoder(await loadLibav(), png ? 'png' : codec, settings, events);
  try {
    await session.open();
  } catch (error) {
    await session.close();
    throw error;
  }
  return session;
}
