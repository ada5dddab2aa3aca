// Short arrays stand in for sets and queues on a frame's path, where `Set`, `splice` and `shift` would allocate.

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
