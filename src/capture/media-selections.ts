// The crop and compose rectangles of a sub-device's pads, for the drivers that need more than a format.
import { tolerate } from '../base/errors.js';
import { native } from '../native/addon.js';
import type { Rectangle, VideoDevice } from '../native/v4l2.js';
import { ABSENT } from '../v4l2/device.js';

type Size = Pick<Rectangle, 'width' | 'height'>;

const wholeOf = ({ width, height }: Size): Rectangle => ({ x: 0, y: 0, width, height });

/** Resolves to whether the pad had a crop that was smaller than its bounds. */
async function widenCrop(handle: VideoDevice, pad: number, picture: Size): Promise<boolean> {
  const { SEL_TGT_CROP, SEL_TGT_CROP_BOUNDS } = native().V4L2;
  const crop = await handle.padSelection(pad, SEL_TGT_CROP).catch(tolerate(...ABSENT));
  if (!crop) return false;
  const bounds = (await handle.padSelection(pad, SEL_TGT_CROP_BOUNDS).catch(tolerate(...ABSENT))) ?? wholeOf(picture);
  if (crop.width >= bounds.width && crop.height >= bounds.height) return false;
  return (await handle.padSelection(pad, SEL_TGT_CROP, bounds).catch(tolerate(...ABSENT))) !== undefined;
}

/**
 * For a sub-device whose sink pad has just taken a new size. Most drivers then reset their crops and their source pad.
 * rkisp1 only clamps them, which would leave a corner of the picture, 800x600 at first.
 */
export async function uncrop(handle: VideoDevice, sink: number, source: number, picture: Size): Promise<void> {
  if (!(await widenCrop(handle, sink, picture))) return;
  await widenCrop(handle, source, picture);
  const { width, height } = picture;
  await handle.setPadFormat(source, { ...(await handle.getPadFormat(source)), width, height });
}

/** The i.MX ISI scales to the compose rectangle of its sink pad, and its source pad only follows. */
export async function scaleAt(handle: VideoDevice, sink: number, size: Size): Promise<void> {
  await handle.padSelection(sink, native().V4L2.SEL_TGT_COMPOSE, wholeOf(size)).catch(tolerate(...ABSENT));
}
