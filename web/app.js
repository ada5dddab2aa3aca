// The page: asks for the status once a second, and draws each part from that and from the state.
import { setUpAiming } from './aim.js';
import { linkTo, Refusal, request, ticket } from './api.js';
import { CameraView } from './camera-view.js';
import { byId, make, patchChildren, setText, typed } from './dom.js';
import { showFigures } from './figures.js';
import { healthOf, sentence, worstOf } from './health.js';
import { renderLogin, setUpLogin, takeLinkedToken } from './login.js';
import { showOverview } from './overview.js';
import { Picture } from './picture.js';
import { onChange, readAddress, state, visit } from './state.js';

/** @import { Status, Stream } from './api.js' */

/** The buttons that each key may press. It presses the one that is on the screen. @type {Partial<Record<string, string[]>>} */
const SHORTCUTS = {
  s: ['snapshot', 'past-snapshot'],
  r: ['record'],
  c: ['clip'],
  g: ['toggle-grid'],
  l: ['toggle-captions'],
  z: ['zoom'],
  f: ['fullscreen'],
  p: ['pause'],
  j: ['event-before'],
  k: ['event-after'],
};

const chooser = typed('streams', HTMLSelectElement);
const picture = new Picture(render);

/** @type {CameraView | undefined} */
let view;
/** The latest that came. It outlasts a network that drops, but not a token that is refused. @type {Status | undefined} */
let status;
/** Why the last request for the status failed. @type {unknown} */
let failure;
let polls = 0;
let timer = 0;

const locked = () => failure instanceof Refusal && failure.status === 401;

/** @returns {[string, string] | undefined} What is wrong with the server, as a title and a sentence. */
function serverTrouble() {
  if (locked()) return ['Locked', 'This camera needs a token.'];
  if (failure instanceof Refusal) return ['Refused', failure.message];
  return failure ? ['Offline', 'Framewire does not answer. This page keeps trying.'] : undefined;
}

/** The stream that the address names, or the only one that there is. */
function chosenStream() {
  const streams = status?.streams ?? [];
  if (state.stream === undefined) return streams.length === 1 ? streams[0] : undefined;
  return streams.find(({ name }) => name.normalize() === state.stream?.normalize());
}

/** @param {Stream | undefined} stream */
function renderChooser(stream) {
  const { streams = [], nodes = [] } = status ?? {};
  const options = streams.map((each) => {
    const { level, title } = healthOf(each, nodes);
    return make('option', { value: each.name }, level === 'well' ? each.name : `${each.name}: ${title}`);
  });
  patchChildren(chooser, [make('option', { value: '' }, 'All cameras'), ...options]);
  if (chooser.value !== (stream?.name ?? '')) chooser.value = stream?.name ?? '';
  chooser.hidden = streams.length < 2;
}

/**
 * @param {Stream | undefined} stream
 * @param {[string, string] | undefined} trouble
 */
function renderState(stream, trouble) {
  const worst = failure ? undefined : worstOf(status?.streams ?? [], status?.nodes ?? []);
  const isOverview = status !== undefined && !stream;
  const isLive = isOverview ? !worst : picture.live;
  const usual = view?.past ? 'Playback' : isLive ? 'Live' : (isOverview && worst?.title) || 'Connecting';
  const [title = usual, text = ''] = trouble ?? [];
  const isDown = trouble !== undefined || (isOverview && worst?.level === 'down');
  document.body.dataset['state'] = isDown ? 'down' : isLive ? 'live' : 'waiting';
  document.title = [trouble ? title : worst?.title, stream?.name, 'Framewire'].filter(Boolean).join(' · ');
  byId('notice').hidden = !trouble;
  setText('state', title);
  setText('notice-title', title);
  setText('notice-text', sentence(text));
  byId('others').hidden = !worst || (worst.who === stream?.name && worst.title === title);
  setText('others', worst ? (isOverview ? worst.who : `${worst.who}: ${worst.title}`) : '');
}

/** @param {Stream | undefined} stream */
function renderOverview(stream) {
  const [title, text = ''] = serverTrouble() ?? [];
  const streams = stream ? [] : (status?.streams ?? []);
  byId('overview').hidden = streams.length === 0;
  byId('overview-note').hidden = state.stream === undefined;
  setText(
    'overview-note',
    state.stream === undefined ? '' : `There is no camera "${state.stream}". These are the cameras:`,
  );
  showOverview(streams, status?.nodes ?? [], title === undefined ? undefined : { level: 'down', title, text });
}

/**
 * The graph, less the nodes of the cameras that are not in view.
 * @param {Stream | undefined} stream
 */
function nodesBeside(stream) {
  const { streams = [], nodes = [] } = status ?? {};
  const others = new Set(stream ? streams.flatMap(({ family = [] }) => family) : []);
  return nodes.filter(({ id }) => !others.has(id) || stream?.family?.includes(id));
}

function render() {
  const stream = chosenStream();
  if (stream?.name !== view?.name) {
    view?.close();
    view = stream && new CameraView(stream, picture, { render, poll });
  }
  const trouble = stream && status && view?.render(stream, status, !failure);
  document.body.dataset['mode'] = view?.past ? 'past' : status && !stream ? 'overview' : 'live';
  for (const button of byId('tools').querySelectorAll('button')) {
    // A camera's view has its own say over these two.
    if (!view || !['snapshot', 'record'].includes(button.id)) button.disabled = !view;
  }
  for (const link of document.querySelectorAll('footer a')) {
    link.setAttribute('href', linkTo(`${stream?.prefix ?? ''}${link.getAttribute('data-route')}`));
  }
  renderChooser(stream);
  renderOverview(stream);
  renderState(stream, serverTrouble() ?? trouble);
  const hasControls = Boolean(view?.controls.count) || stream?.recorder !== undefined;
  renderLogin(locked(), status?.access === 'watch' && status.has_control_token && hasControls);
}

async function poll() {
  const turn = ++polls;
  clearTimeout(timer);
  if (document.hidden) return;
  /** @type {[Status | undefined, unknown]} */
  const [answer, error] = await request('status', { timeout: 5000 })
    .then((response) => response.json())
    .then(
      (value) => [value, undefined],
      (cause) => [undefined, cause],
    );
  if (turn !== polls) return;
  failure = error;
  status = locked() ? undefined : (answer ?? status);
  if (answer) ticket.value = answer.ticket ?? '';
  timer = setTimeout(poll, 1000);
  render();
  showFigures(answer ? nodesBeside(chosenStream()) : []);
}

async function followAddress() {
  readAddress();
  await takeLinkedToken();
  render();
  await poll();
}

addEventListener('keydown', ({ key, target, ctrlKey, metaKey, altKey, repeat }) => {
  const typing = target instanceof Element && target.matches('select, input:not([type=range], [type=checkbox])');
  if (typing || ctrlKey || metaKey || altKey || repeat) return;
  const shown = SHORTCUTS[key]?.map(byId).find((button) => button.getClientRects().length > 0);
  shown?.click();
});
addEventListener('hashchange', followAddress);
document.addEventListener('visibilitychange', poll);
chooser.onchange = () => visit(chooser.value || undefined);
onChange(render);
setUpAiming();
setUpLogin(() => status !== undefined, poll);
await followAddress();
