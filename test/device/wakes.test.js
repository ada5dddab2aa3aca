// A camera's frames go to consumers without the event loop, in the commands that people run.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fetchStatus } from 'framewire';
import { expect, test } from 'vitest';
import { socket, startDaemon, startGraph } from '../daemon/support.js';
import { ffmpeg } from '../support/ffmpeg.js';
import { join, take } from '../support/frames.js';
import { vivid } from '../support/guest.js';
import { scratch, SPY, startHolder, startHost } from '../support/processes.js';

const CAMERA = { type: 'source', resolution: '320x180', fps: 30 };
/** Fifteen seconds, in which Prometheus's example configuration scrapes once. */
const FRAMES = 450;

/** How often a second the kernel woke the host's main thread, while a consumer took frames. */
async function wakesOf({ pid }, path, meanwhile) {
  const count = () =>
    Number(/^voluntary_ctxt_switches:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/task/${pid}/status`, 'utf8'))[1]);
  const client = await join(path);
  await take(client, 60);
  const [before, since] = [count(), performance.now()];
  await Promise.all([take(client, FRAMES), meanwhile?.()]);
  const rate = (1000 * (count() - before)) / (performance.now() - since);
  // docs/performance.md quotes this.
  console.log(`${rate.toFixed(2)} wakes a second`);
  return rate;
}

test('"stream" wakes its event loop at most twice a second', async () => {
  const host = await startHost(['-d', vivid(0), '-r', '320x180', '-F', 30]);
  expect(await wakesOf(host, host.socket)).toBeLessThanOrEqual(2);
});

test.each(['raw', 'compressed'])(
  'so does "run" with a %s camera, two sockets, a scrape and a stopped consumer',
  async (kind) => {
    execFileSync('ip', ['link', 'set', 'lo', 'up']);
    const jpeg = `${scratch()}/picture.jpg`;
    const compressed = kind === 'compressed';
    if (compressed) ffmpeg('-f', 'lavfi', '-i', 'testsrc=size=320x180', '-frames:v', 1, '-pix_fmt', 'yuvj422p', jpeg);
    const camera = { ...CAMERA, device: vivid(0), format: compressed ? 'MJPG' : 'NV12' };
    const nodes = {
      camera,
      a: socket('camera', 'a'),
      b: socket('camera', 'b'),
      web: { type: 'http', input: 'camera', port: 0 },
    };
    const daemon = await startDaemon({ nodes }, { env: compressed ? { LD_PRELOAD: SPY, SPY_JPEG: jpeg } : {} });
    const [, url] = await daemon.says(/live page is at (\S+)/);
    (await startHolder(`${daemon.directory}/b.sock`, 2)).signal('SIGSTOP');
    const scrape = async () =>
      expect(await (await fetch(`${url}metrics`)).text()).toMatch(/node_latency_seconds_count/);
    // The first one loads its code.
    await scrape();
    expect(await wakesOf(daemon, `${daemon.directory}/a.sock`, scrape)).toBeLessThanOrEqual(2);

    const client = await join(`${daemon.directory}/a.sock`);
    const [bytes] = await take(client, 1, (frame) => frame.read(({ planes }) => Buffer.from(planes[0])));
    expect(client.description.format).toBe(camera.format);
    if (compressed) expect(bytes.equals(readFileSync(jpeg))).toBe(true);
  },
);

test('frames flow while the event loop is blocked', async () => {
  const { directory } = await startGraph({ camera: { ...CAMERA, device: vivid(0) }, out: socket('camera') });
  const client = await join(`${directory}/camera.sock`);
  // Starting the camera does take the event loop.
  await take(client, 1);
  // The host is in this process, and nextSync never lets its event loop turn.
  for (let count = 0; count < 60; count++) client.nextSync({ timeout: 60_000 }).release();
  expect((await fetchStatus(`${directory}/camera.sock`)).published).toBeGreaterThanOrEqual(60);
});
