// One stream's day: where there is footage, where the events are, and the range to download.
import { request } from './api.js';
import { byId, make, messageOf, setText, toast, typed } from './dom.js';
import { download } from './download.js';
import { Events } from './events.js';
import { advance, choose, shownDay, state } from './state.js';
import { clockOf, dayOf, lengthOf, spanOf, startOf, ticksIn, ZONE } from './times.js';

/** @import { Span } from './times.js' */
/**
 * @typedef {{ url: string, start: string, end: string, time?: string, cause?: string, thumbnail?: string,
 *   growing?: boolean }} Clip
 */

const REFRESH_MS = 5000;
/** Pages of a thousand events. */
const MAX_PAGES = 5;
const WHOLE_DAY = 90_000;
const LEAST_RANGE_MS = 1000;

const dayField = typed('day', HTMLInputElement);
const scale = typed('scale', HTMLSelectElement);
const slider = typed('moment', HTMLInputElement);
const fromHandle = typed('range-from', HTMLInputElement);
const toHandle = typed('range-to', HTMLInputElement);

/**
 * Moves one end of the range. An end that passes the other takes it along.
 * @param {number} time
 */
const startingAt = (time) => ({ from: time, to: Math.max(state.to ?? 0, time + LEAST_RANGE_MS) });
/** @param {number} time */
const endingAt = (time) => ({ from: Math.min(state.from ?? time, time - LEAST_RANGE_MS), to: time });

export class Timeline {
  #stream;
  #signal;
  #list;
  /** What the server has said of one day. @type {{ day: string, spans: Span[], events: Span[], hint: string }} */
  #known = { day: '', spans: [], events: [], hint: '' };
  #loaded = -Infinity;
  #loading = new AbortController();
  /** The part of the day that is in view. */
  #view = { start: 0, end: 1 };
  /** What the bars were last drawn for. @type {unknown[]} */
  #drawn = [];
  #dragging = false;

