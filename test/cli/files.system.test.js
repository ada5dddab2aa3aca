// Files in and out, and the test pattern, checked against ffmpeg.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { expectBars, ffmpeg, NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { join, numberIn, packed, take } from '../support/frames.js';
import { framewire, scratch, startHost } from '../support/processes.js';
import { describeUnless, lacking } from '../support/tools.js';

/** Streams a source, and saves all of it. */
async function save(args, name) {
  const file = `${scratch()}/${name}`;
  const host = await startHost([...args, '--wait-for', 1]);
  const client = await framewire(['receive', host.socket, '-o', file, '-f', 0, '--queue', 64, '-t', 50]).done;
  expect([client.code, (await host.done).code]).toEqual([0, 0]);
  return file;
}

function fileOf(name, ...parts) {
  const path = `${scratch()}/${name}`;
  writeFileSync(path, Buffer.concat(parts.map((part) => Buffer.from(part))));
  return path;
}

describeUnless(lacking('ffmpeg', 'ffprobe'), 'against ffmpeg', () => {
  test.each([
    ['yuv420p', '322x182'],
    ['yuv420p', '161x91'],
    ['yuv422p', '160x90'],
    ['yuv444p', '160x90'],
    ['gray', '160x90'],
  ])('a %s Y4M file of %s comes out as it went in, through padded buffers', async (format, size) => {
    const input = `${scratch()}/in.y4m`;
    ffmpeg('-f', 'lavfi', '-i', `testsrc=size=${size}:rate=60000/1001`, '-frames:v', '6', '-pix_fmt', format, input);
    const output = await save(['-d', input, '--stride-align', 64], 'out.y4m');
    expect(ffmpeg('-i', output, '-f', 'rawvideo', '-').equals(ffmpeg('-i', input, '-f', 'rawvideo', '-'))).toBe(true);
    const entries = ['-show_entries', 'stream=width,height,pix_fmt,r_frame_rate,color_range', '-of', 'csv'];
    const probe = (file) => execFileSync('ffprobe', ['-v', 'error', ...entries, file]).toString();
    expect(probe(output)).toBe(probe(input));
  });

  test.each(
    Object.entries({
      NV12: 'nv12',
      NM12: 'nv12',
      NV21: 'nv21',
      NV24: 'nv24',
      NV42: 'nv42',
      YU12: 'yuv420p',
      YM24: 'yuv444p',
      '422P': 'yuv422p',
      YUYV: 'yuyv422',
      UYVY: 'uyvy422',
      YVYU: 'yvyu422',
      RGB3: 'rgb24',
      BGR3: 'bgr24',
      RGBA: 'rgba',
      BGRA: 'bgra',
      ARGB: 'argb',
      XBGR: '0bgr',
      RGGB: 'bayer_rggb8',
      GBRG: 'bayer_gbrg8',
    }),
  )('the test pattern in %s is colour bars to ffmpeg', async (format, pixels) => {
    const { socket } = await startHost(['-d', 'test', '-r', '320x180', '--format', format, '--wait-for', 1]);
    const [bytes] = await take(await join(socket, { mode: 'queue' }), 1, packed);
    const input = ['-f', 'rawvideo', '-pix_fmt', pixels, '-s', '320x180', '-i', fileOf('frame', bytes)];
    expectBars(ffmpeg(...input, '-f', 'rawvideo', '-pix_fmt', 'rgb24', '-'), 320, 180);
  });

  test.each(['NV12', 'NV61', 'YV12', 'UYVY', 'VUYA'])('%s is written as Y4M, with HD colours', async (format) => {
    const file = await save(['-d', 'test', '-r', '1280x720', '--format', format, '-f', 3], 'out.y4m');
    expectBars(
      ffmpeg('-i', file, '-vf', 'scale=in_color_matrix=bt709', '-f', 'rawvideo', '-pix_fmt', 'rgb24', '-'),
      1280,
      720,
    );
    const grey = ffmpeg('-i', file, '-f', 'rawvideo', '-pix_fmt', 'gray', '-');
    expect([0, 1, 2].map((frame) => numberIn(grey, 1280, frame * 1280 * 720))).toEqual([0, 1, 2]);
  });
});

