// A decoder that keeps going, and puts its pictures into shareable frames.
import { codeOf, FramewireError } from '../base/errors.js';
import { type Colorimetry, resolveColorimetry } from '../media/colorimetry.js';
import type { StreamDescription } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import type { Frame } from '../media/frame.js';
import { FramePool, type MemoryOptions } from '../memory/frame-pool.js';
import { chooseBackend, MAX_FAILURES, Serial, Tickets } from './backends.js';
import { DECODED_FORMAT, type DecoderEvents, type DecoderSession } from './decoded.js';
import { HardwareDecoder } from './hardware-decoder.js';
import { asBuffer, type Codec, codecOf, type Packet } from './packet.js';
import { Tidier } from './tidier.js';
import { copyPicture, type Surface, surfaceOf } from './picture-copy.js';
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

export class Decoding {
  readonly #input: StreamDescription;
  readonly #codec: Codec;
  readonly #options: DecoderOptions;
  readonly #events: DecodingEvents;
  readonly #tidier: Tidier;
  readonly #serial = new Serial();
  readonly #tickets = new Tickets<Pick<Packet, 'timestamp' | 'sourceSequence'>>();
  readonly #counts = { frames: 0, dropped: 0, restarts: 0 };
  #identity: Pick<DecoderStatus, 'backend' | 'name'> = { backend: 'software', name: '' };
  #session: DecoderSession | undefined;
  #pool: FramePool;
  #needsKeyframe = true;
  #failures = 0;
  #closed = false;

  private constructor(
    input: StreamDescription,
    codec: Codec,
    options: DecoderOptions,
    events: DecodingEvents,
    pool: FramePool,
  ) {
    this.#input = input;
    this.#codec = codec;
    this.#options = options;
    this.#events = events;
    this.#pool = pool;
    this.#tidier = new Tidier(codec);
  }

  static async open(input: StreamDescription, options: DecoderOptions, events: DecodingEvents): Promise<Decoding> {
    checkBackendOptions(options);
    const codec = codecOf(input.format);
    if (!codec)
      throw unencodable(`A decoder takes compressed frames, and these are ${input.format}. Use them as they are.`);
    const decoding = new Decoding(input, codec, options, events, await createPool(input, options, events));
    try {
      await decoding.#open();
    } catch (error) {
      await decoding.close();
      throw error;
    }
    return decoding;
  }

  /** Of the pictures. The stream itself may yet correct it. */
  get description(): StreamDescription {
    return this.#pool.description;
  }

  decode(packet: Packet): Promise<void> {
    return this.#step(async () => {
      const tidied = this.#tidier.tidy(asBuffer(packet.data), packet.keyframe);
      if (tidied === 'no picture') return;
      if (tidied === 'damaged' || (this.#needsKeyframe && !tidied.keyframe)) return void this.#counts.dropped++;
      this.#needsKeyframe = false;
      const ticket = this.#tickets.issue({ timestamp: packet.timestamp, sourceSequence: packet.sourceSequence });
      await (this.#session ?? (await this.#open())).decode(asBuffer(tidied.data), ticket);
    });
  }

  flush(): Promise<void> {
    return this.#step(async () => {
      await this.#session?.drain();
      await this.#dropSession();
    });
  }

  close(): Promise<void> {
    this.#closed = true;
    // A picture may be waiting for a buffer.
    this.#pool.close();
    return this.#serial.run(() => this.#dropSession().finally(() => this.#pool.close()));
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
        await this.#dropSession();
        if (!(error instanceof Error) || codeOf(error) !== 'CODEC_FAILED' || ++this.#failures > MAX_FAILURES)
          throw error;
        this.#counts.restarts++;
        this.#events.warn(`${error.message} Opening it again.`);
      }
    });
  }

  async #open(): Promise<DecoderSession> {
    const events: DecoderEvents = {
      picture: (surface, colorimetry, ticket) => this.#show(surface, colorimetry, ticket),
      damaged: () => this.#counts.dropped++,
    };
    const { session, passedOver } = await chooseBackend('decoder', this.#codec, this.#options, (device) =>
      device
        ? HardwareDecoder.open(device.path, this.#codec, this.#input, this.#options, events)
        : openSoftwareDecoder(this.#codec, events),
    );
    if (session.name !== this.#identity.name) this.#events.info(`Decoding with ${session.name}. ${passedOver}`.trim());
    this.#identity = { backend: session.backend, name: session.name };
    return (this.#session = session);
  }

  async #dropSession(): Promise<void> {
    const session = this.#session;
    this.#session = undefined;
    this.#needsKeyframe = true;
    await session?.close();
  }

  async #show(surface: Surface, found: Partial<Colorimetry>, ticket: bigint): Promise<void> {
    const { width, height } = surface.area;
    // FFmpeg knows a stream's own tags. A driver may only repeat its defaults.
    const tagged = this.#identity.backend === 'software' && found.matrix !== undefined;
    const { matrix, range } = tagged ? found : this.#input.colorimetry;
    const colorimetry = resolveColorimetry(
      { ...this.#input.colorimetry, matrix, range },
      formatNamed(DECODED_FORMAT),
      height,
    );
    const old = this.#pool.description;
    if (
      width !== old.width ||
      height !== old.height ||
      matrix !== old.colorimetry.matrix ||
      range !== old.colorimetry.range
    ) {
      this.#pool.close();
      this.#pool = await createPool({ ...this.#input, width, height, colorimetry }, this.#options, this.#events);
    }
    const frame = await this.#pool.acquire();
    try {
      await frame.write(({ planes }) => copyPicture(surface, surfaceOf(frame, planes)));
      frame.set(this.#tickets.redeem(ticket) ?? { timestamp: ticket });
      this.#failures = 0;
      this.#counts.frames++;
      this.#events.frame(frame);
    } finally {
      frame.release();
    }
  }
}

async function createPool(
  picture: StreamDescription,
  options: MemoryOptions,
  events: DecodingEvents,
): Promise<FramePool> {
  const { width, height, rate: fps, colorimetry } = picture;
  const pool = await FramePool.create({ ...options, width, height, fps, colorimetry, format: DECODED_FORMAT });
  return pool.on('warning', (message) => events.warn(message));
}
