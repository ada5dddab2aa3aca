import { assertDefined } from '../../base/errors.js';
import { Transformer } from '../../image/transformer.js';
import { pictureOf, type StreamDescription } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { copyPicture, surfaceOf } from '../../media/picture-copy.js';
import { documentOf, type Finding, findingsOf, moveFinding } from '../../media/results.js';
import { pointMap, type View } from '../../media/view.js';
import { ChangingPool } from '../../memory/changing-pool.js';
import type { FramePool } from '../../memory/frame-pool.js';
import { subscribeLasting } from '../../pipeline/lasting-subscription.js';
import type { NodeContext, OpenNode, Subscription } from '../../pipeline/node.js';
import { NodeQueue } from '../../pipeline/node-queue.js';
import { drawFindings } from '../../vision/draw/overlay.js';
import { nv12Surface } from '../../vision/draw/yuv-surface.js';

/** Nanoseconds for which results are drawn. A slow detector's are drawn until its next ones are due, and this much more. */
const MAX_AGE = 2_000_000_000n;
/** Results may be ahead of pictures that have waited, by as many frames as can wait. */
const MAX_KEPT = 16;

/** A picture never waits for its results. It gets the newest that are not from a later one. */
export async function openOverlay(resultsId: string, context: NodeContext): Promise<OpenNode> {
  const { output, log } = context;
  const pools = new ChangingPool(await context.queryAllocation(), (message) => log.warn(message));
  const converter = new Transformer({ format: 'NV12' });
  const poolFor = (pictures: StreamDescription): Promise<FramePool> =>
    pools.for({ ...pictureOf(pictures), format: 'NV12' });
  const input = assertDefined(context.input);
  const { description } = await poolFor(input.format === 'NV12' ? input : await converter.prepare(input));
  let kept: { timestamp: bigint; until: bigint; findings: Finding[]; view: View | undefined }[] = [];
  /** The capture time of the newest picture. */
  let newest = 0n;
  let subscription: Subscription | undefined;

  async function draw(frame: Frame): Promise<void> {
    newest = frame.timestamp;
    using converted = frame.format === 'NV12' ? undefined : await converter.convert(frame);
    const picture = converted ?? frame;
    using result = await (await poolFor(picture.description)).acquire();
    await picture.read((from) =>
      result.write(async ({ planes }) => {
        await copyPicture(surfaceOf(picture, from.planes), surfaceOf(result, planes));
        const latest = kept.findLast(({ timestamp, until }) => timestamp <= frame.timestamp && frame.timestamp < until);
        const map = pointMap(latest?.view, frame.description.view);
        const findings = latest?.findings.flatMap((finding) => moveFinding(finding, map) ?? []);
        if (findings) drawFindings(nv12Surface(result.description, planes), findings);
      }),
    );
    result.set(frame.origin);
    output.frame(result);
  }

  const queue = new NodeQueue(output, {
    frame: draw,
    tooSlow: () => log.warn('The overlay has fallen behind, so frames are being dropped.'),
  });
  const keep = (frame: Frame): void => {
    const { timestamp, description: about } = frame;
    const delay = newest > timestamp ? newest - timestamp : 0n;
    const until = timestamp + 2n * delay + MAX_AGE;
    kept = [
      ...kept.slice(1 - MAX_KEPT),
      { timestamp, until, findings: findingsOf(documentOf(frame)), view: about.view },
    ];
  };
  return {
    description,
    sink: queue.sink(),
    demand(wanted) {
      subscription?.close();
      subscription = wanted ? subscribeLasting(context, resultsId, { frame: keep }) : undefined;
    },
    trouble: () => queue.trouble(),
    status: () => ({ dropped: queue.dropped }),
    async close() {
      subscription?.close();
      await Promise.all([queue.stop(), converter.close()]);
      pools.close();
    },
  };
}
