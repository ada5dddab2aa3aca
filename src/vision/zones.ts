// Zones: the parts of a picture that are watched, or hidden.
import { invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { Box } from './decode/results.js';

export type Polygon = readonly (readonly [x: number, y: number])[];
/** Polygons by their names. */
export type Zones = Readonly<Record<string, Polygon>>;

/** Whether a point is inside, by the number of edges that a ray from the point crosses. */
export function holds(corners: Polygon, x: number, y: number): boolean {
  return corners.reduce((inside, [x1, y1], index) => {
    const [x2, y2] = corners.at(index - 1) ?? [x1, y1];
    return inside !== (y1 > y !== y2 > y && x < x1 + ((y - y1) * (x2 - x1)) / (y2 - y1));
  }, false);
}

/** Turns zones in a picture's pixels into shares of its width and height. Throws for a zone that is not within it. */
export function inShares(zones: Zones, { width, height }: { width: number; height: number }, noun = 'zone'): Zones {
  const entries = Object.entries(zones).map(([name, corners]): [string, Polygon] => {
    if (corners.every(([x, y]) => x <= width && y <= height) && corners.some(([x, y]) => x > 1 || y > 1)) {
      return [name, corners.map(([x, y]) => [x / width, y / height])];
    }
    throw invalid(
      `The ${noun} ${quote(name)} is not within the ${width}x${height} picture. Give it in that picture's pixels.`,
    );
  });
  return Object.fromEntries(entries);
}

/** The first zone that holds a box's foot or its middle, or whose own middle the box covers. All are in shares. */
export function zoneOf({ xmin, ymin, xmax, ymax }: Box, zones: Zones): string | undefined {
  const x = (xmin + xmax) / 2;
  // A box that ends on the picture's edge still has its foot in a zone that ends there.
  const foot = ymax - (ymax - ymin) / 100;
  const isIn = (corners: Polygon): boolean => {
    if (holds(corners, x, foot) || holds(corners, x, (ymin + ymax) / 2)) return true;
    const across = corners.reduce((sum, corner) => sum + corner[0], 0) / corners.length;
    const down = corners.reduce((sum, corner) => sum + corner[1], 0) / corners.length;
    return across > xmin && across < xmax && down > ymin && down < ymax && holds(corners, across, down);
  };
  return Object.entries(zones).find(([, corners]) => isIn(corners))?.[0];
}
