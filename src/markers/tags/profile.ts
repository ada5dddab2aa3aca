// The tag detector's settings. The keys are Locus's, so that its profiles load, with `threshold.levels` added.
import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { invalid } from '../../base/errors.js';
import { didYouMean } from '../../base/suggest.js';
import { quote } from '../../base/text.js';
import { checkFields, fieldOf, readDocument } from '../documents.js';

const BUILT_IN = ['standard', 'grid', 'high_accuracy'];
const MAX_DEPTH = 8;

const number = (least: number, most: number, usual: number, about: string): z.ZodDefault<z.ZodNumber> =>
  z.number().min(least).max(most).default(usual).describe(about);
const whole = (least: number, most: number, usual: number, about: string): z.ZodDefault<z.ZodInt> =>
  z.int().min(least).max(most).default(usual).describe(about);
const IGNORED = 'Has no effect. It is taken so that profiles from Locus load.';
const ignored = z.union([z.number(), z.string(), z.boolean()]).optional().describe(IGNORED);
const extraction = z.enum(['ContourRdp', 'EdLines']);
const refinement = z.enum(['None', 'Erf']);

const SCHEMA = z.strictObject({
  $schema: z.string().optional(),
  name: z.string().max(256).optional(),
  extends: z.string().max(4095).nullish().describe("A built-in profile's name, or a file, to start from."),
  threshold: z
    .strictObject({
      tile_size: whole(2, 256, 8, 'A threshold comes from the darkest and lightest of 3x3 tiles of this many pixels.'),
      min_range: whole(1, 255, 10, 'Tiles with less between the two are passed over.'),
      enable_sharpening: z.boolean().default(true).describe('Sharpens the picture for the last level.'),
      levels: z
        .array(z.number().min(0.05).max(0.95))
        .min(1)
        .max(4)
        .default([0.5, 0.35])
        .describe('Thresholds to try in turn, as shares of the way from darkest to lightest.'),
      min_radius: ignored,
      max_radius: ignored,
      constant: ignored,
      gradient_threshold: ignored,
    })
    .prefault({}),
  segmentation: z
    .strictObject({
      connectivity: z
        .enum(['Four', 'Eight'])
        .default('Eight')
        .describe('Eight joins pixels that touch at a corner, for the first level.'),
      margin: ignored,
    })
    .prefault({}),
  quad: z
    .strictObject({
      min_area: number(4, 2 ** 28, 36, "Of a region's bounding box, in pixels."),
      max_aspect_ratio: number(1, 100, 10, 'Of that box.'),
      min_fill_ratio: number(0, 1, 0.1, 'The least share of that box which a small region fills.'),
      max_fill_ratio: number(0, 1, 0.98, 'The most.'),
      min_edge_length: number(2, 16_384, 4, 'Of each side, in pixels.'),
      min_edge_score: number(0, 255, 4, 'The least difference in brightness across each side.'),
      subpixel_refinement_sigma: number(0.2, 10, 0.6, "The first guess of the picture's blur, in pixels."),
      extraction_mode: extraction.default('ContourRdp').describe('EdLines fits the corners to many more pixels.'),
      extraction_policy: z
        .union([
          z.literal('Static'),
          z.strictObject({
            AdaptivePpb: z.strictObject({
              threshold: z.number().min(0).max(1000),
              low_extraction: extraction,
              high_extraction: extraction,
              low_refinement: refinement,
              high_refinement: refinement,
            }),
          }),
        ])
        .default('Static')
        .describe("AdaptivePpb chooses both modes by a tag's pixels for each cell."),
      upscale_factor: ignored,
      max_elongation: ignored,
      min_density: ignored,
      edlines_imbalance_gate: ignored,
    })
    .prefault({}),
  decoder: z
    .strictObject({
      min_contrast: number(0, 255, 8, "The least difference between a tag's black and white."),
      max_hamming_error: z.int().min(0).max(2).nullish().describe('Corrects at most this many bits.'),
      refinement_mode: refinement
        .default('Erf')
        .describe('Erf fits blurred edges. None keeps the corners of straight lines.'),
      gwlf_transversal_alpha: ignored,
    })
    .prefault({}),
  pose: z
    .strictObject({
      huber_delta_px: number(0.01, 1000, 1.5, 'A larger error of a corner counts only linearly.'),
      pose_consistency_fpr: number(0, 0.5, 0, 'Gives no pose whose error is less likely than this. 0 is off.'),
      pose_consistency_gate_sigma_px: number(0.01, 100, 1, 'The error of a corner that this test expects.'),
      outlier_drop_d2_threshold: number(
        0,
        1e6,
        0,
        'Leaves out a corner whose squared error is this many variances. 0 is off.',
      ),
      tikhonov_alpha_max: ignored,
      sigma_n_sq: ignored,
      structure_tensor_radius: ignored,
      pose_edge_refinement_enabled: ignored,
    })
    .prefault({}),
});

