// From a picture to the tags in it: quads, their codes, and their corners.
import { markerLoops } from '../../native/markers.js';
import type { Undistortion } from '../geometry/camera.js';
import { apply, mapQuad, type Quad, squareTo, UNIT_SQUARE } from '../geometry/homography.js';
import { distance, invert, type Matrix, type Point } from '../geometry/vectors.js';
import type { Luma } from '../luma.js';
import { readCode, rivalsOf } from './decode.js';
import { alignEdges, grown, hasRim } from './edges.js';
import type { Family } from './families.js';
import { type Effort, fitPattern, type Fitted, type Start } from './pattern-fit.js';
import type { Profile } from './profile.js';

export const MAX_TAGS = 1000;
/** Fits that come to nothing count too, so that any picture takes bounded time. */
const MAX_FITS = 2 * MAX_TAGS;

const EFFORTS: Record<'Erf' | 'EdLines', Effort> = {
  Erf: { pixels: 700, rounds: 6, settled: 0.08 },
  EdLines: { pixels: 6000, rounds: 12, settled: 0.01 },
};

/**
 * Glare, gamma and ink move every edge between black and white the same way. These are the guesses that a quad is read
 * with: how many cells white has spread by, and the level from which a cell then counts as white.
 */
const ATTEMPTS = [
  { aligned: true, spread: 0, level: 0.5 },
  { aligned: false, spread: 0, level: 0.5 },
  { aligned: true, spread: 0.25, level: 0.7 },
  { aligned: true, spread: -0.2, level: 0.35 },
] as const;
const PLAIN_ATTEMPTS = ATTEMPTS.filter(({ spread }) => spread === 0);
type Guess = (typeof ATTEMPTS)[number];
/** A smaller cell is lost in any spread. */
const SPREAD_CELL_PIXELS = 1.5;
/** A pattern that leaves more of the contrast unexplained is fitted again, with a spread. */
const CLEAN_MISFIT = 0.1;

/** Codes of up to this many bits lie so close together that blur or glare can make one tag read as another. */
const SHORT_CODE_BITS = 16;
/** With a blur of more cells than this, several short codes explain a tag equally well. */
const MAX_SHORT_BLUR = 0.55;
/** A tag whose blur, in cells, and whose misfit are both below one of these pairs cannot be taken for another. */
const BEYOND_DOUBT = [
  { blur: 0.35, misfit: 0.045 },
  { blur: 0.2, misfit: 0.07 },
];
/** Every other code must leave this many times as much unexplained: the more, the worse the tag's own code fits. */
const marginFor = (misfit: number): number => Math.max(1.4, 0.9 + 6.5 * misfit);
/** After a code that leaves this many times as much, the less likely ones are not tried. */
const DECISIVE_MARGIN = 2.5;

export interface TagSearch {
  families: readonly Family[];
  profile: Profile;
  decimate: number;
  /** Whether black squares touch each tag's corners, as on an AprilGrid. */
  cornerSquares: boolean;
}

export interface Found {
  family: Family;
  id: number;
  hamming: number;
  contrast: number;
  corners: Quad;
  center: Point;
  /** The covariance of the corners, if the fit that found them provides one. */
  covariance: (() => number[]) | undefined;
}

function modeFor({ quad, decoder }: Profile, pixelsACell: number): 'None' | keyof typeof EFFORTS {
  const rule = quad.extraction_policy === 'Static' ? undefined : quad.extraction_policy.AdaptivePpb;
  const level = pixelsACell < (rule?.threshold ?? 0) ? 'low' : 'high';
  if ((rule?.[`${level}_extraction`] ?? quad.extraction_mode) === 'EdLines') return 'EdLines';
  return rule?.[`${level}_refinement`] ?? decoder.refinement_mode;
}

/**
 * How much of a tag's contrast its pattern may leave unexplained. Noise and texture match a code now and then, the
 * more often the shorter it is, but they are not made of black and white cells.
 */
const toleranceOf = ({ side, reversed }: Family, hamming: number): number =>
  (side >= 8 || reversed ? 0.17 : 0.11) - 0.02 * hamming;

