// WHEP, and the page's use of it.
import { expect, test } from 'vitest';
import { eventually } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { button, moves, NO_BROWSER, says, shownNumber, useBrowser, visit } from './browser.js';
import { bearer, fileWith, get, PATTERN, post, serve, serveGraph, SMALL, statusOf, WATCH } from './support.js';

const viewersOf = async (url) => (await statusOf(url, bearer(WATCH))).nodes.find(({ type }) => type === 'http').viewers;

describeUnless(NO_BROWSER, 'WebRTC', () => {
  useBrowser(['--allow-loopback-in-peer-connection', '--disable-features=WebRtcHideLocalIpsWithMdns']);

  test('is what the page plays where it can, and its session ends with it', async () => {
    const host = await serve([...SMALL, '--http-token-file', fileWith(WATCH)]);
    const page = await visit(`${host.url}#token=${WATCH}`, { webRtc: true });
    await says(page, '#form', 'WebRTC');
    await eventually(async () => expect(await viewersOf(host.url)).toBe(1));
    await moves(page, (await shownNumber(page)) + 20);
    await button(page, 'WebRTC').click();
    await says(page, '#form', 'Video');
    await moves(page, (await shownNumber(page)) + 20);
    await eventually(async () => expect(await viewersOf(host.url)).toBe(1));
    await visit(`${host.url}#token=${WATCH}`, { webRtc: true }).then((other) => says(other, '#form', 'WebRTC'));
    host.process.kill('SIGTERM');
    expect((await host.done).code).toBe(0);
  });

  test('gives way to video over HTTP where it is off', async () => {
    const page = await visit((await serveGraph({ camera: PATTERN }, { webrtc: false })).url, { webRtc: true });
    await says(page, '#state', 'Live');
    await moves(page, (await shownNumber(page)) + 30);
    expect(await page.textContent('#form-label')).toBe('Video');
  });

  test('refuses what is no offer, and keeps no viewer for it', async () => {
    const { url } = await serveGraph({ camera: PATTERN }, { tokenFile: fileWith(WATCH) });
    const offer = (text, { headers } = bearer(WATCH)) =>
      post(`${url}whep`, text, { headers: { ...headers, 'content-type': 'application/sdp' } });
    const half = 'v=0\r\nm=video 9 UDP/TLS/RTP/SAVPF 96\r\na=mid:0\r\na=rtpmap:96 H264/90000\r\n';
    const answers = [
      offer('v=0', {}),
      offer('v=0'),
      offer(half),
      post(`${url}whep`, {}, bearer(WATCH)),
      get(`${url}whep/00`, { method: 'DELETE', ...bearer(WATCH) }),
    ];
    expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([401, 400, 400, 415, 404]);
    expect(await viewersOf(url)).toBe(0);
  });
});
