import type { Command } from 'commander';
import { invalid } from '../base/errors.js';
import { formatBytes, plural } from '../base/text.js';
import { parseDuration, parseKeep } from '../base/values.js';
import { codecOf } from '../codec/packet.js';
import { CHAIN_END, chainAfterSource, memoryFor } from '../pipeline/chains.js';
import { Graph } from '../pipeline/graph.js';
import { isFileSource } from '../pipeline/open-source.js';
import type { Keep } from '../record/retention.js';
import { type Context, runCommand } from './context.js';
import { addEncoderFlags, type EncoderFlags, encoderOptions, shapesEncoding } from './encoder-flags.js';
import * as flags from './flags.js';
import { addInputFlags, type InputFlags, inputNode } from './input-flags.js';
import { Meter, meterNode, total } from './meter.js';

/** After a signal, the frames in the encoder have this long to reach the file. */
const DRAIN_MS = 800;

interface Flags extends InputFlags, EncoderFlags, flags.MetricsFlags {
  frames?: number;
  duration?: number;
  segment?: number;
  keep?: Keep;
  overwrite?: boolean;
}

const EXAMPLES = `
Examples:
  framewire record out.mp4 -t 10                    ten seconds from the first camera
  framewire record out.mp4 --ipc -b 8M              from a running "framewire stream"
  framewire record clips/%Y%m%d-%H%M%S.mp4 --segment 60s --keep 20G`;

async function record(path: string, given: Flags, context: Context): Promise<void> {
  const { checkRecorderOptions, kindOfRecording } = await import('../record/recorder.js');
  const { recordNode } = await import('../pipeline/record-node.js');
  const { segment, keep, overwrite, frames, duration } = given;
  const kind = kindOfRecording(path);
  const codec = kind === 'mp4' ? given.codec : kind;
  if (codec !== (given.codec ?? codec))
    throw invalid(`A .${kind} file cannot hold ${given.codec}. Change one of the two.`);
  const encode = encoderOptions({ ...given, codec });
  const recording = { path, segment, keep, overwrite };
  await checkRecorderOptions(recording, given.device);

  const memory = await memoryFor(encode, flags.sourceOptions(given));
  const unpaced = await isFileSource(given.device);
  const chain = chainAfterSource({
    keep: ({ format }) =>
      !shapesEncoding(given) && (codec ? [codec] : ['h264', 'h265']).includes(codecOf(format) ?? ''),
    decode: memory,
    encode,
  });
  const meter = new Meter(() => total(graph, 'dropped') + total(graph, 'lost'), { byCaptureTime: true });
  const graph: Graph = await Graph.open(
    [
      { id: 'source', ...inputNode('record', given, context, { frames, duration, unpaced, ...memory }) },
      ...chain,
      { id: 'record', input: CHAIN_END, ...recordNode(recording) },
      { id: 'meter', input: CHAIN_END, ...meterNode(meter) },
    ],
    context.terminal.log,
  );
  const figures = (id: string): Record<string, unknown> => ({ ...graph.status().find((node) => node.id === id) });
  const bytes = (): string => formatBytes(Number(figures('record')['bytes']));
  const hideProgress = context.terminal.showProgress(() => `${meter.progress()}  ${bytes()}`);
  const finishReport = meter.report(context, given, process.stdout, () => {
    const { path: file, files } = figures('record');
    const json = { file, files, backend: figures('encode')['backend'], copies: total(graph, 'copies') };
    return { json, text: `${bytes()} in ${files === 1 ? String(file) : plural(Number(files), 'file')}` };
  });
  try {
    await graph.run(context.signal, DRAIN_MS);
  } finally {
    hideProgress();
    finishReport();
  }
}

export function addRecord(program: Command): void {
  const keep = flags.parsed<Keep>((text, previous) => ({ ...previous, ...parseKeep(text) }));
  const command = program
    .command('record')
    .description('encode a camera, a file or a shared stream to disk')
    .argument('<output>', 'an .mp4, .h264 or .h265 file');
  addInputFlags(command);
  addEncoderFlags(command, "h264 or h265 (default: the file's, or the stream's, or h264)", ['h264', 'h265'])
    .optionsGroup('Recording:')
    .option('-f, --frames <count>', 'stop after this many frames (default: 0, never)', flags.integer(0))
    .option('-t, --duration <seconds>', 'stop after this long (default: 0, never)', flags.timeLimit)
    .option(
      '--segment <seconds>',
      'start a new file this often, at a keyframe',
      flags.parsed((text) => parseDuration(text)),
    )
    .option('--keep <age|size>', 'delete old segments past this, such as 12h or 20G; may be repeated', keep)
    .option('--overwrite', 'replace the file if it exists');
  flags
    .addMetricsFlags(command)
    .addHelpText('after', EXAMPLES)
    .action((path: string, given: Flags) => runCommand(command, (context) => record(path, given, context)));
}
