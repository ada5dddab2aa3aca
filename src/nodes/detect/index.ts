import { access } from 'node:fs/promises';
import { causeOf, invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { NMS_MODES, NORMALIZATIONS, PREPROCESSINGS } from '../../vision/metadata.js';
import { MAX_BOXES } from '../../vision/nms.js';
import { input } from '../common-keys.js';
import { defineType } from '../descriptor.js';
import * as field from '../fields.js';
import { dictionary, key, required, several } from '../keys.js';
import { planDetector, when, whenSubscription } from './plan.js';

/** A name with no slash is for the dynamic linker to find. */
const library = field.path((given, places) => (given.includes('/') ? places.file(given) : given));

export default defineType({
  about: "Runs a model on its input's newest frame, in a process of its own.",
  keys: {
    input,
    model: required(field.file, 'An ONNX or TFLite model, or whatever the runtime runs.'),
    when,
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
    ignore: key(several(field.nameOrNumber, 4096), 'Classes to leave out, by name or number.'),
    track: key(field.boolean, 'Gives each object an id that lasts through short occlusions.'),
    masks: key(field.boolean, 'Adds instance masks to the results.'),
  },
  subscriptions: whenSubscription,

  async create(settings, context) {
    const { runtime } = settings;
    await access(runtime ?? '/').catch((error: unknown) => {
      throw invalid(`Cannot read the runtime ${quote(runtime)}: ${causeOf(error)}. Check the path.`);
    });
    const { labels } = await (await import('../../vision/session.js')).checkSession(settings);
    return planDetector(settings, settings.when, context, labels);
  },
});
