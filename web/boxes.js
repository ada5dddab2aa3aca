// Draws detectors' results over the live picture, each with the picture that it is about or the next.
import { chunksOf, requestStream } from './api.js';
import { make, setText, sleep, typed } from './dom.js';
import { shownTime, toTicks } from './players.js';

/**
 * @typedef {{ xmin: number, ymin: number, xmax: number, ymax: number, name?: string, label?: number, score?: number,
 *   track?: number, corners?: number[][], keypoints?: number[][] }} Detection
 * @typedef {{ time: number, delay: number, detections: Detection[] }} Results `delay` is how far behind the picture they came.
 */

/** Times are on the 90 kHz clock. */
const SECOND = 90_000;
/** How long results are drawn. A slow detector's are drawn until its next ones are due, and this much more. */
const MAX_AGE = 2 * SECOND;
/** Results that come later than this are said to be late. */
const LATE = SECOND;
/** A picture's time is known to about this. */
const SLACK = 900;
const [MAX_KEPT, MAX_DRAWN] = [128, 256];

const layer = typed('boxes', HTMLDivElement);

/**
 * @param {string} className
 * @param {Record<string, number>} shares Of the picture, by CSS property.
 * @param {(Node | string)[]} children
 */
function placed(className, shares, ...children) {
  const element = make('div', { className }, ...children);
  for (const [name, share] of Object.entries(shares)) element.style.setProperty(name, `${100 * share}%`);
  return element;
}

/** @param {Detection} detection */
function elementsOf({ xmin, ymin, xmax, ymax, label, name = String(label ?? ''), score, track, corners, keypoints }) {
  const sure = typeof score === 'number' && name !== 'motion' ? ` ${Math.round(100 * score)}%` : '';
  const caption = make('span', {}, `${name}${track === undefined ? '' : ` #${track}`}${sure}`);
  const kind = name === 'motion' ? 'box motion' : corners ? 'box turned' : 'box';
  // A caption goes above its box where there is room, and otherwise below.
  caption.className = `${ymin > 0.08 ? 'above' : ymax < 0.92 ? 'below' : ''} ${xmin > 0.7 ? 'leftward' : ''}`;
  const box = placed(kind, { left: xmin, top: ymin, width: xmax - xmin, height: ymax - ymin }, caption);
  const points = (Array.isArray(keypoints) ? keypoints : []).filter((point) => (point?.[2] ?? 1) >= 0.5);
  const dots = points.map((point) => placed('point', { left: Number(point?.[0]), top: Number(point?.[1]) }));
  if (!Array.isArray(corners)) return [box, ...dots];
  const outline = placed('outline', {});
  outline.style.clipPath = `polygon(${corners.map((corner) => `${100 * Number(corner?.[0])}% ${100 * Number(corner?.[1])}%`).join()})`;
  return [outline, box, ...dots];
}

/** Draws the detections of one stream. */
export class Boxes {
  #prefix;
  /** By node, oldest first. @type {Map<string, Results[]>} */
  #kept = new Map();
  #nodes = '';
  #listening = new AbortController();
  /** @type {(Results | undefined)[]} */
  #drawn = [];

  /**
   * @param {string} prefix
   * @param {AbortSignal} signal Aborts when another stream is chosen.
   */
  constructor(prefix, signal) {
    this.#prefix = prefix;
    signal.addEventListener('abort', () => this.follow([]));
    document.addEventListener('visibilitychange', () => document.hidden && this.follow([]), { signal });
  }

  /** @param {string[]} nodes Those whose results are about this picture. None while it is not live. */
  follow(nodes) {
    const query = String(new URLSearchParams(nodes.map((id) => ['node', id])));
    if (query === this.#nodes) return;
    this.#listening.abort();
    const { signal } = (this.#listening = new AbortController());
    this.#nodes = query;
    this.#drawn = [];
    this.#kept.clear();
    layer.replaceChildren();
    setText('boxes-note', '');
    if (!query) return;
    const draw = () => signal.aborted || (this.#draw(), requestAnimationFrame(draw));
    draw();
    void this.#listen(`${this.#prefix}events?${query}`, signal);
  }

  /**
   * @param {string} route
   * @param {AbortSignal} signal
   */
  async #listen(route, signal) {
    while (!signal.aborted) {
      try {
        const decoder = new TextDecoder();
        let text = '';
        for await (const chunk of chunksOf(await requestStream(route, signal))) {
          const events = (text + decoder.decode(chunk, { stream: true })).split('\n\n');
          text = events.pop() ?? '';
          for (const event of events.filter((each) => each.startsWith('event: results\n')))
            this.#keep(JSON.parse(event.slice(event.indexOf('{'))));
        }
      } catch {
        // The page says by itself when the server is gone.
      }
      await sleep(1000);
    }
  }

  /** @param {{ node: string, timestamp: string, detections?: unknown }} document */
  #keep({ node, timestamp, detections }) {
    const list = Array.isArray(detections) ? detections.filter(Boolean).slice(0, MAX_DRAWN) : [];
    const time = toTicks(timestamp);
    const delay = Math.max(0, (shownTime() - time) | 0);
    this.#kept.set(node, [...(this.#kept.get(node) ?? []).slice(1 - MAX_KEPT), { time, delay, detections: list }]);
  }

  #draw() {
    const shown = shownTime();
    const fits = (/** @type {Results} */ { time, delay }) =>
      ((shown - time) | 0) >= -SLACK && ((shown - time) | 0) < MAX_AGE + 2 * delay;
    const chosen = Array.from(this.#kept.values(), (all) =>
      Number.isNaN(shown) ? all.at(-1) : all.filter(fits).at(-1),
    );
    if (chosen.every((results, index) => results === this.#drawn[index])) return;
    this.#drawn = chosen;
    const delay = Math.max(...chosen.map((results) => results?.delay ?? 0));
    setText(
      'boxes-note',
      delay > LATE ? `The detector is slow: boxes are ${Math.round(delay / SECOND)} s behind.` : '',
    );
    layer.replaceChildren(...chosen.flatMap((results) => results?.detections.flatMap(elementsOf) ?? []));
  }
}
