import { encodeStill } from '../../codec/still.js';
import { Transformer } from '../../image/transformer.js';
import type { Frame } from '../../media/frame.js';

/** A frame as a JPEG of at most this width. The frame is released as soon as it has been scaled. */
export async function smallJpeg(given: Frame, width: number): Promise<Buffer> {
  using frame = given;
  await using scaler = new Transformer({ width: Math.min(width, frame.width), format: 'NV12', backend: 'software' });
  using small = await scaler.convert(frame);
  frame.release();
  return await encodeStill(small, 'jpeg');
}
