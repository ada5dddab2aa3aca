// Lists of views, as vectored reads and writes take them.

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
