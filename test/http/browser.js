// Drives the live page in Chromium.
import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { NO_FFMPEG, NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { eventually, scratch } from '../support/processes.js';
import { lacking } from '../support/tools.js';

export const PHONE = { viewport: { width: 360, height: 740 }, isMobile: true, hasTouch: true };

export const NO_BROWSER = NO_SOFTWARE_CODECS ?? NO_FFMPEG ?? lacking('chromium');

export let browser;

/** Call it in a suite that uses `visit`. */
export function useBrowser(args = []) {
  beforeAll(async () => {
    const executablePath = execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim();
    browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic', ...args], timeout: 0 });
  });
  afterAll(() => browser?.close());
}

/** Any request to another origin, and any error in the page's scripts, fails the test. It has WebRTC only if asked. */
export async function visit(url, { form, prepare, webRtc, ...options } = {}) {
  const context = await browser.newContext({ viewport: { width: 1000, height: 700 }, ...options });
  const problems = [];
  onTestFinished(async () => {
    await context.close();
    expect(problems).toEqual([]);
  });
  context.setDefaultTimeout(0);
  if (!webRtc) await context.addInitScript(() => delete window.RTCPeerConnection);
  if (form) await context.addInitScript((value) => localStorage.setItem('framewire-form', value), form);
  if (prepare) await context.addInitScript(prepare);
  const page = await context.newPage();
  page.on('pageerror', (error) => problems.push(error));
  page.on('console', (message) => /Content Security Policy/.test(message.text()) && problems.push(message.text()));
  page.on(
    'request',
    (request) => new URL(request.url()).origin === new URL(url).origin || problems.push(request.url()),
  );
  await page.goto(url);
  return page;
}

export const says = (page, selector, text) => page.locator(selector, { hasText: text }).waitFor();
export const button = (page, name) => page.getByRole('button', { name });

/** The number in the test pattern that is on the screen. */
export const shownNumber = (page) =>
  page.evaluate(() => {
    const image = document.querySelector('video:not([hidden])') ?? document.querySelector('#still');
    const width = image.videoWidth ?? image.width;
    const pen = new OffscreenCanvas(width, 4).getContext('2d');
    pen.drawImage(image, 0, 0);
    const bit = (at) => Number(pen.getImageData(((at + 0.5) * width) / 32, 2, 1, 1).data[1] > 128);
    return Array.from({ length: 32 }, (_, at) => bit(at)).reduce((number, next) => 2 * number + next);
  });

export const moves = async (page, past) =>
  eventually(async () => expect(await shownNumber(page)).toBeGreaterThan(past));

export async function downloaded(page, click) {
  const [download] = await Promise.all([page.waitForEvent('download'), click()]);
  const path = `${scratch()}/${download.suggestedFilename()}`;
  await download.saveAs(path);
  return path;
}
