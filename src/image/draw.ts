// Plans the drawing of part of one picture into part of another. Each component is taken out as a plane, scaled, turned,
// mixed with the others, and put in its place. Scaling comes first, so that shrinking leaves little for the rest to do.
import { assertDefined } from '../base/errors.js';
import { alignUp } from '../media/description.js';
import { samePixels, whole } from '../media/picture-copy.js';
import { type Grid, interleave } from '../native/image.js';
import type { Rectangle } from '../native/v4l2.js';
import { fieldUnits, formulaFor, greyPattern, tensorTable } from './colour.js';
import { isTurned, rotated, sameSize, type Size } from './geometry.js';
import {
  alternate,
  bytesOf,
  type Canvas,
  type Component,
  componentsOf,
  directionsOf,
  isDense,
  part,
  turned,
} from './grids.js';
import type { TransformOptions } from './options.js';
import type { TransformPlan } from './plan.js';

export interface Drawing extends Pick<TransformOptions, 'flip' | 'rotate'> {
  readonly from: Canvas;
  readonly crop: Rectangle;
  readonly to: Canvas;
  readonly area: Rectangle;
  /** Enlarges without interpolating. */
  readonly sharp?: boolean;
}

/** The most that the addon shrinks whole pixels by. */
const MAX_PIXEL_RATIO = 8;

/** Makes a component of the result, as a dense grid of the given size. */
type Maker = (letter: string, size: Size) => Grid;

function remembered<Args extends unknown[]>(make: (...args: Args) => Grid): (...args: Args) => Grid {
  const made = new Map<string, Grid>();
  return (...args) => {
    const key = JSON.stringify(args);
    return made.get(key) ?? assertDefined(made.set(key, make(...args)).get(key));
  };
}

/** A picture that MIPI has packed is worked on as words. `step` converts between the two, in the direction given. */
export function asWords(plan: TransformPlan, canvas: Canvas, op: 'pack' | 'unpack'): { canvas: Canvas; step(): void } {
  const { format } = canvas;
  const shape = assertDefined(format.planes[0]);
  if (shape.across === 1 || (shape.order ?? shape.samples)) return { canvas, step: () => undefined };
  const bytes = bytesOf(canvas, 0, whole(canvas));
  const words = plan.scratch({ width: alignUp(canvas.width, shape.across), height: canvas.height }, 2);
  const planes = [{ bytes: 2, across: 1, down: 1, samples: format.mosaic ? 'M' : 'Y' }];
  const [from, to] = op === 'pack' ? [words, bytes] : [bytes, words];
  return {
    canvas: { ...canvas, format: { ...format, planes }, planes: [words] },
    step: () => plan.add({ op, from: [from], to: [to], numbers: [assertDefined(format.bits)] }),
  };
}

/** Gives the components of the crop, where they are if they can be read there. */
function reader(plan: TransformPlan, { from, crop }: Drawing): (letter: string) => Grid {
  const components = componentsOf(from, crop);
  const { mosaic, fields } = from.format;
  const first = assertDefined(components[0]).grid;
  if (mosaic) {
    const to = Array.from('RGB', () => plan.scratch(first, first.size));
    const red = mosaic.indexOf('R');
    plan.add({ op: 'demosaic', from: [first], to, numbers: [(red + crop.x) & 1, ((red >> 1) + crop.y) & 1] });
    return (letter) => assertDefined(to['RGB'.indexOf(letter)]);
  }
  return remembered((letter) => {
    if (fields) {
      const index = 'RGB'.indexOf(letter);
      const unit = assertDefined(fieldUnits(fields)[index]);
      const values = 2 ** assertDefined(fields[index]);
      // Samples are widened to bytes, or else scaling would round them to their few bits again.
      const table = new Uint8Array(2 ** 16).map(
        (_, word) => (((word / unit) & (values - 1)) * 255) / (values - 1) + 0.5,
      );
      return plan.make({ op: 'lookup', from: [first], table }, first, 1);
    }
    return assertDefined(components.find((component) => component.letter === letter)).grid;
  });
}

/**
 * Halved chroma reaches past an area that starts or ends between two of its samples. Gives the part of the crop, in its
 * pixels, that a component of this size stands for.
 */
