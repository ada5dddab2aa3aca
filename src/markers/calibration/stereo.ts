// Calibrates two cameras that are fixed to one another, and rectifies them.
import { checkCalibration } from '../../media/calibration.js';
import { type Intrinsics, unproject } from '../geometry/camera.js';
import { apply } from '../geometry/homography.js';
import { minimise } from '../geometry/least-squares.js';
import { compose, type Motion, motionAt, reprojectionErrors } from '../geometry/pose.js';
import * as v from '../geometry/vectors.js';
import {
  calibrateCamera,
  type Calibrated,
  type CalibrateOptions,
  cameraOf,
  checkViews,
  costOf,
  isUsable,
  LEAST_VIEWS,
  rate,
  undetermined,
  type View,
} from './intrinsics.js';

export interface StereoCalibrated extends Motion {
  /** Each calibration has the rectification and projection that put a point on the same row in both pictures. */
  left: Calibrated;
  right: Calibrated;
  error: number;
  /** `rotation` and `translation` take a point from the left camera's frame to the right's. This is the distance. */
  baseline: { value: number; deviation: number };
}

const inverse = ({ rotation, translation }: Motion): Motion => ({
  rotation: v.transpose(rotation),
  translation: v.scale(v.transform(v.transpose(rotation), translation), -1),
});

/** Bouguet's way: each camera makes half of the turn between them, and then both turn to have the baseline along an axis. */
function rectify(
  cameras: readonly Intrinsics[],
  between: Motion,
  { width, height }: CalibrateOptions,
): { rectification: number[]; projection: number[] }[] {
  const half = v.rotationAbout(v.scale(v.rotationVectorOf(between.rotation), -0.5));
  const baseline = v.transform(half, between.translation);
  const [x, y] = baseline;
  const level = v.rotationBetween(baseline, Math.abs(x) >= Math.abs(y) ? [Math.sign(x), 0, 0] : [0, Math.sign(y), 0]);
  const turns = [v.multiply(level, v.transpose(half)), v.multiply(level, half)];
  const focal = v.mean(cameras.map(({ fy }) => fy));
  const middle: v.Point = [(width - 1) / 2, (height - 1) / 2];
  const [u, w] = v.centroid(cameras.map((camera, at) => apply(turns[at] ?? level, ...unproject(camera, middle))));
  const shift = v.scale(v.transform(level, baseline), focal);
  return turns.map((turn, second) => ({
    rectification: turn.flat(),
    projection: [
      focal,
      0,
      middle[0] - focal * u,
      second * shift[0],
      0,
      focal,
      middle[1] - focal * w,
      second * shift[1],
      0,
      0,
      1,
      0,
    ].map((each) => (Math.abs(each) < 1e-9 ? 0 : each)),
  }));
}

/** Each pair is what the two cameras saw at one moment. One of a pair may be empty. Both cameras have the same size. */
export function calibrateStereo(
  given: readonly (readonly [left: View, right: View])[],
  options: CalibrateOptions,
): StereoCalibrated {
  for (const side of [0, 1] as const) checkViews(given.map((pair) => pair[side]));
  const pairs = given
    .map((pair) => pair.map((view) => (isUsable(view) ? view : [])))
    .filter((pair) => pair.flat().length > 0);
  const seenBy = (side: number): View[][] => pairs.filter((pair) => pair[side]?.length);
  const both = pairs.filter((pair) => pair.every(({ length }) => length));
  if (both.length < LEAST_VIEWS)
    throw undetermined(`both cameras see the board in ${both.length}, and it takes at least ${LEAST_VIEWS}.`);
  const alone = [0, 1].map((side) =>
    calibrateCamera(
      seenBy(side).map((pair) => pair[side] ?? []),
      options,
    ),
  );
  const poseIn = (pair: View[], side: number): Motion => alone[side]?.views[seenBy(side).indexOf(pair)] as Motion;
  const model = options.model ?? 'pinhole';
  const lenses = alone.map(({ parameters }) => Object.values(parameters).map(({ value }) => value));
  const first = v.least(
    both.map((pair) => compose(poseIn(pair, 1), inverse(poseIn(pair, 0)))),
    (each) =>
      v.median(
        both.map((pair) => costOf(cameraOf(model, lenses[1] ?? []), compose(each, poseIn(pair, 0)), pair[1] ?? [])),
      ),
  ) as Motion;
  const starts = pairs.map((pair) => (pair[0]?.length ? poseIn(pair, 0) : compose(inverse(first), poseIn(pair, 1))));

  // The shared unknowns are the left lens, the right one, and a change to the motion between them.
  const each = lenses.flat().length / 2;
  const lensIn = (values: readonly number[], side: number): number[] => values.slice(side * each, (side + 1) * each);
  const posesOf = (values: readonly number[], change: readonly number[], at: number): Motion[] => {
    const left = compose(starts[at] as Motion, motionAt(change));
    return [left, compose(compose(motionAt(values, 2 * each), first), left)];
  };
  const solution = minimise(
    { shared: [...lenses.flat(), 0, 0, 0, 0, 0, 0], own: pairs.map(() => [0, 0, 0, 0, 0, 0]) },
    (values, change, at) =>
      posesOf(values, change, at).flatMap((pose, side) =>
        reprojectionErrors(cameraOf(model, lensIn(values, side)), pose, pairs[at]?.[side] ?? []),
      ),
  );
  const { shared, own, cost } = solution;
  const points = pairs.flat(2).length;
  const error = Math.sqrt(cost / points);
  const apart = Math.max(...alone.map((one) => one.error));
  if (error > 3 * apart + 0.5)
    throw undetermined(
      `the pairs disagree by ${error.toFixed(1)} px on where the cameras are. Each must be of one moment, with the board held still.`,
    );
  const variance = cost / (2 * points - shared.length - 6 * pairs.length);
  const covariance = solution.covariance()?.map((row) => row.map((value) => value * variance)) ?? [];
  const variances = covariance.map((row, at) => row[at] ?? NaN);
  const between = compose(motionAt(shared, 2 * each), first);
  const rectified = rectify(
    [0, 1].map((side) => cameraOf(model, lensIn(shared, side))),
    between,
    options,
  );
  const [left, right] = [0, 1].map((side) => {
    const poses = seenBy(side).map(
      (pair) => posesOf(shared, own[pairs.indexOf(pair)] ?? [], pairs.indexOf(pair))[side] as Motion,
    );
    const result = rate(
      options,
      lensIn(shared, side),
      lensIn(variances, side),
      seenBy(side).map((pair) => pair[side] ?? []),
      poses,
    );
    return { ...result, calibration: checkCalibration({ ...result.calibration, ...rectified[side] }) };
  }) as [Calibrated, Calibrated];
  const along = v.unit(between.translation);
  const spread = v.dot(
    along,
    v.vectorAt(v.range(3).map((row) => v.dot(along, v.vectorAt(covariance[2 * each + row] ?? [], 2 * each)))),
  );
  return {
    ...between,
    left,
    right,
    error,
    baseline: { value: v.norm(between.translation), deviation: Math.sqrt(spread) },
  };
}
