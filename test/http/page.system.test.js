// The live page, in Chromium.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { expectBars, pixelsOf, probe } from '../support/ffmpeg.js';
import { join } from '../support/frames.js';
import { eventually, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import {
  browser,
  button,
  downloaded,
  moves,
  NO_BROWSER,
  PHONE,
  says,
  shownNumber,
  useBrowser,
  visit,
} from './browser.js';
import { losableCamera, serveLosable } from './losable.js';
import {
  CONTROL,
  fileWith,
  get,
  metric,
  mockCamera,
  open,
  PATTERN,
  serve,
  serveGraph,
  SMALL,
  statusOf,
  WATCH,
} from './support.js';

const FORMS = ['video', 'jpeg'];

describeUnless(NO_BROWSER, 'the page', () => {
  useBrowser();

  test('shows a moving picture in both forms, the graph, and what consumers hold, with names as text', async () => {
    const { url, socket } = await serve();
    const name = '<img src=x onerror=alert(1)>';
    const { sequence } = await (await join(socket, { name, hold: 1 })).next();
    const page = await visit(url);
    for (const form of FORMS) {
      const only = { jpeg: 0, video: 0, [form]: 1 };
      await eventually(async () => expect((await statusOf(url)).streams[0].viewers).toEqual(only));
      await says(page, '#state', 'Live');
      await moves(page, (await statusOf(url)).nodes[0].frames + 5);
      await page.click('#form');
    }
    await says(page, '#graph', /source[\d.]+ fps320×180 NV12.*source\.h264/);
    await says(page, '#consumers', new RegExp(`holds 1 of 1.*frame ${sequence}, `));
    expect(await page.locator('#consumers b').allTextContents()).toEqual([name]);
    await says(page, '#clipping', /black: 2\d%/);
    await says(page, '#controls-hint', 'no controls');

    await page.keyboard.type('gz');
    const [frame, lens] = [await page.locator('#frame').boundingBox(), await page.locator('#lens').boundingBox()];
    expect(lens.width / frame.width).toBeCloseTo(2);
    await page.locator('#grid').waitFor();
  });

  test('on a phone it fits, and sets controls while the picture stays in view', async () => {
    const camera = mockCamera();
    const page = await visit((await serveGraph({ camera })).url, PHONE);
    const gain = page.getByRole('slider', { name: 'gain' });
    await page.getByRole('slider', { name: 'brightness' }).fill('200');
    await page.getByRole('combobox', { name: 'power line' }).selectOption('<b>60</b> Hz');
    expect(await gain.isDisabled()).toBe(true);
    await page.getByRole('checkbox', { name: 'auto gain' }).uncheck();
    await gain.fill('55');
    await page.locator('#control-refocus').tap();
    const values = () => ['brightness', 'power_line', 'auto_gain', 'gain', 'refocus'].map(camera.value);
    await eventually(() => expect(values()).toEqual([200, '<b>60</b> Hz', false, 55, true]));
    await button(page, 'Reset brightness').tap();
    await eventually(async () => expect(await page.inputValue('#control-brightness')).toBe('128'));

    await page.locator('#consumers').scrollIntoViewIfNeeded();
    expect(await page.locator('#stage').boundingBox()).toMatchObject({ y: 0, width: 360 });
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
  });

  test('saves a snapshot, and a recording where the graph has no recorder', async () => {
    const { url } = await serve();
    const page = await visit(url, { form: 'jpeg' });
    const still = await downloaded(page, () => button(page, 'Snapshot').click());
    expect(still).toMatch(/\/camera-\d{8}-\d{6}\.jpg$/);
    expectBars(pixelsOf(still, 'rgb24'), 320, 180);

    await button(page, 'Record').click();
    await says(page, '#record', /Stop 0:(?!00)/);
    const clip = await downloaded(page, () => button(page, 'Stop').click());
    expect(probe(clip, { uneven: true })).toMatchObject({ codec_name: 'h264', width: 320 });
  });

  test("starts and stops the graph's recorder", async () => {
    const video = { type: 'encode', input: 'camera' };
    const disk = { type: 'record', input: 'video', path: `${scratch()}/%H%M%S.mp4`, autostart: false };
    const { url } = await serveGraph({ camera: PATTERN, video, disk });
    const page = await visit(url);
    await says(page, '#state', 'Live');
    await button(page, 'Record').click();
    await eventually(async () =>
      expect((await get(`${url}record`)).json).toEqual({ recording: true, file: expect.any(String) }),
    );
    await button(page, 'Stop').click();
    await says(page, '#toast', 'Stopped recording to');
    const [, file] = /to (.*)/.exec(await page.textContent('#toast'));
    expect(probe(file, { uneven: true }).width).toBe(320);
  });

  test('says plainly when the camera is lost, and when the server is gone, and comes back by itself', async () => {
    const camera = losableCamera();
    const { url, close } = await serveLosable([camera]);
    const page = await visit(url);
    await says(page, '#state', 'Live');
    camera.unplug('<i>Cam</i> was unplugged.');
    await says(page, '#notice', /Camera lost\s*<i>Cam<\/i> was unplugged/);
    const last = camera.sequence();
    camera.plug();
    await page.locator('#notice').waitFor({ state: 'hidden' });
    await moves(page, last + 5);

    await close();
    await says(page, '#notice', 'Offline');
    await serveGraph({ camera: mockCamera() }, { port: Number(new URL(url).port) });
    await says(page, '#state', 'Live');
  });

  test('asks for a token, takes one from a link, and unlocks the controls only for theirs', async () => {
    const { url } = await serveGraph(
      { camera: mockCamera() },
      {
        tokenFile: fileWith(WATCH),
        controlTokenFile: fileWith(CONTROL),
      },
    );
    const page = await visit(url);
    const enter = (token) => page.fill('#token', token).then(() => button(page, 'Unlock').click());
    await says(page, '#state', 'Locked');
    await enter('wrong');
    await says(page, '#login', 'That token is wrong');
    await enter(WATCH);
    await says(page, '#state', 'Live');
    expect(await page.isDisabled('#control-brightness')).toBe(true);
    await enter('wrong');
    await says(page, '#toast', 'not the control token');
    await enter(CONTROL);
    await page.fill('#control-brightness', '1');

    const linked = await visit(`${url}#token=${WATCH}`);
    await says(linked, '#state', 'Live');
    expect(linked.url()).toBe(url);
  });

  test('switches between streams, and shows one alone under its prefix', async () => {
    const cameras = { one: mockCamera(), two: mockCamera({ resolution: '640x360' }) };
    const { url } = await serveGraph(cameras, { streams: { front: 'one', back: 'two' } });
    const page = await visit(url);
    await page.selectOption('#streams', 'back');
    const width = () => page.locator('video').evaluate(({ videoWidth }) => videoWidth);
    await eventually(async () => expect(await width()).toBe(640));
    await page.goto(`${url}front`);
    await says(page, '#state', 'Live');
    expect([await width(), await page.isHidden('#streams')]).toEqual([320, true]);
  });

  test('falls back to JPEG in a browser that cannot play the video', async () => {
    const page = await visit((await serve()).url, { prepare: () => (MediaSource.isTypeSupported = () => false) });
    await says(page, '#state', 'Live');
    await says(page, '#form', 'JPEG');
  });

  test.each(FORMS)('a hidden tab stops its %s stream, and starts again at the present', async (form) => {
    const { url } = await serve();
    const page = await visit(url, { form });
    await says(page, '#state', 'Live');
    // A headless browser has no tabs to switch between.
    const hide = (value) =>
      page.evaluate((hidden) => {
        Object.defineProperty(document, 'hidden', { value: hidden, configurable: true });
        document.dispatchEvent(new Event('visibilitychange'));
      }, value);
    await hide(true);
    await eventually(async () => expect((await statusOf(url)).streams[0].viewers[form]).toBe(0));
    const stale = await shownNumber(page);
    await eventually(async () => expect((await statusOf(url)).nodes[0].frames).toBeGreaterThan(stale + 40));
    await hide(false);
    const next = await eventually(async () => {
      const number = await shownNumber(page);
      // A video that is seeking cannot be drawn, which reads as 0.
      expect([stale, 0]).not.toContain(number);
      return number;
    });
    expect(next).toBeGreaterThan(stale + 30);
  });

  test.each(FORMS)('a tab that stops reading %s catches up, and another viewer misses nothing', async (form) => {
    const { url } = await serve([...SMALL, '-F', 10]);
    const page = await visit(url, { form });
    await says(page, '#state', 'Live');
    (await open(`${url}stream.mp4`)).resume();
    const live = async () => (await statusOf(url)).nodes[0].frames;
    const tools = await page.context().newCDPSession(page);
    await tools.send('Debugger.enable');
    await Promise.all([once(tools, 'Debugger.paused'), tools.send('Debugger.pause')]);
    const paused = await live();
    await eventually(async () => expect(await live()).toBeGreaterThan(paused + 30));
    await tools.send('Debugger.disable');
    await eventually(async () => expect(-(await shownNumber(page)) + (await live())).toBeLessThan(10));
    expect(await metric(url, 'framewire_http_skipped_frames_total{stream="camera",form="video"}')).toBe(0);
  });

  test('another website can neither show, read, frame nor control the camera', async () => {
    const camera = mockCamera();
    const { url } = await serveGraph({ camera });
    const site = createServer((_, response) => response.setHeader('content-type', 'text/html').end('<body>'));
    onTestFinished(() => (site.close(), site.closeAllConnections()));
    await once(site.listen(0, '127.0.0.1'), 'listening');
    const page = await browser.newPage();
    onTestFinished(() => page.close());
    await page.goto(`http://127.0.0.1:${site.address().port}/`, { timeout: 0 });
    const outcomes = await page.evaluate((base) => {
      const embed = (tag, route) =>
        new Promise((resolve) => {
          const [onload, onerror] = [() => resolve('loaded'), () => resolve('refused')];
          const properties = {
            onload,
            onloadeddata: onload,
            onerror,
            referrerPolicy: 'no-referrer',
            src: base + route,
          };
          document.body.append(Object.assign(document.createElement(tag), properties));
        });
      const call = (route, options) =>
        fetch(base + route, options).then(
          () => 'loaded',
          () => 'refused',
        );
      const change = { method: 'POST', body: '{"brightness":1}', headers: { 'content-type': 'application/json' } };
      return Promise.all([
        embed('img', 'snapshot.jpg'),
        embed('img', 'stream.mjpg'),
        embed('video', 'stream.mp4'),
        call('status'),
        call('controls', change),
        call('controls', { ...change, mode: 'no-cors' }),
        embed('iframe', ''),
      ]);
    }, url);
    // A frame that was refused still says that it has loaded.
    expect(new Set(outcomes.slice(0, -1))).toEqual(new Set(['refused']));
    expect([await page.frames()[1].locator('#stage').count(), camera.value('brightness')]).toEqual([0, 128]);

    await page.goto(`${url}stream.mjpg`, { waitUntil: 'commit', timeout: 0 });
    await eventually(async () => expect(await page.evaluate(() => document.images[0]?.naturalWidth)).toBe(320));
  });
});
