// A camera whose next keyframe is a minute away.
import { expect, test } from 'vitest';
import { startGraph } from '../daemon/support.js';
import { fileWith, get } from '../http/support.js';
import { ffmpeg, pixelsOf, psnr } from '../support/ffmpeg.js';
import { scratch, start } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { startCamera } from './mock-camera.js';
import { NO_PEERS, pull } from './support.js';

const FRAMES = 1500;
const PIXELS = 64 * 48;
const clip = { frames: FRAMES, size: '64x48', settings: ':keyint=9999' };

describeUnless(NO_PEERS, 'a camera with a long GOP', () => {
  test('gives every kind of viewer a picture before its next keyframe', async () => {
    const camera = await startCamera({ clip, interval: 40 });
    const { node, until } = await startGraph({
      camera: { type: 'source', device: camera.url },
      web: { type: 'http', input: 'camera', port: 0 },
      again: { type: 'rtsp', input: 'camera', port: 0 },
    });
    const sent = fileWith(camera.clip.bytes, 'sent.h264');
    const firstTen = pixelsOf(sent, 'yuv420p', '-frames:v', 10);
    const all = pixelsOf(sent, 'gray');
    await until('camera', ({ frames }) => expect(frames).toBeGreaterThan(80));

    const snapshot = async () => {
      const before = node('camera').frames;
      const { status, bytes } = await get(`${node('web').url}snapshot.jpg`);
      expect(status).toBe(200);
      return { before, bytes, after: node('camera').frames };
    };
    const first = await snapshot();
    // The second snapshot finds the decoder there already, and has missed pictures to make up for.
    await until('camera', ({ frames }) => expect(frames).toBeGreaterThan(first.after + 25));
    for (const [{ bytes, after }, earliest] of [
      [first, first.before],
      [await snapshot(), first.before + 1],
    ]) {
      const ours = ffmpeg('-i', fileWith(bytes, 'a.jpg'), '-f', 'rawvideo', '-pix_fmt', 'gray', '-');
      const likeness = Array.from({ length: after }, (_, at) =>
        psnr(ours, all.subarray(at * PIXELS, (at + 1) * PIXELS)),
      );
      expect(Math.max(...likeness)).toBeGreaterThan(35);
      expect(likeness.indexOf(Math.max(...likeness))).toBeGreaterThanOrEqual(earliest);
    }

    const mp4 = `${scratch()}/live.mp4`;
    const input = ['-probesize', 32, '-fpsprobesize', 0, '-i', `${node('web').url}stream.mp4`];
    await start('ffmpeg', ['-v', 'error', ...input, '-frames:v', 10, '-c', 'copy', mp4]).done;
    expect(pixelsOf(mp4, 'yuv420p').equals(firstTen)).toBe(true);
    const { code, stderr, file } = await pull(node('again').url);
    expect(code, stderr).toBe(0);
    expect(pixelsOf(file, 'yuv420p').equals(firstTen)).toBe(true);
    expect(node('camera').frames).toBeLessThan(FRAMES);
  });

  test('that starts with no keyframe is lost, with the reason', async () => {
    const camera = await startCamera({ clip, interval: 40, network: (packets, index) => (index > 0 ? packets : []) });
    const { until } = await startGraph({ camera: { type: 'source', device: camera.url } });
    await until('camera', ({ state, reason }) =>
      expect([state, reason]).toEqual(['lost', expect.stringMatching(/no keyframe.*interval/)]),
    );
  });
});
