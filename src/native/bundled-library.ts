// A board's bundle brings the libraries that make pixels fast, for a board whose image lacks them.
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { loadSystemLibrary } from './system-library.js';

/** koffi unloads a library that nothing refers to. */
const kept: unknown[] = [];

const bundled = (file: string): string => fileURLToPath(new URL(`../../libraries/${file}`, import.meta.url));

/** As `loadSystemLibrary`, and then the bundle's copy of the first of `files`. `needs` is a library that this copy links to. */
export async function loadSystemOrBundled(
  what: string,
  files: readonly [string, ...string[]],
  remedy: string,
  needs?: string,
): ReturnType<typeof loadSystemLibrary> {
  try {
    return await loadSystemLibrary(what, files, remedy);
  } catch (error) {
    if (!existsSync(bundled(files[0]))) throw error;
    // The dynamic linker takes a library that is loaded already for any other that needs its name.
    if (needs !== undefined) kept.push(await loadSystemLibrary(what, [needs, bundled(needs)], remedy));
    return loadSystemLibrary(what, [bundled(files[0])], remedy);
  }
}
