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

/** Results that are older than this, in nanoseconds, are no longer drawn. */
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
  let kept: { timestamp: bigint; findings: Finding[]; view: View | undefined }[] = [];
  let subscription: Subscription | undefined;

  async function draw(frame: Frame): Promise<void> {
    using converted = frame.format === 'NV12' ? undefined : await converter.convert(frame);
    const picture = converted ?? frame;
    using result = await (await poolFor(picture.description)).acquire();
    await picture.read((from) =>
      result.write(async ({ planes }) => {
        await copyPicture(surfaceOf(picture, from.planes), surfaceOf(result, planes));
        const latest = kept.findLast(
          ({ timestamp }) => timestamp <= frame.timestamp && frame.timestamp - timestamp < MAX_AGE,
        );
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
  const keep = (frame: Frame): void =>
    void (kept = [
      ...kept.slice(1 - MAX_KEPT),
      { timestamp: frame.timestamp, findings: findingsOf(documentOf(frame)), view: frame.description.view },
    ]);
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
