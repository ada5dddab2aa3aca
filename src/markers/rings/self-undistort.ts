// Estimates a lens's distortion from one picture of the board, with the division model.
import type { Undistortion } from '../geometry/camera.js';
import { errorOf, fitHomography, type Match } from '../geometry/homography.js';
import { mean } from '../geometry/vectors.js';

export interface DivisionModel {
  lambda: number;
  cx: number;
  cy: number;
}

export interface SelfUndistortResult {
  model: DivisionModel;
  applied: boolean;
  /** The mean distance from the best homography, in pixels. */
  objective_at_zero: number;
  objective_at_lambda: number;
  n_markers_used: number;
}

export interface SelfUndistortOptions {
  /** The default range is ±8e-7. */
  lambdaMin?: number;
  lambdaMax?: number;
  /** The default is 6. */
  minMarkers?: number;
}

export function divisionLens({ lambda, cx, cy }: DivisionModel): Undistortion {
  const radially =
    (factor: (squared: number) => number): Undistortion['toIdeal'] =>
    ([x, y]) => {
      const by = factor((x - cx) ** 2 + (y - cy) ** 2);
      return [cx + (x - cx) * by, cy + (y - cy) * by];
    };
  return {
    toIdeal: radially((squared) => 1 / (1 + lambda * squared)),
    toImage: radially((squared) => 2 / (1 + Math.sqrt(1 - 4 * lambda * squared))),
  };
}

/** Undefined with too few markers. */
export function estimateDistortion(
  matches: readonly Match[],
  { width, height }: { width: number; height: number },
  { lambdaMin = -8e-7, lambdaMax = 8e-7, minMarkers = 6 }: SelfUndistortOptions,
): SelfUndistortResult | undefined {
  if (matches.length < minMarkers) return undefined;
  const modelOf = (lambda: number): DivisionModel => ({ lambda, cx: (width - 1) / 2, cy: (height - 1) / 2 });
  const objective = (lambda: number): number => {
    const lens = divisionLens(modelOf(lambda));
    const ideal = matches.map(({ board, image }) => ({ board, image: lens.toIdeal(image) }));
    const homography = fitHomography(ideal);
    return homography ? mean(ideal.map((match) => errorOf(homography, match))) : Infinity;
  };
  let low = lambdaMin;
  let high = lambdaMax;
  for (let step = 0; step < 24; step++) {
    const golden = 0.618034 * (high - low);
    if (objective(high - golden) < objective(low + golden)) high = low + golden;
    else low = high - golden;
  }
  const lambda = (low + high) / 2;
  const before = objective(0);
  const after = objective(lambda);
  if (!Number.isFinite(before + after)) return undefined;
  const gains = matches.length >= 24 ? after <= 0.97 * before && before - after >= 0.05 : after <= 0.99 * before;
  const clear = Math.min(lambda - lambdaMin, lambdaMax - lambda) >= 0.02 * (lambdaMax - lambdaMin);
  return {
    model: modelOf(lambda),
    applied: gains && clear && Math.abs(lambda) >= 5e-9,
    objective_at_zero: before,
    objective_at_lambda: after,
    n_markers_used: matches.length,
  };
}
