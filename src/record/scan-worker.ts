// Finds a recording's files. It is a thread of its own, as a slow disk with many files takes minutes.
import { closeSync, constants, fstatSync, opendirSync, openSync, readSync } from 'node:fs';
import { getPriority, setPriority } from 'node:os';
import { join } from 'node:path';
import { parentPort, workerData } from 'node:worker_threads';
import { codeOf } from '../base/errors.js';
import { HEAD_BYTES, isOurs, parseHead } from './file-head.js';
import { cellsOf, COLUMNS, type FileRow, inOrder, nameOf, ownerOf, rowAt } from './file-table.js';
import { type FileKey, Names } from './names.js';
import type { ScanRequest, ScanResult } from './scan.js';

const HOUR_MS = 3_600_000;
/** A clip starts at most this long before the trigger, whose time is in its name. */
const LONGEST_LEAD_MS = 360_000;

const request = workerData as ScanRequest;
const names = new Names(request.path, request.timed);
const buffer = Buffer.alloc(HEAD_BYTES);

/** A file of format 1 has no tags, so its start is worked out from its name and from when it was last written. */
function estimateStart(key: FileKey, written: number, duration: number | undefined): number {
  const [named, counted] = [names.timeOf(key), written - (duration ?? 0)];
  if (named === undefined || duration === undefined) return named ?? counted;
  // The hour before the end of summer time has the same names as the hour after it.
  if (Math.abs(counted - named - HOUR_MS) < 3000) return named + HOUR_MS;
  return request.kind === 'clip' && counted < named && counted > named - LONGEST_LEAD_MS ? counted : named;
}

function examine(key: FileKey): FileRow | undefined {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(names.pathOf(key), constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
    const { size, mtimeMs } = fstatSync(descriptor);
    const head = buffer.subarray(0, readSync(descriptor, buffer, 0, HEAD_BYTES, 0));
    if (!isOurs(head, names.mark)) return undefined;
    const { tags, duration } = parseHead(head);
    const start = tags ? Number(tags.wallClock / 1000n) / 1000 : estimateStart(key, mtimeMs, duration);
    const untilWritten = Math.max(0, Math.min(mtimeMs - start, 24 * HOUR_MS));
    const owner = ownerOf(tags?.node);
    return { ...key, start, duration: duration ?? untilWritten, bytes: size, ended: mtimeMs, owner };
  } catch {
    // What cannot be read cannot be shown to be ours.
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** The files below `base` whose folders look like `folders`, by their paths from it. Links are not followed. */
function* walk(base: string, relative: string, folders: readonly RegExp[]): Generator<string> {
  let folder;
  try {
    folder = opendirSync(join(base, relative), { bufferSize: 512 });
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'EACCES'].includes(codeOf(error) ?? '')) return;
    throw error;
  }
  try {
    const [next, ...deeper] = folders;
    for (let entry = folder.readSync(); entry; entry = folder.readSync()) {
      const path = relative ? `${relative}/${entry.name}` : entry.name;
      if (!next && entry.isFile()) yield path;
      else if (next?.test(entry.name) && entry.isDirectory()) yield* walk(base, path, deeper);
    }
  } finally {
    folder.closeSync();
  }
}

function* keys(): Generator<FileKey | undefined> {
  for (const path of walk(names.root, '', names.folders)) yield names.keyOf(path);
  if (names.literalFolder) for (const name of walk(names.literalFolder, '', [])) yield names.keyOf(name, true);
}

function scan(): ScanResult {
  const missing = new Set<string>();
  for (let index = 0; index < request.known.length / COLUMNS; index++) missing.add(nameOf(rowAt(request.known, index)));
  const cells: number[] = [];
  for (const key of keys()) {
    const row = key && !missing.delete(nameOf(key)) ? examine(key) : undefined;
    if (row) cells.push(...cellsOf(row));
  }
  return { found: inOrder(cells), missing };
}

// On Linux this lowers the calling thread alone.
setPriority(Math.max(getPriority(), request.background ? 19 : 10));
const result = scan();
parentPort?.postMessage(result, [result.found.buffer]);
