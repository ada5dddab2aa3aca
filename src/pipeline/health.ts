// Work that is under way in this process, so that a watchdog can tell when some of it has hung.
const pending = new Set<{ what: string; since: number }>();

/** `what` completes the sentence "… has hung". */
export async function watched<T>(what: string, work: () => Promise<T> | T): Promise<T> {
  const entry = { what, since: performance.now() };
  pending.add(entry);
  try {
    return await work();
  } finally {
    pending.delete(entry);
  }
}

/** The oldest work, if it has taken longer than this. */
export function hungFor(milliseconds: number): string | undefined {
  const [oldest] = pending;
  return oldest && performance.now() - oldest.since > milliseconds ? oldest.what : undefined;
}
