// The two things that are done to a finished file: it is deleted, or it is given its true time.
import { dirname } from 'node:path';
import { codeOf } from '../../base/errors.js';
import type { DiskFile } from '../disk.js';
import { type Dating, type FileTags, withTags } from '../tags.js';
import type { FileGroup } from './file-group.js';
import { parseHead } from './file-head.js';
import type { FileRow } from './file-table.js';
import type { FileKey } from './names.js';
import { type Series, thumbnailOf } from './series.js';

/** A file as the index has it. */
export interface Indexed {
  readonly series: Series;
  readonly group: FileGroup;
  readonly row: FileRow;
}

interface Opened {
  readonly file: DiskFile;
  readonly head: Buffer;
  readonly tags: FileTags | undefined;
}

/**
 * Takes a file out of the index at once, so that nothing else picks it, and works on it if it is still the file that
 * was indexed. Undefined if it is not. After a failure it is passed over, so that the next file has its turn.
 */
async function claim<T>(
  { series, group, row }: Indexed,
  purpose: 'read' | 'update',
  work: (opened: Opened) => Promise<T>,
): Promise<T | undefined> {
  series.forget(row, group);
  const changed = series.changing(row);
  let opened;
  try {
    opened = await series.open(row, purpose);
    if (!opened) return undefined;
    const { tags } = parseHead(opened.head);
    const same = tags
      ? Math.abs(Number(tags.wallClock) / 1e6 - row.start) < 1
      : (await opened.file.stat()).modified === row.ended;
    return same && group.holds(tags ?? {}) ? await work({ ...opened, tags }) : undefined;
  } catch (error) {
    series.passOver(row, group);
    throw error;
  } finally {
    changed();
    await opened?.file.close().catch(() => undefined);
  }
}

/** Does something to a clip's picture, if it has one. */
async function alsoThumbnail(series: Series, key: FileKey, change: () => Promise<void>): Promise<void> {
  const thumbnail = await series.openThumbnail(key);
  await thumbnail
    ?.close()
    .then(change)
    .catch(() => undefined);
}

/** False if the file had gone, or was another. */
export async function deleteFile(indexed: Indexed): Promise<boolean> {
  const { series, row } = indexed;
  const path = series.names.pathOf(row);
  const deleted = await claim(indexed, 'read', async ({ file }) => {
    // An open file keeps its space, and on NFS its folder.
    await file.close();
    await alsoThumbnail(series, row, () => series.disk.remove(thumbnailOf(path)));
    await series.disk.remove(path);
    return true;
  });
  if (deleted) await series.removeEmptyFolders(path);
  return deleted === true;
}

/** Gives a file the name of another time, or the next such name that is free. */
async function rename(series: Series, key: FileKey, time: number, claimName: (key: FileKey) => void): Promise<FileKey> {
  const { names, disk } = series;
  const from = names.pathOf(key);
  for (let attempt = 0; ; attempt++) {
    const next = names.keyAt(new Date(time), attempt);
    if (next.stamp === key.stamp) return key;
    const to = names.pathOf(next);
    await disk.makeFolder(dirname(to));
    claimName(next);
    try {
      await disk.rename(from, to, false);
    } catch (error) {
      if (codeOf(error) === 'EEXIST') continue;
      throw error;
    }
    await alsoThumbnail(series, key, () => disk.rename(thumbnailOf(from), thumbnailOf(to), false));
    await series.removeEmptyFolders(from);
    series.forget(next);
    return next;
  }
}

/** Writes another dating into a file's tags, and renames it to match. Resolves to its path, unless it had gone. */
export function redateFile(indexed: Indexed, dating: Dating): Promise<string | undefined> {
  const { series, group, row } = indexed;
  const shift = dating.bootedAt - (group.dating?.bootedAt ?? dating.bootedAt);
  return claim(indexed, 'update', async ({ file, head, tags: old }) => {
    const tags = old && { ...old, dating, wallClock: old.wallClock + BigInt(shift) * 1_000_000n };
    const changed = tags && withTags(head, tags);
    if (!changed) throw new Error('its tags are damaged');
    const differs = (byte: number, index: number): boolean => byte !== head[index];
    const first = changed.findIndex(differs);
    if (first >= 0) await file.write([changed.subarray(first, changed.findLastIndex(differs) + 1)], first);
    await file.sync();
    const start = row.start + shift;
    const named = series.names.timeOf(row);
    // A file that was begun during the step has its name from the other side of it.
    const nameTime = named !== undefined && Math.abs(named - row.start) < Math.abs(shift) / 2 ? named + shift : start;
    const moved = shift !== 0 && series.names.timed;
    const claimed: (() => void)[] = [];
    const claimName = (next: FileKey): void => void claimed.push(series.changing(next));
    // The tags are what counts, so a file that cannot be renamed is right under its old name.
    const key = moved ? await rename(series, row, nameTime, claimName).catch(() => row) : row;
    series.add({ ...row, stamp: key.stamp, attempt: key.attempt, start, ended: start + row.duration }, tags);
    for (const release of claimed) release();
    return series.names.pathOf(key);
  });
}
