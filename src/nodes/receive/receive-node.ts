import { plural } from '../../base/text.js';
import { summarize } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { millisecondsSince, now } from '../../media/time.js';
import { Stream } from '../../memory/stream.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';
import { NodeQueue } from '../../pipeline/node-queue.js';
import { measure } from '../meter/figures.js';
import type { FrameFile } from './frame-file.js';
import type { ReceiveSettings } from './keys.js';

/** Unless a queue was asked for by its length, a frame of a network stream that has waited this long is dropped. */
const MAX_WAIT_MS = 200;

export function openReceive(settings: ReceiveSettings, file: FrameFile | undefined, context: NodeContext): OpenNode {
  const { frames: limit = 0, mode, queue: length, since = 'capture' } = settings;
  const { input, output, log, signal } = context;
  /** This stream has no consumers. It only counts and times the frames. */
  const stream = new Stream();
  let frames = 0;
  if (input) log.info(`Receiving ${summarize(input)}.`);

  async function take(frame: Frame): Promise<void> {
    if (limit > 0 && frames === limit) return;
    const arrived = now();
    const bytes = file?.pack(frame);
    // The time that packing took is no part of the latency.
    stream.count(frame, (since === 'host' ? frame.published : frame.timestamp) + (bytes ? now() - arrived : 0n));
    frame.release();
    const hasReader = !bytes || (await file?.write(bytes, signal));
    if (++frames === limit || !hasReader) output.end();
  }

  const isStale = (frame: Frame): boolean =>
    length === undefined && !output.isUnpaced?.() && millisecondsSince(frame.published) > MAX_WAIT_MS;
  const work = { frame: take, wantKeyframe: context.requestKeyframe, length, isStale, unwatched: true };
  const queue = new NodeQueue(output, work, mode);
  const sink = queue.sink();
  return {
    sink: {
      ...sink,
      // A host keeps what waits, and decides what a slow reader gets.
      paces: true,
      ready: () => queue.flush(),
      format: (description) => log.info(`The stream is now ${summarize(description)}.`),
      end(error) {
        if (!error && !context.stopping())
          void queue.flush().then(() => log.info(`The stream ended after ${plural(frames, 'frame')}.`));
        sink.end?.(error);
      },
    },
    status: () => ({ dropped: queue.dropped, measured: measure(stream) }),
    async close() {
      await queue.stop();
      stream.close();
      await file?.close();
    },
  };
}
