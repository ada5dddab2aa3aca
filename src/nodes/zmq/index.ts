import { checkList } from '../../base/check.js';
import { checkPublisherOptions, MAX_SUBSCRIBERS } from '../../net/zmq/options.js';
import { checkName, DEFAULT_NAME, PAYLOADS } from '../../net/zmq/topics.js';
import { input } from '../toolkit/common-keys.js';
import { defineType, group } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key, several } from '../toolkit/keys.js';
import { allowedKeys, bindEndpoints, connectEndpoints, keyOrFile } from './fields.js';

const keys = {
  input,
  bind: key(bindEndpoints, 'Where subscribers connect: tcp://ADDRESS:PORT, ipc://PATH, or a port.'),
  connect: key(connectEndpoints, 'The XSUB side of a proxy, in place of bind.'),
  name: key(field.text, 'Topics are NAME/video and so on. The default is "camera".'),
  payloads: key(several(field.word(PAYLOADS), PAYLOADS.length), 'What subscribers may have. The default is all.'),
  key: key(field.file, "This end's .key_secret file. It turns CURVE on."),
  allow: key(allowedKeys, 'The only clients to admit: keys, .key files, or folders of them.'),
  serverKey: key(keyOrFile, "The proxy's public key, or its file."),
  insecure: key(field.boolean, 'Lets other users and machines watch without CURVE.'),
  maxSubscribers: key(field.integer(1, MAX_SUBSCRIBERS), 'Refuses connections beyond this many.'),
};

export default defineType({
  about: 'Publishes a stream by ZeroMQ.',
  keys,
  flags: group<keyof typeof keys>('ZeroMQ:', [
    {
      key: 'bind',
      flag: '--zmq <endpoint>',
      help: 'publish on tcp://ADDRESS:PORT, ipc://PATH, or a loopback port; may be repeated',
      list: 'repeated',
    },
    {
      key: 'connect',
      flag: '--zmq-connect <endpoint>',
      help: "publish through a proxy's XSUB side; may be repeated",
      list: 'repeated',
    },
    {
      key: 'name',
      flag: '--zmq-name <name>',
      help: 'topics are NAME/video and so on (default: camera)',
      parse: checkName,
    },
    {
      key: 'payloads',
      flag: '--zmq-payloads <list>',
      help: `what subscribers may have (default: ${PAYLOADS.join(',')})`,
      parse: (text) => text.split(','),
    },
    { key: 'key', flag: '--zmq-key <file>', help: 'this end\'s secret key, from "framewire keygen"; turns CURVE on' },
    {
      key: 'allow',
      flag: '--zmq-allow <key>',
      help: 'admit only this key, .key file or directory of them; may be repeated',
      list: 'repeated',
    },
    { key: 'serverKey', flag: '--zmq-server-key <key>', help: "the proxy's public key, or its file" },
    {
      key: 'maxSubscribers',
      flag: '--zmq-max-subscribers <count>',
      help: 'refuse connections beyond this (default: 64)',
    },
  ]),

  create(settings, { input: given }) {
    checkPublisherOptions(settings);
    const name = checkName(settings.name ?? DEFAULT_NAME);
    // Results cannot be encoded, so they have only the two topics that carry a stream as it is.
    const usual = given.coding === 'results' ? (['raw', 'meta'] as const) : PAYLOADS;
    const payloads = [...new Set(checkList('payloads', settings.payloads ?? usual, 1, PAYLOADS.length))];
    return {
      early: true,
      claims: { bind: settings.bind?.find((text) => !/(^|:)0$/.test(text)) },
      async readSecrets() {
        const { readAllowed, readKeyPair, readPublicKey } = await import('../../net/zmq/keys.js');
        if (settings.key !== undefined) await readKeyPair(settings.key, () => undefined);
        if (settings.serverKey !== undefined) await readPublicKey(settings.serverKey);
        if (settings.allow) await readAllowed(settings.allow);
      },
      open: async (context) => (await import('./zmq-node.js')).openZmq({ ...settings, name, payloads }, context),
    };
  },
});
