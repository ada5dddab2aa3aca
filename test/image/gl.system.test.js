// The gl back end on this machine's Mesa, which has no dma-bufs to import. test/device/gl.test.js has those.
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { resolveJob } from '../../dist/image/geometry.js';
import { Gl } from '../../dist/image/gl/gl.js';
import { checkGpu } from '../../dist/selftest/gpu.js';
import { NO_FFMPEG, psnr } from '../support/ffmpeg.js';
import { frameOf } from '../support/layouts.js';
import { describeUnless } from '../support/tools.js';
import { conformsToFfmpeg, transformed } from '../support/transforms.js';
import { runOnce, waves, withStandIn, worstDifference } from './gl.js';

const NO_MESA = ['/usr/include/GLES3/gl3.h', '/usr/share/glvnd/egl_vendor.d/50_mesa.json'].every(existsSync)
  ? undefined
  : 'needs Mesa: apt-get install libegl-dev libgles-dev libopengl0 libegl-mesa0 libgl1-mesa-dri';
const RGB = { width: 96, height: 64, format: 'RGB3' };

async function picture(options = {}) {
  const { width, height, format, calibration, colorimetry } = { ...RGB, ...options };
  const rgb = await frameOf(waves(width, height), { width, height, format: 'RGB3' });
  const { bytes } = await transformed(rgb, { format, backend: 'software' });
  rgb.release();
  const frame = await frameOf(bytes, { width, height, format, calibration, colorimetry });
  onTestFinished(() => frame.release());
  return frame;
}

const byBoth = (frame, options) =>
  Promise.all(['gl', 'software'].map(async (backend) => (await transformed(frame, { ...options, backend })).bytes));

