// Calibrates one camera from views of a flat board.
import { checkChoice, checkInteger, checkList } from '../../base/check.js';
import { FramewireError, invalid } from '../../base/errors.js';
import { type Calibration, checkCalibration } from '../../media/calibration.js';
import { MAX_DIMENSION } from '../../media/description.js';
import type { Intrinsics } from '../geometry/camera.js';
import { fitHomography, type Match } from '../geometry/homography.js';
import { minimise } from '../geometry/least-squares.js';
import { inner, LinearFit } from '../geometry/linear.js';
import { compose, firstPoses, type Motion, motionAt, reprojectionErrors } from '../geometry/pose.js';
import * as v from '../geometry/vectors.js';

export const MAX_VIEWS = 200;
export const MAX_POINTS = 4096;
export const LEAST_VIEWS = 3;
export const LEAST_POINTS = 6;
/** Boards that are tilted less than this from one another, in radians, leave the focal length open. */
const LEAST_TILT = (10 * Math.PI) / 180;
/** The most that a focal length or the centre may be uncertain by, as a share of the focal length. */
const MOST_UNCERTAIN = 0.05;

/** The distortion terms of each model. */
export const MODELS = {
  pinhole: ['k1', 'k2', 'p1', 'p2', 'k3'],
  rational: ['k1', 'k2', 'p1', 'p2', 'k3', 'k4', 'k5', 'k6'],
  fisheye: ['k1', 'k2', 'k3', 'k4'],
};
export type CameraModel = keyof typeof MODELS;

/** The points of a board that one picture shows. */
export type View = readonly Match[];

export interface CalibrateOptions {
  width: number;
  height: number;
  /** The default is `pinhole`. */
  model?: CameraModel;
}

export interface Calibrated {
  calibration: Calibration;
  /** The root mean square distance, in pixels, between the points and where the camera puts them. */
  error: number;
  /** fx, fy, cx, cy and the distortion terms by name, each with its standard deviation. */
  parameters: Record<string, { value: number; deviation: number }>;
  /** For each view, its own error and the board's pose. */
  views: (Motion & { error: number })[];
}

export function undetermined(why: string): FramewireError {
  return invalid(`These views cannot determine the camera: ${why}`);
}

export const cameraOf = (
  model: CameraModel,
  [fx = 0, fy = 0, cx = 0, cy = 0, ...distortion]: readonly number[],
): Intrinsics => ({
  model: model === 'fisheye' ? model : 'pinhole',
  fx,
  fy,
  cx,
  cy,
  distortion,
});

/** Whether its points fix a homography: there are enough of them, and they are not on one line. */
export const isUsable = (view: View): boolean =>
  view.length >= LEAST_POINTS && fitHomography(view.map(({ board }) => ({ board, image: board }))) !== undefined;

/** Zhang's two constraints from each view, for square pixels and a centre in the middle. */
function focalLengthOf(views: readonly View[], [cx, cy]: v.Point): number {
  const fit = new LinearFit(1);
  for (const view of views) {
    const homography = fitHomography(
      view.map(({ board, image }) => ({ board, image: [image[0] - cx, image[1] - cy] })),
    );
    if (!homography) continue;
    const [x, y] = v.transpose(homography);
    const weight = 1 / (v.dot(x, x) + v.dot(y, y)) ** 2;
    fit.add([x[0] * y[0] + x[1] * y[1]], -x[2] * y[2], weight);
    fit.add([x[0] ** 2 + x[1] ** 2 - y[0] ** 2 - y[1] ** 2], y[2] ** 2 - x[2] ** 2, weight);
  }
  return 1 / Math.sqrt(fit.solve()?.[0] ?? NaN);
}

export function costOf(camera: Intrinsics, motion: Motion, view: View): number {
  const errors = reprojectionErrors(camera, motion, view);
  return inner(errors, errors);
}

const posesFor = (camera: Intrinsics, views: readonly View[]): (Motion | undefined)[] =>
  views.map((view) => v.least(firstPoses(camera, view), (motion) => costOf(camera, motion, view)));

export function checkViews(views: readonly View[]): void {
  checkList('views', views, 0, MAX_VIEWS).forEach((view, index) => {
    const isPoint = (point: unknown): boolean =>
      Array.isArray(point) && point.length === 2 && point.every(Number.isFinite);
    if (
      !checkList(`views[${index}]`, view, 0, MAX_POINTS).every((match) => isPoint(match?.board) && isPoint(match.image))
    )
      throw invalid(`Each point of views[${index}] needs a board and an image, of two numbers each.`);
  });
}

