// The keys for zones of a picture. Each zone is a rectangle or a polygon, in pixels.
import { MAX_DIMENSION } from '../../media/description.js';
import type { Polygon } from '../../vision/zones.js';
import * as field from '../toolkit/fields.js';
import { dictionary, type Field, key, type Path } from '../toolkit/keys.js';

const MAX_ZONES = 32;
const MAX_CORNERS = 64;

const isCorner = (given: unknown): boolean =>
  Array.isArray(given) &&
  given.length === 2 &&
  given.every((value) => typeof value === 'number' && value >= 0 && value <= MAX_DIMENSION);

const zone: Field<Polygon, string | Polygon> = {
  read(given, path, reader) {
    if (Array.isArray(given)) {
      const isPolygon = given.length >= 3 && given.length <= MAX_CORNERS && given.every(isCorner);
      if (isPolygon && (given as Polygon).flat().some((value) => value > 1)) return given as Polygon;
      const expected = isPolygon ? 'pixels, not fractions of the picture' : `3 to ${MAX_CORNERS} corners in pixels`;
      reader.problems.push({ path, message: `Expected ${expected}, as in [[0, 0], [640, 0], [320, 360]].` });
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

const named = dictionary(zone);

/** Zones by their names. */
export const zones: typeof named = {
  ...named,
  read(given, path, reader) {
    if (Object.keys(given ?? {}).length <= MAX_ZONES || typeof given !== 'object')
      return named.read(given, path, reader);
    reader.problems.push({ path, message: `Expected at most ${MAX_ZONES}. Join some.` });
    return undefined;
  },
};

export const pixelsOf = key(
  field.nodeName,
  "For a node that reads a substream: the camera's main stream, in whose pixels all places are given.",
);

/** Has the configuration check that the node of `pixelsOf` exists. */
export function pixelsReference({ pixelsOf: id }: { pixelsOf?: string }): { key: Path; id: string }[] {
  return id === undefined ? [] : [{ key: ['pixelsOf'], id }];
}
