// A camera's frames go to consumers without the event loop, in the commands that people run.
import { readFileSync, writeFileSync } from 'node:fs';
import { fetchStatus } from 'framewire';
import { expect, test } from 'vitest';
import { socket, startDaemon, startGraph } from '../daemon/support.js';
import { ffmpeg } from '../support/ffmpeg.js';
import { join, take } from '../support/frames.js';
import { vivid } from '../support/guest.js';
import { scratch, SPY, startHolder, startHost } from '../support/processes.js';

const CAMERA = { type: 'source', resolution: '320x180', fps: 30 };
const FRAMES = 240;

/** A module that counts the turns of its process's event loop, and writes the count and the time to a file on SIGUSR2. */
function counter() {
  const [module, file] = ['counter.mjs', 'count'].map((name) => `${scratch()}/${name}`);
  writeFileSync(
    module,
    `import { appendFileSync } from 'node:fs';
    const turns = () => performance.nodeTiming.uvMetricsInfo.loopCount;
    process.on('SIGUSR2', () => (appendFileSync(${JSON.stringify(file)}, turns() + ' ' + performance.now() + '\\n'), console.log('counted')));`,
  );
  return { env: { NODE_OPTIONS: `--import ${module}` }, file };
}

/** Turns of the event loop a second, while a consumer takes frames. */
async function wakesOf(host, { file }, path, meanwhile) {
  const client = await join(path);
  await take(client, 60);
  host.signal('SIGUSR2');
  await host.says(/^counted/);
  await Promise.all([take(client, FRAMES), meanwhile?.()]);
  host.signal('SIGUSR2');
  await host.says(/^counted/, 2);
  const [before, after] = readFileSync(file, 'utf8')
    .trim()
    .split('\n')
    .map((line) => line.split(' ').map(Number));
  // One turn is the signal's own.
  return (1000 * (after[0] - before[0] - 1)) / (after[1] - before[1]);
}

test('"stream" wakes its event loop at most twice a second', async () => {
  const count = counter();
  const host = await startHost(['-d', vivid(0), '-r', '320x180', '-F', 30], { env: count.env });
  expect(await wakesOf(host, count, host.socket)).toBeLessThanOrEqual(2);
});

test.each(['raw', 'compressed'])(
  'so does "run" with a %s camera, two sockets, a scrape and a stopped consumer',
  async (kind) => {
    const [count, jpeg] = [counter(), `${scratch()}/picture.jpg`];
    const compressed = kind === 'compressed';
    if (compressed) ffmpeg('-f', 'lavfi', '-i', 'testsrc=size=320x180', '-frames:v', 1, '-pix_fmt', 'yuvj422p', jpeg);
    const camera = { ...CAMERA, device: vivid(0), format: compressed ? 'MJPG' : 'NV12' };
    const nodes = {
      camera,
      a: socket('camera', 'a'),
      b: socket('camera', 'b'),
      web: { type: 'http', input: 'camera', port: 0 },
    };
    const daemon = await startDaemon(
      { nodes },
      { env: { ...count.env, ...(compressed && { LD_PRELOAD: SPY, SPY_JPEG: jpeg }) } },
    );
    const [, url] = await daemon.says(/live page is at (\S+)/);
    (await startHolder(`${daemon.directory}/b.sock`, 2)).signal('SIGSTOP');
    const scrape = async () =>
      expect(await (await fetch(`${url}metrics`)).text()).toMatch(/node_latency_seconds_count/);
    expect(await wakesOf(daemon, count, `${daemon.directory}/a.sock`, scrape)).toBeLessThanOrEqual(2);

    const client = await join(`${daemon.directory}/a.sock`);
    const [bytes] = await take(client, 1, (frame) => frame.read(({ planes }) => Buffer.from(planes[0])));
    expect(client.description.format).toBe(camera.format);
    if (compressed) expect(bytes.equals(readFileSync(jpeg))).toBe(true);
  },
);

test('frames flow while the event loop is blocked', async () => {
  const { directory } = await startGraph({ camera: { ...CAMERA, device: vivid(0) }, out: socket('camera') });
  const client = await join(`${directory}/camera.sock`);
  // The host is in this process, and nextSync never lets its event loop turn.
  for (let count = 0; count < 60; count++) client.nextSync().release();
  expect((await fetchStatus(`${directory}/camera.sock`)).published).toBeGreaterThanOrEqual(60);
});
