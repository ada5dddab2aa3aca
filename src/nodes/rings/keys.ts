// The keys of a rings node, which are ringgrid's flags, and the detector's options that they stand for.
import { invalid } from '../../base/errors.js';
import { parseNumber } from '../../base/values.js';
import { type RingOptions, SCALES } from '../../markers/rings/options.js';
import type { GivenCalibration } from '../../media/calibration.js';
import { readCalibration } from '../../media/calibration-file.js';
import { calibration, when } from '../toolkit/common-keys.js';
import { type Flag, group } from '../toolkit/descriptor.js';
import { READER_KEYS } from '../detect/reader-keys.js';
import * as field from '../toolkit/fields.js';
import { key, scalar, type Settings, several } from '../toolkit/keys.js';

export const TARGET_HELP = "the board's file (default: ringgrid's board of 203 markers)";

const TUNING = {
  markerDiameter: "a marker's rough diameter, in pixels",
  markerDiameterMin: 'or the least (default: 14)',
  markerDiameterMax: 'and the most (default: 66)',
  ransacThreshPx: 'how far a marker may be from the homography (default: 5)',
  ransacIters: 'the most rounds of that search (default: 2000)',
  completeReprojGate: 'how far a missing marker may be from where it should be, in pixels (default: 3)',
  completeMinConf: 'its least confidence (default: 0.45)',
  completeRoiRadius: 'its largest radius, in pixels',
  projCenterMaxShiftPx: "how far the true centre may be from the ellipse's (default: a diameter)",
  projCenterMaxResidual: 'how far the two rings may be from concentric (default: 0.25)',
  projCenterMinEigSep: 'how clear that centre must be (default: 1e-6)',
  selfUndistortLambdaMin: 'the range to search, from (default: -8e-7)',
  selfUndistortLambdaMax: 'and to (default: 8e-7)',
  selfUndistortMinMarkers: 'the fewest markers that it takes (default: 6)',
};
const CAMERA = {
  camFx: 'in pixels',
  camFy: 'in pixels',
  camCx: 'in pixels',
  camCy: 'in pixels',
  camK1: '(default: 0)',
  camK2: '(default: 0)',
  camP1: '(default: 0)',
  camP2: '(default: 0)',
  camK3: '(default: 0)',
};

type NumberKey = keyof typeof TUNING | keyof typeof CAMERA;

