// A decoder that keeps going, and puts its pictures into shareable frames.
import { FramewireError } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import { detailsAfter } from '../image/details.js';
import { geometryOf } from '../image/geometry.js';
import { resolveColorimetry } from '../media/colorimetry.js';
import { pictureOf, type PictureOptions, sameDescription, type StreamDescription } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import { type Frame, type FrameFacts, type FrameOrigin, originOf } from '../media/frame.js';
import { ChangingPool } from '../memory/changing-pool.js';
import { LocalFrame } from '../memory/local-frame.js';
import type { MemoryOptions } from '../memory/frame-pool.js';
import { BackendChoice, SessionSlot, PendingOrigins } from './backends.js';
import {
  DECODED_FORMAT,
  type DecoderSessionEvents,
  type DecoderSession,
  type PictureFacts,
  reduced,
  type Reduction,
  type SharePicture,
} from './decoded.js';
import { DeferredPackets } from './deferred-packets.js';
import { HardwareDecoder } from './hardware-decoder.js';
import { asBuffer, type Codec, codecOf, type Packet, packetFrom } from './packet.js';
import { Parser } from './parser.js';
import { PictureCopier, type Surface, surfaceOf } from '../media/picture-copy.js';
import { type Backend, type BackendOptions, checkBackendOptions, unencodable } from './settings.js';
import { openSoftwareDecoder } from './software.js';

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
  /** Whether a reader would take the picture of this time. The default is that one would. */
  wants?(timestamp: bigint): boolean;
  /** No frame comes for the picture of this time, as no reader wanted it. */
  skipped?(timestamp: bigint): void;
  info(message: string): void;
  warn(message: string): void;
}

/** What is kept of a packet while the codec has it. */
interface Ticket {
  readonly timestamp: bigint;
  readonly origin: FrameOrigin;
  /** The run of packets that it came in. Undefined if it is decoded only for the sake of later pictures. */
  readonly run: number | undefined;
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
  readonly #tickets = new PendingOrigins<Ticket>();
  readonly #counts = { frames: 0, dropped: 0, restarts: 0 };
  #identity: Pick<DecoderStatus, 'backend' | 'name'> = { backend: 'software', name: '' };
  readonly #session = new SessionSlot<DecoderSession>();
  readonly #backend: BackendChoice;
  readonly #pool: ChangingPool;
  readonly #copier = new PictureCopier();
  readonly #reduction: Reduction;
  readonly #deferred: DeferredPackets | undefined;
  /** The format of the latest picture, and what the codec said that it follows from. */
  #picture: { key: string; options: PictureOptions } | undefined;
  /** Holding a packet back ends a run. What is left of that run in the codec is old when it comes out, and is not shown. */
  #run = 0;
  /** Whether the session has had a keyframe. */
  #primed = false;
  #closed = false;

  private constructor(input: StreamDescription, options: DecoderOptions, events: DecodingEvents, reduction: Reduction) {
    this.#reduction = reduction;
    this.#deferred =
      events.wants &&
      new DeferredPackets(
        (time) => this.#wants(time),
        (time) => events.skipped?.(time),
      );
    this.#input = input;
    this.#options = options;
    this.#backend = new BackendChoice('decoder', options);
    this.#events = events;
    this.#pool = new ChangingPool(options, (message) => events.warn(message));
    this.#parser = new Parser(requireCodec(input));
  }

