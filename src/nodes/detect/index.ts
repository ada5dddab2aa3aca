import { access } from 'node:fs/promises';
import { causeOf, invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { classesNamed } from '../../vision/model/classes.js';
import { pixelsReference } from '../motion/zones.js';
import { defineType } from '../toolkit/descriptor.js';
import type { Settings } from '../toolkit/keys.js';
import { FLAGS } from './flags.js';
import { KEYS } from './keys.js';
import type { OutletOptions } from './outlets.js';
import { planDetector, whenSubscription } from './plan.js';
import { expandReader } from './reader-keys.js';

const SCHEME = 'socket:';
const MAX_TOPIC = 255;

/** `device` is the device of the source upstream of the node. */
function outletsOf(settings: Settings<typeof KEYS>, device: string): OutletOptions {
  const { zmq, zmqTopic, clip, clipOn, clipNode } = settings;
  if ((clip ?? clipOn) && !device.startsWith(SCHEME))
    throw invalid('--clip ("clip") is for frames from another host. Here, give a record node a "trigger".');
  if (!zmq && (settings.zmqKey ?? settings.zmqAllow))
    throw invalid('--zmq-key and --zmq-allow are for --zmq, which is not given. Add it, or leave them out.');
  if (zmq && (zmqTopic === '' || Buffer.byteLength(zmqTopic ?? '') > MAX_TOPIC))
    throw invalid(`--zmq-topic must have 1 to ${MAX_TOPIC} bytes.`);
  if (clipNode !== undefined && !clip && !clipOn)
    throw invalid('--clip-node is for --clip or --clip-on, and neither is given. Add one, or leave it out.');
  if (settings.cameraSize && settings.share !== undefined)
    throw invalid('With "cameraSize" the boxes are for another picture than "share" would show. Leave one out.');
  return { ...settings, host: device.slice(SCHEME.length) || undefined };
}

export default defineType({
  about: "Runs a model on its input's newest frame, in a process of its own.",
  traits: ['detects', 'shares'],
  keys: KEYS,
  flags: FLAGS,
  subscriptions: (settings) => [...whenSubscription(settings), ...pixelsReference(settings)],
  expand: (id, settings) => expandReader(id, 'detect', settings),

  async create(settings, context) {
    const { runtime, when, stallTimeout, frames, share, zmq, clip, clipOn, zones, fps, pixelsOf } = settings;
    const outlets = outletsOf(settings, context.devices());
    await access(runtime ?? '/').catch((error: unknown) => {
      throw invalid(`The runtime ${quote(runtime)} does not load: ${causeOf(error)}. Check the path.`);
    });
    const work = { ...settings, drawsMasks: share !== undefined };
    const { labels } = await (await import('../../vision/session.js')).checkSession(work);
    classesNamed(clipOn ?? [], labels);
    const unattended = clip === true || (share ?? zmq ?? clipOn) !== undefined;
    const options = { work, when, frames, stallTimeout, outlets, unattended, zones, fps, pixelsOf };
    // Zones are labels too, for clips and notifications.
    const names = labels.length > 0 ? [...labels, ...Object.keys(zones ?? {})] : labels;
    return { ...planDetector(options, context, names), claims: { share } };
  },
});
