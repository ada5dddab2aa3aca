import { ROS_STREAM_KEYS, RosStreams } from '../log/ros-streams.js';
import { defineType, group } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key } from '../toolkit/keys.js';
import { MAX_DOMAIN, networkOf } from './network.js';

const keys = {
  ...ROS_STREAM_KEYS,
  domain: key(field.integer(0, MAX_DOMAIN), 'The default is ROS_DOMAIN_ID, or else 0.'),
  insecure: key(field.boolean, 'Lets other users and machines subscribe. DDS has no password.'),
};

export default defineType({
  about: 'Publishes several streams and their results to ROS 2, by Cyclone DDS.',
  traits: ['shares'],
  keys,
  flags: group<keyof typeof keys>('ROS 2:', [
    {
      key: 'inputs',
      flag: '--ros2-name <name>',
      help: 'topics are /NAME/image_raw and so on (default: camera)',
      parse: (name) => ({ [name.replace(/^\//, '')]: 'source' }),
    },
    { key: 'domain', flag: '--ros2-domain <id>', help: 'the domain (default: ROS_DOMAIN_ID, or 0)' },
    { key: 'frameId', flag: '--ros2-frame-id <name>', help: "the camera's optical frame in TF (default: its name)" },
  ]),

  create(settings) {
    const streams = new RosStreams(settings);
    const network = networkOf(settings, process.env);
    return {
      // An absent camera must not keep the other cameras from being published.
      early: true,
      open: async (context) => (await import('./ros2-node.js')).openRos2(streams, network, context),
    };
  },
});
