// JPEG through libjpeg-turbo, judged by ffmpeg.
import { readFileSync, writeFileSync } from 'node:fs';
import { FramePool, FramewireError } from 'framewire';
import { expect, test } from 'vitest';
import { openJpegDecoder } from '../../dist/codec/jpeg-decoder.js';
import { loadTurboJpeg } from '../../dist/codec/turbojpeg.js';
import { decodeAll, rig } from '../support/conformance.js';
import { ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS, probe, psnr } from '../support/ffmpeg.js';
import { scratch, script } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';

const NO_TURBOJPEG = await loadTurboJpeg().then(
  () => undefined,
  (error) => error.message,
);

/** A JPEG of ffmpeg's, and its own decoding of that as NV12. */
function sample(size, pixels, ...more) {
  const [jpeg, raw] = ['a.jpg', 'a.nv12'].map((name) => `${scratch()}/${name}`);
  const scene = `testsrc2=size=320x240,format=gbrp,gblur=sigma=3,scale=${size.width}:${size.height},format=${pixels}`;
  ffmpeg('-f', 'lavfi', '-i', scene, '-frames:v', 1, '-q:v', 2, '-strict', -1, ...more, jpeg);
  ffmpeg('-i', jpeg, '-vf', 'scale=in_range=full:out_range=full,format=nv12', '-f', 'rawvideo', raw);
  return { jpeg: readFileSync(jpeg), expected: readFileSync(raw) };
}

async function decode(size, ...jpegs) {
  const pool = await FramePool.create({ ...size, format: 'MJPG' });
  pool.close();
  const packets = jpegs.map((data, at) => ({
    data,
    timestamp: 1000n * BigInt(at),
    sourceSequence: at,
    keyframe: true,
  }));
  return decodeAll(pool.description, packets, { backend: 'software' });
}

const SIZE = { width: 320, height: 240 };

