import { asError } from '../../base/errors.js';
import { withoutRepeats } from '../../base/reporter.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';
import { type LogFormat, Logger } from '../../record/mcap/logger.js';
import { Store, type StoreOptions } from '../../record/store/store.js';
import type { WriterOptions } from '../../record/write/writer.js';
import { placementOf, RosFrames } from './ros-frames.js';
import type { RosStreams } from './ros-streams.js';

export function openLog(
  options: WriterOptions,
  storeOptions: Pick<StoreOptions, 'owner' | 'names' | 'earlier' | 'retention'>,
  format: Pick<LogFormat, 'buffer' | 'compression'>,
  streams: RosStreams,
  { log, requestKeyframe: wantKeyframe, inputs, output, stopping, topology, resolve }: NodeContext,
): OpenNode & { logger: Logger } {
  const events = { info: (text: string) => log.info(text), warn: (text: string) => log.warn(text), wantKeyframe };
  const store = new Store({ ...storeOptions, kind: 'segment', log, armed: () => true });
  const once = withoutRepeats(log, 64);
  const frames = new RosFrames(streams, resolve, once);
  const place: LogFormat['place'] = (name, frame) => placementOf(frames.of(name, topology()), frame, once.warn);
  const logger = new Logger(options, events, store, { ...format, native: streams.native, place });
  const running = new Set(Object.keys(inputs));
  let closing: Promise<void> | undefined;
  const close = (settle: boolean): Promise<void> =>
    (closing ??= logger
      .close()
      .catch((error: unknown) => log.warn(asError(error).message))
      .then(() => store.close(settle)));
  return {
    logger,
    sink: (name) => ({
      frame: (frame) => (closing ? undefined : logger.write(streams.nameOf(name), frame)),
      // With nobody there to see a failure, logging goes on as soon as the disk allows.
      ready: () => logger.ready().catch(() => undefined),
      end() {
        if (running.delete(name) && running.size === 0) void close(!stopping()).then(() => output.end());
      },
    }),
    trouble: () => logger.trouble() ?? store.trouble,
    status() {
      const { path, files, bytes, lost } = logger.status();
      return { path, files, bytes, lost };
    },
    close: () => close(false),
  };
}
