// The line that `framewire detect` prints for a frame.
import type { Frame } from '../media/frame.js';
import type { Box, Results } from '../vision/results.js';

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

export function lineFor(frame: Frame, results: Results, milliseconds: number, wording: Wording): string {
  const { width, height } = wording.cameraSize ?? frame;
  const { segmentation } = results;
  const detections = results.detections.map((detection, index) => {
    const { label, score, xmin, ymin, xmax, ymax } = detection;
    const [x, y] = [Math.round(xmin * width), Math.round(ymin * height)];
    const mask = wording.masks ? results.masks?.[index] : undefined;
    return {
      label,
      name: wording.labels[label],
      score: round(score, 1e4),
      ...boxOf(detection),
      pixels: { x, y, width: Math.round(xmax * width) - x, height: Math.round(ymax * height) - y },
      mask:
        mask &&
        gridOf(
          mask,
          mask.data.map((byte) => byte >> 7),
        ),
    };
  });
  return JSON.stringify({
    sequence: frame.sequence,
    source_sequence: frame.sourceSequence,
    timestamp: String(frame.timestamp),
    width,
    height,
    duration_ms: round(milliseconds, 10),
    detections,
    segmentation: segmentation && gridOf(segmentation, segmentation.labels),
  });
}
