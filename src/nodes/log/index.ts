import { extname } from 'node:path';
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { ownerOf } from '../../record/store/ownership.js';
import { checkRoom, namesOf } from '../../record/write/options.js';
import type { WriterOptions } from '../../record/write/writer.js';
import { defineType, plan } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key, required, type Settings } from '../toolkit/keys.js';
import { dataPath, keepLimits, keepOf, minFree } from '../record/storage-keys.js';
import { ROS_STREAM_KEYS, RosStreams } from './ros-streams.js';

/** About a second and a half of raw 1080p at 30 fps. */
const DEFAULT_BUFFER = 128 * 2 ** 20;

const keys = {
  ...ROS_STREAM_KEYS,
  path: required(dataPath, 'An .mcap file. Its name and folders may hold %Y, %m, %d, %H, %M and %S.'),
  segment: key(field.duration(), 'Starts a new file this often.'),
  keep: key(keepLimits, 'Deletes old segments past an age, a size or both: ["7d", "20G"].', { live: true }),
  minFree: key(minFree, 'Deletes old segments to leave this much of the disk free: "2G" or "10%".', { live: true }),
  buffer: key(field.bytes, 'The most that waits in memory for a slow disk. The default is 128M.'),
  compression: key(field.word(['none', 'lz4', 'zstd']), 'Compresses each chunk. The default is none.'),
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
    const { buffer = DEFAULT_BUFFER, compression } = settings;
    const streams = new RosStreams(settings);
    if (buffer < 2 ** 20) throw invalid('buffer must be at least 1M.');
    const format = { buffer, compression: compression === 'none' ? undefined : compression };
    let options = optionsOf(settings);
    const store = {
      owner: ownerOf(id, devices, configuration),
      names: namesOf(options),
      earlier: previous && namesOf(optionsOf(previous as Settings<typeof keys>)),
      retention: () => options,
    };
    return plan({
      takes: 'any',
      // An absent camera must not keep the other cameras out of the log.
      early: true,
      claims: { path: options.path },
      async verify() {
        await checkRoom(options);
        if (format.compression)
          await (await import('../../record/mcap/compression.js')).loadCompression(format.compression);
      },
      open: async (context) => (await import('./log-node.js')).openLog(options, store, format, streams, context),
      update(changed: Settings<typeof keys>, node) {
        options = optionsOf(changed);
        if (node) node.logger.options = options;
        return true;
      },
    });
  },
});
