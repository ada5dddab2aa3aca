// One stream's day: where there is footage, where the events are, and the player for them.
import { linkTo, request } from './api.js';
import { byId, make, messageOf, patchChildren, setText, toast, typed } from './dom.js';
import { pastVideo, playPast } from './playback.js';

/** @import { Span } from './playback.js' */
/** @typedef {{ url: string, start: string, duration_ms: number, cause?: string, thumbnail?: string }} Clip */

const REFRESH_MS = 5000;
/** On a busy day only the first pages of events are fetched. The list shows the newest of the events in view. */
const [MAX_PAGES, MAX_LISTED] = [5, 50];

const dayField = typed('day', HTMLInputElement);
const scale = typed('scale', HTMLSelectElement);
const slider = typed('moment', HTMLInputElement);
const length = typed('download-length', HTMLSelectElement);

/** @param {Date} date */
const dayOf = (date) => new Date(date.getTime() - 60_000 * date.getTimezoneOffset()).toISOString().slice(0, 10);
/** @param {number} time */
const clockOf = (time) => new Date(time).toTimeString().slice(0, 8);

export class Timeline {
  #prefix;
  #signal;
  #changed;
  /** @type {Span[]} */
  #spans = [];
  /** @type {Clip[]} */
  #clips = [];
  #loaded = -Infinity;
  #loading = new AbortController();
  /** @type {AbortController | undefined} */
  #playing;
  /** The moment that is shown, or being chosen. Undefined while live. @type {number | undefined} */
  #moment;
  #dragging = false;
  /** Whether the day follows the calendar, as nobody has chosen another. */
  #today = true;
  #view = { start: 0, end: 1 };

