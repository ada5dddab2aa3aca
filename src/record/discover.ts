// Works out which recordings a folder holds, from the files alone. It is for a disk that has been taken out of its board.
import { open, opendir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import type { SeriesName } from './catalogue.js';
import { HEAD_BYTES, isOurs, parseHead } from './file-head.js';
import { Names } from './names.js';

const MAX_DEPTH = 4;
/** Names of more shapes than this are not looked at. */
const MAX_SHAPES = 1000;
const FIELDS = ['%Y', '%m', '%d', '%H', '%M', '%S'];

async function* filesIn(folder: string, relative: string, depth: number): AsyncGenerator<string> {
  for await (const entry of (await opendir(join(folder, relative), { bufferSize: 512 }).catch(() => undefined)) ?? []) {
    const path = join(relative, entry.name);
    if (entry.isFile() && /\.mp4$/i.test(path)) yield path;
    else if (entry.isDirectory() && depth < MAX_DEPTH) yield* filesIn(folder, path, depth + 1);
  }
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

/** The mark in a file is a hash of its pattern's last part, so a guess at that can be checked. */
function patternOf(folder: string, relative: string, head: Buffer): string | undefined {
  const [, above = '', name = ''] = /^(.*\/)?(.*)$/s.exec(relative) ?? [];
  const stem = name.slice(0, -4).replaceAll('%', '%%');
  if (stem.replace(/\D/g, '').length > 24) return undefined;
  for (const reading of [stem.replace(/_\d{3}$/, ''), stem].flatMap((text) => [...readings(text)])) {
    const marked = [reading, reading.replace(/-%Y%m%d-%H%M%S$/, '')]
      .map((text) => text + name.slice(-4))
      .find((text) => isOurs(head, new Names(text, true).mark));
    if (marked === undefined) continue;
    // Folders are not in the mark. One that starts with a year is a date, and those below it go on from there.
    const fields = [...FIELDS];
    const dated = above.replace(/(?<!\d)20\d\d(?=\d\d|\D).*/s, (text) =>
      text.replace(/^\d{4}|\d\d/g, (digits) => fields.shift() ?? digits),
    );
    return join(folder, dated, marked);
  }
  return undefined;
}

/** By the node that wrote them, or where the files do not say, by their pattern. */
export async function discover(given: string): Promise<Map<string, SeriesName[]>> {
  const folder = resolve(given);
  const found: (SeriesName & { names: Names; node?: string })[] = [];
  const tried = new Map<string, number>();
  for await (const relative of filesIn(folder, '', 0)) {
    const [path, shape] = [join(folder, relative), relative.replace(/\d/g, '0')];
    const known = found.some(
      ({ names }) =>
        names.keyOf(path.slice(names.root.length + 1)) ??
        names.keyOf(path.slice((names.literalFolder ?? '').length + 1), true),
    );
    if (known || (tried.get(shape) ?? 0) >= 8 || tried.size >= MAX_SHAPES) continue;
    const file = await open(path).catch(() => undefined);
    const read = await file?.read(Buffer.alloc(HEAD_BYTES), 0, HEAD_BYTES, 0).catch(() => undefined);
    await file?.close();
    const pattern = read && isOurs(read.buffer, undefined) ? patternOf(folder, relative, read.buffer) : undefined;
    if (!read || pattern === undefined || found.some((series) => series.path === pattern)) {
      tried.set(shape, (tried.get(shape) ?? 0) + 1);
      continue;
    }
    const { tags } = parseHead(read.buffer);
    const clip = tags ? tags.cause !== undefined : /(^|\/)event-[^/]*$/.test(relative);
    found.push({
      kind: clip ? 'clip' : 'segment',
      path: pattern,
      timed: true,
      names: new Names(pattern, true),
      node: tags?.node,
    });
  }
  const segments = found.filter(({ kind }) => kind === 'segment');
  if (segments.length <= 1) return new Map(found.length > 0 ? [[segments[0]?.node ?? given, found]] : []);
  return new Map(
    segments.map((series) => {
      const unique = series.node !== undefined && segments.filter(({ node }) => node === series.node).length === 1;
      // Without a node to go by, a clip could be another camera's.
      const clips = found.filter(({ kind, node }) => unique && kind === 'clip' && node === series.node);
      return [unique ? (series.node ?? '') : series.path.slice(folder.length + 1), [series, ...clips]];
    }),
  );
}
