// An index of files in one typed array: 56 bytes each, and nothing for the garbage collector to visit.
import type { FileKey } from './names.js';

/** Times are in milliseconds. */
export interface FileRow extends FileKey {
  /** The time of day of its first frame. */
  start: number;
  duration: number;
  bytes: number;
  /** The time of day when it was last written. */
  ended: number;
  /** The file's sort key: the machine's uptime when it was made, or `ended` for a file that does not record that. */
  order: number;
}

export const COLUMNS = 7;
const STAMP = 0;
const ATTEMPT = 1;
const START = 2;
const DURATION = 3;
const BYTES = 4;
const ENDED = 5;
const ORDER = 6;

export function cellsOf({ stamp, attempt, start, duration, bytes, ended, order }: FileRow): number[] {
  return [stamp, attempt, start, duration, bytes, ended, order];
}

export const nameOf = ({ stamp, attempt }: FileKey): string => `${stamp}_${attempt}`;

/** Oldest first. */
export class FileTable {
  /** The size of all files together. */
  bytes = 0;
  #cells: Float64Array = new Float64Array(0);
  /** The rows in use are from `#first` up to `#end`. */
  #first = 0;
  #end = 0;

  get size(): number {
    return this.#end - this.#first;
  }

  oldest(): FileRow | undefined {
    return this.size > 0 ? this.#rowAt(this.#first) : undefined;
  }

  newest(): FileRow | undefined {
    return this.size > 0 ? this.#rowAt(this.#end - 1) : undefined;
  }

  /** Inserting is quick for a file that is among the newest. */
  insert(row: FileRow): void {
    if (this.#end * COLUMNS === this.#cells.length) this.#rebuild(this.size, (cells) => cells.set(this.cells()));
    let index = this.#end;
    while (index > this.#first && (this.#cells[(index - 1) * COLUMNS + ORDER] ?? 0) > row.order) index--;
    this.#cells.copyWithin((index + 1) * COLUMNS, index * COLUMNS, this.#end++ * COLUMNS);
    this.#cells.set(cellsOf(row), index * COLUMNS);
    this.bytes += row.bytes;
  }

  /** Adds rows that are in order themselves. */
  merge(rows: Float64Array): void {
    const own = this.cells();
    for (let at = 0; at < rows.length; at += COLUMNS) this.bytes += rows[at + BYTES] ?? 0;
    this.#rebuild((own.length + rows.length) / COLUMNS, (cells) => {
      // Whole runs are copied, as nearly all of one list comes before the other.
      const lists = [own, rows];
      for (let to = 0; lists.some(({ length }) => length > 0); lists.reverse()) {
        const [a = own, b = rows] = lists;
        let run = 0;
        while (run < a.length && (a[run + ORDER] ?? 0) <= (b[ORDER] ?? Infinity)) run += COLUMNS;
        cells.set(a.subarray(0, run), to);
        lists[0] = a.subarray(run);
        to += run;
      }
    });
  }

  find(key: FileKey): FileRow | undefined {
    const index = this.#indexOf(key);
    return index < 0 ? undefined : this.#rowAt(index);
  }

  /** False if it has no such file. It is quick for a file that is among the oldest. */
  remove(key: FileKey): boolean {
    const index = this.#indexOf(key);
    if (index < 0) return false;
    this.bytes -= this.#cells[index * COLUMNS + BYTES] ?? 0;
    this.#cells.copyWithin((this.#first + 1) * COLUMNS, this.#first * COLUMNS, index * COLUMNS);
    this.#first++;
    return true;
  }

  /** Removes the files whose `nameOf` is in the set. */
  removeAll(names: ReadonlySet<string>): void {
    if (names.size === 0) return;
    let kept = this.#first;
    for (let index = this.#first; index < this.#end; index++) {
      const row = this.#rowAt(index);
      if (names.has(nameOf(row))) this.bytes -= row.bytes;
      else this.#cells.copyWithin(kept++ * COLUMNS, index * COLUMNS, (index + 1) * COLUMNS);
    }
    this.#end = kept;
  }

  /** Calls `visit` for each file that has frames between two times of day. */
  between(from: number, to: number, visit: (row: FileRow) => void): void {
    const cells = this.#cells;
    for (let index = this.#first; index < this.#end; index++) {
      const start = cells[index * COLUMNS + START] ?? 0;
      if (start < to && start + (cells[index * COLUMNS + DURATION] ?? 0) >= from) visit(this.#rowAt(index));
    }
  }

  /** A view, which a change of the table spoils. */
  cells(): Float64Array {
    return this.#cells.subarray(this.#first * COLUMNS, this.#end * COLUMNS);
  }

  #rebuild(rows: number, fill: (cells: Float64Array) => void): void {
    const cells = new Float64Array((rows + (rows >> 3) + 8) * COLUMNS);
    fill(cells);
    this.#cells = cells;
    this.#first = 0;
    this.#end = rows;
  }

  #indexOf({ stamp, attempt }: FileKey): number {
    for (let index = this.#first; index < this.#end; index++) {
      const at = index * COLUMNS;
      if (this.#cells[at + STAMP] === stamp && this.#cells[at + ATTEMPT] === attempt) return index;
    }
    return -1;
  }

  #rowAt(index: number): FileRow {
    return rowAt(this.#cells, index);
  }
}

export function rowAt(cells: ArrayLike<number>, index: number): FileRow {
  const cell = (column: number): number => cells[index * COLUMNS + column] ?? 0;
  return {
    stamp: cell(STAMP),
    attempt: cell(ATTEMPT),
    start: cell(START),
    duration: cell(DURATION),
    bytes: cell(BYTES),
    ended: cell(ENDED),
    order: cell(ORDER),
  };
}

/** Rows in the order of a table. Files that were made together go by their names. */
export function inOrder(cells: readonly number[]): Float64Array {
  const by = (column: number, a: number, b: number): number =>
    (cells[a * COLUMNS + column] ?? 0) - (cells[b * COLUMNS + column] ?? 0);
  const order = Uint32Array.from({ length: cells.length / COLUMNS }, (_, index) => index);
  order.sort((a, b) => by(ORDER, a, b) || by(STAMP, a, b) || by(ATTEMPT, a, b));
  const sorted = new Float64Array(cells.length);
  order.forEach((from, to) => sorted.set(cells.slice(from * COLUMNS, (from + 1) * COLUMNS), to * COLUMNS));
  return sorted;
}
