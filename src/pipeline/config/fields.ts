// The kinds of value in a configuration. Each takes what people type, and gives one spelling that it takes too.
import { z } from 'zod';
import { asError, invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import * as values from '../../base/values.js';
import { checkBitrate } from '../../codec/settings.js';
import { checkSize, checkStrideAlignment } from '../../media/description.js';
import { formatNamed } from '../../media/formats.js';
import { toFrameRate } from '../../media/time.js';
import { checkMemoryOption } from '../../memory/allocators.js';
import { didYouMean } from './suggest.js';

const MAX_TEXT = 4095;

type Field<T> = z.ZodType<T>;

/** `published` is what the JSON Schema says of it. Editors get the usual spellings, and the parser takes more. */
function typed<T>(parse: (text: string) => T, published: z.core.JSONSchema.BaseSchema): Field<T> {
  return z
    .unknown()
    .meta(published)
    .transform((given, context) => {
      try {
        if (given === undefined) throw invalid('This key is missing. Add it.');
        if (typeof given !== 'string' && typeof given !== 'number' && typeof given !== 'boolean') {
          throw invalid(`Expected one value, not ${Array.isArray(given) ? 'a list' : 'an object'}.`);
        }
        const text = String(given);
        if (text.length > MAX_TEXT) throw invalid(`A value may have ${MAX_TEXT} characters.`);
        return parse(text);
      } catch (error) {
        const { message } = asError(error);
        const found = /^Expected(?!.*, not )/.test(message)
          ? message.replace(/\.$/, () => `, not ${quote(given)}.`)
          : message;
        context.addIssue({ code: 'custom', message: found });
        return z.NEVER;
      }
    });
}

const TEXT = { type: 'string' } as const;
const TEXT_OR_NUMBER = { anyOf: [TEXT, { type: 'number' as const }] };

/** The largest unit that leaves a whole number. */
function inUnits(value: number, units: Record<string, number>): string {
  const [name = '', size = 1] = Object.entries(units).find(([, each]) => value > 0 && value % each === 0) ?? [];
  return `${value / size}${name}`;
}

const showDuration = (ms: number): string =>
  ms === 0 ? '0s' : inUnits(ms, { d: 8.64e7, h: 3.6e6, min: 6e4, s: 1e3, ms: 1 });
const showBytes = (count: number): string => inUnits(count, { G: 2 ** 30, M: 2 ** 20, K: 2 ** 10, B: 1 });

export function word<const T extends string>(choices: readonly T[], aliases: Record<string, T> = {}): Field<T> {
  const parse = (given: string): T => {
    const text = given.trim().toLowerCase();
    const found = choices.find((choice) => choice === text) ?? new Map(Object.entries(aliases)).get(text);
    if (found !== undefined) return found;
    throw invalid(`Expected one of ${choices.join(', ')}, not ${quote(given)}.${didYouMean(text, choices)}`);
  };
  return typed(parse, { enum: [...choices] });
}

export function integer(minimum: number, maximum: number): Field<number> {
  return typed((given) => values.parseInteger(given, minimum, maximum), { type: 'integer', minimum, maximum });
}

/** One value, or a list of them. */
export function several<T>(item: Field<T>, max: number): Field<T[]> {
  const list = z.array(item).max(max, `Expected at most ${max} values.`);
  const one: z.core.JSONSchema.BaseSchema = { ...z.toJSONSchema(item, { io: 'input' }) };
  delete one.$schema;
  return z
    .unknown()
    .meta({ anyOf: [one, { type: 'array', items: one, maxItems: max }] })
    .transform((given): unknown => (Array.isArray(given) ? given : [given]))
    .pipe(list);
}

const BOOLEANS = new Map(Object.entries({ true: true, yes: true, on: true, false: false, no: false, off: false }));

export function parseBoolean(given: string): boolean {
  const value = BOOLEANS.get(given.trim().toLowerCase());
  if (value === undefined) throw invalid('Expected true or false.');
  return value;
}

export const boolean = typed(parseBoolean, { type: 'boolean' });

export const caption = typed((given) => given, TEXT);

export const text = typed((given) => {
  if (/^[^\p{Cc}]+$/u.test(given.trim())) return given.trim();
  throw invalid('Expected text that is not empty and has no control characters.');
}, TEXT);

export const nameOrNumber = typed((given) => given.trim(), TEXT_OR_NUMBER);

export const resolution = typed((given) => {
  const { width, height } = values.parseResolution(given);
  checkSize(width, height);
  return `${width}x${height}`;
}, TEXT);

export const rectangle = typed((given) => {
  const { x, y, width, height } = values.parseRectangle(given);
  return `${width}x${height}+${x}+${y}`;
}, TEXT);

export const format = typed((given) => formatNamed(given.trim()).name, TEXT);

export const rate = typed((given) => {
  const { numerator, denominator } = toFrameRate(values.parseRate(given));
  return denominator === 1 ? numerator : `${numerator}/${denominator}`;
}, TEXT_OR_NUMBER);

export const bitrate = typed((given) => {
  const bits = values.parseBitrate(given);
  if (bits > 1e9 && /^[\d.]+$/.test(given)) throw invalid(`A plain number is kbit/s. Write "${Number(given) / 1e6}M".`);
  return checkBitrate(bits) % 1e6 === 0 ? `${bits / 1e6}M` : `${bits / 1e3}k`;
}, TEXT_OR_NUMBER);

export function duration(maxMs = Infinity): Field<string> {
  return typed((given) => {
    const ms = values.parseDuration(given);
    if (ms > maxMs) throw invalid(`Expected at most ${showDuration(maxMs)}.`);
    return showDuration(ms);
  }, TEXT_OR_NUMBER);
}

export const bytes = typed((given) => showBytes(values.parseBytes(given)), TEXT_OR_NUMBER);

export const keep = several(
  typed((given) => {
    const limit = values.parseKeep(given);
    return 'age' in limit
      ? showDuration(Math.ceil(limit.age / 1000) * 1000)
      : inUnits(Math.ceil(limit.bytes / 1024), { G: 2 ** 20, M: 2 ** 10, K: 1 });
  }, TEXT),
  2,
);

export const fileMode = typed((given) => values.parseFileMode(given).toString(8).padStart(3, '0'), TEXT_OR_NUMBER);

export const memory = typed(
  (given) => checkMemoryOption(given.trim().replace(/^\w+/, (kind) => kind.toLowerCase())),
  TEXT,
);

export const alignment = typed((given) => checkStrideAlignment(values.parseInteger(given, 1, 4096)), {
  type: 'integer',
});

export const rotation = typed(
  (given) => {
    const degrees = ([0, 90, 180, 270] as const).find((each) => each === (Number(given) + 360) % 360);
    if (degrees === undefined || given.trim() === '') throw invalid('Expected 0, 90, 180 or 270.');
    return degrees;
  },
  { enum: [0, 90, 180, 270] },
);

export const clock = typed(
  (given) => (['local', 'utc'] as const).find((zone) => zone === given.trim().toLowerCase()) ?? parseBoolean(given),
  { enum: [true, false, 'local', 'utc'] },
);
