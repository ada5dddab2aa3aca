// Runs a series of steps on one band of rows at a time, so that what one step hands to the next stays in the cache.
import { assertDefined } from '../base/errors.js';
import { greatestDivisor } from '../media/time.js';
import type { Grid, Loop } from '../native/image.js';
import type { PlannedStep } from './planned-step.js';

/** The most samples in a band of one grid. With a handful of grids at work, that suits the cache of a small ARM core. */
const BAND_SAMPLES = 2 ** 15;

/** The rows of a band that is read down the input's columns, so that it uses the whole of each line of the cache. */
const TURNED_ROWS = 64;

const gridsOf = ({ from, to }: PlannedStep): Grid[] => [...from, ...to];

const readsColumns = ({ step, stride }: Grid): boolean => stride !== 0 && Math.abs(step) > Math.abs(stride);

/** Whether each band of the result is made from the same band of the input alone. */
function isRowwise(step: PlannedStep): boolean {
  if (step.op === 'library') return step.rowwise;
  const { op, from, to, numbers = [] } = step;
  if (op !== 'resize') return ['copy', 'merge', 'mix', 'lookup'].includes(op);
  const { height } = assertDefined(from[0]);
  return numbers[1] === 0 && numbers[3] === height && height >= assertDefined(to[0]).height;
}

/** The most bands of equal height that every grid can be cut into. */
function mostBands(steps: readonly PlannedStep[]): number {
  return steps.flatMap(gridsOf).reduce((count, { height }) => greatestDivisor(count, height), 0);
}

/** Whether all the steps see the same rows in a band of the memory that any of them writes. */
function agreeOnRows(steps: readonly PlannedStep[]): boolean {
  const rowsOf = ({ offset, stride, height }: Grid): string => [Math.floor(offset / stride), stride, height].join();
  const grids = steps.flatMap(gridsOf);
  return steps
    .flatMap(({ to }) => to)
    .every((written) => grids.every((grid) => grid.slot !== written.slot || rowsOf(grid) === rowsOf(written)));
}

/** `others` are the rest of the plan's steps. Scratch memory that none of those touches is reused for each band. */
function loopsOf<T extends PlannedStep>(
  steps: readonly T[],
  others: readonly PlannedStep[],
  scratch: ReadonlySet<number>,
): Loop<T>[] {
  const turns = steps.some(({ from }) => from.some(readsColumns));
  if ((steps.length < 2 && !turns) || !steps.every(isRowwise)) return [{ rounds: 1, steps }];
  const most = mostBands(steps);
  const samples = Math.max(...steps.flatMap(gridsOf).map(({ width, height }) => width * height));
  // A band is a whole number of the thinnest bands.
  const thickness = Math.min(most, turns ? TURNED_ROWS : Math.max(1, Math.floor((BAND_SAMPLES * most) / samples)));
  const outside = new Set(others.flatMap(gridsOf).map(({ slot }) => slot));
  const loop = (first: number, count: number, rounds: number): Loop<T> => {
    const band = (grid: Grid): Grid => {
      const rows = grid.height / most;
      const stride = scratch.has(grid.slot) && !outside.has(grid.slot) ? 0 : grid.stride;
      const offset = grid.offset + first * rows * stride;
      return { ...grid, offset, height: count * rows, advance: count * rows * stride };
    };
    const cut = (step: T): T => {
      const grids = { from: step.from.map(band), to: step.to.map(band) };
      if (step.op !== 'resize') return { ...step, ...grids };
      return { ...step, ...grids, numbers: step.numbers?.with(3, assertDefined(grids.from[0]).height) };
    };
    return { rounds, steps: steps.map(cut) };
  };
  const rest = most % thickness;
  const whole = loop(0, thickness, Math.floor(most / thickness));
  return rest === 0 ? [whole] : [whole, loop(most - rest, rest, 1)];
}

/** The same work as `steps`, with the same result. `scratch` has the slots that only pass samples between steps. */
export function inBands<T extends PlannedStep>(steps: readonly T[], scratch: ReadonlySet<number>): Loop<T>[] {
  const series: T[][] = [];
  for (const step of steps) {
    const last = series.at(-1) ?? [];
    const joined = [...last, step];
    if (last.length > 0 && joined.every(isRowwise) && mostBands(joined) > 1 && agreeOnRows(joined)) last.push(step);
    else series.push([step]);
  }
  return series.flatMap((own) => loopsOf(own, series.filter((other) => other !== own).flat(), scratch));
}
