// The GPU as a back end, through the system's EGL and OpenGL ES 3.0. It reads and writes the frames' own dma-bufs.
import { asError, assertDefined, FramewireError } from '../../base/errors.js';
import { alignUp, pictureOf, type StreamDescription } from '../../media/description.js';
import type { Frame, WritableFrame } from '../../media/frame.js';
import { whole } from '../../media/picture-copy.js';
import { BufferFrame } from '../../memory/buffer-frame.js';
import { FramePool } from '../../memory/frame-pool.js';
import type { SharedBuffer } from '../../memory/shared-buffer.js';
import { planCaptionInPlace } from '../around-device.js';
import type { Job } from '../geometry.js';
import { layoutOf, planRenderer, type Renderer } from '../renderer.js';
import { FAILED_TRIAL, passesWholeTrial } from '../trial.js';
import { isMipi } from './glsl.js';
import { Gpu, HANG_MS, SETUP_MS, unfit } from './gpu.js';
import type { Picture, Program, Side } from './messages.js';
import { packPass } from './pack-pass.js';
import { inputShapes, scalePass } from './scale-pass.js';

const SOFTWARE_RENDERER = /llvmpipe|softpipe|swrast|swiftshader|software/i;
const MOST_ALIGNMENT = 4096;
/** A shader that loops for much longer over one pixel may be taken for a hung GPU, which the kernel then resets. */
const MOST_AVERAGED = 4096;

let lastNumber = 0;

/** A side's picture on its way to or from the GPU's own memory, where the GPU cannot use the frame itself. */
interface Staging {
  readonly planes: Uint8Array[];
  readonly copy: Renderer;
}

/** The GPU's thread shares this memory, so it stays valid even if that thread hangs. */
function stagingFor(side: Side, description: StreamDescription): Staging {
  const layout = layoutOf(description);
  const shapes = description.planes.map(({ rowBytes, rows }) => ({
    stride: side === 'input' ? rowBytes : alignUp(rowBytes, 4),
    rows,
  }));
  const staged = { ...layout, planes: shapes };
  const geometry = { crop: whole(layout), content: whole(layout), options: {} };
  return {
    planes: shapes.map(({ stride, rows }) => new Uint8Array(new SharedArrayBuffer(stride * rows))),
    copy: side === 'input' ? planRenderer(layout, staged, geometry) : planRenderer(staged, layout, geometry),
  };
}

/** The largest power of two, up to `most`, that every stride is a multiple of. */
function alignmentOf({ planes }: StreamDescription, most: number): number {
  return Math.min(most, ...planes.map(({ stride }) => stride & -stride));
}

function programOf(job: Job, output: StreamDescription, staged: boolean): Program {
  const texel = staged ? 4 : (alignmentOf(output, 4) as 1 | 2 | 4);
  return {
    inputs: inputShapes(job),
    scale: scalePass(job),
    samples: { width: job.width, height: job.height, bytes: (job.format.bits ?? 8) > 8 ? 2 : 1 },
    packs: output.planes.map((layout, plane) => packPass(job, plane, layout, texel)),
  };
}

function checkFit({ options, format, crop, content }: Job): void {
  if ([options.text, options.clock].some(Boolean) && isMipi(format))
    throw unfit(`it cannot draw text into ${format.name}`);
  if (crop.width * crop.height > MOST_AVERAGED * content.width * content.height)
    throw unfit(`it cannot average over ${MOST_AVERAGED} pixels into one`);
}

/** A frame whose memory and alignment are like a stream's. */
async function sampleOf(description: StreamDescription): Promise<WritableFrame> {
  const memory = description.memory === 'memfd' ? 'memfd' : 'auto';
  const strideAlignment = alignmentOf(description, MOST_ALIGNMENT);
  using pool = await FramePool.create({ ...pictureOf(description), memory, strideAlignment });
  return await pool.acquire();
}

export class Gl {
  name = 'The GPU';
  /** Copies that the CPU has made, to the GPU or from it. */
  copies = 0;
  readonly #number = ++lastNumber;
  readonly #staged: Partial<Record<Side, Staging>> = {};
  /** The buffers that the thread may have imported. */
  readonly #buffers = new Map<SharedBuffer, { number: number; unwatch: () => void }>();
  readonly #caption: ReturnType<typeof planCaptionInPlace>;

  private constructor(
    private readonly gpu: Gpu,
    private readonly job: Job,
    private readonly output: StreamDescription,
    private readonly askedFor: boolean,
  ) {
    this.#caption = planCaptionInPlace(job, output);
  }

  /**
   * Fails with a clause that says why it does not fit. Unless it was `askedFor`, it takes neither a software renderer
   * nor frames that would have to be copied, as the CPU's own back ends are faster than either.
   */
  static async open(job: Job, output: StreamDescription, askedFor: boolean): Promise<Gl> {
    checkFit(job);
    const gl = new Gl(await Gpu.acquire(), job, output, askedFor);
    try {
      const renderer = await gl.gpu.started;
      if (!askedFor && SOFTWARE_RENDERER.test(renderer)) throw unfit(`${renderer} is a software renderer`);
      gl.name = `The GPU ${renderer}`;
      await gl.#load();
      await gl.#try();
      return gl;
    } catch (error) {
      await gl.close();
      throw error;
    }
  }

