// A V4L2 stateful decoder. Its pictures are shared as they are where that can be, and are otherwise copied out.
import { FramewireError, assertDefined, tolerate } from '../base/errors.js';
import { type Colorimetry, colorimetryFromNumbers } from '../media/colorimetry.js';
import type { Arrangement } from '../media/description.js';
import { formatOfCode, fourccCode, fourccName, type PixelFormat } from '../media/formats.js';
import { native } from '../native/addon.js';
import type { DriverFormat, FilledBuffer, Rectangle } from '../native/v4l2.js';
import { ABSENT } from '../v4l2/device.js';
import { arrangementOf, DEFAULT_COLORIMETRY } from '../v4l2/layout.js';
import { DECODED_FORMAT, type DecoderSessionEvents, type DecoderSession, type SharePicture } from './decoded.js';
import { MappedBuffers } from '../memory/mapped-buffers.js';
import { Mem2Mem } from '../v4l2/mem2mem.js';
import { formatsOf } from './find-codecs.js';
import type { Codec } from './packet.js';
import { isByteYuv, whole } from '../media/picture-copy.js';
import type { MemoryOptions } from '../memory/frame-pool.js';
import type { BackendOptions } from './settings.js';
import { SHARED_PICTURES, SharedPictures } from './shared-pictures.js';

const CODED_BUFFERS = 4;
/** Picture buffers to allocate on top of the buffers that the stream needs for reference pictures. */
const SPARE_PICTURES = 2;
/** NV12 is asked for in place of these alone. A driver may list it for a 4:2:2 stream too, and then decode nothing. */
const PLANAR_420 = ['YU12', 'YV12', 'YM12', 'YM21'];
const LEAST_CODED_SIZE = 4 * 2 ** 20;

interface Output {
  format: PixelFormat;
  arrangement: Arrangement;
  area: Rectangle;
  colorimetry: Partial<Colorimetry>;
}

export class HardwareDecoder implements DecoderSession {
  readonly #codec: Mem2Mem;
  readonly #events: DecoderSessionEvents;
  readonly #coded = new MappedBuffers();
  readonly #pictures = new MappedBuffers();
  readonly #free: number[] = [];
  #output: Output | undefined;
  /** Whether its user will take frames in the driver's memory and layout. */
  #mayShare = false;
  #shared: SharedPictures | undefined;
  /** The decoder has announced a new format, which starts after the last picture of the old one. */
  #changing = false;
  #pending = 0;
  /** The packet that `decodeAlone` waits for, and whether it has given a picture. */
  #awaited: { timestamp: bigint; shown?: boolean } | undefined;
  #stopping = false;
  #ended = false;

  private constructor(codec: Mem2Mem, events: DecoderSessionEvents) {
    this.#codec = codec;
    this.#events = events;
  }

