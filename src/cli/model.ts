import type { Command } from 'commander';
import { runCommand } from './context.js';
import type { ModelFlags } from './model-report.js';

const EXAMPLES = `
Examples:
  framewire model yolo11n.onnx
  framewire model custom.onnx --metadata custom.yaml     check a description against the graph`;

export function addModel(program: Command): void {
  const command = program
    .command('model')
    .description("print a model's metadata, and the decoder that it implies")
    .argument('<file>', 'an ONNX or TFLite model, or its metadata in JSON or YAML');
  command
    .option('--metadata <file>', "an EdgeFirst document in JSON or YAML, in place of the model's own")
    .option('--labels <file>', "the names of the classes, one on each line, in place of the model's own")
    .addHelpText('after', EXAMPLES)
    .action((path: string, given: ModelFlags) =>
      runCommand(command, async (context) => (await import('./model-report.js')).printModel(path, given, context), {
        finish: true,
      }),
    );
}
