import { assertDefined } from '../../base/errors.js';
import { Encoding } from '../../codec/encoding.js';
import { checkBitrate, type EncoderOptions } from '../../codec/settings.js';
import { KeyframeRequests } from '../../media/keyframe-requests.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';
import { NodeQueue } from '../../pipeline/node-queue.js';
import { PacketOutput } from '../../pipeline/packet-output.js';
import { TOO_SLOW } from '../toolkit/codec-keys.js';

/** Consumers that keep joining must not turn every frame into a keyframe. */
const KEYFRAME_SPACING_MS = 250;

export interface EncodeNode extends OpenNode {
  setBitrate(bitrate: number): Promise<void>;
}

/** A new bitrate is written back to `options`, so that a restart of the node keeps it. */
export async function openEncode(options: EncoderOptions, { input, output, log }: NodeContext): Promise<EncodeNode> {
  const encoding = await Encoding.open(assertDefined(input), options, {
    packet: (packet, description) => packets.put(packet, description),
    info: (message) => log.info(message),
    warn: (message) => log.warn(message),
  });
  const packets: PacketOutput = new PacketOutput(output);
  const keyframes = new KeyframeRequests(KEYFRAME_SPACING_MS, () => {
    encoding.requestKeyframe();
    // An encoder never fails to answer.
    keyframes.frame(true);
  });
  const queue = new NodeQueue(output, {
    frame(frame) {
      keyframes.frame(false);
      return encoding.encode(frame);
    },
    flush: () => encoding.flush().then(() => packets.idle()),
    tooSlow: () => log.warn(`The encoder ${TOO_SLOW}`),
  });
  const requestKeyframe = keyframes.request;
  const setBitrate = async (bitrate: number): Promise<void> => {
    await encoding.setBitrate(bitrate);
    options.bitrate = bitrate;
    log.info(`The bitrate is now ${bitrate / 1000} kbit/s.`);
  };
  const commands: OpenNode['commands'] = {
    bitrate: ({ bitrate }) => setBitrate(checkBitrate(bitrate)).then(() => ({ bitrate })),
    keyframe: () => (requestKeyframe(), {}),
  };
  return {
    description: encoding.description,
    sink: queue.sink,
    requestKeyframe,
    setBitrate,
    commands: encoding.description.interFrame ? commands : {},
    // No frames will come for a while, so the encoder is flushed to give back the frames that it holds.
    demand: (listened) => void (listened || queue.flush()),
    trouble: () => queue.trouble(),
    status() {
      const own = encoding.status();
      return { ...own, bitrate: options.bitrate, dropped: own.dropped + queue.dropped };
    },
    async close() {
      await Promise.all([queue.stop(), encoding.close(), packets.close()]);
    },
  };
}
