// Text files as editors save them.
import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { causeOf, type ErrorCode, FramewireError } from './errors.js';
import { formatBytes, quote } from './text.js';

const ENCODING_BY_MARK: Partial<Record<string, string>> = { fffe: 'utf-16le', feff: 'utf-16be' };

/** Decodes UTF-8, or UTF-16 that has a byte-order mark, with `\n` at the end of each line. `name` is for errors. */
export function decodeText(bytes: Buffer, name: string, code: ErrorCode = 'FILE_INVALID'): string {
  const text = new TextDecoder(ENCODING_BY_MARK[bytes.toString('hex', 0, 2)]).decode(bytes).replace(/\r+\n?/g, '\n');
  const fault = text.search(/[\uFFFD\0]/);
  if (fault < 0) return text;
  const line = text.slice(0, fault).split('\n').length;
  throw new FramewireError(code, `${name}:${line}: This is not UTF-8 text. Save the file as UTF-8.`);
}

/** Reads a regular file of at most `maxBytes`. Every failure has `code`. */
export async function readText(path: string, maxBytes: number, code: ErrorCode = 'FILE_INVALID'): Promise<string> {
  const refuse = (why: string, cause?: unknown): FramewireError =>
    new FramewireError(code, `Cannot read ${quote(path)}: ${why}`, { cause });
  try {
    // Opening a FIFO would otherwise wait for a writer.
    const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      const status = await file.stat();
      if (!status.isFile()) throw refuse('it is not a regular file. Check the path.');
      if (status.size > maxBytes) {
        throw refuse(`it has ${formatBytes(status.size)}, and the limit is ${formatBytes(maxBytes)}. Check the path.`);
      }
      return decodeText(await file.readFile(), path, code);
    } finally {
      await file.close();
    }
  } catch (error) {
    throw error instanceof FramewireError ? error : refuse(`${causeOf(error)}. Check the path.`, error);
  }
}
