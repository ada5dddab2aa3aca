// The token: from a link, from the form, and away again.
import { Refusal, request, token } from './api.js';
import { byId, messageOf, setText, toast, typed } from './dom.js';

const field = typed('token', HTMLInputElement);

/**
 * What a token allows, or undefined if it is wrong. It throws if the token cannot be tried.
 * @param {string} key
 * @returns {Promise<string | undefined>}
 */
async function accessOf(key) {
  const answer = await request('status', { key }).catch((error) => {
    if (!(error instanceof Refusal && error.status === 401)) throw error;
  });
  return (await answer?.json())?.access;
}

/** A link may carry the token, best after #, which a browser sends to no server. It is taken out of the address. */
export async function takeLinkedToken() {
  const [hash, query] = [new URLSearchParams(location.hash.slice(1)), new URLSearchParams(location.search)];
  const given = (hash.get('token') ?? query.get('token'))?.replaceAll(' ', '+');
  if (given === undefined) return;
  hash.delete('token');
  history.replaceState(null, '', location.href.replace(/[?#].*/, '') + (String(hash) ? `#${hash}` : ''));
  if (!/^[!-~]+$/.test(given)) return;
  const tried = token.get() ? [given, token.get()] : [];
  const [offered, held] = await Promise.all(tried.map(accessOf)).catch(() => []);
  // An old link's token must not replace a working token that allows more.
  if (!held || offered === 'control' || offered === held) token.set(given);
  else if (!offered) toast('The token in that link is wrong, so the one you had stays.');
}

/**
 * @param {() => boolean} watching Whether the page may watch already.
 * @param {() => Promise<void>} changed
 */
export function setUpLogin(watching, changed) {
  byId('login').onsubmit = async (event) => {
    event.preventDefault();
    const key = field.value.trim();
    let wrong;
    try {
      // A wrong control token must not cost the right to watch.
      wrong = watching() && (await accessOf(key)) !== 'control';
    } catch (error) {
      return toast(`The token could not be tried. ${messageOf(error)}`);
    }
    field.value = '';
    if (wrong) return toast('That is not the control token.');
    token.set(key);
    await changed();
  };
  byId('sign-out').onclick = () => {
    token.set('');
    location.reload();
  };
}

/**
 * @param {boolean} locked Whether watching needs a token that the page lacks.
 * @param {boolean} restricted Whether there is more to do with the control token.
 */
export function renderLogin(locked, restricted) {
  byId('login').hidden = !locked && !restricted;
  byId('sign-out').hidden = locked || !token.get();
  setText('login-title', locked ? 'Token' : 'Control token');
  const asked = token.get() ? 'That token is wrong.' : 'It is kept until this tab is closed.';
  setText('login-text', locked ? asked : 'You can watch. Changing the camera needs the control token.');
}
