// A V4L2 stateful encoder.
import { fstatSync } from 'node:fs';
import { causeOf, codeOf, FramewireError, assertDefined } from '../base/errors.js';
import type { Frame, Plane } from '../media/frame.js';
import { native } from '../native/addon.js';
import type { FilledBuffer } from '../native/v4l2.js';
import { EncoderControls } from './encoder-controls.js';
import {
  configureCopy,
  configureImport,
  type CopyInto,
  importPlanes,
  type Input,
  planCopy,
  type SizedPlane,
} from './encoder-input.js';
import { MappedBuffers } from '../memory/mapped-buffers.js';
import { Mem2Mem } from '../v4l2/mem2mem.js';
import { readStillHeader } from '../image/still-header.js';
import { setPixelAspect } from './jpeg.js';
import { type EncoderSession, type EncoderSettings, type SessionEvents, unencodable } from './settings.js';

/** Frames that the encoder may have at once. */
const DEPTH = 3;
/** Indices for imported buffers: more than a camera usually has, so that each keeps its own and stays attached. */
const IMPORT_INDICES = 12;
const CODED_BUFFERS = 4;
/** Rate control may skip a frame, so a drain waits only this long for the last outputs before it asks for them. */
const OUTPUT_GRACE_MS = 200;
/** Allocating, and Hantro's first call to its helper, take longer than a frame does. */
const SET_UP_PATIENCE = 5;

/** An encoder that recovers by itself is opened again all the same after more spoilt frames in a row than this. */
const MOST_SPOILT = 3;

/** The encoder cannot take a frame's dma-bufs. The message is a clause that says why. */
export class ImportRefused extends Error {}

function sized(planes: readonly Plane[]): SizedPlane[] {
  return planes.map((plane) => ({ ...plane, length: fstatSync(plane.fd).size }));
}

export class HardwareEncoder implements EncoderSession {
  readonly #codec: Mem2Mem;
  readonly #settings: EncoderSettings;
  readonly #events: SessionEvents;
  readonly #controls: EncoderControls;
  readonly #input: Input;
  /** Undefined where frames are imported. */
  readonly #copyInto: CopyInto | undefined;
  readonly #memory: number;
  readonly #copies = new MappedBuffers();
  readonly #coded = new MappedBuffers();
  /** For each input index: whether it is queued, the frame that it keeps, and the descriptor that it last had. */
  readonly #slots: { busy: boolean; frame?: Frame; fd?: number }[] = [];
  /** The start of a coded frame that filled its buffer, and goes on in the next. */
  #partial: Buffer[] = [];
  /** The frames in a row that the driver has flagged as spoilt. */
  #spoilt = 0;
  /** For JPEG: the timestamps of the frames that it has, in order. MediaTek's driver gives none back. */
  readonly #inside: bigint[] = [];
  #newestIn: bigint | undefined;
  #newestOut: bigint | undefined;
  #streaming = false;
  #stopping = false;
  #ended = false;

  private constructor(
    codec: Mem2Mem,
    settings: EncoderSettings,
    events: SessionEvents,
    controls: EncoderControls,
    input: Input,
    copyInto: CopyInto | undefined,
  ) {
    this.#codec = codec;
    this.#settings = settings;
    this.#events = events;
    this.#controls = controls;
    this.#input = input;
    this.#copyInto = copyInto;
    this.#memory = copyInto ? native().V4L2.MEMORY_MMAP : native().V4L2.MEMORY_DMABUF;
  }

  /** With `sample`, for importing frames laid out like it, or else ImportRefused. Without, for copying. */
  static async open(
    path: string,
    settings: EncoderSettings,
    events: SessionEvents,
    sample?: readonly Plane[],
  ): Promise<HardwareEncoder> {
    const codec = await Mem2Mem.open(path, 'encoder', settings.asked);
    const setUp = async (): Promise<HardwareEncoder | string> => {
      const controls = await EncoderControls.of(codec, settings, (message) => events.warning(message));
      await controls.setProfile();
      const input = await (sample ? configureImport(codec, settings, sized(sample)) : configureCopy(codec, settings));
      if (typeof input === 'string') return input;
      await controls.setRest();
      return new HardwareEncoder(
        codec,
        settings,
        events,
        controls,
        input,
        sample ? undefined : await planCopy(settings, input),
      );
    };
    try {
      const result = await codec.guard(setUp(), SET_UP_PATIENCE);
      if (typeof result === 'string') throw new ImportRefused(result);
      return result;
    } catch (error) {
      await codec.close();
      throw error;
    }
  }

