// A zone of a picture: a rectangle or a polygon, in its pixels.
import { MAX_DIMENSION } from '../../media/description.js';
import * as field from '../toolkit/fields.js';
import type { Field } from '../toolkit/keys.js';

export type Polygon = readonly (readonly [x: number, y: number])[];
const MAX_CORNERS = 64;

const isCorner = (given: unknown): boolean =>
  Array.isArray(given) &&
  given.length === 2 &&
  given.every((value) => typeof value === 'number' && value >= 0 && value <= MAX_DIMENSION);

export const zone: Field<Polygon, string | Polygon> = {
  read(given, path, reader) {
    if (Array.isArray(given)) {
      if (given.length >= 3 && given.length <= MAX_CORNERS && given.every(isCorner)) return given as Polygon;
      reader.problems.push({
        path,
        message: `Expected 3 to ${MAX_CORNERS} corners in pixels, as in [[0, 0], [640, 0], [320, 360]].`,
      });
      return undefined;
    }
    const { x = 0, y = 0, width = 0, height = 0 } = field.rectangle.read(given, path, reader) ?? {};
    return [
      [x, y],
      [x + width, y],
      [x + width, y + height],
      [x, y + height],
    ];
  },
  show: (corners) => corners,
  schema: {
    anyOf: [
      field.TEXT,
      { type: 'array', minItems: 3, items: { type: 'array', items: { type: 'number' }, minItems: 2, maxItems: 2 } },
    ],
  },
};

/** By the number of edges that a ray from the point crosses. */
export function holds(corners: Polygon, x: number, y: number): boolean {
  return corners.reduce((inside, [x1, y1], index) => {
    const [x2, y2] = corners.at(index - 1) ?? [x1, y1];
    return inside !== (y1 > y !== y2 > y && x < x1 + ((y - y1) * (x2 - x1)) / (y2 - y1));
  }, false);
}
