// A configuration as a tree that remembers where each value was written.
import { FramewireError } from '../base/errors.js';
import { printable } from '../base/text.js';
import type { Problem } from '../nodes/toolkit/keys.js';

const MAX_PROBLEMS = 20;

export interface Tree {
  /** `file:line:column` of its key, or of the value where it has none. */
  readonly at: string;
  readonly value: string | number | boolean | null | readonly Tree[] | ReadonlyMap<string, Tree>;
}

export function configError(message: string): FramewireError {
  return new FramewireError('CONFIG_INVALID', message);
}

export function entriesOf(tree: Tree | undefined): ReadonlyMap<string, Tree> | undefined {
  return tree?.value instanceof Map ? (tree.value as ReadonlyMap<string, Tree>) : undefined;
}

export function plain({ value }: Tree): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (!('get' in value)) return value.map(plain);
  return Object.fromEntries([...value].map(([key, inner]) => [key, plain(inner)]));
}

/** For values that were written nowhere. Keys that are undefined are left out. */
export function treeOf(value: unknown): Tree {
  if (typeof value !== 'object' || value === null) return { at: '', value: value as Tree['value'] };
  if (Array.isArray(value)) return { at: '', value: value.map(treeOf) };
  const entries = Object.entries(value).filter(([, inner]) => inner !== undefined);
  return { at: '', value: new Map(entries.map(([key, inner]) => [key, treeOf(inner)])) };
}

/**
 * Objects merge key by key, `null` removes a key, and anything else replaces. So does an object of another `type`.
 * With `keepNull` a `null` stays, to remove its key from whatever the result is laid over later.
 */
export function merge(base: Tree | undefined, over: Tree, keepNull = false): Tree {
  const below = entriesOf(base);
  const above = entriesOf(over);
  if (!above) return over;
  const [was, is] = [below, above].map((entries) => entries?.get('type')?.value);
  const value = new Map(was !== undefined && is !== undefined && was !== is ? [] : below);
  for (const [key, inner] of above) {
    if (inner.value === null && !keepNull) value.delete(key);
    else value.set(key, merge(value.get(key), inner, keepNull));
  }
  return { at: over.at, value };
}

/** Each problem on a line, with the place of its key or else of the nearest thing around it. */
export function report(root: Tree, problems: readonly Problem[]): FramewireError {
  const lines = problems.slice(0, MAX_PROBLEMS).map(({ path, message }) => {
    let tree = root;
    for (const key of path) {
      const items = Array.isArray(tree.value) ? (tree.value as Tree[]) : undefined;
      const inner = items ? items[Number(key)] : entriesOf(tree)?.get(String(key));
      if (!inner) break;
      tree = inner;
    }
    const key = printable(path.map((part) => String(part).slice(0, 80)).join('.'));
    return `${tree.at}: ${key ? `${key}: ` : ''}${message}`;
  });
  const more = problems.length > lines.length ? [`And ${problems.length - lines.length} more.`] : [];
  return configError([...lines, ...more].join('\n'));
}
