// The playback mode of one stream, and its buttons. It plays whatever moment the state has.
import { Refusal } from './api.js';
import { byId, messageOf, setText, toast } from './dom.js';
import { pastVideo, playPast } from './past.js';
import { asJpeg, save } from './saving.js';
import { advance, choose, jumps, state } from './state.js';
import { clockOf, lengthOf } from './times.js';

const STEP_MS = 10_000;
/** A shorter gap is only the seam between two files. */
const GAP_MS = 1500;
/** Footage that ends less than this long ago has reached the present. */
const PRESENT_MS = 30_000;

/** @param {string} [why] */
function goLive(why) {
  if (why) toast(why);
  choose({ at: undefined });
}

export class Player {
  /** What keeps it from playing, as a title and a sentence. @type {[string, string] | undefined} */
  trouble;
  #stream;
  #changed;
  /** @type {{ ended: AbortController, jump: number } | undefined} */
  #playing;

  /**
   * @param {import('./api.js').Stream} stream
   * @param {AbortSignal} signal Aborts when another stream is chosen.
   * @param {() => void} changed
   */
  constructor(stream, signal, changed) {
    this.#stream = stream;
    this.#changed = changed;
    signal.addEventListener('abort', () => this.#stop());
    byId('go-live').onclick = () => goLive();
    byId('back').onclick = () => choose({ at: (state.at ?? 0) - STEP_MS });
    byId('forward').onclick = () => choose({ at: (state.at ?? 0) + STEP_MS });
    byId('pause').onclick = () => (pastVideo.paused ? void pastVideo.play().catch(() => undefined) : pastVideo.pause());
    byId('past-snapshot').onclick = () => void this.#snapshot();
    pastVideo.onplay = pastVideo.onpause = () => setText('pause', pastVideo.paused ? 'Play' : 'Pause');
  }

  /** @param {number | undefined} at The moment to play. Undefined while the picture is live. */
  follow(at) {
    if (at === undefined) return this.#stop();
    if (this.#playing?.jump !== jumps) void this.#play(at);
    setText('clock', clockOf(at));
  }

  async #snapshot() {
    const { videoWidth: width, videoHeight: height } = pastVideo;
    const { at } = state;
    const blob = width > 0 && (await asJpeg({ image: pastVideo, width, height }));
    if (blob) save(blob, this.#stream.name, 'jpg', at);
    else toast('There is no picture to save yet.');
  }

  /** @param {number} from */
  async #play(from) {
    this.#stop();
    const ended = new AbortController();
    const { signal } = ended;
    this.#playing = { ended, jump: jumps };
    byId('lens').append(pastVideo);
    const report = (/** @type {Player['trouble']} */ trouble) => {
      if (signal.aborted || String(trouble) === String(this.trouble)) return;
      this.trouble = trouble;
      this.#changed();
    };
    const isPresent = () => Date.now() - (state.at ?? 0) < PRESENT_MS;
    try {
      await playPast({
        prefix: this.#stream.prefix,
        from,
        signal,
        reached: (at) => at !== state.at && advance({ at }),
        skipped: (gap) => gap > GAP_MS && toast(`Skipped ${lengthOf(gap)} with no footage.`),
        waiting: (why) => report(why ? ['Waiting', `${why} Playback goes on by itself.`] : undefined),
      });
      if (isPresent()) goLive('Playback has reached the present.');
      else toast('That is the end of the footage.');
    } catch (error) {
      if (signal.aborted) return;
      if (error instanceof Refusal && error.status === 404 && isPresent()) goLive('That is the present.');
      else report(['Cannot play', messageOf(error)]);
    }
  }

  #stop() {
    if (!this.#playing) return;
    this.#playing.ended.abort();
    this.#playing = this.trouble = undefined;
    pastVideo.remove();
    pastVideo.removeAttribute('src');
    pastVideo.load();
  }
}
