// NXP's 2D engine as a back end. On the i.MX 8M Plus it is the only scaler that works beside the camera.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { assertDefined, FramewireError } from '../base/errors.js';
import { withDeadline } from '../base/waiters.js';
import { alignUp, arrange, type Arrangement, type StreamDescription, sum } from '../media/description.js';
import type { Frame, WritableFrame } from '../media/frame.js';
import { whole } from '../media/picture-copy.js';
import { type Koffi, loadSystemLibrary } from '../native/system-library.js';
import type { Rectangle } from '../native/v4l2.js';
import { planAround, resultWanted } from './around-device.js';
import type { G2dAnswer, G2dRequest, G2dSurface } from './g2d-thread.js';
import type { Job } from './geometry.js';
import type { Layout } from './plan.js';
import { layoutOf, type Renderer } from './renderer.js';
import { FAILED_TRIAL, passesTrial } from './trial.js';

/** enum g2d_format. VYUY is left out, as the 8M Plus refuses it. */
const FORMATS = new Map(
  Object.entries({
    RGBP: 0,
    AB24: 1,
    XB24: 2,
    AR24: 3,
    XR24: 4,
    BA24: 6,
    RA24: 7,
    BX24: 8,
    RX24: 9,
    RGB3: 10,
    BGR3: 11,
    NV12: 20,
    YU12: 21,
    YV12: 22,
    NV21: 23,
    YUYV: 24,
    YVYU: 25,
    UYVY: 26,
    NV16: 28,
    NV61: 29,
  }),
);
const MATRICES = new Map(Object.entries({ bt601: 5, bt709: 6 }));
const FLIP_H = 4;
const FLIP_V = 5;
const STRIDE_PIXELS = 16;
const HANG_MS = 5000;
/**
 * The engine takes physical addresses, and NXP's kernel gives one even for scattered memory. It also bypasses the CPU's
 * cache. So it is given a frame itself only from an exporter whose memory is contiguous and not cached.
 */
const SAFE_EXPORTER = /^exp_name:\s*(videobuf2_dma_contig|\S*(cma|reserved)\S*-uncached)$/m;

const unfit = (why: string): FramewireError => new FramewireError('NO_CONVERTER', why);

/** This reference keeps libg2d loaded after each of its threads has ended. Unloading it corrupts the heap. */
let loaded: Awaited<ReturnType<typeof loadSystemLibrary>> | undefined;

/** Fails with DEPENDENCY_MISSING on a machine without it. */
export async function loadG2d(): Promise<typeof Koffi> {
  const remedy = 'It comes with the BSP of an i.MX board. Use the back end "auto".';
  loaded ??= await loadSystemLibrary("NXP's libg2d", ['libg2d.so.2'], remedy);
  return loaded.koffi;
}

/** The input or the result, with the engine's own buffer for it. */
interface Side {
  readonly layout: Layout;
  readonly arrangement: Arrangement;
  readonly area: Rectangle;
  readonly rot: number;
  /** Whether frames themselves may be tried. */
  direct: boolean;
}

function sideOf(wanted: Layout, area: Rectangle, rot: number, direct: boolean): Side {
  const { format, width, height, colorimetry } = wanted;
  if (!FORMATS.has(format.twin ?? format.name)) throw unfit(`it does not know ${format.name}`);
  if (format.family === 'yuv' && (colorimetry.range !== 'limited' || !MATRICES.has(colorimetry.matrix)))
    throw unfit('it knows only BT.601 and BT.709, of limited range');
  // The i.MX 95's garbles them.
  if (format.family === 'yuv' && [width, height, area.x, area.y, area.width, area.height].some((value) => value % 2))
    throw unfit('it takes no odd sides in YUV');
  const strides = arrange(format, alignUp(width, STRIDE_PIXELS), height).planes.map(({ stride }) => stride);
  const arrangement = arrange(format, width, height, strides, false);
  return { layout: { ...wanted, planes: arrangement.planes }, arrangement, area, rot, direct };
}

function surfaceOf(
  { layout: { format, width, height }, area, rot }: Side,
  memory: G2dSurface['memory'],
  stride: number,
  offsets: number[],
): G2dSurface {
  const { bytes, across } = assertDefined(format.planes[0]);
  const edges = { left: area.x, top: area.y, right: area.x + area.width, bottom: area.y + area.height };
  const fields = {
    ...edges,
    width,
    height,
    rot,
    stride: (stride * across) / bytes,
    format: assertDefined(FORMATS.get(format.twin ?? format.name)),
  };
  return { memory, offsets, fields };
}

function ownSurface(side: Side, own: 0 | 1): G2dSurface {
  const { planes, extents } = side.arrangement;
  return surfaceOf(
    side,
    { own },
    planes[0]?.stride ?? 0,
    extents.map(({ offset }) => offset),
  );
}

