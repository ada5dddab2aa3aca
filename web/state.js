// What the user has chosen. It is kept here and in the address, and every part of the page is drawn from it.
import { dayOf, startOf } from './times.js';

/**
 * @typedef {object} State
 * @property {string} [stream] Without it, all cameras are shown.
 * @property {number} [at] The moment that is played. Without it, the picture is live.
 * @property {string} [day] The timeline's day while the picture is live. Without it, that is today.
 * @property {number} [from] The range to download, which exists only in playback.
 * @property {number} [to]
 * @property {number} [scale] Seconds on the timeline. Without it, the whole day.
 */

const SCALES = [3600, 240];
/** The end of the year 9999. */
const LAST_TIME = 253_402_214_400_000;
/** The range that a playback starts with. */
const USUAL_RANGE_MS = 60_000;
/** Browsers limit how often the address may change. */
const WRITE_MS = 1000;

/** @type {Readonly<State>} */
export let state = {};
/** Counts the jumps that playback has been asked to make. */
export let jumps = 0;

let changed = () => {};
let timer = 0;

/**
 * Drops what does not belong to the mode, and fills in what does.
 * @param {State} given
 * @returns {State}
 */
function whole({ stream, at, day, from, to, scale }) {
  if (at === undefined) return { stream, day: day === dayOf(Date.now()) ? undefined : day, scale };
  if (from !== undefined && to !== undefined && from < to) return { stream, at, from, to, scale };
  return { stream, at, from: at, to: at + USUAL_RANGE_MS, scale };
}

function addressOf() {
  const entries = Object.entries(state).filter(([, value]) => value !== undefined);
  const hash = new URLSearchParams(entries.map(([name, value]) => [name, String(value)]));
  return location.href.replace(/#.*/, '') + (entries.length > 0 ? `#${hash}` : '');
}

function write() {
  clearTimeout(timer);
  timer = 0;
  history.replaceState(null, '', addressOf());
}

/** Takes the state from the address. What makes no sense there is left out. */
export function readAddress() {
  const hash = new URLSearchParams(location.hash.slice(1));
  const time = (/** @type {string} */ name) => {
    const text = hash.get(name) ?? '';
    return /^\d+$/.test(text) && Number(text) < LAST_TIME ? Number(text) : undefined;
  };
  const day = hash.get('day') ?? '';
  clearTimeout(timer);
  timer = 0;
  jumps++;
  state = whole({
    stream: hash.get('stream')?.normalize(),
    at: time('at'),
    day: /^\d{4}-\d\d-\d\d$/.test(day) && dayOf(startOf(day)) === day ? day : undefined,
    from: time('from'),
    to: time('to'),
    scale: SCALES.find((scale) => scale === time('scale')),
  });
}

/**
 * For what the user does. A new `at` is a jump.
 * @param {State} change
 */
export function choose(change) {
  if ('at' in change) jumps++;
  state = whole({ ...state, ...change });
  write();
  changed();
}

/**
 * For what changes many times a second: the moment as it plays, and a handle as it is dragged.
 * @param {State} change
 */
export function advance(change) {
  state = whole({ ...state, ...change });
  timer ||= setTimeout(write, WRITE_MS);
  changed();
}

/**
 * Shows another camera, or all of them. Nothing of the last one stays, and the browser's Back button returns to it.
 * @param {string | undefined} stream
 */
export function visit(stream) {
  write();
  state = { stream };
  history.pushState(null, '', addressOf());
  changed();
}

/** The day that the timeline shows. */
export const shownDay = () => (state.at === undefined ? (state.day ?? dayOf(Date.now())) : dayOf(state.at));

/** @param {() => void} listener */
export function onChange(listener) {
  changed = listener;
}
