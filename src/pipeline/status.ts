// A node's status. Nothing here is remembered: it is worked out from the facts of the moment, so no state outlasts its cause.
import { INPUT, type NodeStatus } from './node.js';
import type { NodeRunner } from './runner.js';
import type { NodeFacts } from '../media/stream-topology.js';

function overdueReason({ life, lastWarning }: NodeRunner): string {
  const seconds = Math.round((performance.now() - life.since) / 1000);
  return `Still ${life.phase} after ${seconds} s${lastWarning === undefined ? '.' : `: ${lastWarning}`}`;
}

function stateOf(runner: NodeRunner): Pick<NodeStatus, 'state' | 'reason'> {
  let trouble: string | undefined;
  runner.guard(() => (trouble = runner.node?.trouble?.()));
  const { node, pad, failure, life, spec, ledger } = runner;
  const isWhole = spec.traits?.includes('whole') === true || pad.stream.unpaced;
  if (pad.ending) return { state: 'ended', reason: pad.ending.error?.message };
  if (failure) return { state: 'failed', reason: failure.message };
  const stuck = life.is('opening', 'closing') && life.overdue ? overdueReason(runner) : undefined;
  const reason = runner.ownLoss ?? runner.inputLoss ?? trouble ?? stuck ?? (isWhole ? ledger.trouble() : undefined);
  if (reason !== undefined) return { state: 'lost', reason };
  if (!node) return { state: runner.bypass ? 'running' : 'idle', reason };
  const idle = node.description ? !pad.wanted && node.idle?.() !== false : !runner.wantsFrames;
  return { state: idle ? 'idle' : 'running', reason };
}

export function factsOf(runner: NodeRunner): NodeFacts {
  const { id, traits = [] } = runner.spec;
  const { description, stream } = (runner.bypass && runner.upstream) ?? runner.pad;
  const commands = Object.keys(runner.node?.commands ?? {});
  const { belongsTo } = runner.spec.behaviour;
  const input = runner.upstream?.id;
  return { id, traits, input, description, camera: stream.source, belongsTo, commands, ...stateOf(runner) };
}

/** The sharing core counts for a node that takes its frames there. `own` is what the node has lost itself. */
function lostOf({ node, retiredNode, upstream, ledger }: NodeRunner, own = 0): number {
  return own + ((node ?? retiredNode)?.rate ? (upstream?.stream.totals().lost ?? 0) : ledger.lost);
}

export function statusOf(runner: NodeRunner): NodeStatus {
  const { spec, upstream, links } = runner;
  const node = runner.node ?? runner.retiredNode;
  let own: { lost?: number } | undefined;
  runner.guard(() => (own = node?.status?.()));
  // A node that is bypassed and listed has its input's figures.
  const pad = (runner.bypass && upstream) ?? runner.pad;
  const { frames, fps, latencyUs } = node?.rate?.() ?? pad.stream.totals().rate;
  const named = links.size > 0 && !links.has(INPUT);
  return {
    id: spec.id,
    type: spec.type,
    input: upstream?.id,
    ...(named && { inputs: Object.fromEntries([...links].map(([name, link]) => [name, link.pad?.id])) }),
    ...stateOf(runner),
    description: pad.description,
    frames,
    fps: Number(fps.toPrecision(3)),
    ...(fps > 0 && { latencyUs: Math.round(latencyUs) }),
    failures: runner.failures,
    commands: Object.keys(runner.node?.commands ?? {}),
    ...own,
    ...(node?.sink && !node.description && { lost: lostOf(runner, own?.lost) }),
  };
}