function partCovered(drawing: Drawing, size: Size): Rectangle {
  const { crop, area } = drawing;
  const overhangs = (samples: number, start: number, length: number): [before: number, after: number] => {
    if (samples >= length) return [0, 0];
    return [(start % 2) / length, (2 * samples - length - (start % 2)) / length];
  };
  const across = overhangs(size.width, area.x, area.width);
  const down = overhangs(size.height, area.y, area.height);
  const { step, stride } = directionsOf(drawing);
  // Each of the result's axes runs along one of the crop's, either way.
  const along = (axis: number): number[] => {
    const [ends, direction] = Math.abs(step) === axis ? [across, step] : [down, stride];
    return direction > 0 ? ends : ends.toReversed();
  };
  const [left = 0, right = 0] = along(1);
  const [top = 0, bottom = 0] = along(2);
  const { width, height } = crop;
  return {
    x: -left * width,
    y: -top * height,
    width: width + (left + right) * width,
    height: height + (top + bottom) * height,
  };
}

/** Gives the components of the crop scaled and turned, as dense grids. */
function placer(plan: TransformPlan, drawing: Drawing, read: (letter: string) => Grid): Maker {
  const { from, to, crop, sharp } = drawing;
  const components = componentsOf(from, crop);
  const taken = new Map<string, Grid>();
  // A library takes all the channels of a plane apart faster than the addon takes out two. Luma alone needs no others.
  const together =
    plan.accelerator && !from.format.bits && !(to.format.family === 'grey' && from.format.family === 'yuv');
  const dense = (letter: string): Grid => {
    const grid = taken.get(letter) ?? read(letter);
    if (isDense(grid)) return grid;
    const { plane } = assertDefined(components.find((component) => component.letter === letter));
    const wanted = components.filter((other) => (together ? other.plane === plane : other.letter === letter));
    const grids = wanted.map((component) => component.grid);
    const results = grids.map((each) => plan.scratch(each, each.size));
    plan.add({ op: 'copy', from: grids, to: results });
    wanted.forEach((component, index) => taken.set(component.letter, assertDefined(results[index])));
    return assertDefined(taken.get(letter));
  };
  const place = remembered((letter: string, width: number, height: number) => {
    let grid = taken.get(letter) ?? read(letter);
    const { across = 1, down = 1 } = components.find((other) => other.letter === letter) ?? {};
    // A crop may begin or end in the middle of a chroma sample.
    const x = (crop.x % across) / across;
    const y = (crop.y % down) / down;
    const size = rotated({ width, height }, drawing);
    if (x || y || !sameSize(grid, size)) {
      const covered = partCovered(drawing, { width, height });
      const numbers = [
        x + covered.x / across,
        y + covered.y / down,
        covered.width / across,
        covered.height / down,
        sharp ? 1 : 0,
      ];
      // Scaling reads bytes that are 2 or 4 apart almost as fast as dense ones.
      const inPlace = grid.size === 1 && !(together && from.format.family === 'rgb');
      grid = plan.make({ op: 'resize', from: [inPlace ? grid : dense(letter)], numbers }, size, grid.size);
    } else {
      grid = dense(letter);
    }
    if (!isTurned(drawing)) return grid;
    return plan.make({ op: 'copy', from: [turned(grid, drawing)] }, { width, height }, grid.size);
  });
  return (letter, { width, height }) => place(letter, width, height);
}

/**
 * Between two matrices, luma takes a small share of chroma. Where the result's chroma is halved, that share comes from
 * chroma of the same size, which saves doubling it. Undefined for any other drawing.
 */
function halvedChroma({ from, to, area }: Drawing): Size | undefined {
  const bytes = [from, to].every(({ format }) => format.family === 'yuv' && !format.bits);
  const chroma = componentsOf(to, area).find(({ letter }) => letter === 'U');
  if (!bytes || chroma?.across !== 2 || area.x % 2 !== 0 || area.y % chroma.down !== 0) return undefined;
  return { width: chroma.grid.width, height: chroma.grid.height };
}

/** Gives the components of the result. */
function mixer(plan: TransformPlan, drawing: Drawing, place: Maker): Maker {
  const { to } = drawing;
  const from = { ...drawing.from, format: { ...drawing.from.format, fields: undefined } };
  const { shift, bits = 8 } = to.format;
  const bytes = bits > 8 ? 2 : 1;
  const mix: Maker = (letter, size) => {
    const { terms, bias, max } = formulaFor(from, to, letter);
    const [first, second] = terms;
    if (!first) return plan.constant(size, bytes, bias);
    const grid = place(first[0], size);
    if (!second && Math.abs(first[1] - 1) + Math.abs(bias) < 1e-6 && grid.size === bytes) return grid;
    const all = second && terms.length === 2 ? [...terms, [second[0], 0] as const] : terms;
    const numbers = [...all.map(([, weight]) => weight), bias, max];
    const sizes = all.map((_, index) => (letter === 'Y' && index > 0 ? (halvedChroma(drawing) ?? size) : size));
    const grids = all.map(([source], index) => place(source, assertDefined(sizes[index])));
    return plan.make({ op: 'mix', from: grids, numbers }, size, bytes);
  };
  if (!shift) return mix;
  return (letter, size) =>
    plan.make({ op: 'mix', from: [mix(letter, size)], numbers: [2 ** shift, 0, 65_535] }, size, 2);
}

