import type { Command } from 'commander';
import detectType from '../nodes/detect/index.js';
import { addPrintFlag, openGraph, printConfig, type PrintFlag } from './command-graph.js';
import { type Context, runCommand } from './context.js';
import * as flags from './flags.js';
import { addNodeFlags, valuesOf } from './node-flags.js';

const EXAMPLES = `
Examples:
  framewire detect --model yolo11n.onnx                        one line of JSON for each frame
  framewire detect --model yolo11n.onnx --share /tmp/boxes     and the picture with boxes, as a stream
  framewire detect --model yolo11n.onnx --clip-on person       and an event clip while a person is seen`;

async function detect(path: string | undefined, given: PrintFlag, context: Context): Promise<void> {
  // A command waits for its model however long that takes.
  const node = { type: 'detect', device: `socket:${path ?? ''}`, print: true, stallTimeout: 0 };
  const nodes = { detect: { ...node, ...valuesOf(detectType, given) } };
  if (given.printConfig) return printConfig(nodes, context);
  await (await openGraph(nodes, context)).run({ signal: context.signal });
}

export function addDetect(program: Command): void {
  const command = program
    .command('detect')
    .description("run a detector on a host's newest frames, and print one line of JSON for each")
    .argument('[socket]', flags.SOCKET_HELP);
  addNodeFlags(command, detectType);
  addPrintFlag(command)
    .addHelpText('after', EXAMPLES)
    .action((path: string | undefined, given: PrintFlag) =>
      runCommand(command, (context) => detect(path, given, context)),
    );
}