describeUnless(NO_TURBOJPEG ?? NO_FFMPEG ?? NO_SOFTWARE_CODECS, 'libjpeg-turbo', () => {
  test.each([
    ['yuvj422p', SIZE],
    ['yuvj420p', { width: 326, height: 182 }],
    ['yuvj420p', { width: 321, height: 239 }],
    ['yuvj422p', { width: 321, height: 239 }],
    ['yuvj444p', { width: 321, height: 239 }],
  ])('decodes %s at %j', async (pixels, size) => {
    const { jpeg, expected } = sample(size, pixels);
    const [picture] = await decode(size, jpeg);
    expect(picture).toMatchObject({ ...size, colorimetry: { matrix: 'bt601', range: 'full' } });
    expect(psnr(picture.bytes, expected)).toBeGreaterThan(38);
  });

  test('follows a change of the header between two pictures', async () => {
    const samples = [
      sample(SIZE, 'yuvj422p'),
      sample(SIZE, 'yuvj420p'),
      sample({ width: 160, height: 120 }, 'yuvj420p'),
    ];
    const order = [0, 0, 1, 2, 2, 0].map((index) => samples[index]);
    const pictures = await decode(SIZE, ...order.map(({ jpeg }) => jpeg));
    expect(pictures.map(({ bytes }, at) => psnr(bytes, order[at].expected) > 38)).toEqual(Array(6).fill(true));
  });

  test.each([
    ['a table', 'ffc4', 8],
    ["the scan's header", 'ffda', 5],
  ])('decodes the pictures that follow one with damage in %s, without FFmpeg', async (_, marker, offset) => {
    const { jpeg } = sample(SIZE, 'yuvj420p');
    const damaged = Buffer.from(jpeg);
    damaged[jpeg.indexOf(marker, 0, 'hex') + offset] = 0xee;
    const outcomes = [];
    const events = { damaged: () => outcomes.push('damaged'), draw: async () => outcomes.push('drawn') };
    const decoder = await openJpegDecoder({ ...events, warn: () => undefined }, 1, () =>
      Promise.reject(new FramewireError('NO_CODEC', 'There is no FFmpeg.')),
    );
    for (const data of [damaged, jpeg, damaged, jpeg]) await decoder.decode(data, 0n);
    await decoder.close();
    expect(outcomes).toEqual(['damaged', 'drawn', 'damaged', 'drawn']);
  });

  test('leaves a kind that it cannot put into planes to FFmpeg', async () => {
    const { jpeg } = sample(SIZE, 'bgr24', '-c:v', 'ljpeg');
    expect(await decode(SIZE, jpeg)).toMatchObject([SIZE]);
  });

  test("takes the stray bytes that Logitech's C270 leaves ahead of a marker, and still drops what has lost a part", async () => {
    const { jpeg } = sample(SIZE, 'yuvj422p', '-slices', 4);
    const [first, second, third] = ['ffd0', 'ffd1', 'ffd2'].map((marker) => jpeg.lastIndexOf(marker, undefined, 'hex'));
    const join = (...parts) =>
      Buffer.concat(parts.map((part) => (Array.isArray(part) ? jpeg.subarray(...part) : part)));
    const stray = Buffer.alloc(12, 7);
    const pictures = await decode(
      SIZE,
      jpeg,
      join([0, first], stray, [first]),
      join([0, -2], Buffer.alloc(600), [-2]),
      join([0, first], stray, [first, second - 20], [third - 20]),
      join([0, second - 60], [second]),
      join([0, third], [-2]),
    );
    expect(pictures.map(({ timestamp }) => timestamp)).toEqual([0n, 1000n, 2000n]);
    expect(pictures.map(({ bytes }) => bytes.findIndex((value, at) => value !== pictures[0].bytes[at]))).toEqual([
      -1, -1, -1,
    ]);
  });

  test('encodes an odd size with no dark edge, and keeps the shape of the pixels', async () => {
    const picture = { width: 101, height: 75, pixelAspect: { numerator: 4, denominator: 3 } };
    const { encoder, feed, packets } = await rig({ codec: 'mjpeg', backend: 'software', qp: 10 }, picture);
    await feed(1, (width, height) => Buffer.alloc(width * height, 200));
    expect(encoder.status().name).toContain('libjpeg-turbo');
    const [jpeg, raw] = ['a.jpg', 'a.raw'].map((name) => `${scratch()}/${name}`);
    writeFileSync(jpeg, packets[0].data);
    ffmpeg('-i', jpeg, '-f', 'rawvideo', raw);
    expect(probe(jpeg)).toMatchObject({ width: 101, height: 75, sample_aspect_ratio: '4:3' });
    const luma = readFileSync(raw).subarray(0, 101 * 75);
    expect(luma).toHaveLength(101 * 75);
    // 200 of limited range is 214 of full.
    expect(luma.every((value) => Math.abs(value - 214) <= 1)).toBe(true);
  });

  test.each([
    ['node-av', 'libjpeg-turbo'],
    ['koffi', 'mjpeg'],
  ])('without %s, JPEG goes through %s', async (absent, library) => {
    const hook = `export const resolve = (name, context, next) => next(name.startsWith('${absent}') ? 'absent' : name, context)`;
    const program = `
      (await import('node:module')).register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)});
      const { Decoder, Encoder, FramePool } = await import('framewire');
      const pool = await FramePool.create({ width: 64, height: 48, format: 'YUYV' });
      const encoder = await Encoder.open(pool.description, { codec: 'mjpeg', backend: 'software' });
      const decoder = await Decoder.open(encoder.description, { backend: 'software' });
      encoder.on('packet', (packet) => decoder.decode(packet));
      await encoder.encode(await pool.acquire());
      await decoder.flush();
      console.log(JSON.stringify([encoder.status(), decoder.status()]));`;
    const { stdout, stderr } = await script(program).done;
    const status = { frames: 1, name: expect.stringContaining(library) };
    expect(JSON.parse(stdout || '0'), stderr).toMatchObject([status, status]);
  });
});
