// Who may watch and control, and the limits.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { hostname } from 'node:os';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { withCode } from '../support/frames.js';
import { eventually, framewire, scratch, socketPath, start } from '../support/processes.js';
import { describeUnless, lacking } from '../support/tools.js';
import { bearer, CONTROL, fileWith, get, mockCamera, open, post, serve, serveGraph } from './support.js';
import { PATTERN, SMALL, statusOf, WATCH } from './support.js';

const PRIVATE = ['snapshot.jpg', 'stream.mjpg', 'stream.mp4', 'status', 'metrics', 'controls', 'record'];
const everywhere = (routes) => [...routes, ...routes.map((route) => `camera/${route}`)];
const codesOf = async (url, routes, options) =>
  new Set(await Promise.all(routes.map(async (route) => (await open(url + route, options)).statusCode)));

async function dial(port) {
  const socket = connect(port, '127.0.0.1').on('error', () => undefined);
  onTestFinished(() => socket.destroy());
  await once(socket, 'connect');
  return socket;
}

describe('starting', () => {
  test('the server binds to loopback unless told otherwise', async () => {
    const { port } = await serve();
    const hex = port.toString(16).toUpperCase().padStart(4, '0');
    expect(readFileSync('/proc/net/tcp', 'utf8')).toContain(`: 0100007F:${hex} 00000000:0000 0A`);
  });

  test.each([
    [['--http', '0.0.0.0:0'], /Anyone who can reach 0.0.0.0 could watch.*--http-token-file.*--insecure/],
    [['--http', '[::]:0'], /Anyone who can reach ::/],
    [['--http', '70000'], /Expected \[HOST:\]PORT/],
    [['--http-token-file', 'x'], /need a server/],
    [['--http', 0, '--http-token-file', '/nonexistent'], /Cannot read the token file/],
    [['--http', 0, '--http-token-file', '/dev/null'], /must be 16 to 512 ASCII characters/],
    [['--http', 0, '--http-token-file', '/dev/zero'], /is over 1 MiB/],
    [['--http', 0, '--http-cert', 'package.json'], /both a certificate and its key/],
    [['--http', 0, '--http-cert', 'package.json', '--http-key', 'package.json'], /Both must be PEM/],
  ])('%j is refused', async (flags, message) => {
    const host = await framewire(['stream', socketPath(), ...SMALL, ...flags]).done;
    expect([host.code, host.log]).toEqual([2, expect.stringMatching(message)]);
  });

  test.each([
    { streams: {} },
    { streams: { 'a/b': 'camera' } },
    { streams: { a: 1 } },
    { host: 'http://localhost' },
    { port: 'eighty' },
    { maxViewers: 1025 },
    { allowHosts: ['*'] },
    { host: '0.0.0.0', insecure: 'false' },
    { tokenFile: '' },
  ])('the options %j are refused', async (options) => {
    await expect(serveGraph({ camera: PATTERN }, options)).rejects.toThrow(withCode('CONFIG_INVALID', /nodes\.web/));
  });
});

describe('tokens', () => {
  test('every route but the page and its health needs one, which is never logged', async () => {
    const host = await serve([...SMALL, '-v'], { env: { FRAMEWIRE_HTTP_TOKEN: WATCH } });
    const { url } = host;
    for (const options of [{}, bearer(WATCH.slice(1)), { auth: `${WATCH}:` }]) {
      expect(await codesOf(url, everywhere(PRIVATE), options)).toEqual(new Set([401]));
    }
    expect(await codesOf(url, everywhere(['', 'app.js', 'healthz']))).toEqual(new Set([200]));
    for (const options of [bearer(WATCH), { auth: `any:${WATCH}` }]) {
      expect(await codesOf(url, ['status', 'metrics'], options)).toEqual(new Set([200]));
    }
    const queries = [WATCH, encodeURIComponent(WATCH)].map((token) => `status?token=${token}`);
    expect(await codesOf(url, queries)).toEqual(new Set([200]));
    expect((await get(`${url}nothing?token=${WATCH}`)).text + (await host.stop()).stderr).not.toContain('0123456789');
  });

  test('the token for watching does not control, and the one for control does both', async () => {
    const camera = mockCamera();
    const { url } = await serveGraph(
      { camera },
      {
        tokenFile: fileWith(WATCH),
        controlTokenFile: fileWith(`${CONTROL}\n`),
      },
    );
    const attempt = async (token) => [
      (await statusOf(url, bearer(token))).access,
      (await post(`${url}controls`, { brightness: 9 }, bearer(token))).status,
      (await post(`${url}record`, { on: true }, bearer(token))).status,
      camera.value('brightness'),
    ];
    expect(await attempt(WATCH)).toEqual(['watch', 403, 403, 128]);
    expect(await attempt(CONTROL)).toEqual(['control', 200, 404, 9]);
  });

  test('with no control token, its own user controls, but not through a proxy', async () => {
    const { url } = await serveGraph({ camera: mockCamera() });
    expect((await post(`${url}controls`, { brightness: 9 })).json.controls).toMatchObject([{ value: 9 }]);
    const proxied = await post(`${url}controls`, { brightness: 1 }, { headers: { 'x-forwarded-for': '192.0.2.1' } });
    expect([proxied.status, proxied.text]).toEqual([403, expect.stringContaining('--http-control-token-file')]);
  });
});

