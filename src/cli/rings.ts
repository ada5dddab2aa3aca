// `framewire rings`, whose subcommands and flags are ringgrid's.
import { EventEmitter } from 'node:events';
import { mkdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Command } from 'commander';
import { invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import { DEFAULT_BOARD, ringBoardOf } from '../markers/rings/board.js';
import {
  type Codebook,
  CODEBOOK_SIZES,
  codeOf,
  CYCLIC_DISTANCES,
  matchWord,
  SECTORS,
} from '../markers/rings/codebook.js';
import { loadRingBoard } from '../markers/rings/detector.js';
import { drawRingBoard } from '../markers/rings/print.js';
import { writeError } from '../record/output-file.js';
import ringsType from '../nodes/rings/index.js';
import { ringOptionsOf, TARGET_HELP } from '../nodes/rings/keys.js';
import { Option } from './commander.js';
import { type Context, runCommand } from './context.js';
import * as flags from './flags.js';
import { addFindCommand, number, writeFiles } from './marker-commands.js';
import { table, toJson } from './render.js';

const EXAMPLES = `
Examples:
  framewire rings gen-target --out-dir board --margin-mm 5
  framewire rings detect --target board/board_spec.json                       in a running host's stream
  framewire rings detect --target board/board_spec.json --image photo.png`;

const hex = (word: number): string => `0x${word.toString(16).toUpperCase().padStart(4, '0')}`;

function show(facts: Record<string, string | number | boolean>, { terminal, json }: Context): Promise<void> {
  terminal.print(json ? toJson(facts) : table(Object.entries(facts).map(([name, value]) => [name, String(value)])));
  return Promise.resolve();
}

type TargetFlags = Record<
  'pitchMm' | 'rows' | 'longRowCols' | 'markerOuterRadiusMm' | 'markerInnerRadiusMm' | 'dpi' | 'marginMm',
  number
> &
  Record<'name' | 'outDir' | 'basename', string> & {
    markerRingWidthMm?: number;
    scaleBar: boolean;
    overwrite?: boolean;
  };

async function generate(given: TargetFlags, context: Context): Promise<void> {
  const { outDir, markerOuterRadiusMm: outer } = given;
  if (given.basename === '' || basename(given.basename) !== given.basename)
    throw invalid(`--basename is a file's name, not ${quote(given.basename)}. Give the folder with --out-dir.`);
  const { spec, cells } = ringBoardOf({
    schema: DEFAULT_BOARD.schema,
    name: given.name,
    pitch_mm: given.pitchMm,
    rows: given.rows,
    long_row_cols: given.longRowCols,
    marker_outer_radius_mm: outer,
    marker_inner_radius_mm: given.markerInnerRadiusMm,
    marker_ring_width_mm: given.markerRingWidthMm ?? Number((0.24 * outer).toFixed(6)),
  });
  const drawing = drawRingBoard(spec, given);
  const [board = '', svg = '', png = ''] = ['board_spec.json', `${given.basename}.svg`, `${given.basename}.png`].map(
    (name) => join(outDir, name),
  );
  const files = { [board]: `${JSON.stringify(spec, null, 2)}\n`, [svg]: drawing.svg(), [png]: drawing.png(given.dpi) };
  await mkdir(outDir, { recursive: true }).catch((error: unknown) => Promise.reject(writeError(outDir, error)));
  await writeFiles(files, given.overwrite);
  if (!context.quiet)
    await show({ board, svg, png, markers: cells.length, side_mm: Number(drawing.width.toFixed(1)) }, context);
}

function addGenerate(rings: Command): void {
  const command = rings
    .command('gen-target')
    .description("write a board's file, and the board as SVG and PNG at its true size");
  const usual = DEFAULT_BOARD;
  const options: [flag: string, help: string, initial?: number | string][] = [
    ['pitch-mm', 'neighbours are √3 times this apart', usual.pitch_mm],
    ['rows', 'rows of markers', usual.rows],
    ['long-row-cols', 'markers in a long row', usual.long_row_cols],
    ['marker-outer-radius-mm', 'to the middle of the outer ring', usual.marker_outer_radius_mm],
    ['marker-inner-radius-mm', 'to the middle of the inner ring', usual.marker_inner_radius_mm],
    ['marker-ring-width-mm', 'of each ring (default: 0.24 of the outer radius)'],
    ['name', "the board's name, in its file", usual.name],
    ['out-dir', 'the folder to write to', '.'],
    ['basename', 'of the SVG and the PNG', 'target_print'],
    ['dpi', "the PNG's resolution", 300],
    ['margin-mm', 'white around the markers', 0],
  ];
  for (const [flag, help, initial] of options) {
    const option = new Option(`--${flag} <value>`, help).default(initial);
    command.addOption(typeof initial === 'string' ? option : option.argParser(number));
    if (!flag.includes('-')) continue;
    // ringgrid writes them with underscores.
    const alias = flag.replaceAll('-', '_');
    command
      .addOption(new Option(`--${alias} <value>`).hideHelp())
      .on(`option:${alias}`, (value: string) => EventEmitter.prototype.emit.call(command, `option:${flag}`, value));
  }
  command
    .option('--no-scale-bar', 'leave out the bar to check the printed size by')
    .option('--overwrite', 'replace files that exist')
    .action((given: TargetFlags) => runCommand(command, (context) => generate(given, context), { finish: true }));
}

async function describeBoard(target: string | undefined, context: Context): Promise<void> {
  const { spec, cells, spacing, outer } = await loadRingBoard(target);
  const extent = (axis: 0 | 1): number =>
    Math.max(...cells.map(({ at }) => at[axis])) - Math.min(...cells.map(({ at }) => at[axis]));
  const lengths = { spacing_mm: spacing, marker_diameter_mm: 2 * outer, width_mm: extent(0), height_mm: extent(1) };
  const rounded = Object.entries(lengths).map(([name, value]) => [name, Number(value.toFixed(3))] as const);
  await show({ name: spec.name, ...spec.lattice, markers: cells.length, ...Object.fromEntries(rounded) }, context);
}

function parseWord(text: string): number {
  if (/^(0x)?[\da-f]{1,4}$/i.test(text)) return parseInt(text, 16);
  throw invalid('Expected 16 bits in hexadecimal, such as 0x035D.');
}

const codebookOption = (): InstanceType<typeof Option> =>
  new Option('--profile <codebook>', 'which codes there are').choices(['base', 'extended']);

export function addRings(program: Command): void {
  const rings = program
    .command('rings')
    .description('find or print boards of ring markers, as ringgrid does')
    .addHelpText('after', EXAMPLES);
  addFindCommand(rings, 'a board', ringsType, async (settings) => ({ rings: await ringOptionsOf(settings) }));
  addGenerate(rings);
  const board = rings.command('board-info').description('describe a board').option('--target <file>', TARGET_HELP);
  board.action(({ target }: { target?: string }) => runCommand(board, (context) => describeBoard(target, context)));

  const info = rings
    .command('codebook-info')
    .description('describe the codes')
    .addOption(codebookOption().default('base'));
  info.action(({ profile }: { profile: Codebook }) => {
    const codewords = CODEBOOK_SIZES[profile];
    const min_cyclic_distance = CYCLIC_DISTANCES[profile];
    const facts = {
      profile,
      bits: SECTORS,
      codewords,
      min_cyclic_distance,
      first: hex(codeOf(0)),
      last: hex(codeOf(codewords - 1)),
    };
    return runCommand(info, (context) => show(facts, context));
  });

  const test = rings
    .command('decode-test')
    .description('find the code that is nearest to a word')
    .requiredOption('--word <hex>', 'the sixteen sectors', flags.parsed(parseWord))
    .addOption(codebookOption().default('base'));
  test.action(({ word, profile }: { word: number; profile: Codebook }) => {
    const match = matchWord(word, profile);
    return runCommand(test, (context) => show({ word: hex(word), codeword: hex(codeOf(match.id)), ...match }, context));
  });
}
