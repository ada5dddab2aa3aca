// The page of a site: all cameras at once, playback, ranges and events.
import { expect, test } from 'vitest';
import { footage, recorded, TEN } from '../record/support.js';
import { probe } from '../support/ffmpeg.js';
import { eventually, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { model } from '../vision/site.js';
import { button, downloaded, NO_BROWSER, says, useBrowser, visit } from './browser.js';
import { CONTROL, fileWith, PATTERN, serveGraph, statusOf, WATCH } from './support.js';

const NARROW = { viewport: { width: 320, height: 640 }, isMobile: true, hasTouch: true };
const LANDSCAPE = { viewport: { width: 640, height: 320 }, isMobile: true, hasTouch: true };
const BERLIN = { timezoneId: 'Europe/Berlin' };
const SLOW = { ...PATTERN, fps: 10 };

/** Serves footage. `write` gets a function that records seconds of it from a time on, as a segment or as an event. */
async function serveFootage(seconds, write) {
  const [folder, record] = [scratch(), await footage(seconds, { width: 160, height: 90 })];
  await write((time, length, cause) =>
    record(`${folder}/${cause ? 'event-' : ''}%Y%m%d-%H%M%S.mp4`, 0, length, {
      shift: time - TEN,
      ...(cause && { kind: 'clip', cause, segment: 60_000, causeTimestamp: 8_000_000_000n }),
    }),
  );
  return serveGraph(recorded({ path: `${folder}/%Y%m%d-%H%M%S.mp4`, autostart: false }, SLOW));
}

const fits = (page) => page.evaluate(() => document.documentElement.scrollWidth <= innerWidth);
const visible = (page, ...ids) => Promise.all(ids.map((id) => page.isVisible(id)));
const shot = (page, name) =>
  process.env.SCREENSHOTS && page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png` });

describeUnless(NO_BROWSER, 'the page', () => {
  useBrowser();

  test('opens on all cameras with the worst state in the header, and keeps its camera through a reload', async () => {
    const nodes = { one: SLOW, two: SLOW, gone: { type: 'source', device: `${scratch()}/video9` } };
    const { url, graph, web } = await serveGraph(nodes, { streams: { one: 'one', two: 'two', gone: 'gone' } });
    const page = await visit(`${url}#stream=nosuch`, NARROW);
    await says(page, '#overview-note', 'no camera "nosuch"');
    await says(page, '#tiles li:last-child', /gone(Stream failed|Camera lost).*video9/);
    await says(page, '#state', /Stream failed|Camera lost/);
    await eventually(async () => expect(await page.getAttribute('#tiles canvas', 'width')).toBe('320'));
    expect([await fits(page), await page.isVisible('#viewer')]).toEqual([true, false]);
    await shot(page, 'overview');

    await page.click('#tiles li:nth-child(2) a');
    await says(page, '#state', 'Live');
    await says(page, '#others', /^gone: /);
    await says(page, '#graph', /^two(?!.*gone).*web/);
    await button(page, 'Zoom').click();
    await graph.reload({ nodes: { ...nodes, web: { ...web, streams: { more: 'one', ...web.streams } } } });
    await page.locator('#streams option', { hasText: 'more' }).waitFor({ state: 'attached' });
    expect(await page.inputValue('#streams')).toBe('two');
    await shot(page, 'live');
    await page.selectOption('#streams', 'gone');
    expect(await page.locator('#zoom-label, #focus-value').allTextContents()).toEqual(['Zoom', '']);
    await page.goBack();
    await eventually(async () => expect(await page.inputValue('#streams')).toBe('two'));
  });

  test("steps through 64 events in the hour that repeats, and downloads in the browser's zone", async () => {
    const first = Date.parse('2026-10-25T00:30:00Z');
    const { url } = await serveFootage(3, async (record) => {
      for (let index = 0; index < 64; index++)
        await record(first + 60_000 * index, 3, 'person in a zone with a long name');
    });
    const page = await visit(`${url}#day=2026-10-25`, { ...NARROW, ...BERLIN });
    await says(page, '#event-count', /^64 events/);
    const times = await page.locator('#events b').allTextContents();
    expect([times.length, times[0], times[60], await page.textContent('#zone')]).toEqual([
      64,
      '02:30:01 +0200',
      '02:30:01 +0100',
      'Times in Europe/Berlin',
    ]);
    expect(await page.locator('#events small').first().textContent()).toBe('until 02:30:03 +0200');
    expect((await page.locator('#events span').first().boundingBox()).width).toBeGreaterThan(100);

    await page.locator('#events .play').nth(59).click();
    await button(page, 'Next event').click();
    await says(page, '#event-count', '61 of 64');
    await says(page, '#range-text', '02:30:00 +0100 to 02:30:03 +0100');
    expect(await visible(page, '#record', '#clip', '#snapshot', '#past-snapshot', '#pause')).toEqual([
      false,
      false,
      false,
      true,
      true,
    ]);
    expect(await fits(page)).toBe(true);
    await shot(page, 'playback');
    const file = await downloaded(page, () => page.click('#download'));
    expect([file, probe(file).frames]).toEqual([expect.stringMatching(/camera-20261025-023000\+0100\.mp4$/), 90]);

    await page.setViewportSize(LANDSCAPE.viewport);
    await page.locator('#events').scrollIntoViewIfNeeded();
    for (const id of ['#stage', '#player']) {
      const { y, height } = await page.locator(id).boundingBox();
      expect([y >= 0, y + height <= 320], id).toEqual([true, true]);
    }
    await shot(page, 'landscape');
    await page.selectOption('#scale', '240');
    const ticks = await page.evaluate(() => {
      const { min, max } = document.querySelector('#moment');
      const timeOf = ({ style }) =>
        Math.round((Number(min) + (parseFloat(style.left) / 100) * (max - min)) / 100) * 100;
      return [...document.querySelectorAll('#ticks span')].map((tick) => timeOf(tick) % 60_000);
    });
    expect(ticks).toEqual([0, 0, 0, 0]);
  });

  test('plays an event from just before its cause, says where a download starts, and asks for no token that there is not', async () => {
    const [folder, record] = [scratch(), await footage(8, { width: 160, height: 90 })];
    const clip = { kind: 'clip', cause: 'person', segment: 60_000, causeTimestamp: 14_000_000_000n };
    await record(`${folder}/event-%Y%m%d-%H%M%S.mp4`, 0, 8, clip);
    const nodes = recorded({ path: `${folder}/%Y%m%d-%H%M%S.mp4`, autostart: false }, SLOW);
    const { url } = await serveGraph(nodes, { recordings: 'watch' });
    const page = await visit(`${url}#day=2026-03-01`, { ...NARROW, extraHTTPHeaders: { 'X-Real-IP': '127.0.0.1' } });
    await says(page, '#event-count', '1 event');
    expect(await visible(page, '#login', '#clip')).toEqual([false, false]);
    await shot(page, 'event');
    const address = await page.evaluate(() => (document.querySelector('#events .play').click(), location.hash));
    expect(address).toContain(`at=${TEN + 4000}&from=${TEN}&to=${TEN + 8000}`);

    await page.goto(`${url}#at=${TEN}&from=${TEN - 5000}&to=${TEN + 2000}`);
    await says(page, '#range-text', '09:59:55');
    expect(await downloaded(page, () => page.click('#download'))).toMatch(/camera-20260301-100000\.mp4$/);
  });

  test('plays through a lost network and across midnight, keeps the moment in the address, and says why a download fails', async () => {
    const midnight = Date.parse('2026-03-01T23:00:00Z');
    const { url } = await serveFootage(3, async (record) => {
      await record(midnight - 20_000, 2);
      await record(midnight + 60_000, 3);
    });
    const page = await visit(url, BERLIN);
    await says(page, '#state', 'Live');
    await page.route('**/footage.mp4*', (route) => route.abort());
    await page.goto(`${url}#at=${midnight - 20_000}`);
    await says(page, '#state', 'Waiting');
    expect(await page.inputValue('#day')).toBe('2026-03-01');
    await page.unroute('**/footage.mp4*');
    await says(page, '#toast', /Skipped 7\d s/);
    await says(page, '#toast', 'end of the footage');
    await eventually(() => expect(Number(/at=(\d+)/.exec(page.url())[1])).toBeGreaterThan(midnight + 61_000));
    expect(await downloaded(page, () => page.keyboard.press('s'))).toMatch(/camera-20260302-00010\d\.jpg$/);
    await page.reload();
    await says(page, '#clock', '00:01:0');
    expect(await page.inputValue('#day')).toBe('2026-03-02');

    await page.locator('#range-from').fill(String(midnight + 3_600_000));
    await page.click('#download');
    await says(page, '#toast', 'Nothing was downloaded. There is no MP4 footage');
    await shot(page, 'desktop');
  });

  test('goes live where playback reaches the present, and offers no clip that is still being written', async () => {
    const disk = { path: `${scratch()}/%H%M%S.mp4`, clips: { after: '1min' } };
    const { url, graph } = await serveGraph(recorded(disk, SLOW));
    const { file } = await graph.command({ command: 'clip' });
    const page = await visit(url);
    await says(page, '#events .save:disabled', 'Recording');
    const { recordings } = await (await fetch(`${url}recordings?kind=clip`)).json();
    const { headers } = await fetch(new URL(`${recordings[0].url}?download`, url), { method: 'HEAD' });
    expect(headers.get('content-disposition')).toContain(file.split('/').at(-1).replace('.mp4', '.partial.mp4'));

    await page.goto(`${url}#at=${Date.now() - 500}`);
    await says(page, '#toast', 'the present');
    await says(page, '#state', 'Live');
  });

  test("draws a slow detector's boxes with a word about it, as one viewer, with captions that keep their size", async () => {
    const detect = { type: 'detect', input: 'camera', ...model({ milliseconds: 2500 }) };
    const { url } = await serveGraph({ camera: SLOW, detect });
    const page = await visit(url, { form: 'jpeg' });
    await says(page, '#boxes-note', 'slow');
    const height = () => eventually(async () => (await page.locator('#boxes span').boundingBox()).height);
    const plain = await height();
    await page.keyboard.type('zz');
    expect(await height()).toBeCloseTo(plain, 0);
    await page.keyboard.type('l');
    expect([
      await page.isVisible('#boxes span'),
      (await statusOf(url)).nodes.find(({ id }) => id === 'web').viewers,
    ]).toEqual([false, 1]);
  });

  test('has no working button while it is locked, and does not blame a token for the network', async () => {
    const { url } = await serveGraph(recorded({ path: `${scratch()}/a.mp4`, autostart: false }, SLOW), {
      tokenFile: fileWith(WATCH),
      controlTokenFile: fileWith(CONTROL),
    });
    const page = await visit(url);
    const enter = (token) => page.fill('#token', token).then(() => button(page, 'Unlock').click());
    await says(page, '#state', 'Locked');
    expect(await page.locator('#tools button:enabled').count()).toBe(0);
    await enter(WATCH);
    await says(page, '#state', 'Live');
    await page.route('**/status', (route) => route.abort());
    await enter(CONTROL);
    await says(page, '#toast', 'could not be tried. Framewire does not answer');
  });
});
