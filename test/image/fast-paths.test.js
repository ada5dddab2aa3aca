// What speeds a transform up must not change its picture: libyuv's calls, bands, and whole pixels.
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { FramePool } from 'framewire';
import { expect, test } from 'vitest';
import { loadLibyuv } from '../../dist/image/libyuv.js';
import { packed } from '../support/frames.js';
import { describeUnless } from '../support/tools.js';
import { transformed } from '../support/transforms.js';

const NO_LIBYUV = await loadLibyuv().then(
  () => undefined,
  (error) => error.message,
);

async function noise(picture) {
  const pool = await FramePool.create(picture);
  const frame = await pool.acquire();
  pool.close();
  const random = (outputLength, seed) => createHash('shake128', { outputLength }).update(String(seed)).digest();
  frame.write(({ planes }) => planes.forEach((plane, index) => plane.set(random(plane.length, index))));
  return frame;
}

const worstError = (a, b) => a.reduce((most, value, at) => Math.max(most, Math.abs(value - b[at])), 0);

/** For each result along an axis, the samples that it covers and their weights. Enlarging widens that span to one sample. */
function coverage(from, to) {
  const reach = Math.max(1, from / to) / 2;
  return Array.from({ length: to }, (_, result) => {
    const centre = ((result + 0.5) * from) / to;
    const low = Math.max(0, centre - reach);
    const high = Math.min(from, centre + reach);
    return Array.from({ length: Math.ceil(high) - Math.floor(low) }, (_, tap) => {
      const at = Math.floor(low) + tap;
      return [at, (Math.min(high, at + 1) - Math.max(low, at)) / (high - low)];
    });
  });
}

test.each([
  ['GREY', 1, [517, 301], [300, 170]],
  ['GREY', 1, [3, 2], [41, 37]],
  ['BGR3', 3, [640, 402], [320, 201]],
  ['BGR3', 3, [2, 2], [1, 1]],
  ['AB24', 4, [202, 98], [101, 49]],
  ['BGR3', 3, [642, 399], [428, 266]],
  ['BGR3', 3, [600, 366], [100, 61]],
  ['RGB3', 3, [797, 403], [100, 51]],
  ['RGB3', 3, [900, 403], [100, 45]],
  ['GREY', 1, [730, 403], [100, 55]],
  ['BGR3', 3, [300, 101], [50, 303]],
  ['BGR3', 3, [50, 303], [300, 101]],
  ['RGB3', 3, [399, 203], [100, 51]],
  ['RGB3', 3, [401, 203], [100, 50]],
  ['RGB3', 3, [1, 1], [9, 5]],
  ['AB24', 4, [201, 99], [333, 160]],
  ['AB24', 4, [400, 400], [101, 100]],
])('%s of %i channels is scaled from %j to %j as exact arithmetic has it', async (format, channels, from, to) => {
  const frame = await noise({ width: from[0], height: from[1], format });
  const source = packed(frame);
  const { bytes } = await transformed(frame, { width: to[0], height: to[1] });
  frame.release();
  const [across, down] = [0, 1].map((axis) => coverage(from[axis], to[axis]));
  const exact = Array.from(bytes, (_, at) => {
    const pixel = Math.floor(at / channels);
    let sum = 0;
    for (const [y, high] of down[Math.floor(pixel / to[0])])
      for (const [x, wide] of across[pixel % to[0]])
        sum += high * wide * source[(y * from[0] + x) * channels + (at % channels)];
    return sum;
  });
  expect(worstError(exact, bytes)).toBeLessThan(2);
  expect(Math.abs(exact.reduce((total, value, at) => total + value - bytes[at], 0)) / bytes.length).toBeLessThan(0.2);
});

test.each(['software', 'auto'])('with %s, a picture of many bands is turned pixel for pixel', async (backend) => {
  const [width, height] = [403, 331];
  for (const [format, size] of Object.entries({ GREY: 1, BGR3: 3, AB24: 4 })) {
    const frame = await noise({ width, height, format, strideAlignment: 64 });
    const source = packed(frame);
    const { bytes } = await transformed(frame, { rotate: 90, backend });
    frame.release();
    const expected = bytes.map((_, at) => {
      const pixel = Math.floor(at / size);
      return source[((height - 1 - (pixel % height)) * width + Math.floor(pixel / height)) * size + (at % size)];
    });
    expect(worstError(expected, bytes)).toBe(0);
  }
});

