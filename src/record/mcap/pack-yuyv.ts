// Planar and semi-planar YUV as YUYV, by the addon's loops. Rows of chroma are repeated, so every sample stays as it is.
import { assertDefined } from '../../base/errors.js';
import { channelOf } from '../../media/channels.js';
import type { Surface } from '../../media/picture-copy.js';
import { compileBlocking, type Grid, interleave, type Loop, type Step } from '../../native/image.js';

/** The planes of the picture follow these. */
const SLOT = { result: 0, u: 1, v: 2, pairs: 3, planes: 4 };

/** For pictures that are laid out like these two. The width is even, and luma has a plane of its own. */
export function planPackYuyv(like: Surface, result: Surface): (from: Surface, to: Surface) => void {
  const { width, height } = result.area;
  const { down, order } = assertDefined(like.format.planes[1]);
  const scratch = (slot: number, samples: number): Grid => {
    return { slot, offset: 0, step: 1, stride: 0, advance: 0, width: samples, height: 1, size: 1 };
  };
  /** Each round takes one row of chroma, from row `first` on, and the `rows` of luma that it covers. */
  const loop = (first: number, rounds: number, rows: number): Loop => {
    const band = (slot: number, stride: number): Grid => {
      return { ...scratch(slot, width), offset: first * down * stride, stride, advance: down * stride, height: rows };
    };
    const [u, v] = ['U', 'V'].map((letter): Grid => {
      const { plane, offset, step } = assertDefined(channelOf(like.format, letter, width, height));
      const { stride } = assertDefined(like.planes[plane]);
      return { ...scratch(SLOT.planes + plane, width / 2), offset: first * stride + offset, step, advance: stride };
    }) as [Grid, Grid];
    const steps: Step[] = [];
    const pairs = order === 'UV' ? { ...u, step: 1, width } : scratch(SLOT.pairs, width);
    const apart =
      u.step === 1 ? ([u, v] as const) : ([scratch(SLOT.u, width / 2), scratch(SLOT.v, width / 2)] as const);
    if (order === 'VU') steps.push({ op: 'copy', from: [u, v], to: apart });
    if (order !== 'UV') steps.push(interleave(apart, pairs));
    const luma = band(SLOT.planes, assertDefined(like.planes[0]).stride);
    steps.push(
      interleave([luma, { ...pairs, height: rows }], band(SLOT.result, assertDefined(result.planes[0]).stride)),
    );
    return { rounds, steps };
  };
  const whole = Math.floor(height / down);
  const loops = [loop(0, whole, down), loop(whole, height % down, 1)];
  const run = compileBlocking(loops.filter(({ rounds }) => rounds > 0));
  const rows = [width / 2, width / 2, width].map((bytes) => new Uint8Array(bytes));
  return (from, to) => run([to.planes[0]?.bytes, ...rows, ...from.planes.map(({ bytes }) => bytes)]);
}
