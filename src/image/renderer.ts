// The whole of a transform on the CPU, for one pair of formats.
import { isDeepStrictEqual } from 'node:util';
import type { StreamDescription } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import { planCaption } from './caption.js';
import { asWords, draw, pad, repeatEdges } from './draw.js';
import { type Geometry, isTurned, sameSize } from './geometry.js';
import type { TransformOptions } from './options.js';
import { type Accelerator, type Layout, TransformPlan } from './plan.js';
import { planUndistortion } from './remap.js';

export const DEFAULT_PADDING = 114;

/** Works off the event loop, on one picture at a time. `timestamp` is the time that a clock shows. */
export type Renderer = (
  input: readonly Uint8Array[],
  output: readonly Uint8Array[],
  timestamp: bigint,
) => Promise<void>;

export function layoutOf(description: StreamDescription): Layout {
  return { ...description, format: formatNamed(description.format) };
}

interface Placement extends Pick<Geometry, 'crop' | 'content'> {
  readonly options: TransformOptions;
  /** For a codec's whole blocks: the content starts at 0,0, and its last column and row fill the rest, in place of grey. */
  readonly repeatsEdges?: boolean;
}

export function planRenderer(
  input: Layout,
  output: Layout,
  { crop, content, options, repeatsEdges }: Placement,
  accelerator?: Accelerator,
): Renderer {
  const plan = new TransformPlan(input, output, accelerator);
  const from = asWords(plan, plan.input, 'unpack');
  const to = asWords(plan, plan.output, 'pack');
  from.step();
  const lens = options.undistort ? input.calibration : undefined;
  const unchanged =
    [crop, content, output].every((size) => sameSize(size, input)) &&
    !isTurned(options) &&
    input.format === output.format &&
    isDeepStrictEqual(input.colorimetry, output.colorimetry);
  // With nothing else to do, undistortion writes the result itself.
  const picture = !lens ? from.canvas : unchanged ? to.canvas : plan.scratchLike(from.canvas);
  if (lens) planUndistortion(plan, from.canvas, picture, lens);
  if (picture !== to.canvas) {
    if (!repeatsEdges) pad(plan, to.canvas, content, options.padding ?? DEFAULT_PADDING);
    draw(plan, { from: picture, crop, to: to.canvas, area: content, flip: options.flip, rotate: options.rotate });
    if (repeatsEdges) repeatEdges(plan, to.canvas, content);
  }
  const caption = planCaption(plan, to.canvas, options);
  to.step();
  const run = plan.finish();
  return (source, target, timestamp) => {
    caption(timestamp);
    return run(source, target);
  };
}
