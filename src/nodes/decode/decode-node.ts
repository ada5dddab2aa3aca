import { ByteQueue } from '../../base/byte-queue.js';
import { assertDefined } from '../../base/errors.js';
import type { Reduction } from '../../codec/decoded.js';
import { type DecoderOptions, Decoding } from '../../codec/decoding.js';
import { borrowPacket } from '../../codec/packet.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';
import { NodeQueue } from '../../pipeline/node-queue.js';
import { TOO_SLOW } from '../toolkit/codec-keys.js';
import { CatchUp } from './catch-up.js';
import { Undecodable } from './undecodable.js';

export async function openDecode(
  options: DecoderOptions,
  context: NodeContext,
  reduction?: Reduction,
): Promise<OpenNode> {
  const { input, output, log, requestKeyframe } = context;
  const undecodable = new Undecodable((message) => log.warn(message));
  const decoding = await Decoding.open(
    assertDefined(input),
    options,
    {
      frame(frame) {
        undecodable.decoded();
        output.frame(frame);
      },
      wants: context.isWanted,
      skipped: (timestamp) => output.leaveOut?.({ timestamp }),
      info: (message) => log.info(message),
      warn: (message) => log.warn(message),
    },
    reduction,
  );
  const scratch = new ByteQueue();
  const catchUp = new CatchUp(decoding);
  const queue = new NodeQueue(output, {
    async frame(frame) {
      undecodable.before(frame.keyframe, decoding.dropped);
      await catchUp.before(frame);
      await decoding.decode(borrowPacket(frame, scratch), frame.description, context.inputParsed);
      if (frame.description.interFrame && decoding.needsKeyframe) requestKeyframe();
    },
    wantKeyframe: requestKeyframe,
    flush: () => decoding.flush().finally(() => [catchUp, undecodable].forEach((each) => each.reset())),
    get length() {
      return catchUp.queueLength;
    },
    tooSlow: () => log.warn(`The decoder ${TOO_SLOW}`),
  });
  return {
    description: decoding.description,
    sink(name) {
      const sink = queue.sink(name);
      return {
        ...sink,
        catchesUp: true,
        frame(frame) {
          catchUp.queued(frame);
          sink.frame(frame);
        },
      };
    },
    // No frames will come for a while, so the decoder is flushed to give back the frames that it holds.
    demand: (listened) => void (listened || queue.flush()),
    trouble: () => queue.trouble() ?? undecodable.reason,
    status: () => ({ ...decoding.status(), dropped: decoding.dropped + queue.dropped }),
    async close() {
      await Promise.all([queue.stop(), decoding.close()]);
    },
  };
}
