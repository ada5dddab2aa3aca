// The band between a marker's rings: its brightness all the way round, and the code in that.
import { LinearFit } from '../geometry/linear.js';
import { mean, type Point, range } from '../geometry/vectors.js';
import type { Luma } from '../luma.js';
import type { RingBoard } from './board.js';
import { type Codebook, codeOf, matchWord, SECTORS, type WordMatch } from './codebook.js';
import { fitOval, type Oval, toUnitCircle } from './ellipse.js';
import { castRays, type Edge, LEAST_CONTRAST } from './rays.js';

export const BAND_RAYS = 96;
const EACH = BAND_RAYS / SECTORS;

const around = (values: readonly number[], at: number): number => values[(at + values.length) % values.length] ?? 0;

/** Less its mean, clockwise from nine o'clock. `outer` is the marker's outer edge. */
export function sampleBand(luma: Luma, outer: Oval, { band: [from, to], outer: radius }: RingBoard): number[] {
  const apart = (0.3 * (to - from)) / radius;
  const samples = castRays(luma, outer, BAND_RAYS, (from + to) / 2 / radius - apart, apart, 3);
  const values = range(BAND_RAYS).map(
    (ray) => ((samples[3 * ray] ?? 0) + (samples[3 * ray + 1] ?? 0) + (samples[3 * ray + 2] ?? 0)) / 3,
  );
  const level = mean(values.filter((value) => !Number.isNaN(value)));
  return values.map((value) => value - level || 0);
}

/** Splits values in two by 2-means. `clarity` is the share of their variance that the split explains. */
function split(values: readonly number[]): { word: number; contrast: number; clarity: number } {
  let threshold = (Math.min(...values) + Math.max(...values)) / 2;
  let contrast = 0;
  let lights = 0;
  for (let round = 0; round < 2; round++) {
    let dark = 0;
    let light = 0;
    lights = 0;
    for (const value of values) {
      if (value > threshold) {
        light = light + value;
        lights = lights + 1;
      } else dark += value;
    }
    dark = dark / (SECTORS - lights);
    light = light / lights;
    threshold = (dark + light) / 2;
    contrast = light - dark;
  }
  return {
    word: values.reduceRight((word, value) => 2 * word + (value > threshold ? 1 : 0), 0),
    contrast,
    clarity:
      (contrast ** 2 * lights * (SECTORS - lights)) / SECTORS / values.reduce((sum, value) => sum + value * value, 0),
  };
}

export interface Decoded extends WordMatch {
  /** How far the marker is turned, clockwise, in radians. */
  turn: number;
}

/** `blur` is the picture's σ in sectors. Undefined unless one code is near enough, and clearly the nearest. */
export function decodeBand(band: readonly number[], blur: number, codebook: Codebook): Decoded | undefined {
  const sharpening = Math.min(1.5, 2 * blur * blur);
  const smooth = band.map((value, at) => (around(band, at - 1) + value + around(band, at + 1)) / 3);
  const sharp = smooth.map(
    (value, at) => value + sharpening * (2 * value - around(smooth, at - EACH) - around(smooth, at + EACH)),
  );
  // Where the sectors start is not known, so each way is tried.
  const [best] = range(EACH)
    .map((phase) => ({ phase, ...split(range(SECTORS).map((sector) => around(sharp, sector * EACH + phase))) }))
    .sort((a, b) => b.clarity - a.clarity);
  if (!best || !(best.contrast >= LEAST_CONTRAST)) return undefined;
  // The rings were found as dark ones, so the code is not inverted.
  const match = matchWord(best.word, codebook, { inverted: false });
  if (match.distance > 3 || match.margin < 1 || match.confidence < 0.3) return undefined;
  return { ...match, turn: ((match.rotation + best.phase / EACH - 0.5) * 2 * Math.PI) / SECTORS };
}

/** The correlation of a band with a code that is turned so far. */
export function likeness(band: readonly number[], id: number, turn: number): number {
  const code = codeOf(id);
  const shift = Math.round((turn * BAND_RAYS) / (2 * Math.PI));
  const bits = range(BAND_RAYS).map((ray) => (code >> Math.floor(ray / EACH)) & 1);
  const level = mean(bits);
  const product = mean(bits.map((bit, ray) => (bit - level) * around(band, ray + shift)));
  return product / Math.sqrt(level * (1 - level) * mean(band.map((value) => value * value))) || 0;
}

/**
 * Where blur is wide beside a ring, the band's white sectors push its edges about. The part of the band's pattern that no
 * ellipse could explain shows by how much, so the push can be taken out of every point.
 */
export function withoutCode(edge: Edge, band: readonly number[]): Edge {
  const { oval, points, rays } = edge;
  const fit = new LinearFit(6);
  const pushes = points.map((point) => {
    const [x, y] = toUnitCircle(oval, point);
    const push = around(band, (point.ray * BAND_RAYS) / rays);
    fit.add([push, 1, x, y, x * y, x * x - y * y], Math.sqrt(x * x + y * y) - 1);
    return push;
  });
  const [share = 0] = fit.solve() ?? [];
  const moved = points.map((point, at) => {
    const by = 1 - share * (pushes[at] ?? 0);
    return Object.assign<Point, { ray: number }>(
      [oval.cx + (point[0] - oval.cx) * by, oval.cy + (point[1] - oval.cy) * by],
      { ray: point.ray },
    );
  });
  return { ...edge, points: moved, oval: fitOval(moved) ?? oval };
}
