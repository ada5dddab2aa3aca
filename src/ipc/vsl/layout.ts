// How VideoStream names formats and lays planes out. A frame is one descriptor, and one stride stands for all planes.
import { checkInteger } from '../../base/check.js';
import { invalid, assertDefined } from '../../base/errors.js';
import {
  alignUp,
  arrange,
  type Arrangement,
  arrangeCompressed,
  checkSize,
  type PictureOptions,
  spanOf,
  type StreamDescription,
} from '../../media/description.js';
import { formatNamed, fourccCode, fourccName, type PixelFormat } from '../../media/formats.js';
import { type FrameRate, MAX_FPS, MIN_FPS, toFrameRate } from '../../media/time.js';
import type { VslEvent } from './protocol.js';

const MAX_FRAME_BYTES = 2 ** 30;

/** Formats that VideoStream names differently from V4L2, as far as vslsrc knows them. */
const NAMES: Partial<Record<string, string>> = {
  YU12: 'I420',
  '422P': 'Y42B',
  YU24: 'Y444',
  AB24: 'RGBA',
  AR24: 'BGRA',
  XB24: 'RGBx',
  XR24: 'BGRx',
  BGR4: 'BGRx',
};

export function fourccFor(format: string): number {
  const { name, twin = name } = formatNamed(format);
  return fourccCode(NAMES[twin] ?? twin);
}

/** vslsrc ignores the stride and takes GStreamer's default layout: rows of a multiple of 4 bytes, and an even number. */
export function layoutForClients({ format: name, width, height }: StreamDescription): Arrangement {
  const format = formatNamed(name);
  const strides = arrange(format, width, height).planes.map(({ rowBytes }) => alignUp(rowBytes, 4));
  const rows = alignUp(height, Math.max(...format.planes.map(({ down }) => down)));
  return {
    ...arrange(format, width, rows, strides, false),
    planes: arrange(format, width, height, strides, false).planes,
  };
}

function formatIn(fourcc: number): PixelFormat {
  const name = fourccName(fourcc);
  const format = formatNamed(name === 'Y444' ? 'YU24' : name);
  return formatNamed(format.twin ?? format.name);
}

/** A duration is whole nanoseconds, so 33333333 stands for 30 a second. */
function rateOf(duration: bigint): FrameRate | undefined {
  const fps = 1e9 / Number(duration);
  return fps >= MIN_FPS && fps <= MAX_FPS ? toFrameRate(fps) : undefined;
}

/** What an event says of its picture. Extents count from the event's offset. Throws if the numbers do not add up. */
export function layoutOfEvent(event: VslEvent): { picture: PictureOptions; arrangement: Arrangement } {
  const { width, height, size } = event;
  checkSize(width, height);
  checkInteger('The size', size, 1, MAX_FRAME_BYTES);
  checkInteger('The offset', event.offset, 0, 2 ** 31);
  const format = formatIn(event.fourcc);
  const picture = { width, height, format: format.name, fps: rateOf(event.duration) };
  if (format.family === 'compressed') return { picture, arrangement: arrangeCompressed(size) };

  const fits = ({ planes, extents }: Arrangement): boolean =>
    assertDefined(extents.at(-1)).offset + spanOf(assertDefined(planes.at(-1))) <= size;
  const stated = arrange(format, width, height, [checkInteger('The stride', event.stride, 0, 2 ** 24)]);
  // For planar formats its hosts may send one and a half times the width, which means no padding. Real padding of just
  // that much needs a larger frame.
  const mayMeanPacked = format.planes.length > 1 && event.stride === width + (width >> 1);
  const arrangement = mayMeanPacked && !fits(stated) ? arrange(format, width, height) : stated;
  if (fits(arrangement)) return { picture, arrangement };
  throw invalid(`${size} bytes are too few for ${width}x${height} ${format.name} with a stride of ${event.stride}.`);
}
