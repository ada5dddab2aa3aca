import { assertDefined } from '../../base/errors.js';
import { changesNothing, resolveJob } from '../../image/geometry.js';
import type { TransformOptions } from '../../image/options.js';
import { lowerRate, RateLimiter } from '../../image/rate.js';
import { Transformer } from '../../image/transformer.js';
import { sameDescription, type StreamDescription, summarize } from '../../media/description.js';
import type { FrameRate } from '../../media/time.js';
import { LocalFrame } from '../../memory/local-frame.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';
import { NodeQueue } from '../../pipeline/node-queue.js';

/** Frames past `fps` are left out before any work is done. A slower input is not made faster. */
export async function openTransform(
  options: TransformOptions,
  fps: FrameRate | undefined,
  context: NodeContext,
): Promise<OpenNode> {
  const { output, log } = context;
  const wanted = await context.queryAllocation();
  const transformer = new Transformer({ ...wanted, ...options });
  transformer.rateOf = (rate) => lowerRate(rate, fps);
  transformer.on('warning', (message) => log.warn(message));

  let route: { input: StreamDescription; description: StreamDescription; untouched: boolean } | undefined;
  const follow = async (input: StreamDescription): Promise<NonNullable<typeof route>> => {
    if (route && sameDescription(route.input, input)) return route;
    const untouched = changesNothing(resolveJob(options, input));
    const description = untouched ? { ...input, rate: lowerRate(input.rate, fps) } : await transformer.prepare(input);
    const { backend, backendReason } = transformer.status();
    const how = untouched ? 'with no copy' : `with the back end ${backend}: ${backendReason}`;
    log.info(`Turning ${summarize(input)} into ${summarize(description)} ${how}.`);
    return (route = { input, description, untouched });
  };
  const first = await follow(assertDefined(context.input)).catch(async (error: unknown) => {
    await transformer.close();
    throw error;
  });

  const queue = new NodeQueue(output, {
    async frame(frame) {
      const { untouched, description } = await follow(frame.description);
      if (untouched && sameDescription(description, frame.description)) return output.frame(frame);
      using result = untouched ? LocalFrame.pin(frame).withFacts({ description }) : await transformer.convert(frame);
      output.frame(result);
    },
    tooSlow: () =>
      log.warn(
        'The transform has fallen behind, so frames are being dropped. If that goes on, lower its size or its fps.',
      ),
  });
  const limiter = fps && new RateLimiter(fps);
  const sink = queue.sink();
  return {
    description: first.description,
    sink: {
      ...sink,
      wants: (timestamp) => limiter?.wouldAdmit(timestamp, route?.input.rate) ?? true,
      frame(frame) {
        if (limiter?.admits(frame.timestamp, frame.description.rate) ?? true) sink.frame(frame);
        else output.leaveOut?.(frame);
      },
    },
    trouble: () => queue.trouble(),
    status() {
      const { frames: converted, ...rest } = transformer.status();
      return {
        ...(route?.untouched ? { backend: 'none', copies: 0 } : rest),
        converted,
        dropped: queue.dropped,
      };
    },
    async close() {
      await Promise.all([queue.stop(), transformer.close()]);
    },
  };
}
