// Works out which recordings a folder holds, from the files alone, as for a disk that has been taken out of its board.
import { join, relative, resolve, sep } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { asError } from '../../base/errors.js';
import type { Disk } from '../disk.js';
import type { FileTags } from '../tags.js';
import { HEAD_BYTES, isOurs, parseHead } from './file-head.js';
import { Names } from './names.js';
import type { FileKind } from './retention.js';
import type { Unreadable } from './series.js';

const MAX_DEPTH = 6;
/** Names of more shapes than this are not looked at, and of each shape only so many that lead to no pattern. */
const MAX_SHAPES = 1000;
const TRIES_PER_SHAPE = 8;
const NAMES_PER_TURN = 256;
const FIELDS = ['%Y', '%m', '%d', '%H', '%M', '%S'];

export interface PatternSearch {
  /** A pattern whose files need not be looked at. */
  readonly known?: Names;
  /** Whether to go only into folders that may have a date in their name. */
  readonly datedOnly?: boolean;
  readonly signal: AbortSignal;
}

/** A pattern of file names, with the tags of the file that revealed it. */
export interface FoundPattern {
  readonly names: Names;
  readonly kind: FileKind;
  readonly tags: FileTags | undefined;
}

/** Every way to read the digits of a name as fields, each field once and in the usual order. */
function* readings(name: string, fields = FIELDS): Generator<string, void, void> {
  const at = name.search(/\d/);
  if (at < 0) {
    yield name;
    return;
  }
  for (const [index, field] of fields.entries()) {
    const length = field === '%Y' ? 4 : 2;
    if (!new RegExp(`^\\d{${length}}`).test(name.slice(at))) continue;
    for (const rest of readings(name.slice(at + length), fields.slice(index + 1)))
      yield name.slice(0, at) + field + rest;
  }
  // The digit may be just a digit, as in cam2.
  for (const rest of readings(name.slice(at + 1), fields)) yield name.slice(0, at + 1) + rest;
}

/** Formats 1 and 2 do not state their pattern. Their mark is a hash of its last part, so a guess can be checked. */
function guessPattern(folder: string, below: string, head: Buffer): string | undefined {
  const [, above = '', stem = '', extension = ''] = /^(.*\/)?(.*)(\.\w+)$/s.exec(below) ?? [];
  const escaped = stem.replaceAll('%', '%%');
  if (escaped.replace(/\D/g, '').length > 24) return undefined;
  for (const reading of [escaped.replace(/_\d{3}$/, ''), escaped].flatMap((text) => [...readings(text)])) {
    const marked = [reading, reading.replace(/-%Y%m%d-%H%M%S$/, '')]
      .map((text) => text + extension)
      .find((text) => isOurs(head, new Names(text, true).mark));
    if (marked === undefined) continue;
    // Folders are not in the mark. One that starts with a year is a date, and those below it go on from there.
    const fields = [...FIELDS];
    const dated = above.replace(/(?<!\d)(20\d\d|1970)(?=\d\d|\D).*/s, (text) =>
      text.replace(/^\d{4}|\d\d/g, (digits) => fields.shift() ?? digits),
    );
    return join(folder, dated, marked);
  }
  return undefined;
}

/** Undefined for a file that is not ours, or that has been renamed. */
function patternOf(folder: string, below: string, head: Buffer): FoundPattern | undefined {
  const { tags } = parseHead(head);
  const parts = below.split(sep);
  const stated = tags?.pattern?.split(sep) ?? [];
  // The folder that is searched may itself be a dated one, and then stays as it is.
  const fromTags = stated.length > 0 && join(folder, ...parts.slice(0, -stated.length), ...stated.slice(-parts.length));
  try {
    const pattern = fromTags || (tags || isOurs(head, undefined) ? guessPattern(folder, below, head) : undefined);
    const names = pattern === undefined ? undefined : new Names(pattern, true);
    if (!names?.keyOfPath(join(folder, below)) || !isOurs(head, names.mark)) return undefined;
    const isClip = tags ? tags.cause !== undefined : /(^|\/)event(-[^/]*|s\/.*)$/.test(below);
    return { names, kind: isClip ? 'clip' : 'segment', tags };
  } catch {
    // The pattern in this file's tags is not a valid pattern.
    return undefined;
  }
}

export async function findPatterns(
  disk: Disk,
  given: string,
  { known, datedOnly = false, signal }: PatternSearch,
): Promise<{ patterns: FoundPattern[]; unreadable: Unreadable[] }> {
  const folder = resolve(given);
  const patterns: FoundPattern[] = [];
  const unreadable: Unreadable[] = [];
  const tried = new Map<string, number>();
  /** Each pattern so far, with the start of its files' paths below `folder`. */
  const fitting: { names: Names; prefix: string }[] = [];
  const note = (names: Names): void => {
    const below = relative(folder, names.root);
    fitting.push({ names, prefix: below && below + sep });
  };
  if (known) note(known);

  async function examine(below: string): Promise<void> {
    const path = join(folder, below);
    const fits = ({ names, prefix }: (typeof fitting)[number]): boolean =>
      below.startsWith(prefix) &&
      (names.keyOf(below.slice(prefix.length)) ?? (below.includes('%') ? names.keyOfPath(path) : undefined)) !==
        undefined;
    if (fitting.some(fits)) return;
    const shape = below.replace(/\d/g, '0');
    const tries = tried.get(shape) ?? 0;
    if (tries >= TRIES_PER_SHAPE || tried.size >= MAX_SHAPES) return;
    const [start] = await disk.readStarts([path], HEAD_BYTES);
    // A damaged file does not use up the tries, or a few would hide all the sound ones.
    if (start instanceof Error) {
      if (unreadable.length < MAX_SHAPES) unreadable.push({ path, key: undefined, error: start });
      return;
    }
    const pattern = start && patternOf(folder, below, start.bytes);
    if (!pattern) return void tried.set(shape, tries + Number(start !== undefined && start.bytes.length > 0));
    patterns.push(pattern);
    note(pattern.names);
  }

  async function walk(inner: string, depth: number): Promise<void> {
    const path = join(folder, inner);
    const entries = await disk.list(path).catch((error: unknown) => {
      if (!path.endsWith('/lost+found')) unreadable.push({ path, key: undefined, error: asError(error) });
      return [];
    });
    let count = 0;
    for (const { name, type } of entries) {
      if (++count % NAMES_PER_TURN === 0) await nextTurn();
      signal.throwIfAborted();
      const below = inner ? inner + sep + name : name;
      if (type === 'folder') {
        if (depth < MAX_DEPTH && (!datedOnly || /\d\d/.test(name))) await walk(below, depth + 1);
      } else if (type !== 'link' && /\.(mp4|h?26[45]|hevc|mcap)$/i.test(name)) await examine(below);
    }
  }

  await walk('', 0);
  return { patterns, unreadable };
}