const flagOf = (name: string): string => `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
const numberKey = key(
  scalar<number, string | number>(parseNumber, field.TEXT_OR_NUMBER),
  "As ringgrid's flag of this name.",
);
const numberKeys = Object.fromEntries(Object.keys({ ...TUNING, ...CAMERA }).map((name) => [name, numberKey]));

export const KEYS = {
  ...READER_KEYS,
  when,
  calibration,
  board: key(field.file, "A board's file, as ringgrid writes it. The default is ringgrid's own board."),
  codebook: key(field.word(['base', 'extended']), 'The default is the smaller one that has all the ids of the board.'),
  diameter: key(
    several(field.integer(8, 2000), 2),
    "A marker's rough diameter in pixels, or [least, most]. The default is [14, 66].",
  ),
  scale: key(field.word(SCALES), 'In place of a diameter: wider ranges of sizes, or to find them out.'),
  globalFilter: key(field.boolean, 'false keeps markers that are off the homography.'),
  complete: key(field.boolean, 'Looks for missing markers where they should be. The default is true.'),
  circleRefineMethod: key(field.word(['none', 'projective-center']), "none takes the outer ellipse's centre."),
  selfUndistort: key(field.boolean, "Estimates the lens's distortion from the board, in place of a calibration."),
  includeProposals: key(field.boolean, 'Also lists every place that was tried.'),
  ...(numberKeys as Record<NumberKey, typeof numberKey>),
};

const numberFlags = (heading: string, helps: Partial<Record<NumberKey, string>>): Flag<NumberKey>[] =>
  group(
    heading,
    Object.entries(helps).map(([name, help]) => ({ key: name as NumberKey, flag: `${flagOf(name)} <number>`, help })),
  );

export const FLAGS: Flag<keyof typeof KEYS>[] = [
  ...group<keyof typeof KEYS>('Options:', [
    { key: 'board', flag: '--target <file>', help: TARGET_HELP },
    { key: 'codebook', flag: '--profile <codebook>', help: 'which codes there are', choices: true },
    {
      key: 'scale',
      flag: '--scale <sizes>',
      help: 'in place of a diameter: 14 to 100 px, 8 to 220 px, or to find out',
      choices: true,
    },
    { key: 'globalFilter', flag: '--no-global-filter', help: 'keep markers that are off the homography' },
    { key: 'complete', flag: '--no-complete', help: 'do not look for missing markers where they should be' },
    {
      key: 'circleRefineMethod',
      flag: '--circle-refine-method <method>',
      help: "none takes the outer ellipse's centre",
      choices: true,
    },
    { key: 'selfUndistort', flag: '--self-undistort', help: "estimate the lens's distortion from the board" },
    { key: 'includeProposals', flag: '--include-proposals', help: 'also list every place that was tried' },
  ]),
  ...numberFlags('Tuning:', TUNING),
  ...numberFlags('A camera, in place of --calibration:', CAMERA),
];

type RingSettings = Settings<typeof KEYS>;

async function cameraOf(settings: RingSettings): Promise<GivenCalibration | undefined> {
  const file = settings.calibration;
  const values = (Object.keys(CAMERA) as NumberKey[]).map((name) => settings[name]);
  if (values.every((value) => value === undefined)) return file === undefined ? undefined : readCalibration(file);
  if (file !== undefined) throw invalid('Give either --calibration or the --cam-* flags, and not both.');
  const [fx, fy, cx, cy, ...terms] = values;
  if (fx === undefined || fy === undefined || cx === undefined || cy === undefined)
    throw invalid('A camera needs all of --cam-fx, --cam-fy, --cam-cx and --cam-cy.');
  return { model: 'pinhole', fx, fy, cx, cy, distortion: terms.map((term) => term ?? 0) };
}

function diameterOf({
  diameter = [],
  markerDiameter,
  markerDiameterMin,
  markerDiameterMax,
}: RingSettings): RingOptions['diameter'] {
  const [least = markerDiameterMin, most = markerDiameterMax] = diameter.length === 2 ? diameter : [];
  if ((least ?? most) === undefined) return markerDiameter ?? diameter[0];
  if (markerDiameter !== undefined) throw invalid('Give either --marker-diameter or its least and most, and not both.');
  return [least ?? Math.min(14, most ?? 14), most ?? Math.max(66, 2 * (least ?? 0))];
}

export async function ringOptionsOf(settings: RingSettings): Promise<RingOptions> {
  const { board, codebook, scale, globalFilter, includeProposals } = settings;
  return {
    board,
    codebook,
    scale,
    globalFilter,
    includeProposals,
    diameter: diameterOf(settings),
    ransac: { threshold: settings.ransacThreshPx, rounds: settings.ransacIters },
    completion: settings.complete !== false && {
      gate: settings.completeReprojGate,
      minConfidence: settings.completeMinConf,
      roiRadius: settings.completeRoiRadius,
    },
    projectiveCentre: settings.circleRefineMethod !== 'none' && {
      maxShift: settings.projCenterMaxShiftPx,
      maxResidual: settings.projCenterMaxResidual,
      minSeparation: settings.projCenterMinEigSep,
    },
    selfUndistort: settings.selfUndistort && {
      lambdaMin: settings.selfUndistortLambdaMin,
      lambdaMax: settings.selfUndistortLambdaMax,
      minMarkers: settings.selfUndistortMinMarkers,
    },
    calibration: await cameraOf(settings),
  };
}
