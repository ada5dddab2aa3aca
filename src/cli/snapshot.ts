import type { Command } from 'commander';
import { asError, FramewireError, invalid } from '../base/errors.js';
import { formatBytes, quote } from '../base/text.js';
import type { Frame } from '../media/frame.js';
import { CHAIN_END, chainAfterSource } from '../pipeline/chains.js';
import { Graph } from '../pipeline/graph.js';
import type { NodeType } from '../pipeline/node.js';
import { isFileSource, isRemoteSource } from '../pipeline/open-source.js';
import { checkOutput, writeWhole } from '../record/output-file.js';
import { type Context, runCommand } from './context.js';
import { addInputFlags, type InputFlags, inputNode } from './input-flags.js';
import { toJson } from './render.js';

/** A camera that has just started needs this long for its exposure. */
const SETTLE_NS = 500_000_000n;

type Flags = InputFlags & { overwrite?: boolean };

/** Gives `take` the first frame that is at least `settle` after the very first. */
function takeOne(settle: bigint, take: (frame: Frame) => Promise<void>): NodeType {
  return {
    type: 'snapshot',
    open({ output }) {
      let first: bigint | undefined;
      let taking: Promise<void> | undefined;
      const frame = (given: Frame): void => {
        if (given.timestamp - (first ??= given.timestamp) >= settle)
          taking ??= take(given).catch((error: unknown) => output.end(asError(error)));
      };
      const end = (): void => void Promise.resolve(taking).then(() => output.end());
      return Promise.resolve({ sink: { format: () => undefined, lost: () => undefined, frame, end } });
    },
  };
}

async function snapshot(path: string, flags: Flags, context: Context): Promise<void> {
  const { terminal, signal } = context;
  const kind = /\.jpe?g$/i.test(path) ? 'jpeg' : /\.png$/i.test(path) ? 'png' : undefined;
  if (!kind) throw invalid(`A snapshot's name ends in .jpg or .png, and ${quote(path)} does not.`);
  const { overwrite = false, timeout = 5000 } = flags;
  await checkOutput(path, overwrite, flags.device);
  const { encodeStill } = await import('../codec/still.js');
  await (await import('../media/libav.js')).loadLibav();

  let picture: { width: number; height: number; data: Buffer } | undefined;
  const taken = new AbortController();
  const take = async (frame: Frame): Promise<void> => {
    picture = { width: frame.width, height: frame.height, data: await encodeStill(frame, kind) };
    taken.abort();
  };
  const camera =
    flags.ipc === undefined &&
    flags.device !== 'test' &&
    !isRemoteSource(flags.device) &&
    !(await isFileSource(flags.device));
  const graph = await Graph.open(
    [
      { id: 'source', ...inputNode('snapshot', flags, context, { lostTimeout: flags.lostTimeout ?? timeout }) },
      ...chainAfterSource({ keep: () => false, decode: {} }),
      { id: 'snapshot', input: CHAIN_END, ...takeOne(camera ? SETTLE_NS : 0n, take) },
    ],
    terminal.log,
  );
  await graph.run(AbortSignal.any([signal, taken.signal]));
  signal.throwIfAborted();
  if (!picture)
    throw new FramewireError('SOURCE_LOST', 'The stream ended before it gave a picture. Try again while it runs.');

  const { width, height, data } = picture;
  await writeWhole(path, overwrite, (file) => file.writeFile(data));
  if (context.json) terminal.print(toJson({ file: path, width, height, bytes: data.length }));
  else if (!context.quiet) terminal.print(`${width}x${height}, ${formatBytes(data.length)} in ${path}`);
}

export function addSnapshot(program: Command): void {
  const command = program
    .command('snapshot')
    .description('save one picture from a camera, a file or a shared stream')
    .argument('<output>', 'a .jpg or .png file')
    .option('--overwrite', 'replace the file if it exists');
  addInputFlags(command);
  command.action((path: string, flags: Flags) =>
    runCommand(command, (context) => snapshot(path, flags, context), { finish: true }),
  );
}