  async convert(input: Frame, output: WritableFrame): Promise<void> {
    try {
      await this.#draw(input, output, HANG_MS);
    } catch (cause) {
      if (!(cause instanceof FramewireError) || cause.code !== 'NO_CONVERTER') throw cause;
      throw new FramewireError('DEVICE_FAILED', `${this.name} has failed: ${asError(cause).message}.`, { cause });
    }
    // A guard is what says that a frame was taken back.
    if (input.revoked) input.read().end();
    const caption = this.#caption;
    if (caption) await output.write(({ planes }) => caption(planes, input.timestamp));
    this.copies += Object.keys(this.#staged).length;
  }

  async close(): Promise<void> {
    for (const { unwatch } of this.#buffers.values()) unwatch();
    this.#buffers.clear();
    await this.gpu.ask({ type: 'close', job: this.#number }, HANG_MS).catch(() => undefined);
    this.gpu.release();
  }

  async #load(): Promise<void> {
    const program = programOf(this.job, this.output, this.#staged.output !== undefined);
    await this.gpu.ask({ type: 'close', job: this.#number }, HANG_MS);
    await this.gpu.ask({ type: 'open', job: this.#number, program }, SETUP_MS);
  }

  async #try(): Promise<void> {
    using input = await sampleOf(this.job.input);
    using output = await sampleOf(this.output);
    // The buffers have been used before the trial, so that a driver which keeps a stale copy of one fails it.
    await this.#draw(input, output, SETUP_MS);
    const passed = await passesWholeTrial(this.job, input, output, () => this.#draw(input, output, SETUP_MS));
    if (!passed) throw unfit(FAILED_TRIAL);
    // The trial's strides need not be the stream's, so its copies are planned again.
    for (const side of ['input', 'output'] as const) {
      if (this.#staged[side]) this.#staged[side] = stagingFor(side, side === 'input' ? this.job.input : this.output);
    }
  }

  async #draw(input: Frame, output: WritableFrame, milliseconds: number): Promise<void> {
    for (;;) {
      const { input: feed, output: fetch } = this.#staged;
      const refused = await this.#attempt(input, output, feed, fetch, milliseconds);
      if (!refused) {
        if (fetch) await output.write(({ planes }) => fetch.copy(fetch.planes, planes, 0n));
        return;
      }
      const { description } = refused === 'input' ? input : output;
      if (!this.askedFor) {
        const strides = description.planes.map(({ stride }) => stride).join(' and ');
        throw unfit(`it does not import the ${refused}, ${description.memory} with the stride ${strides}`);
      }
      this.#staged[refused] = stagingFor(refused, description);
      if (refused === 'output') await this.#load();
    }
  }

  /** Resolves to the side whose frame the GPU cannot use where it lies, or else once the GPU has finished. */
  async #attempt(
    input: Frame,
    output: Frame,
    feed: Staging | undefined,
    fetch: Staging | undefined,
    milliseconds: number,
  ): Promise<Side | undefined> {
    if (!feed && input.description.memory !== 'dmabuf') return 'input';
    if (!fetch && output.description.memory !== 'dmabuf') return 'output';
    if (feed) await input.read(({ planes }) => feed.copy(planes, feed.planes, 0n));
    const pictures = {
      input: feed ? { copy: feed.planes } : this.#pictureOf(input),
      output: fetch ? { copy: fetch.planes } : this.#pictureOf(output),
    };
    try {
      return (await this.gpu.ask({ type: 'draw', job: this.#number, ...pictures }, milliseconds)).refused;
    } catch (error) {
      // A GPU that hangs may still write, so the buffer stays out of its pool until the GPU has answered.
      const kept = BufferFrame.retain(output);
      void this.gpu.idle.then(() => kept.release());
      throw error;
    }
  }

  /** An import keeps its dma-buf alive, so the thread hears when a buffer closes. */
  #pictureOf(frame: Frame): Picture {
    const memory = BufferFrame.memoryOf(frame);
    if (!this.#buffers.has(memory)) {
      const number = ++lastNumber;
      const unwatch = memory.onClose(() => {
        this.#buffers.delete(memory);
        // A failure of the thread is reported by the next frame.
        this.gpu.ask({ type: 'forget', job: this.#number, buffer: number }, HANG_MS).catch(() => undefined);
      });
      this.#buffers.set(memory, { number, unwatch });
    }
    const planes = frame.planes.map(({ fd, offset, stride }) => ({ fd, offset, stride }));
    return { buffer: assertDefined(this.#buffers.get(memory)).number, planes };
  }
}
