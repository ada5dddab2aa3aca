// `framewire pipewire`, read by GStreamer, by ffmpeg through pw-v4l2, and by Chromium.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { fetchStatus, FramePool, Host } from 'framewire';
import { chromium } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { join, numberIn, take } from '../support/frames.js';
import { eventually, framewire, scratch, start, startHost } from '../support/processes.js';
import { describeUnless, lacking } from '../support/tools.js';
import { expectBars, lastPicture, session, startPipeWire, startWeston } from './support.js';

const SIZE = { width: 320, height: 240 };
const CAMERA = ['-d', 'test', '-r', '320x240', '--memory', 'memfd'];
const PORTAL = ['xdg-permission-store', 'xdg-desktop-portal-gtk', 'xdg-desktop-portal'].map(
  (name) => `/usr/libexec/${name}`,
);

async function serve(env, socket) {
  const bridge = framewire(['pipewire', socket, '--name', 'Front door', '--json'], { env });
  await bridge.says(/PipeWire has the camera/);
  return bridge;
}

const gst = (env, count, caps, ...rest) =>
  start(
    'gst-launch-1.0',
    [
      '-q',
      'pipewiresrc',
      'target-object=Front door',
      `num-buffers=${count}`,
      '!',
      caps,
      '!',
      ...rest,
      'fdsink',
      'sync=false',
    ],
    { env },
  );
const AS_RGB = ['videoconvert', '!', 'video/x-raw,format=RGB', '!'];

