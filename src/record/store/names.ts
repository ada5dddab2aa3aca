// The names of a recording's files: from a time to a path, and back.
import { createHash } from 'node:crypto';
import { basename, dirname, extname, join, relative, resolve, sep } from 'node:path';
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';

/** Each field's place in a stamp, and its number of digits. */
const FIELDS: Partial<Record<string, readonly [place: number, digits: number]>> = {
  Y: [1e10, 4],
  m: [1e8, 2],
  d: [1e6, 2],
  H: [1e4, 2],
  M: [1e2, 2],
  S: [1, 2],
};

/** A field in a folder's name. The %d of a folder such as `50%done` is none. */
const FOLDER_FIELD = /%[YmdHMS](?![a-z])/;

/** Two numbers that stand for a file's name, so that an index need not keep any text. */
export interface FileKey {
  /** The local time as the number YYYYMMDDhhmmss. A field that the name lacks is 0. */
  readonly stamp: number;
  /** 0, or the number that was added because the name was taken. It is negated and less 1 in `literalFolder`. */
  readonly attempt: number;
}

const escape = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
const fieldOf = (stamp: number, [place, digits]: readonly [number, number]): number =>
  Math.floor(stamp / place) % 10 ** digits;

function expressionOf(pattern: string): string {
  return escape(pattern).replace(/%(.)/g, (_, field: string) => (FIELDS[field] ? `(\\d{${FIELDS[field][1]}})` : '%'));
}

function fill(pattern: string, stamp: number): string {
  return pattern.replace(/%(.)/g, (_, name: string) => {
    const field = FIELDS[name];
    return field ? String(fieldOf(stamp, field)).padStart(field[1], '0') : '%';
  });
}

const fieldsIn = (pattern: string): string[] =>
  [...pattern.matchAll(/%(.)/g)].map(([, name = '']) => name).filter((name) => name !== '%');

/** Whether a path has a time in it, in the file's name or in a folder's. */
export function hasTime(path: string): boolean {
  return basename(path).includes('%') || FOLDER_FIELD.test(dirname(path));
}

/** With `timed`, the names of the file and of its folders may hold %Y, %m, %d, %H, %M and %S. */
export class Names {
  /** The pattern as the user gave it. */
  readonly path: string;
  readonly timed: boolean;
  /** The deepest folder that has no time in its name. Every file is in it or below it. */
  readonly root: string;
  /** What the folders from `root` down to a file must look like. */
  readonly folders: readonly RegExp[];
  /** The folder as it was given, if it has fields. Files of format 1 are there, as its fields were not filled in. */
  readonly literalFolder: string | undefined;
  /** Written into each segment, as the proof that it is this recording's to delete. */
  readonly mark: string | undefined;
  readonly extension: string;
  /** `#stem` and `#pattern` both end before the extension. `#pattern` starts at `root`. */
  readonly #stem: string;
  readonly #pattern: string;
  readonly #expressions: readonly [whole: RegExp, stem: RegExp];
  readonly #fields: readonly [whole: string[], stem: string[]];

  constructor(path: string, timed: boolean) {
    this.path = path;
    this.timed = timed;
    this.extension = extname(path);
    const stem = basename(path, this.extension);
    if (!timed) this.#stem = stem.replaceAll('%', '%%');
    else this.#stem = stem.includes('%') ? stem : `${stem}-%Y%m%d-%H%M%S`;
    for (const [token, field = ''] of this.#stem.matchAll(/%(.?)/gs)) {
      if (field === '%' || FIELDS[field]) continue;
      throw invalid(`${quote(token)} in the file's name means nothing. Use %Y, %m, %d, %H, %M and %S, or %% for a %.`);
    }
    const parts = dirname(path).split(sep);
    const first = timed ? parts.findIndex((part) => FOLDER_FIELD.test(part)) : -1;
    const dated = first < 0 ? [] : parts.slice(first).map((part) => part.replace(/%(?![YmdHMS](?![a-z]))/g, '%%'));
    this.root = first < 0 ? dirname(path) : parts.slice(0, first).join(sep) || (first === 0 ? '.' : sep);
    this.literalFolder = first < 0 ? undefined : dirname(path);
    this.folders = dated.map((part) => new RegExp(`^${expressionOf(part)}$`));
    this.#pattern = [...dated, this.#stem].join(sep);
    const expression = (pattern: string): RegExp =>
      new RegExp(`^${expressionOf(pattern)}(?:_(\\d{3,9}))?${escape(this.extension)}$`);
    this.#expressions = [expression(this.#pattern), expression(this.#stem)];
    this.#fields = [fieldsIn(this.#pattern), fieldsIn(this.#stem)];
    const id = createHash('sha256').update(basename(path)).digest('hex').slice(0, 32);
    this.mark = timed ? `framewire-segment:${id}` : undefined;
  }

