import { basename, extname, resolve } from 'node:path';
import type { Command } from 'commander';
import { invalid } from '../base/errors.js';
import { plural } from '../base/text.js';
import { formatCalibration } from '../markers/calibration/files.js';
import {
  calibrateCamera,
  type Calibrated,
  type CameraModel,
  isUsable,
  MODELS,
} from '../markers/calibration/intrinsics.js';
import { calibrateStereo } from '../markers/calibration/stereo.js';
import { median } from '../markers/geometry/vectors.js';
import { checkOutput } from '../record/output-file.js';
import { Option } from './commander.js';
import { gatherViews } from './calibrate-views.js';
import { type Context, runCommand } from './context.js';
import * as flags from './flags.js';
import { writeFiles } from './marker-commands.js';
import { table, toJson } from './render.js';

const EXAMPLES = `
Examples:
  framewire calibrate --board board.yaml                   from a running host; hold the board still in many poses
  framewire calibrate photos/ --board board_spec.json -o front.yaml
  framewire calibrate points.json
  framewire calibrate /run/left.sock /run/right.sock --board board.yaml       a stereo pair`;

/** After Ctrl-C it still calibrates from the views that it has. */
const GRACE_MS = 60_000;

interface Flags {
  board?: string;
  model: CameraModel;
  out?: string[];
  overwrite?: boolean;
  timeout?: number;
}

function report(path: string, { error, parameters, views }: Calibrated): string {
  const rows = Object.entries(parameters).map(([name, { value, deviation }], at) => {
    const digits = at < 4 ? 2 : 5;
    return [name, value.toFixed(digits).padStart(10), `± ${deviation.toFixed(digits)}`];
  });
  return `${path}: an error of ${error.toFixed(3)} px RMS, from ${plural(views.length, 'view')}\n${table(rows, '  ')}`;
}

async function calibrate(inputs: string[], given: Flags, context: Context): Promise<void> {
  const { terminal, json, quiet } = context;
  if (inputs.length > 2)
    throw invalid('Name one input, or two for a stereo pair. For many pictures, name their folder.');
  const stereo = inputs.length === 2;
  const paths = given.out ?? (stereo ? ['left.yaml', 'right.yaml'] : ['camera.yaml']);
  if (paths.length !== (stereo ? 2 : 1) || new Set(paths.map((path) => resolve(path))).size < paths.length)
    throw invalid('Give --out once for each camera, with a name of its own.');
  for (const [at, path] of paths.entries()) await checkOutput(path, given.overwrite ?? false, inputs[at]);

  const { width, height, moments } = await gatherViews(inputs, given, context);
  const options = { width, height, model: given.model };
  const usable = (side: number): typeof moments => moments.filter(({ views }) => isUsable(views[side] ?? []));
  const pair = stereo
    ? calibrateStereo(
        moments.map(({ views: [left = [], right = []] }) => [left, right]),
        options,
      )
    : undefined;
  const cameras = pair
    ? [pair.left, pair.right]
    : [
        calibrateCamera(
          usable(0).map(({ views }) => views[0] ?? []),
          options,
        ),
      ];
  const named = cameras.map((camera, at) => ({ path: paths[at] ?? '', ...camera }));
  const files = named.map(
    ({ path, calibration }) => [path, formatCalibration(calibration, basename(path, extname(path)))] as const,
  );
  await writeFiles(Object.fromEntries(files), given.overwrite);

  named.forEach(({ views, error: whole }, side) => {
    const usual = median(views.map(({ error }) => error));
    for (const [at, { error }] of views.entries()) {
      if (error > Math.max(0.5, 3 * usual))
        terminal.log.warn(
          `${usable(side)[at]?.name} has an error of ${error.toFixed(2)} px. It may be blurred, and better left out.`,
        );
    }
    if (whole > 1)
      terminal.log.warn('The error is over a pixel. Check that the board is flat, or try another --model.');
  });
  if (json) return terminal.print(toJson({ ...pair, left: undefined, right: undefined, cameras: named }));
  if (quiet) return;
  for (const camera of named) terminal.print(report(camera.path, camera));
  if (pair)
    terminal.print(
      `The cameras are ${(1000 * pair.baseline.value).toFixed(2)} ± ${(1000 * pair.baseline.deviation).toFixed(2)} mm apart.`,
    );
}

export function addCalibrate(program: Command): void {
  const command = program
    .command('calibrate')
    .description("find a camera's intrinsics, or a stereo pair's, from views of a printed board")
    .argument('[inputs...]', "a host's socket, a folder of pictures, or a file of points; two for a stereo pair")
    .option('--board <file>', 'an AprilGrid, a ChArUco board, or a board of ring markers')
    .addOption(new Option('--model <model>', 'of the lens').choices(Object.keys(MODELS)).default('pinhole'))
    .option(
      '-o, --out <file>',
      'once for each camera (default: camera.yaml; or left.yaml and right.yaml)',
      flags.repeated,
    )
    .option('--overwrite', 'replace files that exist')
    .option('-t, --timeout <seconds>', 'give up on the host or a frame (default: 5 for the host only)', flags.timeLimit)
    .addHelpText('after', EXAMPLES);
  command.action((inputs: string[], given: Flags) =>
    runCommand(command, (context) => calibrate(inputs, given, context), { finish: true, grace: GRACE_MS }),
  );
}
