// The text and the clock that are burned in: a small grey picture, which a plan enlarges and converts like any other.
import { formatNamed } from '../media/formats.js';
import { whole } from '../media/picture-copy.js';
import { millisecondsSince } from '../media/time.js';
import { draw } from './draw.js';
import { GLYPH, glyphOf } from './font.js';
import type { Canvas } from './grids.js';
import type { TransformOptions } from './options.js';
import type { TransformPlan } from './plan.js';

/** A character with the space around it, in dots. Even, so that the box covers whole chroma samples. */
const CELL = { width: 6, height: 10 } as const;
const LINES_IN_A_PICTURE = 30;

/** The capture time by the system's clock as it is now, so that it follows when that is set. */
function clockText(timestamp: bigint, utc: boolean): string {
  const time = new Date(Date.now() - millisecondsSince(timestamp));
  const shifted = new Date(time.getTime() - (utc ? 0 : time.getTimezoneOffset() * 60_000));
  return shifted.toISOString().slice(0, 19).replace('T', ' ') + (utc ? 'Z' : '');
}

/** Letters lose their accents. Long lines wrap. */
function linesOf(text: string, columns: number): string[][] {
  const plain = text
    .normalize('NFKD')
    .replace(/[\p{M}\p{Cf}\r]/gu, '')
    .replaceAll('\t', ' ');
  return plain.split('\n').flatMap((line) => {
    const characters = Array.from(line);
    const count = Math.max(1, Math.ceil(characters.length / columns));
    return Array.from({ length: count }, (_, row) => characters.slice(row * columns, (row + 1) * columns));
  });
}

/** Adds the caption, if there is one, to a plan. Call the result with each frame's capture time before a run. */
export function planCaption(plan: TransformPlan, to: Canvas, options: TransformOptions): (timestamp: bigint) => void {
  const { text = '', clock, textPosition = 'top-left', textSize = to.height / LINES_IN_A_PICTURE } = options;
  if (!text && !clock) return () => undefined;
  const wording = (timestamp: bigint): string =>
    clock ? text + (/[^\n]$/.test(text) ? ' ' : '') + clockText(timestamp, clock === 'utc') : text;

  // The size gives way until the whole caption fits.
  const layOut = (scale: number): { scale: number; columns: number; lines: string[][] } => {
    const columns = Math.max(1, Math.floor((to.width / scale - 2) / CELL.width));
    const lines = linesOf(wording(0n), columns);
    const fits = lines.length * CELL.height * scale <= to.height && (CELL.width + 2) * scale <= to.width;
    return fits || scale === 1 ? { scale, columns, lines } : layOut(scale - 1);
  };
  const { scale, columns, lines } = layOut(Math.max(1, Math.round(textSize / CELL.height)));
  const width = Math.max(...lines.map((line) => line.length)) * CELL.width + 2;
  const dots = new Uint8Array(width * lines.length * CELL.height);
  const size = { width: Math.min(width, to.width), height: Math.min(lines.length * CELL.height, to.height) };
  const area = { width: size.width * scale, height: size.height * scale };
  const x = textPosition.endsWith('right') ? (to.width - area.width) & ~1 : 0;
  const y = textPosition.startsWith('bottom') ? (to.height - area.height) & ~1 : 0;
  const colorimetry = { ...to.colorimetry, range: 'full' } as const;
  const from = {
    ...size,
    format: formatNamed('GREY'),
    colorimetry,
    planes: [{ slot: plan.adopt(dots), stride: width }],
  };
  draw(plan, { from, crop: whole(size), to, area: { x, y, ...area }, sharp: true });

  let shown: string | undefined;
  return (timestamp) => {
    const wanted = wording(timestamp);
    if (wanted === shown) return;
    shown = wanted;
    linesOf(wanted, columns).forEach((line, row) => {
      line.forEach((character, column) => {
        glyphOf(character).forEach((bits, down) => {
          const start = (row * CELL.height + 1 + down) * width + column * CELL.width + 1;
          for (let dot = 0; dot < GLYPH.width; dot++)
            dots[start + dot] = (bits >> (GLYPH.width - 1 - dot)) & 1 ? 255 : 0;
        });
      });
    });
  };
}
