// What the node types have in common that run a detector in a process of its own: detect, tags and rings.
import type { Reporter } from '../../base/reporter.js';
import { type BuildContext, type NodePlan, requireRaw } from '../toolkit/descriptor.js';
import type { Path } from '../toolkit/keys.js';
import type { DetectOptions } from './detect-node.js';
import type { DetectorProcess } from './detector-process.js';

const DEFAULT_STALL_MS = 30_000;

export function whenSubscription({ when: id }: { when?: string }): { key: Path; id: string }[] {
  return id === undefined ? [] : [{ key: ['when'], id }];
}

export function planDetector(options: DetectOptions, context: BuildContext, labels?: readonly string[]): NodePlan {
  requireRaw(context);
  const { work, when, outlets = {}, stallTimeout = DEFAULT_STALL_MS } = options;
  if (when !== undefined) context.requireResults(['when'], when);
  const launch = async (log: Reporter, graphId?: string): Promise<DetectorProcess> => {
    const { DetectorProcess, sharingKey } = await import('./detector-process.js');
    return new DetectorProcess(work, outlets, stallTimeout, log, await sharingKey(work, graphId));
  };
  let preloaded: DetectorProcess | undefined;
  return {
    takes: 'raw',
    gives: { coding: 'results', labels },
    hasOutlets: options.unattended,
    once: true,
    backWithFrame: true,
    async preload(log, closed) {
      const detector = (preloaded = await launch(log));
      closed.addEventListener('abort', () => void detector.close());
      await (closed.aborted ? detector.close() : detector.loaded);
    },
    async open(node) {
      const { openDetect } = await import('./detect-node.js');
      const detector = preloaded ?? (await launch(node.log, node.graphId));
      preloaded = undefined;
      return openDetect(options, detector, node);
    },
  };
}