const NOT_ROOT = process.getuid() === 0 ? undefined : 'needs root';

describeUnless(NOT_ROOT ?? lacking('curl'), 'another user of the machine', () => {
  test('who is in its group may watch, and may not control', async () => {
    const { url } = await serve();
    const curl = (...args) =>
      start('curl', ['-qs', '--noproxy', '*', ...args], { uid: 65534, gid: process.getgid() }).done;
    expect((await curl(`${url}status`)).json.access).toBe('watch');
    expect((await curl('--json', '{"on":true}', `${url}record`)).json.error).toMatch(/Only the user who runs/);
  });
});

describeUnless(NOT_ROOT ?? lacking('curl', 'ip', 'unshare', 'nsenter'), 'another address', () => {
  /** The server has a network of its own, so that nothing outside the test can reach it. */
  async function serveExposed(...flags) {
    const setUp = 'ip link set lo up && ip address add 192.0.2.1/32 dev lo && exec "$@"';
    const stream = [process.execPath, 'dist/cli/main.js', 'stream', socketPath(), ...SMALL, '--http', '0.0.0.0:80'];
    const host = start('unshare', ['--net', 'sh', '-c', setUp, '-', ...stream, ...flags]);
    await host.says(/live page is at/);
    const ask = async (...args) => {
      const curl = ['curl', '-qs', '--noproxy', '*', ...args, 'http://192.0.2.1/status'];
      const { access, error } = (await start('nsenter', ['--net', '--target', host.pid, ...curl]).done).json;
      return access ?? error;
    };
    return { host, ask };
  }

  test('may watch with --insecure, by address or by the name of the machine, and never control', async () => {
    const { host, ask } = await serveExposed('--insecure');
    expect(host.log).toMatch(/Anyone who can reach http:\S+ can watch/);
    expect([await ask(), await ask('-H', `Host: ${hostname()}`)]).toEqual(['watch', 'watch']);
    expect(await ask('-H', 'Host: site.example')).toMatch(/does not answer to/);
  });

  test('needs the control token to watch, where that is the only one', async () => {
    const { host, ask } = await serveExposed('--http-control-token-file', fileWith(CONTROL));
    expect(host.log).toMatch(/unencrypted/);
    expect([await ask(), await ask('-u', `:${CONTROL}`)]).toEqual([expect.stringMatching(/needs a token/), 'control']);
  });
});

describe('other websites', () => {
  test.each([
    { host: 'site.example' },
    { host: 'localhost.site.example:80' },
    { host: '0.0.0.0' },
    { origin: 'http://site.example' },
    { origin: 'http://127.0.0.1:1' },
    { origin: 'null' },
    { referer: 'http://site.example/' },
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
  ])('a request with %j can neither watch nor control', async (headers) => {
    const camera = mockCamera();
    const { url } = await serveGraph({ camera });
    expect(await codesOf(url, everywhere([...PRIVATE, 'healthz']), { headers })).toEqual(new Set([403]));
    expect((await post(`${url}controls`, { brightness: 1 }, { headers })).status).toBe(403);
    expect(camera.value('brightness')).toBe(128);
  });

  test('a form cannot post, a link may lead to the page, and an allowed name works', async () => {
    const { url } = await serveGraph({ camera: mockCamera() }, { allowHosts: ['Cam.example'] });
    const form = { headers: { 'content-type': 'text/plain' } };
    expect((await post(`${url}controls`, { brightness: 1 }, form)).status).toBe(415);
    expect((await get(url, { headers: { 'sec-fetch-site': 'cross-site' } })).status).toBe(200);
    const headers = { host: 'cam.example', origin: 'https://cam.example' };
    expect((await get(`${url}status`, { headers })).status).toBe(200);
  });
});

