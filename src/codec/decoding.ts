// A decoder that keeps going, and puts its pictures into shareable frames.
import { FramewireError } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import { type Colorimetry, resolveColorimetry } from '../media/colorimetry.js';
import { pictureOf, type PictureOptions, sameDescription, type StreamDescription } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import { type Frame, type FrameFacts, type FrameOrigin, originOf } from '../media/frame.js';
import { ChangingPool } from '../memory/changing-pool.js';
import { LocalFrame } from '../memory/local-frame.js';
import type { MemoryOptions } from '../memory/frame-pool.js';
import { BackendChoice, SessionSlot, PendingOrigins } from './backends.js';
import { DECODED_FORMAT, type DecoderSessionEvents, type DecoderSession, type SharePicture } from './decoded.js';
import { HardwareDecoder } from './hardware-decoder.js';
import { asBuffer, type Codec, codecOf, type Packet } from './packet.js';
import { Parser } from './parser.js';
import { copyPicture, type Surface, surfaceOf } from '../media/picture-copy.js';
import { type Backend, type BackendOptions, checkBackendOptions, unencodable } from './settings.js';
import { openSoftwareDecoder } from './software-decoder.js';

export type DecoderOptions = BackendOptions & MemoryOptions;

/** A snapshot of a decoder. */
export interface DecoderStatus {
  backend: Exclude<Backend, 'auto'>;
  /** For people. */
  name: string;
  /** Pictures put out. */
  frames: number;
  /** Packets that were damaged, or could not be decoded for want of a keyframe. */
  dropped: number;
  restarts: number;
}

export interface DecodingEvents {
  /** The frame is released after the call. */
  frame(frame: Frame): void;
  info(message: string): void;
  warn(message: string): void;
}

function requireCodec({ format }: StreamDescription): Codec {
  const codec = codecOf(format);
  if (!codec) throw unencodable(`A decoder takes compressed frames, and these are ${format}. Use them as they are.`);
  return codec;
}

export class Decoding {
  #input: StreamDescription;
  readonly #options: DecoderOptions;
  readonly #events: DecodingEvents;
  #parser: Parser;
  readonly #serial = new Serial();
  readonly #tickets = new PendingOrigins<FrameOrigin>();
  readonly #counts = { frames: 0, dropped: 0, restarts: 0 };
  #identity: Pick<DecoderStatus, 'backend' | 'name'> = { backend: 'software', name: '' };
  readonly #session = new SessionSlot<DecoderSession>();
  readonly #backend: BackendChoice;
  readonly #pool: ChangingPool;
  /** Whether the session has had a keyframe. */
  #primed = false;
  #closed = false;

  private constructor(input: StreamDescription, options: DecoderOptions, events: DecodingEvents) {
    this.#input = input;
    this.#options = options;
    this.#backend = new BackendChoice('decoder', options);
    this.#events = events;
    this.#pool = new ChangingPool(options, (message) => events.warn(message));
    this.#parser = new Parser(requireCodec(input));
  }

  static async open(input: StreamDescription, options: DecoderOptions, events: DecodingEvents): Promise<Decoding> {
    checkBackendOptions(options);
    requireCodec(input);
    const decoding = new Decoding(input, options, events);
    try {
      await decoding.#pool.for(decodedPicture(input));
      await decoding.#open();
    } catch (error) {
      await decoding.close();
      throw error;
    }
    return decoding;
  }

  /** The format of the decoded pictures. The bitstream may still correct it. */
  get description(): StreamDescription {
    return this.#pool.current.description;
  }

