// An encoder that keeps going: across changes of format, refused imports and hardware that hangs.
import { asError, codeOf, FramewireError, invalid } from '../base/errors.js';
import { type Reporter, withoutRepeats } from '../base/reporter.js';
import { Serial } from '../base/serial.js';
import { mapCalibration } from '../media/calibration.js';
import {
  arrangeCompressed,
  describe,
  pictureOf,
  sameDescription,
  type StreamDescription,
} from '../media/description.js';
import { type Frame, type Plane, type FrameOrigin, originOf } from '../media/frame.js';
import { viewAfter } from '../media/view.js';
import type { ImportCheck } from '../memory/allocators.js';
import { BufferFrame } from '../memory/buffer-frame.js';
import type { DeviceInfo } from '../v4l2/discovery.js';
import { BackendChoice, SessionSlot, PendingOrigins } from './backends.js';
import { HardwareEncoder, ImportRefused } from './hardware-encoder.js';
import { findCodecs } from './find-codecs.js';
import { type Codec, CODEC_FORMATS, type Packet, packetFrom } from './packet.js';
import { Parser } from './parser.js';
import * as config from './settings.js';
import { openSoftwareEncoder } from './software.js';
import { traitsOf } from '../v4l2/traits.js';

/** A snapshot of an encoder. */
export interface EncoderStatus {
  backend: Exclude<config.Backend, 'auto'>;
  /** For people. */
  name: string;
  /** Packets put out. */
  frames: number;
  bytes: number;
  /** Frames whose pixels had to be copied. */
  copies: number;
  /** Times that the hardware failed or hung, and was opened again. */
  restarts: number;
  /** Frames that the hardware had when it failed. */
  dropped: number;
}

export interface EncodingEvents {
  packet(packet: Packet, description: StreamDescription): void;
  info(message: string): void;
  warn(message: string): void;
}

function encodedDescription({ input, area, codec, colorimetry }: config.EncoderSettings): StreamDescription {
  const crop = { swap: false, scale: [1, 1], shift: [-area.x, -area.y] } as const;
  const picture = {
    ...pictureOf(input),
    width: area.width,
    height: area.height,
    format: CODEC_FORMATS[codec],
    colorimetry,
    calibration: input.calibration && mapCalibration(input.calibration, crop, area),
    view: viewAfter(input, crop, area),
  };
  return describe(picture, arrangeCompressed(0).planes, { kind: 'memfd' });
}

const SILENT: config.SessionEvents = { output: () => undefined, copied: () => undefined, warning: () => undefined };

/** A JPEG has colours of its own, so each frame is converted on its way to the hardware. */
const canImport = (codec: Codec): boolean => codec !== 'mjpeg';

/** What a source should do so that a hardware encoder can read its frames as they are. Undefined without one. */
export async function encoderAllocation(
  options: config.EncoderOptions,
): Promise<{ strideAlignment: number; checkImport: ImportCheck } | undefined> {
  const { backend, codec = 'h264' } = options;
  const [device] =
    backend === 'software' || !canImport(codec) ? [] : await findCodecs('encoder', codec, options).catch(() => []);
  if (!device) return undefined;
  return {
    strideAlignment: traitsOf(device.driver).strideMultiple,
    async checkImport(input, planes) {
      let session: HardwareEncoder | undefined;
      try {
        session = await HardwareEncoder.open(device.path, config.resolveSettings(input, options), SILENT, planes);
        await session.probe(planes);
      } catch (error) {
        // Only a refused import is about the memory. Any other error comes up again when the encoder is opened.
        if (error instanceof ImportRefused) return `the encoder cannot import it, as ${error.message}`;
      } finally {
        await session?.close();
      }
      return undefined;
    },
  };
}

export class Encoding {
  #options: config.EncoderOptions;
  readonly #events: EncodingEvents;
  readonly #serial = new Serial();
  readonly #tickets = new PendingOrigins<FrameOrigin>();
  readonly #counts = { frames: 0, bytes: 0, copies: 0, restarts: 0, dropped: 0 };
  readonly #backend: BackendChoice;
  readonly #once: Reporter;
  #settings: config.EncoderSettings;
  #description: StreamDescription;
  #identity: Pick<EncoderStatus, 'backend' | 'name'> = { backend: 'software', name: '' };
  readonly #session = new SessionSlot<config.EncoderSession>();
  /** The tickets of the frames that the session has been given since the frame of its latest output. */
  #inside: bigint[] = [];
  #importing = false;
  #keyframeWanted = false;
  #fresh = true;
  #closed = false;

  private constructor(input: StreamDescription, options: config.EncoderOptions, events: EncodingEvents) {
    config.checkEncoderOptions(options);
    this.#options = options;
    this.#backend = new BackendChoice('encoder', options);
    this.#events = events;
    this.#once = withoutRepeats(events, 100);
    this.#settings = config.resolveSettings(input, options);
    this.#description = encodedDescription(this.#settings);
  }

  static async open(
    input: StreamDescription,
    options: config.EncoderOptions,
    events: EncodingEvents,
  ): Promise<Encoding> {
    const encoding = new Encoding(input, options, events);
    await encoding.#choose();
    return encoding;
  }

  get description(): StreamDescription {
    return this.#description;
  }

  async encode(given: Frame): Promise<void> {
    this.#requireOpen();
    const frame = BufferFrame.retain(given);
    try {
      await this.#step(() => this.#encode(frame));
    } finally {
      frame.release();
    }
  }

  requestKeyframe(): void {
    void this.#serial.run(() => Promise.resolve((this.#keyframeWanted = true)));
  }

