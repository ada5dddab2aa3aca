// Short arrays stand in for sets and queues on a frame's path, where `Set`, `splice` and `shift` would allocate.

/** An empty list with room for one item. The first `push` to a plain `[]` makes room for seventeen. */
export function shortList<T>(): T[] {
  const list = [undefined as T];
  list.pop();
  return list;
}

export function takeFirst<T>(list: T[]): T | undefined {
  if (list.length === 0) return undefined;
  const first = list[0];
  removeAt(list, 0);
  return first;
}

/** Removes the item at an index, and keeps the others in order. */
export function removeAt(list: unknown[], index: number): void {
  for (let at = index + 1; at < list.length; at++) list[at - 1] = list[at];
  list.pop();
}

/** Returns whether the item was there. */
export function remove<T>(list: T[], item: T): boolean {
  for (let index = 0; index < list.length; index++) {
    if (list[index] !== item) continue;
    removeAt(list, index);
    return true;
  }
  return false;
}

/** What is left of a list of views after a vectored read or write of `count` bytes. */
export function skipBytes(views: readonly Uint8Array[], count: number): Uint8Array[] {
  let index = 0;
  for (let view; (view = views[index]) && view.length <= count; index++) count -= view.length;
  const rest = views.slice(index);
  if (rest[0]) rest[0] = rest[0].subarray(count);
  return rest;
}

export function byteLength(views: readonly Uint8Array[]): number {
  let total = 0;
  for (const view of views) total += view.length;
  return total;
}
