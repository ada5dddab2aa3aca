// From markers with ids to the result: one homography for the board, and the markers that were missed.
import type { Undistortion } from '../geometry/camera.js';
import { errorOf, fitHomography, type Match } from '../geometry/homography.js';
import { ransac } from '../geometry/ransac.js';
import { distance, type Matrix, mean, quantile } from '../geometry/vectors.js';
import type { Cell } from './board.js';
import { centreOf, ellipseOf, radiusOf } from './ellipse.js';
import type { Assignment, Lattice } from './lattice.js';
import { fitMarker, type Marker, type Scene, type MarkerShape, shapeOf } from './marker.js';
import { NeighbourGrid } from './neighbours.js';
import type { RingOptions } from './options.js';
import type { RingMarker, RingResults } from './results.js';

const LEAST_INLIERS = 6;
/** A missing marker is looked for only this many pixels inside the picture. */
const BORDER = 10;

function complete(scene: Scene, lattice: Lattice, assigned: Assignment, given: RingOptions['completion']): void {
  const { gate = 3, minConfidence = 0.45, roiRadius = Infinity } = given || {};
  const { width, height } = scene.luma;
  lattice.grow(assigned, (_, { outer }) => {
    const { cx, cy } = outer;
    const radius = radiusOf(outer);
    if (Math.min(cx, cy, width - 1 - cx, height - 1 - cy) < BORDER || radius > roiRadius) return undefined;
    const marker = fitMarker(scene, outer, { reach: 0.15 * radius, lenient: true });
    const fits =
      marker && marker.quality >= minConfidence && Math.abs(radiusOf(marker.outer.oval) / radius - 1) <= 0.25;
    return fits && distance(marker.centre, centreOf(outer)) <= gate ? marker : undefined;
  });
}

function reported(
  marker: Marker,
  shape: MarkerShape,
  cell: Cell | undefined,
  lens: Undistortion | undefined,
): RingMarker {
  const { decoded, quality } = marker;
  return {
    ...(cell && { id: cell.id, grid_coord: cell.grid, board_xy_mm: cell.at }),
    confidence: quality * (decoded && decoded.id === (cell ?? decoded).id ? Math.max(0.5, decoded.confidence) : 0.5),
    ...(lens ? { center: lens.toImage(shape.centre), center_mapped: shape.centre } : { center: shape.centre }),
    ellipse_outer: ellipseOf(shape.outer),
    ...(shape.inner && { ellipse_inner: ellipseOf(shape.inner) }),
  };
}

export type Finished = Pick<RingResults, 'homography' | 'board_frame' | 'detected_markers' | 'diagnostics'>;

export function finish(
  scene: Scene,
  lattice: Lattice,
  markers: readonly Marker[],
  identified: Assignment,
  options: RingOptions,
  lens?: Undistortion,
): Finished {
  const { threshold = 5, rounds = 2000 } = options.ransac ?? {};
  const assigned = new Map(identified);
  const shapes = new Map<Marker, MarkerShape | undefined>();
  const shaped = (marker: Marker): MarkerShape | undefined => {
    if (!shapes.has(marker))
      shapes.set(
        marker,
        lens ? shapeOf(marker, scene, lens) : { ...marker, outer: marker.outer.oval, inner: marker.inner?.oval },
      );
    return shapes.get(marker);
  };
  const search = (): {
    all: (Match & { cell: Cell })[];
    model?: Matrix;
    inliers: readonly (Match & { cell: Cell })[];
  } => {
    const all = [...assigned].flatMap(([cell, marker]) => {
      const image = shaped(marker)?.centre;
      return image ? [{ cell, board: cell.at, image }] : [];
    });
    const agreed = ransac(all, { size: 4, rounds, threshold, fit: (some) => fitHomography(some), error: errorOf });
    return agreed && agreed.inliers.length >= LEAST_INLIERS ? { all, ...agreed } : { all, inliers: all };
  };

  let found = search();
  if (options.globalFilter !== false) {
    const inliers = new Set(found.inliers);
    for (const match of found.all) if (!inliers.has(match)) assigned.delete(match.cell);
  }
  if (options.completion !== false) complete(scene, lattice, assigned, options.completion);
  if (options.globalFilter !== false) for (const cell of lattice.strays(assigned)) assigned.delete(cell);
  if ([...assigned].some(([cell, marker]) => identified.get(cell) !== marker) || assigned.size !== found.inliers.length)
    found = search();

  // A marker with no id is kept if it is plainly a marker, unless it was dropped earlier or has been found again with
  // an id.
  const placed = new NeighbourGrid([...identified.values(), ...assigned.values()]);
  const others = markers.filter(
    ({ inner, outer, decoded, centre }) =>
      inner &&
      decoded?.distance === 0 &&
      Math.min(inner.coverage, outer.coverage) > 0.9 &&
      outer.error < 0.02 * radiusOf(outer.oval) &&
      placed.near(centre, radiusOf(outer.oval)).length === 0,
  );
  const listed = [
    ...[...assigned].sort(([a], [b]) => a.id - b.id),
    ...others.map((marker) => [undefined, marker] as const),
  ];
  const detected_markers = listed.flatMap(([cell, marker]) => {
    const shape = shaped(marker);
    return shape ? [reported(marker, shape, cell, lens)] : [];
  });
  const { all, model, inliers } = found;
  const frame = assigned.size > 0 ? ({ board_frame: 'absolute' } as const) : {};
  if (!model) return { ...frame, detected_markers };
  const errors = inliers.map((match) => errorOf(model, match));
  const counts = { n_candidates: all.length, n_inliers: inliers.length, threshold_px: threshold };
  return {
    ...frame,
    homography: model,
    detected_markers,
    diagnostics: { ransac: { ...counts, mean_err_px: mean(errors), p95_err_px: quantile(errors, 0.95) } },
  };
}
