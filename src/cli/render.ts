// Results as text and as JSON.
import { printable } from '../base/text.js';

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
  const lines = words.join(' ').match(new RegExp(`\\S.{0,${99 - indent.length}}(?= |$)`, 'g')) ?? [];
  return lines.map((line) => indent + line).join('\n');
}
