// The graph with its rates, and the consumers with what they hold.
import { byId, formatBytes, make, patchChildren } from './dom.js';

/** @import { Consumer, Description, GraphNode } from './api.js' */

/** A frame held for longer than this is worth a look. */
const LONG_HOLD_MS = 1000;

/** @param {Description | undefined} picture */
export const describe = (picture) => (picture ? `${picture.width}×${picture.height} ${picture.format}` : '');

/** @param {number} milliseconds */
function formatTime(milliseconds) {
  if (milliseconds < 1000) return `${milliseconds.toFixed(milliseconds < 10 ? 1 : 0)} ms`;
  return milliseconds < 120_000 ? `${(milliseconds / 1000).toFixed(1)} s` : `${Math.round(milliseconds / 60_000)} min`;
}

/**
 * @param {number | undefined} count
 * @param {string} noun
 */
const counted = (count, noun) => count !== undefined && `${count.toLocaleString()} ${noun}${count === 1 ? '' : 's'}`;

/** @param {{ name: string, kind: string, figure: string, notes: unknown[], aside: string, warn?: boolean }} cells */
function row({ name, kind, figure, notes, aside, warn }) {
  return make(
    'div',
    { className: 'row' },
    make('span', {}, make('b', {}, name), make('small', {}, kind)),
    make('span', { className: warn ? 'warn' : '' }, figure),
    // Each note is a text of its own, so that a path stays selected while the figure beside it changes.
    make(
      'span',
      { className: 'hint' },
      ...notes
        .filter(Boolean)
        .flatMap((note) => [' · ', String(note)])
        .slice(1),
    ),
    make('span', { className: 'hint' }, aside),
  );
}

/** @param {GraphNode} node */
function nodeRow(node) {
  const { id, type, state, fps, viewers } = node;
  const running = state === 'running';
  const element = row({
    name: id,
    kind: type === id ? '' : type,
    figure: counted(viewers, 'viewer') || (running ? `${fps.toFixed(1)} fps` : state),
    notes: [
      node.reason ?? describe(node.description),
      node.path,
      counted(node.consumers, 'consumer'),
      node.recording && `recording, ${formatBytes(node.bytes ?? 0)}`,
      node.lost && `${node.lost.toLocaleString()} frames lost`,
      node.dropped && `${node.dropped.toLocaleString()} dropped`,
    ],
    aside: running && node.latency_us !== undefined ? formatTime(node.latency_us / 1000) : '',
    warn: state === 'lost' || state === 'failed',
  });
  element.dataset['state'] = state;
  element.lastElementChild?.setAttribute('title', 'From capture to this node');
  return element;
}

/**
 * @param {GraphNode[]} nodes
 * @param {string | undefined} input
 * @returns {HTMLElement[]}
 */
function branches(nodes, input) {
  return nodes
    .filter((node) => node.input === input)
    .map((node) => make('li', {}, nodeRow(node), make('ul', {}, ...branches(nodes, node.id))));
}

/**
 * @param {GraphNode} node
 * @param {Consumer} consumer
 */
function consumerRow({ id }, { name, pid, mode, hold, held, frames, skipped, revoked }) {
  const [oldest] = held;
  return row({
    name,
    kind: `pid ${pid} on ${id}`,
    figure: `holds ${held.length} of ${hold}`,
    notes: [mode, counted(frames, 'frame'), `${skipped.toLocaleString()} skipped`, revoked && `${revoked} revoked`],
    aside: oldest ? `frame ${oldest.sequence}, ${formatTime(oldest.age_ms)}` : '',
    warn: oldest && oldest.age_ms > LONG_HOLD_MS,
  });
}

/** @param {GraphNode[]} nodes */
export function showFigures(nodes) {
  patchChildren(byId('graph'), branches(nodes, undefined));
  const rows = nodes.flatMap((node) => node.clients?.map((client) => make('li', {}, consumerRow(node, client))) ?? []);
  const none = make('li', { className: 'hint' }, 'No process is connected. Try "framewire receive".');
  patchChildren(byId('consumers'), rows.length > 0 || nodes.length === 0 ? rows : [none]);
}
