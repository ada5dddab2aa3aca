// Boards, profiles and points as users write them: JSON or YAML, with errors that name the field.
import type { z } from 'zod';
import { asError, FramewireError, invalid } from '../base/errors.js';
import { didYouMean } from '../base/suggest.js';
import { parseData } from '../base/syntax.js';
import { readText } from '../base/text-file.js';
import { printable, quote } from '../base/text.js';

/** Reads a file, and hands what it holds to `use`. Any complaint of that then names the file. */
export async function readDocument<T>(
  path: string,
  what: string,
  use: (document: unknown) => T | Promise<T>,
  maxBytes = 2 ** 18,
): Promise<T> {
  const text = await readText(path, maxBytes);
  try {
    return await use(await parseData(text, path, 'It', 'FILE_INVALID'));
  } catch (cause) {
    throw new FramewireError('FILE_INVALID', `Cannot use the ${what} ${quote(path)}. ${asError(cause).message}`, {
      cause,
    });
  }
}

export const fieldOf = (document: unknown, name: string): unknown =>
  typeof document === 'object' && document !== null ? new Map(Object.entries(document)).get(name) : undefined;

export function checkFields<T>(schema: z.ZodType<T>, document: unknown): T {
  const result = schema.safeParse(document, {
    error(issue) {
      if (issue.code === 'invalid_type' && issue.input === undefined) return 'This key is missing. Add it';
      if (issue.code !== 'unrecognized_keys') return undefined;
      const [key = ''] = issue.keys;
      const known = Object.keys((issue.inst as z.ZodObject).shape);
      return `There is no key ${quote(key)}.${didYouMean(key, known) || ` The keys here are: ${known.join(', ')}`}`;
    },
  });
  if (result.success) return result.data;
  const { issues } = result.error;
  // A misspelt key is also a missing one, and the spelling is what to mend.
  const { path = [], message = '' } = issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0] ?? {};
  const place = path.length > 0 ? `${printable(path.join('.'))}: ` : '';
  throw invalid(`${place}${message}${message.endsWith('?') ? '' : '.'}`);
}
