import { isIP } from 'node:net';
import { invalid } from '../../base/errors.js';
import { isLoopback } from '../../net/exposure.js';
import { checkHostName, checkStreams, DEFAULT_HOST, parseBinding } from '../../net/http/options.js';
import type { Login } from '../../net/rtsp/digest.js';
import { CLIENTS } from '../../net/rtsp/limits.js';
import { defineType, group, plan } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { dictionary, key, type Settings } from '../toolkit/keys.js';
import { streamsOf, subscriptionsOf } from '../toolkit/served-streams.js';

const PASSWORD_VARIABLE = 'FRAMEWIRE_RTSP_PASSWORD';

const keys = {
  input: key(field.nodeName, 'The node to serve.', { live: true }),
  streams: key(dictionary(field.nodeName), 'Several nodes to serve, by their paths.', { live: true }),
  host: key(field.text, 'The address to bind. The default is 127.0.0.1.'),
  port: key(field.integer(0, 65_535), 'The port. The default is 8554, and 0 takes a free one.'),
  udpPort: key(field.integer(1024, 65_534), 'The even one of the two ports for UDP. The default is any free pair.'),
  user: key(field.text, 'The user name. The default is "framewire".'),
  passwordFile: key(field.file, 'A file with the password for watching.'),
  insecure: key(field.boolean, 'Lets other users and machines watch without a password.'),
  maxClients: key(field.integer(1, CLIENTS.most), 'Refuses clients beyond this many.'),
};

export default defineType({
  about: 'Serves H.264, H.265 and MJPEG by RTSP.',
  keys,
  flags: group<keyof typeof keys>('RTSP:', [
    {
      key: 'port',
      flag: '--rtsp <[host:]port>',
      help: 'serve RTSP, as in 8554 (host: 127.0.0.1)',
      parse: parseBinding,
      spread: true,
    },
    { key: 'user', flag: '--rtsp-user <name>', help: 'the user name (default: framewire)' },
    { key: 'passwordFile', flag: '--rtsp-password-file <file>', help: 'watching needs the password in this file' },
    { key: 'maxClients', flag: '--rtsp-max-clients <count>', help: `refuse more (default: ${CLIENTS.usual})` },
  ]),
  subscriptions: subscriptionsOf,

  create(settings) {
    const { host = DEFAULT_HOST, port = 8554, user = 'framewire', passwordFile, insecure, udpPort = 0 } = settings;
    const password = process.env[PASSWORD_VARIABLE];
    let streams = streamsOf(settings);
    checkStreams(streams);
    if (!isIP(host)) checkHostName(host);
    if (udpPort % 2 === 1) throw invalid(`udpPort must be even, as RTCP takes the port after it. Try ${udpPort - 1}.`);
    if (/[:"]/.test(user)) throw invalid('A user name cannot have a colon or a quotation mark.');
    if (!isLoopback(host) && !insecure && (passwordFile ?? password) === undefined) {
      throw invalid(
        `Anyone who can reach ${host} could watch the camera. Give a password, with --rtsp-password-file ("passwordFile" ` +
          `in a configuration) or ${PASSWORD_VARIABLE}, or accept that with --insecure ("insecure": true).`,
      );
    }
    const readSecrets = async (): Promise<Login | undefined> => {
      const { checkPassword, readPassword } = await import('../../net/url.js');
      const secret = passwordFile === undefined ? password : await readPassword(passwordFile);
      return secret === undefined ? undefined : { user, password: checkPassword(secret, PASSWORD_VARIABLE) };
    };
    return plan({
      early: true,
      claims: { port: port ? `port ${port} of ${host}` : undefined },
      readSecrets,
      async open(context) {
        const options = { ...settings, host, port, credentials: await readSecrets() };
        return (await import('./rtsp-node.js')).openRtsp(streams, options, context);
      },
      update(changed: Settings<typeof keys>, node) {
        streams = streamsOf(changed);
        node?.setStreams(streams);
        return true;
      },
    });
  },
});
