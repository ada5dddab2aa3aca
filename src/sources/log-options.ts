// What names a log as a source, and which part of it to play. Every host loads this file, so it imports little.
import { statSync } from 'node:fs';
import { asError, invalid } from '../base/errors.js';
import { parseTime } from '../base/times.js';
import { parseNumber } from '../base/values.js';

export interface PlaybackOptions {
  /** Which of a log's topics to play. It may be left out if only one has pictures. */
  topic?: string;
  /** A time of day, or how long the log has played. */
  from?: string;
  /** The same. With a + before it, a length of time from `from`. */
  to?: string;
  /** 2 plays twice as fast. */
  speed?: number;
}

/** The other kinds of bag count too, so that they are refused by name. */
const LOG_NAME = /\.(mcap|mcap\.zstd?|db3|db3\.zstd|bag)$/i;

function isFolder(path: string): boolean {
  try {
    return !path.startsWith('/dev/v4l') && statSync(path).isDirectory();
  } catch {
    return false;
  }
}

/** An .mcap file, a pattern of them, or a folder. */
export const isLog = (device = ''): boolean => LOG_NAME.test(device) || isFolder(device);

/** The log and the topic of `LOG#TOPIC`. Undefined for any other device. */
export function splitTopic(device = ''): { device: string; topic: string } | undefined {
  const at = device.lastIndexOf('#');
  const log = device.slice(0, Math.max(0, at));
  return at > 0 && at < device.length - 1 && isLog(log) ? { device: log, topic: device.slice(at + 1) } : undefined;
}

export function parseSpeed(text: string): number {
  const speed = parseNumber(text.trim().replace(/ ?[x×]$/i, ''));
  if (speed >= 0.01 && speed <= 1000) return speed;
  throw invalid('Expected a speed from 0.01 to 1000, such as 2 or 0.5.');
}

/** A place in a log, in nanoseconds: by the time of day, or by how long the log has played. */
export interface LogPlace {
  readonly clock: 'day' | 'played';
  readonly at: bigint;
}

/** A plain number is seconds, unless it is long enough to be a date or a time since 1970. */
const LENGTH =
  /^\+? ?(?:\d{1,7}(?:\.\d{1,9})?|(?:[\d.]+ ?(?:ms|msecs?|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?) ?)+)$/i;
const nanoseconds = (ms: number): bigint => BigInt(Math.round(ms * 1000)) * 1000n;

/** `start` is the log's first time of day, in nanoseconds. A time with no date is its first occurrence from then. */
export function placeIn(text: string, start: bigint, after?: LogPlace): LogPlace {
  try {
    return parsePlace(text.trim(), start, after);
  } catch (error) {
    throw invalid(`${asError(error).message} Or give a length of playing time, like 90s, 1m30s or 500ms.`);
  }
}

function parsePlace(given: string, start: bigint, after: LogPlace | undefined): LogPlace {
  if (given.length > 100 || !LENGTH.test(given)) {
    // The second in which the log starts counts as part of it.
    const earliest = Number((after?.clock === 'day' ? after.at : start) / 1_000_000_000n) * 1000 - 1;
    const time = parseTime(given, Date.now(), earliest);
    // A time shortly before the log means its start, and not the next day.
    const sameDay = parseTime(given, Date.now(), earliest - 43_200_000);
    return { clock: 'day', at: nanoseconds(after ? time : sameDay) };
  }
  const length = nanoseconds(parseTime(`+${given.replace(/^\+ ?/, '').replace(/\d$/, '$&s')}`, Date.now(), 0));
  return after && given.startsWith('+') ? { ...after, at: after.at + length } : { clock: 'played', at: length };
}

/** For a key or a flag, before the log has been opened. */
export function checkPlace(text: string): string {
  placeIn(text, nanoseconds(Date.now()));
  return text.trim();
}
