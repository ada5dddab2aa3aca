// Text files as editors save them.
import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { causeOf, type ErrorCode, FramewireError } from './errors.js';
import { formatBytes, quote } from './text.js';

/** UTF-16 without a byte-order mark shows by its zero bytes, as the files that we read start with ASCII. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || (first === 0 && second !== 0) ? 'utf-16be' : 'utf-8';
}

/** Decodes UTF-8 or UTF-16, without the byte-order mark and with `\n` at the end of each line. `name` is for errors. */
export function decodeText(bytes: Uint8Array, name: string, code: ErrorCode = 'FILE_INVALID'): string {
  const decode = (fatal: boolean): string =>
    new TextDecoder(encodingOf(bytes), { fatal })
      .decode(bytes)
      .replace(/^\uFEFF+/, '')
      .replace(/\r+\n?/g, '\n');
  let text: string;
  try {
    text = decode(true);
    if (!text.includes('\0')) return text;
  } catch {
    text = decode(false);
  }
  const line = text.slice(0, text.search(/[\uFFFD\0]/)).split('\n').length;
  throw new FramewireError(code, `${name}:${line}: This is not UTF-8 or UTF-16 text. Save the file as UTF-8.`);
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

/** Undoes what copying JSON or YAML from a web page does: fences around it, no-break spaces, and tabs for indents. */
export function unpasted(text: string): string {
  return text
    .replace(/^```.*/gm, '')
    .replaceAll('\u00a0', ' ')
    .replace(/^[ \t]+/gm, (indent) => indent.replaceAll('\t', '  '));
}