  async setBitrate(bitrate: number): Promise<void> {
    config.checkBitrate(bitrate);
    if (this.#settings.rateControl === 'qp') throw invalid('This encoder has a fixed QP, and so no bitrate to change.');
    await this.#step(async () => {
      this.#options = { ...this.#options, bitrate };
      this.#settings = config.resolveSettings(this.#settings.input, this.#options);
      if (!(await this.#session.current?.setBitrate(bitrate))) await this.#session.finish();
    });
  }

  flush(): Promise<void> {
    return this.#step(() => this.#session.finish());
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.#serial.run(() => this.#session.drop());
  }

  status(): EncoderStatus {
    return { ...this.#identity, ...this.#counts };
  }

  #requireOpen(): void {
    if (this.#closed) throw new FramewireError('CLOSED', 'The encoder is closed. Open a new one.');
  }

  /** A failure of the hardware costs the frames that it had. The next frame opens it again. */
  #step(work: () => Promise<void>): Promise<void> {
    return this.#serial.run(async () => {
      this.#requireOpen();
      try {
        await work();
      } catch (error) {
        if (codeOf(error) === 'FRAME_REVOKED') throw error;
        await this.#session.drop();
        this.#counts.dropped += this.#inside.splice(0).length;
        if (
          !(error instanceof FramewireError) ||
          !this.#backend.device ||
          !['CODEC_FAILED', 'NO_CODEC'].includes(error.code)
        )
          throw error;
        const next = this.#backend.failed();
        if (next === 'choose again') {
          this.#events.warn(`${error.message} Opening it again did not help, so it gives way to the next encoder.`);
          return this.#choose();
        }
        if (next === 'give up') {
          const remedy = 'See the kernel log (dmesg), or use the backend "software".';
          throw new FramewireError('CODEC_FAILED', `${error.message} Opening it again did not help. ${remedy}`, {
            cause: error,
          });
        }
        this.#counts.restarts++;
        this.#events.warn(`${error.message} Opening it again.`);
      }
    });
  }

  /** For a device that turns out not to suit the pictures. False if no other encoder may take its place. */
  async #giveWay({ message }: Error): Promise<boolean> {
    if (this.#backend.failed(true) !== 'choose again') return false;
    await this.#session.drop();
    this.#counts.dropped += Math.max(0, this.#inside.splice(0).length - 1);
    this.#events.warn(`${message} It gives way to the next encoder.`);
    await this.#choose();
    return true;
  }

  async #choose(): Promise<void> {
    const { codec, input } = this.#settings;
    const chosen = await this.#backend.choose(codec, (device) => this.#open(device));
    this.#session.current = chosen.session;
    this.#identity = { backend: chosen.session.backend, name: chosen.session.name };
    this.#once.info(`Encoding with ${chosen.session.name}. ${chosen.passedOver}`.trim());
    // How to import depends on the layout, which only a frame shows.
    this.#importing = this.#backend.device !== undefined && input.memory === 'dmabuf' && canImport(codec);
    if (this.#importing) await this.#session.drop();
  }

  #open(device: DeviceInfo | undefined, sample?: readonly Plane[]): Promise<config.EncoderSession> {
    const parser = new Parser(this.#settings.codec);
    // A software encoder's JPEG has its tables and no padding, so parsing would only copy it.
    const isWhole = !device && this.#settings.codec === 'mjpeg';
    const description = this.#description;
    const events: config.SessionEvents = {
      copied: () => this.#counts.copies++,
      warning: this.#once.warn,
      output: (data, ticket) => {
        const parsed = isWhole ? { data, keyframe: true } : parser.parse(data);
        if (parsed === 'damaged')
          throw new FramewireError('CODEC_FAILED', `Nonsense came from ${this.#identity.name}.`);
        if (parsed === 'no picture') return;
        const origin = this.#tickets.redeem(ticket) ?? originOf({ timestamp: ticket, sourceSequence: 0 });
        this.#inside = this.#inside.slice(Math.max(0, this.#inside.indexOf(ticket)) + 1);
        this.#backend.succeeded();
        this.#counts.frames++;
        this.#counts.bytes += parsed.data.length;
        this.#events.packet(packetFrom(origin, parsed), description);
      },
    };
    this.#fresh = true;
    this.#inside = [];
    return device
      ? HardwareEncoder.open(device.path, this.#settings, events, sample)
      : openSoftwareEncoder(this.#settings, events, this.#once.info);
  }

  async #encode(frame: Frame): Promise<void> {
    if (!sameDescription(this.#settings.input, frame.description)) {
      await this.#session.finish();
      this.#settings = config.resolveSettings(frame.description, this.#options);
      this.#description = encodedDescription(this.#settings);
      await this.#choose();
    }
    if (this.#keyframeWanted && !this.#fresh && !this.#session.current?.forcesKeyframes) await this.#session.finish();
    const ticket = this.#tickets.issue(frame.origin);
    for (;;) {
      try {
        this.#session.current ??= await this.#open(this.#backend.device, this.#importing ? frame.planes : undefined);
        this.#inside.push(ticket);
        await this.#session.current.encode(BufferFrame.retain(frame), ticket, this.#keyframeWanted);
        this.#keyframeWanted = this.#fresh = false;
        return;
      } catch (error) {
        if (codeOf(error) === 'FRAME_REVOKED') this.#inside.pop();
        if (codeOf(error) === 'FORMAT_UNSUPPORTED' && (await this.#giveWay(asError(error)))) continue;
        if (!(error instanceof ImportRefused)) throw error;
        this.#once.warn(`Each frame is copied once for ${this.#identity.name}, as ${error.message}.`);
        this.#importing = false;
        await this.#session.finish();
      }
    }
  }
}
