// What `framewire tags` and `framewire rings` share: finding markers in a picture or a stream, and writing files.
import type { Command } from 'commander';
import { invalid } from '../base/errors.js';
import { LinePrinter } from '../base/stdout.js';
import { parseNumber } from '../base/values.js';
import { loadImage } from '../image/load.js';
import { connect } from '../ipc/client.js';
import { forEachNewest, watchClient } from '../ipc/newest-frames.js';
import { formatResults, type MarkerOptions, MarkerSession } from '../markers/session.js';
import { checkOutput, writeWhole } from '../record/output-file.js';
import type { Context } from './context.js';
import * as flags from './flags.js';

export interface FindFlags {
  frames: number;
  timeout?: number;
  name: string;
  image?: string;
  out?: string;
  overwrite?: boolean;
  calibration?: string;
}

export const number = flags.parsed(parseNumber);

export function addFindCommand(parent: Command, what: string): Command {
  return parent
    .command('detect')
    .description(`find ${what} in an image; or in a host's newest frames, with one line of JSON for each`)
    .argument('[socket]', flags.SOCKET_HELP)
    .option('-f, --frames <count>', 'stop after this many frames; 0 is never', flags.integer(0), 0)
    .option('-t, --timeout <seconds>', 'give up on the host or a frame (default: 5 for the host only)', flags.timeLimit)
    .option('--name <name>', "this consumer's name in the host's status", parent.name())
    .option('--image <file>', 'a JPEG or a PNG, in place of a stream')
    .option('--out <file>', "write an image's results here, and not to standard output")
    .option('--overwrite', 'replace that file if it exists')
    .option('--calibration <file>', "the camera's intrinsics (default: those that come with the stream)");
}

/** All are checked before any is written. */
export async function writeFiles(files: Record<string, string | Uint8Array>, overwrite = false): Promise<void> {
  for (const path of Object.keys(files)) await checkOutput(path, overwrite);
  for (const [path, content] of Object.entries(files))
    await writeWhole(path, { overwrite, mode: 0o666 }, (file) => file.write([Buffer.from(content)], 0));
}

export async function findMarkers(
  socket: string | undefined,
  given: FindFlags,
  options: MarkerOptions,
  context: Context,
): Promise<void> {
  const { image, out, overwrite = false, name, timeout } = given;
  const { terminal, signal } = context;
  if (socket !== undefined && image !== undefined) throw invalid('Name either a socket or --image, and not both.');
  if (/\.(png|jpe?g)$/i.test(socket ?? ''))
    throw invalid('The argument is a socket. For a picture, put --image before it.');
  if (out !== undefined && image === undefined)
    throw invalid("--out is for --image. Redirect a stream's results with >.");
  await using session = await MarkerSession.open(options);
  if (image === undefined) {
    using client = await connect(socket, { name, mode: 'latest', hold: 1, timeout, signal });
    watchClient(client, terminal.log);
    const printer = new LinePrinter(signal);
    const loop = { ...given, log: terminal.log, signal, proceed: () => printer.flush() };
    await forEachNewest(client, loop, async (frame) => printer.print((await session.run(frame)).line));
    return;
  }
  if (out !== undefined) await checkOutput(out, overwrite, image);
  using frame = await loadImage(image);
  const text = formatResults({ image_size: [frame.width, frame.height], ...(await session.detect(frame)) });
  if (out === undefined) terminal.print(text);
  else await writeFiles({ [out]: `${text}\n` }, overwrite);
}
