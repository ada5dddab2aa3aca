import { type Command, Option } from 'commander';
import { parseControl, parseRectangle, parseResolution, parseShare } from '../base/values.js';
import { NMS_MODES, NORMALIZATIONS, PREPROCESSINGS } from '../vision/metadata.js';
import { MAX_BOXES } from '../vision/nms.js';
import { runCommand } from './context.js';
import * as flags from './flags.js';
import { addModelFlags } from './model.js';
import { addNewestFlags } from './newest-frames.js';
import type { DetectFlags } from './vision-flags.js';

const EXAMPLES = `
Examples:
  framewire detect --model yolo11n.onnx                        one line of JSON for each frame
  framewire detect --model yolo11n.onnx --share /tmp/boxes     and the picture with boxes, as a stream
  framewire detect --model yolo11n.onnx --clip-on person       and an event clip while a person is seen`;

const share = flags.parsed(parseShare);
const choice = (flag: string, help: string, words: readonly string[]): Option => new Option(flag, help).choices(words);

export function addDetect(program: Command): void {
  const command = program
    .command('detect')
    .description("run a detector on a host's newest frames, and print one line of JSON for each");
  addNewestFlags(command, 'detect')
    .optionsGroup('Model:')
    .requiredOption('-m, --model <file>', 'an ONNX or TFLite model, or whatever --runtime runs');
  const cameraSize = new Option('--camera-size <size>', 'map results to this picture, which the host has letterboxed');
  addModelFlags(command)
    .option('--runtime <module>', 'a JavaScript module that runs the model, in place of ONNX Runtime')
    .addOption(
      new Option('--threads <count>', "the runtime's threads (default: one for each core)")
        .argParser(flags.integer(1, 256))
        .conflicts('runtime'),
    )
    .option('--delegate <library>', "for a TFLite model: an NPU's external delegate, such as libvx_delegate.so")
    .option(
      '--delegate-options <name=value>',
      "one of the delegate's own options; may be repeated",
      flags.parsed((text, previous) => ({ ...(previous as object), ...Object.fromEntries([parseControl(text)]) })),
    )
    .optionsGroup('Input:')
    .option('--crop <rectangle>', 'look at this part only, as WIDTHxHEIGHT+LEFT+TOP', flags.parsed(parseRectangle))
    .addOption(choice('--flip <direction>', 'mirror the picture', ['horizontal', 'vertical', 'both']))
    .addOption(choice('--rotate <degrees>', 'then turn it clockwise', ['0', '90', '180', '270']))
    .addOption(choice('--preprocessing <fit>', "how it fits the input (default: the model's)", PREPROCESSINGS))
    .addOption(choice('--normalization <range>', "what its bytes become (default: the model's)", NORMALIZATIONS))
    .addOption(cameraSize.argParser(flags.parsed(parseResolution)).conflicts('share'))
    .optionsGroup('Decoding:')
    .option('--score <least>', 'the least score of a detection (default: 0.5)', share)
    .option('--iou <most>', 'drop a box that overlaps a better one by more (default: 0.5)', share)
    .addOption(choice('--nms <mode>', "which boxes compete (default: the model's, or class_agnostic)", NMS_MODES))
    .option('--pre-nms-top-k <count>', 'candidates to consider; 0 is all (default: 300)', flags.integer(0, MAX_BOXES))
    .option('--max-det <count>', 'the most detections in a frame (default: 300)', flags.integer(1, MAX_BOXES))
    .option('--ignore <label>', 'leave out this class; may be repeated', flags.repeated)
    .optionsGroup('Results:')
    .option('--track', 'give each object an id that lasts through short occlusions')
    .option('--masks', 'add instance masks to the JSON')
    .option('--share <socket>', 'share the annotated picture as a new stream')
    .option('--clip', "trigger the host's event clip while anything is detected")
    .option('--clip-on <label>', 'the same, for this class only; may be repeated', flags.repeated)
    .option('--clip-node <name>', 'the record node, where the host has several')
    .option('--zmq <endpoint>', 'publish the JSON on a port, tcp://ADDRESS:PORT or ipc://PATH', flags.repeated)
    .option('--zmq-topic <topic>', 'the topic of those messages', 'detections')
    .option('--zmq-key <file>', 'encrypt them with this secret key')
    .option('--zmq-allow <key>', 'admit only this client key, key file or directory; may be repeated', flags.repeated);
  command
    .option('--insecure', 'let other machines watch with no token or key')
    .addHelpText('after', EXAMPLES)
    .action((path: string | undefined, given: DetectFlags) =>
      runCommand(command, async (context) => (await import('./detect-run.js')).detect(path, given, context)),
    );
}
