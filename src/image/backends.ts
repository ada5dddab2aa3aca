// Chooses what does a transform's work: a V4L2 converter, else NXP's G2D, else the GPU, else the CPU.
import { asError, codeOf, FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { type StreamDescription, summarize } from '../media/description.js';
import { formatNamed, pixelsOf } from '../media/formats.js';
import type { Frame, WritableFrame } from '../media/frame.js';
import { samePixels } from '../media/picture-copy.js';
import { kernel } from '../v4l2/mem2mem.js';
import { isIsi } from '../v4l2/traits.js';
import { Converter } from './converter.js';
import { G2d, loadG2d } from './g2d.js';
import { isTurned, type Job, sameSize } from './geometry.js';
import type { Gl } from './gl/gl.js';
import { hasGpu } from './gl/presence.js';
import { loadLibyuv } from './libyuv.js';
import type { TransformBackend } from './options.js';
import { layoutOf, planRenderer } from './renderer.js';

/** A back end, set up for one input and one output. It takes one frame at a time. */
export interface Engine {
  readonly backend: Exclude<TransformBackend, 'auto'>;
  /** Why it was chosen, including what was tried first. */
  readonly reason: string;
  /** Copies that were made on the way to a device, or back. */
  copies(): number;
  convert(input: Frame, output: WritableFrame): Promise<void>;
  close(): Promise<void>;
}

const clause = (error: unknown): string => asError(error).message.replace(/\.$/, '');

/** The first converter that fits, or why none does. */
async function findConverter(job: Job, output: StreamDescription): Promise<Converter | string> {
  const { device } = job.options;
  const all = device === undefined ? await kernel.describeMem2Mem() : [await kernel.describeDevice(device)];
  const reasons: string[] = [];
  for (const { kind, path, driver, error } of all) {
    if (kind === 'converter' && isIsi(driver) && !insistsOnConverter(job)) {
      reasons.push(`${path}: it would shut the camera out`);
    } else if (kind === 'converter') {
      try {
        return await Converter.open(path, job, output);
      } catch (cause) {
        reasons.push(`${path}: ${clause(cause)}`);
      }
    } else if (device !== undefined) {
      reasons.push(
        codeOf(error) === 'DEVICE_FORBIDDEN' ? clause(error) : `there is no V4L2 converter at ${quote(path)}`,
      );
    }
  }
  return reasons.join('; ') || 'there is no V4L2 converter';
}

/** The engine, or why it does not fit. Undefined on a machine that has none, unless it was asked for. */
async function findG2d(job: Job, output: StreamDescription): Promise<G2d | string | undefined> {
  const koffi = await loadG2d().catch(job.options.backend === 'g2d' ? undefined : () => undefined);
  return koffi && G2d.open(koffi, job, output).catch((error: unknown) => `G2D: ${clause(error)}`);
}

/** The GPU, or why it does not fit. Undefined on a machine that has none, unless it was asked for. */
async function findGl(job: Job, output: StreamDescription): Promise<Gl | string | undefined> {
  const askedFor = job.options.backend === 'gl';
  if (!askedFor && !(await hasGpu())) return undefined;
  if (!askedFor && [job.input, output].some(({ memory }) => memory !== 'dmabuf'))
    return 'the GPU: the frames are not in dma-bufs';
  const { Gl } = await import('./gl/gl.js');
  return Gl.open(job, output, askedFor).catch((error: unknown) => {
    if (askedFor && codeOf(error) === 'DEPENDENCY_MISSING') throw error;
    return `the GPU: ${clause(error)}`;
  });
}

const FINDERS = { v4l2: findConverter, g2d: findG2d, gl: findGl } as const;
type Device = keyof typeof FINDERS;

/** Whether a back end is hardware, which may fail at any frame. */
export const isDevice = (backend: string): backend is Device => backend in FINDERS;

/** `passedOver` says why no converter does the work. */
export async function openCpuEngine(job: Job, output: StreamDescription, passedOver?: string): Promise<Engine> {
  const { backend = 'auto' } = job.options;
  const reasons = [passedOver ?? 'it was asked for'];
  const accelerator =
    backend === 'software'
      ? undefined
      : await loadLibyuv().catch((error: unknown) => {
          if (backend === 'libyuv') throw error;
          reasons.push(clause(error));
          return undefined;
        });
  const render = planRenderer(layoutOf(job.input), layoutOf(output), job, accelerator);
  return {
    backend: accelerator ? 'libyuv' : 'software',
    reason: reasons.join('; '),
    copies: () => 0,
    convert: (from, to) =>
      from.read((source) => to.write((target) => render(source.planes, target.planes, from.timestamp))),
    close: () => Promise.resolve(),
  };
}

export function insistsOnConverter({ options }: Job): boolean {
  return isDevice(options.backend ?? 'auto') || options.device !== undefined;
}

export async function openEngine(job: Job, output: StreamDescription): Promise<Engine> {
  const { backend = 'auto' } = job.options;
  if (backend === 'libyuv' || backend === 'software') return openCpuEngine(job, output);
  const { undistort } = job.options;
  const insists = insistsOnConverter(job) && (!undistort || backend === 'gl');
  const unchanged = sameSize(job.crop, job.content) && !isTurned(job.options) && !undistort;
  if (!insists && unchanged && samePixels(formatNamed(job.input.format), pixelsOf(job.format))) {
    return openCpuEngine(job, output, 'a converter would have nothing to do');
  }
  const reasons = undistort && !insists ? ['a converter cannot undistort'] : [];
  const devices: Device[] = isDevice(backend) ? [backend] : insists ? ['v4l2'] : ['v4l2', 'g2d', 'gl'];
  for (const device of devices.filter((each) => !undistort || each === 'gl')) {
    const found = await FINDERS[device](job, output);
    if (typeof found === 'string') reasons.push(found);
    if (typeof found !== 'object') continue;
    return {
      backend: device,
      reason: [`${found.name} ${insists ? 'was asked for' : 'fits'}`, ...reasons].join('; '),
      copies: () => found.copies,
      convert: (from, to) => found.convert(from, to),
      close: () => found.close(),
    };
  }
  if (!insists) return openCpuEngine(job, output, reasons.join('; '));
  throw new FramewireError(
    'NO_CONVERTER',
    `No ${devices.includes('v4l2') ? 'V4L2 ' : ''}converter turns ${summarize(job.input)} into ${summarize(output)}: ${reasons.join('; ')}. ` +
      (devices.includes('v4l2')
        ? 'Use the back end "auto" with no device. "framewire devices --all" lists the converters.'
        : 'Use the back end "auto", which leaves such work to the CPU.'),
  );
}
