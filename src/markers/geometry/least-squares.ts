// Levenberg-Marquardt, for some unknowns that all groups of observations share, and some of each group's own.
// A calibration shares the camera, and has a pose for each view. The work grows only linearly with the groups.
import { inner, inverseOf, choleskyOf } from './linear.js';

export interface Unknowns {
  readonly shared: readonly number[];
  readonly own: readonly (readonly number[])[];
}

export type Residuals = (shared: readonly number[], own: readonly number[], group: number) => number[];

export interface Solution extends Unknowns {
  /** The sum of the squared residuals. */
  readonly cost: number;
  /**
   * The covariance of the shared unknowns, for residuals of variance 1. Undefined if the observations do not determine
   * them.
   */
  covariance(): number[][] | undefined;
}

/** The products of one group's residuals and of its Jacobian's columns, for shared (s) and own (o) unknowns. */
type Products = Record<'ss' | 'so' | 'oo', number[][]> & Record<'sr' | 'or', number[]>;

function productsOf(residuals: Residuals, shared: readonly number[], own: readonly number[], group: number): Products {
  const now = residuals(shared, own, group);
  const columns = (values: readonly number[], at: (changed: number[]) => number[]): number[][] =>
    values.map((value, index) => {
      const step = 1e-7 * (0.1 + Math.abs(value));
      return at(values.with(index, value + step)).map((moved, row) => (moved - (now[row] ?? 0)) / step);
    });
  const s = columns(shared, (changed) => residuals(changed, own, group));
  const o = columns(own, (changed) => residuals(shared, changed, group));
  const times = (a: number[][], b: number[][]): number[][] => a.map((row) => b.map((column) => inner(row, column)));
  const [sr = []] = times([now], s);
  const [or = []] = times([now], o);
  return { ss: times(s, s), so: times(s, o), oo: times(o, o), sr, or };
}

const damped = (matrix: number[][], damping: number): number[] =>
  matrix.flatMap((row, index) => row.with(index, (row[index] ?? 0) * (1 + damping)));

/** Eliminates each group's own unknowns, which leaves equations in the shared ones: the Schur complement. */
function reduce(groups: readonly Products[], size: number, damping: number): { matrix: number[]; right: number[] } {
  let matrix = new Array<number>(size * size).fill(0);
  let right = new Array<number>(size).fill(0);
  for (const { ss, so, oo, sr, or } of groups) {
    const solve = choleskyOf(damped(oo, damping), or.length)?.solve;
    const solved = so.map((row) => solve?.(row) ?? [NaN]);
    const own = damped(ss, damping);
    matrix = matrix.map(
      (sum, at) => sum + (own[at] ?? 0) - inner(solved[Math.floor(at / size)] ?? [], so[at % size] ?? []),
    );
    right = right.map((sum, at) => sum + (sr[at] ?? 0) - inner(solved[at] ?? [], or));
  }
  return { matrix, right };
}

function stepFrom({ shared, own }: Unknowns, groups: readonly Products[], damping: number): Unknowns {
  const { matrix, right } = reduce(groups, shared.length, damping);
  const change = choleskyOf(matrix, shared.length)?.solve(right) ?? [];
  const less = (values: readonly number[] = [], by: number[] = []): number[] =>
    values.map((value, at) => value - (by[at] ?? NaN));
  const moved = groups.map(({ so, oo, or }, group) => {
    const rest = or.map((value, at) =>
      so.reduce((sum, row, index) => sum - (row[at] ?? 0) * (change[index] ?? 0), value),
    );
    return less(own[group], choleskyOf(damped(oo, damping), or.length)?.solve(rest));
  });
  return { shared: less(shared, change), own: moved };
}

/**
 * Minimises the squared residuals. The search stops when a round lowers the cost by less than the fraction `tolerance`.
 */
export function minimise(start: Unknowns, residuals: Residuals, { rounds = 100, tolerance = 1e-10 } = {}): Solution {
  const costOf = ({ shared, own }: Unknowns): number =>
    own.map((values, group) => residuals(shared, values, group)).reduce((sum, each) => sum + inner(each, each), 0);
  const linearise = ({ shared, own }: Unknowns): Products[] =>
    own.map((values, group) => productsOf(residuals, shared, values, group));
  let best = start;
  let cost = costOf(start);
  let damping = 1e-6;
  for (let round = 0; round < rounds; round++) {
    const groups = linearise(best);
    const before = cost;
    for (let tries = 0; tries < 10 && cost === before; tries++) {
      const next = stepFrom(best, groups, damping);
      const nextCost = costOf(next);
      if (nextCost < cost) {
        best = next;
        cost = nextCost;
      }
      damping *= cost < before ? 0.1 : 10;
    }
    if (!(before - cost > tolerance * cost)) break;
  }
  const size = best.shared.length;
  return { ...best, cost, covariance: () => inverseOf(reduce(linearise(best), size, 0).matrix, size) };
}
