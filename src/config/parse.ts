// Reads a configuration's text.
import { type Node, parseTree } from 'jsonc-parser';
import { checkJson } from '../base/syntax.js';
import { printable, quote } from '../base/text.js';
import { configError, type Tree } from './document.js';

const MAX_DEPTH = 16;

/** Takes JSON with comments and trailing commas. */
export function parseDocument(text: string, name: string): Tree {
  checkJson(text, MAX_DEPTH, (reason, line, column) => {
    throw configError(`${name}:${line}:${column}: ${reason}`);
  });
  const starts = [0, ...[...text.matchAll(/\n/g)].map(({ index }) => index + 1)];
  let line = 0;
  const place = (offset: number): string => {
    if (offset < (starts[line] ?? 0)) line = 0;
    while ((starts[line + 1] ?? Infinity) <= offset) line++;
    return `${name}:${line + 1}:${offset - (starts[line] ?? 0) + 1}`;
  };

  const root = parseTree(text, undefined, { allowTrailingComma: true });
  if (root?.type !== 'object') throw configError(`${name}:1:1: A configuration is a JSON object: { "nodes": { … } }`);

  const build = (node: Node, at: string, path: string[]): Tree => {
    const children = node.children ?? [];
    if (node.type === 'array') return { at, value: children.map((item) => build(item, place(item.offset), path)) };
    if (node.type !== 'object') return { at, value: node.value as Tree['value'] };
    const value = new Map<string, Tree>();
    for (const [key, inner] of children.map((property) => property.children ?? [])) {
      if (!key || !inner) continue;
      const word = String(key.value);
      const here = place(key.offset);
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