  /**
   * @param {string} prefix
   * @param {AbortSignal} signal Aborts when another stream is chosen.
   * @param {() => void} changed Called when `past` has changed.
   */
  constructor(prefix, signal, changed) {
    this.#prefix = prefix;
    this.#signal = signal;
    this.#changed = changed;
    signal.addEventListener('abort', () => (this.#loading.abort(), this.#stop()));
    dayField.value = dayOf(new Date());
    dayField.onchange = () => this.#chooseDay(0);
    byId('day-before').onclick = () => this.#chooseDay(-1);
    byId('day-after').onclick = () => this.#chooseDay(1);
    scale.onchange = length.onchange = () => this.#render(true);
    slider.oninput = () => {
      this.#dragging = true;
      this.#moment = Number(slider.value);
      this.#render();
    };
    slider.onchange = () => void this.#play(Number(slider.value));
    byId('go-live').onclick = () => (this.#stop(), this.#render(true), changed());
    byId('pause').onclick = () => (pastVideo.paused ? void pastVideo.play().catch(() => undefined) : pastVideo.pause());
    pastVideo.onplay = pastVideo.onpause = () => setText('pause', pastVideo.paused ? 'Play' : 'Pause');
    byId('events').onclick = ({ target }) => {
      const start = target instanceof Element && target.closest('button')?.value;
      if (start) void this.#play(Number(start));
    };
    setText('timeline-hint', '');
    this.#render(true);
  }

  /** Whether past footage is on the screen. */
  get past() {
    return this.#playing !== undefined;
  }

  /** @param {boolean} available Whether the stream has a recorder whose footage this page may see. */
  follow(available) {
    byId('timeline').hidden = !available && !this.past;
    if (available && performance.now() - this.#loaded > REFRESH_MS) void this.refresh();
  }

  async refresh() {
    this.#loading.abort();
    const { signal } = (this.#loading = new AbortController());
    this.#loaded = Infinity;
    if (this.#today && !this.past) dayField.value = dayOf(new Date());
    const { start, end } = this.#day();
    const get = async (/** @type {string} */ route) => (await request(route, { signal, timeout: 15_000 })).json();
    try {
      const query = `from=${start}&to=${end}`;
      /** @type {{ spans: { start: string, end: string }[], indexing: boolean }} */
      const { spans, indexing } = await get(`${this.#prefix}recordings/timeline?${query}`);
      /** @type {Clip[]} */
      const clips = [];
      let route = `/${this.#prefix}recordings?${query}&kind=clip&limit=1000`;
      for (let page = 0; route && page < MAX_PAGES; page++) {
        const { recordings, next } = await get(`${this.#prefix}recordings${route.slice(route.indexOf('?'))}`);
        clips.push(...recordings);
        route = next;
      }
      signal.throwIfAborted();
      this.#spans = spans.map((span) => ({ start: Date.parse(span.start), end: Date.parse(span.end) }));
      this.#clips = clips;
      const empty = spans.length === 0 ? 'Nothing was recorded on this day.' : '';
      setText('timeline-hint', indexing ? 'Older files are still being found.' : empty);
    } catch (error) {
      if (signal.aborted) return;
      setText('timeline-hint', messageOf(error));
    }
    this.#loaded = performance.now();
    this.#render(!this.past && !this.#dragging);
  }

  #day() {
    const start = new Date(`${dayField.value || dayOf(new Date())}T00:00`);
    return { start: start.getTime(), end: start.setDate(start.getDate() + 1) };
  }

  /** @param {number} step Days from the one in the field. */
  #chooseDay(step) {
    const day = new Date(this.#day().start);
    day.setDate(day.getDate() + step);
    dayField.value = dayOf(day);
    this.#today = dayField.value === dayOf(new Date());
    this.#spans = [];
    this.#clips = [];
    this.#stop();
    this.#render(true);
    this.#changed();
    void this.refresh();
  }

  /** @param {number} from */
  async #play(from) {
    this.#playing?.abort();
    const { signal } = (this.#playing = new AbortController());
    this.#dragging = false;
    this.#moment = from;
    byId('lens').append(pastVideo);
    this.#render(true);
    this.#changed();
    const reached = (/** @type {number} */ time) => {
      if (this.#dragging) return;
      this.#moment = time;
      this.#render(time > this.#view.end);
    };
    const nextStart = (/** @type {number} */ time) => this.#spans.find(({ start }) => start > time)?.start;
    try {
      await playPast({ prefix: this.#prefix, from, signal, nextStart, reached });
      toast("That is the end of the day's footage.");
    } catch (error) {
      if (signal.aborted) return;
      toast(messageOf(error));
      if (pastVideo.readyState === 0) byId('go-live').click();
    }
  }

  #stop() {
    this.#playing?.abort();
    this.#playing = this.#moment = undefined;
    pastVideo.remove();
    pastVideo.removeAttribute('src');
    pastVideo.load();
  }

  /** @param {boolean} centre Whether to move the part in view to the moment. */
  #render(centre = false) {
    if (this.#signal.aborted) return;
    const day = this.#day();
    const moment = this.#moment ?? (this.#today ? Date.now() : (this.#spans.at(-1)?.end ?? day.end));
    if (centre) {
      const width = Math.min(1000 * Number(scale.value), day.end - day.start);
      const start = Math.max(day.start, Math.min(moment - width / 2, day.end - width));
      this.#view = { start, end: start + width };
    }
    const { start, end } = this.#view;
    if (!this.#dragging) Object.assign(slider, { min: start, max: end, value: moment });
    slider.setAttribute('aria-valuetext', clockOf(moment));
    const bar = (/** @type {string} */ className, /** @type {Span} */ span) => {
      const element = make('i', { className });
      element.style.left = `${(100 * (span.start - start)) / (end - start)}%`;
      element.style.width = `${(100 * (span.end - span.start)) / (end - start)}%`;
      return element;
    };
    const inView = (/** @type {Span} */ span) => span.end >= start && span.start <= end;
    const events = this.#clips
      .map((clip) => ({ clip, start: Date.parse(clip.start), end: Date.parse(clip.start) + clip.duration_ms }))
      .filter(inView);
    const bars = [
      ...this.#spans.filter(inView).map((span) => bar('footage', span)),
      ...events.map((span) => bar('event', span)),
    ];
    byId('spans').replaceChildren(...bars);
    patchChildren(
      byId('ticks'),
      [0, 1, 2, 3, 4].map((step) => make('span', {}, clockOf(start + (step * (end - start)) / 4).slice(0, 5))),
    );
    patchChildren(byId('events'), events.slice(-MAX_LISTED).reverse().map(eventRow));

    byId('player').hidden = this.#moment === undefined;
    setText('clock', clockOf(moment));
    const range = `from=${Math.round(moment)}&to=${Math.round(moment) + 1000 * Number(length.value)}`;
    byId('download').setAttribute('href', linkTo(`${this.#prefix}recordings/footage.mp4?${range}&download`));
  }
}

/** @param {{ clip: Clip, start: number }} event */
function eventRow({ clip: { url, duration_ms: duration, cause = 'clip', thumbnail }, start }) {
  // The page may be under a stream's prefix, or under a proxy's path.
  const link = (/** @type {string} */ path) => linkTo(document.body.dataset['root'] + path.slice(1));
  const picture = thumbnail ? [make('img', { src: link(thumbnail), alt: '', loading: 'lazy' })] : [];
  const words = [
    make('b', {}, clockOf(start)),
    make('span', {}, cause),
    make('small', {}, `${Math.round(duration / 1000)} s`),
  ];
  const play = make('button', { value: String(start) }, ...picture, ...words);
  return make('li', {}, play, make('a', { href: link(`${url}?download`) }, 'Download'));
}
