// Something to paint on that is NV12, so that video need not go to RGB and back for a few boxes.
import { assertDefined } from '../../base/errors.js';
import { lumaWeights } from '../../media/colorimetry.js';
import type { StreamDescription } from '../../media/description.js';
import type { Paintable } from './surface.js';

/** A surface for NV12, which paints without transparency. */
export function nv12Surface(
  { width, height, colorimetry, planes: layout }: StreamDescription,
  planes: readonly Uint8Array[],
): Paintable {
  const luma = assertDefined(planes[0]);
  const chroma = assertDefined(planes[1]);
  const [lumaStride = 0, chromaStride = 0] = layout.map(({ stride }) => stride);
  const [kr, kb] = lumaWeights(colorimetry.matrix);
  const [black, lumaScale, chromaScale] = colorimetry.range === 'full' ? [0, 1, 254 / 255] : [16, 219 / 255, 224 / 255];
  return {
    width,
    height,
    brush([red, green, blue]) {
      const brightness = kr * red + (1 - kr - kb) * green + kb * blue;
      const y = Math.round(black + lumaScale * brightness);
      const u = Math.round(128 + (chromaScale * (blue - brightness)) / (2 - 2 * kb));
      const v = Math.round(128 + (chromaScale * (red - brightness)) / (2 - 2 * kr));
      return (row, from, to) => {
        // Most runs are a few pixels of a line or a letter, for which a call of `fill` costs more than a loop.
        for (let at = row * lumaStride + from, end = at + to - from; at < end; at++) luma[at] = y;
        for (let column = from & ~1, at = (row >> 1) * chromaStride; column < to; column += 2) {
          chroma[at + column] = u;
          chroma[at + column + 1] = v;
        }
      };
    },
  };
}
