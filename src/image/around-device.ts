// The CPU's share of a transform that a device does: filling the device's input, and finishing its result with what it
// cannot do itself. That is padding, a model's layout and type, and the caption.
import type { StreamDescription } from '../media/description.js';
import { pixelsOf } from '../media/formats.js';
import { whole } from '../media/picture-copy.js';
import { planCaption } from './caption.js';
import { type Job, sameSize } from './geometry.js';
import { type Layout, TransformPlan } from './plan.js';
import { layoutOf, planRenderer, type Renderer } from './renderer.js';

/** What the device is to give. It is `direct` if that is the transform's whole result, and then has the result's strides. */
export function resultWanted(job: Job, output: StreamDescription): { layout: Layout; direct: boolean } {
  const { options, content, colorimetry } = job;
  const direct = sameSize(content, job) && !job.format.tensor && !options.text && !options.clock;
  const { width, height } = content;
  return {
    direct,
    layout: { width, height, format: pixelsOf(job.format), colorimetry, planes: direct ? output.planes : [] },
  };
}

/** `from` and `to` are the device's own buffers. An input of another size than the job's gets the crop alone. */
export function planAround(
  job: Job,
  output: StreamDescription,
  from: Layout,
  to: Layout,
): { feed: Renderer; finish: Renderer } {
  const crop = sameSize(from, job.input) ? whole(job.input) : job.crop;
  const options = { ...job.options, flip: undefined, rotate: undefined };
  return {
    feed: planRenderer(layoutOf(job.input), from, { crop, content: whole(crop), options: {} }),
    finish: planRenderer(to, layoutOf(output), { crop: whole(to), content: job.content, options }),
  };
}

/** Draws the caption into a finished result, and touches none of the rest. Undefined if there is no caption. */
export function planCaptionInPlace(
  { options }: Job,
  output: StreamDescription,
): ((planes: readonly Uint8Array[], timestamp: bigint) => Promise<void>) | undefined {
  if (!options.text && !options.clock) return undefined;
  const plan = new TransformPlan(layoutOf(output), layoutOf(output));
  const caption = planCaption(plan, plan.output, options);
  const run = plan.finish();
  return (planes, timestamp) => {
    caption(timestamp);
    return run([], planes);
  };
}
