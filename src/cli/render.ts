// Results as text and as JSON.
import { printable } from '../base/text.js';
import { bigintsAsHex } from '../ipc/status.js';

const snakeCase = (key: string): string => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

/** One line of JSON. Keys are in snake_case, as VideoStream's are. */
export function toJson(value: unknown): string {
  return JSON.stringify(value, (key, item: unknown) => {
    if (item instanceof Error) return { code: 'code' in item ? item.code : undefined, message: item.message };
    if (typeof item === 'bigint' && key !== 'modifier') return String(item);
    if (typeof item !== 'object' || item === null || Array.isArray(item)) return bigintsAsHex(key, item);
    return Object.fromEntries(Object.entries(item).map(([name, inner]) => [snakeCase(name), inner]));
  });
}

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
  const lines = words.join(' ').match(new RegExp(`\\S.{0,${99 - indent.length}}(?= |$)`, 'g')) ?? [];
  return lines.map((line) => indent + line).join('\n');
}
