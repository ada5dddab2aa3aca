// Tunes V8 for the commands. V8 reads these flags afresh at each use. Most others are not safe
// to change once it runs.

/** The newest version of Node that is known to have these flags. V8 prints an error for a flag that it lacks. */
const LAST_KNOWN_NODE = 26;
const START_UP_MS = 1000;
/** So many full collections in so short a time are more than starting up brings. */
const THRASHING = { collections: 6, milliseconds: 15_000 };
/** Room for the buffers that come between two collections of the young generation, in percent of the heap. */
const ROOMY_GROWTH = 300;

async function setFlags(...flags: string[]): Promise<void> {
  if (parseInt(process.versions.node) > LAST_KNOWN_NODE) return;
  const { setFlagsFromString } = await import('node:v8');
  for (const flag of flags) setFlagsFromString(flag);
}

/**
 * A host keeps the young generation at its first size, which saves memory and shortens collections. Loading modules
 * would grow it, so this comes first. One thread collects it, which leaves the other cores to the sharing core and consumers.
 */
export async function keepHeapSmall(): Promise<void> {
  // Loading modules would also wake the optimising compiler, whose 4 MB a host that only shares has no other use for.
  // `convert` is mostly over before that compiler's work could pay.
  await setFlags('--semi-space-growth-factor=1', '--no-parallel-scavenge', '--no-opt');
  setTimeout(() => void setFlags('--opt'), START_UP_MS).unref();
}

const recentCollections: number[] = [];

/** Only a full collection finalises what is registered here. */
const watcher = new FinalizationRegistry<undefined>(() => {
  const now = performance.now();
  const earliest = recentCollections.push(now) < THRASHING.collections ? undefined : recentCollections.shift();
  if (now - (earliest ?? -Infinity) < THRASHING.milliseconds) void setFlags(`--heap-growing-percent=${ROOMY_GROWTH}`);
  else growHeapIfThrashing();
});

/**
 * V8 counts new buffers against the heap's limit, which is only 8 MB above a small heap. A stream of JPEGs fills that
 * twice a second, and each time costs a full collection. Only a process that this happens to is given more room.
 */
export function growHeapIfThrashing(): void {
  watcher.register({}, undefined);
}