  /** A `reduction` is for JPEG alone. What hardware or FFmpeg decodes keeps its full size. */
  static async open(
    input: StreamDescription,
    options: DecoderOptions,
    events: DecodingEvents,
    reduction: Reduction = 1,
  ): Promise<Decoding> {
    checkBackendOptions(options);
    requireCodec(input);
    const decoding = new Decoding(input, options, events, reduction);
    try {
      await decoding.#pool.for(decoding.#pictureOf(reduced(input, reduction), reduction));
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

  /** Packets that were damaged, or could not be decoded for want of a keyframe. */
  get dropped(): number {
    return this.#counts.dropped;
  }

  /** How many packets may yet have to be decoded ahead of the next one. */
  get backlog(): number {
    return this.#deferred?.length ?? 0;
  }

  /** With `input`, it follows a stream whose description changes. A JPEG that `isParsed` is known to be whole. */
  decode(packet: Packet, input?: StreamDescription, isParsed = false): Promise<void> {
    return this.#decode(packet, input, { isParsed, hidden: false });
  }

  /** Decodes a packet from the past, which later ones refer to. No frame comes for it. */
  catchUp(packet: Packet, input: StreamDescription): Promise<void> {
    return this.#decode(packet, input, { isParsed: false, hidden: true });
  }

  flush(): Promise<void> {
    return this.#step(() => this.#finish());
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

  #decode(
    packet: Packet,
    input: StreamDescription | undefined,
    { isParsed, hidden }: { isParsed: boolean; hidden: boolean },
  ): Promise<void> {
    return this.#step(async () => {
      if (input && !sameDescription(this.#input, input)) {
        this.#parser = new Parser(requireCodec(input));
        await this.#finish();
        this.#input = input;
        this.#picture = undefined;
      }
      if (!this.#input.interFrame && this.#skips(packet.timestamp)) return;
      const parsed = isParsed && !this.#input.interFrame ? packet : this.#parser.parse(asBuffer(packet.data));
      if (parsed === 'no picture') return;
      if (parsed === 'damaged' || (this.needsKeyframe && !parsed.keyframe)) {
        this.#counts.dropped++;
        return;
      }
      this.#primed = true;
      const session = this.#session.current ?? (await this.#open());
      const next = packetFrom(packet, parsed);
      // A hardware decoder costs the CPU little, and gives its pictures late.
      const deferred = this.#input.interFrame && session.backend === 'software' ? this.#deferred : undefined;
      const due = deferred?.next(requireCodec(this.#input), next) ?? [next];
      if (due.length === 0) this.#run++;
      for (const each of due) {
        const run = each === next && !hidden ? this.#run : undefined;
        const ticket = this.#tickets.issue({ timestamp: each.timestamp, origin: originOf(each), run });
        await session.decode(asBuffer(each.data), ticket);
      }
    });
  }

  #finish(): Promise<void> {
    this.#deferred?.reset();
    return this.#session.finish();
  }

  #wants(timestamp: bigint): boolean {
    return this.#events.wants?.(timestamp) ?? true;
  }

  /** Whether no reader wants the picture of this time, which is then reported as skipped. */
  #skips(timestamp: bigint): boolean {
    if (this.#wants(timestamp)) return false;
    this.#events.skipped?.(timestamp);
    return true;
  }

  #step(work: () => Promise<void>): Promise<void> {
    return this.#serial.run(async () => {
      for (;;) {
        if (this.#closed) throw new FramewireError('CLOSED', 'The decoder is closed. Open a new one.');
        try {
          return await work();
        } catch (error) {
          const replaced = await this.#recover(error);
          if (this.#input.interFrame) return;
          // A JPEG needs no other picture, so the next decoder starts with this one.
          if (replaced) continue;
          this.#counts.dropped++;
          return;
        }
      }
    });
  }

  /** Closes the session that has failed. True if another decoder is to take its place. Throws if none can go on. */
  async #recover(error: unknown): Promise<boolean> {
    this.#deferred?.reset();
    await this.#session.drop();
    if (!(error instanceof FramewireError) || !['CODEC_FAILED', 'FORMAT_UNSUPPORTED'].includes(error.code)) throw error;
    const next = this.#backend.failed(error.code === 'FORMAT_UNSUPPORTED');
    if (next === 'give up') throw error;
    if (next === 'reopen') this.#counts.restarts++;
    this.#events.warn(
      `${error.message} ${next === 'reopen' ? 'Opening it again.' : 'It gives way to the next decoder.'}`,
    );
    return next === 'choose again';
  }

  async #open(): Promise<DecoderSession> {
    const events: DecoderSessionEvents = {
      picture: async (surface, colorimetry, timestamp, pixelAspect, share) => {
        const fill = (target: Surface): Promise<boolean> => this.#copier.copy(surface, target).then(() => true);
        await this.#show({ size: surface.area, colorimetry, timestamp, pixelAspect }, fill, share);
      },
      draw: (picture, fill) => this.#show(picture, fill),
      warn: (message) => this.#events.warn(message),
      damaged: () => this.#counts.dropped++,
    };
    const codec = requireCodec(this.#input);
    const { session, passedOver } = await this.#backend.choose(codec, async (device) => {
      if (!device) return openSoftwareDecoder(codec, events, this.#reduction, (message) => this.#events.info(message));
      if (codec !== 'mjpeg') return HardwareDecoder.open(device.path, codec, this.#input, this.#options, events);
      const { openHardwareJpegDecoder } = await import('./hardware-jpeg-decoder.js');
      return openHardwareJpegDecoder(device.path, this.#input, this.#options, events);
    });
    if (session.name !== this.#identity.name) this.#events.info(`Decoding with ${session.name}. ${passedOver}`.trim());
    this.#identity = { backend: session.backend, name: session.name };
    return (this.#session.current = session);
  }

  async #show(
    facts: PictureFacts,
    fill: (target: Surface) => Promise<boolean>,
    share?: SharePicture,
  ): Promise<boolean> {
    const { timestamp: ticket } = facts;
    const picture = this.#pictureFor(facts);
    const { origin, run } = this.#tickets.peek(ticket) ?? { origin: { timestamp: ticket }, run: this.#run };
    if (run !== this.#run) {
      this.#events.skipped?.(origin.timestamp);
    } else if (!this.#skips(origin.timestamp)) {
      using frame = share?.(picture, origin) ?? (await this.#draw(picture, origin, fill));
      if (!frame) return false;
      this.#counts.frames++;
      this.#events.frame(frame);
    }
    this.#tickets.redeem(ticket);
    this.#backend.succeeded();
    return true;
  }

  async #draw(
    picture: PictureOptions,
    origin: FrameFacts,
    fill: (target: Surface) => Promise<boolean>,
  ): Promise<Frame | undefined> {
    using frame = await this.#pool.acquire(picture);
    if (!(await frame.write(({ planes }) => fill(surfaceOf(frame, planes))))) return undefined;
    frame.set(origin);
    return LocalFrame.pin(frame);
  }

  #pictureFor(facts: PictureFacts): PictureOptions {
    const { size, reduction = 1, colorimetry: found, pixelAspect = this.#input.pixelAspect } = facts;
    // FFmpeg knows a stream's own tags, and a JPEG's are read here. A driver may only repeat its defaults.
    const tagged = (this.#identity.backend === 'software' || !this.#input.interFrame) && found.matrix !== undefined;
    const { matrix, range } = tagged ? found : this.#input.colorimetry;
    const key = [
      size.width,
      size.height,
      reduction,
      matrix,
      range,
      pixelAspect?.numerator,
      pixelAspect?.denominator,
    ].join();
    if (this.#picture?.key === key) return this.#picture.options;
    const stated = { ...this.#input.colorimetry, matrix, range };
    const colorimetry = resolveColorimetry(stated, formatNamed(DECODED_FORMAT), size.height);
    this.#picture = { key, options: { ...this.#pictureOf(size, reduction), colorimetry, pixelAspect } };
    return this.#picture.options;
  }

  #pictureOf({ width, height }: PictureFacts['size'], reduction: Reduction): PictureOptions {
    const input = this.#input;
    const picture = { ...pictureOf(input), width, height, format: DECODED_FORMAT, fieldOrder: undefined };
    if (reduction === 1) return { ...picture, pixelAspect: input.pixelAspect };
    return { ...picture, ...detailsAfter(input, geometryOf({ width, height }, input), {}) };
  }
}
