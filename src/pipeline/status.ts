// A node's status. Nothing here is remembered: it is worked out from the facts of the moment, so no state outlasts its cause.
import { INPUT, type NodeStatus } from './node.js';
import type { NodeRunner } from './runner.js';

function stateOf(runner: NodeRunner, trouble: string | undefined): Pick<NodeStatus, 'state' | 'reason'> {
  const { node, pad, failure } = runner;
  if (pad.ending) return { state: 'ended', reason: pad.ending.error?.message };
  if (failure) return { state: 'failed', reason: failure.message };
  const stuck =
    runner.life.is('opening', 'closing') && !runner.pending
      ? `It is taking long over ${runner.life.phase}.`
      : undefined;
  const reason = runner.ownLoss ?? runner.inputLoss ?? trouble ?? stuck;
  if (reason !== undefined) return { state: 'lost', reason };
  if (!node) return { state: runner.bypass ? 'running' : 'idle', reason };
  const idle = node.description ? !pad.wanted && node.idle?.() !== false : !runner.wantsFrames;
  return { state: idle ? 'idle' : 'running', reason };
}

export function statusOf(runner: NodeRunner): NodeStatus {
  const { spec, upstream, links } = runner;
  const node = runner.node ?? runner.retiredNode;
  let [own, trouble]: [object | undefined, string | undefined] = [undefined, undefined];
  runner.guard(() => ([own, trouble] = [node?.status?.(), runner.node?.trouble?.()]));
  // A node that is bypassed and listed has its input's figures.
  const pad = (runner.bypass && upstream) ?? runner.pad;
  const { frames, fps, latencyUs } = node?.rate?.() ?? pad.stream.totals().rate;
  const named = links.size > 0 && !links.has(INPUT);
  return {
    ...{ id: spec.id, type: spec.type, input: upstream?.id },
    ...(named && { inputs: Object.fromEntries([...links].map(([name, link]) => [name, link.pad?.id])) }),
    ...stateOf(runner, trouble),
    ...{ description: pad.description, frames, fps: Number(fps.toPrecision(3)) },
    ...(fps > 0 && { latencyUs: Math.round(latencyUs) }),
    ...{ failures: runner.failures, commands: Object.keys(runner.node?.commands ?? {}) },
    ...(own as object | undefined),
  };
}
