// Tries a converter on a known picture. Drivers take a crop, a flip, a matrix or a range and then ignore it, and do not
// agree on whether a flip comes before a rotation. None of that shows in what they answer.
import { assertDefined } from '../base/errors.js';
import { resolveColorimetry } from '../media/colorimetry.js';
import { formatNamed } from '../media/formats.js';
import type { WritableFrame } from '../media/frame.js';
import { whole } from '../media/picture-copy.js';
import type { Rectangle } from '../native/v4l2.js';
import type { Job, Size } from './geometry.js';
import type { TransformOptions } from './options.js';
import type { Layout } from './plan.js';
import { layoutOf, planRenderer } from './renderer.js';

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
/** A whole trial compares up to this many places each way. */
const MOST_PROBES = 24;
/** Filters may disagree by this many pixels on where subsampled chroma lies, at an odd size or a letterbox's edge. */
const REACH = 2;
/** In the result's pixels. Smaller cells would have colours too steep for filters to agree on. */
const LEAST_CELL = 16;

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

/** Resolves to a function that gives a pixel's levels, on a scale of 255. It reads `planes` when it is called. */
async function levelsOf(layout: Layout, planes: readonly Uint8Array[]): Promise<(x: number, y: number) => number[]> {
  const { format, width, height } = layout;
  const { tensor } = format;
  if (!tensor || tensor.type === 'uint8') {
    // YUV stays YUV, so that chroma which lies a little off does not show in the other components.
    const shown = format.family === 'yuv' ? { format: formatNamed('YUVA'), colorimetry: layout.colorimetry } : {};
    const pixels = new Uint8Array(4 * width * height);
    const geometry = { crop: whole(layout), content: whole(layout), options: {} };
    await planRenderer(layout, { ...asRgba(layout), ...shown }, geometry)(planes, [pixels], 0n);
    return (x, y) => [0, 1, 2, 3].map((channel) => pixels[4 * (y * width + x) + channel] ?? NaN);
  }
  const size = tensor.type === 'int8' ? 1 : 4;
  const unit = { raw: 1, signed: 127.5, unsigned: 255 }[tensor.normalization ?? 'raw'];
  const views = planes.map(({ buffer, byteOffset, byteLength }) => new DataView(buffer, byteOffset, byteLength));
  return (x, y) =>
    format.planes.flatMap(({ bytes, across }, plane) => {
      const view = assertDefined(views[plane]);
      const start = y * assertDefined(layout.planes[plane]).stride + Math.floor(x / across) * bytes;
      return Array.from({ length: bytes / size }, (_, sample) =>
        size === 1 ? view.getInt8(start + sample) : unit * view.getFloat32(start + sample * size, true),
      );
    });
}

function spread(side: number): number[] {
  const count = Math.min(side, MOST_PROBES);
  return Array.from({ length: count }, (_, at) => Math.floor(((at + 0.5) * side) / count));
}

function around(middle: number, side: number): number[] {
  return Array.from({ length: 2 * REACH + 1 }, (_, at) => middle + at - REACH).filter((at) => at >= 0 && at < side);
}

/**
 * The trial of a device that does all of a transform but its caption. `run` converts `input` into `output`. The picture
 * is the cells enlarged, which is smooth enough for any two filters to agree on.
 */
export async function passesWholeTrial(
  job: Job,
  input: WritableFrame,
  output: WritableFrame,
  run: () => Promise<void>,
): Promise<boolean> {
  const from = layoutOf(input.description);
  const to = layoutOf(output.description);
  const shortest = Math.min(job.content.width, job.content.height);
  const count = Math.max(2, Math.min(MOST_CELLS, Math.floor(shortest / LEAST_CELL)));
  const cells = { width: count, height: count };
  const paint = planRenderer(asRgba(cells), from, { crop: whole(cells), content: whole(from), options: {} });
  const render = planRenderer(from, to, { ...job, options: { ...job.options, text: undefined, clock: undefined } });
  const result = output.planes.map(({ stride, rows }) => new Uint8Array(stride * rows));
  await input.write(async ({ planes }) => {
    await paint([drawCells(cells, count)], planes, 0n);
    await render(planes, result, 0n);
  });
  await run();
  const expected = await levelsOf(to, result);
  return output.read(async ({ planes }) => {
    const got = await levelsOf(to, planes);
    const isAmong = (levels: number[], pixels: number[][]): boolean =>
      levels.every((level, channel) => {
        const others = pixels.map((pixel) => pixel[channel] ?? NaN);
        return level >= Math.min(...others) - TOLERANCE && level <= Math.max(...others) + TOLERANCE;
      });
    const near = (x: number, y: number): number[][] =>
      around(y, to.height).flatMap((row) => around(x, to.width).map((column) => expected(column, row)));
    const isRight = (x: number, y: number): boolean =>
      isAmong(got(x, y), [expected(x, y)]) || isAmong(got(x, y), near(x, y));
    return spread(to.height).every((y) => spread(to.width).every((x) => isRight(x, y)));
  });
}
