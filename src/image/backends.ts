// Chooses what does a transform's work.
import type { StreamDescription } from '../media/description.js';
import type { Frame, WritableFrame } from '../media/frame.js';
import type { Job } from './geometry.js';
import type { TransformBackend } from './options.js';
import type { Accelerator } from './plan.js';
import { layoutOf, planRenderer } from './renderer.js';

/** A back end, set up for one input and one output. It takes one frame at a time. */
export interface Engine {
  readonly backend: Exclude<TransformBackend, 'auto'>;
  /** Why it was chosen, including what was tried first. */
  readonly reason: string;
  convert(input: Frame, output: WritableFrame): Promise<void>;
  close(): Promise<void>;
}

function cpuEngine(job: Job, output: StreamDescription, reason: string, accelerator?: Accelerator): Engine {
  const render = planRenderer(layoutOf(job.input), layoutOf(output), job, accelerator);
  return {
    backend: accelerator ? 'libyuv' : 'software',
    reason,
    convert: (from, to) =>
      from.read((source) => to.write((target) => render(source.planes, target.planes, from.timestamp))),
    close: () => Promise.resolve(),
  };
}

export function openEngine(job: Job, output: StreamDescription): Promise<Engine> {
  return Promise.resolve(cpuEngine(job, output, 'it is always there'));
}
