// How a configuration's values are described: one description reads a value, spells it, and gives its JSON Schema.
// It is not a schema library's, as loading one would add a tenth to the memory of every host.
import { asError, invalid } from '../../base/errors.js';
import { didYouMean } from '../../base/suggest.js';
import { quote } from '../../base/text.js';
import type { Places } from './places.js';

const MAX_TEXT = 4095;
const MAX_UNKNOWN_KEYS = 20;

export type Path = readonly PropertyKey[];
export type JsonSchema = Record<string, unknown>;

export interface Problem {
  readonly path: Path;
  readonly message: string;
  readonly cause?: unknown;
}

export interface ReadContext {
  readonly problems: Problem[];
  /** Whether the values come from flags, where a file's name is taken to the letter. */
  readonly verbatim?: boolean;
}

/** A kind of value. `T` is what it means, and `Given` is what a program may write. */
export interface Field<T = unknown, Given = unknown> {
  /** Takes what people type. Where that is wrong, it adds to the reader's problems and the result is of no use. */
  read(given: unknown, path: Path, reader: ReadContext): T | undefined;
  /** The canonical spelling of a value, which `read` accepts too. */
  show(value: T): Given;
  /** Editors get the usual spellings, and `read` takes more. */
  readonly schema: JsonSchema;
  /** For a value that has paths: makes them absolute. */
  locate?(value: T, places: Places): T;
}

export interface Key<T = unknown, Given = unknown, Required extends boolean = boolean> extends Field<T, Given> {
  /** The sentence that editors show for it. */
  readonly about: string;
  readonly required: Required;
  /** Whether a reload applies it to the running node. */
  readonly live?: boolean;
  /** For a path that has a default place. */
  readonly fallback?: (places: Places) => T;
}

export type Keys = Readonly<Record<string, Key>>;

type Shaped<K extends Keys, Types extends Record<keyof K, unknown>> = {
  [Name in keyof K as K[Name]['required'] extends true ? Name : never]: Types[Name];
} & { [Name in keyof K as K[Name]['required'] extends true ? never : Name]?: Types[Name] };

/** The values of some keys, once they have been read. */
export type Settings<K extends Keys> = Shaped<K, { [Name in keyof K]: Parameters<K[Name]['show']>[0] }>;
/** The keys' values as a program writes them in a configuration. */
export type Written<K extends Keys> = Shaped<K, { [Name in keyof K]: ReturnType<K[Name]['show']> }>;

export function key<T, Given>(
  field: Field<T, Given>,
  about: string,
  more: Pick<Key<T>, 'live' | 'fallback'> = {},
): Key<T, Given, false> {
  return { ...field, about, required: false, ...more };
}

export function required<T, Given>(field: Field<T, Given>, about: string): Key<T, Given, true> {
  return { ...field, about, required: true };
}

/** A field that holds a single text, number or boolean. `parse` throws an error that says what it expects. */
export function scalar<T, Given = T>(
  parse: (text: string, reader: ReadContext) => T,
  schema: JsonSchema,
  show: (value: T) => Given = (value) => value as unknown as Given,
): Field<T, Given> {
  const read: Field<T>['read'] = (given, path, reader) => {
    try {
      if (typeof given !== 'string' && typeof given !== 'number' && typeof given !== 'boolean') {
        throw invalid(`Expected one value, not ${Array.isArray(given) ? 'a list' : 'an object'}.`);
      }
      if (String(given).length > MAX_TEXT) throw invalid(`A value may have ${MAX_TEXT} characters.`);
      return parse(String(given), reader);
    } catch (cause) {
      const { message } = asError(cause);
      const found = /^Expected(?!.*, not )/.test(message)
        ? message.replace(/\.$/, () => `, not ${quote(given)}.`)
        : message;
      reader.problems.push({ path, message: found, cause });
      return undefined;
    }
  };
  return { read, show, schema };
}

/** A field that holds a single value or a list of values. */
export function several<T, Given>(item: Field<T, Given>, max: number): Field<T[], Given | readonly Given[]> {
  return {
    read(given, path, reader) {
      const list: unknown[] = Array.isArray(given) ? given : [given];
      if (list.length <= max) return list.map((each, index) => item.read(each, [...path, index], reader) as T);
      reader.problems.push({ path, message: `Expected at most ${max} values.` });
      return undefined;
    },
    show: (list) => list.map((each) => item.show(each)),
    schema: { anyOf: [item.schema, { type: 'array', items: item.schema, maxItems: max }] },
    locate: (list, places) => list.map((each) => item.locate?.(each, places) ?? each),
  };
}

function entriesIn(given: unknown, path: Path, reader: ReadContext): Map<string, unknown> | undefined {
  if (typeof given === 'object' && given !== null && !Array.isArray(given)) return new Map(Object.entries(given));
  reader.problems.push({ path, message: 'Expected an object, in braces.' });
  return undefined;
}

/** An object whose keys the user chooses. */
export function dictionary<T, Given>(item: Field<T, Given>): Field<Record<string, T>, Readonly<Record<string, Given>>> {
  return {
    read(given, path, reader) {
      const entries = [...(entriesIn(given, path, reader) ?? [])];
      return Object.fromEntries(entries.map(([name, each]) => [name, item.read(each, [...path, name], reader) as T]));
    },
    show: (values) => Object.fromEntries(Object.entries(values).map(([name, each]) => [name, item.show(each)])),
    schema: { type: 'object', additionalProperties: item.schema },
  };
}

export function unknownKey(path: Path, name: string, known: readonly string[]): Problem {
  const hint = didYouMean(name, known) || ` The keys here are: ${known.join(', ')}.`;
  return { path: [...path, name], message: `There is no key ${quote(name)}.${hint}` };
}

/** An object with these keys and no others. */
export function object<K extends Keys>(keys: K): Required<Field<Settings<K>, Written<K>>> {
  const listed = Object.entries(keys);
  /** Leaves out the keys for which `make` gives nothing. */
  const map = (values: object, make: (value: unknown, each: Key, name: string) => unknown): never => {
    const own = new Map(Object.entries(values));
    const made = listed.map(([name, each]) => [name, make(own.get(name), each, name)] as const);
    return Object.fromEntries(made.filter(([, value]) => value !== undefined)) as never;
  };
  return {
    read(given, path, reader) {
      const entries = entriesIn(given, path, reader);
      if (!entries) return undefined;
      const values = map(given as object, (value, each, name) => {
        if (value !== undefined) return each.read(value, [...path, name], reader);
        if (each.required) reader.problems.push({ path: [...path, name], message: 'This key is missing. Add it.' });
        return undefined;
      });
      const unknown = [...entries.keys()].filter((name) => !Object.hasOwn(keys, name)).slice(0, MAX_UNKNOWN_KEYS);
      reader.problems.push(...unknown.map((name) => unknownKey(path, name, Object.keys(keys))));
      return values;
    },
    show: (values) => map(values, (value, each) => (value === undefined ? undefined : each.show(value))),
    locate: (values, places) =>
      map(values, (value, each) =>
        value === undefined ? each.fallback?.(places) : (each.locate?.(value, places) ?? value),
      ),
    schema: {
      type: 'object',
      properties: Object.fromEntries(listed.map(([name, each]) => [name, { description: each.about, ...each.schema }])),
      additionalProperties: false,
    },
  };
}
