// What `framewire tags` and `framewire rings` share: finding markers in a picture or a stream, and writing files.
import type { Command } from 'commander';
import { assertDefined, invalid } from '../base/errors.js';
import { parseNumber } from '../base/values.js';
import { loadImage } from '../image/load.js';
import { formatResults, type MarkerOptions, MarkerSession } from '../markers/session.js';
import type { NodeDescriptor } from '../nodes/toolkit/descriptor.js';
import { type Keys, object, type Settings } from '../nodes/toolkit/keys.js';
import { checkOutput, writeWhole } from '../record/output-file.js';
import { addReaderFlags, partOf, type ReaderFlags, readerDevice, runOrPrint } from './command-graph.js';
import { type Context, runCommand } from './context.js';
import * as flags from './flags.js';
import { addNodeFlags, type NodeValues, valuesOf } from './node-flags.js';

interface FindFlags extends ReaderFlags {
  frames: number;
  timeout?: number;
  name: string;
  image?: string;
  out?: string;
  overwrite?: boolean;
  calibration?: string;
}

export const number = flags.parsed(parseNumber);

/** `optionsOf` makes the node's settings into the detector's options, for an image. */
export function addFindCommand<K extends Keys>(
  parent: Command,
  what: string,
  descriptor: NodeDescriptor<K>,
  optionsOf: (settings: Settings<K>) => Promise<MarkerOptions>,
): void {
  const command = parent
    .command('detect')
    .description(`find ${what} in an image; or in a host's newest frames, with one line of JSON for each`);
  addReaderFlags(command)
    .option('-f, --frames <count>', 'stop after this many frames; 0 is never', flags.integer(0), 0)
    .option('-t, --timeout <seconds>', 'give up on the host or a frame (default: 5 for the host only)', flags.timeLimit)
    .option('--name <name>', "this consumer's name in the host's status", parent.name())
    .option('--image <file>', 'a JPEG or a PNG, in place of a stream')
    .option('--out <file>', "write an image's results here, and not to standard output")
    .option('--overwrite', 'replace that file if it exists')
    .option('--calibration <file>', "the camera's intrinsics (default: those that come with the stream)");
  addNodeFlags(command, descriptor);
  command.action((socket: string | undefined, given: FindFlags) =>
    runCommand(command, async (context) => {
      checkFlags(socket, given);
      const values = { ...valuesOf(descriptor, given), calibration: given.calibration };
      if (given.image === undefined)
        return findInStream(parent.name(), readerDevice(socket, given), values, given, context);
      const settings = object(descriptor.keys).read(values, [], { problems: [], verbatim: true });
      await findInImage(given.image, await optionsOf(assertDefined(settings)), given, context);
    }),
  );
}

/** All are checked before any is written. */
export async function writeFiles(files: Record<string, string | Uint8Array>, overwrite = false): Promise<void> {
  for (const path of Object.keys(files)) await checkOutput(path, overwrite);
  for (const [path, content] of Object.entries(files))
    await writeWhole(path, { overwrite, mode: 0o666 }, (file) => file.write([Buffer.from(content)], 0));
}

function checkFlags(socket: string | undefined, { image, out, device, from, to }: FindFlags): void {
  if ((from ?? to) !== undefined && image !== undefined)
    throw invalid('--from and --to are for a log, not for --image.');
  if ((socket ?? device) !== undefined && image !== undefined)
    throw invalid('Name either a socket or --image, and not both.');
  if (/\.(png|jpe?g)$/i.test(socket ?? ''))
    throw invalid('The argument is a socket. For a picture, put --image before it.');
  if (out !== undefined && image === undefined)
    throw invalid("--out is for --image. Redirect a stream's results with >.");
}

async function findInStream(
  type: string,
  device: string,
  values: NodeValues,
  given: FindFlags,
  context: Context,
): Promise<void> {
  const reader = { device, name: given.name, frames: given.frames, timeout: flags.spelled(given.timeout), print: true };
  await runOrPrint({ [type]: { type, ...reader, ...partOf(given), ...values } }, given, context);
}

async function findInImage(
  image: string,
  options: MarkerOptions,
  { out, overwrite = false }: FindFlags,
  { terminal }: Context,
): Promise<void> {
  await using session = await MarkerSession.open(options);
  if (out !== undefined) await checkOutput(out, overwrite, image);
  using frame = await loadImage(image);
  const results = await session.detect(frame);
  if ('board' in results && results.board?.problem) terminal.log.warn(results.board.problem);
  const text = formatResults({ image_size: [frame.width, frame.height], ...results });
  if (out === undefined) terminal.print(text);
  else await writeFiles({ [out]: `${text}\n` }, overwrite);
}
