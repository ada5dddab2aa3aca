// Three ways to show a stream. Each runs until the stream ends, or `signal` aborts, and leaves its last picture up.
import { chunksOf, Refusal, requestStream } from './api.js';
import { next, typed } from './dom.js';
import { fragmentSplitter, join, jpegSplitter } from './framing.js';

/**
 * @typedef {object} Playback
 * @property {string} prefix
 * @property {AbortSignal} signal
 * @property {(seconds: number) => void} received The stream's own clock has reached this time.
 * @property {() => void} shown
 */

/** Seconds of video in hand: past the first the player speeds up, and past the second it jumps. */
const [HURRY, JUMP] = [0.12, 0.4];
const KEPT_SECONDS = 30;
/** A jump decodes from the last keyframe, and so may take longer than it gains. For this long the player runs instead. */
const JUMP_SPACING_MS = 3000;

const still = typed('still', HTMLCanvasElement);
const video = typed('video', HTMLVideoElement);

/** An iPhone has only the managed kind. */
export const Source =
  window.MediaSource ?? /** @type {typeof MediaSource} */ (Reflect.get(window, 'ManagedMediaSource'));

/** @param {string} nanoseconds A capture time. The result is on RTP's clock of 90 kHz, which wraps at 32 bits. */
export const toTicks = (nanoseconds) => Number(BigInt.asUintN(32, (BigInt(nanoseconds) * 9n) / 100_000n));

let clock = () => NaN;
let lastSeeking = -Infinity;

/** The capture time of the picture on the screen, as `toTicks` gives it. NaN where the browser does not tell. */
export const shownTime = () => clock();

/** What is on the screen. */
export function currentPicture() {
  if (video.hidden) return { image: still, width: still.width, height: still.height };
  return { image: video, width: video.videoWidth, height: video.videoHeight };
}

export function clearPicture() {
  still.getContext('2d')?.clearRect(0, 0, still.width, still.height);
}

/**
 * @param {CanvasImageSource} image
 * @param {number} width
 * @param {number} height
 */
function paint(image, width, height) {
  if (still.width !== width || still.height !== height) Object.assign(still, { width, height });
  still.getContext('2d')?.drawImage(image, 0, 0);
}

/** @param {Playback} playback */
export async function playJpeg({ prefix, signal, received, shown }) {
  const split = jpegSplitter();
  for await (const chunk of chunksOf(await requestStream(`${prefix}stream.mjpg`, signal))) {
    // What came while the last picture was being decoded is old, but for its newest.
    const newest = split(chunk).at(-1);
    if (!newest) continue;
    received(newest.seconds);
    const bitmap = await createImageBitmap(new Blob([newest.jpeg])).catch(() => undefined);
    if (bitmap && !signal.aborted) {
      paint(bitmap, bitmap.width, bitmap.height);
      clock = () => Math.round(90_000 * newest.seconds) % 2 ** 32;
      shown();
    }
    bitmap?.close();
  }
}

/**
 * Keeps the player at the end of what it has, and returns that time.
 * @param {TimeRanges} ranges
 */
function chase(ranges) {
  const [start, end] = [ranges.start(ranges.length - 1), ranges.end(ranges.length - 1)];
  const behind = end - video.currentTime;
  const mayJump = video.paused || performance.now() - lastSeeking > JUMP_SPACING_MS;
  if (video.seeking) lastSeeking = performance.now();
  else if ((behind > JUMP && mayJump) || video.currentTime < start) video.currentTime = Math.max(start, end - 0.05);
  if (behind > HURRY) video.playbackRate = behind > JUMP ? 2 : 1.25;
  else if (behind < HURRY / 2) video.playbackRate = 1;
  // Where playing is refused, as in a phone's low-power mode, the jumps still show a few pictures a second.
  if (video.paused) video.play().catch(() => undefined);
  return end;
}

/** @param {Playback} playback */
export async function playVideo({ prefix, signal, received, shown }) {
  if (!Source) throw new Refusal(501, 'This browser cannot play live video.');
  const response = await requestStream(`${prefix}stream.mp4`, signal);
  const type = response.headers.get('Content-Type') ?? '';
  if (!Source.isTypeSupported(type)) throw new Refusal(501, `This browser cannot play ${type}.`);
  const source = new Source();
  lastSeeking = -Infinity;
  video.src = URL.createObjectURL(source);
  const origin = toTicks(response.headers.get('X-Timestamp') ?? '0');
  clock = () => origin + Math.round(90_000 * video.currentTime);
  watchVideo(shown);
  try {
    await next(source, 'sourceopen', signal);
    const buffer = source.addSourceBuffer(type);
    const split = fragmentSplitter();
    for await (const chunk of chunksOf(response)) {
      const fragments = split(chunk);
      if (fragments.length === 0) continue;
      buffer.appendBuffer(join(fragments));
      await next(buffer, 'updateend', signal);
      if (buffer.buffered.length === 0) continue;
      received(chase(buffer.buffered));
      if (video.currentTime - buffer.buffered.start(0) < 2 * KEPT_SECONDS) continue;
      buffer.remove(0, video.currentTime - KEPT_SECONDS);
      await next(buffer, 'updateend', signal);
    }
  } catch (error) {
    throw video.error && video.hidden ? new Refusal(501, 'This browser cannot decode the video.') : error;
  } finally {
    releaseVideo();
  }
}

/**
 * @param {MediaStream} stream
 * @param {Playback} playback
 */
export async function playWebRtc(stream, { signal, shown }) {
  Object.assign(video, { srcObject: stream, playbackRate: 1 });
  /** @type {VideoFrameRequestCallback} */
  const note = (_, { rtpTimestamp = NaN }) => {
    if (signal.aborted) return;
    clock = () => rtpTimestamp;
    video.requestVideoFrameCallback(note);
  };
  clock = () => NaN;
  if ('requestVideoFrameCallback' in HTMLVideoElement.prototype) video.requestVideoFrameCallback(note);
  watchVideo(shown);
  video.play().catch(() => undefined);
  await next(video, 'ended', signal).finally(releaseVideo);
}

/** @param {() => void} shown */
function watchVideo(shown) {
  video.onloadeddata = video.ontimeupdate = () => {
    if (video.readyState < video.HAVE_CURRENT_DATA) return;
    video.hidden = false;
    shown();
  };
}

function releaseVideo() {
  if (!video.hidden && video.videoWidth > 0) paint(video, video.videoWidth, video.videoHeight);
  video.hidden = true;
  video.onloadeddata = video.ontimeupdate = video.srcObject = null;
  URL.revokeObjectURL(video.src);
  video.removeAttribute('src');
  video.load();
}
