// Finds things by where they are in the picture.
import { distance, type Point } from '../geometry/vectors.js';

const SIDE = 32;

export class NeighbourGrid<Item extends { readonly centre: Point }> {
  readonly #squares = new Map<number, Item[]>();

  constructor(items: Iterable<Item> = []) {
    for (const item of items) this.add(item);
  }

  add(item: Item): void {
    const key = Math.floor(item.centre[0] / SIDE) + 4096 * Math.floor(item.centre[1] / SIDE);
    this.#squares.set(key, [...(this.#squares.get(key) ?? []), item]);
  }

  /** Nearest first. */
  near(point: Point, reach: number): Item[] {
    const found: Item[] = [];
    const square = (at: number): number => Math.max(-64, Math.min(1024, Math.floor(at / SIDE)));
    for (let y = square(point[1] - reach); y <= square(point[1] + reach); y++) {
      for (let x = square(point[0] - reach); x <= square(point[0] + reach); x++) {
        for (const item of this.#squares.get(x + 4096 * y) ?? [])
          if (distance(item.centre, point) <= reach) found.push(item);
      }
    }
    return found.sort((a, b) => distance(a.centre, point) - distance(b.centre, point));
  }
}
