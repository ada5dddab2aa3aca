// One marker: its two edges, its code, and its centre.
import type { Undistortion } from '../geometry/camera.js';
import { distance, type Point } from '../geometry/vectors.js';
import { type Luma, sample } from '../luma.js';
import { type Decoded, decodeBand, sampleBand, withoutCode } from './band.js';
import type { RingBoard } from './board.js';
import { type Codebook, SECTORS } from './codebook.js';
import {
  type CentreLimits,
  centreOf,
  ellipseOf,
  fitOval,
  type Oval,
  projectiveCentre,
  radiusOf,
  scaled,
} from './ellipse.js';
import { type Edge, findEdge } from './rays.js';

export interface Scene {
  luma: Luma;
  board: RingBoard;
  codebook: Codebook;
  /** Undefined to take the outer ellipse's own centre. */
  centre: CentreLimits | undefined;
}

export interface Marker {
  outer: Edge;
  inner: Edge | undefined;
  band: number[];
  decoded: Decoded | undefined;
  centre: Point;
  /** How well the ellipses fit, from 0 to 1. The code's reading plays no part. */
  quality: number;
}

/** A marker as a camera with no distortion would see it. */
export interface MarkerShape {
  outer: Oval;
  inner: Oval | undefined;
  centre: Point;
}

export function shapeOf(
  marker: Pick<Marker, 'outer' | 'inner'>,
  { centre, luma }: Scene,
  lens?: Undistortion,
): MarkerShape | undefined {
  const [outer, inner] = [marker.outer, marker.inner].map(
    (edge) => edge && (lens ? fitOval(edge.points.map((point) => lens.toIdeal(point))) : edge.oval),
  );
  if (!outer || !inner || !centre) return outer && { outer, inner, centre: centreOf(outer) };
  // Not even a wide lens moves the two ellipses' centres further apart than this. Beyond it, glare or dirt has spoilt
  // an edge, and the more complete edge is used.
  const parted =
    distance(centreOf(outer), centreOf(inner)) > 0.7 + radiusOf(outer) ** 2 / (0.6 * Math.max(luma.width, luma.height));
  const better = (marker.inner?.coverage ?? 0) > marker.outer.coverage + 0.2 ? inner : outer;
  return {
    outer,
    inner,
    centre: parted ? centreOf(better) : (projectiveCentre(outer, inner, centre) ?? centreOf(outer)),
  };
}

export interface ExpectedMarker {
  /** How far from the expected outer edge to look, in pixels. */
  reach: number;
  /** Whether a marker is known to be there, so that part of its edge will do. */
  lenient?: boolean;
}

/** The picture's σ, in pixels. A Gaussian edge's steepest slope is its height over 2.5 σ. */
function blurOf(luma: Luma, { oval: { cx, cy, xx, xy }, slope }: Edge): number {
  const dark = Math.min(sample(luma, cx + 0.9 * xx, cy + 0.9 * xy), sample(luma, cx - 0.9 * xx, cy - 0.9 * xy));
  return (sample(luma, cx, cy) - dark) / (2.5 * slope) || 0;
}

export function fitMarker(scene: Scene, expected: Oval, { reach, lenient }: ExpectedMarker): Marker | undefined {
  const { luma, board, codebook } = scene;
  const ratio = board.inner / board.outer;
  const size = radiusOf(expected);
  const window = Math.max(1.5, 0.12 * size);
  const narrow = Math.max(0.5, 0.06 * size);
  const rough = findEdge(luma, expected, { rays: 24, sign: 1, reach, window, span: narrow });
  if (!rough && !lenient) return undefined;
  // Across a blurred edge a longer span has less noise.
  const blur = rough ? blurOf(luma, rough) : 0;
  const [span, rays] = blur > 1.5 * narrow ? [2 * narrow, 96] : [narrow, 48];
  const outer = findEdge(luma, rough?.oval ?? expected, { rays, sign: 1, reach: rough ? 0 : reach, window, span });
  if (!outer) return undefined;
  const { a, b } = ellipseOf(outer.oval);
  if (a > 3 * b || outer.coverage < 0.35 || (outer.gap > 0.25 && !lenient)) return undefined;

  const radius = radiusOf(outer.oval);
  const found = findEdge(luma, scaled(outer.oval, ratio), { rays, sign: -1, reach: 0.08 * radius, window, span });
  const fits = ({ oval, error }: Edge): boolean =>
    error <= Math.max(1, 0.02 * radius) &&
    distance(centreOf(oval), centreOf(outer.oval)) <= Math.min(12, 0.2 * radius) &&
    Math.abs(radiusOf(oval) / radius - ratio) <= 0.15;
  const inner = found && fits(found) ? found : undefined;

  const { cx, cy } = inner?.oval ?? outer.oval;
  const band = sampleBand(luma, { ...outer.oval, cx: (cx + outer.oval.cx) / 2, cy: (cy + outer.oval.cy) / 2 }, board);
  const sector = (Math.PI * (1 + ratio) * radius) / SECTORS;
  const edges =
    blur > (0.35 * radius * (board.outer - board.band[1])) / board.outer
      ? { outer: withoutCode(outer, band), inner: inner && withoutCode(inner, band) }
      : { outer, inner };
  const centre = shapeOf(edges, scene)?.centre ?? centreOf(outer.oval);
  return {
    ...edges,
    band,
    centre,
    decoded: decodeBand(band, blur / sector, codebook),
    quality: outer.coverage * (inner ? 1 : 0.7),
  };
}
