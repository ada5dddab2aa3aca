import type { Command } from 'commander';
import { invalid } from '../base/errors.js';
import { CODECS } from '../codec/packet.js';
import { formatNamed } from '../media/formats.js';
import { codec } from '../nodes/toolkit/codec-keys.js';
import encodeType from '../nodes/encode/index.js';
import httpType from '../nodes/http/index.js';
import loopbackType from '../nodes/loopback/index.js';
import ros2Type from '../nodes/ros2/index.js';
import rtspType from '../nodes/rtsp/index.js';
import socketType from '../nodes/socket/index.js';
import sourceType from '../nodes/source/index.js';
import vslType from '../nodes/vsl/index.js';
import zmqType from '../nodes/zmq/index.js';
import { schemeOf } from '../sources/registry.js';
import {
  addPrintFlag,
  chainFrom,
  measurementOf,
  type Nodes,
  openGraph,
  printConfig,
  type PrintFlag,
  shapesEncoding,
  total,
} from './command-graph.js';
import { type Context, runCommand } from './context.js';
import { addMetricsFlags, type MetricsFlags, SOCKET_HELP } from './flags.js';
import { addNodeFlags, type NodeValues, valuesOf } from './node-flags.js';
import { Report } from './report.js';

interface Flags extends MetricsFlags, PrintFlag {
  device?: string;
  format?: string;
  encode?: boolean;
  insecure?: boolean;
  unpaced?: boolean;
  loopback?: string;
  ros2?: boolean;
}

const EXAMPLES = `
Examples:
  framewire stream                                  share the first camera
  framewire stream -d test -r 720p                  share a test pattern
  framewire stream /tmp/front.sock -d /dev/video2 --format NV12 --control brightness=140
  framewire stream --encode -b 8M                   share H.264
  framewire stream --http 8080                      and serve a live page
  framewire stream -d rtsp://USER:PASSWORD@HOST/PATH --rtsp 8554
  framewire stream -d clip.mp4 --loop`;

function httpNodes(given: Flags, input: string): Nodes {
  const values = valuesOf(httpType, given);
  if ('port' in values) return { http: { type: 'http', input, streams: { camera: input }, ...values } };
  if (Object.keys(values).every((key) => key === 'insecure')) return {};
  throw invalid('The --http-… flags need a server to apply to. Add one, as in: --http 8080');
}

function rtspNodes(given: Flags, input: string): Nodes {
  const values = valuesOf(rtspType, given);
  if ('port' in values)
    return { rtsp: { type: 'rtsp', input, streams: { camera: input }, insecure: given.insecure, ...values } };
  if (Object.keys(values).length === 0) return {};
  throw invalid('The --rtsp-… flags need a server to apply to. Add one, as in: --rtsp 8554');
}

function zmqNodes(given: Flags, input: string): Nodes {
  const { bind, connect, key, allow, serverKey, maxSubscribers, ...shared } = valuesOf(zmqType, given);
  if (!bind && (allow ?? maxSubscribers)) throw invalid('--zmq-allow and --zmq-max-subscribers need --zmq. Add it.');
  if (!connect && serverKey !== undefined) throw invalid('--zmq-server-key needs --zmq-connect. Add it.');
  if (!bind && !connect && (key !== undefined || Object.keys(shared).length > 0)) {
    throw invalid('The ZeroMQ flags need --zmq or --zmq-connect. Add one.');
  }
  const common = { type: 'zmq', input, insecure: given.insecure, ...shared };
  // A key that is there for --zmq does not call for CURVE towards the proxy.
  const curve = { serverKey, key: bind && serverKey === undefined ? undefined : key };
  return {
    ...(bind !== undefined && { zmq: { ...common, bind, key, allow, maxSubscribers } }),
    ...(connect !== undefined && { 'zmq-proxy': { ...common, connect, ...curve } }),
  };
}

function ros2Nodes(given: Flags, input: string): Nodes {
  const values = valuesOf(ros2Type, given);
  const [name = 'camera'] = Object.keys(values['inputs'] ?? {});
  if (given.ros2) return { ros2: { type: 'ros2', insecure: given.insecure, ...values, inputs: { [name]: input } } };
  if (Object.keys(values).length === 0) return {};
  throw invalid('The --ros2-… flags need --ros2. Add it.');
}

