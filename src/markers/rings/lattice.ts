// Gives markers their ids. A code corrects almost nothing, as a fifth of all words are codes. So an id counts only
// where the markers around it have the ids that the board has there.
import { apply, fitHomography, slopesAt } from '../geometry/homography.js';
import { distance, type Matrix, mean, median, type Point } from '../geometry/vectors.js';
import { likeness } from './band.js';
import type { Cell, RingBoard } from './board.js';
import { type Oval, ovalFromSquare, radiusOf } from './ellipse.js';
import type { Marker } from './marker.js';
import { NeighbourGrid } from './neighbours.js';

/** Which marker each cell of the board has. */
export type Assignment = Map<Cell, Marker>;

/** What a cell's marker should look like. */
export interface Prediction {
  outer: Oval;
  turn: number;
}

/** From the board to the picture, by one marker's own shape and turn. */
function mapBy({ outer: { oval }, centre }: Marker, turn: number, { at }: Cell, radius: number): Matrix {
  const cos = Math.cos(turn) / radius;
  const sin = Math.sin(turn) / radius;
  const row = (x: number, y: number, shift: number): Matrix[0] => {
    const a = x * cos + y * sin;
    const b = y * cos - x * sin;
    return [a, b, shift - a * at[0] - b * at[1]];
  };
  return [row(oval.xx, oval.xy, centre[0]), row(oval.xy, oval.yy, centre[1]), [0, 0, 1]];
}

export class Lattice {
  readonly #board: RingBoard;
  readonly #byId: Map<number, Cell>;
  /** For each cell, the others within three spacings, nearest first. */
  readonly #around: Map<Cell, Cell[]>;

