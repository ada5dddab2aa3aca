import { invalid } from '../../base/errors.js';
import { codecOf } from '../../codec/packet.js';
import { MAX_CONSUMERS } from '../../ipc/host.js';
import { access, checkedAccess, input } from '../toolkit/common-keys.js';
import { defineType, group } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key } from '../toolkit/keys.js';
import { openSocket } from './socket-node.js';

const keys = {
  input,
  path: key(
    field.path((given, places) => places.socket(given)),
    'A path, or "@name" for an abstract socket. The default is the default socket.',
    { fallback: (places) => places.defaultSocket('default') },
  ),
  waitFor: key(field.integer(0, MAX_CONSUMERS), 'Holds the source back until this many consumers are connected.'),
  maxConsumers: key(field.integer(1, MAX_CONSUMERS), 'Refuses consumers beyond this many.'),
  ...access,
};

export default defineType({
  about: 'Shares its input with other processes.',
  traits: ['shares'],
  keys,
  flags: group<keyof typeof keys>('Sharing:', [
    { key: 'waitFor', flag: '--wait-for <count>', help: 'start once this many consumers are connected' },
    { key: 'maxConsumers', flag: '--max-consumers <count>', help: 'refuse consumers beyond this many', initial: 256 },
    { key: 'mode', flag: '--socket-mode <octal>', help: "the socket's permissions (default: 660)" },
    { key: 'group', flag: '--socket-group <group>', help: "the socket's group" },
    {
      key: 'allowUids',
      flag: '--allow-uid <ids>',
      help: 'admit only these users, --allow-gid and yourself',
      list: 'commas',
    },
    {
      key: 'allowGids',
      flag: '--allow-gid <ids>',
      help: 'admit only these groups, --allow-uid and yourself',
      list: 'commas',
    },
  ]),

  overrules: (_, text) => (text('path').startsWith('@') ? ['mode', 'group'] : []),

  create(settings, { input: given, control }) {
    const { path, waitFor = 0, maxConsumers = 256 } = settings;
    if (waitFor > maxConsumers) {
      throw invalid(
        `It would wait for ${waitFor} consumers, and takes ${maxConsumers}. Raise --max-consumers ("maxConsumers").`,
      );
    }
    const options = { path, waitFor, maxConsumers, control, ...checkedAccess(path, settings) };
    // MJPEG that nobody asked for is only the camera's way to its full rate.
    const negotiated = given.fromSource === true && given.coding === undefined && given.askedFor !== 'mjpeg';
    return {
      early: true,
      takes: ({ format }) => (negotiated && codecOf(format) === 'mjpeg' ? 'raw' : 'any'),
      claims: { path },
      open: (context) => openSocket(options, context),
    };
  },
});
