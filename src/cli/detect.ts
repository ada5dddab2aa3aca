import type { Command } from 'commander';
import detectType from '../nodes/detect/index.js';
import { addReaderFlags, partOf, type ReaderFlags, readerDevice, runOrPrint } from './command-graph.js';
import { runCommand } from './context.js';
import { addNodeFlags, valuesOf } from './node-flags.js';

const EXAMPLES = `
Examples:
  framewire detect --model yolo11n.onnx                        one line of JSON for each frame
  framewire detect --model yolo11n.onnx -d drive.mp4           and for every frame of a file
  framewire detect --model yolo11n.onnx --share /tmp/boxes     and the picture with boxes, as a stream
  framewire detect --model yolo11n.onnx --clip-on person       and an event clip while a person is seen`;

export function addDetect(program: Command): void {
  const command = program
    .command('detect')
    .description("run a detector on a host's newest frames, and print one line of JSON for each");
  addNodeFlags(addReaderFlags(command), detectType);
  command.addHelpText('after', EXAMPLES).action((socket: string | undefined, given: ReaderFlags) =>
    runCommand(command, async (context) => {
      // A command waits for its model however long that takes.
      const node = { type: 'detect', device: readerDevice(socket, given), print: true, stallTimeout: 0 };
      await runOrPrint({ detect: { ...node, ...partOf(given), ...valuesOf(detectType, given) } }, given, context);
    }),
  );
}