  constructor(board: RingBoard) {
    this.#board = board;
    this.#byId = new Map(board.cells.map((cell) => [cell.id, cell]));
    const placed = board.cells.map((cell) => ({
      cell,
      centre: [(16 * cell.at[0]) / board.spacing, (16 * cell.at[1]) / board.spacing] as Point,
    }));
    const places = new NeighbourGrid(placed);
    this.#around = new Map(
      placed.map(({ cell, centre }) => [
        cell,
        places
          .near(centre, 16 * 3.01)
          .slice(1)
          .map((each) => each.cell),
      ]),
    );
  }

  /** The cells within so many spacings. */
  within(cell: Cell, spacings: number): Cell[] {
    return (this.#around.get(cell) ?? []).filter(
      ({ at }) => distance(at, cell.at) <= (spacings + 0.01) * this.#board.spacing,
    );
  }

  /** Empty unless a few neighbours agree with one another, and the rest of the board bears them out. */
  identify(markers: readonly Marker[]): Assignment {
    const places = new NeighbourGrid(markers);
    for (const seeds of this.#groups(markers, places).slice(0, 3)) {
      const assigned: Assignment = new Map(seeds);
      const taken = new Set(seeds.values());
      const likenesses: number[] = [];
      this.grow(assigned, (cell, { outer, turn }) => {
        const [marker] = places.near([outer.cx, outer.cy], 0.5 * radiusOf(outer));
        if (!marker || taken.has(marker) || Math.abs(radiusOf(marker.outer.oval) / radiusOf(outer) - 1) > 0.3)
          return undefined;
        const like = likeness(marker.band, cell.id, turn);
        likenesses.push(like);
        // A clear code that is nothing like the expected one belongs to some other board.
        if (marker.decoded?.distance === 0 && marker.decoded.id !== cell.id && like < 0.1) return undefined;
        taken.add(marker);
        return marker;
      });
      if (seeds.size >= 8 || !(mean(likenesses) < 0.3)) return assigned;
    }
    return new Map();
  }

  /**
   * Calls `find` for each empty cell near the cells that have a marker, nearest first, until no more markers are found.
   */
  grow(assigned: Assignment, find: (cell: Cell, expected: Prediction) => Marker | undefined): void {
    /** How many neighbours each had when it was last tried. It is tried again only with more. */
    const tried = new Map<Cell, number>();
    for (let reach = 1; reach <= 2;) {
      const before = assigned.size;
      const open = this.#board.cells.flatMap((cell) => {
        const known = assigned.has(cell) ? 0 : this.within(cell, reach).filter((each) => assigned.has(each)).length;
        const score = reach === 1 ? known : Math.min(known, 0.5);
        return score > (tried.get(cell) ?? 0) ? [{ cell, score }] : [];
      });
      for (const { cell, score } of open.sort((a, b) => b.score - a.score)) {
        tried.set(cell, score);
        const expected = this.#predict(cell, assigned);
        const marker = expected && find(cell, expected);
        if (marker) assigned.set(cell, marker);
      }
      reach = assigned.size > before ? 1 : reach + 1;
    }
  }

  /** The cells whose markers are much further from the midpoints of opposite neighbours than is usual. */
  strays(assigned: Assignment): Cell[] {
    // Perspective moves midpoints too, so they are taken of what a homography leaves.
    const homography = fitHomography([...assigned].map(([{ at }, { centre }]) => ({ board: at, image: centre })));
    if (!homography) return [];
    const left = new Map(
      [...assigned].map(([cell, { centre }]): [Cell, Point] => {
        const [x, y] = apply(homography, ...cell.at);
        return [cell, [centre[0] - x, centre[1] - y]];
      }),
    );
    const errors = [...left].flatMap(([cell, own]) => {
      const beside = this.within(cell, 1);
      const offsets = beside.flatMap((one) => {
        const opposite = beside.find(({ at }) => distance(at, one.at) > 1.99 * this.#board.spacing);
        const a = left.get(one);
        const b = opposite && left.get(opposite);
        return a && b ? [distance([(a[0] + b[0]) / 2, (a[1] + b[1]) / 2], own)] : [];
      });
      // The best pair, so that a stray does not take its neighbours with it.
      return offsets.length > 0 ? [{ cell, error: Math.min(...offsets) }] : [];
    });
    const usual = median(errors.map(({ error }) => error));
    const limit = Math.max(2, usual + 4 * 1.4826 * median(errors.map(({ error }) => Math.abs(error - usual))));
    return errors.filter(({ error }) => error > limit).map(({ cell }) => cell);
  }

  /** By a map of the cells around it, which a lens bends too little to matter. */
  #predict(cell: Cell, assigned: Assignment): Prediction | undefined {
    const known = (this.#around.get(cell) ?? []).filter((each) => assigned.has(each)).slice(0, 14);
    const matches = known.map((each) => ({ board: each.at, image: (assigned.get(each) as Marker).centre }));
    const radius = this.#board.outer;
    const [alone] = known.flatMap((each) => {
      const marker = assigned.get(each);
      return marker?.decoded?.id === each.id ? [{ marker, turn: marker.decoded.turn, each }] : [];
    });
    const map =
      (known.length >= 9 ? fitHomography(matches) : undefined) ??
      (known.length >= 3 ? fitHomography(matches, { affine: true }) : undefined) ??
      (alone && mapBy(alone.marker, alone.turn, alone.each, radius));
    if (!map) return undefined;
    const [[a, c], [b, d]] = slopesAt(map, ...cell.at);
    const square = radius * radius;
    const outer = ovalFromSquare(
      ...apply(map, ...cell.at),
      square * (a * a + b * b),
      square * (a * c + b * d),
      square * (c * c + d * d),
    );
    return radiusOf(outer) > 2 && radiusOf(outer) < 2000 ? { outer, turn: Math.atan2(c - b, a + d) } : undefined;
  }

  /** Sets of markers in which each finds the next where its own id and turn say that it is. Largest first. */
  #groups(markers: readonly Marker[], places: NeighbourGrid<Marker>): Assignment[] {
    const cellOf = (marker: Marker): Cell | undefined => this.#byId.get(marker.decoded?.id ?? -1);
    const { outer, spacing, cells } = this.#board;
    const expects = new Map(
      markers.map((marker) => {
        const cell = cellOf(marker);
        if (!cell) return [marker, []];
        const map = mapBy(marker, marker.decoded?.turn ?? 0, cell, outer);
        const reach = (0.35 * spacing * radiusOf(marker.outer.oval)) / outer;
        return [
          marker,
          this.within(cell, 1).flatMap((next) =>
            places.near(apply(map, ...next.at), reach).filter((other) => cellOf(other) === next),
          ),
        ];
      }),
    );
    const seen = new Set<Marker>();
    const groups = markers.map((first) => {
      const group: Assignment = new Map();
      const queue = [first];
      for (const marker of queue) {
        const cell = cellOf(marker);
        if (!cell || seen.has(marker) || group.has(cell)) continue;
        seen.add(marker);
        group.set(cell, marker);
        queue.push(...(expects.get(marker) ?? []).filter((other) => expects.get(other)?.includes(marker)));
      }
      return group;
    });
    return groups.filter(({ size }) => size >= Math.min(3, cells.length)).sort((a, b) => b.size - a.size);
  }
}
