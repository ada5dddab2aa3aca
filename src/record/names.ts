// The names of a recording's files.
import { createHash } from 'node:crypto';
import { basename, dirname, extname, join } from 'node:path';
import { invalid } from '../base/errors.js';
import { quote } from '../base/text.js';

const FIELDS: Partial<Record<string, (time: Date) => number>> = {
  Y: (time) => time.getFullYear(),
  m: (time) => time.getMonth() + 1,
  d: (time) => time.getDate(),
  H: (time) => time.getHours(),
  M: (time) => time.getMinutes(),
  S: (time) => time.getSeconds(),
};

const digits = (field: string): number => (field === 'Y' ? 4 : 2);
const escape = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

/** With segments, the file's own name may hold %Y, %m, %d, %H, %M and %S. Its folder is always as it is given. */
export class Names {
  readonly directory: string;
  /** Written into each segment, as the proof that it is this recording's to delete. */
  readonly mark: string | undefined;
  readonly #stem: string;
  readonly #extension: string;

  constructor(path: string, segmented: boolean) {
    this.directory = dirname(path);
    this.#extension = extname(path);
    const stem = basename(path, this.#extension);
    if (!segmented) this.#stem = stem.replaceAll('%', '%%');
    else this.#stem = stem.includes('%') ? stem : `${stem}-%Y%m%d-%H%M%S`;
    for (const [token, field = ''] of this.#stem.matchAll(/%(.?)/gs)) {
      if (field === '%' || FIELDS[field]) continue;
      throw invalid(`${quote(token)} in the file's name means nothing. Use %Y, %m, %d, %H, %M and %S, or %% for a %.`);
    }
    const id = createHash('sha256').update(basename(path)).digest('hex').slice(0, 32);
    this.mark = segmented ? `framewire-segment:${id}` : undefined;
  }

  /** Local time. Where that name is taken, later attempts add a number, which sorts after the plain name. */
  pathAt(time: Date, attempt: number): string {
    const name = this.#stem.replace(
      /%(.)/g,
      (_, field: string) => FIELDS[field]?.(time).toString().padStart(digits(field), '0') ?? '%',
    );
    return join(
      this.directory,
      `${name}${attempt > 0 ? `_${String(attempt).padStart(3, '0')}` : ''}${this.#extension}`,
    );
  }

  matches(name: string): boolean {
    const stem = escape(this.#stem).replace(/%(.)/g, (_, field: string) =>
      field === '%' ? '%' : `\\d{${digits(field)}}`,
    );
    return new RegExp(`^${stem}(_\\d{3,})?${escape(this.#extension)}$`).test(name);
  }
}