  /** Whether it can go on only from a keyframe. */
  get needsKeyframe(): boolean {
    return !(this.#primed && this.#session.current);
  }

  /** With `input`, it follows a stream whose description changes. */
  decode(packet: Packet, input?: StreamDescription): Promise<void> {
    return this.#step(async () => {
      if (input && !sameDescription(this.#input, input)) {
        this.#parser = new Parser(requireCodec(input));
        await this.#session.finish();
        this.#input = input;
      }
      const parsed = this.#parser.parse(asBuffer(packet.data));
      if (parsed === 'no picture') return;
      if (parsed === 'damaged' || (this.needsKeyframe && !parsed.keyframe)) {
        this.#counts.dropped++;
        return;
      }
      this.#primed = true;
      const ticket = this.#tickets.issue(originOf(packet));
      await (this.#session.current ?? (await this.#open())).decode(asBuffer(parsed.data), ticket);
    });
  }

  flush(): Promise<void> {
    return this.#step(() => this.#session.finish());
  }

  close(): Promise<void> {
    this.#closed = true;
    // A picture may be waiting for a buffer.
    this.#pool.close();
    return this.#serial.run(() => this.#session.drop());
  }

  status(): DecoderStatus {
    return { ...this.#identity, ...this.#counts };
  }

  #step(work: () => Promise<void>): Promise<void> {
    return this.#serial.run(async () => {
      if (this.#closed) throw new FramewireError('CLOSED', 'The decoder is closed. Open a new one.');
      try {
        await work();
      } catch (error) {
        await this.#session.drop();
        if (!(error instanceof FramewireError) || !['CODEC_FAILED', 'FORMAT_UNSUPPORTED'].includes(error.code))
          throw error;
        const next = this.#backend.failed(error.code === 'FORMAT_UNSUPPORTED');
        if (next === 'give up') throw error;
        if (next === 'choose again') return this.#events.warn(`${error.message} It gives way to the next decoder.`);
        this.#counts.restarts++;
        this.#events.warn(`${error.message} Opening it again.`);
      }
    });
  }

  async #open(): Promise<DecoderSession> {
    const events: DecoderSessionEvents = {
      picture: (...picture) => this.#show(...picture),
      damaged: () => this.#counts.dropped++,
    };
    const codec = requireCodec(this.#input);
    const { session, passedOver } = await this.#backend.choose(codec, (each) =>
      each
        ? HardwareDecoder.open(each.path, codec, this.#input, this.#options, events)
        : openSoftwareDecoder(codec, events),
    );
    if (session.name !== this.#identity.name) this.#events.info(`Decoding with ${session.name}. ${passedOver}`.trim());
    this.#identity = { backend: session.backend, name: session.name };
    return (this.#session.current = session);
  }

  async #show(
    surface: Surface,
    found: Partial<Colorimetry>,
    ticket: bigint,
    pixelAspect = this.#input.pixelAspect,
    share?: SharePicture,
  ): Promise<void> {
    const { width, height } = surface.area;
    // FFmpeg knows a stream's own tags. A driver may only repeat its defaults.
    const tagged = this.#identity.backend === 'software' && found.matrix !== undefined;
    const { matrix, range } = tagged ? found : this.#input.colorimetry;
    const colorimetry = resolveColorimetry(
      { ...this.#input.colorimetry, matrix, range },
      formatNamed(DECODED_FORMAT),
      height,
    );
    const picture = { ...decodedPicture(this.#input, width, height), colorimetry, pixelAspect };
    const origin = this.#tickets.redeem(ticket) ?? { timestamp: ticket };
    using frame = share?.(picture, origin) ?? (await this.#copy(surface, picture, origin));
    this.#backend.succeeded();
    this.#counts.frames++;
    this.#events.frame(frame);
  }

  async #copy(surface: Surface, picture: PictureOptions, origin: FrameFacts): Promise<Frame> {
    using frame = await this.#pool.acquire(picture);
    await frame.write(({ planes }) => copyPicture(surface, surfaceOf(frame, planes)));
    frame.set(origin);
    return LocalFrame.pin(frame);
  }
}

function decodedPicture(input: StreamDescription, width = input.width, height = input.height): PictureOptions {
  const picture = pictureOf(input);
  return { ...picture, width, height, format: DECODED_FORMAT, fieldOrder: undefined, pixelAspect: picture.pixelAspect };
}
