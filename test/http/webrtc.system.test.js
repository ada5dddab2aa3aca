// WHEP, and the page's use of it.
/* global document, window -- Some functions run in the browser. */
import { expect, test } from 'vitest';
import { startCamera } from '../rtsp/mock-camera.js';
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

  test('is refused for B-frames, with the reason, and the page plays every picture another way', async () => {
    const clip = { frames: 100, settings: ':keyint=999:bframes=2:b-adapt=0:b-pyramid=0' };
    const { url: device } = await startCamera({ clip, interval: 40 });
    const { url } = await serveGraph({ camera: { type: 'source', device } });
    const prepare = () => {
      const original = window.fetch;
      window.fetch = async (...args) => {
        const response = await original(...args);
        if (response.url.endsWith('whep')) window.refusal = [response.status, await response.clone().text()];
        return response;
      };
    };
    const page = await visit(url, { webRtc: true, prepare });
    await eventually(async () =>
      expect(await page.evaluate(() => window.refusal)).toEqual([501, expect.stringContaining('B-frames')]),
    );
    await says(page, '#state', 'Live');
    // Four pictures in a row, each 40 ms after the last, are one whole pattern of a P-frame and its B-frames.
    await page.evaluate(
      () =>
        new Promise((resolve) => {
          const video = document.querySelector('#video');
          const times = [];
          const note = (_, { mediaTime }) => {
            const span = mediaTime - times.at(-3);
            times.push(mediaTime);
            if (span > 0.1 && span < 0.14) resolve();
            else video.requestVideoFrameCallback(note);
          };
          video.requestVideoFrameCallback(note);
        }),
    );
    expect(await page.textContent('#form-label')).toBe('Video');
  });

  test('says what its endpoint is, to GET, HEAD and OPTIONS, and to no other site', async () => {
    const { url } = await serveGraph({ camera: PATTERN });
    for (const method of ['GET', 'HEAD', 'OPTIONS']) {
      const headers = { 'content-type': 'application/sdp', 'accept-post': 'application/sdp' };
      expect(await get(`${url}whep`, { method })).toMatchObject({ status: 200, text: '', headers });
      expect((await get(`${url}whep`, { method, headers: { origin: 'http://site.example' } })).status).toBe(403);
    }
    expect((await get(`${url}whep/00`)).status).toBe(404);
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
