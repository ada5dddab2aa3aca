// The nodes that encode, decode, and tidy a stream that a camera has encoded itself.
import { present } from '../base/errors.js';
import type { Sink } from '../capture/source.js';
import { type DecoderOptions, Decoding } from '../codec/decoding.js';
import { Encoding } from '../codec/encoding.js';
import { asBuffer, codecOf, packetOf } from '../codec/packet.js';
import { Tidier } from '../codec/tidier.js';
import { checkBitrate, type EncoderOptions } from '../codec/settings.js';
import type { Frame } from '../media/frame.js';
import type { GraphNode, NodeContext } from './node.js';
import { PacketOutput } from './packet-output.js';
import { announcing, Stage } from './stage.js';

/** Consumers that keep joining must not turn every frame into a keyframe. */
const KEYFRAME_SPACING_MS = 250;
const TOO_SLOW = 'has fallen behind, so frames are being dropped. If that goes on, choose a lower size or rate.';

export async function openEncode(options: EncoderOptions, { input, output, log }: NodeContext): Promise<GraphNode> {
  const encoding = await Encoding.open(present(input), options, {
    packet: (packet, description) => packets.put(packet, description),
    info: (message) => log.info(message),
    warn: (message) => log.warn(message),
  });
  const packets: PacketOutput = new PacketOutput(output, encoding.description);
  let [wanted, forcedAt] = [false, -Infinity];
  const stage = new Stage(output, {
    frame(frame) {
      if (wanted && performance.now() - forcedAt > KEYFRAME_SPACING_MS) {
        [wanted, forcedAt] = [false, performance.now()];
        encoding.requestKeyframe();
      }
      return encoding.encode(frame);
    },
    flush: () => encoding.flush().then(() => packets.idle()),
    tooSlow: () => log.warn(`The encoder ${TOO_SLOW}`),
  });
  return {
    description: encoding.description,
    sink: stage,
    requestKeyframe: () => (wanted = true),
    demand: (listened) => (listened ? undefined : stage.rest()),
    commands: {
      ...(encoding.description.interFrame && {
        async bitrate({ bitrate: given }) {
          const bitrate = checkBitrate(given);
          await encoding.setBitrate(bitrate);
          // A restart of the node keeps it.
          options.bitrate = bitrate;
          log.info(`The bitrate is now ${bitrate / 1000} kbit/s.`);
          return { bitrate };
        },
        keyframe() {
          wanted = true;
          return {};
        },
      }),
    },
    status: () => ({ ...encoding.status(), bitrate: options.bitrate, dropped: stage.dropped }),
    async close() {
      stage.stop();
      await Promise.all([encoding.close(), packets.close()]);
    },
  };
}

export async function openDecode(options: DecoderOptions, context: NodeContext): Promise<GraphNode> {
  const { input, output, log, requestKeyframe } = context;
  const decoding = await Decoding.open(present(input), options, {
    frame: (frame) => pass(frame),
    info: (message) => log.info(message),
    warn: (message) => log.warn(message),
  });
  const pass: (frame: Frame) => void = announcing(output, decoding.description);
  const stage = new Stage(output, {
    async frame(frame) {
      const packet = packetOf(frame);
      if (packet) await decoding.decode(packet, frame.description);
      if (frame.description.interFrame && decoding.needsKeyframe) requestKeyframe();
    },
    wantKeyframe: requestKeyframe,
    flush: () => decoding.flush(),
    tooSlow: () => log.warn(`The decoder ${TOO_SLOW}`),
  });
  return {
    description: decoding.description,
    sink: stage,
    demand: (listened) => (listened ? undefined : stage.rest()),
    status: () => ({ ...decoding.status(), dropped: decoding.status().dropped + stage.dropped }),
    async close() {
      stage.stop();
      await decoding.close();
    },
  };
}

/** A camera may send its parameter sets once, flag no keyframes, leave out JPEG's tables, or cut a picture short. */
export function openTidy({ input, output }: NodeContext): GraphNode {
  const description = present(input);
  const tidier = new Tidier(present(codecOf(description.format)));
  const packets = new PacketOutput(output, description);
  let dropped = 0;
  /** After a damaged picture, until a keyframe. */
  let broken = false;
  const after = (event: () => void): void => void packets.idle().then(event);
  const sink: Sink = {
    format: () => undefined,
    frame(frame) {
      const packet = packetOf(frame);
      const tidied = packet ? tidier.tidy(asBuffer(packet.data)) : 'damaged';
      if (tidied === 'no picture') return;
      broken = tidied === 'damaged' || (broken && !tidied.keyframe);
      if (broken || !packet || tidied === 'damaged') dropped++;
      else packets.put({ ...packet, ...tidied }, frame.description);
    },
    lost: (reason) => after(() => output.lost(reason)),
    end: (error) => after(() => output.end(error)),
  };
  // Parameter sets that are sent once must not be missed.
  return {
    description,
    sink,
    eager: description.interFrame,
    status: () => ({ dropped }),
    close: () => packets.close(),
  };
}
