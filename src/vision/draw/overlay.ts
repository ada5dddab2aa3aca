// Draws results over a picture.
import { checkChoice, checkInteger, checkList } from '../../base/check.js';
import { invalid, assertDefined } from '../../base/errors.js';
import { MAX_DIMENSION } from '../../media/description.js';
import type { Frame, Pixels, WritableFrame } from '../../media/frame.js';
import type { Finding, Place } from '../../media/results.js';
import { endAll } from '../../memory/guard.js';
import { checkShare, MAX_BOXES } from '../decode/nms.js';
import {
  type MaskField,
  inkFor,
  paintCaption,
  paintClasses,
  paintDot,
  paintInstance,
  paintOutline,
  paintPolygon,
} from './paint.js';
import {
  type Box,
  clamp,
  type Mask,
  type Point,
  type Prototypes,
  type Results,
  type Segmentation,
  unmap,
  WHOLE,
} from '../decode/results.js';
import {
  checkApart,
  checkFramesApart,
  type Colour,
  isFrame,
  type Paintable,
  type Picture,
  PaintSurface,
} from './surface.js';

const MAX_COLOURS = 20;
/** A keypoint with a lower score is hidden. */
const VISIBLE = 0.5;
const USUAL_ALPHA = 0.7;

/** Hues a golden angle apart, so that neighbours differ, and by turns bright and deep. */
const PALETTE = Array.from({ length: MAX_COLOURS }, (_, index): Colour => {
  const hue = ((index * 137.5 + 130) % 360) / 60;
  const top = index % 3 === 2 ? 200 : 255;
  const level = (shift: number): number => Math.round(top * clamp(Math.abs(((hue + shift) % 6) - 3) - 1, 0.1));
  return [level(0), level(4), level(2)];
});

export interface OverlayOptions {
  /** Copied first. It has the destination's size and format, and other memory. The default is transparent black. */
  background?: Picture | Frame;
  /** Multiplies the alpha of masks. The default is 1. */
  opacity?: number;
  /** For results in a model's coordinates: the part of its input that the destination shows. */
  letterbox?: Box;
  /** Whether a colour stands for a `class`, the default, or an `instance`. */
  colourBy?: 'class' | 'instance';
  /** Up to 20 colours, each of three or four bytes. The default alpha is 0.7 of 255. */
  palette?: readonly Colour[];
  /** The names of the classes. With them, each box gets a caption of its name, or else its number, and its score. */
  labels?: readonly string[];
}

function checkGrid(name: string, grid: Pick<Mask, 'width' | 'height' | 'channels'>, data: ArrayLike<number>): void {
  const [width, height] = (['width', 'height'] as const).map((side) =>
    checkInteger(`${name}.${side}`, grid[side], 0, MAX_DIMENSION),
  ) as [number, number];
  const count = width * height * checkInteger(`${name}.channels`, grid.channels ?? 1, 1, 2 ** 16);
  if (data?.length !== count) throw invalid(`${name} needs ${count} values for its size, and has ${data?.length}.`);
}

function check(results: Results, options: OverlayOptions): void {
  const { detections, masks = [], prototypes, segmentation } = results;
  const { opacity = 1, letterbox = WHOLE, colourBy = 'class', palette = PALETTE } = options;
  for (const { label } of checkList('detections', detections, 0, MAX_BOXES)) {
    checkInteger("A detection's label", label, 0, Number.MAX_SAFE_INTEGER);
  }
  checkList('masks', masks, 0, MAX_BOXES).forEach((mask, index) => checkGrid(`masks[${index}]`, mask, mask.data));
  if (prototypes) checkGrid('prototypes', prototypes, prototypes.data);
  if (segmentation) checkGrid('segmentation', segmentation, segmentation.labels);
  checkShare('opacity', opacity);
  checkChoice('colourBy', colourBy, ['class', 'instance']);
  for (const colour of checkList('palette', palette, 1, MAX_COLOURS)) {
    for (const byte of checkList('A colour', colour, 3, 4)) checkInteger("A colour's byte", byte, 0, 255);
  }
  if (!(letterbox.xmin < letterbox.xmax && letterbox.ymin < letterbox.ymax)) {
    throw invalid('letterbox must have an xmin below its xmax, and a ymin below its ymax.');
  }
}

function strongest({ data, channels = 1, ...rest }: Mask): Segmentation {
  const labels = new Uint16Array(data.length / channels).map((_, pixel) => {
    const start = pixel * channels;
    let best = 0;
    for (let channel = 1; channel < channels; channel++) {
      if ((data[start + channel] ?? 0) > (data[start + best] ?? 0)) best = channel;
    }
    return best;
  });
  return { ...rest, classes: channels, labels };
}

/** A detection's weighted sums, over its box and a cell beyond, which interpolation needs. */
function sumsFor(prototypes: Prototypes, coefficients: Float32Array, box: Box): MaskField {
  const { width: columns, height: rows, channels, data: protos } = prototypes;
  const within = unmap(box, prototypes);
  const span = (from: number, to: number, size: number): [number, number] => {
    const first = clamp(Math.floor(from * size) - 1, 0, size);
    return [first, clamp(Math.ceil(to * size) + 1, first, size) - first];
  };
  const [left, width] = span(within.xmin, within.xmax, columns);
  const [top, height] = span(within.ymin, within.ymax, rows);
  const data = new Float32Array(width * height).map((_, cell) => {
    const start = ((top + Math.floor(cell / width)) * columns + left + (cell % width)) * channels;
    let sum = 0;
    for (let k = 0; k < channels; k++) sum += (coefficients[k] ?? 0) * (protos[start + k] ?? 0);
    return sum;
  });
  const x = (column: number): number => prototypes.xmin + (column / columns) * (prototypes.xmax - prototypes.xmin);
  const y = (row: number): number => prototypes.ymin + (row / rows) * (prototypes.ymax - prototypes.ymin);
  return { xmin: x(left), ymin: y(top), xmax: x(left + width), ymax: y(top + height), width, height, data };
}

