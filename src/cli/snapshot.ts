import type { Command } from 'commander';
import { FramewireError } from '../base/errors.js';
import { formatBytes } from '../base/text.js';
import snapshotType, { kindOfSnapshot, NO_PICTURE, type Saved } from '../nodes/snapshot/index.js';
import { checkOutput } from '../record/output-file.js';
import { isFileSource, schemeOf } from '../sources/registry.js';
import {
  addPrintFlag,
  chainFrom,
  figuresOf,
  type Nodes,
  openGraph,
  printConfig,
  type PrintFlag,
} from './command-graph.js';
import { type Context, runCommand } from './context.js';
import { addInputFlags, DEFAULT_TIMEOUT, type InputFlags, sourceValues } from './input-flags.js';
import { addNodeFlags } from './node-flags.js';
import { toJson } from './render.js';

/** A camera that has just started needs this long for its exposure. */
const SETTLE = '500ms';

type Flags = InputFlags & PrintFlag & { overwrite?: boolean };

async function configure(path: string, flags: Flags): Promise<Nodes> {
  const source = {
    ...sourceValues('snapshot', flags),
    lostTimeout: flags.lostTimeout ?? flags.timeout ?? DEFAULT_TIMEOUT,
  };
  const scheme = schemeOf(source.device);
  const camera = scheme ? scheme.camera : !(await isFileSource(source.device));
  const { nodes, end: input } = chainFrom(source, { keep: [] });
  return {
    ...nodes,
    snapshot: { type: 'snapshot', input, path, delay: camera ? SETTLE : undefined, overwrite: flags.overwrite },
  };
}

async function snapshot(path: string, flags: Flags, context: Context): Promise<void> {
  const { terminal, signal } = context;
  kindOfSnapshot(path);
  const nodes = await configure(path, flags);
  if (flags.printConfig) return printConfig(nodes, context);
  // Checked first, so that a mistake in it does not disturb the camera.
  await checkOutput(path, flags.overwrite ?? false, flags.device);
  const graph = await openGraph(nodes, context);
  await graph.run({ signal });
  const saved = figuresOf(graph, 'snapshot')['saved'] as Saved | undefined;
  if (!saved) throw signal.aborted ? signal.reason : new FramewireError('SOURCE_LOST', NO_PICTURE);
  if (context.json) terminal.print(toJson(saved));
  else if (!context.quiet) terminal.print(`${saved.width}x${saved.height}, ${formatBytes(saved.bytes)} in ${path}`);
}

export function addSnapshot(program: Command): void {
  const command = program
    .command('snapshot')
    .description('save one picture from a camera, a file or a shared stream')
    .argument('<output>', 'a .jpg or .png file');
  addNodeFlags(command, snapshotType);
  addInputFlags(command, { frames: null, duration: null });
  addPrintFlag(command).action((path: string, flags: Flags) =>
    runCommand(command, (context) => snapshot(path, flags, context), { finish: true }),
  );
}
