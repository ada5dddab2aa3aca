// How places and poses that were found in one picture of a camera lie in another: cropped, turned or undistorted.
import { IDENTITY, undistorted } from '../../image/undistortion.js';
import { project, unproject } from '../../markers/geometry/camera.js';
import type { Calibration } from '../../media/calibration.js';
import type { PictureDetails } from '../../media/details.js';
import { type PointMap, pointMap, type View } from '../../media/view.js';
import { multiply, type Placement } from '../../record/mcap/ros-results.js';

/** What a picture shows of its camera's. */
export type Aspect = Pick<PictureDetails, 'view' | 'undistorted'>;

/** A picture that still has its distortion. */
export interface Lens {
  readonly view: View | undefined;
  readonly calibration: Calibration;
}

const transposed = (matrix: readonly number[]): number[] =>
  matrix.map((_, at) => matrix[3 * (at % 3) + Math.floor(at / 3)] ?? 0);

/** From a picture's axes to its camera's, by rows. */
function axesOf([a, b, , d, e]: View = [1, 0, 0, 0, 1, 0]): number[] {
  return Math.abs(a * e) >= Math.abs(b * d)
    ? [Math.sign(a), 0, 0, 0, Math.sign(e), 0, 0, 0, 1]
    : [0, Math.sign(b), 0, Math.sign(d), 0, 0, 0, 0, 1];
}

const turn = (from: View | undefined, to: View | undefined): number[] => multiply(transposed(axesOf(to)), axesOf(from));

export const turnedAlike = (a: Aspect, b: Aspect): boolean => axesOf(a.view).join() === axesOf(b.view).join();

/** Whether a pose that was found in one holds in the other as it is. Undistorting may also rectify. */
export const sameAxes = (a: Aspect, b: Aspect): boolean => turnedAlike(a, b) && a.undistorted === b.undistorted;

/** A rotation from one camera's axes to the other's, and what that does to a point. Both have the same size. */
function between(from: Calibration, to: Calibration, rotation: readonly number[]): PointMap {
  const { width, height } = from;
  return (x, y) => {
    const ray = [...unproject(from, [x * width - 0.5, y * height - 0.5]), 1];
    const [right = 0, down = 0, ahead = 0] = multiply(rotation, ray);
    const [column, row] = ahead > 0 ? project(to, [right, down, ahead]) : [NaN, NaN];
    return [(column + 0.5) / width, (row + 0.5) / height];
  };
}

/** Undefined where only one of the two is undistorted, and there is no lens. */
export function moveBetween(
  from: Aspect,
  to: Aspect,
  lens: Lens | undefined,
): Pick<Placement, 'point' | 'axes'> | undefined {
  if (from.undistorted === to.undistorted)
    return { point: pointMap(from.view, to.view), axes: turnedAlike(from, to) ? undefined : turn(from.view, to.view) };
  if (!lens) return undefined;
  const { view, calibration } = lens;
  const { rectification = IDENTITY } = calibration;
  const ideal = undistorted(calibration);
  const rotation = to.undistorted ? rectification : transposed(rectification);
  const bend = to.undistorted ? between(calibration, ideal, rotation) : between(ideal, calibration, rotation);
  const steps = [pointMap(from.view, view), bend, pointMap(view, to.view)];
  return {
    point: (x, y) => steps.reduce<[number, number]>((at, step) => step?.(...at) ?? at, [x, y]),
    axes: multiply(turn(view, to.view), multiply(rotation, turn(from.view, view))),
  };
}