function writeMosaic(plan: TransformPlan, mosaic: string, area: Rectangle, grid: Grid, make: Maker): void {
  const colours = Array.from('RGB', (letter) => make(letter, area));
  Array.from(mosaic).forEach((letter, cell) => {
    const x = (cell + area.x) & 1;
    const y = ((cell >> 1) + area.y) & 1;
    const from = alternate(assertDefined(colours['RGB'.indexOf(letter)]), x, y);
    const to = alternate(grid, x, y);
    if (to.width > 0 && to.height > 0) plan.add({ op: 'copy', from: [from], to: [to] });
  });
}

function writePlane(
  plan: TransformPlan,
  components: readonly Component[],
  table: Uint8Array | undefined,
  make: Maker,
): void {
  const to = components.map(({ grid }) => grid);
  const from = components.map(({ letter, grid }) => make(letter, grid));
  const interleaved = to.length > 1 && to.every((grid) => grid.step === to.length * grid.size);
  if (interleaved && !table) return plan.add({ op: 'merge', from, to });
  const first = assertDefined(to[0]);
  const last = assertDefined(to.at(-1));
  // YUYV and its kin are luma interleaved with chroma that has been interleaved itself.
  const luma = components.findIndex(({ letter }) => letter === 'Y');
  if (to.length === 3 && !table && to[luma]?.width === 2 * last.width) {
    const y = assertDefined(from[luma]);
    const pairs = plan.scratch(y);
    plan.add(interleave(from.toSpliced(luma, 1), pairs));
    return plan.add(interleave(luma === 0 ? [y, pairs] : [pairs, y], first));
  }
  from.forEach((grid, index) => {
    if (table) plan.add({ op: 'lookup', from: [grid], to: [assertDefined(to[index])], table });
    else plan.deliver(grid, assertDefined(to[index]));
  });
}

function write(plan: TransformPlan, { to, area }: Drawing, make: Maker): void {
  const components = componentsOf(to, area);
  const { mosaic, fields, tensor, planes } = to.format;
  const first = assertDefined(components[0]).grid;
  if (mosaic) return writeMosaic(plan, mosaic, area, first, make);
  if (fields) {
    const from = Array.from('RGB', (letter) => make(letter, area));
    return plan.add({ op: 'mix', from, to: [first], numbers: [...fieldUnits(fields), 0, 65_535] });
  }
  for (const plane of planes.keys()) {
    const own = components.filter((component) => component.plane === plane);
    writePlane(plan, own, tensorTable(tensor), make);
  }
}

function isUnmoved(drawing: Drawing): boolean {
  const { from, crop, area } = drawing;
  const cells = from.format.mosaic ? [{ across: 2, down: 2 }] : from.format.planes;
  const aligned = cells.every(({ across, down }) => [crop, area].every(({ x, y }) => (x % across) + (y % down) === 0));
  return aligned && sameSize(crop, area) && !isTurned(drawing);
}

/** Packed RGB is scaled, turned or reordered as whole pixels where that can be done. False if nothing was planned. */
function drawPixels(plan: TransformPlan, drawing: Drawing): boolean {
  const { from, crop, to, area } = drawing;
  const order = from.format.planes[0]?.order;
  if (from.format.family !== 'rgb' || !order) return false;
  const sameFormat = from.format === to.format && from.colorimetry.range === to.colorimetry.range;
  // A byte of padding has to be made opaque.
  const alike = sameFormat && !order.includes('X');
  const source = bytesOf(from, 0, crop);
  const target = bytesOf(to, 0, area);
  const size = rotated(area, drawing);
  if (!sameSize(crop, size)) {
    if (crop.width > MAX_PIXEL_RATIO * size.width || crop.height > MAX_PIXEL_RATIO * size.height) return false;
    const isResult = sameFormat && !isTurned(drawing);
    const bytes = isResult ? target : plan.scratch({ width: size.width * order.length, height: size.height });
    const numbers = [0, 0, crop.width, crop.height, drawing.sharp ? 1 : 0, order.length];
    plan.add({ op: 'resize', from: [source], to: [bytes], numbers });
    const scaled = { ...from, width: size.width, height: size.height, planes: [bytes] };
    const padding = componentsOf(to, area).find(({ letter }) => letter === 'X');
    if (!isResult) draw(plan, { ...drawing, from: scaled, crop: whole(size) });
    else if (padding) plan.add({ op: 'copy', from: [plan.constant(area, 1, 255)], to: [padding.grid] });
    return true;
  }
  const convert = plan.accelerator?.fromRgb(from, to, drawing);
  const pixels = (bytes: Grid): Grid => ({
    ...bytes,
    step: order.length,
    size: order.length,
    width: bytes.width / order.length,
  });
  if (convert) plan.add(convert(source, target));
  else if (alike) plan.add({ op: 'copy', from: [turned(pixels(source), drawing)], to: [pixels(target)] });
  return convert !== undefined || alike;
}

