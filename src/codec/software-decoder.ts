import type * as lib from 'node-av/lib';
import { FramewireError } from '../base/errors.js';
import type { Colorimetry } from '../media/colorimetry.js';
import { MAX_DIMENSION } from '../media/description.js';
import { fromTags } from '../media/colour-tags.js';
import { DECODED_FORMAT, type DecoderEvents, type DecoderSession } from './decoded.js';
import { check, colourOf, type Libav, loadLibav, Picture, Scaler } from '../media/libav.js';
import type { Codec } from './packet.js';
import type { Surface } from '../media/picture-copy.js';

export interface DecodedPicture {
  surface: Surface;
  colorimetry: Partial<Colorimetry>;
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
  #converted: Picture | undefined;

  private constructor(av: Libav, onDamage: () => void) {
    this.#av = av;
    this.#onDamage = onDamage;
    this.#context = new av.CodecContext();
    this.#frame = new av.Frame();
    this.#frame.alloc();
    this.#scaler = new Scaler(av);
  }

  /** `parameters` are a file's, which may then be decoded several frames at a time. */
  static async open(
    av: Libav,
    codec: lib.Codec,
    onDamage: () => void,
    parameters?: lib.CodecParameters,
  ): Promise<AvDecoder> {
    const decoder = new AvDecoder(av, onDamage);
    const context = decoder.#context;
    // Without "explode" a damaged picture is patched up and passed off as whole.
    const options = av.Dictionary.fromObject({ err_detect: 'explode', max_pixels: MAX_DIMENSION * 8192 });
    try {
      context.allocContext3(codec);
      if (parameters) check(av, context.parametersToContext(parameters), "read the video's parameters");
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
  async receive(size?: { width: number; height: number }): Promise<DecodedPicture | undefined> {
    const { C } = this.#av;
    const frame = this.#frame;
    for (;;) {
      const result = await this.#context.receiveFrame(frame);
      if (result === C.AVERROR_EAGAIN || result === C.AVERROR_EOF) return undefined;
      if (result === C.AVERROR_ENOMEM) check(this.#av, result, 'decode a frame');
      if (result >= 0 && frame.decodeErrorFlags === 0) break;
      this.#onDamage();
    }
    const time = frame.bestEffortTimestamp === C.AV_NOPTS_VALUE ? undefined : frame.bestEffortTimestamp;
    const { width, height } = size ?? frame;
    let colour = colourOf(this.#av, frame);
    // An RGB picture has no matrix, and needs one now.
    if (colour.matrix === 0) colour = { ...colour, matrix: height > 576 ? 1 : 6, fullRange: false };
    let picture = this.#converted;
    if (picture?.frame.width !== width || picture.frame.height !== height) {
      picture?.frame.free();
      picture = this.#converted = new Picture(this.#av, DECODED_FORMAT, { width, height }, colour);
    }
    await this.#scaler.convert(frame, picture);
    return { surface: picture.writable(), colorimetry: fromTags(colourOf(this.#av, picture.frame)), time };
  }

  close(): void {
    this.#context.freeContext();
    this.#frame.free();
    this.#converted?.frame.free();
    this.#scaler.close();
  }
}

export async function openSoftwareDecoder(name: Codec, events: DecoderEvents): Promise<DecoderSession> {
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
      await events.picture(picture.surface, picture.colorimetry, picture.time ?? 0n);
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
