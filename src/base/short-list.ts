/**
 * A queue or a set of a few items, for a frame's path. An array gives up its storage whenever it becomes empty, and so
 * would call into V8's runtime and allocate again for each frame.
 */
export class ShortList<T extends object> {
  length = 0;
  readonly #items: (T | undefined)[] = [undefined];

  push(item: T): void {
    this.#items[this.length++] = item;
  }

  /** Removes and returns the item, which is the first one unless one is given. Undefined if it is not there. */
  take(item = this.#items[0]): T | undefined {
    const items = this.#items;
    let at = 0;
    while (at < this.length && items[at] !== item) at++;
    if (at === this.length) return undefined;
    for (const last = --this.length; at < last; at++) items[at] = items[at + 1];
    items[at] = undefined;
    return item;
  }

  toArray(): T[] {
    return this.#items.slice(0, this.length) as T[];
  }
}
