// Loads a user's module. Node keeps a module for as long as the process lasts, so a reload cannot load it again.
import { readFile } from 'node:fs/promises';
import module from 'node:module';
import { pathToFileURL } from 'node:url';
import { asError, codeOf, invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { withDeadline } from '../../base/waiters.js';

const LOAD_TIMEOUT_MS = 30_000;

/** By path: the text that the file had when it was first loaded. */
const loaded = new Map<string, string | undefined>();

const textOf = (path: string): Promise<string | undefined> => readFile(path, 'latin1').catch(() => undefined);

let hooked = false;

/** After a global install, a module beside a configuration cannot find the package by itself. The hook costs a thread. */
function lendOwnPackage(path: string, text = ''): void {
  try {
    module.createRequire(path).resolve('framewire/package.json');
  } catch {
    // Node 20.5 has no `register`.
    if (hooked || !/\b(import|from)\b/.test(text) || !('register' in module)) return;
    hooked = true;
    module.register('./own-package.js', import.meta.url);
  }
}

/** The module's default export. */
export async function loadDefinition(path: string): Promise<unknown> {
  try {
    const text = await textOf(path);
    if (!loaded.has(path) && text !== undefined) loaded.set(path, text);
    lendOwnPackage(path, text);
    const late = (): never => {
      throw new Error(
        `it did not finish loading in ${LOAD_TIMEOUT_MS} ms. Move what it waits for into its open function.`,
      );
    };
    const loading = import(pathToFileURL(path).href) as Promise<{ default?: unknown }>;
    return (await withDeadline(loading, LOAD_TIMEOUT_MS, late)).default;
  } catch (error) {
    const why =
      codeOf(error) === 'ERR_UNKNOWN_FILE_EXTENSION'
        ? 'this version of Node runs only JavaScript. Compile it with tsc, and name the result.'
        : asError(error).message;
    const stale = (await hasChanged(path))
      ? ' The file has changed since, which only a restart of the daemon takes up.'
      : '';
    throw invalid(`Cannot load ${quote(path)}: ${why}${stale}`);
  }
}

/** Whether the module's own file has changed. The files that it imports are not checked. */
export async function hasChanged(path: string): Promise<boolean> {
  return loaded.has(path) && loaded.get(path) !== (await textOf(path));
}
