import type { Command } from 'commander';
import { MAX_HOLD, MAX_QUEUE, type Mode } from '../ipc/protocol.js';
import { isFileSource, isForeignStream } from '../sources/registry.js';
import { Option } from './commander.js';
import {
  addReaderFlags,
  measurementOf,
  type Nodes,
  openGraph,
  partOf,
  printConfig,
  type ReaderFlags,
  readerDevice,
  total,
} from './command-graph.js';
import { type Context, runCommand } from './context.js';
import * as flags from './flags.js';
import { Report } from './report.js';

interface Flags extends flags.MetricsFlags, ReaderFlags {
  frames: number;
  timeout?: number;
  output?: string;
  overwrite?: boolean;
  y4m?: boolean;
  decode?: boolean;
  mode?: Mode;
  hold?: number;
  queue?: number;
  name: string;
}

const EXAMPLES = `
Examples:
  framewire receive -f 0                   watch frames arrive, until Ctrl-C
  framewire receive --json                 measure 100 frames
  framewire receive -f 300 -o clip.y4m     save 300 frames
  framewire receive zmq+tcp://cam:5555     from another machine's "stream --zmq"
  framewire receive vsl:/tmp/camera.vsl    from a VideoStream host`;

async function sourceOf(device: string, given: Flags, mode: Mode | undefined): Promise<object> {
  const { frames, output, name, hold = 2, queue } = given;
  const timeout = flags.spelled(given.timeout ?? 5000);
  // A network stream is read at full speed, so that no backlog builds up in the network.
  if (isForeignStream(device)) return { timeout, lostTimeout: timeout, memory: 'memfd', mode: queue && 'queue' };
  if (!device.startsWith('socket:'))
    return (await isFileSource(device))
      ? { paced: false, timeout: given.timeout === undefined ? undefined : timeout }
      : {};
  // Watching without a limit ends well when the host does.
  const patience = frames === 0 ? 'lostTimeout' : 'stallTimeout';
  return { name, hold, queue, mode: mode ?? 'auto', tiled: output === undefined, timeout, [patience]: timeout };
}

async function nodesOf(device: string, given: Flags): Promise<Nodes> {
  const { frames, output, y4m, overwrite, decode, queue } = given;
  const mode = given.mode ?? ((output ?? queue) === undefined ? undefined : 'queue');
  const fromHost = device.startsWith('socket:');
  const nodes: Nodes = {
    source: { type: 'source', device, ...partOf(given), ...(await sourceOf(device, given, mode)) },
  };
  if (decode) nodes['decode'] = { type: 'decode', input: 'source', memory: 'memfd' };
  const waiting = fromHost ? { since: decode ? 'capture' : 'host', queue: MAX_QUEUE } : { mode, queue };
  nodes['receive'] = {
    type: 'receive',
    input: decode ? 'decode' : 'source',
    frames,
    output,
    y4m,
    overwrite,
    ...waiting,
  };
  return nodes;
}

async function receive(socket: string | undefined, given: Flags, context: Context): Promise<void> {
  const nodes = await nodesOf(readerDevice(socket, given), given);
  if (given.printConfig) return printConfig(nodes, context);
  const graph = await openGraph(nodes, context);
  const report = new Report(
    () => measurementOf(graph, 'receive'),
    () => total(graph, 'dropped'),
  );
  const hideProgress = context.terminal.showProgress(() => report.progress());
  const finishReport = report.start(context, given, given.output === '-' ? process.stderr : process.stdout);
  try {
    await graph.run({ signal: context.signal });
  } finally {
    hideProgress();
    finishReport();
  }
}

export function addReceive(program: Command): void {
  const mode = new Option('--mode <mode>', 'what a slow reader gets (default: latest; queue with -o)');
  const command = program.command('receive').description("take a host's frames, and measure or save them");
  addReaderFlags(command, `${flags.SOCKET_HELP}; or zmq+tcp://HOST:PORT, zmq+ipc://PATH, vsl:PATH`)
    .option('-f, --frames <count>', 'stop after this many frames; 0 is never', flags.integer(0), 100)
    .option('-t, --timeout <seconds>', 'give up on the host or a frame; 0 is never (default: 5)', flags.timeLimit)
    .option('-o, --output <file>', 'write frames without padding; Y4M for a .y4m name; - is standard output')
    .option('--y4m', 'write Y4M whatever the name, so that a player on a pipe needs no options')
    .option('--decode', 'decode an encoded stream, to NV12')
    .option('--overwrite', 'replace the output file if it exists')
    .addOption(mode.choices(['latest', 'queue']))
    .option('--hold <count>', 'the most frames to hold at once (default: 2)', flags.integer(1, MAX_HOLD))
    .option('--queue <count>', 'the most frames to wait in the host (default: 8)', flags.integer(1, MAX_QUEUE))
    .option('--name <name>', "this consumer's name in the host's status", 'receive');
  flags
    .addMetricsFlags(command)
    .addHelpText('after', EXAMPLES)
    .action((path: string | undefined, given: Flags) =>
      runCommand(command, (context) => receive(path, given, context)),
    );
}
