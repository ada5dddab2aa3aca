// Brightness along rays from an ellipse's centre, and the edges that they cross.
import { markerLoops } from '../../native/markers.js';
import { ransac } from '../geometry/ransac.js';
import { median, type Point, range } from '../geometry/vectors.js';
import type { Luma } from '../luma.js';
import { distanceTo, fitOval, type Oval, radiusOf } from './ellipse.js';

const MAX_RAYS = 96;
const MAX_SAMPLES = 160;
/** The least contrast of an edge, in 8-bit levels. */
export const LEAST_CONTRAST = 0.03 * 255;

const samples = new Float32Array(MAX_RAYS * MAX_SAMPLES);
const directions = new Float32Array(2 * MAX_RAYS);
const circles = new Map<number, Point[]>();

/** Rays go clockwise from nine o'clock. Radii are shares of the ellipse's. The result is good until the next call. */
export function castRays(
  luma: Luma,
  oval: Oval,
  rays: number,
  first: number,
  apart: number,
  count: number,
): Float32Array {
  const angles =
    circles.get(rays) ??
    range(rays).map((ray): Point => [-Math.cos((2 * Math.PI * ray) / rays), -Math.sin((2 * Math.PI * ray) / rays)]);
  circles.set(rays, angles);
  angles.forEach((unit, ray) => {
    directions[2 * ray] = oval.xx * unit[0] + oval.xy * unit[1];
    directions[2 * ray + 1] = oval.xy * unit[0] + oval.yy * unit[1];
  });
  markerLoops().sampleRays(luma, oval.cx, oval.cy, directions.subarray(0, 2 * rays), first, apart, count, samples);
  return samples;
}

const pointOn = ({ cx, cy }: Oval, ray: number, radius: number): Point => [
  cx + radius * (directions[2 * ray] ?? 0),
  cy + radius * (directions[2 * ray + 1] ?? 0),
];

/**
 * The white disc in the middle of a marker, from any point well inside it. Its rim is the first dark thing on every
 * ray, whatever the marker's size, tilt and code. `reach` is a circle around that point, as large as it may be.
 */
export function findDisc(luma: Luma, reach: Oval): Oval | undefined {
  const rays = 16;
  const count = 40;
  const values = castRays(luma, reach, rays, 0, 1 / count, count);
  const darkest = range(rays).map((ray) => {
    let least = Infinity;
    for (let at = ray * count; at < (ray + 1) * count; at++) if ((values[at] ?? NaN) < least) least = values[at] ?? 0;
    return least;
  });
  const white = values[0] ?? 0;
  const black = median(darkest);
  if (!(white - black > LEAST_CONTRAST)) return undefined;
  const level = 0.6 * white + 0.4 * black;
  const points: Point[] = [];
  for (let ray = 0; ray < rays; ray++) {
    let at = ray * count + 1;
    while (at < (ray + 1) * count - 1 && (values[at] ?? 0) >= level) at++;
    const before = values[at - 1] ?? 0;
    const value = values[at] ?? 0;
    if (value < level)
      points.push(pointOn(reach, ray, (at - ray * count - (level - value) / (before - value)) / count));
  }
  const disc = points.length >= 0.75 * rays ? fitOval(points) : undefined;
  const near = disc && points.filter((point) => distanceTo(disc, point) < 0.3 + 0.08 * radiusOf(disc));
  return near && near.length >= 0.75 * rays ? disc : undefined;
}

export interface Edge {
  oval: Oval;
  rays: number;
  /** The edge points that agree with the fitted ellipse, each with the ray that found it. */
  points: readonly (Point & { ray: number })[];
  /** The share of all rays that those are, and the longest stretch without any, as a share of a turn. */
  coverage: number;
  gap: number;
  /** The root mean square distance of those points from the ellipse, in pixels. */
  error: number;
  /** The mean change of brightness across it, for each pixel. */
  slope: number;
}

export interface EdgeSearch {
  rays: number;
  /** 1 if it is lighter outside, and -1 if darker. */
  sign: 1 | -1;
  /** How far from the expected ellipse all rays together look, and then each by itself from there. In pixels. */
  reach: number;
  window: number;
  /** Half the distance over which a change of brightness is taken. */
  span: number;
}

export function findEdge(
  luma: Luma,
  expected: Oval,
  { rays, sign, reach, window, span }: EdgeSearch,
): Edge | undefined {
  const radius = radiusOf(expected);
  const apart = Math.max(0.4, Math.min(0.7, radius / 30), (reach + window + span) / (MAX_SAMPLES / 2 - 8));
  const lag = Math.max(1, Math.round(span / apart));
  const each = Math.max(2, Math.round(window / apart));
  const middle = Math.round(reach / apart) + each + lag;
  const count = 2 * middle + 1;
  const step = apart / radius;
  const values = castRays(luma, expected, rays, 1 - middle * step, step, count);
  const rise = (at: number): number => sign * ((values[at + lag] ?? 0) - (values[at - lag] ?? 0));

  let common = 0;
  let strongest = 0;
  for (let at = each + lag; at < count - each - lag; at++) {
    let sum = 0;
    for (let ray = 0; ray < rays; ray++) sum += rise(ray * count + at) || 0;
    if (sum > strongest) {
      common = at;
      strongest = sum;
    }
  }
  if (strongest === 0) return undefined;

  const found: Edge['points'][number][] = [];
  for (let ray = 0; ray < rays; ray++) {
    const centre = ray * count + common;
    let best = centre - each;
    for (let at = best + 1; at <= centre + each; at++) if (!(rise(at) <= rise(best))) best = at;
    const peak = rise(best);
    if (Math.abs(best - centre) === each || !(peak > (0.25 * strongest) / rays)) continue;
    // The middle of the top of the peak. Across a sharp edge that is flat, so its highest point would be down to noise.
    const level = Math.max(peak / 2, rise(centre - each), rise(centre + each));
    let weight = 0;
    let moment = 0;
    for (let at = centre - each; at <= centre + each; at++) {
      const above = Math.max(0, rise(at) - level);
      weight += above;
      moment += above * (at - ray * count - middle);
    }
    if (weight > 0) found.push(Object.assign(pointOn(expected, ray, 1 + (moment / weight) * step), { ray }));
  }
  if (found.length < Math.max(16, rays / 5)) return undefined;
  const threshold = Math.max(0.6, Math.min(1.5, 0.06 * radius), 0.02 * radius);
  const agreed = ransac(found, { size: 6, rounds: 40, threshold, fit: fitOval, error: distanceTo });
  if (!agreed || agreed.inliers.length < Math.max(16, found.length / 2)) return undefined;
  const { model: oval, inliers: points } = agreed;
  const gaps = points.map(({ ray }, index) => (ray - (points.at(index - 1)?.ray ?? 0) + rays) % rays);
  return {
    oval,
    rays,
    points,
    coverage: points.length / rays,
    gap: Math.max(...gaps) / rays,
    error: Math.sqrt(points.reduce((sum, point) => sum + distanceTo(oval, point) ** 2, 0) / points.length),
    slope: strongest / rays / (2 * lag * apart),
  };
}
