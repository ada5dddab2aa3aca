// Blacks out polygons in a picture of any linear raw format.
import { assertDefined } from '../../base/errors.js';
import type { StreamDescription } from '../../media/description.js';
import { formatNamed } from '../../media/formats.js';
import type { Polygon } from '../zones.js';

type Span = readonly [from: number, to: number];

/** Where a polygon lies on the line at height `y`. Winding counts, so a polygon that crosses itself has no holes. */
function spansAt(corners: Polygon, y: number): Span[] {
  const crossings = corners.flatMap(([x1, y1], index) => {
    const [x2, y2] = assertDefined(corners.at(index - 1));
    return y1 > y === y2 > y ? [] : [{ x: x1 + ((y - y1) * (x2 - x1)) / (y2 - y1), turn: Math.sign(y2 - y1) }];
  });
  let winding = 0;
  return crossings
    .sort((a, b) => a.x - b.x)
    .flatMap(({ x, turn }, index): Span[] => ((winding += turn) === 0 ? [] : [[x, crossings[index + 1]?.x ?? x]]));
}

/** Where a polygon's edges run between two heights. With the spans of one line between them, that is all that it touches. */
function edgesBetween(corners: Polygon, top: number, bottom: number): Span[] {
  return corners.flatMap(([x1, y1], index): Span[] => {
    const [x2, y2] = assertDefined(corners.at(index - 1));
    const from = Math.max(top, Math.min(y1, y2));
    const to = Math.min(bottom, Math.max(y1, y2));
    if (from > to) return [];
    const ends = y1 === y2 ? [x1, x2] : [from, to].map((y) => x1 + ((y - y1) * (x2 - x1)) / (y2 - y1));
    return [[Math.min(...ends), Math.max(...ends)]];
  });
}

/** Rounding must not widen a mask whose edge lies exactly between two pixels. */
const HAIR = 1e-6;

/**
 * Gives the function that paints a picture's planes. `polygons` are in shares of the picture. Every sample that a
 * polygon touches is painted, even in part.
 */
export function blackout(
  picture: StreamDescription,
  polygons: readonly Polygon[],
): (planes: readonly Uint8Array[]) => void {
  const { width, height, colorimetry } = picture;
  const inPixels = polygons.map((corners): Polygon => corners.map(([x, y]) => [x * width, y * height]));
  const black: Partial<Record<string, number>> = {
    Y: colorimetry.range === 'limited' ? 16 : 0,
    U: 128,
    V: 128,
    A: 255,
  };
  const jobs = formatNamed(picture.format).planes.map(({ bytes, across, down, order = '0' }, plane) => {
    const { stride, rows, rowBytes } = assertDefined(picture.planes[plane]);
    const row = Buffer.alloc(rowBytes, Buffer.from(Array.from(order, (letter) => black[letter] ?? 0)));
    const runs: { offset: number; bytes: Uint8Array }[] = [];
    for (let y = 0; y < rows; y++) {
      const top = y * down + HAIR;
      const bottom = (y + 1) * down - HAIR;
      const spans = inPixels.flatMap((corners) => [...spansAt(corners, top), ...edgesBetween(corners, top, bottom)]);
      for (const [from, to] of spans) {
        const start = Math.max(0, Math.floor(from / across + HAIR) * bytes);
        const end = Math.min(rowBytes, Math.ceil(to / across - HAIR) * bytes);
        if (end > start) runs.push({ offset: y * stride + start, bytes: row.subarray(0, end - start) });
      }
    }
    return runs;
  });
  return (planes) =>
    jobs.forEach((runs, plane) => {
      const samples = assertDefined(planes[plane]);
      for (const { offset, bytes } of runs) samples.set(bytes, offset);
    });
}
