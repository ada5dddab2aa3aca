// What the commands that take frames share: their flags become a configuration, which is printed or run.
import type { Command } from 'commander';
import { assertDefined, invalid } from '../base/errors.js';
import type { Codec } from '../codec/packet.js';
import { planCommand } from '../config/plan.js';
import { Daemon } from '../daemon/daemon.js';
import { sum } from '../media/description.js';
import type { Measurement } from '../nodes/meter/figures.js';
import { isForeignStream, schemeOf } from '../sources/registry.js';
import type { Context } from './context.js';
import { SOCKET_HELP } from './flags.js';
import type { NodeValues } from './node-flags.js';
import { printedNodes } from './printed-nodes.js';

export type Nodes = Record<string, NodeValues>;

export interface PrintFlag {
  printConfig?: boolean;
}

export function addPrintFlag(command: Command): Command {
  return command
    .optionsGroup('Options:')
    .option('--print-config', 'print the configuration that the flags stand for, for "framewire run", and exit');
}

export interface ReaderFlags extends PrintFlag {
  device?: string;
  from?: string;
  to?: string;
}

/** For a command that reads the host which its argument names, or any other source. */
export function addReaderFlags(command: Command, socketHelp = SOCKET_HELP): Command {
  const help = 'in place of a host: a camera, a file, "test", rtsp://… or any other source, as for stream';
  command
    .argument('[socket]', socketHelp)
    .option('-d, --device <source>', help)
    .option('--from <time>', 'start a log here: 90s into it, or at a time such as 14:30')
    .option('--to <time>', 'end a log here; +10s counts from --from');
  return addPrintFlag(command);
}

/** The keys for the part of a log to play. */
export const partOf = ({ from, to }: ReaderFlags): NodeValues => ({ from, to });

export function readerDevice(socket: string | undefined, { device }: ReaderFlags): string {
  if (socket !== undefined && device !== undefined) throw invalid('Name either a socket or --device, and not both.');
  return device ?? (isForeignStream(socket) ? socket : `socket:${socket ?? ''}`);
}

/** Resolves to the graph when it has ended, unless the configuration was only to be printed. */
export async function runOrPrint(nodes: Nodes, given: PrintFlag, context: Context): Promise<Daemon | undefined> {
  if (given.printConfig) return printConfig(nodes, context).then(() => undefined);
  const graph = await openGraph(nodes, context);
  await graph.run({ signal: context.signal });
  return graph;
}

interface Chain {
  /** Codecs that stay as they are. Other compressed streams are decoded. */
  keep: readonly Codec[];
  decode?: NodeValues;
  /** Raw frames are encoded with these. */
  encode?: NodeValues;
}

/** A source and the nodes between it and the outputs, of which `end` is the last. Each is bypassed if it has no work. */
export function chainFrom(source: NodeValues, { keep, decode, encode }: Chain): { nodes: Nodes; end: string } {
  const nodes: Nodes = { source: { type: 'source', ...source } };
  let end = 'source';
  const append = (type: string, values?: NodeValues): void => {
    nodes[type] = { type, input: end, ...values };
    end = type;
  };
  const scheme = schemeOf(source['device'] as string | undefined);
  const raw = scheme !== undefined && !scheme.remote;
  if (!raw) append('decode', { passthrough: keep, strideAlignment: source['strideAlignment'], ...decode });
  if (!raw && (keep.length > 0 || decode?.['optional'])) append('tidy');
  if (encode) append('encode', { ...encode, passthrough: end === 'tidy' || undefined });
  return { nodes, end };
}

/** Whether the encode node is asked for something that only encoding afresh can give. */
export function shapesEncoding(encode: NodeValues): boolean {
  return Object.keys(encode).some((key) => !['codec', 'backend', 'device'].includes(key));
}

/** With absolute paths, and without the defaults that a configuration file has and a command has not. */
export async function printConfig(nodes: Nodes, { terminal }: Context): Promise<void> {
  const plan = await planCommand({ nodes }, {}, true);
  const printed = printedNodes(plan, terminal.log);
  terminal.print(JSON.stringify({ version: 1, defaults: null, nodes: printed }, null, 2));
}

export function openGraph(
  nodes: Nodes,
  { terminal, signal }: Context,
  { control = false, drain = false } = {},
): Promise<Daemon> {
  return Daemon.open({ nodes }, { command: { control, drain }, log: terminal.log, signal });
}

export function figuresOf(graph: Daemon, id: string): NodeValues {
  return graph.status().find((node) => node.id === id) ?? {};
}

/** A figure added up over all nodes. */
export function total(graph: Daemon, figure: string): number {
  return sum(graph.status().map((node) => (typeof node[figure] === 'number' ? node[figure] : 0)));
}

export function measurementOf(graph: Daemon, id = 'meter'): Measurement {
  return assertDefined(figuresOf(graph, id)['measured']) as Measurement;
}
