// What the node types have in common that run a detector in a process of its own: detect, tags and rings.
import { type BuildContext, type NodePlan, requireRaw } from '../descriptor.js';
import type { Path } from '../keys.js';
import type { DetectOptions } from './detect-node.js';

export function whenSubscription({ when: id }: { when?: string }): { key: Path; id: string }[] {
  return id === undefined ? [] : [{ key: ['when'], id }];
}

export function planDetector(options: DetectOptions, context: BuildContext, labels?: readonly string[]): NodePlan {
  requireRaw(context);
  if (options.when !== undefined) context.requireResults(['when'], options.when);
  return {
    takes: 'raw',
    gives: { coding: 'results', labels },
    hasOutlets: options.remote !== undefined,
    open: async (node) => (await import('./detect-node.js')).openDetect(options, node),
  };
}
