// The one reader of JSON and YAML that people have written. Its errors give the line.
import { parse, printParseErrorCode, visit } from 'jsonc-parser';
import { asError, type ErrorCode, FramewireError } from './errors.js';
import { formatBytes, printable } from './text.js';

/** YAML is read a hundred times more slowly than JSON. */
const MAX_YAML = 2 ** 18;
const MAX_DATA_DEPTH = 256;

const JSON_FAULTS: Partial<Record<string, string>> = {
  InvalidSymbol: 'This is not JSON. Keys and text go in straight double quotes, and comments start with //.',
  PropertyNameExpected: 'A key in double quotes is missing here.',
  ValueExpected: 'A value is missing here.',
  ColonExpected: 'A colon is missing after the key.',
  CommaExpected: 'A comma is missing before this. A value with a unit goes in quotes, as in "8M".',
  CloseBraceExpected: 'A closing } is missing.',
  CloseBracketExpected: 'A closing ] is missing.',
  EndOfFileExpected: 'Something follows the end of the document. Look for a surplus }.',
  UnexpectedEndOfComment: 'This comment has no closing */.',
  UnexpectedEndOfString: 'This text has no closing quote.',
  InvalidEscapeCharacter: 'This text has a backslash that means nothing. Write it twice.',
  InvalidCharacter: 'This text has a tab or a control character. Write a tab as \\t.',
};
const NO_BREAK_SPACE = 'This is a no-break space, as web pages have them. Replace those with plain spaces.';

/** Calls `refuse` for the first fault. Comments and trailing commas are allowed. Lines and columns count from 1. */
export function checkJson(
  text: string,
  maxDepth: number,
  refuse: (reason: string, line: number, column: number) => never,
): void {
  let depth = 0;
  const enter = (_offset: number, _length: number, line: number, column: number): void => {
    if (++depth > maxDepth) refuse(`Values are nested more than ${maxDepth} deep.`, line + 1, column + 1);
  };
  const leave = (): number => depth--;
  visit(
    text,
    {
      onObjectBegin: enter,
      onArrayBegin: enter,
      onObjectEnd: leave,
      onArrayEnd: leave,
      onError(error, offset, _length, line, column) {
        const reason = text[offset] === '\u00a0' ? NO_BREAK_SPACE : JSON_FAULTS[printParseErrorCode(error)];
        refuse(reason ?? 'This is not valid JSON. Check its spelling.', line + 1, column + 1);
      },
    },
    { allowTrailingComma: true, allowEmptyContent: true },
  );
}

/** `subject` starts the sentence of an error, as "The file" does. */
export function parseJson(text: string, subject: string, code: ErrorCode): unknown {
  // Python writes these words where JSON has no number, as in the figures of a training run.
  const plain = text.replace(/"(?:[^"\\\n]|\\.)*"?|-?Infinity|NaN/g, (token) =>
    token.startsWith('"') ? token : 'null',
  );
  checkJson(plain, MAX_DATA_DEPTH, (reason, line) => {
    throw new FramewireError(code, `${subject} is not JSON, on line ${line}: ${reason}`);
  });
  return parse(plain, undefined, { allowTrailingComma: true });
}

/** Reads JSON or YAML. The file's name says which, or else its first character. */
export async function parseData(
  text: string,
  name: string,
  subject: string,
  code: ErrorCode,
  maxYaml = MAX_YAML,
): Promise<unknown> {
  if (/\.jsonc?$/i.test(name) || (!/\.ya?ml$/i.test(name) && /^\s*[[{/]/.test(text)))
    return parseJson(text, subject, code);
  if (text.length > maxYaml) {
    const sizes = `${formatBytes(text.length)}, and may have at most ${formatBytes(maxYaml)}`;
    throw new FramewireError(code, `${subject}, as YAML, has ${sizes}.`);
  }
  const yaml = await import('yaml');
  try {
    // YAML would take a no-break space for part of a key or a value, and so give the document another meaning.
    const space = text.search(/^[ \t]*\u00a0|:\u00a0/m);
    if (space >= 0) throw new Error(`line ${text.slice(0, space).split('\n').length}: ${NO_BREAK_SPACE}`);
    // The library's check for repeated keys takes quadratic time.
    return yaml.parse(text, { merge: true, uniqueKeys: text.length < 2 ** 15, logLevel: 'error' });
  } catch (error) {
    const [why = ''] = asError(error).message.split('\n');
    throw new FramewireError(code, `${subject} is not YAML: ${printable(why.slice(0, 200)).replace(/[:.]$/, '')}.`);
  }
}
