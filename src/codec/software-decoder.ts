import type * as lib from 'node-av/lib';
import { assertDefined, FramewireError } from '../base/errors.js';
import type { Colorimetry } from '../media/colorimetry.js';
import { formatNamed } from '../media/formats.js';
import { detach } from '../native/image.js';
import { aspectOf, type PictureDetails } from '../media/details.js';
import { Presenter } from './presentation.js';
import { fromTags } from '../media/colour-tags.js';
import { DECODED_FORMAT, type DecoderSessionEvents, type DecoderSession, MAX_PIXELS } from './decoded.js';
import { check, colourOf, type Libav, loadLibav, LibavPicture, Scaler } from '../media/libav.js';
import type { Codec } from './packet.js';
import { type Surface, whole } from '../media/picture-copy.js';

export interface DecodedPicture {
  surface: Surface;
  colorimetry: Partial<Colorimetry>;
  pixelAspect: PictureDetails['pixelAspect'];
  /** In the units of the packets' timestamps. */
  time: bigint | undefined;
}

/** One of FFmpeg's decoders, whose pictures come out fit for `copyPicture`. */
export class AvDecoder {
  readonly #av: Libav;
  readonly #context: lib.CodecContext;
  readonly #frame: lib.Frame;
  readonly #scaler: Scaler;
  readonly #onDamage: () => void;
  readonly #presenter: Presenter;
  /** The container's, which counts for more than the bitstream's. */
  readonly #aspect: lib.Rational | undefined;
  #converted: LibavPicture | undefined;
  #ended = false;
  /** Views of the latest picture's planes, where those are given out as they are. */
  #lent: Buffer[] = [];
  /** Whether sending a packet decodes it, so that receiving its picture takes no time. */
  readonly #decodesOnSend: boolean;

  private constructor(av: Libav, onDamage: () => void, stream: lib.Stream | undefined) {
    this.#presenter = new Presenter(av, stream?.codecpar.getCodedSideData(av.C.AV_PKT_DATA_FRAME_CROPPING));
    this.#aspect = stream?.sampleAspectRatio;
    this.#av = av;
    this.#decodesOnSend = !stream;
    this.#onDamage = onDamage;
    this.#context = new av.CodecContext();
    this.#frame = new av.Frame();
    this.#frame.alloc();
    this.#scaler = new Scaler(av);
  }

  /** `stream` is a file's, which may then be decoded several frames at a time. */
  static async open(av: Libav, codec: lib.Codec, onDamage: () => void, stream?: lib.Stream): Promise<AvDecoder> {
    const decoder = new AvDecoder(av, onDamage, stream);
    const parameters = stream?.codecpar;
    const context = decoder.#context;
    // Without "explode" a damaged picture is patched up and passed off as whole.
    const options = av.Dictionary.fromObject({ err_detect: 'explode', max_pixels: MAX_PIXELS });
    try {
      context.allocContext3(codec);
      if (parameters) check(av, context.parametersToContext(parameters), "read the video's parameters");
      // Without this flag FFmpeg crops the left edge only by a multiple of its own alignment.
      context.setFlags(av.C.AV_CODEC_FLAG_UNALIGNED);
      context.threadCount = 0;
      if (!parameters) context.threadType = av.C.FF_THREAD_SLICE;
      check(av, await context.open2(codec, options), 'start decoding');
      return decoder;
    } catch (error) {
      decoder.close();
      throw error;
    } finally {
      options.free();
    }
  }

