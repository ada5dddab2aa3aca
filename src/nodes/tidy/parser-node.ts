import { assertDefined } from '../../base/errors.js';
import { asBuffer, codecOf, packetFrom, packetOf } from '../../codec/packet.js';
import { Parser } from '../../codec/parser.js';
import { KeyframeGate } from '../../media/keyframe-gate.js';
import { LocalFrame } from '../../memory/local-frame.js';
import { freeNow } from '../../native/image.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';
import { PacketOutput } from '../../pipeline/packet-output.js';

/**
 * A stream may have its parameter sets once, flag no keyframes, leave out JPEG's tables, or cut a picture short.
 * A frame that needs no repair goes on in its own memory.
 */
export function openParser({ input, output }: NodeContext): OpenNode {
  const description = assertDefined(input);
  const parser = new Parser(assertDefined(codecOf(description.format)));
  const packets = new PacketOutput(output);
  const gate = new KeyframeGate(false);
  let dropped = 0;
  return {
    description,
    sink: {
      frame(frame) {
        const packet = packetOf(frame);
        const parsed = packet ? parser.parse(asBuffer(packet.data)) : 'damaged';
        if (parsed === 'no picture') return output.leaveOut?.(frame);
        if (parsed === 'damaged') gate.gap();
        if (!packet || parsed === 'damaged' || !gate.admits(parsed.keyframe)) dropped++;
        else if (!packets.busy && parsed.keyframe === frame.keyframe && asBuffer(parsed.data).equals(packet.data)) {
          const info = assertDefined(LocalFrame.infoOf(frame));
          // Readers of video keep its packets, and so share this copy. Those of JPEG mostly do not.
          if (description.interFrame) info.packet = packet.data;
          else freeNow(info.packet ? [parsed.data] : [parsed.data, packet.data]);
          output.frame(frame);
        } else packets.put(packetFrom(packet, parsed), frame.description);
      },
      flush: () => packets.idle(),
      ready: () => packets.idle().then(() => output.ready?.()),
      end: (error) => void packets.idle().then(() => output.end(error)),
    },
    // The parser takes frames even with no listener, so that it does not miss parameter sets that are sent only once.
    eager: description.interFrame,
    status: () => ({ dropped }),
    close: () => packets.close(),
  };
}
