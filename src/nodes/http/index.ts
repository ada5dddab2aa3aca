import { invalid } from '../../base/errors.js';
import type { HttpContext } from '../../net/http/context.js';
import { VIEWERS } from '../../net/http/limits.js';
import { checkAddress, checkHttpOptions, parseBinding } from '../../net/http/options.js';
import type { Route } from '../../net/http/route.js';
import type { HttpServer } from '../../net/http/server.js';
import { whepRoutes } from '../../net/webrtc/routes.js';
import type { Whep } from '../../net/webrtc/whep.js';
import { subscribeLasting } from '../../pipeline/lasting-subscription.js';
import type { NodeContext, OpenNode } from '../../pipeline/node.js';
import { defineType, group, plan } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { dictionary, key, scalar, type Settings, several } from '../toolkit/keys.js';
import { streamsOf, subscriptionsOf } from '../toolkit/served-streams.js';

const stunServer = scalar((given) => {
  if (/^stun:[\w.-]{1,253}(:\d{1,5})?$/.test(given.trim())) return given.trim();
  throw invalid('Expected stun:HOST or stun:HOST:PORT.');
}, field.TEXT);

const keys = {
  input: key(field.nodeName, 'The node to serve.', { live: true }),
  streams: key(dictionary(field.nodeName), 'Several nodes to serve, by their prefixes.', { live: true }),
  host: key(field.text, 'The address to bind.'),
  port: key(field.integer(0, 65_535), 'The port. 0 takes a free one.'),
  tokenFile: key(field.file, 'A file with the token for watching.'),
  controlTokenFile: key(field.file, 'A file with the token for control.'),
  insecure: key(field.boolean, 'Lets other users and machines watch without a token.'),
  certFile: key(field.file, 'A PEM certificate, for HTTPS.'),
  keyFile: key(field.file, "The certificate's PEM key."),
  allowHosts: key(several(field.text, 64), 'More DNS names to answer to.'),
  maxViewers: key(field.integer(1, VIEWERS.most), 'Refuses viewers beyond this many.'),
  webrtc: key(field.boolean, 'false turns WebRTC off.'),
  webrtcPort: key(
    field.integer(1024, 65_535),
    'One UDP port for all WebRTC viewers. The default is a free one for each.',
  ),
  webrtcAddresses: key(
    several(scalar(checkAddress, field.TEXT), 16),
    "More IP addresses to offer WebRTC viewers, such as a container's host's.",
  ),
  stun: key(several(stunServer, 4), 'STUN servers, as "stun:HOST:PORT". The default is none.'),
  recordings: key(
    field.word(['control', 'watch', 'off']),
    'The right that past footage needs. The default is control.',
  ),
};

type HttpSettings = Settings<typeof keys>;

async function open(settings: HttpSettings, context: NodeContext): Promise<OpenNode & { server: HttpServer }> {
  const { log, resolve, command, graphStatus: nodes, topology, streamOf } = context;
  const { HttpServer } = await import('../../net/http/server.js');
  const { LiveMp4 } = await import('../../record/mp4/live.js');
  const subscribe: HttpContext['subscribe'] = (id, sink, caps) => subscribeLasting(context, id, sink, caps);
  const histograms: HttpContext['histograms'] = (id) => streamOf(id)?.histograms();
  const recordings: Route = {
    access: 'recordings',
    yields: true,
    get: async (call) => (await import('./recordings.js')).answerRecordings(served, context.graphId, call),
  };
  let loading: Promise<Whep> | undefined;
  const whep = (): Promise<Whep> =>
    (loading ??= import('../../net/webrtc/whep.js').then(
      ({ Whep }) =>
        new Whep(served, { port: settings.webrtcPort, stun: settings.stun, addresses: settings.webrtcAddresses }),
    ));
  const webRtc = whepRoutes(whep);
  const readers = { count: 0, most: settings.maxViewers ?? VIEWERS.usual };
  const events: Route = {
    yields: true,
    get: async (call) => (await import('./events.js')).sendEvents(context, readers, call),
  };
  const routes = { events, recordings, 'recordings/': recordings, ...((settings.webrtc ?? true) && webRtc) };
  const served: HttpContext = {
    log,
    subscribe,
    resolve,
    command,
    nodes,
    topology,
    histograms,
    mp4Packer: () => new LiveMp4(),
  };
  const server = await HttpServer.open(served, streamsOf(settings), settings, routes);
  return {
    server,
    start: () => log.info(`The live page is at ${server.url}`),
    status: () => ({ url: server.url, viewers: server.viewers }),
    close: () => server.close().finally(async () => (await loading)?.close()),
  };
}

export default defineType({
  about: 'Serves the live page, pictures, video, the status and metrics.',
  keys,
  flags: group<keyof typeof keys>('HTTP:', [
    {
      key: 'port',
      flag: '--http <[host:]port>',
      help: 'serve a live page, video and metrics (host: 127.0.0.1)',
      parse: parseBinding,
      spread: true,
    },
    { key: 'tokenFile', flag: '--http-token-file <file>', help: 'watching needs the token in this file' },
    {
      key: 'controlTokenFile',
      flag: '--http-control-token-file <file>',
      help: 'changing controls and recording need this one',
    },
    { key: 'certFile', flag: '--http-cert <file>', help: 'serve HTTPS with this PEM certificate' },
    { key: 'keyFile', flag: '--http-key <file>', help: "the certificate's PEM key" },
    { key: 'allowHosts', flag: '--http-allow-host <names>', help: 'answer to these DNS names too', list: 'commas' },
    { key: 'maxViewers', flag: '--http-max-viewers <count>', help: `refuse more (default: ${VIEWERS.usual})` },
    { key: 'insecure', flag: '--insecure', help: 'let other users and machines watch with no token or key' },
  ]),

  subscriptions: subscriptionsOf,

  create(given) {
    let settings = given;
    checkHttpOptions({ ...settings, streams: streamsOf(settings) });
    return plan({
      early: true,
      claims: { port: settings.port ? `port ${settings.port} of ${settings.host}` : undefined },
      readSecrets: async () => (await import('../../net/http/secrets.js')).readSecrets(settings),
      open: (context) => open(settings, context),
      update(changed: HttpSettings, node) {
        node?.server.setStreams(streamsOf(changed));
        settings = changed;
        return true;
      },
    });
  },
});
