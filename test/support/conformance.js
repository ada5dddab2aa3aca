// What every encoder and decoder has to do, whatever is behind it.
import { writeFileSync } from 'node:fs';
import { Decoder, Encoder, FramePool } from 'framewire';
import { expect, onTestFinished, test } from 'vitest';
import { NO_FFMPEG, probe, psnr } from './ffmpeg.js';
import { packed, withCode } from './frames.js';
import { scratch } from './processes.js';
import { IN_GUEST } from './tools.js';

/** Smooth, different in every frame, and with no symmetry to hide a shear or a shift. */
export function lumaOf(width, height, number) {
  const across = Array.from({ length: width }, (_, x) => 50 * Math.sin((x + 6 * number) / 23));
  const luma = Buffer.alloc(width * height);
  for (let y = 0; y < height; y++) {
    const level = 120 + 40 * Math.cos((y * y) / 9000) + (number % 4) * 6;
    for (let x = 0; x < width; x++) luma[y * width + x] = level + across[x];
  }
  return luma;
}

const [U, V] = [100, 170];

/** Fills NV12, NV12M, YU12, YUYV or UYVY. */
export function paint(frame, luma) {
  frame.write(({ planes }) => {
    const { width, height, format } = frame;
    const [{ stride }] = frame.planes;
    const fill = (plane, ...bytes) =>
      Buffer.from(plane.buffer, plane.byteOffset, plane.length).fill(Buffer.from(bytes));
    if (planes.length === 1) {
      const first = format === 'YUYV' ? 0 : 1;
      fill(planes[0], ...(first ? [U, 0, V, 0] : [0, U, 0, V]));
      for (let y = 0; y < height; y++)
        for (let x = 0; x < width; x++) planes[0][y * stride + 2 * x + first] = luma[y * width + x];
      return;
    }
    for (let y = 0; y < height; y++) planes[0].set(luma.subarray(y * width, (y + 1) * width), y * stride);
    if (planes.length === 2) fill(planes[1], U, V);
    else [U, V].forEach((value, index) => planes[index + 1].fill(value));
  });
}

/** An encoder, with a pool to feed it from. `packets` and `lumas` grow as it runs. */
export async function rig(options, picture = {}) {
  const open = async (more) => {
    const pool = await FramePool.create({ width: 640, height: 480, format: 'NV12', fps: 30, ...picture, ...more });
    onTestFinished(() => pool.close());
    return pool;
  };
  const state = { pool: await open(), packets: [], lumas: [], timestamps: [], warnings: [] };
  const encoder = await Encoder.open(state.pool.description, { hangTimeout: 60_000, ...options });
  onTestFinished(() => encoder.close());
  encoder.on('packet', (packet) => state.packets.push(packet));
  encoder.on('warning', (message) => state.warnings.push(message));
  return Object.assign(state, {
    encoder,
    resize: async (size) => (state.pool = await open(size)),
    keyframes: () => state.packets.flatMap(({ keyframe }, index) => (keyframe ? index : [])),
    async feed(count, draw = lumaOf) {
      for (let i = 0; i < count; i++) {
        const frame = await state.pool.acquire();
        const number = state.lumas.length;
        state.lumas.push(draw(frame.width, frame.height, number));
        state.timestamps.push(1_000_000_123n + BigInt(number) * 33_333_333n);
        paint(frame, state.lumas[number]);
        frame.set({ timestamp: state.timestamps[number], sourceSequence: number });
        const accepted = encoder.encode(frame);
        frame.release();
        await accepted;
      }
    },
  });
}

export async function decodeAll(description, packets, options) {
  const decoder = await Decoder.open(description, { hangTimeout: 60_000, ...options });
  onTestFinished(() => decoder.close());
  const pictures = [];
  decoder.on('frame', (frame) => {
    const { width, height, timestamp } = frame;
    pictures.push({ width, height, timestamp, bytes: packed(frame), colorimetry: frame.description.colorimetry });
    frame.release();
  });
  for (const packet of packets) await decoder.decode(packet);
  await decoder.flush();
  await decoder.close();
  return pictures;
}

/** JPEG has other colours than the source, so its samples are compared after undoing that. */
function expectLike({ bytes, width, height, colorimetry }, luma) {
  const full = colorimetry.range === 'full';
  const got = bytes.subarray(0, width * height).map((value) => (full ? Math.round(16 + (value * 219) / 255) : value));
  expect(psnr(got, luma)).toBeGreaterThan(35);
  // The last chroma samples are where padding would show as a green band.
  const chroma = [...bytes.subarray(-2)].map((value) => (full ? 128 + ((value - 128) * 224) / 255 : value));
  expect(Math.hypot(chroma[0] - U, chroma[1] - V)).toBeLessThan(6);
}

export function saveStream(packets, codec) {
  const file = `${scratch()}/stream.${codec}`;
  writeFileSync(file, Buffer.concat(packets.map(({ data }) => data)));
  return file;
}

