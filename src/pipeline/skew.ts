// How far apart the sources of one graph take their pictures.
import { framesPerSecond } from '../media/time.js';
import type { NodeStatus } from './node.js';

/**
 * Adds `skewUs` to each running source, where there are several: how long after the first source's nearest frame its
 * own was captured. `lastCapture` gives a node's latest capture time.
 */
export function withSkew(nodes: NodeStatus[], lastCapture: (id: string) => bigint): NodeStatus[] {
  const sources = nodes.filter(({ type, state, fps }) => type === 'source' && state === 'running' && fps > 0);
  const [first, second] = sources;
  if (!first || !second) return nodes;
  const rateOf = ({ description, fps }: NodeStatus): number =>
    description?.rate ? framesPerSecond(description.rate) : fps;
  return nodes.map((node) => {
    if (!sources.includes(node)) return node;
    const apart = Number(lastCapture(node.id) - lastCapture(first.id)) / 1000;
    const interval = 1e6 / Math.max(rateOf(node), rateOf(first));
    return { ...node, skewUs: Math.round(apart - interval * Math.round(apart / interval)) + 0 };
  });
}
