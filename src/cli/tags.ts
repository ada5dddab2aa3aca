import type { Command } from 'commander';
import { invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import { parseLength } from '../base/values.js';
import { readDocument } from '../markers/documents.js';
import type { TagBoardSpec } from '../markers/tags/boards.js';
import { drawTag, drawTagBoard } from '../markers/tags/print.js';
import tagsType, { tagOptionsOf } from '../nodes/tags/index.js';
import { Option } from './commander.js';
import { type Context, runCommand } from './context.js';
import * as flags from './flags.js';
import { addFindCommand, number, writeFiles } from './marker-commands.js';
import { toJson } from './render.js';

const EXAMPLES = `
Examples:
  framewire tags print tag.svg --id 7 --size 80mm
  framewire tags detect --size 80mm                      in a running host's stream, with poses if it has a calibration
  framewire tags detect --image photo.jpg --family aruco4x4_50`;

interface PrintFlags {
  family?: string;
  id: number;
  size: number;
  board?: string;
  marginMm?: number;
  dpi: number;
  overwrite?: boolean;
}

async function print(path: string, given: PrintFlags, { terminal, json, quiet }: Context): Promise<void> {
  const kind = /\.(svg|png)$/i.exec(path)?.[1]?.toLowerCase();
  if (!kind) throw invalid(`${quote(path)} must end in .svg or .png.`);
  const drawing =
    given.board === undefined
      ? drawTag(given)
      : await readDocument(given.board, 'board', (spec) => drawTagBoard(spec as TagBoardSpec, given));
  await writeFiles({ [path]: kind === 'svg' ? drawing.svg() : drawing.png(given.dpi) }, given.overwrite);
  const [width, height] = [drawing.width, drawing.height].map((side) => Number(side.toFixed(1)));
  if (json) terminal.print(toJson({ path, widthMm: width, heightMm: height }));
  else if (!quiet) terminal.print(`${width} x ${height} mm in ${path}. Print it at 100%, and measure the result.`);
}

export function addTags(program: Command): void {
  const tags = program
    .command('tags')
    .description('find or print AprilTags and ArUco markers')
    .addHelpText('after', EXAMPLES);
  addFindCommand(tags, 'tags', tagsType, async (settings) => {
    if (settings.size !== undefined && settings.calibration === undefined)
      throw invalid("--size is for poses, which need the camera's intrinsics. Add --calibration.");
    return { tags: await tagOptionsOf(settings) };
  });

  const command = tags
    .command('print')
    .description('draw a tag or a board at its true size')
    .argument('<output>', 'a .svg or .png file')
    .option('--family <name>', 'such as aruco4x4_50 (default: tag36h11)')
    .option('--id <id>', "the tag's id", flags.integer(0), 0)
    .addOption(
      new Option('--size <length>', "the side of the tag's square")
        .argParser(flags.parsed(parseLength))
        .default(0.1, '100mm'),
    )
    .addOption(
      new Option('--board <file>', 'an AprilGrid or a ChArUco board, in place of one tag').conflicts([
        'family',
        'id',
        'size',
      ]),
    )
    .option('--margin-mm <width>', 'more white around it (default: 0 for a tag, 10 for a board)', number)
    .option('--dpi <dots>', "a PNG's resolution", number, 300)
    .option('--overwrite', 'replace the file if it exists');
  command.action((path: string, given: PrintFlags) =>
    runCommand(command, (context) => print(path, given, context), { finish: true }),
  );
}
