import { NMS_MODES, NORMALIZATIONS, PREPROCESSINGS } from '../../vision/model/metadata.js';
import { MAX_BOXES } from '../../vision/decode/nms.js';
import { when } from '../toolkit/common-keys.js';
import * as field from '../toolkit/fields.js';
import { dictionary, key, required, several } from '../toolkit/keys.js';
import { allowedKeys, bindEndpoints } from '../zmq/fields.js';
import { pixelsOf, zones } from '../motion/zones.js';
import { READER_KEYS } from './reader-keys.js';

/** A name with no slash is for the dynamic linker to find. */
const library = field.path((given, places) => (given.includes('/') ? places.file(given) : given));
const classes = several(field.nameOrNumber, 4096);

/** What the model's process does with its results besides giving them to the graph. */
export const OUTLET_KEYS = {
  share: key(
    field.path((given, places) => places.socket(given)),
    'A socket for the picture with its boxes and masks.',
  ),
  clip: key(field.boolean, "Triggers the host's event clip while anything is detected."),
  clipOn: key(classes, 'The same, for these classes only.'),
  clipNode: key(field.text, "The host's record node, where it has several."),
  zmq: key(bindEndpoints, 'Publishes each document there: tcp://ADDRESS:PORT, ipc://PATH, or a port.'),
  zmqTopic: key(field.text, 'The topic of those messages. The default is "detections".'),
  zmqKey: key(field.file, 'A .key_secret file that encrypts them.'),
  zmqAllow: key(allowedKeys, 'The only clients to admit: keys, .key files, or folders of them.'),
  insecure: key(field.boolean, 'Lets other users and machines have them without a key.'),
};

export const KEYS = {
  ...READER_KEYS,
  model: required(field.file, 'An ONNX or TFLite model, or whatever the runtime runs.'),
  when,
  zones: key(zones, 'Only objects in these parts count. The default is the zones of the "when" node.'),
  fps: key(field.rate, 'The most frames a second to look at.'),
  pixelsOf,
  metadata: key(field.file, "A JSON or YAML file that takes the place of the model's own metadata."),
  labels: key(field.file, "A file that takes the place of the model's own labels."),
  runtime: key(field.file, 'A JavaScript module that runs the model.'),
  threads: key(field.integer(1, 256), "The runtime's threads."),
  delegate: key(library, 'For a TFLite model: an external delegate, such as "libvx_delegate.so".'),
  delegateOptions: key(dictionary(field.text), "The delegate's own options."),
  crop: key(field.rectangle, 'Looks at this part only, as "WIDTHxHEIGHT+LEFT+TOP".'),
  flip: key(field.word(['horizontal', 'vertical', 'both']), 'Mirrors the picture for the model.'),
  rotate: key(field.rotation, 'Then turns it clockwise.'),
  preprocessing: key(field.word(PREPROCESSINGS), "How the picture fits the input. The default is the model's."),
  normalization: key(field.word(NORMALIZATIONS), "What its bytes become. The default is the model's."),
  cameraSize: key(field.resolution, 'Maps results to this picture, which the input has letterboxed.'),
  score: key(field.share, 'The least score of a detection. The default is 0.5.'),
  iou: key(field.share, 'Drops a box that overlaps a better one by more. The default is 0.5.'),
  nms: key(field.word(NMS_MODES), 'Which boxes compete.'),
  preNmsTopK: key(field.integer(0, MAX_BOXES), 'Candidates to consider. 0 is all.'),
  maxDet: key(field.integer(1, MAX_BOXES), 'The most detections in a frame.'),
  ignore: key(classes, 'Classes to leave out, by name or number.'),
  track: key(field.boolean, 'Gives each object an id that lasts through short occlusions.'),
  masks: key(field.boolean, 'Adds instance masks to the results.'),
  stallTimeout: key(
    field.timeLimit,
    'Fails if the model takes this long over a frame. The default is 30 s, and 0 is never.',
  ),
  ...OUTLET_KEYS,
};
