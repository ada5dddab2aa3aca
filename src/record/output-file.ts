// Rules that every command's output file follows.
import { randomUUID } from 'node:crypto';
import { dirname, join } from 'node:path';
import { causeOf, codeOf, FramewireError, invalid, isSystemError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { Disk, type DiskFile, PRIVATE_FILE } from './disk.js';

export function isDiskFull(error: unknown): boolean {
  return ['ENOSPC', 'EDQUOT'].includes(codeOf(error) ?? '');
}

export function writeError(path: string, cause: unknown): FramewireError {
  if (cause instanceof FramewireError) return cause;
  const remedy = isDiskFull(cause)
    ? 'Free some space'
    : codeOf(cause) === 'ENOENT'
      ? 'Create its folder'
      : 'Check the path and its disk';
  return new FramewireError('OUTPUT_FAILED', `Cannot write ${quote(path)}: ${causeOf(cause)}. ${remedy}.`, { cause });
}

export function alreadyExists(path: string): FramewireError {
  return invalid(`${quote(path)} exists, and was left alone. Choose another name, or add --overwrite.`);
}

export async function checkFolder(path: string, folder = dirname(path)): Promise<void> {
  await new Disk().checkWritable(folder).catch((error: unknown) => Promise.reject(writeError(path, error)));
}

/** Fails early, before any work is done for a file that cannot be written. `input` must never be replaced. */
export async function checkOutput(path: string, overwrite: boolean, input?: string): Promise<void> {
  await checkFolder(path);
  const disk = new Disk();
  const existing = await disk.stat(path, false).catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw writeError(path, error);
  });
  if (!existing) return;
  if (!overwrite) throw alreadyExists(path);
  const [target, source] = await Promise.all([path, input ?? ''].map((name) => disk.stat(name).catch(() => undefined)));
  if (target && !target.regular) throw invalid(`${quote(path)} is not a regular file. Choose another name.`);
  if (target && target.inode === source?.inode && target.device === source.device) {
    throw invalid(`${quote(path)} is the input itself. Choose another name.`);
  }
}

export function temporaryBeside(path: string): string {
  return join(dirname(path), `.framewire-${randomUUID()}.part`);
}

export interface OutputOptions {
  overwrite: boolean;
  /** The default is the user's and the group's, as suits a camera's pictures. */
  mode?: number;
  disk?: Disk;
}

/** Writes a file that appears whole or not at all. A failure leaves what was there. */
export async function writeWhole<T>(
  path: string,
  { overwrite, mode = PRIVATE_FILE, disk = new Disk() }: OutputOptions,
  write: (file: DiskFile) => Promise<T>,
): Promise<T> {
  const temporary = temporaryBeside(path);
  try {
    const file = await disk.open(temporary, 'create', mode);
    const result = await write(file)
      .then(async (value) => (await file.sync(), value))
      .finally(() => file.close());
    await disk.rename(temporary, path, overwrite);
    return result;
  } catch (error) {
    await disk.remove(temporary).catch(() => undefined);
    if (!isSystemError(error)) throw error;
    throw codeOf(error) === 'EEXIST' ? alreadyExists(path) : writeError(path, error);
  }
}