/** A pattern that may spread explains more of any texture, so a short code has to be exact, and to fit far better. */
function spreadToleranceOf(family: Family, hamming: number): number {
  if (family.side >= 8 || family.reversed) return toleranceOf(family, hamming);
  return hamming === 0 ? 0.07 : 0;
}

/** The quad with each side moved outwards by a share of the tag's width. */
function widened(quad: Quad, share: number): Quad {
  const toImage = squareTo(quad);
  const by = share / (1 - 2 * share);
  return mapQuad(UNIT_SQUARE, ([x, y]) => apply(toImage, x + (2 * x - 1) * by, y + (2 * y - 1) * by));
}

class Finder {
  readonly found: Found[] = [];
  /** From the picture to each found tag's unit square. */
  readonly #taken: Matrix[] = [];
  #fits = 0;

  constructor(
    private readonly luma: Luma,
    private readonly search: TagSearch,
    private readonly lens: Undistortion | undefined,
  ) {}

  look(level: number, index: number, reversed: boolean): void {
    const { families, decimate, profile } = this.search;
    const { threshold, quad, segmentation } = profile;
    const wanted = families.filter((family) => family.reversed === reversed);
    if (wanted.length === 0) return;
    const numbers = markerLoops().findQuads(this.luma, {
      decimate,
      level,
      invert: reversed,
      tile: threshold.tile_size,
      leastRange: threshold.min_range,
      // Sharpening brings out small tags, and breaks up the rims of noisy ones, which the other levels find.
      sharpen: index === threshold.levels.length - 1 && threshold.enable_sharpening,
      diagonal: index === 0 && segmentation.connectivity === 'Eight',
      leastArea: quad.min_area,
      mostAspect: quad.max_aspect_ratio,
      leastEdge: quad.min_edge_length,
      leastFill: quad.min_fill_ratio,
      mostFill: quad.max_fill_ratio,
    });
    for (let at = 0; at < numbers.length && this.found.length < MAX_TAGS && this.#fits < MAX_FITS; at += 8) {
      const rough = mapQuad(UNIT_SQUARE, (_, index) => [
        numbers[at + 2 * index] ?? 0,
        numbers[at + 2 * index + 1] ?? 0,
      ]);
      if (!this.#isTaken((rough[0][0] + rough[2][0]) / 2, (rough[0][1] + rough[2][1]) / 2))
        this.#examine(grown(rough, 0.35 * decimate), wanted);
    }
  }

  #isTaken(x: number, y: number): boolean {
    return this.#taken.some((toTag) => {
      const place = apply(toTag, x, y);
      return place[0] > 0 && place[0] < 1 && place[1] > 0 && place[1] < 1;
    });
  }

  #examine(rough: Quad, families: readonly Family[]): void {
    const { luma, search } = this;
    const shortest = Math.min(distance(rough[0], rough[1]), distance(rough[1], rough[2]));
    const likely = families.filter(
      (family) => shortest > 0.7 * family.side && hasRim(luma, rough, family, search.profile.quad.min_edge_score),
    );
    if (!likely[0]) return;
    const reach = Math.max(1 + search.decimate / 2, Math.min(6, (0.6 * shortest) / likely[0].side));
    const aligned = alignEdges(luma, rough, likely[0].reversed, reach);
    const attempts = shortest > SPREAD_CELL_PIXELS * likely[0].side ? ATTEMPTS : PLAIN_ATTEMPTS;
    for (const guess of attempts) {
      const quad = guess.aligned ? aligned : rough;
      const [best] = likely
        .flatMap((family) => this.#identify(quad, family, guess) ?? [])
        .sort((a, b) => a.misfit - b.misfit);
      if (!best) continue;
      this.found.push(best);
      return void this.#taken.push(invert(squareTo(best.corners)));
    }
  }

  /** Whether the short code `id` explains the pixels clearly better than any other. `fitted` starts at its own fit. */
  #isCertain(family: Family, id: number, fit: Fitted & { misfit: number }, fitted: Start, level: number): boolean {
    const { luma, lens } = this;
    const { quad } = fit;
    const blur = (fit.blur * family.side) / Math.min(distance(quad[0], quad[1]), distance(quad[1], quad[2]));
    if (blur > MAX_SHORT_BLUR) return false;
    if (BEYOND_DOUBT.some((limit) => blur < limit.blur && fit.misfit < limit.misfit)) return true;
    const rivals = rivalsOf(luma, fitted.quad, family, id, level);
    let compared = 0;
    for (const cells of rivals) {
      const rival = fitPattern(luma, family, { ...fitted, cells: this.#printed(family, cells) }, EFFORTS.Erf, lens);
      if (!rival) continue;
      compared++;
      if (rival.residual < marginFor(fit.misfit) * fit.residual) return false;
      if (rival.residual > DECISIVE_MARGIN * fit.residual) break;
    }
    // Where the fit of every other code runs away, a poor fit of this code has passed no test.
    return compared > 0 || rivals.length === 0 || fit.misfit < CLEAN_MISFIT;
  }

  /** Adds the black squares that touch a tag's corners, on a board that has them. */
  #printed({ total }: Family, cells: Uint8Array): Uint8Array {
    if (this.search.cornerSquares)
      for (const cell of [0, total - 1, total * (total - 1), total * total - 1]) cells[cell] = 0;
    return cells;
  }

  #identify(seen: Quad, family: Family, guess: Guess): (Found & { misfit: number }) | undefined {
    const { luma, lens } = this;
    const { profile } = this.search;
    const unturned =
      guess.spread === 0 ? seen : widened(seen, ((family.reversed ? -1 : 1) * guess.spread) / family.side);
    const corrects = Math.min(family.corrects, profile.decoder.max_hamming_error ?? 2);
    const reading = readCode(luma, unturned, family, corrects, guess.level);
    if (!reading) return undefined;
    const { id, hamming, turns, black, white } = reading;
    const quad = mapQuad(unturned, (corner, index) => unturned[(index + turns) % 4] ?? corner);
    const cells = this.#printed(family, family.pattern(id));
    const mode = modeFor(profile, distance(quad[0], quad[2]) / Math.SQRT2 / family.side);
    const start = { quad, cells, black, white, blur: profile.quad.subpixel_refinement_sigma };
    const tolerance = toleranceOf(family, hamming);
    const fitFrom = (from: Start, most: number): (Fitted & { misfit: number }) | undefined => {
      this.#fits++;
      const made = fitPattern(luma, family, from, EFFORTS[mode === 'None' ? 'Erf' : mode], lens);
      // A fit can claim more contrast than a picture has room for, which would hide its misfit.
      const misfit =
        made && made.contrast >= profile.decoder.min_contrast ? made.residual / Math.min(made.contrast, 255) : NaN;
      return made && misfit < most ? { ...made, misfit } : undefined;
    };
    const plain = guess.spread === 0 ? fitFrom(start, tolerance) : undefined;
    const clean = plain !== undefined && plain.misfit < CLEAN_MISFIT;
    const fit = clean
      ? plain
      : (fitFrom({ ...start, spread: guess.spread }, plain ? 0.9 * plain.misfit : spreadToleranceOf(family, hamming)) ??
        plain);
    if (!fit) return undefined;
    const { misfit } = fit;
    const toImage = (point: Point): Point => lens?.toImage(point) ?? point;
    const corners = mapQuad(fit.quad, toImage);
    const fitted = { ...start, quad: corners, blur: fit.blur, spread: fit === plain ? undefined : guess.spread };
    if (family.bits <= SHORT_CODE_BITS && !this.#isCertain(family, id, fit, fitted, guess.level)) return undefined;
    return {
      family,
      id,
      hamming,
      misfit,
      contrast: fit.contrast,
      corners: mode === 'None' ? quad : corners,
      center: toImage(apply(squareTo(fit.quad), 0.5, 0.5)),
      covariance: mode === 'None' ? undefined : () => fit.covariance(),
    };
  }
}

export function findTags(luma: Luma, search: TagSearch, lens: Undistortion | undefined): Found[] {
  const finder = new Finder(luma, search, lens);
  search.profile.threshold.levels.forEach((level, index) => {
    for (const reversed of [false, true]) finder.look(level, index, reversed);
  });
  return finder.found.sort((a, b) => a.id - b.id);
}
