// Reads a configuration's text.
import { type Node, type ParseError, parseTree, printParseErrorCode, visit } from 'jsonc-parser';
import { printable, quote } from '../base/text.js';
import { configError, type Tree } from './document.js';

const MAX_DEPTH = 16;

const SYNTAX: Partial<Record<string, string>> = {
  InvalidSymbol: 'This is not JSON. Keys and text go in straight double quotes, and comments start with //.',
  PropertyNameExpected: 'A key in double quotes is missing here.',
  ValueExpected: 'A value is missing here.',
  ColonExpected: 'A colon is missing after the key.',
  CommaExpected: 'A comma is missing before this. A value with a unit goes in quotes, as in "8M".',
  CloseBraceExpected: 'A closing } is missing.',
  CloseBracketExpected: 'A closing ] is missing.',
  EndOfFileExpected: 'Something follows the end of the configuration. Look for a surplus }.',
  UnexpectedEndOfComment: 'This comment has no closing */.',
  UnexpectedEndOfString: 'This text has no closing quote.',
  InvalidEscapeCharacter: 'This text has a backslash that means nothing. Write it twice.',
  InvalidCharacter: 'This text has a tab or a control character. Write a tab as \\t.',
};

/** Takes JSON with comments and trailing commas. */
export function parseDocument(given: string, name: string): Tree {
  // Text that is pasted from a web page is often indented with no-break spaces.
  const text = given.replace(/^[ \t\u00a0]+/gm, (indent) => ' '.repeat(indent.length));
  const starts = [0, ...[...text.matchAll(/\n/g)].map(({ index }) => index + 1)];
  let line = 0;
  const place = (offset: number): string => {
    if (offset < (starts[line] ?? 0)) line = 0;
    while ((starts[line + 1] ?? Infinity) <= offset) line++;
    return `${name}:${line + 1}:${offset - (starts[line] ?? 0) + 1}`;
  };

  let depth = 0;
  const enter = (offset: number): void => {
    if (++depth > MAX_DEPTH) throw configError(`${place(offset)}: Values are nested more than ${MAX_DEPTH} deep.`);
  };
  const leave = (): number => depth--;
  visit(text, { onObjectBegin: enter, onArrayBegin: enter, onObjectEnd: leave, onArrayEnd: leave });

  const errors: ParseError[] = [];
  const root = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  if (errors[0]) {
    const code = printParseErrorCode(errors[0].error);
    const remedy = SYNTAX[code] ?? 'This is not valid JSON. Check its spelling.';
    throw configError(`${place(errors[0].offset)}: ${remedy}`);
  }
  if (root?.type !== 'object') throw configError(`${name}:1:1: A configuration is a JSON object: { "nodes": { … } }`);

  const build = (node: Node, at: string, path: string[]): Tree => {
    const children = node.children ?? [];
    if (node.type === 'array') return { at, value: children.map((item) => build(item, place(item.offset), path)) };
    if (node.type !== 'object') return { at, value: node.value as Tree['value'] };
    const value = new Map<string, Tree>();
    for (const [key, inner] of children.map((property) => property.children ?? [])) {
      if (!key || !inner) continue;
      const [word, here] = [String(key.value), place(key.offset)];
      const first = value.get(word);
      if (first) {
        const twice = `The key ${quote(word)} is given twice, first at ${first.at}. Remove or rename one.`;
        throw configError(`${here}: ${printable([...path, word].join('.'))}: ${twice}`);
      }
      value.set(word, build(inner, here, [...path, word]));
    }
    return { at, value };
  };
  return build(root, place(root.offset), []);
}
