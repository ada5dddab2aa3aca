// Times of day as people type them. Results are in milliseconds since 1970, and a time without a zone is local.
import { invalid } from './errors.js';
import { quote } from './text.js';

const MAX_LENGTH = 100;
const DAYS = ['sunday', 'monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday'];
const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1e3],
  [/^(m|mins?|minutes?)$/, 6e4],
  [/^(h|hrs?|hours?)$/, 3.6e6],
  [/^(d|days?)$/, 8.64e7],
  [/^(w|weeks?)$/, 6.048e8],
];
const CLOCK =
  /(?:^|[ t_,]+|(?<=^\d{8})-)(?:at )?(noon|midnight|(\d{1,2})(?:[:.h](\d\d)(?::(\d\d(?:[.,]\d{1,9})?))?| ?(?=[ap]\.?m))(?: ?([ap])\.?m\.?)?|(?<=^\d{8}.)(\d\d)(\d\d)(\d\d)?) ?(z|utc|[+-]\d\d(?::?\d\d)?)?$/;

/** Parses a duration such as `1h30m` or `10 minutes`. */
function lengthOf(text: string): number | undefined {
  if (!/^(?:(?:\d{1,9}(?:\.\d{1,9})?|an? ) ?[a-z]+ ?){1,5}$/.test(text)) return undefined;
  const parts = [...text.matchAll(/(?:([\d.]+)|an? ) ?([a-z]+)/g)];
  const unit = (name: string): number => UNITS.find(([pattern]) => pattern.test(name))?.[1] ?? NaN;
  const total = parts.reduce((sum, [, count = 1, name = '']) => sum + Number(count) * unit(name), 0);
  return Number.isNaN(total) ? undefined : total;
}

const named = (names: readonly string[], word = ''): number =>
  word.length < 3 ? -1 : names.findIndex((name) => name.startsWith(word));

/** The year, the month from 0, and the day. */
function dayOf(text: string, now: Date): [number, number, number] | undefined {
  const back = (days: number): [number, number, number] => {
    const day = new Date(now.getFullYear(), now.getMonth(), now.getDate() - days);
    return [day.getFullYear(), day.getMonth(), day.getDate()];
  };
  if (text === 'today' || text === 'yesterday') return back(text === 'today' ? 0 : 1);
  const weekday = named(DAYS, text.replace(/^last /, ''));
  if (weekday >= 0) return back((now.getDay() - weekday + 7) % 7 || (text.startsWith('last') ? 7 : 0));
  const digits = /^(\d{4})[-/.](\d\d?)[-/.](\d\d?)$/.exec(text) ?? /^(\d{4})(\d\d)(\d\d)$/.exec(text);
  if (digits) return [Number(digits[1]), Number(digits[2]) - 1, Number(digits[3])];
  const [, before, word, after, year] =
    /^(?:(\d\d?)(?:st|nd|rd|th|\.)? )?([a-z]+)\.?(?: (\d\d?)(?:st|nd|rd|th)?)?(?:,? (\d{4}))?$/.exec(text) ?? [];
  const month = named(MONTHS, word);
  const day = Number(before ?? after);
  if (month < 0 || (before === undefined) === (after === undefined)) return undefined;
  return [Number(year ?? now.getFullYear() - Number(new Date(now.getFullYear(), month, day) > now)), month, day];
}

function absolute(text: string, now: number, start: number | undefined): number | undefined {
  const clock = CLOCK.exec(text);
  const [, word, hourText, minuteText, secondText, half, packedHour, packedMinute, packedSecond, zone] = clock ?? [];
  const typed = Number(hourText ?? packedHour ?? (word === 'noon' ? 12 : 0));
  const hour = half ? (typed % 12) + (half === 'p' ? 12 : 0) : typed;
  const minute = Number(minuteText ?? packedMinute ?? 0);
  const second = Number((secondText ?? packedSecond ?? '0').replace(',', '.'));
  if (minute > 59 || second >= 60 || hour + minute / 60 + second / 3600 > 24 || (half && typed > 12)) return undefined;
  const [, sign, zoneHours = 0, zoneMinutes = 0] = /([+-])(\d\d):?(\d\d)?/.exec(zone ?? '') ?? [];
  const ahead = (sign === '-' ? -1 : 1) * (60 * Number(zoneHours) + Number(zoneMinutes));
  const on = (year: number, month: number, day: number): number =>
    (zone ? Date.UTC(year, month, day, hour, minute - ahead) : new Date(year, month, day, hour, minute).getTime()) +
    1000 * second;

  const dayText = text.slice(0, clock?.index).replace(/^on /, '');
  if (clock && dayText === '') {
    const near = new Date(start ?? now);
    const times = [-2, -1, 0, 1, 2].map((days) => on(near.getFullYear(), near.getMonth(), near.getDate() + days));
    return start === undefined ? times.findLast((time) => time <= now) : times.find((time) => time > start);
  }
  const day = dayOf(dayText, new Date(now));
  return day && new Date(...day).getMonth() === day[1] ? on(...day) : undefined;
}

/**
 * A time of day with no date means its last occurrence before `now`. For the end of a range, give the range's `start`:
 * a time of day then means its first occurrence after the start, and `+5min` counts from the start.
 */
export function parseTime(given: string, now = Date.now(), start?: number): number {
  const text = given
    .slice(0, MAX_LENGTH + 1)
    .trim()
    .toLowerCase()
    .replace(/\s+/g, ' ');
  const [, sign, amount = '', ago] = /^(?:now ?(?=[+-]))?([+-])? ?(.*?)( ago)?$/.exec(text) ?? [];
  const length = lengthOf(amount);
  const epoch = /^@?(\d{9,10}(?:\.\d{1,9})?)$|^(\d{12,13}(?:\.\d{1,9})?)$/.exec(text);
  let time: number | undefined;
  if (text === 'now') time = now;
  else if (epoch) time = epoch[1] ? 1000 * Number(epoch[1]) : Number(epoch[2]);
  else if (length === undefined) time = absolute(text, now, start);
  // A board that has just booted in 1970 has no earlier time.
  else if (sign === '-' || ago || (!sign && start === undefined)) time = length > now && now < 1e9 ? 0 : now - length;
  else if (start !== undefined) time = start + length;
  if (time !== undefined && time >= 0 && time < 1e14 && given.length <= MAX_LENGTH) return time;
  const examples = '14:30, "yesterday 2:30pm", "2026-03-01 14:30:15", "10 min ago" or now';
  const order = /^\d\d?[/.-]\d\d?[/.-]\d\d/.test(text)
    ? ' Put the year first, as day and month could be either way round.'
    : '';
  throw invalid(`${quote(given)} is not a time. Write it like ${examples}.${order}`);
}

/** Local time, as `parseTime` reads it. */
export function formatTime(time: number): string {
  const date = new Date(time);
  return new Date(time - 60_000 * date.getTimezoneOffset()).toISOString().slice(0, 19).replace('T', ' ');
}
