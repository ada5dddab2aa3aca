// Downloads footage. The browser writes the file itself, as it may be larger than the memory.
import { linkTo, request } from './api.js';
import { make, messageOf, toast } from './dom.js';

/**
 * The answer is tried first, so that a refusal is said in words and is not saved as the file.
 * @param {string} route
 * @param {string} name Without its extension.
 */
export async function download(route, name) {
  const whole = `${route}${route.includes('?') ? '&' : '?'}download&${new URLSearchParams({ name })}`;
  const trial = new AbortController();
  try {
    await request(whole, { signal: trial.signal });
    make('a', { href: linkTo(whole), download: '' }).click();
  } catch (error) {
    toast(`Nothing was downloaded. ${messageOf(error)}`);
  } finally {
    trial.abort();
  }
}
