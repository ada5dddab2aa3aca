// The list of a day's events, oldest first, so that a new one moves no other. And the buttons that step through them.
import { linkTo } from './api.js';
import { byId, make, setText, typed } from './dom.js';
import { download } from './download.js';
import { choose, state } from './state.js';
import { clockOf } from './times.js';

/**
 * @typedef {object} Event
 * @property {string} route Where its clip is.
 * @property {number} start
 * @property {number} end
 * @property {number} time When its cause was seen.
 * @property {string} cause
 * @property {string} [thumbnail]
 * @property {boolean} growing Whether its clip is still being written.
 */

const list = byId('events');
const before = typed('event-before', HTMLButtonElement);
const after = typed('event-after', HTMLButtonElement);

/** An event is played from this long before its cause. Its clip may begin a long GOP earlier than that. */
const LEAD_MS = 3000;

/** @param {Event} event */
const play = ({ start, end, time }) => choose({ at: Math.max(start, time - LEAD_MS), from: start, to: end });

class Row {
  /** Whoever came before this time is in the same clip, and has no event of their own. */
  #until = make('small');
  #save = make('button', { className: 'save' });
  /** @type {HTMLImageElement | undefined} */
  #picture;

  /**
   * @param {string} stream
   * @param {Event} event
   */
  constructor(stream, event) {
    this.event = event;
    const cause = make('span', { title: event.cause }, event.cause);
    this.button = make('button', { className: 'play' }, make('b', {}, clockOf(event.time)), this.#until, cause);
    this.button.onclick = () => play(this.event);
    this.#save.onclick = () => void download(event.route, stream, event.time);
    this.element = make('li', {}, this.button, this.#save);
  }

  /** @param {Event} event */
  update(event) {
    const { end, growing, thumbnail } = (this.event = event);
    this.#until.textContent = growing ? 'until now' : `until ${clockOf(end)}`;
    Object.assign(this.#save, { disabled: growing, textContent: growing ? 'Recording' : 'Download' });
    if (!thumbnail) return;
    if (!this.#picture) this.button.prepend((this.#picture = make('img', { alt: '', loading: 'lazy' })));
    // A picture is loaded only when it is scrolled to, and the ticket in its address may be too old by then.
    if (this.#picture.naturalWidth === 0 && this.#picture.getAttribute('src') !== linkTo(thumbnail))
      this.#picture.src = linkTo(thumbnail);
  }
}

export class Events {
  #stream;
  /** By route. @type {Map<string, Row>} */
  #rows = new Map();
  /** @type {Row | undefined} */
  #current;

  /** @param {string} stream */
  constructor(stream) {
    this.#stream = stream;
    before.onclick = () => this.#step(0);
    after.onclick = () => this.#step(1);
    list.replaceChildren();
  }

  /** @param {Event[]} events Oldest first. */
  set(events) {
    const old = this.#rows;
    this.#rows = new Map(events.map((event) => [event.route, old.get(event.route) ?? new Row(this.#stream, event)]));
    for (const [route, { element }] of old) if (!this.#rows.has(route)) element.remove();
    events.forEach((event, index) => {
      const row = this.#rows.get(event.route);
      row?.update(event);
      if (row && list.children[index] !== row.element) list.insertBefore(row.element, list.children[index] ?? null);
    });
    if (old.size === 0) list.scrollTop = list.scrollHeight;
  }

  /** Marks the event that is being played. */
  render() {
    const { rows, index, neighbours } = this.#place();
    const current = rows[index];
    before.disabled = !neighbours[0];
    after.disabled = !neighbours[1];
    const count = `${rows.length} event${rows.length === 1 ? '' : 's'}`;
    setText('event-count', current ? `${index + 1} of ${count}` : count);
    if (current === this.#current) return;
    this.#current?.button.removeAttribute('aria-current');
    this.#current = current;
    current?.button.setAttribute('aria-current', 'true');
    const top = current?.element.offsetTop ?? list.scrollTop;
    const bottom = top + (current?.element.offsetHeight ?? 0);
    list.scrollTop = Math.min(top, Math.max(list.scrollTop, bottom - list.clientHeight));
  }

  /** Which event is being played, if any, and the events on either side of the moment. */
  #place() {
    const rows = [...this.#rows.values()];
    const { at = Infinity, from } = state;
    // Clips overlap, and playback may begin a moment early, so the event that was chosen comes first.
    const chosen = rows.findIndex(({ event }) => event.start === from && at > from - 1000 && at <= event.end);
    const started = chosen >= 0 ? chosen + 1 : rows.filter(({ event }) => event.start <= at).length;
    const index = at <= (rows[started - 1]?.event.end ?? -Infinity) ? started - 1 : -1;
    return { rows, index, neighbours: [rows[(index < 0 ? started : index) - 1], rows[started]] };
  }

  /** @param {0 | 1} side */
  #step(side) {
    const row = this.#place().neighbours[side];
    if (row) play(row.event);
  }
}
