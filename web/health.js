// How each camera is, in a word and a sentence.

/** @import { GraphNode, Stream } from './api.js' */
/** @typedef {{ level: 'well' | 'impaired' | 'down', title: string, text: string }} Health */

/** @type {Partial<Record<string, string>>} */
const TROUBLES = { lost: 'Camera lost', failed: 'Stream failed', ended: 'Stream ended' };

/**
 * What a camera lacks while one of its nodes is unwell.
 * @param {GraphNode} node
 */
function lackOf({ type, state, description }) {
  // A recorder that is `lost` may lack only some of its frames.
  if (type === 'record') return state === 'failed' ? 'Not recording' : 'Losing footage';
  if (type === 'detect' || type === 'motion' || description?.format === 'JSON') return 'Not detecting';
  return type === 'source' ? 'Substream lost' : 'Impaired';
}

/** @param {string} text */
export const sentence = (text) => text.replace(/^./, (first) => first.toUpperCase());

/**
 * @param {Stream} stream
 * @param {GraphNode[]} nodes
 * @returns {Health}
 */
export function healthOf({ state, reason = '', family = [] }, nodes) {
  if (state !== 'running') return { level: 'down', title: TROUBLES[state] ?? state, text: sentence(reason) };
  const unwell = nodes.find((node) => family.includes(node.id) && /^(lost|failed)$/.test(node.state));
  if (!unwell) return { level: 'well', title: 'Live', text: '' };
  return { level: 'impaired', title: lackOf(unwell), text: `${unwell.id}: ${unwell.reason ?? ''}` };
}

/**
 * The worst state among some cameras, and which have it. Undefined if all are well.
 * @param {Stream[]} streams
 * @param {GraphNode[]} nodes
 */
export function worstOf(streams, nodes) {
  const all = streams.map((stream) => ({ name: stream.name, health: healthOf(stream, nodes) }));
  const at = (/** @type {Health['level']} */ wanted) => all.filter(({ health }) => health.level === wanted);
  const [first, ...more] = at('down').length > 0 ? at('down') : at('impaired');
  if (!first) return undefined;
  const { level, title } = first.health;
  return { level, title, who: more.length > 0 ? `${first.name} and ${more.length} more` : first.name };
}
