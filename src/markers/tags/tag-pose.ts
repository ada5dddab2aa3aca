// The pose of one tag, with its corners weighted by how well the picture fixes each.
import type { Intrinsics } from '../geometry/camera.js';
import { mapQuad, UNIT_SQUARE } from '../geometry/homography.js';
import { choleskyOf } from '../geometry/linear.js';
import { type Pose, reprojectionErrors, solvePose } from '../geometry/pose.js';
import { least, range } from '../geometry/vectors.js';
import type { Profile } from './profile.js';
import type { Found } from './search.js';

/**
 * Standard deviations of a corner, in pixels: the floor for a fitted corner, and the value assumed for a corner that
 * was not fitted.
 */
const LEAST_ERROR = 0.003;
const LINE_ERROR = 0.2;

/** Undefined if the corners fail the profile's test for being the picture of a square. */
export function poseOfTag(camera: Intrinsics, tag: Found, size: number, settings: Profile['pose']): Pose | undefined {
  const square = mapQuad(UNIT_SQUARE, ([x, y]) => [(x - 0.5) * size, (y - 0.5) * size]);
  const matches = square.map((board, index) => ({ board, image: tag.corners[index] ?? board }));
  const covariance = tag.covariance?.() ?? range(64).map((at) => (at % 9 === 0 ? LINE_ERROR ** 2 : 0));
  const solve = (dropped?: number): { pose: Pose; misses: number[] } | undefined => {
    const added = (at: number): number => (at % 9 !== 0 ? 0 : (at / 9) >> 1 === dropped ? 1e4 : LEAST_ERROR ** 2);
    const factor = choleskyOf(
      covariance.map((value, at) => value + added(at)),
      8,
    );
    const pose = solvePose(camera, matches, { whiten: factor?.whiten, huber: settings.huber_delta_px });
    if (!pose) return undefined;
    const errors = reprojectionErrors(camera, pose, matches);
    const misses = range(4).map(
      (at) => (Math.hypot(...errors.slice(2 * at, 2 * at + 2)) / settings.pose_consistency_gate_sigma_px) ** 2,
    );
    return { pose, misses: misses.filter((_, at) => at !== dropped) };
  };
  const whole = solve();
  if (!whole) return undefined;
  const worst = least(range(4), (at) => -(whole.misses[at] ?? 0)) ?? 0;
  const drops = (whole.misses[worst] ?? 0) > (settings.outlier_drop_d2_threshold || Infinity);
  const { pose, misses } = (drops ? solve(worst) : undefined) ?? whole;
  // Eight numbers fit six unknowns, which leaves a χ² of two degrees of freedom.
  return misses.reduce((sum, each) => sum + each) <= -2 * Math.log(settings.pose_consistency_fpr) ? pose : undefined;
}
