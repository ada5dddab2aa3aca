// `framewire view`, by screenshots of headless Weston. The guest has the same with real dma-bufs.
import { fetchStatus, Host } from 'framewire';
import { expect, onTestFinished, test } from 'vitest';
import { frameOf, poolOf } from '../markers/support.js';
import { descriptorCount, eventually, framewire, socketPath, startHost } from '../support/processes.js';
import { describeUnless, lacking } from '../support/tools.js';
import { bitsOf, expectBars, SCREEN, session, startWeston } from './support.js';

const WIDE = { y: 60, width: 640, height: 360 };
const shows = (weston, check) => eventually(async () => check(await weston.screenshot()));

describeUnless(lacking('weston', 'ffmpeg'), 'view', () => {
  test('keeps the shape, goes black without a host, and follows the next one', async () => {
    const [env, host] = [session(), await startHost(['-d', 'test', '-r', '320x180', '--memory', 'memfd'])];
    const weston = await startWeston(env);
    const viewer = framewire(['view', host.socket, '--fullscreen', '--json'], { env });
    await shows(weston, (at) => {
      expectBars(at, WIDE);
      expect([at(40, 57), at(40, 423)].map(bitsOf)).toEqual([0, 0]);
    });
    const [descriptors, { published }] = [descriptorCount(viewer.pid), await fetchStatus(host.socket)];
    await eventually(async () => expect((await fetchStatus(host.socket)).published).toBeGreaterThan(published + 30));
    expect(descriptorCount(viewer.pid)).toBeLessThan(descriptors + 8);

    await host.stop('SIGKILL');
    await shows(weston, (at) => expect(bitsOf(at(120, 240))).toBe(0));
    await startHost(['-d', 'test', '-r', '160x240', '--format', 'YUYV', '--memory', 'memfd'], { socket: host.socket });
    await shows(weston, (at) => {
      expectBars(at, { x: 160, width: 320, height: 480 });
      expect(bitsOf(at(157, 240))).toBe(0);
    });
    const { code, log, json } = await viewer.stop();
    expect([
      code,
      log.match(/Converting each frame into shared memory, as the host's memory is not a dma-buf/g).length,
    ]).toEqual([0, 1]);
    expect(json.buffers).toBeLessThan(12);
    expect(json.shown).toBeGreaterThan(15);
  });

  test('shows H.264 in a window of its size', async () => {
    const [env, host] = [session(), await startHost(['-d', 'test', '-r', '320x180', '--encode'])];
    const weston = await startWeston(env);
    framewire(['view', host.socket], { env });
    await shows(weston, (at) => {
      const yellow = Array.from({ length: SCREEN.width * SCREEN.height }, (_, index) => [
        index % SCREEN.width,
        Math.floor(index / SCREEN.width),
      ]).find(([x, y]) => [2, 38].every((right) => bitsOf(at(x + right, y)) === 6));
      expectBars(at, { x: yellow[0] - 40, y: yellow[1], width: 320, height: 160 });
    });
  });

  test('stretches pixels that are not square, follows a lost camera and a change of format, and ends with the stream', async () => {
    const [env, host] = [session(), await Host.listen(socketPath())];
    onTestFinished(() => host.close());
    const weston = await startWeston(env);
    const viewer = framewire(['view', host.path, '--fullscreen'], { env });
    await new Promise((resolve) => host.once('join', resolve));
    async function publish(width, height, more) {
      const frame = await frameOf(await poolOf({ width, height, format: 'RGB3', ...more }), {
        width,
        height,
        data: new Uint8Array(width * height).fill(255),
      });
      host.publish(frame);
      frame.release();
    }
    const column = (at) => [130, 158, 162, 240].map((y) => bitsOf(at(5, y)));
    await publish(128, 64, { pixelAspect: { numerator: 2, denominator: 1 } });
    await shows(weston, (at) => expect(column(at)).toEqual([0, 0, 7, 7]));
    host.sourceLost('unplugged');
    await shows(weston, (at) => expect(column(at)).toEqual([0, 0, 0, 0]));
    await publish(64, 48);
    await shows(weston, (at) => expect(column(at)).toEqual([7, 7, 7, 7]));
    await host.end();
    expect((await viewer.done).code).toBe(0);
  });

  test('says when there is no compositor, or it goes', async () => {
    const [env, host] = [session(), await startHost(['-d', 'test', '-r', '160x120'])];
    expect(await framewire(['view', host.socket], { env }).done).toMatchObject({
      code: 1,
      log: expect.stringMatching('No Wayland compositor answers'),
    });
    const weston = await startWeston(env);
    const viewer = framewire(['view', host.socket], { env });
    await viewer.says(/Converting/);
    await weston.stop('SIGKILL');
    expect(await viewer.done).toMatchObject({ code: 1, log: expect.stringMatching('compositor has gone') });
  });
});
