import type { Command } from 'commander';
import { invalid } from '../base/errors.js';
import { parseFileMode, parseInteger } from '../base/values.js';
import { codecOf } from '../codec/packet.js';
import { parseAddress } from '../ipc/address.js';
import { ControlServer } from '../ipc/control.js';
import { MAX_CONSUMERS } from '../ipc/host.js';
import { formatNamed } from '../media/formats.js';
import { CHAIN_END, chainAfterSource, memoryFor } from '../pipeline/chains.js';
import { Graph } from '../pipeline/graph.js';
import { socketNode } from '../pipeline/socket-node.js';
import { sourceNode } from '../pipeline/source-node.js';
import { type Context, runCommand } from './context.js';
import * as flags from './flags.js';
import { addEncoderFlags, type EncoderFlags, encoderOptions, shapesEncoding } from './encoder-flags.js';
import { addHttpFlags, type HttpFlags, httpSpecs } from './http-flags.js';
import { Meter, meterNode, total } from './meter.js';
import { addVslFlags, type VslFlags, vslSpecs } from './vsl-flags.js';
import { addZmqFlags, type ZmqFlags, zmqSpecs } from './zmq-flags.js';

interface Flags extends flags.SourceFlags, flags.MetricsFlags, EncoderFlags, HttpFlags, ZmqFlags, VslFlags {
  encode?: boolean;
  frames?: number;
  waitFor?: number;
  maxConsumers: number;
  socketMode?: number;
  socketGroup?: string;
  allowUid?: number[];
  allowGid?: number[];
}

const EXAMPLES = `
Examples:
  framewire stream                                  share the first camera
  framewire stream -d test -r 720p                  share a test pattern
  framewire stream /tmp/front.sock -d /dev/video2 --format NV12 --control brightness=140
  framewire stream --encode -b 8M                   share H.264
  framewire stream --http 8080                      and serve a live page
  framewire stream -d clip.mp4 --loop`;

async function stream(path: string | undefined, given: Flags, context: Context): Promise<void> {
  const { frames, waitFor = 0, maxConsumers } = given;
  if (waitFor > maxConsumers)
    throw invalid(`--wait-for ${waitFor} is above --max-consumers ${maxConsumers}. Raise that.`);
  // Checked first, so that a mistake in it does not disturb the camera.
  parseAddress(path);
  const access = {
    fileMode: given.socketMode,
    group: given.socketGroup,
    allowUids: given.allowUid,
    allowGids: given.allowGid,
  };

  const encode = given.encode ? encoderOptions(given) : undefined;
  if (!encode && (given.codec ?? shapesEncoding(given))) {
    context.terminal.log.warn('The encoding flags do nothing without --encode.');
  }
  const outputs = [
    ...httpSpecs(given, CHAIN_END),
    ...zmqSpecs(given, CHAIN_END),
    ...vslSpecs(given, CHAIN_END, access),
  ];
  const rawAsked = given.format !== undefined && formatNamed(given.format).family !== 'compressed';
  const waiting = { patience: given.lostTimeout ?? Infinity, signal: context.signal };
  const source = flags.sourceOptions(given);
  const memory = await memoryFor(encode, source);
  const chain = chainAfterSource({
    // Unless told otherwise, consumers get raw frames from an MJPEG camera, and a camera's own H.264 as it is.
    keep: (input) =>
      encode
        ? codecOf(input.format) === (encode.codec ?? 'h264') && !shapesEncoding(given)
        : input.interFrame && !rawAsked,
    decode: { ...memory, memory: given.memory === 'expbuf' ? undefined : given.memory, budget: given.budget },
    decodeIsOptional: !encode,
    encode,
  });
  const controlName = ControlServer.privateName();
  const meter = new Meter(() => total(graph, 'dropped'));
  const graph: Graph = await Graph.open(
    [
      { id: 'source', ...sourceNode({ ...source, ...memory, ...waiting, frames }) },
      ...chain,
      {
        id: 'socket',
        input: CHAIN_END,
        ...socketNode({ path, waitFor, maxConsumers, control: () => controlName, ...access }),
      },
      ...outputs,
      { id: 'meter', input: CHAIN_END, ...meterNode(meter) },
    ],
    context.terminal.log,
  );
  const control = new ControlServer(
    controlName,
    {},
    {
      command: (request) => graph.command(request),
      details: () => ({ nodes: graph.status() }),
      warn: (message) => context.terminal.log.warn(message),
    },
  );
  const hideProgress = context.terminal.showProgress(
    () => `${meter.progress()}  ${total(graph, 'consumers')} connected`,
  );
  const finishReport = meter.report(context, given);
  try {
    await graph.run(context.signal);
  } finally {
    control.close();
    hideProgress();
    finishReport();
  }
}

export function addStream(program: Command): void {
  const ids = flags.parsed<number[]>((text, previous = []) => [
    ...previous,
    ...text.split(',').map((id) => parseInteger(id, 0, 2 ** 32 - 2)),
  ]);
  const command = program
    .command('stream')
    .description('share a camera, a file or a test pattern with other processes')
    .argument('[socket]', flags.SOCKET_HELP);
  flags.addSourceFlags(command).optionsGroup('Encoding:').option('-e, --encode', 'share encoded video, not raw frames');
  addEncoderFlags(command, 'h264, h265 or mjpeg (default: h264)')
    .optionsGroup('Sharing:')
    .option('-f, --frames <count>', 'stop after this many frames (default: 0, never)', flags.integer(0))
    .option('--wait-for <count>', 'start once this many consumers are connected', flags.integer(0, MAX_CONSUMERS))
    .option('--max-consumers <count>', 'refuse consumers beyond this many', flags.integer(1, MAX_CONSUMERS), 256)
    .option('--socket-mode <octal>', "the socket's permissions (default: 660)", flags.parsed(parseFileMode))
    .option('--socket-group <group>', "the socket's group")
    .option('--allow-uid <ids>', 'admit only these users, --allow-gid and yourself', ids)
    .option('--allow-gid <ids>', 'admit only these groups, --allow-uid and yourself', ids);
  for (const add of [addHttpFlags, addZmqFlags, addVslFlags]) add(command);
  flags
    .addMetricsFlags(command)
    .addHelpText('after', EXAMPLES)
    .action((path: string | undefined, given: Flags) => runCommand(command, (context) => stream(path, given, context)));
}
