// The kinds of value that node types have in common.
import { invalid } from '../../base/errors.js';
import { isMistypedUrl } from '../../base/secrets.js';
import { didYouMean } from '../../base/suggest.js';
import { quote } from '../../base/text.js';
import * as values from '../../base/values.js';
import { checkSize } from '../../media/description.js';
import { formatNamed } from '../../media/formats.js';
import { type FrameRate, toFrameRate } from '../../media/time.js';
import type { Rectangle } from '../../native/v4l2.js';
import { type Field, scalar } from './keys.js';
import type { Places } from './places.js';

export const TEXT = { type: 'string' };
export const TEXT_OR_NUMBER = { anyOf: [TEXT, { type: 'number' }] };

/** The largest unit that leaves a whole number. */
export function inUnits(value: number, units: Record<string, number>): string {
  const [name = '', size = 1] = Object.entries(units).find(([, each]) => value > 0 && value % each === 0) ?? [];
  return `${value / size}${name}`;
}

export const showDuration = (ms: number): string =>
  ms === 0 ? '0s' : inUnits(ms, { d: 8.64e7, h: 3.6e6, min: 6e4, s: 1e3, ms: 1 });

export function word<const T extends string>(choices: readonly T[], aliases: Record<string, T> = {}): Field<T, T> {
  const parse = (given: string): T => {
    const text = given.trim().toLowerCase();
    const found = choices.find((choice) => choice === text) ?? new Map(Object.entries(aliases)).get(text);
    if (found !== undefined) return found;
    throw invalid(`Expected one of ${choices.join(', ')}, not ${quote(given)}.${didYouMean(text, choices)}`);
  };
  return scalar(parse, { enum: [...choices] });
}

export function integer(minimum: number, maximum = Number.MAX_SAFE_INTEGER): Field<number, number> {
  return scalar((given) => values.parseInteger(given, minimum, maximum), { type: 'integer', minimum, maximum });
}

const BOOLEANS = new Map(Object.entries({ true: true, yes: true, on: true, false: false, no: false, off: false }));

export function parseBoolean(given: string): boolean {
  const value = BOOLEANS.get(given.trim().toLowerCase());
  if (value === undefined) throw invalid('Expected true or false.');
  return value;
}

export const boolean = scalar(parseBoolean, { type: 'boolean' });

/** Any JSON, as it is. */
export const anything: Field = { read: (given) => given, show: (value) => value, schema: {} };

export const text = scalar((given, { verbatim }) => {
  if (verbatim) return given;
  if (/^[^\p{Cc}]+$/u.test(given.trim())) return given.trim();
  throw invalid('Expected text that is not empty and has no control characters.');
}, TEXT);

/** An accent may be typed as one character or as two, and is the same name either way. */
export const nodeName: Field<string, string> = { ...text, read: (...given) => text.read(...given)?.normalize() };

/** Text that `locate` makes an absolute path of. */
export function path(locate: (given: string, places: Places) => string): Field<string, string> {
  return { ...text, locate };
}

/** A file, from the configuration's folder. */
export const file = path((given, places) => places.file(given));

/** A source's device, which is a file unless it has a scheme or is a special name. */
const devicePath = path((given, places) => {
  if (given.startsWith('socket:'))
    return given === 'socket:' ? given : `socket:${places.socket(given.slice('socket:'.length))}`;
  if (/\.mcap#./i.test(given)) return given.replace(/^.*\.mcap(?=#)/is, (log) => places.file(log));
  return given === 'test' || given === '-' || /^(test:still$|vsl:|gst:|libcamera(:|$)|[\w+.-]+:\/\/)/.test(given)
    ? given
    : places.file(given);
});

export const device: Field<string, string> = {
  ...devicePath,
  read(given, at, reader) {
    const value = devicePath.read(given, at, reader);
    if (value === undefined || !isMistypedUrl(value)) return value;
    const message = `${quote(value)} is not a URL. Write it as rtsp://USER@HOST/PATH, or start a file's name with ./`;
    reader.problems.push({ path: at, message });
    return undefined;
  },
};

export const nameOrNumber = scalar<string, string | number>((given) => given.trim(), TEXT_OR_NUMBER);

export const resolution = scalar(
  (given) => {
    const size = values.parseResolution(given);
    checkSize(size.width, size.height);
    return size;
  },
  TEXT,
  ({ width, height }) => `${width}x${height}`,
);

export const rectangle = scalar<Rectangle, string>(
  values.parseRectangle,
  TEXT,
  ({ x, y, width, height }) => `${width}x${height}+${x}+${y}`,
);

export const format = scalar((given) => formatNamed(given.trim()).name, TEXT);

export const rate = scalar<FrameRate, string | number>(
  (given) => toFrameRate(values.parseRate(given)),
  TEXT_OR_NUMBER,
  ({ numerator, denominator }) => (denominator === 1 ? numerator : `${numerator}/${denominator}`),
);

/** In milliseconds. */
export function duration(maxMs = Infinity): Field<number, string | number> {
  const parse = (given: string): number => {
    const ms = values.parseDuration(given);
    if (ms > maxMs) throw invalid(`Expected at most ${showDuration(maxMs)}.`);
    return ms;
  };
  return scalar<number, string | number>(parse, TEXT_OR_NUMBER, showDuration);
}

/** In milliseconds. It is written as 0 for no limit, and is then Infinity. */
export const timeLimit = scalar<number, string | number>(
  (given) => values.parseDuration(given) || Infinity,
  TEXT_OR_NUMBER,
  (ms) => showDuration(ms === Infinity ? 0 : ms),
);

export const bytes = scalar<number, string | number>(values.parseBytes, TEXT_OR_NUMBER, (count) =>
  inUnits(count, { G: 2 ** 30, M: 2 ** 20, K: 2 ** 10, B: 1 }),
);

export const rotation = scalar(
  (given) => {
    const degrees = ([0, 90, 180, 270] as const).find((each) => each === (Number(given) + 360) % 360);
    if (degrees === undefined || given.trim() === '') throw invalid('Expected 0, 90, 180 or 270.');
    return degrees;
  },
  { enum: [0, 90, 180, 270] },
);

export const share = scalar<number, number>(values.parseShare, { type: 'number', minimum: 0, maximum: 1 });