function draw(
  surface: Paintable,
  results: Results,
  options: OverlayOptions,
  captionOf?: (index: number) => string,
): void {
  const { detections, masks = [], prototypes } = results;
  const { opacity = 1, letterbox = WHOLE, colourBy, palette = PALETTE } = options;
  const placed = <T extends Box>(box: T): T => {
    const { xmin, ymin, xmax, ymax } = unmap(box, letterbox);
    const { width, height } = surface;
    return { ...box, xmin: xmin * width, ymin: ymin * height, xmax: xmax * width, ymax: ymax * height };
  };
  const brushes = (
    make: (colour: Colour) => ReturnType<PaintSurface['brush']>,
  ): ((index: number) => ReturnType<typeof make>) => {
    const made: ReturnType<typeof make>[] = [];
    return (index) => (made[index % palette.length] ??= make(assertDefined(palette[index % palette.length])));
  };
  const tint = brushes((colour) =>
    surface.brush(colour, (colour[3] === undefined ? USUAL_ALPHA : colour[3] / 255) * opacity),
  );
  const solid = brushes((colour) => surface.brush(colour, 1));
  const ink = brushes((colour) => surface.brush(inkFor(colour), 1));
  const keys = detections.map(({ label }, index) => (colourBy === 'instance' ? index : label));

  const semantic = masks.find(({ channels = 1 }) => channels > 1);
  const segmentation = results.segmentation ?? (semantic && strongest(semantic));
  if (segmentation) {
    const background = (segmentation.classes ?? 0) - 1;
    const field = placed({ ...segmentation, data: segmentation.labels });
    paintClasses(surface, field, (label) => (label === background ? undefined : tint(label)));
  }
  detections.forEach((detection, index) => {
    const mask = semantic ? undefined : masks[index];
    const coefficients = prototypes?.coefficients[index];
    const key = assertDefined(keys[index]);
    if (mask) {
      paintInstance(surface, placed(mask), placed(mask), 127.5, tint(key));
    } else if (prototypes && coefficients) {
      paintInstance(surface, placed(sumsFor(prototypes, coefficients, detection)), placed(detection), 0, tint(key));
    }
  });
  const point = ({ x, y }: Point): Point => {
    const { xmin, ymin } = placed({ xmin: x, ymin: y, xmax: x, ymax: y });
    return { x: xmin, y: ymin };
  };
  detections.forEach((detection, index) => {
    const { corners, keypoints = [] } = detection;
    const brush = solid(assertDefined(keys[index]));
    if (corners) paintPolygon(surface, corners.map(point), brush);
    else paintOutline(surface, placed(detection), brush);
    for (const each of keypoints) if (each.score >= VISIBLE) paintDot(surface, point(each), brush);
  });
  if (!captionOf) return;
  // The best comes last, so that nothing covers it.
  for (const [index, detection] of [...detections.entries()].reverse()) {
    const key = assertDefined(keys[index]);
    paintCaption(surface, placed(detection), captionOf(index), solid(key), ink(key));
  }
}

function captionFor({ name, track, score }: Pick<Finding, 'name' | 'track' | 'score'>): string {
  return `${name}${track === undefined ? '' : ` #${track}`}${score === undefined ? '' : ` ${Math.round(score * 100)}%`}`;
}

/** Draws what a results document lists, over what is there. */
export function drawFindings(surface: Paintable, findings: readonly Finding[]): void {
  const points = (places: Place[] | undefined): (Point & { score: number })[] | undefined =>
    places?.map(([x, y, score = 1]) => ({ x, y, score }));
  const detections = findings.map((each) => ({
    ...each,
    score: 1,
    corners: points(each.corners),
    keypoints: points(each.keypoints),
  }));
  draw(surface, { detections }, {}, (index) => captionFor(assertDefined(findings[index])));
}

/** Writes every pixel of `destination`: the background, then masks, boxes and captions. If it refuses, it writes none. */
export function drawOverlay(
  destination: Picture | WritableFrame,
  results: Results,
  options: OverlayOptions = {},
): void {
  const { background } = options;
  check(results, options);
  const guards: Pixels[] = [];
  const guarded = (pixels: Pixels | false): Pixels | undefined =>
    pixels ? guards[guards.push(pixels) - 1] : undefined;
  try {
    if (isFrame(destination) && typeof destination.write !== 'function') {
      throw invalid('The destination is a frame that may only be read. Take one from a FramePool.');
    }
    const under =
      background && new PaintSurface('background', background, guarded(isFrame(background) && background.read()));
    if (background && isFrame(background) && isFrame(destination)) checkFramesApart(destination, background);
    const surface = new PaintSurface('destination', destination, guarded(isFrame(destination) && destination.write()));
    if (under) {
      const [ours, theirs] = [surface, under].map(({ width, height, format }) => `${width}x${height} ${format}`);
      if (ours !== theirs)
        throw invalid(`The background is ${theirs}, but the destination is ${ours}. Convert it first.`);
      checkApart(surface, under);
    }
    for (let y = 0; y < surface.height; y++) {
      if (under) surface.row(y).set(under.row(y));
      else surface.row(y).fill(0);
    }
    const { labels } = options;
    const caption = (index: number): string => {
      const { label, ...rest } = assertDefined(results.detections[index]);
      return captionFor({ ...rest, name: labels?.[label] ?? String(label) });
    };
    draw(surface, results, options, labels && caption);
  } finally {
    endAll(guards);
  }
}
