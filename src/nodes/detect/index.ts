import { access } from 'node:fs/promises';
import { causeOf, invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { classesNamed } from '../../vision/classes.js';
import { defineType } from '../descriptor.js';
import type { Settings } from '../keys.js';
import { FLAGS } from './flags.js';
import { KEYS, REMOTE_KEYS } from './keys.js';
import { planDetector, whenSubscription } from './plan.js';
import type { Remote } from './worker.js';

const SCHEME = 'socket:';
const MAX_TOPIC = 255;

/** Undefined for a node that takes its frames from the graph. */
function remoteOf(settings: Settings<typeof KEYS>): Remote | undefined {
  const { input, device, zmq, zmqTopic, clip, clipOn, clipNode } = settings;
  if ((input === undefined) === (device === undefined))
    throw invalid('Give either "input", the node that feeds it, or "device", such as "socket:/run/camera.sock".');
  if (device === undefined) {
    const stray = Object.keys(REMOTE_KEYS).find((name) => settings[name as keyof typeof REMOTE_KEYS] !== undefined);
    if (stray === undefined) return undefined;
    throw invalid(
      `${quote(stray)} is for a node with a "device". With "input", give its results to a socket, zmq, overlay or record node.`,
    );
  }
  if (!device.startsWith(SCHEME))
    throw invalid(`"device" must be "socket:PATH". For ${quote(device)}, add a source node, and name it as "input".`);
  if (!zmq && (settings.zmqKey ?? settings.zmqAllow))
    throw invalid('--zmq-key and --zmq-allow are for --zmq, which is not given. Add it, or leave them out.');
  if (zmq && (zmqTopic === '' || Buffer.byteLength(zmqTopic ?? '') > MAX_TOPIC))
    throw invalid(`--zmq-topic must have 1 to ${MAX_TOPIC} bytes.`);
  if (clipNode !== undefined && !clip && !clipOn)
    throw invalid('--clip-node is for --clip or --clip-on, and neither is given. Add one, or leave it out.');
  if (settings.cameraSize && settings.share !== undefined)
    throw invalid('With "cameraSize" the boxes are for another picture than "share" would show. Leave one out.');
  return { ...settings, path: device.slice(SCHEME.length) || undefined };
}

export default defineType({
  about: "Runs a model on its input's newest frame, in a process of its own.",
  keys: KEYS,
  flags: FLAGS,
  subscriptions: whenSubscription,

  async create(settings, context) {
    const { runtime, when, stallTimeout, share } = settings;
    const remote = remoteOf(settings);
    await access(runtime ?? '/').catch((error: unknown) => {
      throw invalid(`The runtime ${quote(runtime)} does not load: ${causeOf(error)}. Check the path.`);
    });
    const work = { ...settings, drawsMasks: share !== undefined };
    const { labels } = await (await import('../../vision/session.js')).checkSession(work);
    classesNamed(settings.clipOn ?? [], labels);
    return { ...planDetector({ work, when, remote, stallTimeout }, context, labels), claims: { share } };
  },
});
