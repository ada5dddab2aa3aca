// Pushing to a media server.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createHttpsServer } from 'node:https';
import { createServer as createTlsServer } from 'node:tls';
import { inspect } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { startDaemon, startGraph } from '../daemon/support.js';
import { fileWith, PATTERN } from '../http/support.js';
import { expectBars, ffmpeg } from '../support/ffmpeg.js';
import { startMediamtx } from '../support/mediamtx.js';
import { eventually, start } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { startCamera } from './mock-camera.js';
import { TOLERATED } from './quirks.js';
import { NO_PEERS, PASSWORD, pull, selfSigned, USERS, withPassword } from './support.js';

const READER = { user: 'any', permissions: [{ action: 'read' }] };

const pushing = (urls, settings) => ({
  camera: PATTERN,
  ...Object.fromEntries(
    Object.entries(urls).map(([id, url]) => [id, { type: 'push', input: 'camera', url, ...settings }]),
  ),
});

// mediamtx may start a reader in the middle of a keyframe, which spoils that attempt.
const arrives = (server, id, said = []) =>
  eventually(async () => {
    const { code, file } = await pull(server.url('rtsp', `/${id}`));
    expect(code, said.join('\n')).toBe(0);
    expectBars(ffmpeg('-i', file, '-frames:v', 1, '-f', 'rawvideo', '-pix_fmt', 'rgb24', '-'), 320, 180);
  });