test.each([16, 48, 200])('a byte of padding is opaque once XR24 is scaled from 96 to %i', async (side) => {
  const frame = await noise({ width: 96, height: 96, format: 'XR24' });
  const { bytes } = await transformed(frame, { width: side, height: side });
  frame.release();
  expect(new Set(bytes.filter((_, at) => at % 4 === 3))).toEqual(new Set([255]));
});

test.each([{}, { flip: 'both' }, { rotate: 90 }, { rotate: 270 }])(
  'at an odd size with %j, each sample of chroma is that of its own pixels',
  async (turn) => {
    const frame = await noise({ width: 101, height: 75, format: 'RGB3' });
    const whole = await transformed(frame, { ...turn, format: 'YU24' });
    const halved = await transformed(frame, { ...turn, format: 'YU12' });
    frame.release();
    const { width, height } = whole.description;
    const u = (x, y) => whole.bytes[(height + Math.min(y, height - 1)) * width + Math.min(x, width - 1)];
    const [columns, rows] = [width, height].map((side) => Math.ceil(side / 2));
    const exact = Array.from({ length: columns * rows }, (_, at) => {
      const [x, y] = [2 * (at % columns), 2 * Math.floor(at / columns)];
      return (u(x, y) + u(x + 1, y) + u(x, y + 1) + u(x + 1, y + 1)) / 4;
    });
    expect(worstError(exact, halved.bytes.subarray(width * height))).toBeLessThan(2);
  },
);

test('a conversion in bands is the same as that of each pair of rows alone', async () => {
  const size = { width: 700, height: 202 };
  for (const [from, options] of [
    ['BGR3', { format: 'YUYV', matrix: 'bt709' }],
    ['YUYV', { format: 'BGR3' }],
  ]) {
    const frame = await noise({ ...size, format: from });
    const { bytes } = await transformed(frame, options);
    for (const y of [0, 46, 92, 200]) {
      const rows = await transformed(frame, { ...options, crop: { x: 0, y, width: size.width, height: 2 } });
      expect(worstError(rows.bytes, bytes.subarray((y * bytes.length) / size.height))).toBe(0);
    }
    frame.release();
  }
});

describeUnless(NO_LIBYUV, 'libyuv', () => {
  const RGB = ['RGB3', 'BGR3', 'AB24', 'AR24', 'XB24', 'XR24', 'BA24'];
  const YUV = ['NV12', 'NV21', 'YU12', 'YUYV', 'UYVY', 'YVYU', 'VYUY', 'NV16', 'NV24', 'YUV3', 'VUYA'];
  const side = fc.integer({ min: 4, max: 330 });
  const jobs = fc.record({
    formats: fc.oneof(
      fc.tuple(fc.constantFrom(...RGB), fc.constantFrom(...RGB, ...YUV, 'GREY')),
      fc.tuple(fc.constantFrom(...YUV), fc.constantFrom(...YUV, 'GREY')),
    ),
    width: side,
    height: side,
    x: fc.nat(3),
    y: fc.nat(3),
    flip: fc.constantFrom('none', 'none', 'horizontal', 'vertical', 'both'),
    rotate: fc.constantFrom(0, 0, 90, 180, 270),
    matrix: fc.constantFrom(undefined, 'bt709'),
  });

  test.each([
    ['GREY', 1, 4],
    ['GREY', 4, 1],
    ['YU12', 2, 8],
  ])('interpolates when it doubles %s of %ix%i', async (format, width, height) => {
    const frame = await noise({ width, height, format });
    const doubled = (backend) => transformed(frame, { width: 2 * width, height: 2 * height, backend });
    const [fast, plain] = await Promise.all(['libyuv', 'software'].map(doubled));
    frame.release();
    expect(worstError(fast.bytes, plain.bytes)).toBeLessThanOrEqual(2);
  });

  test("gives the addon's own picture, at any size, crop and turn", async () => {
    const property = fc.asyncProperty(jobs, async ({ formats: [from, format], width, height, x, y, ...rest }) => {
      const frame = await noise({ width: width + 3, height: height + 3, format: from, strideAlignment: 32 });
      const options = { ...rest, format, crop: { x, y, width, height } };
      const fast = await transformed(frame, { ...options, backend: 'libyuv' });
      const plain = await transformed(frame, { ...options, backend: 'software' });
      frame.release();
      expect(worstError(fast.bytes, plain.bytes)).toBeLessThanOrEqual(2);
    });
    await fc.assert(property, { seed: 1, numRuns: 100 });
  });
});
