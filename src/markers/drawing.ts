// A target to print, in black on white, as SVG or PNG at its true size. Lengths are in millimetres, with y down.
import { deflateSync, gzipSync } from 'node:zlib';
import { invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import { GLYPH, glyphOf } from '../image/font.js';
import { range } from './geometry/vectors.js';
import type { GreyImage } from './luma.js';

const MAX_PIXELS = 2 ** 27;
const INCH = 25.4;
const TURN = 2 * Math.PI;
/** Each row of pixels is drawn as this many thinner ones. */
const SUBROWS = 8;

export interface DrawnBox {
  x: number;
  y: number;
  width: number;
  height: number;
}

/** Part of a ring, clockwise from one angle to another that is less than half a turn on; or with no angles, all of it. */
export interface Arc {
  x: number;
  y: number;
  inner: number;
  outer: number;
  angles?: readonly [from: number, to: number];
}

/** Shapes are black, and do not overlap. */
export type DrawnShape = DrawnBox | Arc;
type Span = readonly [from: number, to: number];

const written = (value: number): string => String(Number(value.toFixed(4)));

function pathOf(shape: DrawnShape): string {
  const { x, y } = shape;
  if ('width' in shape)
    return `M${written(x)} ${written(y)}H${written(x + shape.width)}V${written(y + shape.height)}H${written(x)}Z`;
  const at = (radius: number, angle: number): string =>
    `${written(x + radius * Math.cos(angle))} ${written(y + radius * Math.sin(angle))}`;
  const arc = (radius: number, to: number, sweep: number): string =>
    `A${written(radius)} ${written(radius)} 0 0 ${sweep} ${at(radius, to)}`;
  const { inner, outer } = shape;
  const part = ([from, to]: Span): string =>
    `M${at(outer, from)}${arc(outer, to, 1)}L${at(inner, to)}${arc(inner, from, 0)}Z`;
  return (shape.angles ? [shape.angles] : range(4).map((turn): Span => [(turn * TURN) / 4, ((turn + 1) * TURN) / 4]))
    .map(part)
    .join('');
}

/** Where a level line crosses a shape. */
function spansOf(shape: DrawnShape, y: number): Span[] {
  if ('width' in shape) return [[shape.x, shape.x + shape.width]];
  const down = y - shape.y;
  const [near = 0, far = 0] = [shape.inner, shape.outer].map((radius) =>
    Math.sqrt(Math.max(0, radius ** 2 - down ** 2)),
  );
  let left = -far;
  let right = far;
  shape.angles?.forEach((angle, end) => {
    // Only what is clockwise of the first angle's line, and anticlockwise of the second's.
    const sin = (end ? -1 : 1) * Math.sin(angle) || 1e-30;
    const cos = (end ? -1 : 1) * Math.cos(angle);
    if (sin > 0) right = Math.min(right, (cos * down) / sin);
    else left = Math.max(left, (cos * down) / sin);
  });
  return [
    [shape.x + left, shape.x + Math.min(right, -near)],
    [shape.x + Math.max(left, near), shape.x + right],
  ];
}

function chunk(type: string, body: Uint8Array): Buffer {
  const length = Buffer.alloc(4);
  const named = Buffer.concat([Buffer.from(type), body]);
  length.writeUInt32BE(body.length);
  // A gzip file ends with the same CRC as PNG has, in the other byte order. Node 20.5 has no other way to it.
  return Buffer.concat([length, named, gzipSync(named, { level: 0 }).subarray(-8, -4).reverse()]);
}

const words = (...values: number[]): Buffer => Buffer.from(Uint32Array.from(values).buffer).swap32();

/** Text whose top left corner is at x, y. */
export function lettering(text: string, x: number, y: number, height: number): DrawnBox[] {
  const dot = height / GLYPH.height;
  return Array.from(text).flatMap((character, index) =>
    [...glyphOf(character)].flatMap((bits, row) =>
      range(GLYPH.width)
        .filter((column) => (bits >> (GLYPH.width - 1 - column)) & 1)
        .map((column) => ({
          x: x + (index * (GLYPH.width + 1) + column) * dot,
          y: y + row * dot,
          width: dot,
          height: dot,
        })),
    ),
  );
}

/** A printable target. */
export class Drawing {
  /** In millimetres. */
  readonly width: number;
  readonly height: number;
  readonly #shapes: readonly DrawnShape[];

  /** @internal */
  constructor(width: number, height: number, shapes: readonly DrawnShape[]) {
    this.width = width;
    this.height = height;
    this.#shapes = shapes;
  }

  svg(): string {
    const width = written(this.width);
    const height = written(this.height);
    // All shapes go into a single path, so that no hairline shows between shapes that touch.
    return [
      '<?xml version="1.0" encoding="UTF-8"?>',
      `<svg xmlns="http://www.w3.org/2000/svg" width="${width}mm" height="${height}mm" viewBox="0 0 ${width} ${height}">`,
      `<rect width="${width}" height="${height}" fill="white"/>`,
      `<path fill="black" d="${this.#shapes.map(pathOf).join('\n')}"/>`,
      '</svg>\n',
    ].join('\n');
  }

  /** Each pixel is as dark as the share of it that is covered. */
  pixels(dpi = 300): GreyImage {
    if (!(typeof dpi === 'number' && dpi >= 1 && dpi <= 9600))
      throw invalid(`dpi must be from 1 to 9600, not ${quote(dpi)}.`);
    const scale = dpi / INCH;
    const width = Math.max(1, Math.round(this.width * scale));
    const height = Math.max(1, Math.round(this.height * scale));
    if (width * height > MAX_PIXELS)
      throw invalid(
        `The picture would be ${width}x${height}, over ${MAX_PIXELS} pixels. Lower the dpi, or print the SVG.`,
      );
    const rows = range(height).map((): { shape: DrawnShape; top: number; bottom: number }[] => []);
    for (const shape of this.#shapes) {
      const [above, below] = 'width' in shape ? [0, shape.height] : [shape.outer, shape.outer];
      const placed = { shape, top: (shape.y - above) * scale, bottom: (shape.y + below) * scale };
      for (let row = Math.floor(placed.top); row < placed.bottom; row++) rows[row]?.push(placed);
    }
    const data = new Uint8Array(width * height);
    rows.forEach((shapes, row) => {
      // How the cover changes from each pixel to the next.
      const changes = new Float64Array(width + 2);
      const change = (at: number, by: number): void => {
        const x = Math.max(0, Math.min(width, at * scale));
        changes[x | 0] = (changes[x | 0] ?? 0) + by * (1 - (x % 1));
        changes[(x | 0) + 1] = (changes[(x | 0) + 1] ?? 0) + by * (x % 1);
      };
      for (const { shape, top, bottom } of shapes) {
        const start = Math.max(top, row);
        const share = (Math.min(bottom, row + 1) - Math.max(top, row)) / SUBROWS;
        for (let part = 0; part < SUBROWS; part++) {
          for (const [from, to] of spansOf(shape, (start + (part + 0.5) * share) / scale)) {
            if (to <= from) continue;
            change(from, share);
            change(to, -share);
          }
        }
      }
      for (let x = 0, cover = 0; x < width; x++)
        data[row * width + x] = Math.round(255 * Math.max(0, Math.min(1, 1 - (cover += changes[x] ?? 0))));
    });
    return { data, width, height };
  }

  /** Grey, and marked with its resolution. */
  png(dpi = 300): Buffer {
    const { data, width, height } = this.pixels(dpi);
    const rows = Buffer.alloc((width + 1) * height);
    for (let row = 0; row < height; row++)
      rows.set(data.subarray(row * width, (row + 1) * width), row * (width + 1) + 1);
    const inAMetre = Math.round((1000 * dpi) / INCH);
    return Buffer.concat([
      Buffer.from('\x89PNG\r\n\x1a\n', 'latin1'),
      chunk('IHDR', Buffer.concat([words(width, height), Buffer.of(8, 0, 0, 0, 0)])),
      chunk('pHYs', Buffer.concat([words(inAMetre, inAMetre), Buffer.of(1)])),
      chunk('IDAT', deflateSync(rows)),
      chunk('IEND', Buffer.alloc(0)),
    ]);
  }
}

export function checkMargin(margin: number): number {
  if (typeof margin === 'number' && margin >= 0 && margin <= 1000) return margin;
  throw invalid(`The margin must be from 0 to 1000 mm, not ${quote(margin)}.`);
}
