// Draws masks, outlines and captions. Boxes here are in the surface's pixels.
import { GLYPH, glyphOf } from '../../image/font.js';
import { type Box, clamp, type Point } from '../decode/results.js';
import type { Brush, Colour, Paintable } from './surface.js';

const LINE = 3;
const MAX_CAPTION = 64;
/** A character with the space around it, in dots. */
const CELL = { width: GLYPH.width + 1, height: GLYPH.height + 2 };
const LINES_IN_A_PICTURE = 40;

/** Values that are stretched over a box. */
export interface MaskField extends Box {
  readonly width: number;
  readonly height: number;
  readonly data: ArrayLike<number>;
}

/** The pixels whose centres a box covers. */
function covered({ width, height }: Paintable, { xmin, ymin, xmax, ymax }: Box): Box {
  const x = (at: number): number => clamp(Math.round(at), 0, width);
  const y = (at: number): number => clamp(Math.round(at), 0, height);
  return { xmin: x(xmin), ymin: y(ymin), xmax: x(xmax), ymax: y(ymax) };
}

/** For each pixel from `from` to `to`, where its centre is among `count` samples that stretch from `start` to `end`. */
function positions(from: number, to: number, start: number, end: number, count: number): Float64Array {
  const all = new Float64Array(Math.max(0, to - from));
  return all.map((_, i) => clamp(((from + i + 0.5 - start) / (end - start)) * count - 0.5, 0, count - 1));
}

function paintRuns(y: number, left: number, kinds: Int32Array, brushOf: (kind: number) => Brush | undefined): void {
  for (let from = 0, to = 0; from < kinds.length; from = to) {
    const kind = kinds[from] ?? 0;
    while (to < kinds.length && kinds[to] === kind) to++;
    brushOf(kind)?.(y, left + from, left + to);
  }
}

/** Paints the pixels of `within` at which the field, interpolated, is above `level`. */
export function paintInstance(surface: Paintable, field: MaskField, within: Box, level: number, brush: Brush): void {
  const { width, height, data } = field;
  if (width * height === 0) return;
  const { xmin, ymin, xmax, ymax } = covered(surface, within);
  const across = positions(xmin, xmax, field.xmin, field.xmax, width);
  const line = new Float64Array(width + 1);
  const inside = new Int32Array(across.length);
  positions(ymin, ymax, field.ymin, field.ymax, height).forEach((down, row) => {
    const upper = Math.floor(down) * width;
    const lower = Math.ceil(down) * width;
    const share = down % 1;
    for (let x = 0; x < width; x++) line[x] = (data[upper + x] ?? 0) * (1 - share) + (data[lower + x] ?? 0) * share;
    for (let i = 0; i < across.length; i++) {
      const at = across[i] ?? 0;
      const x = at | 0;
      const left = line[x] ?? 0;
      inside[i] = left + ((line[x + 1] ?? 0) - left) * (at - x) > level ? 1 : 0;
    }
    paintRuns(ymin + row, xmin, inside, (kind) => (kind ? brush : undefined));
  });
}

/** Paints each pixel as the class that is nearest. */
export function paintClasses(
  surface: Paintable,
  field: MaskField,
  brushOf: (label: number) => Brush | undefined,
): void {
  const { width, height, data } = field;
  if (width * height === 0) return;
  const { xmin, ymin, xmax, ymax } = covered(surface, field);
  const across = Int32Array.from(positions(xmin, xmax, field.xmin, field.xmax, width), Math.round);
  const labels = new Int32Array(across.length);
  positions(ymin, ymax, field.ymin, field.ymax, height).forEach((down, row) => {
    const start = Math.round(down) * width;
    for (let i = 0; i < across.length; i++) labels[i] = data[start + (across[i] ?? 0)] ?? 0;
    paintRuns(ymin + row, xmin, labels, brushOf);
  });
}

function fill(surface: Paintable, box: Box, brush: Brush): void {
  const { xmin, ymin, xmax, ymax } = covered(surface, box);
  for (let y = ymin; y < ymax; y++) brush(y, xmin, xmax);
}

/** The line lies inside the box. */
export function paintOutline(surface: Paintable, box: Box, brush: Brush): void {
  const edge = covered(surface, box);
  const { xmin, ymin, xmax, ymax } = edge;
  fill(surface, { ...edge, ymax: Math.min(ymin + LINE, ymax) }, brush);
  fill(surface, { ...edge, ymin: Math.max(ymax - LINE, ymin) }, brush);
  fill(surface, { ...edge, xmax: Math.min(xmin + LINE, xmax) }, brush);
  fill(surface, { ...edge, xmin: Math.max(xmax - LINE, xmin) }, brush);
}

/** Black or white, whichever stands out more. */
export function inkFor([red, green, blue]: Colour): Colour {
  return 0.3 * red + 0.59 * green + 0.11 * blue > 128 ? [0, 0, 0] : [255, 255, 255];
}

/** Writes above a box's top left corner, or inside it where there is no room. */
export function paintCaption(surface: Paintable, box: Box, text: string, paper: Brush, ink: Brush): void {
  const edge = covered(surface, box);
  if (edge.xmin >= edge.xmax || edge.ymin >= edge.ymax) return;
  const characters = Array.from(text.normalize('NFKD').replace(/\p{M}/gu, '')).slice(0, MAX_CAPTION);
  const dot = Math.max(1, Math.round(surface.height / LINES_IN_A_PICTURE / CELL.height));
  const width = (characters.length * CELL.width + 1) * dot;
  const height = CELL.height * dot;
  const left = Math.max(0, Math.min(edge.xmin, surface.width - width));
  const top = edge.ymin >= height ? edge.ymin - height : edge.ymin;
  fill(surface, { xmin: left, ymin: top, xmax: left + width, ymax: top + height }, paper);
  characters.forEach((character, index) => {
    glyphOf(character).forEach((bits, row) => {
      const ymin = top + (1 + row) * dot;
      const ymax = Math.min(ymin + dot, surface.height);
      for (let column = 0; column < GLYPH.width; column++) {
        const xmin = left + (1 + index * CELL.width + column) * dot;
        if (!((bits >> (GLYPH.width - 1 - column)) & 1) || xmin >= surface.width) continue;
        for (let y = ymin; y < ymax; y++) ink(y, xmin, Math.min(xmin + dot, surface.width));
      }
    });
  });
}

/** A square of twice a line's width. */
export function paintDot(surface: Paintable, { x, y }: Point, brush: Brush, reach = LINE): void {
  fill(surface, covered(surface, { xmin: x - reach, ymin: y - reach, xmax: x + reach, ymax: y + reach }), brush);
}

export function paintPolygon(surface: Paintable, corners: readonly Point[], brush: Brush): void {
  corners.forEach((to, index) => {
    const from = corners.at(index - 1) ?? to;
    // An edge that reaches far outside the picture gets no more dots than one across it.
    const steps = Math.min(Math.ceil(Math.hypot(to.x - from.x, to.y - from.y)), surface.width + surface.height);
    for (let step = 0; step < steps; step++) {
      paintDot(
        surface,
        { x: from.x + ((to.x - from.x) * step) / steps, y: from.y + ((to.y - from.y) * step) / steps },
        brush,
        LINE / 2,
      );
    }
  });
}
