// Copies a picture between two layouts, off the event loop.
import { assertDefined } from '../base/errors.js';
import { type Channel, channelOf } from './channels.js';
import { formatNamed, type PixelFormat } from './formats.js';
import type { Frame, WritableFrame } from './frame.js';
import { native, type Samples } from '../native/addon.js';
import { compileSteps, type Grid, interleave, type Runner } from '../native/image.js';
import type { Rectangle } from '../native/v4l2.js';

/** A picture in memory that the CPU can reach. */
export interface Surface {
  readonly format: PixelFormat;
  /** The part that counts. Its origin is even. */
  readonly area: Rectangle;
  readonly planes: readonly { bytes: Uint8Array; stride: number }[];
}

const NEUTRAL: Samples = { bytes: Uint8Array.of(128), offset: 0, stride: 0, step: 0, width: 1, height: 1 };

export function whole({ width, height }: { width: number; height: number }): Rectangle {
  return { x: 0, y: 0, width, height };
}

export function surfaceOf(frame: Frame, views: readonly Uint8Array[], area = whole(frame)): Surface {
  const planes = frame.description.planes.map(({ stride }, index) => ({ bytes: assertDefined(views[index]), stride }));
  return { format: formatNamed(frame.format), area, planes };
}

/** NV12 for both NV12 and NV12M. */
export function samePixels(a: PixelFormat, b: PixelFormat): boolean {
  return (a.twin ?? a.name) === (b.twin ?? b.name);
}

/** Whether `copyPicture` can reorder it into any YUV format that has as much chroma, or less. */
export function isByteYuv(format: PixelFormat): boolean {
  return channelOf(format, 'Y', 2, 2) !== undefined;
}

function planeOf({ format, area, planes }: Surface, index: number): Samples {
  const { bytes: size, across, down } = assertDefined(format.planes[index]);
  const { bytes, stride } = assertDefined(planes[index]);
  const offset = Math.floor(area.y / down) * stride + Math.floor(area.x / across) * size;
  const width = Math.ceil(area.width / across) * size;
  const height = Math.ceil(area.height / down);
  return { bytes, offset, stride, step: 1, width, height };
}

function samplesOf(surface: Surface, { plane, offset, step, width, height }: Channel): Samples {
  const samples = planeOf(surface, plane);
  return { ...samples, offset: samples.offset + offset, step, width, height };
}

function componentCopy(from: Surface, to: Surface, letter: string): { from: Samples; to: Samples } {
  const channel = (surface: Surface, side?: number): Channel | undefined =>
    channelOf(surface.format, letter, side ?? surface.area.width, side ?? surface.area.height);
  const source = channel(from);
  const target = samplesOf(to, assertDefined(channel(to)));
  if (!source) return { from: NEUTRAL, to: target };
  // Chroma that the target has no room for is left out: every other column or row.
  const has = assertDefined(channel(from, 2));
  const wants = assertDefined(channel(to, 2));
  const across = has.width / wants.width;
  const down = has.height / wants.height;
  const samples = samplesOf(from, source);
  const width = Math.ceil(samples.width / across);
  const height = Math.ceil(samples.height / down);
  return {
    from: { ...samples, step: samples.step * across, stride: samples.stride * down, width, height },
    to: target,
  };
}

/** A software decoder's planar pictures become NV12 by a vector loop. */
function planInterleave(from: Surface, to: Surface): Runner {
  const planes = [planeOf(from, 0), planeOf(from, 1), planeOf(from, 2), planeOf(to, 0), planeOf(to, 1)];
  const grid = (slot: number): Grid => {
    const { offset, stride, width, height } = assertDefined(planes[slot]);
    return { slot, offset, step: 1, stride, width, height, size: 1 };
  };
  return compileSteps([{ op: 'copy', from: [grid(0)], to: [grid(3)] }, interleave([grid(1), grid(2)], grid(4))]);
}

/** Does as `copyPicture`, one copy at a time, and keeps what it has planned for the next. */
export class PictureCopier {
  #planned: { key: string; run: Runner } | undefined;

  copy(from: Surface, to: Surface): Promise<void> {
    const { x, y, width, height } = from.area;
    const sameWidth = width === to.area.width;
    const interleaves = from.format.name === 'YU12' && (to.format.twin ?? to.format.name) === 'NV12';
    if (interleaves && sameWidth && height === to.area.height) {
      const planes = [...from.planes, ...to.planes];
      const key = [x, y, width, height, to.area.x, to.area.y, ...planes.map(({ stride }) => stride)].join();
      if (this.#planned?.key !== key) this.#planned = { key, run: planInterleave(from, to) };
      return this.#planned.run(planes.map(({ bytes }) => bytes));
    }
    const asItIs = samePixels(from.format, to.format) && (sameWidth || !isByteYuv(from.format));
    return native().copySamples(
      asItIs
        ? from.format.planes.map((_, index) => ({ from: planeOf(from, index), to: planeOf(to, index) }))
        : ['Y', 'U', 'V'].map((letter) => componentCopy(from, to, letter)),
    );
  }
}

/** The formats have the same pixels, or both pass `isByteYuv`. A larger target gets the edges repeated. */
export function copyPicture(from: Surface, to: Surface): Promise<void> {
  return new PictureCopier().copy(from, to);
}

/** Copies a frame and its origin. `copy` must have the same size and format, or room for the compressed data. */
export async function copyFrame(frame: Frame, copy: WritableFrame): Promise<void> {
  const size = frame.description.compressed ? frame.planes[0]?.size : undefined;
  await frame.read(({ planes: from }) =>
    copy.write(async ({ planes: to }) => {
      if (size === undefined) await copyPicture(surfaceOf(frame, from), surfaceOf(copy, to));
      else to[0]?.set(assertDefined(from[0]));
    }),
  );
  copy.set({ ...frame.origin, size, keyframe: frame.keyframe });
}
