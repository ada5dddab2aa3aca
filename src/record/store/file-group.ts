// The files of a series that one recorder wrote by one setting of the clock. What they have in common is kept once.
import type { Author, Dating, FileTags } from '../tags.js';
import { type DatedFiles, sameSetting } from './clock.js';
import { type FileRow, FileTable } from './file-table.js';
import type { Authored } from './ownership.js';

/** What a file's tags say of its group. Format 1 says nothing. */
export type Provenance = Pick<FileTags, keyof Author | 'dating' | 'pid' | 'source'>;

export class FileGroup implements DatedFiles, Authored {
  readonly author: Author;
  readonly dating: Dating | undefined;
  /** The id of the source node. */
  readonly source: string | undefined;
  readonly files = new FileTable();
  /** Files that could not be deleted or re-dated. They are still listed, and get another try after the next scan. */
  passedOver = new FileTable();
  /** The process that wrote the newest file, and that file's `order`. */
  writer: { pid: number | undefined; order: number } = { pid: undefined, order: -Infinity };
  /** The uptime at which a file was last added. */
  foundAt = 0;
  claimed = false;
  /** The milliseconds by which its files' times are behind the true ones. */
  shift = 0;

  constructor({ node, recorder, camera, dating, source }: Provenance) {
    this.author = { node, recorder, camera };
    this.dating = dating;
    this.source = source;
  }

  get size(): number {
    return this.files.size + this.passedOver.size;
  }

  get firstUptime(): number {
    return this.#extreme('oldest')?.order ?? 0;
  }

  get lastUptime(): number {
    return this.#extreme('newest')?.order ?? 0;
  }

  get start(): number {
    return (this.#extreme('oldest')?.start ?? Infinity) + this.shift;
  }

  get end(): number {
    const newest = this.#extreme('newest');
    return newest ? newest.start + newest.duration + this.shift : -Infinity;
  }

  holds({ node, recorder, camera, dating }: Provenance): boolean {
    const { author, dating: own } = this;
    if (node !== author.node || recorder !== author.recorder || camera !== author.camera) return false;
    if (!dating || !own) return dating === own;
    const alike = dating.boot === own.boot && dating.certainty === own.certainty;
    return alike && dating.priorUptime === own.priorUptime && sameSetting(dating.bootedAt, own.bootedAt);
  }

  noteWriter(pid: number | undefined, order: number): void {
    if (order >= this.writer.order) this.writer = { pid, order };
  }

  /** A row with its true times. */
  shifted(row: FileRow): FileRow {
    if (this.shift === 0) return row;
    return { ...row, start: row.start + this.shift, ended: row.start + row.duration + this.shift };
  }

  #extreme(which: 'oldest' | 'newest'): FileRow | undefined {
    const a = this.files[which]();
    const b = this.passedOver[which]();
    return a && b ? (a.order < b.order === (which === 'oldest') ? a : b) : (a ?? b);
  }
}
