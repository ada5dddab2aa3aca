// Plays past footage from any moment, across segments, gaps, midnight and a network that drops, a few seconds at a time.
import { Refusal, request } from './api.js';
import { make, next, sleep } from './dom.js';
import { Source } from './players.js';

/** Seconds: of each request, of what is fetched ahead, and of what is kept behind. */
const [STEP, AHEAD, BEHIND] = [8, 6, 20];
const RETRY_MS = 1000;
const REQUEST_MS = { first: 10_000, longest: 80_000 };

/** The video element is in the page only while it plays. */
export const pastVideo = make('video', { id: 'past', muted: true, playsInline: true, disableRemotePlayback: true });

/**
 * @typedef {object} Playback
 * @property {string} prefix
 * @property {number} from
 * @property {AbortSignal} signal
 * @property {(time: number) => void} reached
 * @property {(milliseconds: number) => void} skipped There was no footage for so long.
 * @property {(why: string) => void} waiting A request has failed and is tried again. The text is empty once it works.
 */

/** The player would wait for ever at a gap. Returns the seconds that were skipped. */
function skipGap() {
  const { buffered, currentTime, seeking } = pastVideo;
  for (let index = 0; index < buffered.length && !seeking; index++) {
    if (buffered.end(index) - 0.25 < currentTime) continue;
    if (buffered.start(index) <= currentTime) break;
    pastVideo.currentTime = buffered.start(index);
    return buffered.start(index) - currentTime;
  }
  return 0;
}

/**
 * Asks until the network and the server allow it. Resolves to undefined if there is nothing at the route.
 * @template T
 * @param {string} route
 * @param {(response: Response) => Promise<T>} read
 * @param {Playback} playback
 */
async function persist(route, read, { signal, waiting }) {
  // A slow link may need longer for a piece than a dead one is given.
  for (let timeout = REQUEST_MS.first; ; timeout = Math.min(2 * timeout, REQUEST_MS.longest)) {
    try {
      const result = await read(await request(route, { signal, timeout }));
      waiting('');
      return result;
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof Refusal && error.status === 404) return void waiting('');
      if (error instanceof Refusal && ![502, 503, 504].includes(error.status)) throw error;
      waiting(error instanceof Refusal ? error.message : 'Framewire does not answer.');
      await sleep(RETRY_MS);
    }
  }
}

/**
 * Where there is footage again after a time, on whichever day.
 * @param {number} time
 * @param {Playback} playback
 */
async function nextStart(time, playback) {
  /** @type {{ spans: { start: string, end: string }[] } | undefined} */
  const answer = await persist(
    `${playback.prefix}recordings/timeline?from=${Math.round(time)}`,
    (it) => it.json(),
    playback,
  );
  const later = time + 1000 * STEP;
  // A span may go on past a stretch that cannot be read.
  const starts = answer?.spans.map(({ start, end }) => {
    if (Date.parse(start) > time + 1) return Date.parse(start);
    return Date.parse(end) > later ? later : undefined;
  });
  return starts?.find((start) => start !== undefined);
}

/** @param {Response} response */
async function pieceOf(response) {
  const { headers } = response;
  return {
    type: headers.get('Content-Type') ?? '',
    start: Number(headers.get('X-Start')),
    bytes: await response.arrayBuffer(),
  };
}

/**
 * Resolves at the end of all footage.
 * @param {Playback} playback
 */
export async function playPast(playback) {
  const { prefix, from, signal, reached, skipped } = playback;
  if (!Source) throw new Refusal(501, 'This browser cannot play the footage here. Download it instead.');
  const source = new Source();
  const url = (pastVideo.src = URL.createObjectURL(source));
  /** @type {SourceBuffer | undefined} */
  let buffer;
  /** The time of day at which the player's clock is 0, once it plays. */
  let origin = NaN;
  const tell = () => {
    if (Number.isNaN(origin)) return;
    skipped(1000 * skipGap());
    reached(Math.round(origin + 1000 * pastVideo.currentTime));
  };
  const timer = setInterval(tell, 200);
  signal.addEventListener('abort', () => (clearInterval(timer), URL.revokeObjectURL(url)));
  await next(source, 'sourceopen', signal);

  for (let cursor = /** @type {number | undefined} */ (from); cursor !== undefined;) {
    const range = `from=${Math.round(cursor)}&to=${Math.round(cursor + 1000 * STEP)}`;
    const piece = await persist(`${prefix}recordings/footage.mp4?${range}&progressive`, pieceOf, playback);
    signal.throwIfAborted();
    if (!piece) {
      cursor = await nextStart(cursor, playback);
      continue;
    }
    const { type, start, bytes } = piece;
    if (!Source.isTypeSupported(type)) throw new Refusal(501, `This browser cannot play ${type}. Download it instead.`);
    const first = !buffer;
    buffer?.changeType(type);
    buffer ??= source.addSourceBuffer(type);
    buffer.timestampOffset = first ? 0 : (start - origin) / 1000;
    buffer.appendBuffer(bytes);
    await next(buffer, 'updateend', signal);
    if (pastVideo.error || buffer.buffered.length === 0)
      throw new Refusal(501, 'This browser cannot decode the footage.');
    if (first) {
      origin = start;
      skipped(start - from);
      pastVideo.currentTime = Math.max(0, (from - origin) / 1000);
      pastVideo.play().catch(() => undefined);
    }
    const end = buffer.buffered.end(buffer.buffered.length - 1);
    /** @type {number} */
    const after = origin + 1000 * end + 20;
    cursor = after > cursor + 1 ? after : await nextStart(cursor, playback);
    while (end - pastVideo.currentTime > AHEAD && !signal.aborted) await sleep(200);
    signal.throwIfAborted();
    if (pastVideo.currentTime < buffer.buffered.start(0) + 2 * BEHIND) continue;
    buffer.remove(0, pastVideo.currentTime - BEHIND);
    await next(buffer, 'updateend', signal);
  }
  signal.throwIfAborted();
  if (!buffer) throw new Refusal(404, 'There is no footage after that time.');
  source.endOfStream();
  await next(pastVideo, 'ended', signal);
  tell();
}