  get name(): string {
    return this.#codec.name;
  }

  get backend(): 'hantro' | 'v4l2' {
    return this.#codec.backend;
  }

  get forcesKeyframes(): boolean {
    return this.#isJpeg || this.#controls.canForceKeyframe;
  }

  /** Finds out, without encoding, whether the device can reach these buffers. Only `close` may follow. */
  async probe(planes: readonly Plane[]): Promise<void> {
    await this.#codec.guard(this.#codec.handle.requestBuffers(this.#codec.output, this.#memory, 1));
    await this.#import(0, planes, 0n);
  }

  async encode(frame: Frame, timestamp: bigint, keyframe: boolean): Promise<void> {
    const codec = this.#codec;
    let kept = false;
    try {
      if (this.#slots.length === 0) await codec.guard(this.#allocate(), SET_UP_PATIENCE);
      await codec.until(() => this.#queued < Math.min(DEPTH, this.#slots.length));
      const { planes } = frame;
      const free = this.#slots.filter(({ busy }) => !busy);
      const slot = assertDefined(
        free.find(({ fd }) => fd === planes[0]?.fd) ?? free.find(({ fd }) => fd === undefined) ?? free[0],
      );
      const index = this.#slots.indexOf(slot);
      const importing = this.#memory === native().V4L2.MEMORY_DMABUF;
      if (!importing) await this.#copy(index, frame);
      if (keyframe && this.#streaming) await codec.guard(this.#controls.forceKeyframe());

      // The pump may have it back before the call returns.
      Object.assign(slot, { busy: true, fd: planes[0]?.fd, frame: importing ? frame : undefined });
      kept = importing;
      if (this.#isJpeg) this.#inside.push(timestamp);
      try {
        if (importing) await this.#import(index, planes, timestamp);
        else
          await codec.guard(
            codec.handle.submit(codec.output, this.#memory, index, this.#copies.planes(index), timestamp),
          );
      } catch (error) {
        slot.busy = false;
        throw error;
      }
      this.#newestIn = timestamp;
      const first = !this.#streaming;
      if (first) await codec.guard(this.#start(), SET_UP_PATIENCE);
      codec.poke();
      // The first JPEG shows whether the device will do, while the frame is still there for another encoder.
      if (first && this.#isJpeg) await this.drain();
    } finally {
      if (!kept) frame.release();
    }
  }

  async setBitrate(bitrate: number): Promise<boolean> {
    await this.#codec.guard(this.#controls.setBitrate(bitrate));
    return true;
  }

  /** On some drivers STOP overtakes queued frames, or hides finished ones. So those are collected first. */
  async drain(): Promise<void> {
    const codec = this.#codec;
    if (!this.#streaming) return;
    const isEmpty = (): boolean => this.#queued === 0 && this.#newestOut === this.#newestIn;
    // A JPEG encoder neither skips frames nor holds any back, and older drivers have no STOP.
    if (this.#isJpeg) return codec.until(isEmpty);
    await codec.until(isEmpty, OUTPUT_GRACE_MS);
    this.#stopping = true;
    await codec.guard(codec.handle.stop('encoder'));
    await codec.until(() => this.#ended);
  }

  async close(): Promise<void> {
    await this.#codec.close();
    this.#copies.close();
    this.#coded.close();
    for (const { frame } of this.#slots.splice(0)) frame?.release();
  }

  get #isJpeg(): boolean {
    return this.#settings.codec === 'mjpeg';
  }

  get #queued(): number {
    return this.#slots.filter(({ busy }) => busy).length;
  }

  async #allocate(): Promise<void> {
    const { V4L2 } = native();
    const { handle, device, output, capture } = this.#codec;
    let count: number;
    if (this.#memory === V4L2.MEMORY_DMABUF) {
      ({ count } = await handle.requestBuffers(output, this.#memory, IMPORT_INDICES));
    } else {
      await this.#copies.allocate(device, output, DEPTH);
      count = this.#copies.buffers.length;
    }
    await this.#coded.allocate(device, capture, CODED_BUFFERS);
    for (const index of this.#coded.buffers.keys()) await this.#requeue(index);
    this.#slots.push(...Array.from({ length: count }, () => ({ busy: false })));
  }

  async #start(): Promise<void> {
    const codec = this.#codec;
    for (const type of [codec.capture, codec.output]) await codec.handle.stream(type, true);
    this.#streaming = true;
    const busy = (): boolean =>
      !this.#ended && (this.#queued > 0 || this.#newestOut !== this.#newestIn || this.#stopping);
    codec.startPump(() => this.#service(), busy);
  }

  async #import(index: number, planes: readonly Plane[], timestamp: bigint): Promise<void> {
    const codec = this.#codec;
    const submitted = importPlanes(codec, this.#input, sized(planes));
    if (typeof submitted === 'string') throw new ImportRefused(submitted);
    try {
      await codec.guard(codec.handle.submit(codec.output, this.#memory, index, submitted, timestamp));
    } catch (error) {
      const cause = error instanceof FramewireError ? error.cause : undefined;
      if (codeOf(cause) === 'EFAULT') throw new ImportRefused('the memory is not contiguous');
      throw codeOf(cause) === 'EINVAL' ? new ImportRefused(causeOf(cause)) : error;
    }
  }

  async #copy(index: number, frame: Frame): Promise<void> {
    const { planes, extents } = this.#input.arrangement;
    await this.#copies.access(index, (views) =>
      assertDefined(this.#copyInto)(
        frame,
        planes.map(({ descriptor }, plane) => assertDefined(views[descriptor]).subarray(extents[plane]?.offset)),
      ),
    );
    this.#events.copied();
  }

  #requeue(index: number): Promise<void> {
    const { handle, capture } = this.#codec;
    return handle.submit(capture, native().V4L2.MEMORY_MMAP, index, this.#coded.planes(index, 0), 0n);
  }

  async #service(): Promise<boolean> {
    const codec = this.#codec;
    if (this.#ended) return false;
    const input = await codec.collect(codec.output, this.#memory);
    const slot = typeof input === 'object' ? this.#slots[input.index] : undefined;
    if (slot) {
      if (slot.frame?.revoked) this.#events.warning('A frame was revoked while it was being encoded, and may be torn.');
      slot.frame?.release();
      Object.assign(slot, { busy: false, frame: undefined });
    }
    const coded = await codec.collect(codec.capture, native().V4L2.MEMORY_MMAP);
    if (codec.closed) return false;
    if (typeof coded === 'object') await this.#take(coded);
    if (coded === 'ended') this.#ended = true;
    // Hantro turns any empty buffer into the last one.
    if (this.#ended && !this.#stopping)
      throw new FramewireError('CODEC_FAILED', `The stream was ended by ${this.name}.`);
    return slot !== undefined || coded !== undefined;
  }

  async #take({ index, flags, planes, timestamp: stated }: FilledBuffer): Promise<void> {
    const timestamp = this.#inside.shift() ?? stated;
    const { V4L2 } = native();
    const { offset, end } = assertDefined(planes[0]);
    if (flags & V4L2.BUF_FLAG_ERROR && !this.#stopping) {
      const message = `A frame was spoilt by ${this.name}.`;
      if (!this.#codec.traits.resumesAfterError || ++this.#spoilt > MOST_SPOILT)
        throw new FramewireError('CODEC_FAILED', message);
      this.#events.warning(`${message} It goes on with a keyframe.`);
      this.#partial = [];
      this.#newestOut = timestamp;
      return this.#requeue(index);
    }
    this.#spoilt = 0;
    const full = await this.#coded.access(index, ([view]) => {
      this.#partial.push(Buffer.from(assertDefined(view).subarray(offset, end)));
      return end === view?.length && ['h264', 'h265'].includes(this.#settings.codec);
    });
    this.#ended = (flags & V4L2.BUF_FLAG_LAST) !== 0;
    if (!this.#ended) await this.#requeue(index);
    if (full && !this.#ended) return;
    const data =
      this.#partial.length === 1 ? assertDefined(this.#partial.pop()) : Buffer.concat(this.#partial.splice(0));
    if (data.length === 0) return;
    if (this.#isJpeg) this.#finishJpeg(data);
    this.#newestOut = timestamp;
    this.#events.output(data, timestamp);
  }

  /** A driver may accept a crop and then encode the padding too. */
  #finishJpeg(jpeg: Buffer): void {
    const { area, input } = this.#settings;
    const size = readStillHeader(jpeg);
    // What is no JPEG at all is left to the parser.
    if (size && (size.width !== area.width || size.height !== area.height))
      throw unencodable(`No JPEG of ${area.width}x${area.height} came from ${this.name}.`);
    if (input.pixelAspect) setPixelAspect(jpeg, input.pixelAspect);
  }
}
