// The public face of the codecs. The rest of them loads on first use, which a consumer never makes.
import { EventEmitter } from 'node:events';
import { EarlyWarnings } from '../base/early-warnings.js';
import type { StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { BufferFrame } from '../memory/buffer-frame.js';
import type { DecoderOptions, DecoderStatus, Decoding } from './decoding.js';
import type { EncoderStatus, Encoding } from './encoding.js';
import type { Packet } from './packet.js';
import type { EncoderOptions } from './settings.js';

export interface EncoderEvents {
  packet: [packet: Packet, description: StreamDescription];
  /**
   * Encoding goes on, but the user should know of something: an adjusted setting, frames that have to be copied, or
   * hardware that was opened again.
   */
  warning: [message: string];
}

export interface DecoderEvents {
  /** The listener must release the frame. */
  frame: [frame: Frame];
  warning: [message: string];
}

/** Encodes raw frames, on hardware where there is some. A frame of a new size starts a new sequence. */
export class Encoder extends EventEmitter<EncoderEvents> implements AsyncDisposable {
  readonly #encoding: Encoding;

  private constructor(encoding: Encoding) {
    super();
    this.#encoding = encoding;
  }

  /** `input` is the description of the frames to come. */
  static async open(input: StreamDescription, options: EncoderOptions = {}): Promise<Encoder> {
    const { Encoding } = await import('./encoding.js');
    const warnings = new EarlyWarnings();
    const encoder: Encoder = new Encoder(
      await Encoding.open(input, options, {
        packet: (packet, description) => encoder.emit('packet', packet, description),
        info: () => undefined,
        warn: warnings.add,
      }),
    );
    warnings.deliver((message) => encoder.emit('warning', message));
    return encoder;
  }

  /** The format of the encoded stream. */
  get description(): StreamDescription {
    return this.#encoding.description;
  }

  /** Resolves when the encoder has room for the next frame. The caller may release this one at once. */
  encode(frame: Frame): Promise<void> {
    return this.#encoding.encode(frame);
  }

  /** Makes a keyframe of the next frame that is given. */
  requestKeyframe(): void {
    this.#encoding.requestKeyframe();
  }

  setBitrate(bitsPerSecond: number): Promise<void> {
    return this.#encoding.setBitrate(bitsPerSecond);
  }

  /** Resolves when every frame so far has come out. The next frame is a keyframe. */
  flush(): Promise<void> {
    return this.#encoding.flush();
  }

  status(): EncoderStatus {
    return this.#encoding.status();
  }

  /** Drops what has not come out: call `flush` first to keep it. Safe to call twice. */
  close(): Promise<void> {
    return this.#encoding.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** Decodes H.264, H.265 or MJPEG into NV12 frames that a Host can publish. Damaged pictures are dropped and counted. */
export class Decoder extends EventEmitter<DecoderEvents> implements AsyncDisposable {
  readonly #decoding: Decoding;

  private constructor(decoding: Decoding) {
    super();
    this.#decoding = decoding;
  }

  /** `input` is the description of the compressed stream. */
  static async open(input: StreamDescription, options: DecoderOptions = {}): Promise<Decoder> {
    const { Decoding } = await import('./decoding.js');
    const warnings = new EarlyWarnings();
    const decoder: Decoder = new Decoder(
      await Decoding.open(input, options, {
        frame: (frame) => decoder.listenerCount('frame') > 0 && decoder.emit('frame', BufferFrame.retain(frame)),
        info: () => undefined,
        warn: warnings.add,
      }),
    );
    warnings.deliver((message) => decoder.emit('warning', message));
    return decoder;
  }

  /** Takes a compressed frame, which the caller may release at once, or a packet. Resolves when it has room for more. */
  async decode(input: Frame | Packet): Promise<void> {
    const { timestamp, wallClock, source, sourceSequence, keyframe } = input;
    const data = 'data' in input ? input.data : input.read(({ planes }) => Buffer.concat(planes));
    await this.#decoding.decode(
      { data, timestamp, wallClock, source, sourceSequence, keyframe },
      'data' in input ? undefined : input.description,
    );
  }

  /** Resolves when every picture so far has come out. Decoding goes on at the next keyframe. */
  flush(): Promise<void> {
    return this.#decoding.flush();
  }

  status(): DecoderStatus {
    return this.#decoding.status();
  }

  /** Frames that are held stay valid until they are released. Safe to call twice. */
  close(): Promise<void> {
    return this.#decoding.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
