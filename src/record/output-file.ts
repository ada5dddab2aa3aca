// Rules that every command's output file follows.
import { constants } from 'node:fs';
import { access, type FileHandle, lstat, open, rename, rm, stat } from 'node:fs/promises';
import { randomUUID } from 'node:crypto';
import { dirname, join } from 'node:path';
import { causeOf, codeOf, FramewireError, invalid, isSystemError } from '../base/errors.js';
import { skipBytes } from '../base/views.js';
import { quote } from '../base/text.js';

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
  await access(`${folder}/.`, constants.W_OK).catch((error: unknown) => Promise.reject(writeError(path, error)));
}

/** Fails early, before any work is done for a file that cannot be written. `input` must never be replaced. */
export async function checkOutput(path: string, overwrite: boolean, input?: string): Promise<void> {
  await checkFolder(path);
  const existing = await lstat(path).catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw writeError(path, error);
  });
  if (!existing) return;
  if (!overwrite) throw alreadyExists(path);
  const [target, source] = await Promise.all([path, input ?? ''].map((name) => stat(name).catch(() => undefined)));
  if (target && !target.isFile()) throw invalid(`${quote(path)} is not a regular file. Choose another name.`);
  if (target && target.ino === source?.ino && target.dev === source.dev) {
    throw invalid(`${quote(path)} is the input itself. Choose another name.`);
  }
}

export async function writeAt(file: FileHandle, pieces: readonly Uint8Array[], position: number): Promise<void> {
  for (let left = skipBytes(pieces, 0); left.length > 0;) {
    const { bytesWritten } = await file.writev(left, position);
    position += bytesWritten;
    left = skipBytes(left, bytesWritten);
  }
}

export function temporaryBeside(path: string): string {
  return join(dirname(path), `.framewire-${randomUUID()}.part`);
}

/** Writes a file that appears whole or not at all. A failure leaves what was there. */
export async function writeWhole<T>(
  path: string,
  overwrite: boolean,
  write: (file: FileHandle) => Promise<T>,
): Promise<T> {
  const temporary = temporaryBeside(path);
  try {
    const file = await open(temporary, 'wx');
    const result = await write(file)
      .then(async (value) => (await file.datasync(), value))
      .finally(() => file.close());
    // Not `link`, which FAT lacks.
    if (!overwrite) await (await open(path, 'wx')).close();
    await rename(temporary, path);
    return result;
  } catch (error) {
    await rm(temporary, { force: true });
    if (!isSystemError(error)) throw error;
    throw codeOf(error) === 'EEXIST' ? alreadyExists(path) : writeError(path, error);
  }
}
