// Results as text and as JSON.
import { printable } from '../base/text.js';
import type { ControlInfo } from '../capture/controls.js';

export { toJson } from '../base/json.js';

/** Rows in aligned columns. */
export function table(rows: readonly (readonly (string | number)[])[], indent = ''): string {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const width = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  const widths = cells[0]?.map((_, column) => width(column)) ?? [];
  const line = (row: string[]): string => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ');
  return cells.map((row) => (indent + line(row)).trimEnd()).join('\n');
}

/** Words in lines of at most 100 columns. */
export function wrap(words: readonly string[], indent: string): string {
  const lines =
    words.join(' ').match(new RegExp(`\\S(.{0,${Math.max(20, 99 - indent.length)}}(?= |$)|\\S*)`, 'g')) ?? [];
  return lines.map((line) => indent + line).join('\n');
}

function controlRow({ name, type, min, max, value, menu, readOnly, inactive }: ControlInfo): string[] {
  const takes = menu?.map((item) => `${item.index}: ${item.name}`).join(', ');
  const notes = [
    takes ?? (type === 'integer' ? `${min} to ${max}` : type),
    readOnly && 'read-only',
    inactive && 'inactive',
  ];
  return [`${name}${value === undefined ? '' : `=${value}`}`, notes.filter(Boolean).join('; ')];
}

export function controlTable(controls: readonly ControlInfo[], indent = ''): string {
  return table(controls.map(controlRow), indent);
}

/** Puts each item below its parent. `branch` goes before the item's line, and `below` before any further lines of it. */
export function asTree<T extends { id: string }>(
  items: readonly T[],
  parentOf: (item: T) => string | undefined,
): { item: T; branch: string; below: string }[] {
  const childrenOf = (id: string | undefined): T[] => items.filter((item) => parentOf(item) === id);
  const walk = (item: T, branch: string, stem: string): { item: T; branch: string; below: string }[] => {
    const children = childrenOf(item.id);
    const inner = children.flatMap((child) =>
      child === children.at(-1) ? walk(child, `${stem}└─ `, `${stem}   `) : walk(child, `${stem}├─ `, `${stem}│  `),
    );
    return [{ item, branch, below: stem + (children.length > 0 ? '│    ' : '     ') }, ...inner];
  };
  return items.filter((item) => !items.some(({ id }) => id === parentOf(item))).flatMap((root) => walk(root, '', ''));
}

export function progressBar(share: number): string {
  const width = 30;
  const done = Math.min(1, share);
  return `[${'#'.repeat(Math.floor(done * width)).padEnd(width)}] ${Math.floor(done * 100)}%`;
}
