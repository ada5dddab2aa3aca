// `framewire rings detect`: ringgrid's flags, and the options that they stand for.
import { type Command, Option } from 'commander';
import { invalid } from '../base/errors.js';
import { type RingOptions, SCALES } from '../markers/rings/options.js';
import type { GivenCalibration } from '../media/calibration.js';
import { readCalibration } from '../media/calibration-file.js';
import { runCommand } from './context.js';
import { addFindCommand, type FindFlags, findMarkers, number } from './marker-commands.js';

export const TARGET_HELP = "the board's file (default: ringgrid's board of 203 markers)";
export const codebookOption = (): Option =>
  new Option('--profile <codebook>', 'which codes there are').choices(['base', 'extended']);

const CAMERA = ['fx', 'fy', 'cx', 'cy', 'k1', 'k2', 'p1', 'p2', 'k3'];
const NUMBERS = {
  'marker-diameter': "a marker's rough diameter, in pixels",
  'marker-diameter-min': 'or the least (default: 14)',
  'marker-diameter-max': 'and the most (default: 66)',
  'ransac-thresh-px': 'how far a marker may be from the homography (default: 5)',
  'ransac-iters': 'the most rounds of that search (default: 2000)',
  'complete-reproj-gate': 'how far a missing marker may be from where it should be, in pixels (default: 3)',
  'complete-min-conf': 'its least confidence (default: 0.45)',
  'complete-roi-radius': 'its largest radius, in pixels',
  'proj-center-max-shift-px': "how far the true centre may be from the ellipse's (default: a diameter)",
  'proj-center-max-residual': 'how far the two rings may be from concentric (default: 0.25)',
  'proj-center-min-eig-sep': 'how clear that centre must be (default: 1e-6)',
  'self-undistort-lambda-min': 'the range to search, from (default: -8e-7)',
  'self-undistort-lambda-max': 'and to (default: 8e-7)',
  'self-undistort-min-markers': 'the fewest markers that it takes (default: 6)',
};

interface Flags extends FindFlags, Pick<RingOptions, 'scale' | 'globalFilter' | 'includeProposals'> {
  target?: string;
  profile?: RingOptions['codebook'];
  complete: boolean;
  circleRefineMethod?: string;
  selfUndistort?: boolean;
}

async function cameraOf(
  file: string | undefined,
  values: (number | undefined)[],
): Promise<GivenCalibration | undefined> {
  if (values.every((value) => value === undefined)) return file === undefined ? undefined : readCalibration(file);
  if (file !== undefined) throw invalid('Give either --calibration or the --cam-* flags, and not both.');
  const [fx, fy, cx, cy, ...terms] = values;
  if (fx === undefined || fy === undefined || cx === undefined || cy === undefined)
    throw invalid('A camera needs all of --cam-fx, --cam-fy, --cam-cx and --cam-cy.');
  return { model: 'pinhole', fx, fy, cx, cy, distortion: terms.map((term) => term ?? 0) };
}

async function optionsOf(given: Flags, command: Command): Promise<RingOptions> {
  const of = (flag: keyof typeof NUMBERS | `cam-${string}`): number | undefined =>
    command.getOptionValue(new Option(`--${flag}`).attributeName()) as number | undefined;
  const [size, least, most] = [of('marker-diameter'), of('marker-diameter-min'), of('marker-diameter-max')];
  const ranged = (least ?? most) !== undefined;
  if (ranged && size !== undefined) throw invalid('Give either --marker-diameter or its least and most, and not both.');
  const { target: board, profile: codebook, scale, globalFilter, includeProposals } = given;
  return {
    ...{ board, codebook, scale, globalFilter, includeProposals },
    diameter: ranged ? [least ?? Math.min(14, most ?? 14), most ?? Math.max(66, 2 * (least ?? 0))] : size,
    ransac: { threshold: of('ransac-thresh-px'), rounds: of('ransac-iters') },
    completion: given.complete && {
      gate: of('complete-reproj-gate'),
      minConfidence: of('complete-min-conf'),
      roiRadius: of('complete-roi-radius'),
    },
    projectiveCentre: given.circleRefineMethod !== 'none' && {
      ...{ maxShift: of('proj-center-max-shift-px'), maxResidual: of('proj-center-max-residual') },
      minSeparation: of('proj-center-min-eig-sep'),
    },
    selfUndistort: given.selfUndistort && {
      ...{ lambdaMin: of('self-undistort-lambda-min'), lambdaMax: of('self-undistort-lambda-max') },
      minMarkers: of('self-undistort-min-markers'),
    },
    calibration: await cameraOf(
      given.calibration,
      CAMERA.map((name) => of(`cam-${name}`)),
    ),
  };
}

export function addRingDetect(rings: Command): void {
  const command = addFindCommand(rings, 'a board')
    .option('--target <file>', TARGET_HELP)
    .addOption(codebookOption())
    .addOption(
      new Option('--scale <sizes>', 'in place of a diameter: 14 to 100 px, 8 to 220 px, or to find out').choices(
        SCALES,
      ),
    )
    .option('--no-global-filter', 'keep markers that are off the homography')
    .option('--no-complete', 'do not look for missing markers where they should be')
    .addOption(
      new Option('--circle-refine-method <method>', "none takes the outer ellipse's centre").choices([
        'none',
        'projective-center',
      ]),
    )
    .option('--self-undistort', "estimate the lens's distortion from the board")
    .option('--include-proposals', 'also list every place that was tried')
    .optionsGroup('Tuning:');
  for (const [flag, help] of Object.entries(NUMBERS)) command.option(`--${flag} <number>`, help, number);
  command.optionsGroup('A camera, in place of --calibration:');
  for (const name of CAMERA)
    command.option(`--cam-${name} <number>`, /^[fc]/.test(name) ? 'in pixels' : '(default: 0)', number);
  command.action((socket: string | undefined, given: Flags) =>
    runCommand(command, async (context) =>
      findMarkers(socket, given, { rings: await optionsOf(given, command) }, context),
    ),
  );
}
