// The steps that take a lens's distortion out of a picture, and for one of a stereo pair rectify it.
import type { Calibration } from '../media/calibration.js';
import { whole } from '../media/picture-copy.js';
import { type Canvas, type Component, componentsOf } from './grids.js';
import type { TransformPlan } from './plan.js';
import { IDENTITY, undistorted } from './undistortion.js';

/** What is outside the picture is black. */
function blackOf({ letter, grid }: Component, { format, colorimetry }: Canvas): number {
  const bits = grid.size === 1 ? 8 : (format.bits ?? 16) + (format.shift ?? 0);
  if (letter === 'A' || letter === 'X') return 2 ** bits - 1;
  if (format.family === 'yuv' && letter !== 'Y') return 2 ** (bits - 1);
  return letter === 'Y' && colorimetry.range === 'limited' ? 2 ** (bits - 4) : 0;
}

/** `from` and `to` must have the same format and size. */
export function planUndistortion(plan: TransformPlan, from: Canvas, to: Canvas, lens: Calibration): void {
  const sources = componentsOf(from, whole(from));
  const targets = componentsOf(to, whole(to));
  const ideal = undistorted(lens);
  const rotation = lens.rectification ?? IDENTITY;
  /** Components that are laid out alike share one map. */
  const kindOf = ({ across, down, grid }: Component): string => [across, down, grid.step, grid.stride].join();
  for (const kind of new Set(sources.map(kindOf))) {
    const alike = sources.filter((component) => kindOf(component) === kind);
    const { across = 1, down = 1 } = alike[0] ?? {};
    // A subsampled component is a smaller picture of the same view.
    const inSamples = ({ fx, fy, cx, cy }: Calibration): [number, number, number, number] => [
      fx / across,
      fy / down,
      (cx + 0.5) / across - 0.5,
      (cy + 0.5) / down - 0.5,
    ];
    const [fx, fy, cx, cy] = inSamples(ideal);
    const ray = [0, 1, 2].flatMap((axis) => {
      const [x = 0, y = 0, z = 0] = [0, 3, 6].map((row) => rotation[row + axis]);
      return [x / fx, y / fy, z - (x * cx) / fx - (y * cy) / fy];
    });
    const distortion = Array.from({ length: 8 }, (_, index) => lens.distortion[index] ?? 0);
    plan.add({
      op: 'undistort',
      from: alike.map(({ grid }) => grid),
      to: alike.flatMap((component) => targets[sources.indexOf(component)]?.grid ?? []),
      numbers: [
        ...ray,
        Number(lens.model === 'fisheye'),
        ...inSamples(lens),
        ...distortion,
        ...alike.map((each) => blackOf(each, from)),
      ],
    });
  }
}
