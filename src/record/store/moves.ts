// The patterns that a recorder has had before its present one. While they have files, a note in its folder lists them.
import { join, resolve } from 'node:path';
import { tolerate } from '../../base/errors.js';
import { writeWhole } from '../output-file.js';
import { Names } from './names.js';
import type { Owner } from './ownership.js';
import type { Series } from './series.js';

const MAX_NOTE_BYTES = 2 ** 20;

const noteOf = ({ location, kind }: Series, { recorder }: Owner): string =>
  join(location.path, `.framewire-${recorder}-${kind}s-before.json`);

export async function readMoves(series: Series, owner: Owner): Promise<Names[]> {
  const file = await series.disk.open(noteOf(series, owner), 'read').catch(tolerate('ENOENT', 'ENOTDIR'));
  if (!file) return [];
  const text = await file
    .stat()
    .then(({ size }) => file.read(0, Math.min(size, MAX_NOTE_BYTES)))
    .finally(() => file.close());
  return (JSON.parse(text.toString()) as string[]).map((path) => new Names(path, true));
}

export async function writeMoves(series: Series, owner: Owner, former: readonly Names[]): Promise<void> {
  const { disk, location } = series;
  const path = noteOf(series, owner);
  if (former.length === 0) return disk.remove(path);
  const text = `${JSON.stringify(former.map((names) => resolve(names.path)))}\n`;
  await location.prepare();
  await writeWhole(path, { overwrite: true, disk }, (file) => file.write([Buffer.from(text)], 0));
}
