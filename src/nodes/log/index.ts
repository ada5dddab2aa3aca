import { extname } from 'node:path';
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { ownerOf } from '../../record/store/ownership.js';
import { checkRoom, namesOf } from '../../record/write/options.js';
import type { WriterOptions } from '../../record/write/writer.js';
import { defineType, plan } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { dictionary, key, required, type Settings } from '../toolkit/keys.js';
import { dataPath, keepLimits, keepOf, minFree } from '../record/storage-keys.js';

const MAX_INPUTS = 32;
/** About a second and a half of raw 1080p at 30 fps. */
const DEFAULT_BUFFER = 128 * 2 ** 20;

const keys = {
  input: key(field.nodeName, 'The node to log.'),
  inputs: key(dictionary(field.nodeName), 'Several nodes to log, by the names that start their topics.'),
  path: required(dataPath, 'An .mcap file. Its name and folders may hold %Y, %m, %d, %H, %M and %S.'),
  segment: key(field.duration(), 'Starts a new file this often.'),
  keep: key(keepLimits, 'Deletes old segments past an age, a size or both: ["7d", "20G"].', { live: true }),
  minFree: key(minFree, 'Deletes old segments to leave this much of the disk free: "2G" or "10%".', { live: true }),
  buffer: key(field.bytes, 'The most that waits in memory for a slow disk. The default is 128M.'),
};

function optionsOf({ path, segment, keep, minFree: free }: Settings<typeof keys>): WriterOptions {
  if (extname(path).toLowerCase() !== '.mcap')
    throw invalid(`A log's name ends in .mcap, and ${quote(path)} does not.`);
  if (keep && segment === undefined)
    throw invalid('keep deletes old segments, so it needs segment, as in: "segment": "60s"');
  return { path, segment, keep: keepOf(keep), minFree: free, unattended: true };
}

export default defineType({
  about: 'Writes several streams and their results to MCAP files, as ROS 2 messages.',
  traits: ['whole'],
  keys,

  create(settings, { id, devices, configuration, previous }) {
    const { input, inputs = {}, buffer = DEFAULT_BUFFER } = settings;
    const names = Object.keys(inputs);
    if ((input === undefined) === (names.length === 0))
      throw invalid('Give either input or inputs, to say what to log.');
    if (names.length > MAX_INPUTS) throw invalid(`A log may have ${MAX_INPUTS} inputs.`);
    if (buffer < 2 ** 20) throw invalid('buffer must be at least 1M.');
    const odd = names.find((name) => !/^(?=.{1,200}$)[a-z_]\w*(\/[a-z_]\w*)*$/i.test(name));
    if (odd !== undefined)
      throw invalid(
        `${quote(odd)} starts a ROS topic, so it may have only letters, digits, _ and /, and no digit first.`,
      );
    let options = optionsOf(settings);
    const store = {
      owner: ownerOf(id, devices, configuration),
      names: namesOf(options),
      earlier: previous && namesOf(optionsOf(previous as Settings<typeof keys>)),
      retention: () => options,
    };
    const topicOf = (name: string): string => input?.replace(/\W|^(?=\d)/g, '_') ?? name;
    return plan({
      takes: 'any',
      // An absent camera must not keep the other cameras out of the log.
      early: true,
      claims: { path: options.path },
      verify: () => checkRoom(options),
      open: async (context) => (await import('./log-node.js')).openLog(options, store, buffer, topicOf, context),
      update(changed: Settings<typeof keys>, node) {
        options = optionsOf(changed);
        if (node) node.logger.options = options;
        return true;
      },
    });
  },
});
