// Downloads footage. The browser writes the file itself, as it may be larger than the memory.
import { linkTo, request } from './api.js';
import { make, messageOf, toast } from './dom.js';
import { clockOf, fileName } from './times.js';

/** A file that starts this much before the time that was asked for is remarked on. */
const EARLY_MS = 1000;

/**
 * The answer is tried first, so that a refusal is said in words and is not saved as the file.
 * @param {string} route
 * @param {string} stream
 * @param {number} time What the file is named for, unless the server says when it starts.
 */
export async function download(route, stream, time) {
  const whole = `${route}${route.includes('?') ? '&' : '?'}download`;
  const trial = new AbortController();
  try {
    const { headers } = await request(whole, { signal: trial.signal });
    const start = Number(headers.get('X-Start') ?? time);
    const name = fileName(stream, start);
    make('a', { href: linkTo(`${whole}&${new URLSearchParams({ name })}`), download: '' }).click();
    if (time - start >= EARLY_MS) toast(`The file starts at ${clockOf(start)}, with the keyframe before the range.`);
  } catch (error) {
    toast(`Nothing was downloaded. ${messageOf(error)}`);
  } finally {
    trial.abort();
  }
}
