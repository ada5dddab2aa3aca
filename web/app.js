// The page: asks for the status once a second, and brings each part up to it.
import { setUpAiming } from './aim.js';
import { Refusal, request, token } from './api.js';
import { Controls } from './controls.js';
import { byId, make, setText, toast, typed } from './dom.js';
import { describe, showFigures } from './figures.js';
import { Picture } from './picture.js';
import { Saving } from './saving.js';
import { measure } from './scopes.js';

/** @import { Status, Stream } from './api.js' */

/** @type {Partial<Record<string, string>>} */
const SHORTCUTS = { s: 'snapshot', r: 'record', g: 'toggle-grid', z: 'zoom', f: 'fullscreen' };
/** @type {Partial<Record<string, string>>} */
const TROUBLES = { lost: 'Camera lost', failed: 'Stream failed', ended: 'Stream ended' };

const chooser = typed('streams', HTMLSelectElement);
const tokenField = typed('token', HTMLInputElement);
const picture = new Picture(render);
const controls = new Controls();
const saving = new Saving(poll);

/** @type {Status | undefined} */
let status;
/** Why there is no status. @type {unknown} */
let failure;
let polls = 0;
let timer = 0;

const locked = () => failure instanceof Refusal && failure.status === 401;

/**
 * What is wrong, as a title and a sentence.
 * @param {Stream | undefined} stream
 * @returns {[string, string] | undefined}
 */
function troubleWith(stream) {
  if (locked()) return ['Locked', 'This camera needs a token.'];
  if (failure instanceof Refusal) return ['Refused', failure.message];
  if (failure) return ['Offline', 'Framewire does not answer. This page keeps trying.'];
  if (stream && stream.state !== 'running') return [TROUBLES[stream.state] ?? stream.state, stream.reason ?? ''];
  return picture.trouble ? ['No picture', picture.trouble] : undefined;
}

/** @param {Stream | undefined} stream */
function renderState(stream) {
  const trouble = troubleWith(stream);
  const [title = picture.live ? 'Live' : 'Connecting', text = ''] = trouble ?? [];
  document.body.dataset['state'] = trouble ? 'down' : picture.live ? 'live' : 'waiting';
  document.title = [trouble && title, stream?.name, 'Framewire'].filter(Boolean).join(' · ');
  byId('notice').hidden = !trouble;
  setText('state', title);
  setText('notice-title', title);
  setText(
    'notice-text',
    text.replace(/^./, (first) => first.toUpperCase()),
  );
}

/** @param {Stream | undefined} stream */
function renderLogin(stream) {
  const restricted = status?.access === 'watch' && (controls.count > 0 || stream?.recorder !== undefined);
  byId('login').hidden = !locked() && !restricted;
  setText('login-title', locked() ? 'Token' : 'Control token');
  const asked = token.get() ? 'That token is wrong.' : 'It is kept until this tab is closed.';
  setText('login-text', locked() ? asked : 'You can watch. Changing the camera needs the control token.');
}

function chosenStream() {
  const names = status?.streams.map(({ name }) => name) ?? [];
  if (status && names.join() !== Array.from(chooser.options, ({ value }) => value).join()) {
    chooser.replaceChildren(...names.map((name) => make('option', { value: name }, name)));
    chooser.hidden = names.length < 2;
  }
  return status?.streams[chooser.selectedIndex];
}

function render() {
  const stream = chosenStream();
  const nodeCalled = (/** @type {string | undefined} */ name) => status?.nodes.find(({ id }) => id === name);
  const { description, fps = 0 } = nodeCalled(stream?.node) ?? {};
  const prefix = stream?.state === 'running' ? stream.prefix : undefined;
  const allowed = status?.access === 'control';
  // A camera's own JPEGs cost nothing to pass on.
  const usual = /JPE?G/.test(description?.format ?? '') ? 'jpeg' : 'video';
  picture.show(stream && { prefix: stream.prefix, usual });
  controls.follow(prefix === undefined ? undefined : `${prefix}controls`, allowed);
  saving.follow(stream, allowed ? nodeCalled(stream?.recorder) : undefined, picture.live && prefix !== undefined);
  if (description) byId('stage').style.setProperty('--aspect', String(description.width / description.height));
  setText('format', describe(description) + (prefix === undefined ? '' : ` · ${fps.toFixed(1)} fps`));
  for (const link of document.querySelectorAll('footer a')) {
    link.setAttribute('href', `${stream?.prefix ?? ''}${link.getAttribute('data-route')}`);
  }
  renderState(stream);
  renderLogin(stream);
  showFigures(status?.nodes ?? []);
}

async function poll() {
  const turn = ++polls;
  clearTimeout(timer);
  if (document.hidden) return;
  /** @type {[Status | undefined, unknown]} */
  const answer = await request('status', { signal: AbortSignal.timeout(5000) })
    .then((response) => response.json())
    .then(
      (value) => [value, undefined],
      (error) => [undefined, error],
    );
  if (turn !== polls) return;
  [status, failure] = answer;
  timer = setTimeout(poll, 1000);
  render();
}

/** @param {SubmitEvent} event */
async function logIn(event) {
  event.preventDefault();
  const key = tokenField.value.trim();
  tokenField.value = '';
  // A wrong control token must not cost the right to watch.
  const trial =
    status &&
    (await request('status', { key }).then(
      (response) => response.json(),
      () => ({}),
    ));
  if (trial && trial.access !== 'control') return toast('That is not the control token.');
  token.set(key);
  await poll();
}

/** A link may carry the token, best after #, which a browser sends to no server. It is taken out of the address. */
function takeLinkedToken() {
  const given = new URLSearchParams(location.hash.slice(1) || location.search).get('token')?.replaceAll(' ', '+');
  if (given === undefined) return;
  if (/^[!-~]+$/.test(given)) token.set(given);
  history.replaceState(null, '', location.href.replace(/[?#].*/, ''));
}

addEventListener('keydown', ({ key, target, ctrlKey, metaKey, altKey, repeat }) => {
  const typing = target instanceof Element && target.matches('select, input:not([type=range], [type=checkbox])');
  const id = SHORTCUTS[key];
  if (id && !typing && !ctrlKey && !metaKey && !altKey && !repeat) byId(id).click();
});
addEventListener('hashchange', takeLinkedToken);
document.addEventListener('visibilitychange', poll);
byId('login').onsubmit = logIn;
chooser.onchange = render;
setInterval(() => picture.live && !document.hidden && measure(), 200);
setUpAiming();
takeLinkedToken();
await poll();
