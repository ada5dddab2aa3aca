import type { Command } from 'commander';
import { invalid } from '../base/errors.js';
import { formatBytes, plural } from '../base/text.js';
import encodeType from '../nodes/encode/index.js';
import recordType from '../nodes/record/index.js';
import { Names } from '../record/store/names.js';
import { checkFolder, checkOutput } from '../record/output-file.js';
import { codecsOfRecording, kindOfRecording } from '../record/write/options.js';
import { isFileSource } from '../sources/registry.js';
import {
  addPrintFlag,
  chainFrom,
  figuresOf,
  measurementOf,
  type Nodes,
  openGraph,
  printConfig,
  type PrintFlag,
  shapesEncoding,
  total,
} from './command-graph.js';
import { type Context, runCommand } from './context.js';
import { addMetricsFlags, type MetricsFlags, parseVideoCodec } from './flags.js';
import { addInputFlags, type InputFlags, sourceValues } from './input-flags.js';
import { addNodeFlags, valuesOf } from './node-flags.js';
import { Report } from './report.js';

interface Flags extends InputFlags, MetricsFlags, PrintFlag {
  codec?: 'h264' | 'h265';
  segment?: string;
  overwrite?: boolean;
}

const EXAMPLES = `
Examples:
  framewire record out.mp4 -t 10                    ten seconds from the first camera
  framewire record out.mp4 --ipc -b 8M              from a running "framewire stream"
  framewire record clips/%Y%m%d-%H%M%S.mp4 --segment 60s --keep 20G`;

async function configure(path: string, given: Flags): Promise<Nodes> {
  const kind = kindOfRecording(path);
  const codec = kind === 'mp4' ? given.codec : kind;
  if (codec !== (given.codec ?? codec))
    throw invalid(`A .${kind} file cannot hold ${given.codec}. Change one of the two.`);
  const encode = valuesOf(encodeType, { ...given, codec });
  const source = { ...sourceValues('record', given), paced: (await isFileSource(given.device)) ? false : undefined };
  const keep = shapesEncoding(encode) ? [] : codec ? [codec] : codecsOfRecording(path);
  const { nodes, end: input } = chainFrom(source, { keep, encode });
  const record = { type: 'record', input, path, ...valuesOf(recordType, given), unattended: false };
  return { ...nodes, record, meter: { type: 'meter', input } };
}

async function record(path: string, given: Flags, context: Context): Promise<void> {
  const nodes = await configure(path, given);
  if (given.printConfig) return printConfig(nodes, context);
  // Checked first, so that a mistake in it does not disturb the camera.
  await (given.segment === undefined
    ? checkOutput(path, given.overwrite ?? false, given.device)
    : checkFolder(path, new Names(path, true).root));
  const graph = await openGraph(nodes, context, { drain: true });
  const report = new Report(
    () => measurementOf(graph),
    () => Number(figuresOf(graph, 'record')['lost'] ?? 0),
    { byCaptureTime: true },
  );
  const bytes = (): string => formatBytes(Number(figuresOf(graph, 'record')['bytes']));
  const hideProgress = context.terminal.showProgress(() => `${report.progress()}  ${bytes()}`);
  const finishReport = report.start(context, given, process.stdout, () => {
    const { path: file, files } = figuresOf(graph, 'record');
    const json = { file, files, backend: figuresOf(graph, 'encode')['backend'], copies: total(graph, 'copies') };
    return { json, text: `${bytes()} in ${files === 1 ? String(file) : plural(Number(files), 'file')}` };
  });
  try {
    await graph.run({ signal: context.signal });
  } finally {
    hideProgress();
    finishReport();
  }
}

export function addRecord(program: Command): void {
  const command = program
    .command('record')
    .description('encode a camera, a file or a shared stream to disk')
    .argument('<output>', 'an .mp4, .h264 or .h265 file');
  addInputFlags(command);
  addNodeFlags(command, encodeType, {
    codec: { help: "h264 or h265 (default: the file's, or the stream's, or h264)", parse: parseVideoCodec },
  });
  addNodeFlags(command, recordType);
  addPrintFlag(addMetricsFlags(command))
    .addHelpText('after', EXAMPLES)
    .action((path: string, given: Flags) => runCommand(command, (context) => record(path, given, context)));
}
