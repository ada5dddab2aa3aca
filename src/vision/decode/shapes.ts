// What Ultralytics' pose and oriented-box models give besides an upright box.
import type { NmsOptions } from './nms.js';
import type { Box, Detection, Keypoint, Point } from './results.js';

interface Size {
  readonly width: number;
  readonly height: number;
}

/** Each has x and y, and with a `depth` of 3 how likely it is to be visible. TFLite exports have them in shares. */
export function keypointsOf(values: readonly number[], depth: number, size: Size, mayBeShares: boolean): Keypoint[] {
  const inShares = mayBeShares && values.every((value) => Math.abs(value) <= 2);
  const { width, height } = inShares ? { width: 1, height: 1 } : size;
  return Array.from({ length: values.length / depth }, (_, index) => {
    const [x = 0, y = 0, score = 1] = values.slice(index * depth, (index + 1) * depth);
    return { x: x / width, y: y / height, score };
  });
}

/** A box that is turned about its centre, clockwise in radians. It is in pixels, as shares would shear it. */
interface Turned {
  x: number;
  y: number;
  width: number;
  height: number;
  angle: number;
}

function turnedOf({ xmin, ymin, xmax, ymax }: Box, angle: number, { width, height }: Size): Turned {
  return {
    x: ((xmin + xmax) / 2) * width,
    y: ((ymin + ymax) / 2) * height,
    width: (xmax - xmin) * width,
    height: (ymax - ymin) * height,
    angle,
  };
}

/** The covariance of a box's area: its two variances, and the term between them. */
function spreadOf({ width, height, angle }: Turned): [number, number, number] {
  const along = width ** 2 / 12;
  const across = height ** 2 / 12;
  const cos = Math.cos(angle);
  const sin = Math.sin(angle);
  return [along * cos * cos + across * sin * sin, along * sin * sin + across * cos * cos, (along - across) * cos * sin];
}

/** ProbIoU, by which Ultralytics suppresses such boxes: 1 less the Hellinger distance of the two as Gaussians. */
function overlapOf(one: Turned, other: Turned): number {
  const [a1, b1, c1] = spreadOf(one);
  const [a2, b2, c2] = spreadOf(other);
  const dx = one.x - other.x;
  const dy = one.y - other.y;
  const a = (a1 + a2) / 2;
  const b = (b1 + b2) / 2;
  const c = (c1 + c2) / 2;
  const determinant = a * b - c * c;
  const apart = (b * dx * dx - 2 * c * dx * dy + a * dy * dy) / determinant / 8;
  const unlike = Math.log(determinant / Math.sqrt((a1 * b1 - c1 * c1) * (a2 * b2 - c2 * c2))) / 2;
  return 1 - Math.sqrt(Math.max(0, 1 - Math.exp(-apart - unlike)));
}

export function boundsOf(points: readonly Point[]): Box {
  const xs = points.map(({ x }) => x);
  const ys = points.map(({ y }) => y);
  return { xmin: Math.min(...xs), ymin: Math.min(...ys), xmax: Math.max(...xs), ymax: Math.max(...ys) };
}

/**
 * Turns each detection's box by its angle, and returns the detections that survive suppression. The input is in order
 * of score.
 */
export function orient(
  ranked: readonly Detection[],
  angles: readonly number[],
  size: Size,
  { nms, iou, maxDet }: Required<NmsOptions>,
): Detection[] {
  const kept: (Turned & Detection)[] = [];
  ranked.forEach((detection, index) => {
    const box = { ...detection, ...turnedOf(detection, angles[index] ?? 0, size) };
    const rivals = nms === 'none' ? [] : kept.filter(({ label }) => nms !== 'class_aware' || label === box.label);
    const sound = Number.isFinite(box.x + box.y + box.width + box.height + box.angle);
    if (sound && kept.length < maxDet && !rivals.some((other) => overlapOf(box, other) > iou)) kept.push(box);
  });
  return kept.map(({ x, y, width, height, angle, score, label }) => {
    const cos = Math.cos(angle);
    const sin = Math.sin(angle);
    const corners = [
      [-1, -1],
      [1, -1],
      [1, 1],
      [-1, 1],
    ].map(([across = 0, down = 0]) => ({
      x: (x + (across * width * cos - down * height * sin) / 2) / size.width,
      y: (y + (across * width * sin + down * height * cos) / 2) / size.height,
    }));
    return { ...boundsOf(corners), score, label, corners };
  });
}
