// Finds a configuration's files, and lays each over the one that it extends.
import { readdir, realpath, stat } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { asError } from '../base/errors.js';
import { readText } from '../base/text-file.js';
import { quote } from '../base/text.js';
import { configError, entriesOf, merge, type Tree } from './document.js';
import { parseDocument } from './parse.js';
import { didYouMean } from '../base/suggest.js';

const MAX_FILE_BYTES = 2 ** 20;
const MAX_CHAIN = 8;
const PROFILES = fileURLToPath(new URL('../../config', import.meta.url));

export interface Loaded {
  /** With the standard profile's defaults below it. */
  readonly tree: Tree;
  /** The built-in defaults, before any file's `defaults` are laid over them. */
  readonly builtIn: Tree | undefined;
  /** The file's path, or a profile's name. Undefined for a configuration that a program gives. */
  readonly file: string | undefined;
  /** What relative paths start from. */
  readonly folder: string;
}

export async function profileNames(): Promise<string[]> {
  const files = await readdir(PROFILES);
  return files
    .filter((file) => file.endsWith('.json') && file !== 'schema.json')
    .map((file) => file.replace(/\.json$/, ''))
    .sort();
}

/** A plain word is a profile's name, unless there is a file of that name and `fileFirst` is set. */
async function locate(name: string, folder: string, fileFirst: boolean): Promise<string> {
  const path = isAbsolute(name) ? name : join(folder, name);
  if (!/^[\w-]+$/.test(name)) return path;
  const profiles = await profileNames();
  const isFile = (await stat(path).catch(() => undefined))?.isFile() === true;
  const profile = profiles.find((candidate) => candidate === name.toLowerCase());
  if (isFile && (fileFirst || !profile)) return path;
  if (profile) return join(PROFILES, `${profile}.json`);
  throw configError(
    `There is no file or profile ${quote(name)}.${didYouMean(name, profiles)} The profiles are: ${profiles.join(', ')}.`,
  );
}

async function read(path: string): Promise<Tree> {
  return parseDocument(await readText(path, MAX_FILE_BYTES, 'CONFIG_INVALID'), path);
}

/** The files from the most basic to `tree` itself. */
async function chain(tree: Tree, folder: string, seen: readonly string[]): Promise<Tree[]> {
  const parent = entriesOf(tree)?.get('extends');
  if (!parent || parent.value === null) return [tree];
  const refuse = (message: string): Error => configError(`${parent.at}: extends: ${message}`);
  if (typeof parent.value !== 'string') throw refuse("Expected a profile's name or a file's path, in quotes.");
  if (seen.length > MAX_CHAIN) throw refuse(`At most ${MAX_CHAIN} files may extend one another. Merge some.`);
  const blame = (error: unknown): never => {
    const { message } = asError(error);
    throw /^(Cannot read|There is no)/.test(message) ? refuse(message) : error;
  };
  const path = await locate(parent.value, folder, false).catch(blame);
  const base = await read(path).catch(blame);
  const real = await realpath(path);
  if (seen.includes(real))
    throw refuse(`These files extend one another: ${[...seen, real].join(' -> ')}. Break the cycle.`);
  return [...(await chain(base, dirname(path), [...seen, real])), tree];
}

/** Puts back the nulls by which these files have removed nodes of `eachCamera`, as other nodes there may name them. */
function withRemovedRoles(merged: Tree, files: readonly Tree[]): Tree {
  const roles = entriesOf(merged)?.get('eachCamera');
  const kept = entriesOf(roles);
  if (!roles || !kept) return merged;
  const removed = files
    .flatMap((file) => [...(entriesOf(entriesOf(file)?.get('eachCamera')) ?? [])])
    .filter(([role, { value }]) => value === null && !kept.has(role));
  const value = new Map(entriesOf(merged)).set('eachCamera', { ...roles, value: new Map([...kept, ...removed]) });
  return { ...merged, value };
}

/** A `null` among the cameras is kept, as it may remove a node or a key that `eachCamera` has yet to add. */
function layOver(base: Tree, file: Tree): Tree {
  const merged = merge(base, file);
  const cameras = entriesOf(file)?.get('cameras');
  if (!cameras || cameras.value === null) return merged;
  const value = new Map(entriesOf(merged)).set('cameras', merge(entriesOf(base)?.get('cameras'), cameras, true));
  return { ...merged, value };
}

/** `source` is a file, a profile's name, or the configuration itself. */
export async function loadTree(source: string | object): Promise<Loaded> {
  const path = typeof source === 'string' ? await locate(source, '.', true) : undefined;
  const top = path === undefined ? parseDocument(JSON.stringify(source, null, 2), 'configuration') : await read(path);
  const folder = path === undefined ? '.' : dirname(path);
  const file = path === undefined ? undefined : await realpath(path);
  const files = await chain(top, folder, file === undefined ? [] : [file]);

  const standard = await read(join(PROFILES, 'standard.json'));
  const defaults = [...(entriesOf(standard) ?? [])].filter(([key]) => key === 'defaults');
  const tree = withRemovedRoles(files.reduce(layOver, { at: standard.at, value: new Map(defaults) }), files);
  // A profile's own folder is no place for sockets and recordings.
  const isProfile = (await realpath(folder)) === (await realpath(PROFILES));
  return {
    tree,
    file: isProfile ? basename(file ?? '') : path && resolve(path),
    builtIn: defaults[0]?.[1],
    folder: resolve(isProfile ? '.' : folder),
  };
}
