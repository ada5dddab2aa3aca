// An open mask node. A picture that it cannot be sure to mask rightly is not passed on.
import { assertDefined, FramewireError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { sameSize, type Size } from '../../image/geometry.js';
import { pictureOf, type StreamDescription } from '../../media/description.js';
import type { Frame } from '../../media/frame.js';
import { copyPicture, surfaceOf } from '../../media/picture-copy.js';
import { isResults } from '../../media/results.js';
import { ChangingPool } from '../../memory/changing-pool.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';
import { NodeQueue } from '../../pipeline/node-queue.js';
import { blackout } from '../../vision/draw/blackout.js';
import { inShares, type Polygon, type Zones } from '../../vision/zones.js';

export interface MaskOptions {
  readonly masks: Zones;
  /** The size that the masks are written for. Where none is known, the first picture's is kept here. */
  readonly written: { size?: Size };
  /** For a substream: the node whose pixels they are written in. */
  readonly pixelsOf?: string;
}

const refusal = (why: string): Error => new FramewireError('FORMAT_UNSUPPORTED', `No picture is passed on. ${why}`);

/**
 * A substream of another shape may be the main picture stretched, or cut at its sides, or with more above and below.
 * Nothing in the stream says which, so the mask is laid out for each.
 */
function inEveryFit(corners: Polygon, written: Size, picture: Size): Polygon[] {
  const wider = written.width / written.height / (picture.width / picture.height);
  const scaled = (across: number, down: number): Polygon =>
    corners.map(([x, y]) => [0.5 + (x - 0.5) * across, 0.5 + (y - 0.5) * down]);
  return wider === 1 ? [corners] : [corners, scaled(wider, 1), scaled(1, 1 / wider)];
}

export async function openMask(options: MaskOptions, context: NodeContext): Promise<OpenNode> {
  const { output, log } = context;
  const { masks, pixelsOf } = options;
  let painter: { picture: StreamDescription; written: Size; paint: ReturnType<typeof blackout> } | undefined;

  /** The size that the masks are written for. Undefined while the main stream has not told its own. */
  function sizeFor(input: StreamDescription): Size | undefined {
    const { width, height } = input;
    if (isResults(input) || input.modifier !== 0n) throw refusal('Only linear pictures can be masked.');
    if (pixelsOf !== undefined) return options.written.size ?? context.streamOf(context.resolve(pixelsOf))?.description;
    const written = options.written.size ?? { width, height };
    if (!sameSize(written, input)) {
      const sizes = `The masks are for ${written.width}x${written.height}, and the camera gives ${width}x${height}.`;
      throw refusal(`${sizes} Write them for that size, and give it as "resolution".`);
    }
    inShares(masks, written, 'mask');
    return (options.written.size = written);
  }

  const input = assertDefined(context.input);
  let waiting = sizeFor(input) === undefined;
  const pools = new ChangingPool(await context.queryAllocation(), log.warn);
  const { description } = await pools.for(pictureOf(input));

  async function mask(frame: Frame): Promise<void> {
    const written = sizeFor(frame.description);
    waiting = !written;
    if (!written) return;
    using result = await pools.acquire(pictureOf(frame.description));
    const picture = result.description;
    if (painter?.picture !== picture || !sameSize(painter.written, written)) {
      const polygons = Object.values(inShares(masks, written, 'mask')).flatMap((each) =>
        inEveryFit(each, written, picture),
      );
      painter = { picture, written, paint: blackout(picture, polygons) };
    }
    const { paint } = painter;
    // Consumers have these buffers mapped, and must not find the hidden part in one even for a moment.
    const staging = (scratch = scratchFor(picture, scratch));
    await frame.read(({ planes }) => copyPicture(surfaceOf(frame, planes), surfaceOf(result, staging.planes)));
    paint(staging.planes);
    await result.write(({ planes }) => copyPicture(surfaceOf(result, staging.planes), surfaceOf(result, planes)));
    result.set(frame.origin);
    output.frame(result);
  }

  let scratch: Scratch | undefined;
  const queue = new NodeQueue(output, {
    frame: mask,
    tooSlow: () => log.warn('The mask has fallen behind, so frames are being dropped.'),
  });
  return {
    description,
    sink: queue.sink(),
    trouble: () => (waiting ? `Its masks cannot be placed until ${quote(pixelsOf)} has a picture.` : queue.trouble()),
    status: () => ({ dropped: queue.dropped }),
    async close() {
      pools.close();
      await queue.stop();
    },
  };
}

/** Private memory with the layout of a picture. */
interface Scratch {
  readonly picture: StreamDescription;
  readonly planes: readonly Uint8Array[];
}

function scratchFor(picture: StreamDescription, last: Scratch | undefined): Scratch {
  if (last?.picture === picture) return last;
  return { picture, planes: picture.planes.map(({ stride, rows }) => new Uint8Array(stride * rows)) };
}