/** A profile as it is written in a file. config/tags/schema.json describes each key. */
export type GivenProfile = z.input<typeof SCHEMA>;
export type Profile = z.output<typeof SCHEMA>;

export const profileSchema = (): object => z.toJSONSchema(SCHEMA, { io: 'input', target: 'draft-7' });

/** Lays a profile's groups of keys over the groups of the profile that it extends. */
async function merged(given: unknown, folder: string, depth: number): Promise<object> {
  const parent = checkFields(SCHEMA, given).extends;
  const base = parent ? await load(parent, folder, depth + 1) : {};
  const groups = ['threshold', 'segmentation', 'quad', 'decoder', 'pose'].map((name) => [
    name,
    { ...(fieldOf(base, name) as object), ...(fieldOf(given, name) as object) },
  ]);
  const result = Object.fromEntries(groups) as object;
  const { quad, decoder } = checkFields(SCHEMA, result);
  const adaptive = quad.extraction_policy === 'Static' ? undefined : quad.extraction_policy.AdaptivePpb;
  const clash = Object.entries({
    'decoder.refinement_mode': [quad.extraction_mode, decoder.refinement_mode],
    'quad.extraction_policy.AdaptivePpb.low_refinement': [adaptive?.low_extraction, adaptive?.low_refinement],
    'quad.extraction_policy.AdaptivePpb.high_refinement': [adaptive?.high_extraction, adaptive?.high_refinement],
  }).find(([, modes]) => modes.join() === 'EdLines,Erf');
  if (clash)
    throw invalid(`${clash[0]}: Erf does not go with EdLines, which refines the corners itself. Make it None.`);
  if (quad.min_fill_ratio >= quad.max_fill_ratio)
    throw invalid('quad.min_fill_ratio: It must be below max_fill_ratio.');
  return result;
}

export const isBuiltInProfile = (name: string): boolean => BUILT_IN.includes(name);

function load(name: string, folder: string, depth: number): Promise<object> {
  if (depth > MAX_DEPTH) throw invalid(`extends: Profiles extend one another in a circle, or over ${MAX_DEPTH} deep.`);
  const path = isBuiltInProfile(name)
    ? fileURLToPath(new URL(`../../../config/tags/${name}.json`, import.meta.url))
    : resolve(folder, name);
  if (!existsSync(path)) {
    const hint =
      didYouMean(name.split('/').at(-1) ?? '', BUILT_IN) || ` Name a file, or one of: ${BUILT_IN.join(', ')}.`;
    throw invalid(`There is no profile ${quote(name)}.${hint}`);
  }
  return readDocument(path, 'profile', (given) => merged(given, dirname(path), depth));
}

/** Takes a built-in profile's name, a file, or the profile itself. */
export async function loadProfile(profile: string | GivenProfile): Promise<Profile> {
  return checkFields(SCHEMA, await (typeof profile === 'string' ? load(profile, '.', 0) : merged(profile, '.', 0)));
}
