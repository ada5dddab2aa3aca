import { asError } from '../../base/errors.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';
import { Logger } from '../../record/mcap/logger.js';
import { checkDestination } from '../../record/options.js';
import type { WriterOptions } from '../../record/writer.js';

export async function openLog(
  options: WriterOptions,
  buffer: number,
  topicOf: (input: string) => string,
  { log, requestKeyframe: wantKeyframe, inputs, output, stopping }: NodeContext,
): Promise<OpenNode & { logger: Logger }> {
  const events = { info: (text: string) => log.info(text), warn: (text: string) => log.warn(text), wantKeyframe };
  const logger = new Logger(options, events, await checkDestination(options), buffer);
  const running = new Set(Object.keys(inputs));
  let closing: Promise<void> | undefined;
  const close = (settle: boolean): Promise<void> =>
    (closing ??= logger.close(settle).catch((error: unknown) => log.warn(asError(error).message)));
  return {
    logger,
    sink: (name) => ({
      frame: (frame) => (closing ? undefined : logger.write(topicOf(name), frame)),
      // With nobody there to see a failure, logging goes on as soon as the disk allows.
      ready: () => logger.ready().catch(() => undefined),
      end() {
        if (running.delete(name) && running.size === 0) void close(!stopping()).then(() => output.end());
      },
    }),
    trouble: () => logger.trouble(),
    status() {
      const { path, files, bytes, lost } = logger.status();
      return { path, files, bytes, lost };
    },
    close: () => close(false),
  };
}