/** Packed RGB becomes 4:2:0 in one pass, where a library has that and nothing moves. False if nothing was planned. */
function drawYuv420(plan: TransformPlan, drawing: Drawing): boolean {
  const { from, crop, to, area } = drawing;
  const chroma = componentsOf(to, area).find(({ letter }) => letter === 'U');
  const even = [area.x, area.y, area.width, area.height].every((value) => value % 2 === 0);
  const suits = chroma?.across === 2 && chroma.down === 2 && !to.format.bits && even;
  const convert = suits && sameSize(crop, area) && !isTurned(drawing) && plan.accelerator?.toYuv420(from, to);
  if (!convert) return false;
  const planes = [plan.scratch(area), plan.scratch(chroma.grid), plan.scratch(chroma.grid)] as const;
  plan.add(convert(bytesOf(from, 0, crop), planes));
  write(plan, drawing, (letter) => assertDefined(planes['YUV'.indexOf(letter)]));
  return true;
}

export function draw(plan: TransformPlan, drawing: Drawing): void {
  const { from, crop, to, area } = drawing;
  const sameColours =
    from.colorimetry.matrix === to.colorimetry.matrix && from.colorimetry.range === to.colorimetry.range;
  // The last group of a row may hold pixels beyond the area, which matters unless the row ends there too.
  const wholeGroups = area.width % 2 === 0 || area.x + area.width === to.width;
  if (isUnmoved(drawing) && sameColours && wholeGroups && samePixels(from.format, to.format)) {
    for (const plane of from.format.planes.keys()) plan.deliver(bytesOf(from, plane, crop), bytesOf(to, plane, area));
    return;
  }
  if (drawPixels(plan, drawing) || drawYuv420(plan, drawing)) return;
  const place = placer(plan, drawing, reader(plan, drawing));
  const toRgb = plan.accelerator?.toRgb(from, to);
  if (toRgb) {
    // Unless the picture is scaled, chroma that is halved across is left so, and doubled on the way.
    const { across, down } = assertDefined(componentsOf(from, crop).find(({ letter }) => letter === 'U'));
    const even = [crop.x, crop.y, crop.width, crop.height].every((value) => value % 2 === 0);
    const keeps = even && sameSize(rotated(crop, drawing), area) && (across === down || !drawing.rotate);
    const chroma = keeps ? { width: area.width / across, height: area.height / down } : area;
    return plan.add(toRgb([place('Y', area), place('U', chroma), place('V', chroma)], bytesOf(to, 0, area)));
  }
  write(plan, drawing, mixer(plan, drawing, place));
}

/** Fills what is outside `content` with a grey. It comes before the drawing, which may share groups of bytes with it. */
export function pad(plan: TransformPlan, to: Canvas, content: Rectangle, grey: number): void {
  const right = content.x + content.width;
  const bottom = content.y + content.height;
  const bands = [
    { ...whole(to), height: content.y },
    { ...whole(to), y: bottom, height: to.height - bottom },
    { ...content, x: 0, width: content.x },
    { ...content, x: right, width: to.width - right },
  ];
  for (const band of bands.filter(({ width, height }) => width > 0 && height > 0)) {
    for (const plane of to.format.planes.keys()) {
      plan.add({ op: 'fill', from: [], to: [bytesOf(to, plane, band)], table: greyPattern(to, plane, grey) });
    }
  }
}

/** Fills what is to the right of `content` with its last column, and what is below it with its last row. */
export function repeatEdges(plan: TransformPlan, to: Canvas, content: Size): void {
  const drawn = componentsOf(to, whole(content));
  componentsOf(to, whole(to)).forEach(({ grid }, index) => {
    const { width, height } = assertDefined(drawn[index]).grid;
    const right = part(grid, { x: width, y: 0, width: grid.width - width, height });
    const below = part(grid, { x: 0, y: height, width: grid.width, height: grid.height - height });
    const lastColumn = { ...right, offset: right.offset - grid.step, step: 0 };
    const lastRow = { ...below, offset: below.offset - grid.stride, stride: 0 };
    if (right.width > 0) plan.add({ op: 'copy', from: [lastColumn], to: [right] });
    if (below.height > 0) plan.add({ op: 'copy', from: [lastRow], to: [below] });
  });
}
