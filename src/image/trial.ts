// Tries a converter on a known picture. Drivers take a crop, a flip, a matrix or a range and then ignore it, and do not
// agree on whether a flip comes before a rotation. None of that shows in what they answer.
import { resolveColorimetry } from '../media/colorimetry.js';
import { formatNamed } from '../media/formats.js';
import { whole } from '../media/picture-copy.js';
import type { Rectangle } from '../native/v4l2.js';
import type { Size } from './geometry.js';
import type { TransformOptions } from './options.js';
import type { Layout } from './plan.js';
import { planRenderer } from './renderer.js';

export const FAILED_TRIAL = 'a trial picture came out with the wrong colours, the wrong part, or the wrong way round';

/** The picture is a grid of at most this many cells each way. No flip or turn of it looks the same, and no two neighbours do. */
const MOST_CELLS = 5;
const COLOURS = [
  [220, 30, 30],
  [30, 220, 30],
  [30, 30, 220],
  [220, 220, 30],
  [30, 220, 220],
  [220, 30, 220],
  [220, 220, 220],
];
/** Levels of 255. It allows for RGB565, and not for BT.601 in place of BT.709. */
const TOLERANCE = 10;

type Access = (planes: Uint8Array[]) => Promise<void>;

function asRgba({ width, height }: Size): Layout {
  const format = formatNamed('RGBA');
  return {
    width,
    height,
    format,
    colorimetry: resolveColorimetry({}, format, height),
    planes: [{ stride: 4 * width }],
  };
}

export function drawCells({ width, height }: Size, cells: number): Buffer {
  const picture = Buffer.alloc(4 * width * height);
  for (let y = 0; y < height; y++) {
    for (let column = 0; column < cells; column++) {
      const colour = COLOURS[(column + 2 * Math.floor((y * cells) / height)) % COLOURS.length] ?? [];
      const [from = 0, to = 0] = [column, column + 1].map(
        (edge) => 4 * (y * width + Math.ceil((edge * width) / cells)),
      );
      picture.fill(Buffer.of(...colour, 255), from, to);
    }
  }
  return picture;
}

/** `run` has `write` fill the converter's input, converts it, and shows the result to `read`. */
export async function passesTrial(
  from: Layout,
  crop: Rectangle,
  to: Layout,
  { flip, rotate }: TransformOptions,
  run: (write: Access, read: Access) => Promise<void>,
): Promise<boolean> {
  // Each cell is probed near its corners, as close as a filter's reach and subsampled chroma allow.
  const inset = Math.ceil(4 * Math.max(1, Math.max(to.width, to.height) / Math.min(crop.width, crop.height) / 1.5));
  const cells = Math.max(2, Math.min(MOST_CELLS, Math.floor(Math.min(to.width, to.height) / (3 * inset))));
  const probes = (side: number): number[] =>
    Array.from({ length: 2 * cells }, (_, at) => {
      const margin = Math.min(inset, side / cells / 2);
      return Math.floor(at % 2 ? (((at + 1) / 2) * side) / cells - margin - 0.01 : ((at / 2) * side) / cells + margin);
    });

  const picture = drawCells(crop, cells);
  const expected = new Uint8Array(4 * to.width * to.height);
  const got = new Uint8Array(4 * to.width * to.height);
  // What is expected has been through both formats too, since either may lack colour. Outside the crop it is grey.
  const input = from.planes.map(({ stride }) => new Uint8Array(stride * from.height));
  const result = to.planes.map(({ stride }) => new Uint8Array(stride * to.height));
  const paint = planRenderer(asRgba(crop), from, { crop: whole(crop), content: crop, options: {} });
  const view = planRenderer(to, asRgba(to), { crop: whole(to), content: whole(to), options: {} });
  await paint([picture], input, 0n);
  await planRenderer(from, to, { crop, content: whole(to), options: { flip, rotate } })(input, result, 0n);
  await view(result, [expected], 0n);

  await run(
    (planes) => paint([picture], planes, 0n),
    (planes) => view(planes, [got], 0n),
  );
  const bytes = probes(to.height).flatMap((y) =>
    probes(to.width).flatMap((x) => [0, 1, 2, 3].map((at) => 4 * (y * to.width + x) + at)),
  );
  return bytes.every((at) => Math.abs((expected[at] ?? 0) - (got[at] ?? 0)) <= TOLERANCE);
}
