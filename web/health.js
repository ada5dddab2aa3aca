// How each camera is, in a word and a sentence.

/** @import { GraphNode, Stream } from './api.js' */
/** @typedef {{ level: 'well' | 'impaired' | 'down', title: string, text: string }} Health */

/** @type {Partial<Record<string, string>>} */
const TROUBLES = { lost: 'Camera lost', failed: 'Stream failed', ended: 'Stream ended' };
/** What a camera lacks while one of its nodes is unwell, by the node's type. @type {Partial<Record<string, string>>} */
const LACKS = { record: 'Not recording', detect: 'Not detecting', motion: 'Not detecting', source: 'Substream lost' };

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
  return { level: 'impaired', title: LACKS[unwell.type] ?? 'Impaired', text: `${unwell.id}: ${unwell.reason ?? ''}` };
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
