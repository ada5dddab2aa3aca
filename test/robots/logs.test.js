// A log's encodings, times and segments; and what other programs' logs mean.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { gzipSync } from 'node:zlib';
import { CdrWriter } from '@foxglove/cdr';
import { describe, expect, test } from 'vitest';
import { FORMATS } from '../../dist/media/formats.js';
import { loadCompression } from '../../dist/record/mcap/compression.js';
import { McapReader } from '../../dist/record/mcap/reader.js';
import { decodeContent } from '../../dist/record/mcap/ros-messages.js';
import { Segmenter } from '../../dist/record/mcap/segments.js';
import { ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { scratch } from '../support/processes.js';
import { describeUnless, lackingModules, PYTHON } from '../support/tools.js';
import { EPOCH, foreignLog, nanoseconds, replay, rowsIn, writeLog } from './logs.js';

async function messagesOf(path) {
  const file = await open(path);
  const reader = new McapReader(file);
  const messages = [];
  for await (const message of reader.messages(() => true)) messages.push(message);
  await file.close();
  return messages;
}

const CV_BRIDGE = /^((rgba?|bgra?|mono)(8|16)|yuv422(_yuy2)?|bayer_[rgb]{4}(8|16)|(8U|8S|16U|32F)C[1-4])$/;
const noise = (length, seed) => createHash('shake256', { outputLength: length }).update(String(seed)).digest();

describe('a raw log', () => {
  test.each([6, 7, 1])(
    'of any format and %i rows has an encoding that cv_bridge knows, and plays the same bytes',
    async (height) => {
      const formats = FORMATS.filter(({ family, twin }) => family !== 'compressed' && !twin);
      const drawn = [];
      const entries = formats.map(({ name, bits = 8, shift, planes: shapes }, time) => {
        const fill = (planes, description) => {
          const rows = rowsIn(planes, description);
          rows.forEach((row, y) => row.set(noise(row.length, y)));
          // Bits that hold no sample are not kept.
          const high =
            name === 'XR15' ? 0x7f : shapes[0].across === 1 && bits > 8 && !shift ? 0xffff >> (24 - bits) : 0xff;
          const padding = shapes[0].order?.indexOf('X');
          for (const row of rows)
            row.forEach((byte, x) => (row[x] = x % 4 === padding ? 255 : x % 2 ? byte & high : byte));
          drawn.push([name, Buffer.concat(rows)]);
        };
        return { time, fill, pixels: name };
      });
      const { file } = await writeLog(entries, { picture: { width: 12, height } });
      const messages = (await messagesOf(file)).filter(({ channel }) => channel.topic === '/camera/image_raw');
      expect(messages).toHaveLength(formats.length);
      for (const message of messages) {
        const { encoding, data, layout } = decodeContent('image', message.data);
        expect([encoding, data.length]).toEqual([expect.stringMatching(CV_BRIDGE), layout.step * layout.height]);
      }
      expect((await replay(file)).frames.map(({ format, bytes }) => [format, bytes])).toEqual(drawn);
    },
  );

  test.each([
    [
      'NV12',
      4,
      [
        [1, 2, 3, 4],
        [5, 6, 7, 8],
        [10, 20, 30, 40],
      ],
      'yuv422_yuy2',
      [1, 10, 2, 20, 3, 30, 4, 40, 5, 10, 6, 20, 7, 30, 8, 40],
    ],
    ['YV12', 2, [[1, 2], [3, 4], [20], [10]], 'yuv422_yuy2', [1, 10, 2, 20, 3, 10, 4, 20]],
    [
      'pRCC',
      2,
      [
        [0xab, 0x12, 0x3c],
        [0, 0xff, 0xf0],
      ],
      'bayer_rggb16',
      [0xc0, 0xab, 0x30, 0x12, 0, 0, 0xf0, 0xff],
    ],
    [
      'Z16',
      1,
      [
        [1, 2],
        [3, 4],
      ],
      '16UC1',
      [1, 2, 3, 4],
    ],
  ])('of %s has its samples where ROS expects them', async (format, width, rows, encoding, bytes) => {
    const fill = (...given) => rowsIn(...given).forEach((row, y) => row.set(rows[y]));
    const { file } = await writeLog([{ time: 1, fill }], { picture: { format, width, height: 2 } });
    expect(decodeContent('image', (await messagesOf(file))[0].data)).toMatchObject({
      encoding,
      data: Buffer.from(bytes),
    });
  });

  test.each(['zstd', 'lz4'])('with %s is smaller, and plays the same', async (compression) => {
    const entries = [1, 2, 3].map((time) => ({ time, flush: true, fill: ([plane]) => plane.fill(time) }));
    const { file } = await writeLog(entries, { compression, picture: { width: 640, height: 480 } });
    expect(statSync(file).size).toBeLessThan(20_000);
    const { frames } = await replay(file);
    expect(frames.map(({ bytes }, at) => bytes.equals(Buffer.alloc(640 * 480, at + 1)))).toEqual([true, true, true]);
  });
});

test('through steps of the wall clock, log times rise, publish times are times of day, and a replay is exact', async () => {
  const entries = [0, 0.0003, -3600, -3600, 86_400, 86_400].map((step, at) => ({ time: 10 + at / 10, step }));
  const { file } = await writeLog(entries);
  const times = entries.map(({ time, step }) => [nanoseconds(time), EPOCH + nanoseconds(time + step)]);
  const messages = (await messagesOf(file)).filter(({ channel }) => channel.topic === '/camera/image_raw');
  expect(new Set(messages.map(({ channel }) => channel)).size).toBe(1);
  expect(messages.map(({ sequence }) => sequence)).toEqual([0, 1, 2, 3, 4, 5]);
  expect(messages.slice(1).every(({ logTime }, at) => logTime - messages[at].logTime > nanoseconds(0.09))).toBe(true);
  for (const [at, { publishTime }] of messages.entries())
    expect(Math.abs(Number(publishTime - times[at][1]))).toBeLessThan(1e6);
  expect((await replay(file)).frames.map(({ timestamp, wallClock }) => [timestamp, wallClock])).toEqual(times);
});

test('a crop that moves has one channel, and plays with each view from any chunk on', async () => {
  const views = [1, 2, 2, 2, 1, 1, 3, 3].map((left) => [0.5, 0, left / 8, 0, 0.5, 0]);
  const entries = views.map((view, at) => ({ time: 10 * at, flush: at % 2 === 0, details: { view } }));
  const { file } = await writeLog(entries);
  const channels = new Set((await messagesOf(file)).map(({ channel }) => channel));
  expect([...channels].map(({ topic }) => topic)).toEqual(['/camera/image_raw', '/camera/image_raw/metadata']);
  for (const at of views.keys()) {
    const { frames } = await replay(file, { from: `${10 * at}s` });
    expect(frames.map(({ view }) => view)).toEqual(views.slice(at));
  }
});

test('every video of every segment starts with a keyframe, whenever its camera has them', () => {
  const files = [[]];
  const events = {
    put: (entry) => files.at(-1).push(entry),
    next: () => files.push([]),
    wantKeyframe: () => undefined,
  };
  const segmenter = new Segmenter(2 ** 20, events);
  const gops = { a: 20, b: 47, c: 200, raw: 1 };
  for (let at = 0; at < 1000; at++) {
    for (const [name, gop] of Object.entries(gops))
      segmenter.add(
        { name, at, video: gop > 1, keyframe: at % gop === 0, timestamp: nanoseconds(at / 10), bytes: 1 },
        5000,
      );
  }
  segmenter.flush();
  expect(files.length).toBe(5);
  for (const name of Object.keys(gops)) {
    const own = files.map((file) => file.filter((entry) => entry.name === name));
    expect(own.map(([first]) => first.keyframe)).toEqual(files.map(() => true));
    expect(own.flat().map(({ at }) => at)).toEqual([...Array(1000).keys()]);
  }
});

describe('a segmented log', () => {
  const numbers = async (...given) => (await replay(...given)).frames.map(({ sourceSequence }) => sourceSequence);
  const drive = (step = () => 0) =>
    writeLog(
      Array.from({ length: 12 }, (_, at) => ({ time: 100 + at, step: step(at) })),
      { segment: 3000 },
    );

  test('plays as one, by its folder, a pattern or its name, and between two times', async () => {
    const { directory, files } = await drive();
    expect(files).toHaveLength(4);
    for (const name of ['', '/drive-*.mcap', '/drive.mcap', '/drive-%Y%m%d-%H%M%S.mcap'])
      expect(await numbers(directory + name)).toEqual([...Array(12).keys()]);
    expect(await numbers(directory, { from: '4', to: '8s' })).toEqual([4, 5, 6, 7]);
    expect(await numbers(directory, { from: '2027-01-15T08:01:48Z', to: '+2s' })).toEqual([8, 9]);
    expect(await numbers(directory, { from: '08:01:50 UTC' })).toEqual([10, 11]);
    await expect(replay(directory, { from: '1h' })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    await expect(replay(scratch())).rejects.toMatchObject({ code: 'SOURCE_NOT_FOUND' });
    writeFileSync(`${directory}/empty.mcap`, '');
    expect(await replay(directory)).toMatchObject({
      frames: { length: 12 },
      warnings: [expect.stringContaining('empty.mcap')],
    });
  });

  test('plays at a speed, and does not wait out the pause between two drives', async () => {
    const { directory } = await drive();
    await writeLog([{ time: 50_000 }], { directory, segment: 3000 });
    const began = performance.now();
    const { frames } = await replay(directory, { unpaced: false, speed: 50 });
    expect(frames.map(({ timestamp }) => timestamp).slice(11)).toEqual([111, 50_000].map(nanoseconds));
    expect(frames[12].playedAt - began).toBeGreaterThan(200);
  });
});

const cdr = (second) => new CdrWriter().int32(second).uint32(0).string('optical');
const image = (encoding, width, height, data = Buffer.alloc(width * height), second = 1) =>
  cdr(second)
    .uint32(height)
    .uint32(width)
    .string(encoding)
    .uint8(0)
    .uint32(data.length / height)
    .uint8Array(data, true).data;
const compressed = (format, data) => cdr(1).string(format).uint8Array(data, true).data;

function info({
  second = 1,
  model = 'plumb_bob',
  d = [-0.3, 0.1, 0, 0, 0],
  binning = 0,
  roi = [0, 0, 0, 0],
  rectify = 0,
}) {
  const out = cdr(second).uint32(240).uint32(320).string(model).sequenceLength(d.length);
  const matrices = [
    300, 0, 160, 0, 300, 120, 0, 0, 1, 1, 0, 0, 0, 1, 0, 0, 0, 1, 250, 0, 150, -25, 0, 250, 110, 0, 0, 0, 1, 0,
  ];
  for (const value of [...d, ...matrices]) out.float64(value);
  for (const value of [binning, binning, ...roi]) out.uint32(value);
  return ['/cam/camera_info', 'CameraInfo', out.uint8(rectify).data];
}

describe("another program's camera_info", () => {
  const BENT = [-0.3, 0.1, 0, 0, 0];
  const FLAT = [0, 0, 0, 0, 0];
  test.each([
    ['a region', 'image_raw', { roi: [120, 84, 120, 160] }, 160, { fx: 300, cx: 40, cy: 36, distortion: BENT }],
    ['binning', 'image_raw', { binning: 2 }, 160, { fx: 150, cx: 79.75, cy: 59.75 }],
    ['both', 'image_raw', { binning: 2, roi: [120, 84, 120, 160] }, 80, { fx: 150, cx: 19.75, cy: 17.75 }],
    ['a rectified picture', 'image_rect_color', {}, 320, { fx: 250, cx: 150, cy: 110, distortion: FLAT }],
    ['a rectified region', 'image_rect', { roi: [120, 84, 120, 160] }, 160, { fx: 250, cx: 30, cy: 26 }],
    ['a fisheye', 'image_raw', { model: 'equidistant', d: [0, 0, 0, 0] }, 320, { model: 'fisheye' }],
    ['no distortion', 'image_raw', { model: '', d: [] }, 320, { fx: 300, distortion: FLAT }],
  ])('is honoured for %s', async (_, topic, given, width, calibration) => {
    const log = foreignLog([info(given), [`/cam/${topic}`, 'Image', image('mono8', width, width * 0.75)]]);
    expect(await replay(log)).toMatchObject({ frames: [{ calibration }], warnings: [] });
  });

  test.each([
    ['image_raw', { model: 'double_sphere', d: [0.1, 0.5, 0, 0, 0] }],
    ['image_raw', { roi: [0, 0, 100, 300] }],
    ['image_rect', { roi: [120, 84, 120, 160], rectify: 1 }],
  ])('gives a warning and no calibration where it cannot be (%#)', async (topic, given) => {
    const { frames, warnings } = await replay(
      foreignLog([info(given), [`/cam/${topic}`, 'Image', image('mono8', 140, 105)]]),
    );
    expect([frames[0].calibration, warnings.length]).toEqual([undefined, 1]);
  });

  test('may change, and may come after its picture', async () => {
    const messages = [1, 2, 3].flatMap((second) => [
      ['/cam/image_raw', 'Image', image('mono8', 160, 120, undefined, second)],
      info({ second, roi: [10 * second, 0, 120, 160] }),
    ]);
    expect((await replay(foreignLog(messages))).frames.map(({ calibration }) => calibration.cx)).toEqual([
      150, 140, 130,
    ]);
  });
});

const firstOf = async (type, data) => (await replay(foreignLog([['/cam/picture', type, data]]))).frames[0];
const bytesOf = (array) => Buffer.from(array.buffer);

test('depth, zipped pictures and messages that rosbag2 compressed are played, and other bags are named', async () => {
  const metres = bytesOf(Float32Array.of(1.5, NaN));
  expect(await firstOf('Image', image('32FC1', 2, 1, metres))).toMatchObject({ format: 'Y1IR', bytes: metres });
  // Two zeros, two readings, and the differences 5 and -2.
  const rvl = bytesOf(Uint32Array.of(0, 0, 0, 4, 1, 0x22a13000));
  expect(await firstOf('CompressedImage', compressed('16UC1; compressedDepth rvl', rvl))).toMatchObject({
    format: 'Z16',
    bytes: bytesOf(Uint16Array.of(0, 0, 5, 3)),
  });
  const head = Buffer.from('\x01\0\0\0\x02\0\0\0\0\x02\0\0\0\x05\0\0\0mono8', 'latin1');
  const grey = { format: 'GREY', bytes: Buffer.of(7, 9) };
  expect(
    await firstOf('CompressedImage', compressed('zstd', Buffer.concat([head, gzipSync(grey.bytes)]))),
  ).toMatchObject(grey);
  const zstd = await loadCompression('zstd');
  expect(await firstOf('Image', await zstd.pack(Buffer.from(image('mono8', 2, 1, grey.bytes))))).toMatchObject(grey);
  const folder = scratch();
  writeFileSync(`${folder}/bag_0.db3`, 'SQLite format 3\0');
  await expect(replay(folder)).rejects.toThrow(/rosbag2 \.db3 file.*convert/);
});

describeUnless(
  NO_SOFTWARE_CODECS ?? NO_FFMPEG ?? lackingModules({ cv2: 'python3-opencv' }),
  "image_transport's formats",
  () => {
    test('are played as OpenCV wrote them', async () => {
      const folder = scratch();
      const code = `import cv2, sys, numpy as np
for name, value, kind in [("colour.png", [1, 2, 3], "u1"), ("deep.png", [1000], "u2"), ("mosaic.jpg", [77], "u1"), ("colour.tiff", [1, 2, 3], "u1")]:
    cv2.imwrite(sys.argv[1] + "/" + name, np.full((8, 8, len(value)), value, kind))`;
      execFileSync(PYTHON, ['-c', code, folder]);
      const file = (name) => readFileSync(`${folder}/${name}`);
      const depth = Buffer.concat([bytesOf(Float32Array.of(0, 5000, -1000)), file('deep.png')]);
      for (const [encoding, data, format, start] of [
        ['rgb8; png compressed bgr8', file('colour.png'), 'RGB3', [3, 2, 1]],
        ['rgb8; tiff compressed ', file('colour.tiff'), 'BGR3', [3, 2, 1]],
        ['png', file('deep.png'), 'Y16', [0xe8, 3]],
        ['bayer_rggb8; jpeg compressed ', file('mosaic.jpg'), 'RGGB', [77, 77]],
        ['bayer_grbg16; png compressed ', file('deep.png'), 'GR16', [0xe8, 3]],
        ['16UC1; compressedDepth png', depth, 'Z16', [0xe8, 3]],
        ['32FC1; compressedDepth', depth, 'Y1IR', [...bytesOf(Float32Array.of(2.5))]],
      ]) {
        const { bytes, format: played } = await firstOf('CompressedImage', compressed(encoding, data));
        expect([encoding, played, [...bytes.subarray(0, start.length)]]).toEqual([encoding, format, start]);
      }
      ffmpeg('-f', 'lavfi', '-i', 'testsrc=s=64x48', '-frames:v', 1, '-pix_fmt', 'yuv420p', `${folder}/a.h264`);
      expect(await firstOf('CompressedImage', compressed('h264', file('a.h264')))).toMatchObject({
        format: 'H264',
        width: 64,
      });
    });
  },
);
