// The snapshot, record and clip buttons.
import { chunksOf, Refusal, request, requestStream } from './api.js';
import { byId, formatBytes, make, messageOf, setText, toast, typed } from './dom.js';
import { fragmentSplitter } from './framing.js';
import { currentPicture } from './players.js';
import { fileName } from './times.js';

/** @import { GraphNode, Stream } from './api.js' */

/** A recording in the browser is saved, and ends, at this size. */
const MAX_BYTES = 400 * 2 ** 20;

const record = typed('record', HTMLButtonElement);
const clip = typed('clip', HTMLButtonElement);
const snapshot = typed('snapshot', HTMLButtonElement);

/**
 * @param {Blob} blob
 * @param {string} name
 * @param {string} extension
 */
export function save(blob, name, extension, when = Date.now()) {
  const download = `${fileName(name, when)}.${extension}`;
  const href = URL.createObjectURL(blob);
  make('a', { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  toast(`Saved ${download}`);
}

/**
 * @param {{ image: CanvasImageSource, width: number, height: number }} picture
 * @returns {Promise<Blob | null>}
 */
export function asJpeg({ image, width, height }) {
  const canvas = make('canvas', { width, height });
  canvas.getContext('2d')?.drawImage(image, 0, 0);
  return new Promise((resolve) => canvas.toBlob(resolve, 'image/jpeg', 0.95));
}

/** @param {unknown} error */
const report = (error) => toast(messageOf(error));

/** The snapshot and recording buttons of one stream. */
export class Saving {
  #stream;
  #signal;
  #refresh;
  /** The server's recorder, if there is one that this page may use. @type {GraphNode | undefined} */
  #recorder;
  /** The recording in this browser. @type {AbortController | undefined} */
  #local;
  /** What the last press asked of the recorder, until the status shows the answer. @type {boolean | undefined} */
  #asked;
  #presses = Promise.resolve();
  #live = false;

  /**
   * @param {Stream} stream
   * @param {AbortSignal} signal Aborts when another stream is chosen, which saves a recording in the browser.
   * @param {() => Promise<void>} refresh Asks for the status and the timeline again.
   */
  constructor(stream, signal, refresh) {
    this.#stream = stream;
    this.#signal = signal;
    this.#refresh = refresh;
    snapshot.onclick = () => this.#snapshot().catch(report);
    record.onclick = () => this.#toggle();
    clip.onclick = () => this.#clip().catch(report);
    addEventListener('beforeunload', (event) => this.#local && event.preventDefault(), { signal });
    signal.addEventListener('abort', () => this.#local?.abort());
  }

  /**
   * Updates the buttons from the latest status.
   * @param {GraphNode | undefined} recorder
   * @param {boolean} allowed Whether this page may control it.
   * @param {boolean} live Whether the camera gives pictures now.
   */
  follow(recorder, allowed, live) {
    this.#recorder = allowed ? recorder : undefined;
    this.#live = live;
    const failing = recorder?.state === 'failed' || (recorder?.state === 'lost' && live);
    byId('recorder-trouble').hidden = !failing;
    const what = recorder?.state === 'failed' ? 'Footage is not being saved.' : 'Footage is being lost.';
    setText('recorder-trouble', failing ? `${what} ${recorder.reason ?? ''}` : '');
    this.#render();
  }

  #render() {
    if (this.#signal.aborted) return;
    const recording = this.#local !== undefined || (this.#asked ?? this.#recorder?.recording === true);
    snapshot.disabled = !this.#live;
    record.disabled = !this.#live && !recording && !this.#recorder;
    clip.hidden = !this.#recorder;
    record.setAttribute('aria-pressed', String(recording));
    record.title = this.#recorder ? "Record on the camera's machine (R)" : 'Record to a file in this browser (R)';
    if (!this.#local) setText('record-label', recording ? 'Stop' : 'Record');
  }

  async #snapshot() {
    const { prefix, name } = this.#stream;
    const blob = await request(`${prefix}snapshot.jpg`).then(
      (response) => response.blob(),
      (error) => {
        // A board may have a video encoder and none for JPEG.
        if (error instanceof Refusal && error.status === 501 && this.#live && !this.#signal.aborted)
          return asJpeg(currentPicture());
        throw new Error(`No picture was saved. ${messageOf(error)}`);
      },
    );
    if (blob) save(blob, name, 'jpg');
  }

  async #clip() {
    /** @type {{ file: string }} */
    const { file } = await (await request(`${this.#stream.prefix}clip`, { body: { cause: 'page' } })).json();
    toast(`Saving a clip to ${file}`);
    await this.#refresh();
  }

  /** Each press reverses what the previous press asked for, and the requests reach the server in order. */
  #toggle() {
    if (this.#local) return this.#local.abort();
    if (!this.#recorder) return void this.#recordHere().catch(report);
    const on = (this.#asked = !(this.#asked ?? this.#recorder.recording));
    const press = (this.#presses = this.#presses
      .then(() => this.#turn(on))
      .catch(report)
      .then(async () => {
        if (press === this.#presses) await this.#refresh();
        if (press === this.#presses) this.#asked = undefined;
        this.#render();
      }));
    this.#render();
  }

  /** @param {boolean} on */
  async #turn(on) {
    /** @type {{ file?: string, reason?: string, warning?: string }} */
    const { file, reason, warning } = await (await request(`${this.#stream.prefix}record`, { body: { on } })).json();
    if (on) toast(file ? "Recording on the camera's machine." : 'Recording starts when pictures come.');
    else if (reason) toast(`Nothing was recorded. ${reason}`);
    else toast(`Stopped recording${file ? ` to ${file}` : '.'}${warning ? `. ${warning}` : ''}`);
  }

  /**
   * Recording in the browser uses its own connection, so it goes on while the tab is hidden. However it ends, what has
   * arrived is saved.
   */
  async #recordHere() {
    const { prefix, name } = this.#stream;
    const { signal } = (this.#local = new AbortController());
    const started = Date.now();
    const split = fragmentSplitter();
    /** @type {import('./framing.js').Bytes[]} */
    const fragments = [];
    let bytes = 0;
    this.#render();
    try {
      for await (const chunk of chunksOf(await requestStream(`${prefix}stream.mp4`, signal))) {
        fragments.push(...split(chunk));
        const seconds = Math.floor((Date.now() - started) / 1000);
        if (!signal.aborted)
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
