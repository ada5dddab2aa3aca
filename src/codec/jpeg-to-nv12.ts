// Brings a JPEG into an NV12 frame in one job. Luma goes straight into the frame, and chroma is interleaved on its way there.
import { assertDefined } from '../base/errors.js';
import { inBands } from '../image/bands.js';
import { alignUp } from '../media/description.js';
import { formatNamed } from '../media/formats.js';
import type { Surface } from '../media/picture-copy.js';
import { type Grid, interleave, type Step } from '../native/image.js';
import { type Complaint, FIRST_FREE_SLOT, type TurboJpeg } from './turbojpeg.js';

/** The first slot of each: the frame's two planes, two of scratch memory, and the planes that libjpeg-turbo writes. */
const SLOT = { frame: FIRST_FREE_SLOT, scratch: FIRST_FREE_SLOT + 2, decoded: FIRST_FREE_SLOT + 4 };

export type DecodeToNv12 = (jpeg: Buffer, target: Surface) => Promise<Complaint | undefined>;

/** For pictures whose own planes have this `format`, and for targets that are laid out like this one. */
export function planDecodeToNv12(turbo: TurboJpeg, format: string, like: Surface): DecodeToNv12 {
  const { width, height } = like.area;
  const grid = (slot: number, stride: number, across: number, down: number): Grid => {
    const size = { width: Math.ceil(width / across), height: Math.ceil(height / down) };
    return { slot, offset: 0, step: 1, stride, size: 1, ...size };
  };
  const memoryFor = (each: Grid): Uint8Array => new Uint8Array(each.stride * alignUp(each.height, 2));
  const [lumaStride = 0, chromaStride = 0] = like.planes.map(({ stride }) => stride);
  const stride = alignUp(width, 64);
  const shapes = formatNamed(format).planes;
  const decoded = shapes.map(({ across, down }, plane) => grid(SLOT.decoded + plane, stride / across, across, down));
  const scratch = [0, 1].map((index) => grid(SLOT.scratch + index, stride / 2, 2, 2));
  const pairs = grid(SLOT.frame + 1, chromaStride, 2, 2);

  const steps: Step[] = [];
  // With an odd side, libjpeg-turbo writes more luma than a frame has room for.
  const lumaInPlace = width % 2 === 0 && height % 2 === 0;
  if (!lumaInPlace) steps.push({ op: 'copy', from: decoded.slice(0, 1), to: [grid(SLOT.frame, lumaStride, 1, 1)] });
  const halved = decoded.slice(1).map((from, index) => {
    if (from.width === pairs.width && from.height === pairs.height) return from;
    const to = assertDefined(scratch[index]);
    const { across, down } = assertDefined(shapes[1]);
    const numbers = [0, 0, (2 * to.width) / across, (2 * to.height) / down, 0];
    steps.push({ op: 'resize', from: [from], to: [to], numbers });
    return to;
  });
  if (halved.length > 0) steps.push(interleave(halved, pairs));
  else steps.push({ op: 'fill', from: [], to: [{ ...pairs, width: 2 * pairs.width }], table: Uint8Array.of(128) });

  const strides = decoded.map((each, plane) => (plane === 0 && lumaInPlace ? lumaStride : each.stride));
  const loops = inBands(steps, new Set(scratch.map(({ slot }) => slot)));
  const decompress = turbo.planDecompress({ width, height }, strides, loops);
  const planes = decoded.map(memoryFor);
  const own = [...scratch.map(memoryFor), ...planes];
  return (jpeg, { planes: [luma, chroma] }) =>
    decompress(jpeg, lumaInPlace ? planes.with(0, assertDefined(luma).bytes) : planes, [
      luma?.bytes,
      chroma?.bytes,
      ...own,
    ]);
}