/** Gives the port of a TLS or HTTPS server on loopback. */
async function serve(create, { key, cert }, listener) {
  const server = create({ key: readFileSync(key), cert: readFileSync(cert) }, listener);
  onTestFinished(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

describeUnless(NO_PEERS, 'a push node', () => {
  test('reaches mediamtx by RTSP, RTMP, SRT and WHIP, and again when that has restarted', async () => {
    const options = { protocols: ['rtmp', 'srt', 'webrtc'], settings: { authInternalUsers: [...USERS, READER] } };
    const server = await startMediamtx(options);
    const urls = {
      rtsp: withPassword(server.url('rtsp', '/rtsp')),
      rtmp: server.url('rtmp', `/rtmp?user=framewire&pass=${PASSWORD}`),
      srt: server.url('srt', `?streamid=publish:srt:framewire:${PASSWORD}`),
      whip: withPassword(server.url('http', '/whip/whip')),
    };
    const { graph, said, until } = await startGraph(pushing(urls));
    for (const id of Object.keys(urls)) await arrives(server, id, said);
    const children = execFileSync('sh', [
      '-c',
      `for id in $(cat /proc/${process.pid}/task/*/children); do cat /proc/$id/cmdline || true; done`,
    ]).toString();
    expect([children.split('sender.js').length - 1, children.includes(PASSWORD)]).toEqual([4, false]);

    server.process.kill('SIGTERM');
    await server.done;
    await until('rtsp', ({ state, reason }) =>
      expect([state, reason]).toEqual(['lost', expect.stringContaining('Cannot send to')]),
    );
    await startMediamtx({ ...options, base: server.base });
    for (const id of Object.keys(urls)) await arrives(server, id, said);
    expect(inspect([said, graph.status()], { depth: 9 })).not.toContain(PASSWORD);
  });

  test('logs in to mediamtx by RTMP from a file, with a silent track, and claims no success with a wrong password', async () => {
    const server = await startMediamtx({ protocols: ['rtmp'], settings: { authInternalUsers: [...USERS, READER] } });
    const out = (path, password) => {
      const url = server.url('rtmp', path).replace('//', '//framewire@');
      return { type: 'push', input: 'camera', url, passwordFile: fileWith(password) };
    };
    const { said, until } = await startGraph({ camera: PATTERN, good: out('/good', PASSWORD), bad: out('/bad', 'x') });
    await server.says(/is publishing to path 'good'/);
    await arrives(server, 'good', said);
    const input = ['-rtsp_transport', 'tcp', '-analyzeduration', 100_000, '-i', server.url('rtsp', '/good')];
    const { bytes: sound } = await start('ffmpeg', [...input, '-frames:a', 12, '-f', 's16le', '-']).done;
    expect([sound.length > 40_000, sound.some(Boolean)]).toEqual([true, false]);
    await until('bad', ({ reason }) => expect(reason).toContain('Cannot send to'));
    expect(said.filter((line) => /bad: Sending|good: Cannot/.test(line) || line.includes(PASSWORD))).toEqual([]);
  });

  test("delivers a camera's stream with no wait for its next keyframe, and refuses B-frames by WHIP", async () => {
    const server = await startMediamtx({ protocols: ['webrtc'] });
    const slow = await startCamera({ clip: { frames: 1500, size: '64x48', settings: ':keyint=9999' }, interval: 40 });
    const reordering = await startCamera({ ...TOLERATED['B-frames'], interval: 40 });
    const { until } = await startGraph({
      slow: { type: 'source', device: slow.url },
      reordering: { type: 'source', device: reordering.url },
      rtsp: { type: 'push', input: 'slow', url: server.url('rtsp', '/rtsp') },
      whip: { type: 'push', input: 'reordering', url: server.url('http', '/whip/whip') },
    });
    await until('rtsp', ({ sent }) => expect(sent).toBeGreaterThan(0));
    await until('slow', ({ frames }) => expect(frames).toBeLessThan(1500));
    await eventually(async () => expect((await server.api('paths/get/rtsp')).bytesReceived).toBeGreaterThan(500));
    await until('whip', ({ state, reason }) =>
      expect([state, reason]).toEqual(['lost', expect.stringMatching(/B-frames/)]),
    );
  });
});

describeUnless(NO_PEERS, 'a push node with TLS', () => {
  test.each(['a fingerprint', 'an authority'])(
    'reaches mediamtx by RTSP, RTMP and WHIP, trusting %s',
    async (trust) => {
      const { key, cert, fingerprint256 } = selfSigned();
      const server = await startMediamtx({
        protocols: ['rtmp', 'webrtc'],
        settings: {
          rtspEncryption: 'optional',
          rtspServerKey: key,
          rtspServerCert: cert,
          rtmpEncryption: 'strict',
          rtmpServerKey: key,
          rtmpServerCert: cert,
          webrtcEncryption: true,
          webrtcServerKey: key,
          webrtcServerCert: cert,
          rtspAuthMethods: ['basic'],
          authInternalUsers: [...USERS, READER],
        },
      });
      const urls = {
        rtsp: withPassword(server.url('rtsps', '/rtsp')),
        rtmp: server.url('rtmps', `/rtmp?user=framewire&pass=${PASSWORD}`),
        whip: withPassword(server.url('https', '/whip/whip')),
      };
      const daemon = await (trust === 'a fingerprint'
        ? startDaemon({ nodes: pushing(urls, { fingerprint: fingerprint256 }) })
        : startDaemon({ nodes: pushing(urls) }, { env: { NODE_EXTRA_CA_CERTS: cert } }));
      for (const id of Object.keys(urls)) await arrives(server, id);
      daemon.process.kill('SIGTERM');
      await server.says(/\[WebRTC\] \[session \w+\] closed: terminated/);
    },
  );

  test.each([
    ['is self-signed', 'IP:127.0.0.1', () => ({}), /is not trusted \(DEPTH_ZERO_SELF_SIGNED_CERT\)/],
    ['is for another host', 'DNS:other.test', (cert) => ({ env: { NODE_EXTRA_CA_CERTS: cert } }), /ALTNAME_INVALID/],
    ['is not the one named', 'IP:127.0.0.1', () => ({ fingerprint: '0'.repeat(64) }), /has another fingerprint/],
  ])('sends nothing to a server whose certificate %s', async (_, subject, setUp, why) => {
    const [certificate, received] = [selfSigned(subject), []];
    const port = await serve(createTlsServer, certificate, (socket) =>
      socket.on('error', () => undefined).on('data', (bytes) => received.push(bytes)),
    );
    const schemes = ['rtsps', 'rtmps', 'https'];
    const urls = Object.fromEntries(schemes.map((id) => [id, withPassword(`${id}://127.0.0.1:${port}/live/key`)]));
    const { env, fingerprint } = setUp(certificate.cert);
    const daemon = await startDaemon({ nodes: pushing(urls, { fingerprint }) }, { env });
    for (const scheme of schemes) {
      const [line] = await daemon.says(new RegExp(`Cannot send to ${scheme}:.*Trying again`));
      expect(line).toMatch(why);
      expect(line).toContain(certificate.fingerprint256.replaceAll(':', '').toLowerCase());
    }
    expect(received).toEqual([]);
  });

  test("follows WHIP's redirects, but not to plain HTTP, and not with its password to another server", async () => {
    const [certificate, seen] = [selfSigned(), new Map()];
    const redirecting = (to) =>
      serve(createHttpsServer, certificate, ({ url, headers }, response) => {
        seen.set(url, headers.authorization);
        response.writeHead(307, { Location: to(url) }).end();
      });
    const other = await redirecting(() => `http://127.0.0.1:${other}/fourth`);
    const port = await redirecting((url) => (url === '/first' ? 'second' : `https://127.0.0.1:${other}/third`));
    const urls = { out: `https://:${PASSWORD}@127.0.0.1:${port}/first` };
    const { until } = await startGraph(pushing(urls, { fingerprint: certificate.fingerprint256 }));
    await until('out', ({ reason }) => expect(reason).toContain('redirects to an address that is not https://'));
    const token = `Bearer ${PASSWORD}`;
    expect(Object.fromEntries(seen)).toStrictEqual({ '/first': token, '/second': token, '/third': undefined });
  });
});
