// Reads what Python's `str` makes of dictionaries, lists, strings and numbers. Nothing is evaluated.
import { faulty, shown } from './faults.js';

const WORDS: Partial<Record<string, string>> = { True: 'true', False: 'false', None: 'null', '(': '[', ')': ']' };
const ESCAPES: Partial<Record<string, string>> = { n: '\n', r: '\r', t: '\t' };
/** A string, a number that is a key, a word or bracket that JSON spells otherwise, or a comma that ends a tuple. */
const TOKEN = /'(?:[^'\\]|\\.)*'?|"(?:[^"\\]|\\.)*"?|\d+(?:\s*:)?|True|False|None|[()]|,(?=\))/g;

function unescape(text: string): string {
  return text.replace(
    /\\(?:x([\da-f]{2})|u([\da-f]{4})|U(000[\da-f]{5})|(.))/g,
    (_, ...groups: (string | undefined)[]) => {
      const [byte, short, long, other = ''] = groups;
      const code = byte ?? short ?? long;
      return code ? String.fromCodePoint(parseInt(code, 16)) : (ESCAPES[other] ?? other);
    },
  );
}

function toJson(token: string): string {
  if (/^['"]/.test(token))
    return token.endsWith(token.charAt(0)) ? JSON.stringify(unescape(token.slice(1, -1))) : token;
  if (/^\d/.test(token)) return token.endsWith(':') ? `"${parseInt(token)}":` : token;
  return WORDS[token] ?? '';
}

export function parsePython(text: string, what: string): unknown {
  try {
    return JSON.parse(text.replace(TOKEN, toJson));
  } catch {
    throw faulty(`${what} is ${shown(text)}, which is not a plain Python value. Export the model again.`);
  }
}