function vslNodes(given: Flags, input: string, { mode, group, allowUids, allowGids }: NodeValues): Nodes {
  const values = valuesOf(vslType, given);
  if ('path' in values) return { vsl: { type: 'vsl', input, ...values, mode, group, allowUids, allowGids } };
  if (Object.keys(values).length === 0) return {};
  throw invalid('--vsl-lifespan and --vsl-zero-copy need --vsl. Add it.');
}

function configure(path: string | undefined, given: Flags, { terminal }: Context): Nodes {
  const source = valuesOf(sourceType, given);
  const encode = valuesOf(encodeType, given);
  const socket = valuesOf(socketType, given);
  if (!given.encode && (encode['codec'] ?? shapesEncoding(encode)))
    terminal.log.warn('The encoding flags do nothing without --encode.');
  if (given.unpaced) source['paced'] = false;
  const scheme = schemeOf(given.device);
  if (scheme?.remote && !scheme.spawned) source['timeout'] = source['lostTimeout'] ?? 0;

  // Unless told otherwise, consumers get raw frames from an MJPEG camera, and a camera's own H.264 as it is.
  const rawAsked = given.format !== undefined && formatNamed(given.format.trim()).family !== 'compressed';
  const target = codec.read(encode['codec'] ?? 'h264', [], { problems: [] });
  const keep = CODECS.filter((each) =>
    given.encode ? each === target && !shapesEncoding(encode) : each !== 'mjpeg' && !rawAsked,
  );
  const memory = source['memory'] === 'expbuf' ? undefined : source['memory'];
  const decode = { memory, budget: source['budget'], optional: !given.encode || undefined };
  const { nodes, end: input } = chainFrom(source, { keep, decode, encode: given.encode ? encode : undefined });
  return {
    ...nodes,
    socket: { type: 'socket', input, path, ...socket },
    ...httpNodes(given, input),
    ...rtspNodes(given, input),
    ...(given.loopback !== undefined && { loopback: { type: 'loopback', input: 'source', device: given.loopback } }),
    ...zmqNodes(given, input),
    ...ros2Nodes(given, input),
    ...vslNodes(given, input, socket),
    meter: { type: 'meter', input },
  };
}

async function stream(path: string | undefined, given: Flags, context: Context): Promise<void> {
  if (/^(rtsp|http)s?:\/\//i.test(path ?? ''))
    throw invalid('The argument is the socket to share on. Name a camera with -d, as in: framewire stream -d rtsp://…');
  const nodes = configure(path, given, context);
  if (given.printConfig) return printConfig(nodes, context);
  const graph = await openGraph(nodes, context, { control: true });
  const report = new Report(
    () => measurementOf(graph),
    () => total(graph, 'dropped'),
  );
  const hideProgress = context.terminal.showProgress(
    () => `${report.progress()}  ${total(graph, 'consumers')} connected`,
  );
  const finishReport = report.start(context, given);
  try {
    await graph.run({ signal: context.signal });
  } finally {
    hideProgress();
    finishReport();
  }
}

export function addStream(program: Command): void {
  const command = program
    .command('stream')
    .description('share a camera, a file or a test pattern with other processes')
    .argument('[socket]', SOCKET_HELP);
  addNodeFlags(command, sourceType);
  command
    .optionsGroup('Source:')
    .option('--unpaced', 'play a file as fast as the slowest consumer takes it, and drop no frame');
  command.optionsGroup('Encoding:').option('-e, --encode', 'share encoded video, not raw frames');
  for (const type of [encodeType, socketType, httpType, rtspType, zmqType, vslType, loopbackType])
    addNodeFlags(command, type);
  command.optionsGroup('ROS 2:').option('--ros2', 'publish to ROS 2, with no ROS installation');
  addNodeFlags(command, ros2Type);
  addPrintFlag(addMetricsFlags(command))
    .addHelpText('after', EXAMPLES)
    .action((path: string | undefined, given: Flags) => runCommand(command, (context) => stream(path, given, context)));
}
