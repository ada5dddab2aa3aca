// Non-maximum suppression.
import { checkChoice, checkInteger } from '../base/check.js';
import { invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import { NMS_MODES, type NmsMode } from './metadata.js';
import type { Box, Detection } from './results.js';

export const MAX_BOXES = 1_000_000;

export interface NmsOptions {
  /** The default is the model's, or else `class_agnostic`. */
  nms?: NmsMode;
  /** A box is dropped if its intersection with a better one is more than this share of their union. The default is 0.5. */
  iou?: number;
  /** How many of the best candidates are considered. The default is 300, and 0 is all. */
  preNmsTopK?: number;
  /** The most detections. The default is 300. */
  maxDet?: number;
}

export function checkShare(name: string, value: unknown): number {
  if (typeof value === 'number' && value >= 0 && value <= 1) return value;
  throw invalid(`${name} must be a number from 0 to 1, not ${quote(value)}.`);
}

export function resolveNms(options: NmsOptions, usual: NmsMode = 'class_agnostic'): Required<NmsOptions> {
  return {
    nms: checkChoice('nms', options.nms ?? usual, NMS_MODES),
    iou: checkShare('iou', options.iou ?? 0.5),
    preNmsTopK: checkInteger('preNmsTopK', options.preNmsTopK ?? 300, 0, MAX_BOXES),
    maxDet: checkInteger('maxDet', options.maxDet ?? 300, 1, MAX_BOXES),
  };
}

function overlaps(a: Box, b: Box, iou: number): boolean {
  const width = Math.min(a.xmax, b.xmax) - Math.max(a.xmin, b.xmin);
  if (!(width > 0)) return false;
  const height = Math.min(a.ymax, b.ymax) - Math.max(a.ymin, b.ymin);
  if (!(height > 0)) return false;
  const shared = width * height;
  return shared > iou * ((a.xmax - a.xmin) * (a.ymax - a.ymin) + (b.xmax - b.xmin) * (b.ymax - b.ymin) - shared);
}

/** The indices to keep, of detections that are in order of score. One whose box is not finite is never kept. */
export function survivors(ranked: readonly Detection[], { nms, iou, maxDet }: Required<NmsOptions>): number[] {
  const indices: number[] = [];
  const rivals = new Map<number, Detection[]>();
  for (let index = 0; index < ranked.length && indices.length < maxDet; index++) {
    const box = ranked[index] as Detection;
    if (!Number.isFinite(box.xmin + box.ymin + box.xmax + box.ymax)) continue;
    if (nms !== 'none') {
      const group = nms === 'class_aware' ? box.label : 0;
      const kept = rivals.get(group) ?? [];
      if (kept.some((other) => overlaps(other, box, iou))) continue;
      kept.push(box);
      rivals.set(group, kept);
    }
    indices.push(index);
  }
  return indices;
}

/** Keeps the best of each group of overlapping detections, by descending score. For merging the results of tiles. */
export function suppress<T extends Detection>(detections: readonly T[], options: NmsOptions = {}): T[] {
  const settings = resolveNms(options);
  const ranked = detections.toSorted((a, b) => b.score - a.score).slice(0, settings.preNmsTopK || undefined);
  return survivors(ranked, settings).map((index) => ranked[index] as T);
}
