// The page, WebRTC and past footage behind nginx, which has the configuration that the manual gives.
/* global RTCPeerConnection, window -- Some functions run in the browser. */
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { networkInterfaces } from 'node:os';
import { expect, onTestFinished, test } from 'vitest';
import { selfSigned } from '../rtsp/support.js';
import { eventually, ROOT, scratch, start } from '../support/processes.js';
import { describeUnless, lacking } from '../support/tools.js';
import { moves, NO_BROWSER, says, shownNumber, useBrowser, visit } from './browser.js';
import { bearer, CONTROL, fileWith, get, PATTERN, post, serveGraph, statusOf, WATCH } from './support.js';

const [, DOCUMENTED] = /```nginx\n(.*?)```/s.exec(readFileSync(`${ROOT}docs/http.md`, 'utf8'));
const COOKIE = 'session=in';

/** What most guides to nginx give: no port in Host, and no word of the path. */
const asUsual = (text) => text.replace('$http_host', () => '$host').replace(/.*X-Forwarded-Prefix.*/, '');

async function serveHttp(listener) {
  const server = createServer(listener);
  onTestFinished(() => (server.close(), server.closeAllConnections()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

/** Starts Framewire, a login service and nginx. `url` is the page's through nginx, and `direct` is Framewire's own. */
async function behindNginx(change, options) {
  const folder = scratch();
  const video = { type: 'encode', input: 'camera' };
  const disk = { type: 'record', input: 'video', path: `${scratch()}/cam.mp4`, segment: '1s', autostart: false };
  const { url: direct } = await serveGraph({ camera: PATTERN, video, disk }, { recordings: 'watch', ...options });
  const login = await serveHttp(({ headers }, response) =>
    response.writeHead(headers.cookie === COOKIE ? 204 : 401).end(),
  );
  // nginx does not say what port 0 became.
  const placeholder = await serveHttp();
  const { port } = placeholder.address();
  await once(placeholder.close(), 'close');
  const { cert, key } = selfSigned();
  const dashboard = `location = /dashboard { default_type text/html; return 200 '<iframe src="/cam/"></iframe>'; }`;
  const server = change(DOCUMENTED)
    .replace('8443 ssl;', `127.0.0.1:${port} ssl; ${dashboard}`)
    .replace('/etc/ssl/cam.pem', cert)
    .replace('/etc/ssl/cam.key', key)
    .replace('http://127.0.0.1:8080/', direct)
    .replace('127.0.0.1:9000', `127.0.0.1:${login.address().port}`);
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${folder};`);
  const main = `daemon off; master_process off; pid ${folder}/pid; events {}`;
  writeFileSync(`${folder}/nginx.conf`, `${main} http { access_log off; ${paths.join(' ')} ${server} }`);
  const nginx = start('nginx', ['-e', 'stderr', '-c', `${folder}/nginx.conf`]);
  await eventually(async () => {
    expect(nginx.stderr).toBe('');
    const socket = connect(port, '127.0.0.1');
    await once(socket, 'connect').finally(() => socket.destroy());
  });
  const fetchIt = (route, headers = {}) =>
    get(String(route), {
      ca: readFileSync(cert),
      checkServerIdentity: () => undefined,
      headers: { cookie: COOKIE, ...headers },
    });
  return { url: `https://127.0.0.1:${port}/cam/`, direct, fetchIt };
}

/** The browser is shown only the loopback candidates, so that it tries no other address. */
function keepToLoopback() {
  const original = RTCPeerConnection.prototype.setRemoteDescription;
  RTCPeerConnection.prototype.setRemoteDescription = function ({ type, sdp }) {
    window.offered = sdp.match(/(?<=^a=candidate:\S+ 1 UDP \d+ )\S+/gm);
    return original.call(this, { type, sdp: sdp.replace(/^a=candidate:(?!.* 127\.0\.0\.1 ).*\r\n/gm, '') });
  };
}

const loggedIn = {
  ignoreHTTPSErrors: true,
  storageState: {
    cookies: [{ name: 'session', value: 'in', domain: '127.0.0.1', path: '/', expires: -1, sameSite: 'Lax' }],
    origins: [],
  },
};

describeUnless(NO_BROWSER ?? lacking('nginx', 'openssl'), 'behind nginx', () => {
  useBrowser(['--allow-loopback-in-peer-connection', '--disable-features=WebRtcHideLocalIpsWithMdns']);

  test.each([
    ['as the manual has it', (text) => text],
    ['with no port in Host and no prefix', asUsual],
  ])('%s, the page, WebRTC and the recordings work, and other sites get nothing', async (_, change) => {
    const { url, direct, fetchIt } = await behindNginx(change, { webrtcAddresses: ['127.0.0.9'] });
    for (const on of [true, false, true, false]) {
      const frames = async () => (await statusOf(direct)).nodes.find(({ id }) => id === 'disk').frames;
      const before = await frames();
      await post(`${direct}record`, { on });
      if (on) await eventually(async () => expect(await frames()).toBeGreaterThan(before + 20));
    }
    const page = await visit(url, { ...loggedIn, webRtc: true, prepare: keepToLoopback });
    await says(page, '#form', 'WebRTC');
    await moves(page, (await shownNumber(page)) + 10);
    const machine = Object.values(networkInterfaces())
      .flat()
      .filter(({ family, internal }) => family === 'IPv4' && !internal);
    const offered = await page.evaluate(() => window.offered);
    expect(offered).toEqual(expect.arrayContaining(['127.0.0.1', '127.0.0.9']));
    expect(machine.some(({ address }) => offered.includes(address))).toBe(machine.length > 0);

    for (const list of ['recordings?limit=1', 'camera/recordings?limit=1']) {
      const { recordings, next } = (await fetchIt(url + list)).json;
      const [file, more] = await Promise.all([recordings[0].url, next].map((it) => fetchIt(new URL(it, url + list))));
      expect([file.headers['content-type'], more.json.recordings?.length]).toEqual(['video/mp4', 1]);
    }

    await page.goto(new URL('/dashboard', url).href);
    await page.frameLocator('iframe').locator('#state', { hasText: 'Live' }).waitFor();

    const strangers = [
      { cookie: '' },
      { origin: 'https://127.0.0.1:1' },
      { referer: 'https://127.0.0.1:1/' },
      { origin: 'https://127.0.0.1:1', 'sec-fetch-site': 'same-site' },
      { origin: 'https://site.example', 'sec-fetch-site': 'same-origin' },
      { host: 'site.example', 'sec-fetch-site': 'same-origin' },
    ];
    const answers = await Promise.all(strangers.map((headers) => fetchIt(`${url}snapshot.jpg`, headers)));
    expect(answers.map(({ status }) => status)).toEqual([401, 403, 403, 403, 403, 403]);
  });

  test("the page's token works beside the proxy's login, and the page says when that login has ended", async () => {
    const tokens = { tokenFile: fileWith(WATCH), controlTokenFile: fileWith(CONTROL) };
    const { url, fetchIt } = await behindNginx(asUsual, tokens);
    const page = await visit(`${url}#token=${encodeURIComponent(WATCH)}`, loggedIn);
    await says(page, '#state', 'Live');
    await moves(page, (await shownNumber(page)) + 10);
    expect((await fetchIt(`${url}status`, bearer(CONTROL).headers)).json.access).toBe('control');
    await page.context().clearCookies();
    await page.getByText('login in front of Framewire has expired').first().waitFor();
  });
});
