// An index of files in one typed array: 56 bytes each, and nothing for the garbage collector to visit.
import type { FileKey } from './names.js';

export interface FileRow extends FileKey {
  /** Of its first frame, in milliseconds since 1970. */
  start: number;
  /** Milliseconds. */
  duration: number;
  bytes: number;
  /** When it was last written. A table has it on the monotonic clock, so that a step of the other deletes nothing. */
  ended: number;
  /** `ownerOf` the node that wrote it. */
  owner: number;
}

export const COLUMNS = 7;
const [STAMP, ATTEMPT, START, DURATION, BYTES, ENDED, OWNER] = [0, 1, 2, 3, 4, 5, 6];

export function cellsOf({ stamp, attempt, start, duration, bytes, ended, owner }: FileRow): number[] {
  return [stamp, attempt, start, duration, bytes, ended, owner];
}

/** A node's id as a number (FNV-1a). 0 is unknown. */
export function ownerOf(node: string | undefined): number {
  if (node === undefined) return 0;
  return Buffer.from(node).reduce((hash, byte) => Math.imul(hash ^ byte, 16_777_619) >>> 0, 2_166_136_261);
}

export const nameOf = ({ stamp, attempt }: FileKey): string => `${stamp}_${attempt}`;

/** Ordered by `ended`, oldest first. */
export class FileTable {
  /** Of all files together. */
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

  /** Adds a file that has just ended. */
  push(row: FileRow): void {
    if (this.#end * COLUMNS === this.#cells.length) this.#rebuild(this.size, (cells) => cells.set(this.#used()));
    this.#cells.set(cellsOf(row), this.#end++ * COLUMNS);
    this.bytes += row.bytes;
  }

  /** Adds rows that are in order themselves, with `shift` added to each one's `ended`, which is at most `latest`. */
  merge(rows: Float64Array, shift: number, latest: number): void {
    const own = this.#used();
    for (let at = 0; at < rows.length; at += COLUMNS) {
      rows[at + ENDED] = Math.min(latest, (rows[at + ENDED] ?? 0) + shift);
      this.bytes += rows[at + BYTES] ?? 0;
    }
    this.#rebuild((own.length + rows.length) / COLUMNS, (cells) => {
      // Whole runs are copied, as nearly all of one list comes before the other.
      for (let [a, b] = [own, rows], to = 0; a.length + b.length > 0; [a, b] = [b, a]) {
        let run = 0;
        while (run < a.length && (a[run + ENDED] ?? 0) <= (b[ENDED] ?? Infinity)) run += COLUMNS;
        cells.set(a.subarray(0, run), to);
        [a, to] = [a.subarray(run), to + run];
      }
    });
  }

  find(key: FileKey): FileRow | undefined {
    const index = this.#indexOf(key);
    return index < 0 ? undefined : this.#rowAt(index);
  }

  remove(key: FileKey): void {
    const index = this.#indexOf(key);
    if (index < 0) return;
    this.bytes -= this.#cells[index * COLUMNS + BYTES] ?? 0;
    this.#cells.copyWithin((this.#first + 1) * COLUMNS, this.#first * COLUMNS, index * COLUMNS);
    this.#first++;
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

  copy(): Float64Array<ArrayBuffer> {
    return this.#used().slice();
  }

  #used(): Float64Array {
    return this.#cells.subarray(this.#first * COLUMNS, this.#end * COLUMNS);
  }

  #rebuild(rows: number, fill: (cells: Float64Array) => void): void {
    const cells = new Float64Array((rows + (rows >> 3) + 64) * COLUMNS);
    fill(cells);
    [this.#cells, this.#first, this.#end] = [cells, 0, rows];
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
    owner: cell(OWNER),
  };
}

/** Rows in the order of a table. Files that ended together go by their names. */
export function inOrder(cells: readonly number[]): Float64Array<ArrayBuffer> {
  const by = (column: number, a: number, b: number): number =>
    (cells[a * COLUMNS + column] ?? 0) - (cells[b * COLUMNS + column] ?? 0);
  const order = Uint32Array.from({ length: cells.length / COLUMNS }, (_, index) => index);
  order.sort((a, b) => by(ENDED, a, b) || by(STAMP, a, b) || by(ATTEMPT, a, b));
  return Float64Array.from(
    cells,
    (_, at) => cells[(order[Math.floor(at / COLUMNS)] ?? 0) * COLUMNS + (at % COLUMNS)] ?? 0,
  );
}
