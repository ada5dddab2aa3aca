// Non-maximum suppression.
import { checkChoice, checkInteger } from '../../base/check.js';
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { NMS_MODES, type NmsMode } from '../model/metadata.js';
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

/** `kept` has the four sides and the area of each box. */
function overlapsAny(kept: readonly number[], { xmin, ymin, xmax, ymax }: Box, area: number, iou: number): boolean {
  for (let at = 0; at < kept.length; at += 5) {
    const left = kept[at] as number;
    const right = kept[at + 2] as number;
    if (left >= xmax || right <= xmin) continue;
    const width = Math.min(right, xmax) - Math.max(left, xmin);
    const height = Math.min(kept[at + 3] as number, ymax) - Math.max(kept[at + 1] as number, ymin);
    const shared = width * height;
    if (width > 0 && height > 0 && shared > iou * (area + (kept[at + 4] as number) - shared)) return true;
  }
  return false;
}

/** The indices to keep, of detections that are in order of score. One whose box is not finite is never kept. */
export function survivors(ranked: readonly Detection[], { nms, iou, maxDet }: Required<NmsOptions>): number[] {
  const indices: number[] = [];
  const all: number[] = [];
  const byLabel = new Map<number, number[]>();
  for (let index = 0; index < ranked.length && indices.length < maxDet; index++) {
    const box = ranked[index] as Detection;
    const area = (box.xmax - box.xmin) * (box.ymax - box.ymin);
    if (!Number.isFinite(area)) continue;
    if (nms !== 'none') {
      const kept = nms === 'class_aware' ? (byLabel.get(box.label) ?? []) : all;
      if (overlapsAny(kept, box, area, iou)) continue;
      kept.push(box.xmin, box.ymin, box.xmax, box.ymax, area);
      byLabel.set(box.label, kept);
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
