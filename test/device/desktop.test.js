// The outputs for other programs, on vivid's dma-bufs: Weston 14 with Mesa, PipeWire 1.4, and a V4L2 output device.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { expectBars, session, startWeston } from '../desktop/support.js';
import { numberIn } from '../support/frames.js';
import { nodeNamed, resetVividAfterwards, setControls, v4l2ctl, vivid } from '../support/guest.js';
import { eventually, framewire, scratch, start, startHost } from '../support/processes.js';

describe("Debian 13's programs", () => {
  const root = readFileSync('/run/out/debian-root', 'utf8');
  const MOUNTS = ['dev', 'proc', 'sys', 'run'];
  const within = (env) => ['chroot', root, 'env', '-C', env.HOME];
  beforeAll(() => MOUNTS.forEach((name) => execFileSync('mount', ['--rbind', `/${name}`, `${root}/${name}`])));
  afterAll(() => MOUNTS.forEach((name) => execFileSync('umount', ['--lazy', `${root}/${name}`])));

  test(
    "Weston shows the camera's own dma-bufs, and converts those that it cannot take",
    { timeout: 400_000 },
    async () => {
      const env = session();
      resetVividAfterwards([vivid(0), vivid(1)]);
      for (const instance of [0, 1]) setControls(vivid(instance), { osd_text_mode: 2 });
      const weston = await startWeston(env, ['--backend=headless', '--renderer=gl', '--shell=kiosk'], within(env));
      for (const [instance, format, memory, says] of [
        [0, 'NV12', 'expbuf', /own dma-bufs/],
        [1, 'NM12', 'heap', /own dma-bufs/],
        [0, 'GRBG', 'expbuf', /Converting each frame into shared memory, as the compositor does not take GRBG/],
      ]) {
        const host = await startHost([
          '-d',
          vivid(instance),
          '-r',
          '320x180',
          '--format',
          format,
          '--memory',
          memory,
          '-F',
          2,
        ]);
        const viewer = framewire(['view', host.socket, '--fullscreen', '--json'], { env });
        await viewer.says(/own dma-bufs|Converting/);
        expect(viewer.log).toMatch(says);
        await eventually(async () => expectBars(await weston.screenshot(), { y: 60, width: 640, height: 360 }));
        const { json } = await viewer.stop();
        expect(json.converted).toBe(format === 'GRBG' ? json.shown : 0);
        await host.stop();
      }
    },
  );

  test(
    "PipeWire settles on the modifier, and GStreamer gets the camera's own dma-bufs",
    { timeout: 400_000 },
    async () => {
      const env = session();
      const run = (...command) => start('chroot', [...within(env).slice(1), ...command], { env });
      run('pipewire');
      const host = await startHost(['-d', vivid(0), '-r', '320x180', '--format', 'YUYV', '--memory', 'heap', '-F', 5]);
      const bridge = framewire(['pipewire', host.socket, '--json'], { env });
      await bridge.says(/PipeWire has the camera/);
      const caps = 'video/x-raw(memory:DMABuf),format=DMA_DRM,drm-format=YUYV';
      const reader = run(
        'gst-launch-1.0',
        '-q',
        'pipewiresrc',
        'client-name=reader',
        'num-buffers=12',
        '!',
        caps,
        '!',
        'filesink',
        'location=out',
      );
      // With no session manager, nothing else makes the link.
      const port = await eventually(async () => (await run('pw-link', '-i').done).stdout.match(/^\S+input\S*$/m)[0]);
      await run('pw-link', (await run('pw-link', '-o').done).stdout.trim(), port).done;
      await bridge.says(/Linked, with 320x180 YUYV in dma-bufs/);
      expect((await reader.done).code, reader.stderr).toBe(0);
      const bytes = readFileSync(`${env.HOME}/out`).subarray(-320 * 180 * 2);
      const lumas = [20, 60, 100, 140, 180, 220, 260, 300].map((x) => bytes[2 * (150 * 320 + x)]);
      expect([new Set(lumas).size, lumas]).toEqual([8, lumas.toSorted((a, b) => b - a)]);
      expect((await bridge.stop()).json.lent).toBeGreaterThan(0);
    },
  );
});

describe('loopback', () => {
  test("what it writes to vivid's output comes in at the input that is connected to that", async () => {
    const [output, input, file] = [nodeNamed('vivid-000-vid-out'), vivid(0), `${scratch()}/frame`];
    resetVividAfterwards([input]);
    const control = v4l2ctl(input, '-l')
      .toString()
      .match(/s_video_\w+_is_connected_to/)[0];
    onTestFinished(() => setControls(input, { [control]: 0 }));
    setControls(input, { [control]: 2 });
    v4l2ctl(input, '-i', '2', '-v', 'width=720,height=576,pixelformat=YUYV,field=interlaced');
    const host = await startHost(['-d', 'test', '-r', '720x576', '--format', 'NV12', '-F', 4, '--loopback', output]);
    await host.says(/Writing 720x576 YUYV/);
    const numbers = new Set();
    await eventually(async () => {
      await start('v4l2-ctl', [
        '-d',
        input,
        '--stream-mmap',
        '--stream-skip=3',
        '--stream-count=1',
        `--stream-to=${file}`,
      ]).done;
      const luma = readFileSync(file).filter((_, at) => at % 2 === 0);
      const [top, bottom] = [0, 575].map((row) => numberIn(luma, 720, row * 720));
      expect([top, top < 10_000]).toEqual([bottom, true]);
      expect(numbers.add(top).size).toBe(2);
    });
  });

  test('a camera is no output, and a missing device gets the modprobe line', async () => {
    const logOf = async (device) =>
      (await framewire(['stream', `${scratch()}/s`, '-d', 'test', '-r', '64x48', '--loopback', device]).done).log;
    expect(existsSync('/dev/video77')).toBe(false);
    expect(await logOf('/dev/video77')).toMatch('sudo modprobe v4l2loopback video_nr=77');
    expect(await logOf(vivid(1))).toMatch('takes no frames');
  });
});