describeUnless(NO_SOFTWARE_CODECS ?? lacking('openssl'), 'TLS', () => {
  test("serves video, and answers to the certificate's name", async () => {
    const [cert, key] = [`${scratch()}/cert.pem`, `${scratch()}/key.pem`];
    const make = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=cam -addext';
    const names = 'subjectAltName=DNS:cam.example,IP:127.0.0.1';
    execFileSync('openssl', [...make.split(' '), names, '-out', cert, '-keyout', key], { stdio: 'pipe' });
    const host = await serve([...SMALL, '--http-cert', cert, '--http-key', key]);
    const options = { ca: readFileSync(cert), headers: { host: 'cam.example' } };
    expect(host.url).toMatch(/^https:/);
    expect((await statusOf(host.url, options)).access).toBe('control');
    const [start] = await once(await open(`${host.url}stream.mp4`, options), 'data');
    expect(start.toString('latin1', 4, 8)).toBe('ftyp');
    await expect(get(host.url.replace('https', 'http'))).rejects.toThrow();
    await dial(host.port);
    expect((await host.stop()).code).toBe(0);
  });
});

describeUnless(NO_SOFTWARE_CODECS, 'limits', () => {
  test('a viewer too many is refused until one leaves, and the status still answers', async () => {
    const { url } = await serve([...SMALL, '--http-max-viewers', 1]);
    const first = await open(`${url}stream.mjpg`);
    expect(await get(`${url}snapshot.jpg`)).toMatchObject({ status: 503, text: expect.stringMatching(/max-viewers/) });
    expect((await get(`${url}status`)).status).toBe(200);
    first.destroy();
    await eventually(async () => expect((await get(`${url}snapshot.jpg`)).status).toBe(200));
  });

  test('long bodies and headers are refused', async () => {
    const { url } = await serveGraph({ camera: mockCamera() });
    const long = { brightness: 'x'.repeat(16_384) };
    expect((await post(`${url}controls`, long)).status).toBe(413);
    expect((await post(`${url}controls`, long, { headers: { 'transfer-encoding': 'chunked' } })).status).toBe(413);
    expect((await open(`${url}status`, { headers: long })).statusCode).toBe(431);
  });

  test('connections past the limit are closed, and so are those that ask nothing', async () => {
    const { url, port } = await serve([...SMALL, '--http-max-viewers', 1]);
    const silent = await Promise.all(Array.from({ length: 193 }, () => dial(port)));
    const answers = Promise.all([...silent, await dial(port)].map((socket) => text(socket).catch(() => '')));
    const lines = (await answers).map((answer) => answer.slice(0, 12));
    expect(lines.sort()).toEqual(['', ...silent.map(() => 'HTTP/1.1 408')]);
    await eventually(async () => expect((await get(`${url}healthz`)).status).toBe(200));
  });

  test('requests sent together are answered in turn, and leave no viewer behind', async () => {
    const { url, port } = await serve();
    const ask = (route, more = '') => `GET /${route} HTTP/1.1\r\nHost: localhost\r\n${more}\r\n`;
    const polite = await dial(port);
    polite.write(ask('snapshot.jpg') + ask('healthz') + ask('status', 'Connection: close\r\n'));
    expect((await text(polite)).match(/(?<=Content-Type: )[\w/]+/g)).toEqual([
      'image/jpeg',
      'text/plain',
      'application/json',
    ]);
    const [few, many] = [await dial(port), await dial(port)];
    few.write(ask('stream.mjpg').repeat(3));
    many.resume().write(ask('stream.mjpg').repeat(20));
    await Promise.all([once(few, 'data'), new Promise((resolve) => many.on('close', resolve))]);
    few.destroy();
    await eventually(async () => expect((await statusOf(url)).streams[0].viewers.jpeg).toBe(0));
  });
});
