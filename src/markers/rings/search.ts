// Finds the markers in a picture, before anything is known of where its board is.
import { markerLoops } from '../../native/markers.js';
import { median, type Point, quantile } from '../geometry/vectors.js';
import { circle, radiusOf, scaled } from './ellipse.js';
import { fitMarker, type Marker, type Scene } from './marker.js';
import { NeighbourGrid } from './neighbours.js';
import { findDisc } from './rays.js';

/** The least and the most diameter of a marker, in pixels. */
export type Tier = readonly [least: number, most: number];

export interface Proposal {
  x: number;
  y: number;
  score: number;
}

/** A texture of discs that are no markers gets only this many fits. */
const MAX_FITS = 2500;

export function propose({ luma, board }: Scene, [least, most]: Tier): Proposal[] {
  const spread = board.spacing / (2 * board.spec.marker.outer_radius_mm);
  const farthest = Math.min(0.45 * spread * most, 0.675 * most);
  const nearest = Math.min(farthest, Math.max(2, 0.15 * Math.min(spread, 1.5) * least));
  const peaks = markerLoops().proposeCentres(luma, nearest, farthest, Math.max(least / 7, most / 40, 1.5));
  const kept: Proposal[] = [];
  const places = new NeighbourGrid<{ centre: Point }>();
  for (let at = 0; at < peaks.length; at += 3) {
    const [x = 0, y = 0, score = 0] = peaks.subarray(at, at + 3);
    if (places.near([x, y], 0.4 * least).length > 0) continue;
    places.add({ centre: [x, y] });
    kept.push({ x, y, score });
  }
  return kept;
}

const sizeOf = ({ outer }: Marker): number => radiusOf(outer.oval);

/** Leaves alone what is in `found` already, and adds to it. */
export function fitProposals(
  scene: Scene,
  proposals: readonly Proposal[],
  [least, most]: Tier,
  found: Marker[] = [],
): Marker[] {
  const places = new NeighbourGrid(found);
  const ratio = scene.board.inner / scene.board.outer;
  const isTaken = (point: Point): boolean =>
    places
      .near(point, 0.6 * most)
      .some(
        (marker, index) =>
          index === 0 &&
          Math.hypot(marker.centre[0] - point[0], marker.centre[1] - point[1]) < Math.max(6, 1.2 * sizeOf(marker)),
      );
  let fits = 0;
  for (const { x, y } of proposals) {
    const disc = isTaken([x, y]) ? undefined : findDisc(scene.luma, circle([x, y], 0.8 * ratio * most));
    const radius = disc ? radiusOf(disc) / ratio : 0;
    if (!disc || radius < 0.3 * least || radius > 0.7 * most) continue;
    if (++fits > MAX_FITS) break;
    const marker = fitMarker(scene, scaled(disc, 1 / ratio), { reach: 0.25 * radius });
    if (!marker || !(marker.inner ?? marker.decoded) || isTaken(marker.centre)) continue;
    places.add(marker);
    found.push(marker);
  }
  return found;
}

/** A marker that is much smaller than those around it has had an inner edge taken for its outer one, and is fitted again. */
export function recoverSmall(scene: Scene, markers: readonly Marker[]): Marker[] {
  const places = new NeighbourGrid(markers);
  const reach = (2.2 * quantile(markers.map(sizeOf), 0.75) * scene.board.spacing) / scene.board.outer;
  return markers.map((marker) => {
    const around = places.near(marker.centre, reach).slice(1, 7);
    const usual = median(around.map(sizeOf));
    if (around.length < 3 || sizeOf(marker) >= 0.75 * usual) return marker;
    const again = fitMarker(scene, scaled(marker.outer.oval, usual / sizeOf(marker)), { reach: 4, lenient: true });
    return again && Math.abs(sizeOf(again) / usual - 1) <= 0.25 ? again : marker;
  });
}

/** Tiers that suit the sizes of the best proposals. Empty if none of those is a marker. */
export function probeTiers(scene: Scene, all: readonly Tier[]): Tier[] {
  const found: Marker[] = [];
  for (const tier of all) fitProposals(scene, propose(scene, tier).slice(0, 64), tier, found);
  const diameters = found.filter(({ inner }) => inner).map((marker) => 2 * sizeOf(marker));
  const tiers: Tier[] = [];
  const most = 1.4 * quantile(diameters, 0.95);
  for (let least = Math.max(8, 0.6 * quantile(diameters, 0.05)); least < most / 1.2; least *= 2.5)
    tiers.push([least, Math.min(most, 3 * least)]);
  return tiers;
}