/** The result for unknowns that a fit has settled. It throws unless they are well determined. */
export function rate(
  { width, height, model = 'pinhole' }: CalibrateOptions,
  values: readonly number[],
  variances: readonly number[],
  views: readonly View[],
  poses: readonly Motion[],
): Calibrated {
  const camera = cameraOf(model, values);
  const normals = poses.map(({ rotation }) => v.transpose(rotation)[2]);
  if (normals.every((one) => normals.every((other) => v.dot(one, other) > Math.cos(LEAST_TILT))))
    throw undetermined('the board faces the same way in all of them. Tilt it by 20° to 45°, in several directions.');
  const names = ['fx', 'fy', 'cx', 'cy', ...MODELS[model]];
  const deviations = names.map((_, at) => Math.sqrt(variances[at] ?? NaN));
  const loose = names
    .slice(0, 4)
    .find((_, at) => !((deviations[at] ?? NaN) < MOST_UNCERTAIN * Math.min(camera.fx, camera.fy)));
  if (loose) {
    const other = model === 'pinhole' ? '' : ', or use the model pinhole';
    throw undetermined(
      `${loose} is left too uncertain. Add views that are nearer, more tilted, and in the corners${other}.`,
    );
  }
  const costs = poses.map((pose, at) => costOf(camera, pose, views[at] ?? []));
  return {
    calibration: checkCalibration({ ...camera, width, height }),
    error: Math.sqrt(v.mean(costs) / v.mean(views.map(({ length }) => length))),
    parameters: Object.fromEntries(
      names.map((name, at) => [name, { value: values[at] ?? 0, deviation: deviations[at] ?? 0 }]),
    ),
    views: poses.map((pose, at) => ({ ...pose, error: Math.sqrt((costs[at] ?? 0) / (views[at]?.length ?? 1)) })),
  };
}

/** Finds a camera's intrinsics. If the views cannot determine them, the error says what the views lack. */
export function calibrateCamera(views: readonly View[], options: CalibrateOptions): Calibrated {
  const width = checkInteger('width', options.width, 2, MAX_DIMENSION);
  const height = checkInteger('height', options.height, 2, MAX_DIMENSION);
  const model = checkChoice('model', options.model ?? 'pinhole', Object.keys(MODELS) as CameraModel[]);
  checkViews(views);
  if (views.length < LEAST_VIEWS)
    throw undetermined(`there are ${views.length}, and it takes at least ${LEAST_VIEWS}. Ten or more are better.`);
  const poor = views.findIndex((view) => !isUsable(view));
  if (poor >= 0) throw undetermined(`view ${poor} has under ${LEAST_POINTS} points, or all in one line. Leave it out.`);

  // Strong distortion can mislead Zhang's estimate, so a few usual focal lengths compete with it.
  const centre: v.Point = [(width - 1) / 2, (height - 1) / 2];
  const starts = [
    focalLengthOf(views, centre),
    ...[0.3, 0.45, 0.7, 1, 2].map((share) => share * Math.max(width, height)),
  ].map((focal) => {
    const shared = [focal, focal, ...centre, ...MODELS[model].map(() => 0)];
    const camera = cameraOf(model, shared);
    const poses = posesFor(camera, views);
    return {
      shared,
      poses,
      cost: v.mean(poses.map((pose, at) => (pose ? costOf(camera, pose, views[at] ?? []) : NaN))),
    };
  });
  const start = v.least(starts, ({ cost }) => cost);
  if (!start)
    throw undetermined('no pose of the board explains one of them. Check that the points are in the right order.');

  let { shared } = start;
  let poses = start.poses as Motion[];
  for (let pass = 0; ; pass++) {
    const from = poses;
    // The rational terms are held back at first, as they would soak up the first pass's errors.
    const free = model === 'rational' && pass === 0 ? 9 : shared.length;
    const solution = minimise(
      { shared: shared.slice(0, free), own: views.map(() => [0, 0, 0, 0, 0, 0]) },
      (values, change, at) =>
        reprojectionErrors(cameraOf(model, values), compose(from[at] as Motion, motionAt(change)), views[at] ?? []),
      { rounds: pass === 0 ? 15 : 60, tolerance: 1e-9 },
    );
    shared = shared.map((_, at) => solution.shared[at] ?? 0);
    const camera = cameraOf(model, shared);
    poses = from.map((pose, at) => compose(pose, motionAt(solution.own[at] ?? [])));
    if (pass === 1) {
      const freedom = 2 * views.flat().length - free - 6 * views.length;
      const variances = solution.covariance()?.map((row, at) => ((row[at] ?? NaN) * solution.cost) / freedom);
      return rate(options, shared, variances ?? [], views, poses);
    }
    // With a better camera, a view that started in its mirrored pose finds the right one.
    const fresh = posesFor(camera, views);
    poses = poses.map(
      (pose, at) => v.least([pose, fresh[at] ?? pose], (each) => costOf(camera, each, views[at] ?? [])) ?? pose,
    );
  }
}
