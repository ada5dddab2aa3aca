// The ring detector's options.
import { z } from 'zod';
import { invalid } from '../../base/errors.js';
import type { GivenCalibration } from '../../media/calibration.js';
import { checkFields } from '../documents.js';
import type { RingBoardSpec } from './board.js';
import type { Codebook } from './codebook.js';
import type { CentreLimits } from './ellipse.js';
import type { Tier } from './search.js';
import type { SelfUndistortOptions } from './self-undistort.js';

export const SCALES = ['single', 'two-tier', 'four-tier', 'adaptive'] as const;

export interface RingOptions {
  /** A board, or its file. The default is ringgrid's: 203 markers on 200 mm. */
  board?: string | RingBoardSpec;
  /** The default is `base`, unless the board has ids that only `extended` has. */
  codebook?: Codebook;
  /** A marker's rough diameter in pixels; or the least and the most. The default is 14 to 66. */
  diameter?: number | readonly [least: number, most: number];
  /** `two-tier` covers 14 to 100 pixels, and `four-tier` 8 to 220. `adaptive` finds the sizes out. */
  scale?: (typeof SCALES)[number];
  /** RANSAC's settings for the homography. The defaults are 5 pixels and 2000 rounds. */
  ransac?: { threshold?: number; rounds?: number };
  /** Whether markers that are off the homography are dropped. The default is true. */
  globalFilter?: boolean;
  /** Looks for missing markers where they should be. The defaults are 3 pixels from there, 0.45, and any radius. */
  completion?: false | { gate?: number; minConfidence?: number; roiRadius?: number };
  /** With false, a marker's centre is simply the centre of its outer ellipse. */
  projectiveCentre?: false | CentreLimits;
  /** By default each frame's own calibration is used. */
  calibration?: GivenCalibration;
  /** Estimates the lens's distortion from the board, in place of a calibration. */
  selfUndistort?: boolean | SelfUndistortOptions;
  includeProposals?: boolean;
}

const upTo = (most: number, least = 0): z.ZodOptional<z.ZodNumber> => z.number().min(least).max(most).optional();
const diameter = z.number().min(8).max(2000);

const SCHEMA = z.strictObject({
  board: z.unknown().optional(),
  calibration: z.unknown().optional(),
  codebook: z.enum(['base', 'extended']).optional(),
  diameter: z
    .union([diameter, z.tuple([diameter, diameter])], 'Expected 8 to 2000 pixels, or two such numbers')
    .optional(),
  scale: z.enum(SCALES).optional(),
  ransac: z.strictObject({ threshold: upTo(1000, 0.01), rounds: z.int().min(1).max(100_000).optional() }).optional(),
  globalFilter: z.boolean().optional(),
  completion: z.strictObject({ gate: upTo(1000), minConfidence: upTo(1), roiRadius: upTo(4000) }).optional(),
  projectiveCentre: z.strictObject({ maxShift: upTo(4000), maxResidual: upTo(1), minSeparation: upTo(1) }).optional(),
  selfUndistort: z
    .strictObject({
      lambdaMin: upTo(1e-3, -1e-3),
      lambdaMax: upTo(1e-3, -1e-3),
      minMarkers: z.int().min(5).max(2180).optional(),
    })
    .optional(),
  includeProposals: z.boolean().optional(),
});

export function checkRingOptions(options: RingOptions): void {
  const switches = ['completion', 'projectiveCentre', 'selfUndistort'];
  checkFields(
    SCHEMA,
    Object.fromEntries(
      Object.entries(options).filter(([key, value]) => !switches.includes(key) || typeof value !== 'boolean'),
    ),
  );
  const { diameter: size, scale = 'single', selfUndistort: own, calibration } = options;
  if (typeof size === 'object' && size[0] > size[1]) throw invalid('diameter: The least must not be above the most.');
  if (size !== undefined && scale !== 'single')
    throw invalid('diameter: It does not go with a scale, which has its own. Leave one out.');
  if (own && calibration) throw invalid('Self-undistortion takes the place of a calibration. Leave one out.');
  const { lambdaMin = -8e-7, lambdaMax = 8e-7 } = typeof own === 'object' ? own : {};
  if (lambdaMin >= lambdaMax) throw invalid('selfUndistort: The least lambda must be below the most.');
}

export const FOUR_TIERS: readonly Tier[] = [
  [8, 24],
  [20, 60],
  [50, 130],
  [110, 220],
];

export function tiersOf({ diameter: size, scale }: RingOptions): readonly Tier[] {
  if (typeof size === 'number')
    return [
      [0.5 * size, 1.05 * size],
      [size, 1.5 * size],
    ];
  if (scale === 'two-tier')
    return [
      [14, 42],
      [36, 100],
    ];
  if (scale === 'four-tier') return FOUR_TIERS;
  // A wide range is split, as the votes for small markers would drown in those for large ones.
  const tiers: Tier[] = [];
  const [least, most] = size ?? [14, 66];
  for (let from = least; tiers.at(-1)?.[1] !== most; from *= 4) tiers.push([from, Math.min(most, 5 * from)]);
  return tiers;
}
