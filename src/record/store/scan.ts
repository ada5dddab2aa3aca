// Finds a recording's files, and reads what each says of itself. A slow disk with many files takes minutes.
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { asError, codeOf, tolerate } from '../../base/errors.js';
import type { FileStatus } from '../../native/files.js';
import type { Disk } from '../disk.js';
import { readFragments } from '../mp4/reader.js';
import type { FileTags } from '../tags.js';
import { TIMESCALE } from '../write/containers.js';
import { HEAD_BYTES, isOurs, parseHead } from './file-head.js';
import type { FileRow } from './file-table.js';
import type { FileKey, Names } from './names.js';
import type { FileKind } from './retention.js';

const HOUR_MS = 3_600_000;
/** A clip starts at most this long before the trigger, whose time is in its name. */
const LONGEST_LEAD_MS = 360_000;
/** The event loop gets a turn after reading the starts of this many files, or this many file names. Each is about a millisecond's work. */
const HEADS_PER_TURN = 32;
const NAMES_PER_TURN = 256;

export interface Scan {
  readonly names: Names;
  readonly kind: FileKind;
  readonly disk: Disk;
  readonly signal: AbortSignal;
  /** Whether a file is in the index already, so that it need not be read. */
  known(key: FileKey): boolean;
  found(row: FileRow, tags: FileTags | undefined): void;
  /** A file whose name fits, or with no `key` a folder. What cannot be read cannot be shown to be ours. */
  unreadable(path: string, key: FileKey | undefined, error: Error): void;
}

/** A file of format 1 has no tags, so its start is worked out from its name and from when it was last written. */
function estimateStart({ names, kind }: Scan, key: FileKey, written: number, duration: number | undefined): number {
  const named = names.timeOf(key);
  const counted = written - (duration ?? 0);
  if (named === undefined || duration === undefined) return named ?? counted;
  // The hour before the end of summer time has the same names as the hour after it.
  if (Math.abs(counted - named - HOUR_MS) < 3000) return named + HOUR_MS;
  return kind === 'clip' && counted < named && counted > named - LONGEST_LEAD_MS ? counted : named;
}

/** Measures the duration, in milliseconds, of an MP4 that was never finished and so does not state it. */
async function measure(disk: Disk, path: string): Promise<number> {
  const file = await disk.open(path, 'read');
  let ticks = 0;
  try {
    for await (const samples of readFragments(file)) for (const { time, duration } of samples) ticks = time + duration;
  } finally {
    await file.close();
  }
  return (1000 * ticks) / TIMESCALE;
}

async function examine(scan: Scan, key: FileKey, head: Buffer, { size, modified }: FileStatus): Promise<void> {
  const { names, disk } = scan;
  if (!isOurs(head, names.mark)) return;
  const { tags, duration: stated } = parseHead(head);
  const measured = stated ?? (/\.mp4$/i.test(names.extension) ? await measure(disk, names.pathOf(key)) : undefined);
  const start = tags ? Number(tags.wallClock / 1000n) / 1000 : estimateStart(scan, key, modified, measured);
  // A file that was last written more than a day after its start has had the clock set meanwhile.
  const duration = measured ?? (modified > start && modified - start < 24 * HOUR_MS ? modified - start : 0);
  const ended = tags ? Math.max(modified, start + duration) : modified;
  const order = tags?.dating ? (tags.uptime ?? 0) : ended;
  scan.found({ stamp: key.stamp, attempt: key.attempt, start, duration, bytes: size, ended, order }, tags);
}

/** Calls `visit` for each entry below `base` whose folders look like `folders`. Links are not followed. */
async function walk(
  scan: Scan,
  base: string,
  relative: string,
  folders: readonly RegExp[],
  visit: (relative: string) => Promise<void> | undefined,
): Promise<void> {
  const folder = join(base, relative);
  const entries = await scan.disk
    .list(folder)
    .catch(tolerate('ENOENT', 'ENOTDIR'))
    .catch((error: unknown) => scan.unreadable(folder, undefined, asError(error)));
  const [next, ...deeper] = folders;
  let count = 0;
  for (const { name, type } of entries ?? []) {
    if (++count % NAMES_PER_TURN === 0) await nextTurn();
    scan.signal.throwIfAborted();
    const path = relative ? `${relative}/${name}` : name;
    if (!next && (type === 'file' || type === 'other')) await visit(path);
    else if (next?.test(name) && type === 'folder') await walk(scan, base, path, deeper, visit);
  }
}

export async function scanSeries(scan: Scan): Promise<void> {
  const { names, disk } = scan;
  const batch: FileKey[] = [];
  let heads: Buffer<ArrayBuffer> | undefined;
  const readBatch = async (): Promise<void> => {
    const keys = batch.splice(0);
    const paths = keys.map((key) => names.pathOf(key));
    const starts = await disk.readStarts(
      paths,
      HEAD_BYTES,
      (heads ??= Buffer.allocUnsafe(HEADS_PER_TURN * HEAD_BYTES)),
    );
    for (const [index, key] of keys.entries()) {
      const start = starts[index];
      try {
        if (start instanceof Error) throw start;
        if (start) await examine(scan, key, start.bytes, start.status);
      } catch (error) {
        if (codeOf(error) !== 'ENOENT') scan.unreadable(names.pathOf(key), key, asError(error));
      }
    }
  };
  const add = (key: FileKey | undefined): Promise<void> | undefined =>
    key && !scan.known(key) && batch.push(key) === HEADS_PER_TURN ? readBatch() : undefined;
  await walk(scan, names.root, '', names.folders, (path) => add(names.keyOf(path)));
  if (names.literalFolder) await walk(scan, names.literalFolder, '', [], (name) => add(names.keyOf(name, true)));
  if (batch.length > 0) await readBatch();
}
