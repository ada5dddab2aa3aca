import type { Command } from 'commander';
import { VIEWER_HOLD } from '../desktop/wayland/viewer.js';
import viewType from '../nodes/view/index.js';
import { schemeOf } from '../sources/registry.js';
import {
  addReaderFlags,
  chainFrom,
  figuresOf,
  partOf,
  type ReaderFlags,
  readerDevice,
  runOrPrint,
} from './command-graph.js';
import { type Context, runCommand } from './context.js';
import * as flags from './flags.js';
import { addNodeFlags, valuesOf } from './node-flags.js';
import { toJson } from './render.js';

async function view(
  socket: string | undefined,
  given: ReaderFlags & { timeout?: number },
  context: Context,
): Promise<void> {
  const device = readerDevice(socket, given);
  const waiting = { timeout: flags.spelled(given.timeout ?? 5000) };
  const host = { name: 'view', mode: 'auto', hold: VIEWER_HOLD, tiled: true };
  const source = {
    device,
    ...partOf(given),
    ...(schemeOf(device)?.remote && waiting),
    ...(device.startsWith('socket:') && host),
  };
  const { nodes, end } = chainFrom(source, { keep: [] });
  nodes['view'] = { type: 'view', input: end, ...valuesOf(viewType, given) };
  const graph = await runOrPrint(nodes, given, context);
  if (graph && context.json) context.terminal.print(toJson(figuresOf(graph, 'view')['counts']));
}

export function addView(program: Command): void {
  const command = program.command('view').description("show a host's stream in a Wayland window");
  addNodeFlags(addReaderFlags(command), viewType);
  command
    .option(
      '-t, --timeout <seconds>',
      'give up on a host that is not there at first; 0 is never (default: 5)',
      flags.timeLimit,
    )
    .action((socket: string | undefined, given: ReaderFlags) =>
      runCommand(command, (context) => view(socket, given, context)),
    );
}