  /** Equal for two patterns that name the same files. */
  get identity(): string {
    return `${this.timed} ${resolve(this.path)}`;
  }

  /** The path as it was given, less `root`. */
  get belowRoot(): string {
    return this.path
      .split(sep)
      .slice(-1 - this.folders.length)
      .join(sep);
  }

  /** The `FileKey` of the file at this path, if its name matches the pattern. */
  keyOfPath(path: string): FileKey | undefined {
    const literal = this.literalFolder;
    return this.keyOf(relative(this.root, path)) ?? (literal ? this.keyOf(relative(literal, path), true) : undefined);
  }

  /** Local time. Where that name is taken, later attempts add a number, which sorts after the plain name. */
  keyAt(time: Date, attempt: number): FileKey {
    const values: Partial<Record<string, number>> = {
      Y: time.getFullYear(),
      m: time.getMonth() + 1,
      d: time.getDate(),
      H: time.getHours(),
      M: time.getMinutes(),
      S: time.getSeconds(),
    };
    const fields = [...new Set(fieldsIn(this.#pattern))];
    return { stamp: fields.reduce((sum, name) => sum + (values[name] ?? 0) * (FIELDS[name]?.[0] ?? 0), 0), attempt };
  }

  pathOf({ stamp, attempt }: FileKey): string {
    const [folder, pattern, count] =
      attempt < 0 ? [this.literalFolder ?? this.root, this.#stem, -1 - attempt] : [this.root, this.#pattern, attempt];
    const suffix = count > 0 ? `_${String(count).padStart(3, '0')}` : '';
    return join(folder, `${fill(pattern, stamp)}${suffix}${this.extension}`);
  }

  /** The key of a path below `root`, or with `literal` of a name in `literalFolder`. Undefined if it is not ours. */
  keyOf(below: string, literal = false): FileKey | undefined {
    const found = this.#expressions[literal ? 1 : 0].exec(below);
    if (!found) return undefined;
    const fields = this.#fields[literal ? 1 : 0];
    const values = new Map(fields.map((name, index) => [name, Number(found[index + 1])]));
    const stamp = [...values].reduce((sum, [name, value]) => sum + value * (FIELDS[name]?.[0] ?? 0), 0);
    const count = Number(found[fields.length + 1] ?? 0);
    const key = { stamp, attempt: literal ? -1 - count : count };
    // A field that comes twice has to agree, and a number has one spelling.
    return this.pathOf(key) === join(literal ? (this.literalFolder ?? '') : this.root, below) ? key : undefined;
  }

  /** The time in a name, in milliseconds since 1970. Undefined unless the name has every field. */
  timeOf({ stamp, attempt }: FileKey): number | undefined {
    if (new Set(fieldsIn(attempt < 0 ? this.#stem : this.#pattern)).size < 6) return undefined;
    const [year = 0, month = 0, ...rest] = Object.values(FIELDS).map((field) => (field ? fieldOf(stamp, field) : 0));
    return new Date(year, month - 1, ...(rest as [number, number, number, number])).getTime();
  }
}
