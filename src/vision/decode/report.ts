// The JSON document of one picture's results.
import { envelopeOf, type ResultEvent, type ResultSubject } from '../../media/results.js';
import type { Box, Results } from './results.js';

const round = (value: number, scale = 1e5): number => Math.round(value * scale) / scale;

function boxOf({ xmin, ymin, xmax, ymax }: Box): Box {
  return { xmin: round(xmin), ymin: round(ymin), xmax: round(xmax), ymax: round(ymax) };
}

/** A grid's box and size, and its values row by row as `[value, count]` runs. */
function gridOf(grid: Box & { width: number; height: number }, values: ArrayLike<number>): object {
  const runs: [number, number][] = [];
  for (let from = 0, to = 0; from < values.length; from = to) {
    while (to < values.length && values[to] === values[from]) to++;
    runs.push([values[from] ?? 0, to - from]);
  }
  return { ...boxOf(grid), width: grid.width, height: grid.height, runs };
}

export interface Wording {
  labels: readonly string[];
  masks?: boolean;
  /** The picture that results refer to, if that is not the frame. */
  cameraSize?: { width: number; height: number };
}

/** A box in shares of a picture, and in its pixels. */
export function placeOf(box: Box, { width, height }: { width: number; height: number }): Box & { pixels: object } {
  const x = Math.round(box.xmin * width);
  const y = Math.round(box.ymin * height);
  return {
    ...boxOf(box),
    pixels: { x, y, width: Math.round(box.xmax * width) - x, height: Math.round(box.ymax * height) - y },
  };
}

export interface FrameFigures extends ResultSubject {
  milliseconds: number;
  events: readonly ResultEvent[];
}

export function reportOf(frame: FrameFigures, results: Results, wording: Wording): object {
  const { width, height } = wording.cameraSize ?? frame;
  const { segmentation } = results;
  const detections = results.detections.map((detection, index) => {
    const { label, score, track, zone, corners, keypoints } = detection;
    const mask = wording.masks ? results.masks?.[index] : undefined;
    return {
      label,
      name: wording.labels[label],
      score: round(score, 1e4),
      track,
      zone,
      ...placeOf(detection, { width, height }),
      corners: corners?.map(({ x, y }) => [round(x), round(y)]),
      keypoints: keypoints?.map(({ x, y, score: seen }) => [round(x), round(y), round(seen, 1e4)]),
      mask:
        mask &&
        gridOf(
          mask,
          mask.data.map((byte) => byte >> 7),
        ),
    };
  });
  const grid = segmentation && gridOf(segmentation, segmentation.labels);
  const body = { duration_ms: round(frame.milliseconds, 10), detections, segmentation: grid };
  return envelopeOf({ ...frame, width, height }, body, frame.events);
}