  /**
   * @param {import('./api.js').Stream} stream
   * @param {AbortSignal} signal Aborts when another stream is chosen.
   */
  constructor(stream, signal) {
    this.#stream = stream;
    this.#signal = signal;
    this.#list = new Events(stream.name);
    signal.addEventListener('abort', () => this.#loading.abort());
    const showDay = (/** @type {string} */ day) => choose({ at: undefined, day });
    dayField.onchange = () => /^[2-9]\d{3}-/.test(dayField.value) && showDay(dayField.value);
    byId('day-before').onclick = () => showDay(dayOf(startOf(shownDay(), -1)));
    byId('day-after').onclick = () => showDay(dayOf(startOf(shownDay(), 1)));
    scale.onchange = () => choose({ scale: Number(scale.value) === WHOLE_DAY ? undefined : Number(scale.value) });
    slider.oninput = () => {
      this.#dragging = true;
      this.#render();
    };
    slider.onchange = () => {
      const at = Number(slider.value);
      this.#dragging = false;
      // A range that is out of view would be downloaded unseen.
      const { from = 0, to = 0 } = state;
      choose(to > this.#view.start && from < this.#view.end ? { at } : { at, from: undefined });
    };
    fromHandle.oninput = () => advance(startingAt(Number(fromHandle.value)));
    toHandle.oninput = () => advance(endingAt(Number(toHandle.value)));
    byId('from-here').onclick = () => choose(startingAt(state.at ?? 0));
    byId('to-here').onclick = () => choose(endingAt(state.at ?? 0));
    byId('download').onclick = () => this.#download();
    setText('zone', `Times in ${ZONE}`);
  }

  /** @param {boolean} available Whether the stream has a recorder whose footage this page may see. */
  follow(available) {
    if (!available) return;
    const day = shownDay();
    const isNewDay = day !== this.#known.day;
    if (isNewDay) {
      this.#known = { day, spans: [], events: [], hint: '' };
      this.#list.set([]);
      dayField.value = day;
    }
    if (isNewDay || performance.now() - this.#loaded > REFRESH_MS) void this.refresh();
    this.#render();
  }

  async refresh() {
    const { day } = this.#known;
    if (!day) return;
    this.#loading.abort();
    const { signal } = (this.#loading = new AbortController());
    this.#loaded = Infinity;
    try {
      const { spans, events, hint } = await this.#load(spanOf(day), signal);
      signal.throwIfAborted();
      this.#known = { day, spans, events, hint };
      this.#list.set(events);
    } catch (error) {
      if (signal.aborted) return;
      this.#known.hint = messageOf(error);
    }
    this.#loaded = performance.now();
    this.#render();
  }

  /**
   * @param {Span} day
   * @param {AbortSignal} signal
   */
  async #load({ start, end }, signal) {
    const { prefix } = this.#stream;
    const get = async (/** @type {string} */ route) =>
      (await request(prefix + route, { signal, timeout: 15_000 })).json();
    const timed = (/** @type {{ start: string, end: string }} */ it) => ({
      start: Date.parse(it.start),
      end: Date.parse(it.end),
    });
    /** @type {{ spans: { start: string, end: string }[], indexing: boolean }} */
    const { spans, indexing } = await get(`recordings/timeline?from=${start}&to=${end}`);
    /** @type {Clip[]} */
    const clips = [];
    let more = `?from=${start}&to=${end}&kind=clip&limit=1000`;
    for (let page = 0; more && page < MAX_PAGES; page++) {
      const { recordings, next } = await get(`recordings${more.slice(more.indexOf('?'))}`);
      clips.push(...recordings);
      more = next;
    }
    // The server's paths start at its root, and the page may be under a stream's prefix or a proxy's path.
    const routeOf = (/** @type {string} */ path) => prefix + path.slice(path.indexOf('/', 1) + 1);
    const events = clips.map((clip) => ({
      ...timed(clip),
      route: routeOf(clip.url),
      time: Date.parse(clip.time ?? clip.start),
      cause: clip.cause ?? 'clip',
      thumbnail: clip.thumbnail && routeOf(clip.thumbnail),
      growing: clip.growing === true,
    }));
    const hints = [
      indexing && 'Older files are still being found.',
      spans.length === 0 && 'Nothing was recorded on this day.',
      more && `Only the day's first ${clips.length} events are listed.`,
    ];
    return { spans: spans.map(timed), events, hint: hints.find(Boolean) || '' };
  }

  #download() {
    const { from = 0, to = 0 } = state;
    const { name, prefix } = this.#stream;
    if (to > Date.now()) return toast('The range ends in the future. Move its end, or wait for it.');
    void download(`${prefix}recordings/footage.mp4?from=${from}&to=${to}`, name, from);
  }

  /**
   * The view stays where it is for as long as it holds the moment.
   * @param {number} moment
   */
  #moveView(moment) {
    const day = spanOf(this.#known.day);
    const width = Math.min(1000 * (state.scale ?? WHOLE_DAY), day.end - day.start);
    const { start, end } = this.#view;
    if (end - start === width && start >= day.start && end <= day.end && moment >= start && moment <= end) return;
    const first = Math.max(day.start, Math.min(1000 * Math.round((moment - width / 2) / 1000), day.end - width));
    this.#view = { start: first, end: first + width };
  }

  #render() {
    if (this.#signal.aborted) return;
    const { day, spans, hint } = this.#known;
    const latest = day === dayOf(Date.now()) ? Date.now() : (spans.at(-1)?.end ?? spanOf(day).end);
    const moment = this.#dragging ? Number(slider.value) : (state.at ?? latest);
    this.#moveView(moment);
    const { start: min, end: max } = this.#view;
    const { from = min, to = min } = state;
    if (!this.#dragging) Object.assign(slider, { min, max, value: moment });
    Object.assign(fromHandle, { min, max, value: from });
    Object.assign(toHandle, { min, max, value: to });
    slider.setAttribute('aria-valuetext', clockOf(moment));
    fromHandle.setAttribute('aria-valuetext', clockOf(from));
    toHandle.setAttribute('aria-valuetext', clockOf(to));
    if (scale.value !== String(state.scale ?? WHOLE_DAY)) scale.value = String(state.scale ?? WHOLE_DAY);
    setText('range-text', `${clockOf(from)} to ${clockOf(to)}, ${lengthOf(to - from)}`);
    setText('timeline-hint', this.#dragging ? `Play from ${clockOf(moment)}` : hint);
    this.#list.render();
    this.#drawBars(state.from === undefined ? [] : [{ start: from, end: to }]);
  }

  /** @param {Span[]} range */
  #drawBars(range) {
    const subject = [this.#known, this.#view, state.from, state.to];
    if (subject.every((part, index) => part === this.#drawn[index])) return;
    this.#drawn = subject;
    const { start, end } = this.#view;
    const share = (/** @type {number} */ time) => (100 * (time - start)) / (end - start);
    const bars = (/** @type {string} */ className, /** @type {Span[]} */ spans) =>
      spans
        .filter((span) => span.end >= start && span.start <= end)
        .map((span) => {
          const element = make('i', { className });
          element.style.left = `${share(span.start)}%`;
          element.style.width = `${share(span.end) - share(span.start)}%`;
          return element;
        });
    const { spans, events } = this.#known;
    byId('spans').replaceChildren(...bars('footage', spans), ...bars('event', events), ...bars('range', range));
    const ticks = ticksIn(this.#view).map(({ time, label }) => {
      const element = make('span', { className: share(time) > 88 ? 'last' : '' }, label);
      element.style.left = `${share(time)}%`;
      return element;
    });
    byId('ticks').replaceChildren(...ticks);
  }
}
