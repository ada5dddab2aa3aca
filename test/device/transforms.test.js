// The V4L2 back end on vim2m, which takes RGB of 32x32 to 640x480, flips, and scales by skipping or repeating pixels.
import { Camera } from 'framewire';
import { tensorOf, Transformer } from 'framewire/image';
import { describe, expect, onTestFinished, test } from 'vitest';
import { packed } from '../support/frames.js';
import { liveDmaBufs, nodeNamed, vivid } from '../support/guest.js';
import { frameOf } from '../support/layouts.js';
import { CASES, conformsToFfmpeg, transformed } from '../support/transforms.js';

const fits = ({ from, to, output, options: { rotate = 0 } }) =>
  ['RGB3', 'BGR3', 'RGBP'].includes(from) &&
  rotate === 0 &&
  (['RGB3', 'BGR3', 'RGGB', 'BA81', 'GRBG', 'GBRG'].includes(to) ||
    (to === 'YUYV' && output.matrix === 'bt601' && output.range === 'limited'));
const scales = ({ options }) => options.width !== undefined;

describe('vim2m', () =>
  conformsToFfmpeg('v4l2', { cases: CASES.filter(fits), floor: (given) => (scales(given) ? 22 : 32) }));

const PICTURE = { width: 64, height: 48, format: 'RGB3' };
const RGB = Buffer.from(Array.from({ length: 64 * 48 * 3 }, (_, at) => (at * 7) % 251));

async function picture(options) {
  const frame = await frameOf(RGB, { ...PICTURE, ...options });
  onTestFinished(() => frame.release());
  return frame;
}

test.each([
  ['auto', 'auto', 0],
  ['memfd', 'auto', 1],
  ['auto', 'memfd', 1],
  ['memfd', 'memfd', 2],
])('from %s to %s memory it makes %i copies', async (from, memory, copies) => {
  const [frame, options] = [await picture({ memory: from }), { format: 'BGR3', flip: 'vertical' }];
  const { bytes, status } = await transformed(frame, { ...options, memory });
  expect(status).toMatchObject({ backend: 'v4l2', copies });
  expect(bytes).toEqual((await transformed(frame, { ...options, backend: 'software' })).bytes);
});

test("it reads a camera's own buffers, frame after frame, and leaves none behind", async () => {
  const before = liveDmaBufs();
  const camera = await Camera.open({ device: vivid(0), width: 320, height: 180, format: 'RGB3' });
  const transformer = new Transformer({ format: 'BGR3', device: nodeNamed('vim2m') });
  for (let count = 0; count < 12; count++) {
    const frame = await camera.next();
    const result = await transformer.convert(frame);
    const swapped = packed(frame).map((_, at, rgb) => rgb[at + 2 - 2 * (at % 3)]);
    expect(packed(result).equals(swapped)).toBe(true);
    result.release();
    frame.release();
  }
  expect(transformer.status()).toMatchObject({ backend: 'v4l2', frames: 12, copies: 0 });
  await Promise.all([transformer.close(), camera.close()]);
  await expect.poll(() => liveDmaBufs().filter((inode) => !before.includes(inode)), { timeout: 60_000 }).toEqual([]);
});

test("the CPU adds a model's layout, the padding and the text", async () => {
  const options = {
    width: 64,
    height: 64,
    fit: 'letterbox',
    format: 'BGR',
    layout: 'planar',
    type: 'float32',
    text: 'A',
  };
  const frame = await picture();
  const transformer = new Transformer(options);
  onTestFinished(() => transformer.close());
  const result = await transformer.convert(frame);
  expect(transformer.status().backend).toBe('v4l2');
  expect(result.read((pixels) => tensorOf(result, pixels).shape)).toEqual([3, 64, 64]);
  expect(packed(result).equals((await transformed(frame, { ...options, backend: 'software' })).bytes)).toBe(true);
  result.release();
});

test.each([
  [{ rotate: 90 }, 'it cannot rotate'],
  [{ format: 'NV12' }, 'it does not give 64x48 NV12'],
  [{ width: 1280, height: 720 }, 'it does not give 1280x720 RGB3'],
  [{ format: 'YUYV', matrix: 'bt709' }, 'wrong colours'],
  [{ format: 'YUYV', range: 'full' }, 'wrong colours'],
])('it is passed over for %j, and says why', async (options, why) => {
  const frame = await picture();
  const { status } = await transformed(frame, options);
  expect(status.backend).not.toBe('v4l2');
  expect(status.backendReason).toContain(why);
  const refusal = { code: 'NO_CONVERTER', message: expect.stringContaining(why) };
  await expect(transformed(frame, { ...options, backend: 'v4l2' })).rejects.toMatchObject(refusal);
});

test('a camera is not taken for a converter', async () => {
  const refusal = { code: 'NO_CONVERTER', message: expect.stringContaining('there is no V4L2 converter at') };
  await expect(transformed(await picture(), { format: 'BGR3', device: vivid(0) })).rejects.toMatchObject(refusal);
});