describeUnless(
  lacking('pipewire', 'wireplumber', 'pw-v4l2', 'gst-launch-1.0', 'ffmpeg', 'weston', 'chromium', ...PORTAL),
  'pipewire',
  () => {
    test("lends the host's buffers, whole and in order, and copies for another format", async () => {
      const [env, host] = [session(), await startHost(CAMERA)];
      await startPipeWire(env);
      const bridge = await serve(env, host.socket);
      const { bytes } = await gst(env, 30, 'video/x-raw,format=NV12').done;
      const numbers = Array.from({ length: 30 }, (_, at) =>
        [0, 239].map((row) => numberIn(bytes, 320, at * 115_200 + row * 320)),
      );
      expect(numbers.filter(([top, bottom], at) => top !== bottom || top <= numbers[at - 1]?.[0])).toEqual([]);
      const [, lent, copied] = await bridge.says(/Unlinked.* (\d+) lent, (\d+) copied/);
      expect(Number(lent)).toBeGreaterThan(Number(copied));

      expectBars(lastPicture((await gst(env, 5, 'video/x-raw,format=YUY2', ...AS_RGB).done).bytes, 320, 240), SIZE);
      const { code, json } = await bridge.stop();
      expect([code, json.lent, json.copied >= 5]).toEqual([0, Number(lent), true]);
    });

    test('gives a full-range stream in limited range, and says so with the matrix', async () => {
      const env = session();
      const colorimetry = { range: 'full', matrix: 'bt601' };
      const pool = await FramePool.create({ ...SIZE, format: 'NV12', fps: 30, memory: 'memfd', colorimetry });
      const white = await pool.acquire();
      white.write(({ planes }) => planes.forEach((plane, at) => plane.fill(at === 0 ? 255 : 128)));
      const host = await Host.listen(`${scratch()}/s`, { description: pool.description });
      const timer = setInterval(() => host.publish(white), 33);
      onTestFinished(() => (clearInterval(timer), host.close(), white.release(), pool.close()));
      await startPipeWire(env);
      await serve(env, host.path);
      const { bytes } = await gst(env, 10, 'video/x-raw,format=NV12').done;
      expect([bytes[0], bytes[9 * 115_200]]).toEqual([235, 235]);
      const { stdout } = await start('pw-dump', [], { env }).done;
      const camera = JSON.parse(stdout).find(({ type }) => type.endsWith(':Port'));
      const offers = await start('pw-cli', ['enum-params', camera.id, 'EnumFormat'], { env }).done;
      // SPA_VIDEO_COLOR_RANGE_16_235, and SPA_VIDEO_COLOR_MATRIX_BT601.
      expect(offers.stdout).toMatch(/colorRange .*\n\s*Id 2\b.*\n.*colorMatrix .*\n\s*Id 4\b/);
    });

    test('leaves an on-demand camera off until something is linked, and outlives PipeWire', async () => {
      const [env, folder] = [session(), scratch()];
      const nodes = {
        camera: { type: 'source', device: 'test', resolution: '320x240', onDemand: true },
        raw: { type: 'socket', input: 'camera', path: `${folder}/s.sock` },
      };
      writeFileSync(`${folder}/graph.json`, JSON.stringify({ control: { path: `${folder}/control.sock` }, nodes }));
      const bridge = framewire(['pipewire', `${folder}/s.sock`, '--name', 'Front door'], { env });
      await bridge.says(/Waiting for the host/);
      framewire(['run', `${folder}/graph.json`]);
      await bridge.says(/PipeWire does not answer/);
      for (const round of [1, 2]) {
        const pipewire = await startPipeWire(env);
        await bridge.says(/PipeWire has the camera/, round);
        const { consumers, published } = await fetchStatus(`${folder}/s.sock`);
        expect([consumers, round === 1 ? published : 0]).toEqual([[], 0]);
        expectBars(lastPicture((await gst(env, 3, 'video/x-raw', ...AS_RGB).done).bytes, 320, 240), SIZE);
        await eventually(async () => expect((await fetchStatus(`${folder}/s.sock`)).consumers).toEqual([]));
        await pipewire.stop();
      }
    });

    test("a reader that stops costs the host's other consumers nothing, and one that goes on outlives the host", async () => {
      const [env, host] = [session(), await startHost(CAMERA)];
      await startPipeWire(env);
      await serve(env, host.socket);
      const reader = gst(env, -1, 'video/x-raw', ...AS_RGB);
      const pictures = (count) => eventually(() => expect(reader.bytes.length).toBeGreaterThan(count * 230_400));
      await pictures(3);
      reader.signal('SIGSTOP');
      const numbers = await take(await join(host.socket, { mode: 'queue', queue: 64 }), 30);
      expect(numbers.at(-1) - numbers[0]).toBe(29);
      reader.signal('SIGCONT');

      await host.stop();
      await startHost(['-d', 'test', '-r', '320x120', '--format', 'YUYV'], { socket: host.socket });
      await eventually(() => {
        const at = lastPicture(reader.bytes.subarray(0, Math.floor(reader.bytes.length / 230_400) * 230_400), 320, 240);
        expectBars(at, { y: 60, width: 320, height: 120 });
        expect(Math.max(...at(20, 40))).toBeLessThan(10);
      });
    });

    test('ffmpeg reads a decoded stream through pw-v4l2', async () => {
      const [env, host] = [session(), await startHost([...CAMERA, '--encode'])];
      await startPipeWire(env);
      await serve(env, host.socket);
      const ffmpeg = await start(
        'pw-v4l2',
        [
          'ffmpeg',
          '-v',
          'error',
          '-f',
          'v4l2',
          '-i',
          '/dev/video0',
          '-frames',
          5,
          '-pix_fmt',
          'rgb24',
          '-f',
          'rawvideo',
          '-',
        ],
        { env },
      ).done;
      expect(ffmpeg.bytes.length, ffmpeg.stderr).toBe(5 * 230_400);
      expectBars(lastPicture(ffmpeg.bytes, 320, 240), SIZE);
    });

    test("Chromium's getUserMedia gets it by its name", { timeout: 120_000 }, async () => {
      const [env, host] = [
        { ...session(), XDG_CURRENT_DESKTOP: 'GNOME', GDK_BACKEND: 'wayland', NO_AT_BRIDGE: '1' },
        await startHost(CAMERA),
      ];
      await startWeston(env);
      await startPipeWire(env);
      await serve(env, host.socket);
      const send = (name, ...rest) =>
        String(
          execFileSync('dbus-send', ['--session', '--print-reply', `--dest=${name}`, ...rest], {
            env: { ...process.env, ...env },
          }),
        );
      const names = ['impl.portal.PermissionStore', 'impl.portal.desktop.gtk', 'portal.Desktop'].map(
        (name) => `org.freedesktop.${name}`,
      );
      for (const [at, program] of PORTAL.entries()) {
        start(program, [], { env });
        await eventually(() =>
          expect(send('org.freedesktop.DBus', '/', 'org.freedesktop.DBus.ListNames')).toMatch(names[at]),
        );
      }
      send(
        names[0],
        `/${names[0].replaceAll('.', '/')}`,
        `${names[0]}.SetPermission`,
        'string:devices',
        'boolean:true',
        'string:camera',
        'string:',
        'array:string:yes',
      );

      const executablePath = execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim();
      const args = ['--disable-gpu', '--enable-features=WebRtcPipeWireCamera', '--use-fake-ui-for-media-stream'];
      const browser = await chromium.launch({ executablePath, args, env: { ...process.env, ...env }, timeout: 0 });
      onTestFinished(() => browser.close());
      const page = await browser.newPage();
      writeFileSync(
        `${env.HOME}/page.html`,
        '<video autoplay muted></video><canvas width="320" height="240"></canvas>',
      );
      await page.goto(`file://${env.HOME}/page.html`);
      // The portal's connection shows no camera until WirePlumber has granted it, which may be after Chromium first looks.
      const cameras = async () => (await navigator.mediaDevices.enumerateDevices()).map((device) => device.label);
      await eventually(async () => expect(await page.evaluate(cameras)).toContain('Front door'));
      const { label, rgb } = await page.evaluate(async () => {
        const [video, context] = [
          globalThis.document.querySelector('video'),
          globalThis.document.querySelector('canvas').getContext('2d'),
        ];
        video.srcObject = await navigator.mediaDevices.getUserMedia({ video: true });
        for (let count = 0; count < 10; count++)
          await new Promise((resolve) => video.requestVideoFrameCallback(resolve));
        context.drawImage(video, 0, 0);
        return {
          label: video.srcObject.getVideoTracks()[0].label,
          rgb: [...context.getImageData(0, 0, 320, 240).data].filter((_, at) => at % 4 < 3),
        };
      });
      expect(label).toMatch('Front door');
      expectBars(lastPicture(rgb, 320, 240), SIZE);
    });
  },
);
