// Tries a converter on a known picture. Drivers take a matrix or a range and then ignore it, and do not agree on
// whether a flip comes before a rotation. Neither shows in what they answer.
import { resolveColorimetry } from '../media/colorimetry.js';
import { formatNamed } from '../media/formats.js';
import { whole } from '../media/picture-copy.js';
import type { Rectangle } from '../native/v4l2.js';
import type { TransformOptions } from './options.js';
import type { Layout } from './plan.js';
import { planRenderer } from './renderer.js';

/** The picture is this many cells each way, in four quarters of these colours. */
const CELLS = 12;
const QUARTERS = [
  [220, 30, 30, 255],
  [30, 220, 30, 255],
  [30, 30, 220, 255],
  [220, 220, 30, 255],
];
/** The cells in the middle of the quarters, where no filter reaches another colour. */
const PROBES = [2, 3, 8, 9];
/** Levels of 255. It allows for RGB565, and not for BT.601 in place of BT.709. */
const TOLERANCE = 10;

type Access = (planes: Uint8Array[]) => Promise<void>;

/** `run` has `write` fill the converter's input, converts it, and shows the result to `read`. */
export async function passesTrial(
  from: Layout,
  crop: Rectangle,
  to: Layout,
  { flip, rotate }: TransformOptions,
  run: (write: Access, read: Access) => Promise<void>,
): Promise<boolean> {
  const format = formatNamed('RGBA');
  const colorimetry = resolveColorimetry({}, format, CELLS);
  const card = { width: CELLS, height: CELLS, format, colorimetry, planes: [{ stride: 4 * CELLS }] };
  const half = (at: number): number => Number(at >= CELLS / 2);
  const cells = Array.from({ length: CELLS ** 2 }, (_, at) => QUARTERS[2 * half(at / CELLS) + half(at % CELLS)] ?? []);
  const picture = Uint8Array.from(cells.flat());
  const [expected, got] = [new Uint8Array(picture.length), new Uint8Array(picture.length)];
  const ofCard = { crop: whole(card), content: whole(card) };

  // What is expected has been through both formats too, since either may lack colour.
  const input = from.planes.map(({ stride }) => new Uint8Array(stride * from.height));
  const result = to.planes.map(({ stride }) => new Uint8Array(stride * to.height));
  const paint = planRenderer(card, from, { ...ofCard, content: crop, options: {} });
  const view = planRenderer(to, card, { ...ofCard, crop: whole(to), options: {} });
  await paint([picture], input, 0n);
  await planRenderer(from, to, { crop, content: whole(to), options: { flip, rotate } })(input, result, 0n);
  await view(result, [expected], 0n);

  await run(
    (planes) => paint([picture], planes, 0n),
    (planes) => view(planes, [got], 0n),
  );
  return expected.every((value, at) => {
    const probed = PROBES.includes((at >> 2) % CELLS) && PROBES.includes(Math.floor(at / 4 / CELLS));
    return !probed || Math.abs(value - (got[at] ?? 0)) <= TOLERANCE;
  });
}
