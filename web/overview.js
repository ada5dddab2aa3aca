// All cameras at once. Each is a still that is renewed, so a site's worth of them costs little to serve and to show.
import { requestStream } from './api.js';
import { byId, make, messageOf, sleep } from './dom.js';
import { healthOf } from './health.js';

/** @import { GraphNode, Stream } from './api.js' */

const RENEW_MS = 1000;
const WIDTH = 640;

class Tile {
  #canvas = make('canvas', { width: 16, height: 9 });
  #state = make('span');
  #text = make('p', { className: 'hint' });
  #ended = new AbortController();
  #running = false;
  /** Why there is no still. */
  #trouble = '';

  /** @param {Stream} stream */
  constructor({ name, prefix }) {
    const href = `#${new URLSearchParams({ stream: name })}`;
    this.element = make('li', {}, make('a', { href }, this.#canvas, make('b', {}, name), this.#state, this.#text));
    queueMicrotask(() => void this.#renew(`${prefix}snapshot.jpg`));
  }

  /** @param {import('./health.js').Health} health */
  follow({ level, title, text }) {
    this.#running = level !== 'down';
    const blind = level === 'well' && this.#trouble !== '';
    this.element.dataset['health'] = blind ? 'down' : level;
    this.#state.textContent = blind ? 'No picture' : title;
    this.#text.textContent = text || this.#trouble;
  }

  close() {
    this.#ended.abort();
  }

  /** @param {string} route */
  async #renew(route) {
    const { signal } = this.#ended;
    while (!signal.aborted) {
      try {
        if (this.#running && !document.hidden)
          this.#paint(await createImageBitmap(await (await requestStream(route, signal)).blob()));
        this.#trouble = '';
      } catch (error) {
        this.#trouble = messageOf(error);
      }
      await sleep(RENEW_MS);
    }
  }

  /** @param {ImageBitmap} bitmap */
  #paint(bitmap) {
    const width = Math.min(WIDTH, bitmap.width);
    const height = Math.round((width * bitmap.height) / bitmap.width);
    Object.assign(this.#canvas, { width, height });
    this.#canvas.getContext('2d')?.drawImage(bitmap, 0, 0, width, height);
    bitmap.close();
  }
}

/** @type {Map<string, Tile>} */
let tiles = new Map();

/**
 * @param {Stream[]} streams None while one camera is shown.
 * @param {GraphNode[]} nodes
 * @param {import('./health.js').Health} [overall] What is wrong with every camera, as when the server is gone.
 */
export function showOverview(streams, nodes, overall) {
  const old = tiles;
  tiles = new Map(streams.map((stream) => [stream.name, old.get(stream.name) ?? new Tile(stream)]));
  for (const [name, tile] of old) if (!tiles.has(name)) tile.close();
  for (const stream of streams) tiles.get(stream.name)?.follow(overall ?? healthOf(stream, nodes));
  if ([...old.keys()].join() === [...tiles.keys()].join()) return;
  byId('tiles').replaceChildren(...Array.from(tiles.values(), ({ element }) => element));
}
