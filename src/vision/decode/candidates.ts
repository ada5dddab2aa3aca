// The two steps that every detector shares: from scores to candidates, and from a candidate to its box.
import { assertDefined } from '../../base/errors.js';
import type { Head } from './heads.js';
import { type Channels, channelsOf, sliceChannels } from './layout.js';
import type { Detection } from './results.js';
import { offsetOf, type Readings } from './values.js';

export interface Candidate {
  readonly head: Head;
  readonly cell: number;
  readonly order: number;
  readonly score: number;
  readonly label: number;
}

type Visit = (cell: number, channel: number, value: number) => void;

/** Visits each cell whose best channel is about `least` or more. */
function scanBest(readings: Readings, views: Channels, least: number, visit: Visit): void {
  const best = new Map<number, [channel: number, value: number]>();
  let first = 0;
  for (const view of views) {
    const values = readings.of(view);
    values.scan(view, least, (cell, channel) => {
      const value = values.at(offsetOf(view, cell) + channel * view.channelStep);
      if (views.length === 1) visit(cell, channel, value);
      else if (value > (best.get(cell)?.[1] ?? -Infinity)) best.set(cell, [first + channel, value]);
    });
    first += view.channels;
  }
  for (const [cell, [channel, value]] of best) visit(cell, channel, value);
}

/** Rising numbers as runs: the first of each, and its length. */
function runsOf(numbers: readonly number[]): [number, number][] {
  const runs: [number, number][] = [];
  for (const number of numbers) {
    const last = runs.at(-1);
    if (last && last[0] + last[1] === number) last[1]++;
    else runs.push([number, 1]);
  }
  return runs;
}

/** Adds the cells of a head whose best class reaches the threshold. Scores compare as float32, as models make them. */
export function findCandidates(
  readings: Readings,
  head: Head,
  threshold: number,
  ignored: ReadonlySet<number>,
  into: Candidate[],
): void {
  const { scores, objectness, classes } = head;
  const least = Math.fround(threshold);
  const add: Visit = (cell, channel, value) => {
    const score = Math.fround(value);
    const label = classes ? Math.round(readings.cell(classes, cell)[0] ?? 0) + 0 : channel;
    if (score >= least && label >= 0 && !ignored.has(label))
      into.push({ head, cell, order: head.first + cell * head.step, score, label });
  };
  // An ignored class does not compete for its cell, so the best of the others still counts.
  const all = Array.from({ length: ignored.size > 0 && !classes ? channelsOf(scores) : 0 }, (_, channel) => channel);
  const counted = all.filter((channel) => !ignored.has(channel));
  const views =
    all.length > 0 ? runsOf(counted).flatMap(([first, count]) => sliceChannels(scores, first, count)) : scores;
  const labelled: Visit = (cell, channel, value) => add(cell, counted[channel] ?? channel, value);
  if (views.length === 0) return;
  if (!objectness) return scanBest(readings, views, least, labelled);

  // Objectness alone rules out nearly all, whatever their classes say.
  const ceiling = Math.max(...scores.map((view) => readings.of(view).ceiling), Number.MIN_VALUE);
  scanBest(readings, objectness, least / ceiling, (cell, _, factor) => {
    const values = readings.cell(views, cell);
    let best = 0;
    for (let channel = 1; channel < values.length; channel++) {
      if ((values[channel] ?? 0) > (values[best] ?? 0)) best = channel;
    }
    labelled(cell, best, factor * (values[best] ?? 0));
  });
}

export const byScore = (a: Candidate, b: Candidate): number => b.score - a.score || a.order - b.order;

/** The distance that each side's bins stand for: their mean index, weighted by softmax unless that is done. */
function expectations(bins: readonly number[], weighted: boolean): number[] {
  const count = bins.length / 4;
  return [0, 1, 2, 3].map((side) => {
    const group = bins.slice(side * count, (side + 1) * count);
    if (weighted) return group.reduce((sum, weight, index) => sum + index * weight, 0);
    const most = group.reduce((a, b) => Math.max(a, b));
    const weights = group.map((value) => Math.exp(value - most));
    return weights.reduce((sum, weight, index) => sum + index * weight, 0) / weights.reduce((a, b) => a + b);
  });
}

/** `across` and `down` are the input's size, in the units of centres and corners. */
function boxOf(candidate: Candidate, stored: readonly number[], across: number, down: number): Detection {
  const { head, cell, score, label } = candidate;
  const { geometry } = head;
  const { rows, columns, tensor } = assertDefined(head.boxes[0]);
  const values = geometry.kind === 'bins' ? expectations(stored, tensor.activationApplied === 'softmax') : stored;
  // Destructuring would make an iterator for every candidate.
  const a = values[0] as number;
  const b = values[1] as number;
  const c = values[2] as number;
  const d = values[3] as number;
  const found = (xmin: number, ymin: number, xmax: number, ymax: number): Detection => {
    return { xmin, ymin, xmax, ymax, score, label };
  };
  if (geometry.kind === 'corners') return found(a / across, b / down, c / across, d / down);
  if (geometry.kind === 'centre') {
    return found((a - c / 2) / across, (b - d / 2) / down, (a + c / 2) / across, (b + d / 2) / down);
  }
  const x = (cell % columns) + 0.5;
  const y = Math.floor(cell / columns) + 0.5;
  if ('scale' in geometry) {
    const [width, height] = geometry.scale;
    return found((x - a) * width, (y - b) * height, (x + c) * width, (y + d) * height);
  }
  const middleX = (2 * a + x - 1) / columns;
  const middleY = (2 * b + y - 1) / rows;
  const halfWidth = 2 * c * c * geometry.anchor[0];
  const halfHeight = 2 * d * d * geometry.anchor[1];
  return found(middleX - halfWidth, middleY - halfHeight, middleX + halfWidth, middleY + halfHeight);
}

/**
 * Adds the candidates' boxes. Where the metadata does not say, they are in pixels if a value is above `largestShare`.
 * `inputSize` is asked for only then.
 */
export function locate(
  readings: Readings,
  candidates: readonly Candidate[],
  inputSize: (head: Head) => { width: number; height: number },
  largestShare: number,
): Detection[] {
  const head = candidates[0]?.head;
  if (!head) return [];
  const stored = candidates.map(({ head, cell }) => readings.cell(head.boxes, cell));
  const { geometry } = head;
  const small = (): boolean => stored.every((box) => !box.some((value) => value > largestShare));
  const pixels = 'normalized' in geometry && !(geometry.normalized ?? small());
  const { width, height } = pixels ? inputSize(head) : { width: 1, height: 1 };
  return candidates.map((candidate, index) => boxOf(candidate, assertDefined(stored[index]), width, height));
}
