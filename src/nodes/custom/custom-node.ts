// Runs a user's node inside the graph, and checks what it hands over.
import { asError, invalid } from '../../base/errors.js';
import { checkDescription } from '../../media/check-description.js';
import { sum } from '../../media/description.js';
import type { Frame, FrameOrigin } from '../../media/frame.js';
import type { Mode } from '../../media/leaky-queue.js';
import { Matcher } from '../../media/matcher.js';
import { now } from '../../media/time.js';
import { BufferFrame } from '../../memory/buffer-frame.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';
import { NodeQueue } from '../../pipeline/node-queue.js';
import { ResultsOutput } from '../../pipeline/results-output.js';
import type { CustomContext, CustomNode, NodeDefinition } from './definition.js';

/** The most frames of one input that wait for their partners. */
const MAX_UNMATCHED = 8;

function requireFit({ gives, givesResults }: NodeDefinition, node: CustomNode | undefined): void {
  if (typeof node !== 'object' || node === null)
    throw invalid('Its open function must return an object, even an empty one.');
  if ((Boolean(gives) && !givesResults) !== (node.description !== undefined)) {
    throw invalid('A node has a description if, and only if, its definition says gives: true. Change one of the two.');
  }
  if (node.description !== undefined) checkDescription(node.description);
}

export async function openCustom(
  definition: NodeDefinition,
  options: unknown,
  { mode, tolerance }: { mode: Mode; tolerance: number | undefined },
  context: NodeContext,
): Promise<OpenNode> {
  const { id, input, inputs, log, signal, demand, command, output } = context;
  const results = definition.givesResults ? new ResultsOutput(output, input) : undefined;
  let emitted = 0;
  const own: CustomContext = {
    id,
    input,
    inputs,
    log,
    signal,
    demand,
    command,
    end: (error) => void (results && !error ? results.idle().then(() => output.end()) : output.end(error)),
    emit(frame: Frame) {
      if (!(frame instanceof BufferFrame))
        throw invalid('emit takes a frame that the node was given, or one from a FramePool.');
      output.frame(frame);
    },
    emitResults(values: unknown, about?: FrameOrigin) {
      if (!results) throw invalid('Only a node whose definition says givesResults: true can emit them.');
      const { source, wallClock, timestamp = now(), sourceSequence = emitted++ >>> 0 } = about ?? {};
      results.put(values, { source, wallClock, timestamp, sourceSequence });
    },
  };

  const node = await definition.open(own, options);
  try {
    requireFit(definition, node);
  } catch (error) {
    void Promise.resolve(node)
      .then(() => node?.close?.())
      .catch(() => undefined);
    throw error;
  }
  const names = Object.keys(inputs);
  const matcher = node.frames && new Matcher<Frame>(names.length, tolerance);
  const match = async (sets: Matcher<Frame>, frame: Frame, index: number): Promise<void> => {
    if (sets.waiting[index]?.length === MAX_UNMATCHED) sets.dropOldest(index);
    sets.add(index, BufferFrame.retain(frame));
    for (let set; (set = sets.take());) {
      try {
        await node.frames?.(Object.fromEntries(set.map((each, at) => [names[at] ?? '', each])));
      } finally {
        for (const each of set) each.release();
      }
    }
  };
  const queue = new NodeQueue(
    output,
    {
      frame(frame, name) {
        // What the user's code makes of a frame is its own affair.
        output.leaveOut?.(frame);
        return matcher ? match(matcher, frame, names.indexOf(name)) : node.frame?.(frame, name);
      },
      flush: results && (() => results.idle()),
      wantKeyframe: context.requestKeyframe,
      tooSlow: () =>
        log.warn(
          'It has fallen behind, so frames are being dropped. Give it "mode": "latest", or lower their rate with a transform.',
        ),
    },
    mode,
  );
  return {
    description: results?.description ?? node.description,
    commands: node.commands,
    sink: Object.keys(inputs).length > 0 ? queue.sink : undefined,
    // A source may well loop for good in its start, so nothing waits for that.
    start: () => void Promise.resolve(node.start?.()).catch((error: unknown) => output.end(asError(error))),
    trouble: () => queue.trouble(),
    status: () => ({ dropped: queue.dropped, unmatched: matcher && sum(matcher.unmatched), details: node.status?.() }),
    async close() {
      await Promise.all([queue.stop().then(() => (matcher?.clear(), node.close?.())), results?.close()]);
    },
  };
}