  static async open(
    path: string,
    name: Codec,
    size: Pick<Rectangle, 'width' | 'height'>,
    options: BackendOptions & MemoryOptions,
    events: DecoderSessionEvents,
  ): Promise<HardwareDecoder> {
    const codec = await Mem2Mem.open(path, 'decoder', options);
    const decoder = new HardwareDecoder(codec, events);
    decoder.#mayShare = (options.memory ?? 'auto') === 'auto' && !options.strideAlignment;
    try {
      await codec.guard(decoder.#start(name, size.width, size.height), 5);
    } catch (error) {
      await decoder.close();
      throw error;
    }
    return decoder;
  }

  get name(): string {
    return this.#codec.name;
  }

  get backend(): 'hantro' | 'v4l2' {
    return this.#codec.backend;
  }

  async decode(data: Buffer, timestamp: bigint): Promise<void> {
    const codec = this.#codec;
    const room = assertDefined(this.#coded.planes(0)[0]).length;
    if (data.length > room) {
      throw new FramewireError('CODEC_FAILED', `A frame of ${data.length} bytes is above the ${room} of ${this.name}.`);
    }
    await codec.until(() => this.#free.length > 0);
    const index = assertDefined(this.#free.pop());
    await this.#coded.access(index, ([view]) => data.copy(assertDefined(view)));
    this.#pending++;
    const planes = this.#coded.planes(index, data.length);
    await codec.guard(codec.handle.submit(codec.output, native().V4L2.MEMORY_MMAP, index, planes, timestamp));
    codec.poke();
  }

  /** For a packet that needs no other. Resolves once its picture is out, or to false if the driver has refused it. */
  async decodeAlone(data: Buffer, timestamp: bigint): Promise<boolean> {
    const awaited: { timestamp: bigint; shown?: boolean } = (this.#awaited = { timestamp });
    await this.decode(data, timestamp);
    await this.#codec.until(() => awaited.shown !== undefined && this.#free.length === this.#coded.buffers.length);
    this.#pending = 0;
    return awaited.shown === true;
  }

  async drain(): Promise<void> {
    const codec = this.#codec;
    // STOP does nothing until both queues stream, and a change of format has a last picture of its own.
    await codec.until(() => this.#free.length === this.#coded.buffers.length && !this.#changing);
    if (!this.#output) return;
    this.#stopping = true;
    await codec.guard(codec.handle.stop('decoder'));
    await codec.until(() => this.#ended);
  }

  async close(): Promise<void> {
    this.#shared?.close();
    await this.#codec.close();
    this.#coded.close();
    this.#pictures.close();
  }

  async #start(name: Codec, width: number, height: number): Promise<void> {
    const { handle, device, output } = this.#codec;
    const planes = [{ stride: 0, size: Math.max(LEAST_CODED_SIZE, width * height) }];
    await handle.subscribe(native().V4L2.EVENT_SOURCE_CHANGE);
    const offered = name === 'mjpeg' ? (await handle.listFormats(output)).map(({ fourcc }) => fourcc) : [];
    const fourccs = formatsOf('decoder', name).map(fourccCode);
    const fourcc = fourccs.find((each) => offered.includes(each)) ?? assertDefined(fourccs[0]);
    const taken = await handle.setFormat(output, { width, height, fourcc, ...DEFAULT_COLORIMETRY, planes });
    if (name === 'mjpeg' && (taken.width < width || taken.height < height))
      throw new FramewireError('FORMAT_UNSUPPORTED', `${width}x${height} is too large for ${this.name}.`);
    await this.#coded.allocate(device, output, CODED_BUFFERS);
    this.#free.push(...this.#coded.buffers.keys());
    await handle.stream(output, true);
    const busy = (): boolean => !this.#ended && (this.#pending > 0 || this.#changing || this.#stopping);
    this.#codec.startPump(() => this.#service(), busy);
  }

  #sawChange(): boolean {
    for (
      let event = this.#codec.handle.dequeueEvent();
      event !== undefined;
      event = this.#codec.handle.dequeueEvent()
    ) {
      this.#changing ||= event === native().V4L2.EVENT_SOURCE_CHANGE;
    }
    return this.#changing;
  }

  async #service(): Promise<boolean> {
    const { V4L2 } = native();
    const codec = this.#codec;
    if (this.#ended) return false;
    const coded = await codec.collect(codec.output, V4L2.MEMORY_MMAP);
    if (codec.closed) return false;
    const changing = this.#sawChange();
    if (typeof coded === 'object') this.#free.push(coded.index);
    // A driver that cannot read a header may give no picture's buffer back for it.
    if (typeof coded === 'object' && coded.flags & V4L2.BUF_FLAG_ERROR) this.#settle(false);

    // With one packet at a time, no picture of the old format is left, and MediaTek's JPEG decoder marks none as the last.
    const hasPictures = this.#output && !(changing && this.#awaited);
    const picture = hasPictures ? await codec.collect(codec.capture, V4L2.MEMORY_MMAP) : changing ? 'ended' : undefined;
    if (codec.closed) return false;
    // bcm2835 marks a change with EPIPE alone.
    const last = picture === 'ended' || ((picture?.flags ?? 0) & V4L2.BUF_FLAG_LAST) !== 0;
    if (typeof picture === 'object') await this.#take(picture, assertDefined(this.#output), last);
    if (last && this.#sawChange()) await this.#reconfigure();
    else if (last && !this.#stopping) throw new FramewireError('CODEC_FAILED', `The stream was ended by ${this.name}.`);
    else this.#ended = last;
    return typeof coded === 'object' || picture !== undefined;
  }

  async #take({ index, flags, planes, timestamp }: FilledBuffer, output: Output, last: boolean): Promise<void> {
    const { format, area, arrangement, colorimetry } = output;
    let shared: ReturnType<SharePicture>;
    const empty = planes[0]?.end === 0;
    if (!empty) this.#pending--;
    if (flags & native().V4L2.BUF_FLAG_ERROR) {
      if (!empty && !this.#awaited) this.#events.damaged();
      if (timestamp === this.#awaited?.timestamp) this.#settle(false);
    } else if (!empty) {
      const layout = arrangement.planes.map(({ descriptor, stride }, plane) => {
        const offset = assertDefined(planes[descriptor]).offset + assertDefined(arrangement.extents[plane]).offset;
        return { descriptor, offset, stride };
      });
      const share: SharePicture = (picture, facts) => (shared = this.#shared?.frame(index, picture, layout, facts));
      const show = (views: Buffer[]): Promise<void> => {
        const mapped = layout.map(({ descriptor, offset, stride }) => ({
          bytes: assertDefined(views[descriptor]).subarray(offset),
          stride,
        }));
        // MediaTek's JPEG decoder gives its pictures no timestamps.
        const ticket = this.#awaited?.timestamp ?? timestamp;
        return this.#events.picture({ format, area, planes: mapped }, colorimetry, ticket, undefined, share);
      };
      await this.#codec.deliver(() => this.#pictures.access(index, show));
      this.#settle(true);
    }
    if (!last && !shared && !this.#codec.closed) await this.#requeue(index);
  }

  #settle(shown: boolean): void {
    if (this.#awaited) this.#awaited.shown ??= shown;
  }

  /** If the driver refuses the buffer, it does without. One that has failed says so in the next call that is awaited. */
  readonly #giveBack = (index: number): void => {
    if (!this.#ended)
      this.#requeue(index).then(
        () => this.#codec.poke(),
        () => undefined,
      );
  };

  #requeue(index: number): Promise<void> {
    const { handle, capture } = this.#codec;
    return handle.submit(capture, native().V4L2.MEMORY_MMAP, index, this.#pictures.planes(index, 0), 0n);
  }

  /** Even an unchanged size needs the queue of pictures started again. */
  async #reconfigure(): Promise<void> {
    const { V4L2 } = native();
    const { handle, device, capture } = this.#codec;
    if (this.#output) {
      this.#shared?.close();
      await handle.stream(capture, false);
      this.#pictures.close();
      await handle.requestBuffers(capture, V4L2.MEMORY_MMAP, 0);
    }
    const usable = ({ fourcc }: DriverFormat): PixelFormat | undefined => {
      const format = formatOfCode(fourcc);
      return format && isByteYuv(format) ? format : undefined;
    };
    let driver = await handle.getFormat(capture);
    // The decoder's default format may be tiled, have ten bits, or be planar, whose chroma is slow to interleave.
    const has = async (): Promise<boolean> =>
      (await handle.listFormats(capture)).some(({ fourcc }) => fourccName(fourcc) === DECODED_FORMAT);
    if (!usable(driver) || (PLANAR_420.includes(fourccName(driver.fourcc)) && (await has())))
      driver = await handle.setFormat(capture, { ...driver, fourcc: fourccCode(DECODED_FORMAT), planes: [] });
    const format = usable(driver);
    if (!format) {
      const remedy = 'Use the software backend.';
      throw new FramewireError(
        'FORMAT_UNSUPPORTED',
        `This stream is only ${fourccName(driver.fourcc)} from ${this.name}. ${remedy}`,
      );
    }
    const area = (await handle.getVisible().catch(tolerate(...ABSENT))) ?? whole(driver);
    const least = await handle
      .getControl(V4L2.CID_MIN_BUFFERS_FOR_CAPTURE, V4L2.CTRL_TYPE_INTEGER, 0)
      .catch(tolerate(...ABSENT));
    const needed = Number(least ?? SPARE_PICTURES) + SPARE_PICTURES;
    const shareable = this.#mayShare && format.name === DECODED_FORMAT && area.x === 0 && area.y === 0;
    await this.#pictures.allocate(device, capture, needed + (shareable ? SHARED_PICTURES : 0));
    const { length: count } = this.#pictures.buffers;
    this.#shared =
      shareable && count > needed
        ? await SharedPictures.export(handle, capture, { count, spare: count - needed }, this.#giveBack)
        : undefined;
    if (this.#codec.closed) this.#shared?.close();
    for (const index of this.#pictures.buffers.keys()) await this.#requeue(index);
    await handle.stream(capture, true);
    this.#output = {
      format,
      area,
      arrangement: arrangementOf(device.path, driver),
      colorimetry: colorimetryFromNumbers(driver),
    };
    this.#changing = false;
  }
}