test("the test pattern's square moves, and leaves no trail in buffers that are used again", async () => {
  const { socket } = await startHost(['-d', 'test', '-r', '320x180', '--format', 'GREY', '-F', 200]);
  const inner = (frame) => packed(frame).subarray(16 * 320, (180 - 16) * 320);
  const pictures = await take(await join(socket), 30, inner);
  for (const picture of pictures) expect(picture.filter((luma) => luma === 235).length).toBe(30 * 30);
  expect(new Set(pictures.map((picture) => picture.indexOf(235))).size).toBeGreaterThan(20);
});

describe('a file source', () => {
  const HEADER = 'YUV4MPEG2 W16 H8 F100:1 Cmono\n';
  const frames = [randomBytes(128), randomBytes(128), randomBytes(128)];
  const RAW = ['-r', '16x8', '--format', 'GREY', '-F', 100];

  test('of raw frames loops', async () => {
    const output = await save(['-d', fileOf('in.raw', ...frames), ...RAW, '--loop', '-f', 7], 'out.raw');
    expect(readFileSync(output)).toEqual(Buffer.concat([...frames, ...frames, frames[0]]));
  });

  test('is paced by its own rate, and may have parameters on its frames', async () => {
    const file = fileOf('clip', HEADER.replace('F100', 'F20'), ...frames.flatMap((frame) => ['FRAME Ip\n', frame]));
    const { socket } = await startHost(['-d', file, '--wait-for', 1]);
    const seen = await take(await join(socket, { mode: 'queue' }), 3, (frame) => [packed(frame), frame.timestamp]);
    expect(seen.map(([bytes]) => bytes)).toEqual(frames);
    // A busy machine may skip turns, but every frame is on one.
    const span = seen[2][1] - seen[0][1];
    expect([span >= 100_000_000n, span % 50_000_000n]).toEqual([true, 0n]);
  });

  test.each([
    ['Y4M', () => [fileOf('in.y4m', HEADER, 'FRAME\n', frames[0], 'FRAME\n', frames[1].subarray(0, 50))]],
    ['raw', () => [fileOf('in.raw', frames[0], frames[1].subarray(0, 50)), ...RAW]],
  ])('of %s that is cut short gives its whole frames, then fails and tells its consumers', async (_, args) => {
    const host = await startHost(['-d', ...args(), '--wait-for', 1]);
    const client = await join(host.socket, { reconnect: false });
    expect(await take(client, 1, packed)).toEqual([frames[0]]);
    await expect(client.next()).rejects.toThrow(/cut short/);
    expect([(await host.done).code, host.log]).toEqual([
      1,
      expect.stringMatching(/After 1 whole frame it has 50 of the 128/),
    ]);
  });

  test.each([
    ['is empty', ['in.y4m', ''], [], 1, /does not start with YUV4MPEG2/],
    ['ends in its header', ['in.y4m', 'YUV4MPEG2 W16'], [], 1, /cut short/],
    ['has no frame', ['in.y4m', HEADER], [], 1, /After 0 whole frames/],
    ['claims a huge picture', ['in.y4m', 'YUV4MPEG2 W99999 H8\n'], [], 1, /W is "99999"/],
    ['has ten bits', ['in.y4m', 'YUV4MPEG2 W16 H8 C420p10\n'], [], 1, /420p10.*ffmpeg -i/],
    ['has an endless header', ['in.y4m', 'YUV4MPEG2 ', 'X'.repeat(9000)], [], 1, /over 4096 bytes/],
    [
      'is damaged',
      ['in.y4m', HEADER, 'FRAME\n', frames[0], 'JUNK', frames[1]],
      [],
      1,
      /byte 164 does not start a FRAME/,
    ],
    ['has another size', ['in.y4m', HEADER, 'FRAME\n', frames[0]], ['-r', '32x8'], 2, /offers only 16x8 GREY/],
    ['is raw and not described', ['in.raw', frames[0]], [], NO_SOFTWARE_CODECS ? 4 : 1, /-r .*--format/],
  ])('that %s is refused', async (_, parts, args, code, why) => {
    const child = await framewire(['stream', `${scratch()}/s`, '-d', fileOf(...parts), ...args]).done;
    expect([child.code, child.log]).toEqual([code, expect.stringMatching(why)]);
  });
});
