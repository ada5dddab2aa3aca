// JSON and YAML, with errors that give the line.
import { type ParseError, parse as parseJsonc, printParseErrorCode } from 'jsonc-parser';
import { asError } from '../base/errors.js';
import { printable } from '../base/text.js';
import { checkLength } from './bytes.js';
import { faulty } from './faults.js';

/** YAML is read a hundred times more slowly than JSON. */
const MAX_YAML = 2 ** 18;

/** Comments and trailing commas are allowed. */
export function parseJson(text: string, what: string): unknown {
  const errors: ParseError[] = [];
  let value: unknown;
  try {
    // Python writes these where JSON has nothing, as in the figures of a training run.
    const plain = text.replace(/"(?:[^"\\\n]|\\.)*"?|-?Infinity|NaN/g, (token) =>
      token.startsWith('"') ? token : 'null',
    );
    value = parseJsonc(plain, errors, { allowTrailingComma: true });
    const [first] = errors;
    if (!first) return value;
    const why = printParseErrorCode(first.error).replace(/\B[A-Z]/g, ' $&');
    throw faulty(
      `${what} is not JSON: ${why.toLowerCase()} on line ${plain.slice(0, first.offset).split('\n').length}.`,
    );
  } catch (error) {
    throw error instanceof RangeError ? faulty(`${what} is nested too deeply to be metadata.`) : error;
  }
}

export async function parseYaml(text: string, what: string): Promise<unknown> {
  checkLength(`${what}, as YAML,`, text.length, MAX_YAML);
  const { parse } = await import('yaml');
  try {
    // Its own check for repeated keys takes quadratic time.
    return parse(text, { merge: true, uniqueKeys: text.length < 2 ** 15, logLevel: 'error' });
  } catch (error) {
    const [why = ''] = asError(error).message.split('\n');
    throw faulty(`${what} is not YAML: ${printable(why.slice(0, 200)).replace(/[:.]$/, '')}.`);
  }
}

/** Goes by the name, or else by the first character. */
export async function parseDocument(text: string, name: string, what: string): Promise<unknown> {
  const json = /\.jsonc?$/i.test(name) || (!/\.ya?ml$/i.test(name) && /^\s*[[{/]/.test(text));
  return json ? parseJson(text, what) : await parseYaml(text, what);
}
