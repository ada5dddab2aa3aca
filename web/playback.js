// Plays past footage from any moment, across segments and gaps, a few seconds at a time.
import { Refusal, request } from './api.js';
import { make, next, sleep } from './dom.js';
import { Source } from './players.js';

/** @typedef {{ start: number, end: number }} Span Milliseconds since 1970. */

/** Seconds: of each request, of what is fetched ahead, and of what is kept behind. */
const [STEP, AHEAD, BEHIND] = [8, 6, 20];

/** The video element is in the page only while it plays. */
export const pastVideo = make('video', { id: 'past', muted: true, playsInline: true, disableRemotePlayback: true });

/** The player would wait for ever at a gap. */
function skipGap() {
  const { buffered, currentTime, seeking } = pastVideo;
  for (let index = 0; index < buffered.length && !seeking; index++) {
    if (buffered.end(index) - 0.25 < currentTime) continue;
    if (buffered.start(index) > currentTime) pastVideo.currentTime = buffered.start(index);
    return;
  }
}

/**
 * Resolves at the end of the footage.
 * @param {object} playback
 * @param {string} playback.prefix
 * @param {number} playback.from
 * @param {AbortSignal} playback.signal
 * @param {(time: number) => number | undefined} playback.nextStart Where there is footage again after a time.
 * @param {(time: number) => void} playback.reached
 */
export async function playPast({ prefix, from, signal, nextStart, reached }) {
  if (!Source) throw new Refusal(501, 'This browser cannot play the footage here. Download it instead.');
  const source = new Source();
  const url = (pastVideo.src = URL.createObjectURL(source));
  /** @type {SourceBuffer | undefined} */
  let buffer;
  /** The time of day at which the player's clock is 0. */
  let origin = NaN;
  const timer = setInterval(() => {
    skipGap();
    if (pastVideo.readyState > 0) reached(origin + 1000 * pastVideo.currentTime);
  }, 200);
  const stop = () => (clearInterval(timer), URL.revokeObjectURL(url));
  signal.addEventListener('abort', stop);
  await next(source, 'sourceopen', signal);

  for (let cursor = /** @type {number | undefined} */ (from); cursor !== undefined;) {
    const range = `from=${Math.round(cursor)}&to=${Math.round(cursor + 1000 * STEP)}`;
    const response = await request(`${prefix}recordings/footage.mp4?${range}&progressive`, { signal }).catch(
      (error) => {
        if (!(error instanceof Refusal && error.status === 404)) throw error;
      },
    );
    if (!response) {
      cursor = nextStart(cursor);
      continue;
    }
    const [type, start] = [response.headers.get('Content-Type') ?? '', Number(response.headers.get('X-Start'))];
    if (!Source.isTypeSupported(type)) throw new Refusal(501, `This browser cannot play ${type}. Download it instead.`);
    const bytes = await response.arrayBuffer();
    signal.throwIfAborted();
    const first = !buffer;
    if (first) origin = start;
    buffer?.changeType(type);
    buffer ??= source.addSourceBuffer(type);
    buffer.timestampOffset = (start - origin) / 1000;
    buffer.appendBuffer(bytes);
    await next(buffer, 'updateend', signal);
    if (pastVideo.error || buffer.buffered.length === 0)
      throw new Refusal(501, 'This browser cannot decode the footage.');
    if (first) {
      pastVideo.currentTime = Math.max(0, (from - origin) / 1000);
      pastVideo.play().catch(() => undefined);
    }
    const end = buffer.buffered.end(buffer.buffered.length - 1);
    /** @type {number} */
    const after = origin + 1000 * end + 20;
    cursor = after > cursor + 1 ? after : nextStart(cursor);
    while (end - pastVideo.currentTime > AHEAD && !signal.aborted) await sleep(200);
    signal.throwIfAborted();
    if (pastVideo.currentTime < buffer.buffered.start(0) + 2 * BEHIND) continue;
    buffer.remove(0, pastVideo.currentTime - BEHIND);
    await next(buffer, 'updateend', signal);
  }
  if (!buffer) throw new Refusal(404, 'There is no footage after that time.');
  source.endOfStream();
  await next(pastVideo, 'ended', signal);
}
