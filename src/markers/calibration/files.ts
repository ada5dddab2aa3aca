// The files of a calibration: the points that it may start from, and its result.
import { z } from 'zod';
import { invalid } from '../../base/errors.js';
import type { Calibration } from '../../media/calibration.js';
import { MAX_DIMENSION } from '../../media/description.js';
import { checkFields, readDocument } from '../documents.js';
import { IDENTITY } from '../geometry/vectors.js';
import { MAX_POINTS, MAX_VIEWS, type View } from './intrinsics.js';

const side = z.int().min(2).max(MAX_DIMENSION);
const POINTS = z.object({
  image_size: z.tuple([side, side]),
  board_points_m: z
    .array(z.tuple([z.number(), z.number(), z.literal(0, 'The board must be flat, at z = 0').optional()]))
    .max(MAX_POINTS),
  /** For each view, where each of those is seen; or null, where it is not. */
  views: z.array(z.array(z.tuple([z.number(), z.number()]).nullable()).max(MAX_POINTS)).max(MAX_VIEWS),
});

export interface Observations {
  width: number;
  height: number;
  views: View[];
}

function observationsIn(document: unknown): Observations {
  const {
    image_size: [width, height],
    board_points_m: places,
    views,
  } = checkFields(POINTS, document);
  const viewOf = (points: (typeof views)[number], index: number): View => {
    if (points.length !== places.length)
      throw invalid(
        `views.${index}: It has ${points.length} points, and the board has ${places.length}. Write null for one that is not seen.`,
      );
    return places.flatMap(([x, y], at) => {
      const image = points[at];
      if (image && (Math.abs(image[0] - width / 2) > width / 2 + 1 || Math.abs(image[1] - height / 2) > height / 2 + 1))
        throw invalid(`views.${index}.${at}: It is outside the picture. Check that image_size is [width, height].`);
      return image ? [{ board: [x, y], image }] : [];
    });
  };
  return { width, height, views: views.map(viewOf) };
}

export const readPoints = (path: string): Promise<Observations> =>
  readDocument(path, 'points', observationsIn, 2 ** 24);

/** Formats a calibration as ROS's camera_info YAML, which a source's `calibration` takes. */
export function formatCalibration(calibration: Calibration, name = 'camera'): string {
  const { width, height, model, fx, fy, cx, cy, distortion } = calibration;
  const { rectification = IDENTITY.flat(), projection = [fx, 0, cx, 0, 0, fy, cy, 0, 0, 0, 1, 0] } = calibration;
  // A YAML 1.1 reader takes 1e-7 for text, unless it has a point.
  const written = (value: number): string => String(Number(value.toPrecision(12))).replace(/^(-?\d+)(e|$)/, '$1.0$2');
  const matrix = (key: string, rows: number, data: readonly number[]): string =>
    `${key}:\n  rows: ${rows}\n  cols: ${data.length / rows}\n  data: [${data.map(written).join(', ')}]`;
  return [
    `image_width: ${width}`,
    `image_height: ${height}`,
    `camera_name: ${JSON.stringify(name.replace(/\W/g, '_'))}`,
    matrix('camera_matrix', 3, [fx, 0, cx, 0, fy, cy, 0, 0, 1]),
    `distortion_model: ${model === 'fisheye' ? 'equidistant' : distortion.length > 5 ? 'rational_polynomial' : 'plumb_bob'}`,
    matrix('distortion_coefficients', 1, distortion),
    matrix('rectification_matrix', 3, rectification),
    `${matrix('projection_matrix', 3, projection)}\n`,
  ].join('\n');
}
