// What libjpeg-turbo and a hardware JPEG encoder are both given. Neither converts colours, and both read whole blocks.
import { loadLibyuv } from '../image/libyuv.js';
import type { Layout } from '../image/plan.js';
import { layoutOf, planRenderer, type Renderer } from '../image/renderer.js';
import { formatNamed } from '../media/formats.js';
import { whole } from '../media/picture-copy.js';
import { type EncoderSettings, unencodable } from './settings.js';

/**
 * Plans the drawing of a frame into `target`, in the full-range BT.601 that JPEG's readers assume. Where the target is
 * the larger it gets the picture's edges, since any other colour would ring into the last columns and rows.
 */
export async function planJpegInput(
  { input, area, colorimetry }: EncoderSettings,
  target: Omit<Layout, 'colorimetry'>,
): Promise<Renderer> {
  if (formatNamed(input.format).tensor)
    throw unencodable(`A JPEG encoder cannot read ${input.format}. Have the source give a format such as NV12.`);
  const accelerator = await loadLibyuv().catch(() => undefined);
  const placement = { crop: area, content: whole(area), options: {}, repeatsEdges: true };
  return planRenderer(layoutOf(input), { ...target, colorimetry }, placement, accelerator);
}