  /** Null marks the end. */
  async send(packet: lib.Packet | null): Promise<void> {
    if ((await this.#context.sendPacket(packet)) < 0) this.#onDamage();
  }

  /** The next picture, valid until the next call, and at `size` if that is given. Undefined if it needs a packet. */
  async receive(
    size?: { width: number; height: number },
    format = DECODED_FORMAT,
  ): Promise<DecodedPicture | undefined> {
    const { C } = this.#av;
    this.#takeBack();
    const frame = await this.#next();
    if (!frame) return undefined;
    const stamp = frame === this.#frame ? frame.bestEffortTimestamp : frame.pts;
    const time = stamp === C.AV_NOPTS_VALUE ? undefined : stamp;
    // Each property of a frame is a call into node-av, and so is read once.
    const { width: ownWidth, height: ownHeight, format: ownFormat, sampleAspectRatio } = frame;
    const pixelAspect = aspectOf(sampleAspectRatio.num, sampleAspectRatio.den);
    const { width = ownWidth, height = ownHeight } = size ?? {};
    let colour = colourOf(this.#av, frame);
    // An RGB picture has no matrix, and needs one now.
    if (colour.matrix === 0) colour = { ...colour, matrix: height > 576 ? 1 : 6, fullRange: false };
    const planar = ownFormat === C.AV_PIX_FMT_YUV420P || ownFormat === C.AV_PIX_FMT_YUVJ420P;
    // A filter's picture may be upside down in memory.
    if (planar && format === DECODED_FORMAT && frame === this.#frame && width === ownWidth && height === ownHeight)
      return { surface: this.#lend(frame, whole({ width, height })), colorimetry: fromTags(colour), pixelAspect, time };
    let picture = this.#converted;
    if (picture?.frame.width !== width || picture.frame.height !== height) {
      picture?.frame.free();
      picture = this.#converted = new LibavPicture(this.#av, format, { width, height }, colour);
    }
    // The scaler refuses fields, which a picture that is too small to deinterlace still has.
    frame.clearFlags(C.AV_FRAME_FLAG_INTERLACED);
    await this.#scaler.convert(frame, picture);
    return { surface: picture.writable(), colorimetry: fromTags(colourOf(this.#av, picture.frame)), pixelAspect, time };
  }

  /** `copyPicture` interleaves chroma as it copies, which saves a pass of the scaler. */
  #lend(frame: lib.Frame, area: Surface['area']): Surface {
    const { data, linesize } = frame;
    this.#lent = assertDefined(data ?? undefined);
    const planes = this.#lent.map((bytes, index) => ({ bytes, stride: assertDefined(linesize[index]) }));
    return { format: formatNamed('YU12'), area, planes };
  }

  #takeBack(): void {
    for (const { buffer } of this.#lent) detach(buffer);
    this.#lent = [];
  }

  async #next(): Promise<lib.Frame | undefined> {
    const { C } = this.#av;
    const frame = this.#frame;
    for (;;) {
      const shown = await this.#presenter.take();
      if (shown || this.#ended) return shown;
      const result = this.#decodesOnSend
        ? this.#context.receiveFrameSync(frame)
        : await this.#context.receiveFrame(frame);
      if (result === C.AVERROR_EAGAIN) return undefined;
      if (result === C.AVERROR_ENOMEM) check(this.#av, result, 'decode a frame');
      if (result === C.AVERROR_EOF) {
        this.#ended = true;
        await this.#presenter.end();
      } else if (result < 0 || frame.decodeErrorFlags !== 0) {
        this.#onDamage();
      } else {
        if (this.#aspect?.num) frame.sampleAspectRatio = this.#aspect;
        if (!(await this.#presenter.put(frame))) return frame;
      }
    }
  }

  close(): void {
    this.#takeBack();
    this.#context.freeContext();
    this.#frame.free();
    this.#converted?.frame.free();
    this.#scaler.close();
    this.#presenter.close();
  }
}

/** Pictures have their full size. FFmpeg's `lowres` refuses some samplings of JPEG, and does not average the pixels. */
export async function openAvDecoder(name: Codec, events: DecoderSessionEvents): Promise<DecoderSession> {
  if (name === 'fwht') throw new FramewireError('NO_CODEC', 'There is no software decoder for FWHT.');
  const av = await loadLibav();
  const ids = { h264: av.C.AV_CODEC_ID_H264, h265: av.C.AV_CODEC_ID_HEVC, mjpeg: av.C.AV_CODEC_ID_MJPEG };
  const codec = av.Codec.findDecoder(ids[name]);
  if (!codec) throw new FramewireError('NO_CODEC', `This build of node-av cannot decode ${name}.`);
  const decoder = await AvDecoder.open(av, codec, () => events.damaged());
  const packet = new av.Packet();
  packet.alloc();

  const feed = async (input: lib.Packet | null): Promise<void> => {
    await decoder.send(input);
    for (let picture = await decoder.receive(); picture; picture = await decoder.receive()) {
      await events.picture(picture.surface, picture.colorimetry, picture.time ?? 0n, picture.pixelAspect);
    }
  };
  return {
    name: `the software decoder ${codec.name}`,
    backend: 'software',
    decode(data, timestamp) {
      packet.unref();
      packet.data = data;
      packet.pts = timestamp;
      return feed(packet);
    },
    drain: () => feed(null),
    close() {
      decoder.close();
      packet.free();
      return Promise.resolve();
    },
  };
}
