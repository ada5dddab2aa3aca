import type { StreamDescription } from './description.js';
import { formatNamed, type PixelFormat } from './formats.js';

/** Where the samples of one component are in a frame. */
export interface Channel {
  plane: number;
  offset: number;
  step: number;
  width: number;
  height: number;
}

/** Undefined unless the format has that component (Y, U, V) as whole bytes. */
export function channelOf(format: PixelFormat, letter: string, width: number, height: number): Channel | undefined {
  const plane = format.planes.findIndex((shape) => shape.order?.includes(letter));
  const shape = format.planes[plane];
  if (!shape?.order) return undefined;
  const perGroup = shape.order.split(letter).length - 1;
  const samples = Math.ceil((width * perGroup) / shape.across);
  const offset = shape.order.indexOf(letter);
  return { plane, offset, step: shape.bytes / perGroup, width: samples, height: Math.ceil(height / shape.down) };
}

/** Brightness, or the green that stands in for it. Undefined unless it is in whole bytes. */
export function lumaChannelOf({ format, width, height }: StreamDescription): Channel | undefined {
  return channelOf(formatNamed(format), 'Y', width, height) ?? channelOf(formatNamed(format), 'G', width, height);
}
