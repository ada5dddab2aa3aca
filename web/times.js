// Times as the page shows them: all in the browser's time zone. A time is milliseconds since 1970.

/** @typedef {{ start: number, end: number }} Span */

const MINUTE = 60_000;

export const ZONE = new Intl.DateTimeFormat().resolvedOptions().timeZone;

/** @param {number} time */
const offsetAt = (time) => -new Date(time).getTimezoneOffset();

/** @param {number} time */
const localText = (time) => new Date(time + MINUTE * offsetAt(time)).toISOString();

/** @param {number} time */
export const dayOf = (time) => localText(time).slice(0, 10);

/**
 * @param {string} day As `dayOf` writes it.
 * @param {number} later Days to add.
 */
export function startOf(day, later = 0) {
  const [year = 0, month = 1, date = 1] = day.split('-').map(Number);
  return new Date(year, month - 1, date + later).getTime();
}

/** @param {string} day */
export const spanOf = (day) => ({ start: startOf(day), end: startOf(day, 1) });

/**
 * The offset from UTC, as in +0100.
 * @param {number} time
 */
function offsetText(time) {
  const minutes = Math.abs(offsetAt(time));
  return (offsetAt(time) < 0 ? '-' : '+') + String(100 * Math.floor(minutes / 60) + (minutes % 60)).padStart(4, '0');
}

/**
 * Whether the clock shows this time twice, as it does in the hour that repeats in autumn.
 * @param {number} time
 */
function isRepeated(time) {
  const step = MINUTE * (offsetAt(time - 180 * MINUTE) - offsetAt(time + 180 * MINUTE));
  return step > 0 && [time - step, time + step].some((other) => localText(other) === localText(time));
}

/**
 * The time of day, with its offset where that alone tells it from another.
 * @param {number} time
 */
export const clockOf = (time) => localText(time).slice(11, 19) + (isRepeated(time) ? ` ${offsetText(time)}` : '');

/**
 * A name for a saved file, without its extension.
 * @param {string} stream
 * @param {number} time
 */
export function fileName(stream, time) {
  const stamp = localText(time).slice(0, 19).replace(/[-:]/g, '').replace('T', '-');
  return `${stream}-${stamp}${isRepeated(time) ? offsetText(time) : ''}`;
}

/** @param {number} milliseconds */
export function lengthOf(milliseconds) {
  const seconds = Math.round(milliseconds / 1000);
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/**
 * The round times of day within a span, about four of them.
 * @param {Span} span
 */
export function ticksIn({ start, end }) {
  const minutes = (end - start) / MINUTE;
  const step = minutes > 120 ? 360 : minutes > 10 ? 15 : 1;
  // Every time zone is a whole number of quarter hours from UTC.
  const grain = MINUTE * Math.min(step, 15);
  const ticks = [];
  for (let time = Math.ceil(start / grain) * grain; time < end; time += grain) {
    if ((time / MINUTE + offsetAt(time)) % step === 0) ticks.push({ time, label: localText(time).slice(11, 16) });
  }
  return ticks;
}