/** Undefined unless the engine can work on the frame where it lies. */
function frameSurface(side: Side, { planes, description }: Frame): G2dSurface | undefined {
  const { fd, stride } = assertDefined(planes[0]);
  const implied = arrange(side.layout.format, description.width, description.height, [stride]).planes;
  const surface = surfaceOf(
    side,
    { fd },
    stride,
    planes.map(({ offset }) => offset),
  );
  side.direct &&=
    description.memory === 'dmabuf' &&
    surface.fields.stride % STRIDE_PIXELS === 0 &&
    planes.every((plane, at) => plane.fd === fd && plane.stride === implied[at]?.stride) &&
    SAFE_EXPORTER.test(readFileSync(`/proc/self/fdinfo/${fd}`, 'utf8'));
  return side.direct ? surface : undefined;
}

export class G2d {
  readonly name = "NXP's G2D";
  /** Copies that the CPU has made, to the engine or from it. */
  copies = 0;
  readonly #thread = new Worker(new URL('./g2d-thread.js', import.meta.url), { execArgv: [] });
  readonly #from: Side;
  readonly #to: Side;
  readonly #cpu: { feed: Renderer; finish: Renderer };
  /** The planes of the engine's own two buffers. */
  #own: Uint8Array[][] = [];
  #hung = false;

  private constructor(job: Job, output: StreamDescription, from: Side, to: Side) {
    this.#from = from;
    this.#to = to;
    this.#cpu = planAround(job, output, from.layout, to.layout);
    this.#thread.on('error', () => (this.#hung = true));
  }

  /** Fails with a clause that says why it does not fit. */
  static async open(koffi: typeof Koffi, job: Job, output: StreamDescription): Promise<G2d> {
    const { flip, rotate = 0 } = job.options;
    const wanted = resultWanted(job, output);
    const from = sideOf(
      layoutOf(job.input),
      job.crop,
      flip === 'horizontal' ? FLIP_H : flip === 'vertical' ? FLIP_V : 0,
      true,
    );
    const to = sideOf(
      wanted.layout,
      whole(wanted.layout),
      (rotate / 90 + (flip === 'both' ? 2 : 0)) % 4,
      wanted.direct,
    );
    const g2d = new G2d(job, output, from, to);
    try {
      const { matrix } = (from.layout.format.family === 'yuv' ? from : to).layout.colorimetry;
      const sizes = [from, to].map(({ arrangement }) => sum(arrangement.sizes));
      const addresses = await g2d.#ask({ open: { sizes, matrix: MATRICES.get(matrix) ?? 5 } });
      g2d.#own = [from, to].map(({ arrangement }, at) => {
        const bytes = new Uint8Array(koffi.view(addresses[at], sizes[at] ?? 0));
        return arrangement.extents.map(({ offset, size }) => bytes.subarray(offset, offset + size));
      });
      const passed = await passesTrial(from.layout, job.crop, to.layout, job.options, async (write, read) => {
        await write(assertDefined(g2d.#own[0]));
        await g2d.#ask({ blit: [ownSurface(from, 0), ownSurface(to, 1)] });
        await read(assertDefined(g2d.#own[1]));
      });
      if (!passed) throw unfit(FAILED_TRIAL);
      return g2d;
    } catch (error) {
      await g2d.close();
      throw error;
    }
  }

  async convert(input: Frame, output: WritableFrame): Promise<void> {
    const from = frameSurface(this.#from, input);
    const to = frameSurface(this.#to, output);
    const [ownInput = [], ownResult = []] = this.#own;
    if (!from) await input.read(({ planes }) => this.#cpu.feed(planes, ownInput, 0n));
    await this.#ask({ blit: [from ?? ownSurface(this.#from, 0), to ?? ownSurface(this.#to, 1)] }).catch(
      (cause: unknown) => {
        throw new FramewireError('DEVICE_FAILED', `An error from ${this.name}: ${(cause as Error).message}.`, {
          cause,
        });
      },
    );
    // A guard is what says that a frame was taken back.
    if (input.revoked) input.read().end();
    if (!to) await output.write(({ planes }) => this.#cpu.finish(ownResult, planes, input.timestamp));
    this.copies += Number(!from) + Number(!to);
  }

  async close(): Promise<void> {
    this.#own = [];
    if (!this.#hung) await this.#ask({ close: true }).catch(() => undefined);
    // A thread that is stuck inside the library cannot be waited for.
    this.#thread.unref();
    void this.#thread.terminate();
  }

  async #ask(request: G2dRequest): Promise<bigint[]> {
    this.#thread.postMessage(request);
    const [answer] = await withDeadline(
      once(this.#thread, 'message') as Promise<G2dAnswer[]>,
      HANG_MS * ('open' in request ? 6 : 1),
      () => [],
    );
    this.#hung ||= !answer;
    if (answer && 'addresses' in answer) return answer.addresses;
    throw unfit(answer?.error ?? 'it gives no answer');
  }
}
