// A configuration as a tree that remembers where each value was written.
import { type Node, type ParseError, parseTree, printParseErrorCode, visit } from 'jsonc-parser';
import { FramewireError } from '../../base/errors.js';
import { printable, quote } from '../../base/text.js';

const MAX_DEPTH = 16;
const MAX_PROBLEMS = 20;

export type Path = readonly PropertyKey[];

export interface Tree {
  /** `file:line:column` of its key, or of the value where it has none. */
  readonly at: string;
  readonly value: string | number | boolean | null | readonly Tree[] | ReadonlyMap<string, Tree>;
}

export interface Problem {
  readonly path: Path;
  readonly message: string;
}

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

export function configError(message: string): FramewireError {
  return new FramewireError('CONFIG_INVALID', message);
}

export function entriesOf(tree: Tree | undefined): ReadonlyMap<string, Tree> | undefined {
  return tree?.value instanceof Map ? (tree.value as ReadonlyMap<string, Tree>) : undefined;
}

export function plain({ value }: Tree): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (!('get' in value)) return value.map(plain);
  return Object.fromEntries([...value].map(([key, inner]) => [key, plain(inner)]));
}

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

/** Objects merge key by key, `null` removes a key, and anything else replaces. So does an object of another `type`. */
export function merge(base: Tree | undefined, over: Tree): Tree {
  const [below, above] = [entriesOf(base), entriesOf(over)];
  if (!above) return over;
  const [was, is] = [below, above].map((entries) => entries?.get('type')?.value);
  const value = new Map(was !== undefined && is !== undefined && was !== is ? [] : below);
  for (const [key, inner] of above) {
    if (inner.value === null) value.delete(key);
    else value.set(key, merge(value.get(key), inner));
  }
  return { at: over.at, value };
}

/** Each problem on a line, with the place of its key or else of the nearest thing around it. */
export function report(root: Tree, problems: readonly Problem[]): FramewireError {
  const lines = problems.slice(0, MAX_PROBLEMS).map(({ path, message }) => {
    let tree = root;
    for (const key of path) {
      const items = Array.isArray(tree.value) ? (tree.value as Tree[]) : undefined;
      const inner = items ? items[Number(key)] : entriesOf(tree)?.get(String(key));
      if (!inner) break;
      tree = inner;
    }
    const key = printable(path.map((part) => String(part).slice(0, 80)).join('.'));
    return `${tree.at}: ${key ? `${key}: ` : ''}${message}`;
  });
  const more = problems.length > lines.length ? [`And ${problems.length - lines.length} more.`] : [];
  return configError([...lines, ...more].join('\n'));
}
