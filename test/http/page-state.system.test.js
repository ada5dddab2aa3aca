// What the page shows belongs to the stream and the request that it is for. And the timeline.
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { socket, startGraph } from '../daemon/support.js';
import { footage, recorded, TEN } from '../record/support.js';
import { probe } from '../support/ffmpeg.js';
import { join } from '../support/frames.js';
import { eventually, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { button, downloaded, NO_BROWSER, PHONE, says, useBrowser, visit } from './browser.js';
import { losableCamera } from './losable.js';
import { CONTROL, fileWith, get, mockCamera, PATTERN, serveGraph, WATCH } from './support.js';

const stopped = (folder = scratch()) => ({ path: `${folder}/%H%M%S.mp4`, autostart: false });

describeUnless(NO_BROWSER, 'the page', () => {
  useBrowser();

  test('on a phone plays the past across segments and a gap, downloads it, and makes a clip', async () => {
    const [folder, record] = [scratch(), await footage(9, { width: 320, height: 180 })];
    await record(`${folder}/%H%M%S.mp4`, 0, 3);
    await record(`${folder}/%H%M%S.mp4`, 7, 9, { shift: 30_000 });
    await record(`${folder}/event-%Y%m%d-%H%M%S.mp4`, 1, 2, { kind: 'clip', cause: '<b>door</b>' });
    const { url } = await serveGraph(recorded(stopped(folder), PATTERN), { controlTokenFile: fileWith(CONTROL) });
    const page = await visit(`${url}#token=${CONTROL}`, PHONE);
    await page.fill('#day', '2026-03-01');
    await says(page, '#events', '<b>door</b>');
    expect(await page.locator('#spans .footage').count()).toBe(2);
    await page.locator('#moment').fill(String(TEN + 1000));
    await says(page, '#state', 'Playback');
    const file = await downloaded(page, () => page.locator('#download').dispatchEvent('click'));
    expect(probe(file).frames).toBeGreaterThanOrEqual(60);
    await says(page, '#toast', 'end of the footage');
    await says(page, '#clock', /10:00:3[89]/);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(PHONE.viewport.width);
    await button(page, 'Back to live').click();
    await says(page, '#state', 'Live');
    await button(page, 'Clip').click();
    await says(page, '#events', 'page');
  });

  test('takes quick presses of Record in order, and says when nothing was recorded', async () => {
    const [camera, folder] = [losableCamera(), scratch()];
    const { node } = await startGraph({
      ...recorded(stopped(folder), await camera.start()),
      web: { type: 'http', input: 'camera', port: 0 },
    });
    const page = await visit(node('web').url);
    await says(page, '#state', 'Live');
    await page.evaluate(() => [1, 2, 3, 4].forEach(() => document.querySelector('#record').click()));
    await eventually(() => expect([readdirSync(folder).length, node('disk').recording]).toEqual([2, false]));
    await says(page, '#toast', 'Stopped recording to');
    camera.unplug('It was unplugged.');
    await says(page, '#state', 'Camera lost');
    await button(page, 'Record').click();
    await button(page, 'Stop').click();
    await says(page, '#toast', 'Nothing was recorded. It was unplugged.');
  });

  test("shows a recorder's failure, in full screen too, and records nothing in its place", async () => {
    const page = await visit((await serveGraph(recorded(stopped(fileWith('')), PATTERN, {}))).url);
    await says(page, '#state', 'Live');
    await button(page, 'Expand').click();
    await button(page, 'Record').click();
    await says(page, '#viewer:fullscreen #toast', 'Cannot write');
    await says(page, '#record', 'Record');
    const failed = await visit((await serveGraph(recorded({ path: `${fileWith('')}/a.mp4` }, PATTERN))).url);
    await says(failed, '#recorder-trouble', /Footage is being lost.*Cannot write/);
  });

  test('keeps the stream in the address, and nothing of one stream under the name of another', async () => {
    const nodes = { one: mockCamera(), two: mockCamera(), gone: { type: 'source', device: `${scratch()}/video9` } };
    const { url } = await serveGraph(nodes, { streams: { 'front-door': 'one', back: 'two', gone: 'gone' } });
    const page = await visit(`${url}#stream=back`, PHONE);
    await page.fill('#control-brightness', '7');
    await page.locator('#control-brightness').blur();
    await eventually(() => expect([nodes.one.value('brightness'), nodes.two.value('brightness')]).toEqual([128, 7]));
    await page.selectOption('#streams', 'front-door');
    await says(page, '#format', /[1-9]\d\.\d fps/);
    expect(await page.locator('#format').evaluate((it) => it.scrollWidth <= it.clientWidth)).toBe(true);
    await says(page, '#state', 'Live');
    await button(page, 'Record').click();
    await says(page, '#record', /Stop 0:0[1-9]/);
    expect(await downloaded(page, () => page.selectOption('#streams', 'gone'))).toMatch(/front-door-.*\.mp4$/);
    await says(page, '#state', /Stream failed|Camera lost/);
    const blank = () =>
      page.locator('#still').evaluate((it) =>
        it
          .getContext('2d')
          .getImageData(0, 0, it.width, it.height)
          .data.every((value) => value === 0),
      );
    await eventually(async () => expect(await blank()).toBe(true));
    expect([await page.locator('.control').count(), await page.textContent('#record-label')]).toEqual([0, 'Record']);
    await page.reload();
    await says(page, '#state', /Stream failed|Camera lost/);
    expect(await page.inputValue('#streams')).toBe('gone');
  });

  test('stays true while text is selected, and gives the rate of an encoder that is watched as JPEG', async () => {
    const nodes = { camera: PATTERN, video: { type: 'encode', input: 'camera' }, out: socket('camera') };
    const { directory, node } = await startGraph({ ...nodes, web: { type: 'http', input: 'video', port: 0 } });
    await join(`${directory}/camera.sock`, { name: 'first' });
    const page = await visit(node('web').url, { form: 'jpeg' });
    await says(page, '#format', /[1-9]\d\.\d fps/);
    await page.locator('#consumers small').selectText();
    await join(`${directory}/camera.sock`, { name: 'second' });
    await says(page, '#consumers', 'second');
    expect(await page.evaluate(() => String(getSelection()))).toMatch(/^pid \d+/);
  });

  test('saves no old picture when the server is gone', async () => {
    const page = await visit((await serveGraph({ camera: PATTERN })).url);
    await says(page, '#state', 'Live');
    await page.route('**/snapshot.jpg', (route) => route.abort());
    await button(page, 'Snapshot').click();
    await says(page, '#toast', 'No picture was saved. Framewire does not answer.');
  });

  test('with a token has links that work, keeps it against an old link, and signs out', async () => {
    const { url } = await serveGraph({ camera: PATTERN }, { tokenFile: fileWith(WATCH) });
    const page = await visit(`${url}#token=${WATCH}`);
    await says(page, '#state', 'Live');
    const link = await page.getAttribute('footer a', 'href');
    expect([(await get(url + link)).status, link.includes(WATCH)]).toEqual([200, false]);
    await page.goto(`${url}#token=an-old-token-0123456789`);
    await says(page, '#toast', 'the one you had stays');
    await button(page, 'Sign out').click();
    await says(page, '#state', 'Locked');
  });

  test('is live in eight windows of one browser', async () => {
    const { url } = await serveGraph({ camera: { ...PATTERN, fps: 5 } });
    // A window that is starved of CPU reconnects, so the windows are small, and none has to be live at a given moment.
    const pages = [await visit(url, { form: 'jpeg', viewport: { width: 320, height: 240 } })];
    while (pages.length < 8) await (pages[pages.length] = await pages[0].context().newPage()).goto(url);
    await Promise.all(pages.map((page) => says(page, '#state', 'Live')));
    await eventually(async () => expect((await get(`${url}status`)).json.streams[0].viewers.jpeg).toBe(8));
  });
});
