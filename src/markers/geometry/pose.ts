// The pose of a flat target, from where its points are seen.
import { type Intrinsics, project, unproject } from './camera.js';
import { apply, fitHomography, type Match, slopesAt } from './homography.js';
import { minimise } from './least-squares.js';
import { inner } from './linear.js';
import * as v from './vectors.js';
import type { Matrix, Vector } from './vectors.js';

/** Takes a point p of the target to the camera's frame, which looks along +z: rotation * p + translation. */
export interface Motion {
  readonly rotation: Matrix;
  /** In the units of the target's size. */
  readonly translation: Vector;
}

export interface Pose extends Motion {
  /** The root mean square distance, in pixels, between the points and where this pose puts them. */
  readonly error: number;
  /**
   * The pose's 6x6 covariance: a small translation and then a small rotation, both in the target's frame. It accounts
   * for pixel noise only.
   */
  readonly covariance: readonly (readonly number[])[] | undefined;
  /** A flat target has a second pose that looks much the same. It is left out if it comes to the same as the first. */
  readonly alternative?: Motion & { readonly error: number };
  /** Whether the alternative's squared error is under 5 times this one's, so that either may be the true pose. */
  readonly ambiguous: boolean;
}

export const move = ({ rotation, translation }: Motion, point: Vector): Vector =>
  v.add(v.transform(rotation, point), translation);

/** First `before`, then `after`. */
export const compose = (after: Motion, before: Motion): Motion => ({
  rotation: v.multiply(after.rotation, before.rotation),
  translation: move(after, before.translation),
});

/** A translation and a rotation vector, as six numbers of a list. */
export const motionAt = (list: readonly number[], at = 0): Motion => ({
  translation: v.vectorAt(list, at),
  rotation: v.rotationAbout(v.vectorAt(list, at + 3)),
});

/** For each match, x and y of where it is expected less where it is seen. */
export function reprojectionErrors(camera: Intrinsics, motion: Motion, matches: readonly Match[]): number[] {
  const errors: number[] = [];
  for (const { board, image } of matches) {
    const pixel = project(camera, move(motion, [board[0], board[1], 0]));
    errors.push(pixel[0] - image[0], pixel[1] - image[1]);
  }
  return errors;
}

/** The two poses that explain the homography's slope at the middle of the points: Collins and Bartoli's IPPE. */
export function firstPoses(camera: Intrinsics, matches: readonly Match[]): Motion[] {
  const rays = matches
    .map(({ board, image }) => ({ board, image: unproject(camera, image) }))
    .filter(({ image }) => !Number.isNaN(image[0]));
  const homography = rays.length >= 4 && fitHomography(rays);
  if (!homography) return [];
  const middle = v.centroid(rays.map(({ board }) => board));
  const ray: Vector = [...apply(homography, ...middle), 1];
  // Seen along that ray, the target's axes are its slopes, but for their depths.
  const toRay = v.rotationBetween(ray, [0, 0, 1]);
  const [alongX, alongY] = slopesAt(homography, ...middle);
  const [ax, ay] = v.transform(toRay, [...alongX, 0]);
  const [bx, by] = v.transform(toRay, [...alongY, 0]);
  const aa = ax * ax + ay * ay;
  const bb = bx * bx + by * by;
  const ab = ax * bx + ay * by;
  const largest = (aa + bb + Math.hypot(aa - bb, 2 * ab)) / 2;
  const az = Math.sqrt(Math.max(0, largest - aa));
  const bz = Math.sqrt(Math.max(0, largest - bb)) * (ab > 0 ? -1 : 1);
  return [1, -1].map((sign) => {
    const x = v.unit([ax, ay, sign * az]);
    const y = v.unit([bx, by, sign * bz]);
    const rotation = v.transpose(v.multiply([x, y, v.cross(x, y)], toRay));
    const centre = v.scale(ray, 1 / Math.sqrt(largest));
    return { rotation, translation: v.add(centre, v.transform(rotation, [-middle[0], -middle[1], 0])) };
  });
}

export interface Weighting {
  /** Turns the errors of all points into ones of variance 1. Without it, their variance is estimated from the fit. */
  whiten?: (errors: number[]) => number[];
  /** An error of more pixels than this counts only linearly, as in Huber's loss. */
  huber?: number;
}

function softened(errors: number[], limit: number): number[] {
  return errors.map((error, at) => {
    const length = Math.sqrt(error ** 2 + (errors[at ^ 1] ?? 0) ** 2);
    return length <= limit ? error : (error * Math.sqrt(limit * (2 * length - limit))) / length;
  });
}

/** Undefined if the points do not determine one. */
export function solvePose(
  camera: Intrinsics,
  matches: readonly Match[],
  { whiten, huber = 1.5 }: Weighting = {},
): Pose | undefined {
  const refine = (
    start: Motion,
    rounds: number,
  ): { motion: Motion; cost: number; covariance: () => Pose['covariance'] } => {
    const residuals = (change: readonly number[]): number[] => {
      const errors = softened(reprojectionErrors(camera, compose(start, motionAt(change)), matches), huber);
      return whiten?.(errors) ?? errors;
    };
    const solution = minimise({ shared: [0, 0, 0, 0, 0, 0], own: [[]] }, residuals, { rounds, tolerance: 1e-4 });
    const variance = whiten ? 1 : solution.cost / Math.max(1, 2 * matches.length - 6);
    const covariance = (): Pose['covariance'] =>
      solution.covariance()?.map((row) => row.map((each) => each * variance));
    return { motion: compose(start, motionAt(solution.shared)), cost: solution.cost, covariance };
  };
  const rated = (motion: Motion): Motion & { error: number } => {
    const errors = reprojectionErrors(camera, motion, matches);
    return { ...motion, error: Math.sqrt(inner(errors, errors) / matches.length) };
  };
  const [best, other] = firstPoses(camera, matches)
    .map((start) => refine(start, 20))
    .filter(({ cost }) => Number.isFinite(cost))
    .sort((a, b) => a.cost - b.cost);
  if (!best) return undefined;
  const apart =
    other && v.norm(v.rotationVectorOf(v.multiply(v.transpose(best.motion.rotation), other.motion.rotation))) > 0.02;
  return {
    ...rated(best.motion),
    covariance: refine(best.motion, 0).covariance(),
    ...(apart && { alternative: rated(other.motion) }),
    // A cost that is lower than noise usually leaves is luck, and no reason to trust the pose more.
    ambiguous: apart === true && other.cost < 5 * Math.max(best.cost, whiten ? 3 : 0),
  };
}
