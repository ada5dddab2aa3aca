// A V4L2 mem2mem converter as a back end. The device crops, turns, scales and converts.
import { FramewireError, tolerate } from '../base/errors.js';
import { colorimetryToNumbers } from '../media/colorimetry.js';
import type { StreamDescription } from '../media/description.js';
import { formatOfCode, fourccCode } from '../media/formats.js';
import type { Frame, WritableFrame } from '../media/frame.js';
import { samePixels, whole } from '../media/picture-copy.js';
import { native } from '../native/addon.js';
import { ABSENT } from '../v4l2/device.js';
import { arrangementOf } from '../v4l2/layout.js';
import { Mem2Mem } from '../v4l2/mem2mem.js';
import { planAround, resultWanted } from './around-device.js';
import { Port } from './converter-port.js';
import { type Job, sameSize } from './geometry.js';
import type { TransformOptions } from './options.js';
import type { Layout } from './plan.js';
import { layoutOf, type Renderer } from './renderer.js';
import { FAILED_TRIAL, passesTrial } from './trial.js';

/** Setting up allocates memory, and may take this many times as long as a frame. */
const PATIENCE = 2;
const HANG_TIMEOUT_MS = 5000;

interface Side {
  readonly port: Port;
  readonly layout: Layout;
}

function unfit(why: string): FramewireError {
  return new FramewireError('NO_CONVERTER', why);
}

async function setTurn({ handle }: Mem2Mem, { flip, rotate = 0 }: TransformOptions): Promise<void> {
  const { V4L2 } = native();
  const set = (id: number, value: number): Promise<void> =>
    handle.setControl(id, V4L2.CTRL_TYPE_INTEGER, BigInt(value));
  const wanted = [
    [V4L2.CID_HFLIP, Number(flip === 'horizontal' || flip === 'both'), 'flip'],
    [V4L2.CID_VFLIP, Number(flip === 'vertical' || flip === 'both'), 'flip'],
    [V4L2.CID_ROTATE, rotate, 'rotate'],
  ] as const;
  for (const [id, value, verb] of wanted.filter((control) => control[1] !== 0)) {
    await set(id, value).catch(() => Promise.reject(unfit(`it cannot ${verb}`)));
  }
  await set(V4L2.CID_ALPHA_COMPONENT, 255).catch(tolerate(...ABSENT));
}

/** Sets a queue's format. Drivers change what they dislike without a word, so the reply is compared. */
async function setSide(device: Mem2Mem, type: number, wanted: Layout, imports: boolean): Promise<Side> {
  const { width, height } = wanted;
  const refusal = `it does not ${type === device.output ? 'take' : 'give'} ${width}x${height} ${wanted.format.name}`;
  const offered = (await device.handle.listFormats(type)).flatMap(({ fourcc }) => formatOfCode(fourcc) ?? []);
  const format = offered.includes(wanted.format)
    ? wanted.format
    : offered.find((other) => samePixels(other, wanted.format));
  if (!format) throw unfit(refusal);
  const fourcc = fourccCode(format.name);
  const planes = wanted.planes.map(({ stride }) => ({ stride, size: 0 }));
  const got = await device.handle.setFormat(type, {
    width,
    height,
    fourcc,
    ...colorimetryToNumbers(wanted.colorimetry),
    planes,
  });
  if (got.fourcc !== fourcc || !sameSize(got, wanted)) throw unfit(refusal);
  const arrangement = arrangementOf(device.device.path, got);
  return { port: new Port(device, type, arrangement, imports), layout: { ...wanted, planes: arrangement.planes } };
}

async function setInput(device: Mem2Mem, { input, crop }: Job): Promise<Side> {
  const layout = layoutOf(input);
  if (sameSize(crop, input)) return setSide(device, device.output, layout, true);
  const side = await setSide(device, device.output, layout, true).catch(tolerate('NO_CONVERTER'));
  const got = side && (await device.handle.setCrop(crop).catch(tolerate(...ABSENT)));
  if (side && got?.x === crop.x && got.y === crop.y && sameSize(got, crop)) return side;
  // The copy that it is given is cropped instead.
  return setSide(device, device.output, { ...layout, width: crop.width, height: crop.height, planes: [] }, false);
}

export class Converter {
  /** Copies that the CPU has made, to the device or from it. */
  copies = 0;
  readonly #device: Mem2Mem;
  readonly #input: Port;
  readonly #result: Port;
  readonly #feed: Renderer;
  readonly #finish: Renderer;

  private constructor(device: Mem2Mem, job: Job, output: StreamDescription, from: Side, to: Side) {
    this.#device = device;
    this.#input = from.port;
    this.#result = to.port;
    ({ feed: this.#feed, finish: this.#finish } = planAround(job, output, from.layout, to.layout));
    const ports = [from.port, to.port];
    const service = async (): Promise<boolean> =>
      (await Promise.all(ports.map((port) => port.collect()))).includes(true);
    device.startPump(service, () => ports.some((port) => port.busy));
  }

  /** Fails with a clause that says why the device does not fit. */
  static async open(path: string, job: Job, output: StreamDescription): Promise<Converter> {
    const device = await Mem2Mem.open(path, 'converter', { hangTimeout: HANG_TIMEOUT_MS });
    let converter: Converter | undefined;
    const setUp = async (): Promise<Converter> => {
      const { options } = job;
      await setTurn(device, options);
      const from = await setInput(device, job);
      const { layout, direct } = resultWanted(job, output);
      const to = await setSide(device, device.capture, layout, direct);
      const made = (converter = new Converter(device, job, output, from, to));
      const crop = sameSize(from.layout, job.input) ? job.crop : whole(job.crop);
      const passed = await passesTrial(from.layout, crop, to.layout, options, async (write, read) => {
        await from.port.access(write);
        await from.port.queueOwn();
        await to.port.queueOwn();
        await made.#done();
        await to.port.access(read);
      });
      if (!passed) throw unfit(FAILED_TRIAL);
      return made;
    };
    try {
      return await device.guard(setUp(), PATIENCE);
    } catch (error) {
      await (converter ?? device).close();
      throw error;
    }
  }

  get name(): string {
    return this.#device.name;
  }

  async convert(input: Frame, output: WritableFrame): Promise<void> {
    const device = this.#device;
    if (!(await device.guard(this.#input.queueFrame(input), PATIENCE))) {
      await this.#input.access((planes) => input.read((source) => this.#feed(source.planes, planes, 0n)));
      await device.guard(this.#input.queueOwn());
      this.copies++;
    }
    const direct = await device.guard(this.#result.queueFrame(output), PATIENCE);
    if (!direct) await device.guard(this.#result.queueOwn(), PATIENCE);
    await this.#done();
    // A guard is what says that a frame was taken back.
    if (input.revoked) input.read().end();
    if (direct) return;
    await this.#result.access((planes) =>
      output.write((target) => this.#finish(planes, target.planes, input.timestamp)),
    );
    this.copies++;
  }

  async close(): Promise<void> {
    await this.#device.close();
    this.#input.close();
    this.#result.close();
  }

  #done(): Promise<void> {
    return this.#device.until(() => !this.#input.busy && !this.#result.busy);
  }
}
