// Maps results from a model's input back to the camera's picture.
import type { Geometry, Size } from '../../image/geometry.js';
import type { TransformOptions } from '../../image/options.js';
import type { Rectangle } from '../../native/v4l2.js';
import { type Box, clamp, type Detection, type Results, unmap } from './results.js';
import type { Numbers } from '../model/tensor.js';

type Point = readonly [number, number];
export type Turn = Pick<TransformOptions, 'flip' | 'rotate'>;

export function sharesOf({ x, y, width, height }: Rectangle, of: Size): Box {
  return { xmin: x / of.width, ymin: y / of.height, xmax: (x + width) / of.width, ymax: (y + height) / of.height };
}

/** The largest part in the middle of an area that has the shape of a model's input, once it has been turned. */
export function middleOf(area: Size & Partial<Rectangle>, input: Size, { rotate = 0 }: Turn): Rectangle {
  const aspect = rotate % 180 === 0 ? input.width / input.height : input.height / input.width;
  // Chroma comes in pairs of pixels, so the margins are even.
  const margin = (spare: number): number => 2 * Math.floor(Math.max(0, spare) / 4);
  const across = margin(area.width - area.height * aspect);
  const down = margin(area.height - area.width / aspect);
  const { x = 0, y = 0 } = area;
  return { x: x + across, y: y + down, width: area.width - 2 * across, height: area.height - 2 * down };
}

/** Undoes a rotation and then a flip, within the unit square. */
function unturn([u, v]: Point, { flip = 'none', rotate = 0 }: Turn): Point {
  const [x, y] = ({ 0: [u, v], 90: [v, 1 - u], 180: [1 - u, 1 - v], 270: [1 - v, u] } as const)[rotate];
  return [flip === 'horizontal' || flip === 'both' ? 1 - x : x, flip === 'vertical' || flip === 'both' ? 1 - y : y];
}

/** Does the same to a grid of values. */
function unturnGrid<T extends Numbers>(data: T, size: Size, turn: Turn): Size & { data: T } {
  const { flip = 'none', rotate = 0 } = turn;
  const [width, height] = rotate % 180 === 0 ? [size.width, size.height] : [size.height, size.width];
  if ((flip === 'none' && rotate === 0) || data.length === 0) return { width, height, data };
  const place = (x: number, y: number): number => {
    const [across, down] = unturn([(x + 0.5) / size.width, (y + 0.5) / size.height], turn);
    return Math.round(down * height - 0.5) * width + Math.round(across * width - 0.5);
  };
  const origin = place(0, 0);
  const channels = data.length / (width * height);
  const right = place(1, 0) - origin;
  const below = place(0, 1) - origin;
  const turned = data.slice() as T;
  for (let y = 0, from = 0; y < size.height; y++) {
    for (let x = 0; x < size.width; x++) {
      const to = (origin + x * right + y * below) * channels;
      for (let channel = 0; channel < channels; channel++) turned[to + channel] = data[from++] ?? 0;
    }
  }
  return { width, height, data: turned };
}

/** Where a camera's picture lies in a model's input. */
export class Placement {
  /** The part of the input that is not padding. */
  readonly letterbox: Box;
  readonly #crop: Box;
  readonly #turn: Turn;
  readonly #upstream: Box;

  /** `upstream` is the part of the frame that is not padding already. */
  constructor(geometry: Geometry, frame: Size, turn: Turn, upstream: Box) {
    this.letterbox = sharesOf(geometry.content, geometry);
    this.#crop = sharesOf(geometry.crop, frame);
    this.#turn = turn;
    this.#upstream = upstream;
  }

  /** Detections are clamped to the picture. Masks keep their pixels, and so may reach beyond it. */
  toCamera({ detections, masks, prototypes, segmentation }: Results): Results {
    const turn = this.#turn;
    const results: Results = { detections: detections.map((found) => this.#detection(found)) };
    if (masks)
      results.masks = masks.map((mask) => ({ ...mask, ...this.#box(mask), ...unturnGrid(mask.data, mask, turn) }));
    if (prototypes) {
      results.prototypes = {
        ...prototypes,
        ...this.#box(prototypes),
        ...unturnGrid(prototypes.data, prototypes, turn),
      };
    }
    if (segmentation) {
      const { data: labels, ...size } = unturnGrid(segmentation.labels, segmentation, turn);
      results.segmentation = { ...segmentation, ...this.#box(segmentation), ...size, labels };
    }
    return results;
  }

  #detection(found: Detection): Detection {
    const point = <T extends { x: number; y: number }>(given: T): T => {
      const { xmin: x, ymin: y } = this.#box({ xmin: given.x, ymin: given.y, xmax: given.x, ymax: given.y });
      return { ...given, x, y };
    };
    const { keypoints, corners } = found;
    return {
      ...found,
      ...this.#box(found, clamp),
      ...(keypoints && { keypoints: keypoints.map(point) }),
      ...(corners && { corners: corners.map(point) }),
    };
  }

  #box(box: Box, limit = (share: number): number => share): Box {
    const crop = this.#crop;
    const seen = unmap(box, this.letterbox);
    const corner = (u: number, v: number): Point => {
      const [x, y] = unturn([limit(u), limit(v)], this.#turn);
      return [crop.xmin + x * (crop.xmax - crop.xmin), crop.ymin + y * (crop.ymax - crop.ymin)];
    };
    const [x1, y1] = corner(seen.xmin, seen.ymin);
    const [x2, y2] = corner(seen.xmax, seen.ymax);
    const inFrame = { xmin: Math.min(x1, x2), ymin: Math.min(y1, y2), xmax: Math.max(x1, x2), ymax: Math.max(y1, y2) };
    const { xmin, ymin, xmax, ymax } = unmap(inFrame, this.#upstream);
    return { xmin: limit(xmin), ymin: limit(ymin), xmax: limit(xmax), ymax: limit(ymax) };
  }
}
