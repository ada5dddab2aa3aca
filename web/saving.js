// The snapshot and record buttons.
import { chunksOf, request } from './api.js';
import { formatBytes, make, messageOf, setText, toast, typed } from './dom.js';
import { fragmentSplitter } from './framing.js';
import { currentPicture } from './players.js';

/** @import { GraphNode, Stream } from './api.js' */

/** A recording in the browser is saved, and ends, at this size. */
const MAX_BYTES = 400 * 2 ** 20;

const record = typed('record', HTMLButtonElement);
const snapshot = typed('snapshot', HTMLButtonElement);

/**
 * @param {Blob} blob
 * @param {string} name
 * @param {string} extension
 */
function save(blob, name, extension, when = new Date()) {
  const local = new Date(when.getTime() - 60_000 * when.getTimezoneOffset()).toISOString();
  const download = `${name}-${local.slice(0, 19).replace(/[-:]/g, '').replace('T', '-')}.${extension}`;
  const href = URL.createObjectURL(blob);
  make('a', { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  toast(`Saved ${download}`);
}

/** @returns {Promise<Blob | null>} */
function screenAsJpeg() {
  const { image, width, height } = currentPicture();
  const canvas = make('canvas', { width, height });
  canvas.getContext('2d')?.drawImage(image, 0, 0);
  return new Promise((resolve) => canvas.toBlob(resolve, 'image/jpeg', 0.95));
}

export class Saving {
  /** @type {Stream | undefined} */
  #stream;
  /** The server's recorder, if there is one that this page may use. @type {GraphNode | undefined} */
  #recorder;
  /** The recording in this browser. @type {AbortController | undefined} */
  #local;
  #live = false;

  /** @param {() => void} refresh Asks for the status again. */
  constructor(refresh) {
    const report = (/** @type {unknown} */ error) => toast(messageOf(error));
    snapshot.onclick = () => this.#snapshot().catch(report);
    record.onclick = () => this.#toggle().catch(report).finally(refresh);
    addEventListener('beforeunload', (event) => this.#local && event.preventDefault());
  }

  /**
   * @param {Stream | undefined} stream
   * @param {GraphNode | undefined} recorder
   * @param {boolean} live
   */
  follow(stream, recorder, live) {
    [this.#stream, this.#recorder, this.#live] = [stream, recorder, live];
    this.#render();
  }

  #render() {
    const recording = this.#local !== undefined || this.#recorder?.recording === true;
    snapshot.disabled = !this.#live;
    record.disabled = !this.#live && !recording && !this.#recorder;
    record.setAttribute('aria-pressed', String(recording));
    record.title = this.#recorder ? "Record on the camera's machine (R)" : 'Record to a file in this browser (R)';
    if (!this.#local) setText('record-label', recording ? 'Stop' : 'Record');
  }

  async #snapshot() {
    if (!this.#stream) return;
    const { prefix, name } = this.#stream;
    // A board may have a video encoder and none for JPEG.
    const blob = await request(`${prefix}snapshot.jpg`).then((response) => response.blob(), screenAsJpeg);
    if (blob) save(blob, name, 'jpg');
  }

  async #toggle() {
    if (this.#local) return this.#local.abort();
    if (!this.#stream) return;
    if (!this.#recorder) return this.#recordHere(this.#stream);
    const on = !this.#recorder.recording;
    /** @type {{ file?: string }} */
    const { file } = await (await request(`${this.#stream.prefix}record`, { body: { on } })).json();
    toast(on ? "Recording on the camera's machine." : `Stopped recording${file ? ` to ${file}` : '.'}`);
  }

  /**
   * It has a connection of its own, so it goes on while the tab is hidden. However it ends, what has come is saved.
   * @param {Stream} stream
   */
  async #recordHere({ prefix, name }) {
    const { signal } = (this.#local = new AbortController());
    const [started, split] = [new Date(), fragmentSplitter()];
    /** @type {import('./framing.js').Bytes[]} */
    const fragments = [];
    let bytes = 0;
    this.#render();
    try {
      for await (const chunk of chunksOf(await request(`${prefix}stream.mp4`, { signal }))) {
        fragments.push(...split(chunk));
        const seconds = Math.floor((Date.now() - started.getTime()) / 1000);
        setText('record-label', `Stop ${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`);
        if ((bytes += chunk.length) > MAX_BYTES) break;
      }
    } catch (error) {
      if (!signal.aborted && fragments.length === 0) throw error;
    } finally {
      if (fragments.length > 0) save(new Blob(fragments, { type: 'video/mp4' }), name, 'mp4', started);
      if (bytes > MAX_BYTES) toast(`The recording was saved at its limit of ${formatBytes(MAX_BYTES)}.`);
      this.#local.abort();
      this.#local = undefined;
      this.#render();
    }
  }
}