describeUnless(NO_MESA ?? NO_FFMPEG, 'the gl back end', () => {
  describe('conforms', () => conformsToFfmpeg('gl'));

  test.for(['R3PU', 'R3PF', 'B3IS', 'R4PR', 'B4II', 'Y1IF', 'Y2PI', 'Y2IF'])(
    "it writes the CPU's values for the tensor %s, with a letterbox and a caption",
    async (format) => {
      // The CPU widens a limited range in fixed point, which rounds a few levels the other way.
      const grey = { format: 'GREY', colorimetry: { range: 'full' } };
      const frame = await picture(format === 'Y1IF' ? grey : { format: format.startsWith('Y2') ? 'YUYV' : 'RGB3' });
      const results = await byBoth(frame, { format, width: 96, height: 96, fit: 'letterbox', text: 'A' });
      const Numbers = /[UI]$/.test(format) ? Uint8Array : Float32Array;
      const [ours, theirs] = results.map((bytes) => new Numbers(Uint8Array.from(bytes).buffer));
      expect(ours.length).toBe(theirs.length);
      expect(worstDifference(ours, theirs)).toBeLessThan(1e-6);
    },
  );

  const LENS = { fx: 70, fy: 72, cx: 46, cy: 33 };
  const TURNED = {
    rectification: [0.995, 0, 0.0998, 0, 1, 0, -0.0998, 0, 0.995],
    projection: [60, 0, 48, 0, 0, 60, 32, 0, 0, 0, 1, 0],
  };
  test.for([
    ['a pinhole', { model: 'pinhole', distortion: [0.2, -0.05, 0.01, -0.02, 0.01, 0.02, 0, 0] }, {}],
    ['a fisheye', { model: 'fisheye', distortion: [0.05, 0.01, 0, 0] }, { width: 48, rotate: 90 }],
    ['one of a stereo pair', { model: 'pinhole', distortion: [-0.2, 0, 0, 0, 0], ...TURNED }, { flip: 'vertical' }],
  ])('it undistorts %s as the CPU does', async ([, lens, options]) => {
    const frame = await picture({ calibration: { ...LENS, ...lens } });
    const [ours, theirs] = await byBoth(frame, { ...options, undistort: true });
    expect(psnr(ours, theirs)).toBeGreaterThan(36);
    expect(psnr(ours, (await transformed(frame, options)).bytes)).toBeLessThan(30);
  });

  test('at odd sizes, crops and turns it agrees with the CPU', async () => {
    const side = (least, most) => fc.integer({ min: least, max: most });
    const format = fc.constantFrom('NV12', 'YUYV', 'RGB3', 'GREY');
    const options = fc.record({
      crop: fc.record({ x: side(0, 20), y: side(0, 10), width: side(20, 75), height: side(20, 51) }),
      width: side(15, 130),
      height: side(15, 130),
      rotate: fc.constantFrom(0, 90, 180, 270),
      flip: fc.constantFrom('none', 'horizontal'),
      fit: fc.constantFrom('stretch', 'letterbox'),
      format,
    });
    const property = fc.asyncProperty(format, options, async (from, job) => {
      const results = await byBoth(await picture({ width: 95, height: 61, format: from }), job);
      // A row of YUYV with an odd width ends in luma that belongs to no pixel.
      const isSpare = (at) => job.format === 'YUYV' && at % (2 * job.width + 2 * (job.width % 2)) === 2 * job.width;
      const [ours, theirs] = results.map((bytes) => bytes.filter((_, at) => !isSpare(at)));
      expect(psnr(ours, theirs)).toBeGreaterThan(32);
    });
    await fc.assert(property, { seed: 31, numRuns: 40, endOnFailure: true });
  });

  test.for([
    ['NV12', { width: 128, height: 66 }],
    ['NV12', { width: 63, height: 33 }],
    ['NV12', { crop: { x: 1, y: 1, width: 31, height: 21 } }],
    ['NV12', { width: 99, height: 101, fit: 'letterbox', rotate: 90 }],
    ['YUYV', { format: 'NV12', flip: 'vertical' }],
    ['NV16', { width: 99, height: 101, rotate: 270 }],
    ['RGBP', { format: 'RGB3', width: 100, height: 100 }],
  ])('on noise in %s it is within two levels of the CPU, with %j', async ([format, options]) => {
    const size = { width: 64, height: 33 };
    const noise = createHash('shake128', { outputLength: 3 * 64 * 33 }).digest();
    const rgb = await frameOf(noise, { ...size, format: 'RGB3' });
    const frame = await frameOf((await transformed(rgb, { format, backend: 'software' })).bytes, { ...size, format });
    onTestFinished(() => [rgb, frame].forEach((each) => each.release()));
    expect(worstDifference(...(await byBoth(frame, options)))).toBeLessThanOrEqual(2);
  });

  test('unless it was asked for, it takes no software renderer', async () => {
    const { description } = await picture();
    await expect(Gl.open(resolveJob({ flip: 'vertical' }, description), description, false)).rejects.toMatchObject({
      code: 'NO_CONVERTER',
      message: expect.stringMatching(/llvmpipe.* is a software renderer/),
    });
  });

  test('it leaves to the CPU what would keep a GPU on one pixel for too long', async () => {
    await expect(transformed(await picture(), { width: 1, height: 1, backend: 'gl' })).rejects.toMatchObject({
      code: 'NO_CONVERTER',
    });
  });

  test('selftest tries it', async () => {
    const results = {};
    await checkGpu((check, { result }) => (results[check] = result));
    expect(results).toEqual({ open: 'pass', convert: 'pass', scale: 'pass', crop: 'pass', flip: 'pass' });
  });

  const request = { bytes: waves(96, 64), picture: RGB, options: { flip: 'vertical', backend: 'gl' } };

  test('a driver that gives a stale picture does not pass its trial', async () => {
    expect(await runOnce(withStandIn('stale'), request)).toMatchObject([
      { code: 'NO_CONVERTER', message: expect.stringContaining('a trial picture') },
    ]);
  });

  test.for(['reset', 'hang'])('after a %s no picture is given, and the process can still end', async (fault) => {
    expect(await runOnce(withStandIn(fault), { ...request, frames: 2 })).toMatchObject([
      { status: { backend: 'gl' } },
      { code: 'DEVICE_FAILED' },
    ]);
  });
});
