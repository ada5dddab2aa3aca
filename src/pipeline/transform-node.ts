// The node that crops, scales and converts frames, and lowers their rate.
import { present } from '../base/errors.js';
import type { Sink } from '../capture/source.js';
import { changesNothing, resolveJob } from '../image/geometry.js';
import { checkTransformOptions, type TransformOptions } from '../image/options.js';
import { lowerRate, RateLimiter } from '../image/rate.js';
import { Transformer } from '../image/transformer.js';
import { sameDescription, type StreamDescription, summarize } from '../media/description.js';
import { type FrameRate, toFrameRate } from '../media/time.js';
import { LocalFrame } from '../memory/local-frame.js';
import type { GraphNode, NodeContext, NodeType } from './node.js';
import { announcing, Stage } from './stage.js';

export interface TransformNodeOptions extends TransformOptions {
  /** The most frames a second. The others are left out before any work is done. A slower input is not made faster. */
  fps?: number | FrameRate;
}

/** Throws unless the options could suit some input. It opens nothing. */
export function checkTransformNodeOptions({ fps, ...options }: TransformNodeOptions): void {
  if (fps !== undefined) toFrameRate(fps);
  checkTransformOptions(options);
}

/** What the node would make of an input. Throws if the two do not suit one another. It opens nothing. */
export function transformedPicture(
  { fps, ...options }: TransformNodeOptions,
  input: StreamDescription,
): Pick<StreamDescription, 'width' | 'height' | 'format' | 'rate'> {
  const { width, height, format } = resolveJob(options, input);
  return { width, height, format: format.name, rate: lowerRate(input.rate, fps) };
}

async function open({ fps, ...options }: TransformNodeOptions, context: NodeContext): Promise<GraphNode> {
  const { output, log } = context;
  const wishes = await context.memoryWishes();
  const strideAlignment = options.strideAlignment ?? wishes.strideAlignment;
  const transformer = new Transformer({ ...wishes, ...options, strideAlignment });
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
  const first = await follow(present(context.input)).catch(async (error: unknown) => {
    await transformer.close();
    throw error;
  });

  const pass = announcing(output, first.description);
  const stage = new Stage(output, {
    async frame(frame) {
      const { untouched, description } = await follow(frame.description);
      if (untouched && sameDescription(description, frame.description)) return pass(frame);
      using result =
        (untouched && frame instanceof LocalFrame ? frame.retain(description) : undefined) ??
        (await transformer.convert(frame));
      pass(result);
    },
    flush: () => Promise.resolve(),
    tooSlow: () =>
      log.warn(
        'The transform has fallen behind, so frames are being dropped. If that goes on, lower its size or its fps.',
      ),
  });
  const limiter = fps === undefined ? undefined : new RateLimiter(toFrameRate(fps));
  const sink: Sink = {
    format: stage.format,
    frame(frame) {
      if (limiter?.admits(frame.timestamp, frame.description.rate) ?? true) stage.frame(frame);
    },
    lost: (reason) => stage.lost(reason),
    ready: () => stage.ready(),
    end: (error) => stage.end(error),
  };
  return {
    description: first.description,
    sink,
    status() {
      const { frames: converted, ...rest } = transformer.status();
      return { ...(route?.untouched ? { backend: 'none', copies: 0 } : rest), converted, dropped: stage.dropped };
    },
    async close() {
      stage.stop();
      await transformer.close();
    },
  };
}

export function transformNode(options: TransformNodeOptions): NodeType {
  checkTransformNodeOptions(options);
  return { type: 'transform', takes: 'raw', open: (context) => open(options, context) };
}
