// Keeps the picture live. A connection that has fallen behind is not read to its end: a new one starts at the present.
import { Refusal } from './api.js';
import { byId, messageOf, remembered, setText, sleep, toast } from './dom.js';
import { clearPicture, playJpeg, playVideo, playWebRtc } from './players.js';
import { connectWebRtc } from './webrtc.js';

/** @typedef {'webrtc' | 'video' | 'jpeg'} Form */

const LABELS = { webrtc: 'WebRTC', video: 'Video', jpeg: 'JPEG' };
/** After WebRTC has failed, it is not tried again for this long. */
const WEBRTC_PAUSE_MS = 60_000;
const MAX_LAG_SECONDS = 0.8;
/** How much faster than the camera's clock the browser's may run. */
const DRIFT = 0.002;
/** After this long with nothing shown, the connection is taken for dead. */
const SILENCE_MS = 15_000;

/** Gives a function that says how much later than usual a stream has reached a time. */
function lagMeter() {
  let least = Infinity;
  return (/** @type {number} */ seconds) => {
    const offset = (performance.now() / 1000) * (1 - DRIFT) - seconds;
    least = Math.min(least, offset);
    return offset - least;
  };
}

export class Picture {
  /** Whether a picture of this stream has been shown, with no trouble since. */
  live = false;
  /** Why there is no picture, if the server or the browser has said. */
  trouble = '';
  /** @type {Form} */
  form = 'video';
  #choice = remembered('localStorage', 'form');
  /** @type {Map<Form, string>} */
  #impossible = new Map();
  /** @type {{ prefix: string, usual: Form } | undefined} */
  #stream;
  #attempt = new AbortController();
  /** A connection that is being tried, or whose `stream` is ready. @type {{ ended: AbortController, stream?: MediaStream } | undefined} */
  #webRtc;
  #webRtcFailed = -Infinity;
  #running = false;
  /** Whether the picture that is up belongs to another stream. */
  #foreign = false;
  #changed;

  /** @param {() => void} changed */
  constructor(changed) {
    this.#changed = changed;
    document.addEventListener('visibilitychange', () => this.#restart());
    byId('form').onclick = () => {
      this.#choice.set({ webrtc: 'video', video: 'jpeg', jpeg: 'webrtc' }[this.form]);
      this.#webRtcFailed = -Infinity;
      this.#impossible.clear();
      this.#restart();
    };
  }

  /** @param {{ prefix: string, usual: Form } | undefined} stream Undefined while there is nothing to show. */
  show(stream) {
    if (stream?.prefix === this.#stream?.prefix) return;
    this.#stream = stream;
    this.live = false;
    this.trouble = '';
    this.#impossible.clear();
    this.#restart();
  }

  /** Takes the picture down, for when another stream is chosen. */
  clear() {
    this.#stream = undefined;
    this.#webRtcFailed = -Infinity;
    this.#foreign = !this.#attempt.signal.aborted && this.#running;
    this.live = false;
    this.trouble = '';
    clearPicture();
    this.#restart();
  }

  /** @param {string} prefix */
  async #tryWebRtc(prefix) {
    if (this.#webRtc || performance.now() - this.#webRtcFailed < WEBRTC_PAUSE_MS) return;
    /** @type {{ ended: AbortController, stream?: MediaStream }} */
    const own = (this.#webRtc = { ended: new AbortController() });
    own.ended.signal.onabort = () => {
      if (this.#webRtc !== own) return;
      this.#webRtc = undefined;
      if (own.stream) this.#attempt.abort();
      else this.#webRtcFailed = performance.now();
    };
    own.stream = await connectWebRtc(prefix, own.ended).catch(() => void own.ended.abort());
    if (own.stream) this.#attempt.abort();
  }

  #restart() {
    const webRtc = this.#webRtc;
    this.#webRtc = undefined;
    webRtc?.ended.abort();
    this.#attempt.abort();
    if (!this.#running) void this.#run();
  }

  async #run() {
    this.#running = true;
    while (this.#stream && !document.hidden) {
      const wanted = this.#choice.get() || (this.#stream.usual === 'video' ? 'webrtc' : 'jpeg');
      if (wanted === 'webrtc' && !this.#impossible.has('video')) void this.#tryWebRtc(this.#stream.prefix);
      /** @type {Form[]} */
      const forms = wanted === 'jpeg' ? ['jpeg', 'video'] : ['video', 'jpeg'];
      const form = this.#webRtc?.stream ? 'webrtc' : forms.find((candidate) => !this.#impossible.has(candidate));
      if (!form) {
        this.#report(false, this.#impossible.get('jpeg'));
        break;
      }
      if (form === forms[1] && form !== this.form && this.#choice.get())
        toast([...this.#impossible.values()].join(' '));
      this.form = form;
      setText('form-label', LABELS[form]);
      await sleep(await this.#play(this.#stream.prefix, form));
    }
    this.#running = false;
  }

  /**
   * Resolves to the milliseconds to wait before the next attempt.
   * @param {string} prefix
   * @param {Form} form
   */
  async #play(prefix, form) {
    const attempt = (this.#attempt = new AbortController());
    const { signal } = attempt;
    const lag = lagMeter();
    let lastShown = performance.now();
    const watchdog = setInterval(() => {
      if (performance.now() - lastShown < SILENCE_MS) return;
      this.#report(false);
      this.#webRtc?.ended.abort();
      attempt.abort();
    }, 1000);
    try {
      const stream = this.#webRtc?.stream;
      await (stream ? playWebRtc.bind(undefined, stream) : form === 'jpeg' ? playJpeg : playVideo)({
        prefix,
        signal,
        received: (seconds) => lag(seconds) > MAX_LAG_SECONDS && attempt.abort(),
        shown: () => {
          lastShown = performance.now();
          if (!signal.aborted) this.#report(true);
        },
      });
      return 200;
    } catch (error) {
      if (signal.aborted) return 0;
      if (error instanceof Refusal && error.status === 501) {
        this.#impossible.set(form, error.message);
        return 0;
      }
      this.#report(false, error instanceof Refusal ? messageOf(error) : '');
      return 1000;
    } finally {
      clearInterval(watchdog);
      attempt.abort();
      // A player leaves its last picture up as it ends.
      if (this.#foreign) clearPicture();
      this.#foreign = false;
    }
  }

  /** @param {boolean} live */
  #report(live, trouble = '') {
    if (live === this.live && trouble === this.trouble) return;
    this.live = live;
    this.trouble = trouble;
    this.#changed();
  }
}
