// Work that is under way in this process, so that a watchdog can tell when some of it has hung.
const pending = new Set<{ what: string; since: number }>();

/** `what` completes the sentence "… has hung". Returns the function to call at the end of the work. */
export function watch(what: string): () => void {
  const entry = { what, since: performance.now() };
  pending.add(entry);
  return () => pending.delete(entry);
}

export async function watched<T>(what: string, work: () => Promise<T> | T): Promise<T> {
  const done = watch(what);
  try {
    return await work();
  } finally {
    done();
  }
}

/** The oldest work, if it has taken longer than this. */
export function hungFor(milliseconds: number): string | undefined {
  const [oldest] = pending;
  return oldest && performance.now() - oldest.since > milliseconds ? oldest.what : undefined;
}