/** `options` pick the encoder, and `decoding` the decoder that checks it. */
export function conformance(options, decoding) {
  const { codec } = options;
  const video = codec === 'h264' || codec === 'h265';
  const open = (more, picture) => rig({ ...options, ...(video && !more?.qp && { bitrate: 8e6 }), ...more }, picture);

  async function expectRoundTrip({ encoder, packets, lumas, timestamps }, from = 0) {
    await encoder.flush();
    expect(packets.map(({ timestamp }) => timestamp)).toEqual(timestamps);
    const pictures = await decodeAll(encoder.description, packets.slice(from), decoding);
    expect(pictures.map(({ timestamp }) => timestamp)).toEqual(timestamps.slice(from));
    pictures.forEach((picture, index) => expectLike(picture, lumas[from + index]));
    return pictures;
  }

  test('gives back every frame, with its time, and a keyframe for each GOP that decodes on its own', async () => {
    const run = await open({ gop: 4 });
    await run.feed(10);
    await expectRoundTrip(run);
    expect(run.keyframes()).toEqual(codec === 'mjpeg' ? [...Array(10).keys()] : [0, 4, 8]);
    await expectRoundTrip(run, 8);
    expect(run.packets.map(({ sourceSequence }) => sourceSequence)).toEqual([...Array(10).keys()]);
    if (!video || NO_FFMPEG || IN_GUEST) return;
    const expected = { frames: 10, width: 640, height: 480, color_space: 'smpte170m', color_range: 'tv' };
    expect(probe(saveStream(run.packets, codec))).toMatchObject(expected);
  });

  test.each([
    ['padded rows', { strideAlignment: 256 }],
    ['a buffer for each plane', { format: 'NV12M' }],
    ['planar YUV', { format: 'YU12' }],
    ['YUYV', { format: 'YUYV' }],
    ['UYVY', { format: 'UYVY' }],
    ['a size that is not a multiple of 8', { width: 646, height: 362 }],
  ])('takes %s', async (_, picture) => {
    const run = await open({}, picture);
    await run.feed(2);
    expect(await expectRoundTrip(run)).toMatchObject(
      Array(2).fill({ width: picture.width ?? 640, height: picture.height ?? 480 }),
    );
  });

  test.each([
    [0, 0],
    [34, 18],
  ])('crops from %i,%i', async (x, y) => {
    const run = await open({ crop: { x, y, width: 640, height: 368 } }, { width: 704, height: 480 });
    await run.feed(2);
    const rows = (luma) => Array.from({ length: 368 }, (_, row) => luma.subarray((y + row) * 704 + x).subarray(0, 640));
    await expectRoundTrip({ ...run, lumas: run.lumas.map((luma) => Buffer.concat(rows(luma))) });
  });

  test('makes a keyframe on demand, and goes on after a flush', async () => {
    const run = await open({ gop: 16 });
    await run.encoder.flush();
    await run.feed(3);
    run.encoder.requestKeyframe();
    await run.feed(2);
    await run.encoder.flush();
    await run.feed(2);
    await expectRoundTrip(run);
    if (codec !== 'mjpeg') expect(run.keyframes()).toEqual([0, 3, 5]);
    await expectRoundTrip(run, 3);
  });

  test('follows a change of size', async () => {
    const run = await open();
    await run.feed(3);
    await run.resize({ width: 704, height: 384 });
    await run.feed(3);
    expect((await expectRoundTrip(run)).map(({ width }) => width)).toEqual([640, 640, 640, 704, 704, 704]);
  });

  test('runs several at once', async () => {
    const runs = [await open(), await open({}, { width: 704 }), await open({}, { format: 'YUYV' })];
    await Promise.all(runs.map((run) => run.feed(3)));
    for (const run of runs) await expectRoundTrip(run);
  });

  test('spends more bytes at a lower QP', async () => {
    const runs = [await open({ qp: 2 }), await open({ qp: 30 })];
    for (const run of runs) await run.feed(2).then(() => run.encoder.flush());
    expect(runs[0].encoder.status().bytes).toBeGreaterThan(1.2 * runs[1].encoder.status().bytes);
  });

  if (codec === 'mjpeg') return;
  test('refuses an odd size, and names the nearest valid one', async () => {
    await expect(open({}, { width: 641, height: 481 })).rejects.toThrow(withCode('FORMAT_UNSUPPORTED', /640x480/));
  });

  if (!video) return;
  // 240 frames of x265 can take over a minute on a busy machine.
  const SLOW = { timeout: 300_000 };
  test.each(['cbr', 'vbr'])('in %s keeps near its bitrate, and follows a change of it', SLOW, async (rateControl) => {
    let seed = 1;
    const grain = (...size) =>
      lumaOf(...size).map((value) => value + (((seed = (seed * 48271) % 2147483647) >> 8) % 16));
    const run = await open({ rateControl, bitrate: 500_000, gop: 300 }, { width: 320, height: 240 });
    await run.feed(120, grain);
    await run.encoder.setBitrate(2_000_000);
    await run.feed(120, grain);
    await run.encoder.flush();
    const bitrate = (from) => 4 * run.packets.slice(from, from + 60).reduce((sum, { data }) => sum + data.length, 0);
    expect(Math.abs(Math.log2(bitrate(60) / 500_000))).toBeLessThan(0.7);
    expect(Math.abs(Math.log2(bitrate(180) / 2_000_000))).toBeLessThan(1);
  });

  if (codec !== 'h264') return;
  test.each([
    ['baseline', 66],
    ['main', 77],
    ['high', 100],
  ])('writes the profile %s and the level', async (profile, number) => {
    const run = await open({ profile, level: '4.1' });
    await run.feed(1);
    await expectRoundTrip(run);
    const [header, written, , level] = run.packets[0].data.subarray(4);
    expect([header & 31, written, level]).toEqual([7, number, 41]);
  });
}
