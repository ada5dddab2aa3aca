// The page: asks for the status once a second, and brings each part up to it.
import { setUpAiming } from './aim.js';
import { linkTo, Refusal, request, ticket } from './api.js';
import { Boxes } from './boxes.js';
import { Controls } from './controls.js';
import { byId, make, setText, typed } from './dom.js';
import { describe, showFigures } from './figures.js';
import { renderLogin, setUpLogin, takeLinkedToken } from './login.js';
import { Picture } from './picture.js';
import { Saving } from './saving.js';
import { measure } from './scopes.js';
import { Timeline } from './timeline.js';

/** @import { Status, Stream } from './api.js' */

/** @type {Partial<Record<string, string>>} */
const SHORTCUTS = { s: 'snapshot', r: 'record', c: 'clip', g: 'toggle-grid', z: 'zoom', f: 'fullscreen' };
/** @type {Partial<Record<string, string>>} */
const TROUBLES = { lost: 'Camera lost', failed: 'Stream failed', ended: 'Stream ended' };

const chooser = typed('streams', HTMLSelectElement);
const picture = new Picture(render);

/** All that belongs to the stream in view. It ends as a whole. @type {ReturnType<typeof openView> | undefined} */
let view;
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
  if (view?.timeline.past) return undefined;
  if (stream && stream.state !== 'running') return [TROUBLES[stream.state] ?? stream.state, stream.reason ?? ''];
  return picture.trouble ? ['No picture', picture.trouble] : undefined;
}

/** @param {Stream | undefined} stream */
function renderState(stream) {
  const trouble = troubleWith(stream);
  const [title = view?.timeline.past ? 'Playback' : picture.live ? 'Live' : 'Connecting', text = ''] = trouble ?? [];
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

/** @param {Stream} stream */
function openView(stream) {
  const ended = new AbortController();
  const timeline = new Timeline(stream.prefix, ended.signal, render);
  const refresh = async () => {
    if (!ended.signal.aborted && status?.recordings) void timeline.refresh();
    await poll();
  };
  const [controls, saving] = [new Controls(stream.prefix, ended.signal), new Saving(stream, ended.signal, refresh)];
  document.body.dataset['root'] = stream.prefix ? '' : '../';
  return { name: stream.name, ended, timeline, controls, saving, boxes: new Boxes(stream.prefix, ended.signal) };
}

/** The stream that the address names, or else the first stream. */
function chosenStream() {
  const streams = status?.streams ?? [];
  const names = streams.map(({ name }) => name);
  if (status && names.join() !== Array.from(chooser.options, ({ value }) => value).join()) {
    chooser.replaceChildren(...names.map((name) => make('option', { value: name }, name)));
    chooser.hidden = names.length < 2;
  }
  const wanted = new URLSearchParams(location.hash.slice(1)).get('stream');
  const stream = streams.find(({ name }) => name === wanted) ?? streams[0];
  if (!stream || stream.name === view?.name) return stream;
  chooser.value = stream.name;
  view?.ended.abort();
  picture.clear();
  view = openView(stream);
  return stream;
}

/** @param {string | undefined} name */
const nodeCalled = (name) => status?.nodes.find(({ id }) => id === name);

/**
 * A node that is idle, as an encoder is while its stream is watched as JPEG, has the rate of what feeds it.
 * @param {string | undefined} name
 * @returns {number}
 */
function rateOf(name) {
  const node = nodeCalled(name);
  return node?.state === 'idle' && node.input ? rateOf(node.input) : (node?.fps ?? 0);
}

function render() {
  const stream = chosenStream();
  const { description } = nodeCalled(stream?.node) ?? {};
  const [running, allowed] = [stream?.state === 'running', status?.access === 'control'];
  // A camera's own JPEGs cost nothing to pass on.
  const usual = /JPE?G/.test(description?.format ?? '') ? 'jpeg' : 'video';
  picture.show(stream && !view?.timeline.past ? { prefix: stream.prefix, usual } : undefined);
  view?.boxes.follow(picture.live && !document.hidden ? (stream?.results ?? []) : []);
  view?.controls.follow(running, allowed);
  view?.saving.follow(nodeCalled(stream?.recorder), allowed, picture.live && running);
  view?.timeline.follow(status?.recordings === true && stream?.recorder !== undefined);
  const { numerator = 1, denominator = 1 } = description?.pixel_aspect ?? {};
  if (description)
    byId('stage').style.setProperty(
      '--aspect',
      `${description.width * numerator} / ${description.height * denominator}`,
    );
  setText('format', describe(description) + (running ? ` · ${rateOf(stream?.node).toFixed(1)} fps` : ''));
  for (const link of document.querySelectorAll('footer a')) {
    link.setAttribute('href', linkTo(`${stream?.prefix ?? ''}${link.getAttribute('data-route')}`));
  }
  renderState(stream);
  renderLogin(
    locked(),
    status?.access === 'watch' && (Boolean(view?.controls.count) || stream?.recorder !== undefined),
  );
  showFigures(status?.nodes ?? []);
}

async function poll() {
  const turn = ++polls;
  clearTimeout(timer);
  if (document.hidden) return;
  /** @type {[Status | undefined, unknown]} */
  const answer = await request('status', { timeout: 5000 })
    .then((response) => response.json())
    .then(
      (value) => [value, undefined],
      (error) => [undefined, error],
    );
  if (turn !== polls) return;
  [status, failure] = answer;
  if (status) ticket.value = status.ticket ?? '';
  timer = setTimeout(poll, 1000);
  render();
}

addEventListener('keydown', ({ key, target, ctrlKey, metaKey, altKey, repeat }) => {
  const typing = target instanceof Element && target.matches('select, input:not([type=range], [type=checkbox])');
  const id = SHORTCUTS[key];
  if (id && !byId(id).hidden && !typing && !ctrlKey && !metaKey && !altKey && !repeat) byId(id).click();
});
addEventListener('hashchange', () => takeLinkedToken().then(render).then(poll));
document.addEventListener('visibilitychange', poll);
chooser.onchange = () => {
  history.replaceState(
    null,
    '',
    `${location.href.replace(/#.*/, '')}#${new URLSearchParams({ stream: chooser.value })}`,
  );
  render();
};
setInterval(() => picture.live && !document.hidden && measure(), 200);
setUpAiming();
setUpLogin(() => status !== undefined, poll);
await takeLinkedToken();
await poll();
