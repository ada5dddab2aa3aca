import { appendFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { ffmpeg, NO_FFMPEG, packetsOf, pixelsOf, probe } from '../support/ffmpeg.js';
import { eventually, framewire, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';

const x264 = (parameters, ...more) => [
  'h264',
  '-c:v',
  'libx264',
  '-x264-params',
  `keyint=20:scenecut=0:${parameters}`,
  ...more,
];
const x265 = (parameters, ...more) => [
  'hevc',
  '-c:v',
  'libx265',
  '-x265-params',
  `log-level=none:keyint=20:scenecut=0:${parameters}`,
  ...more,
];

function streamOf([format, ...args], { size = '162x90', frames = 50 } = {}) {
  const file = `${scratch()}/stream.bin`;
  ffmpeg(
    '-f',
    'lavfi',
    '-i',
    `testsrc2=size=${size}:rate=25`,
    '-frames:v',
    frames,
    '-pix_fmt',
    'yuv420p',
    ...args,
    '-f',
    format,
    file,
  );
  return file;
}

async function convert(from, ...args) {
  const file = `${scratch()}/out.mp4`;
  const child = await framewire(['convert', from, file, '--json', ...args]).done;
  expect(child.code, child.log).toBe(0);
  return { ...child.json, log: child.log };
}

describeUnless(NO_FFMPEG, 'convert', () => {
  test.each([
    ['H.264 baseline', x264('bframes=0', '-profile:v', 'baseline')],
    ['H.264 with a pyramid of B-frames', x264('bframes=7:b-adapt=0')],
    ['H.264 with slices, delimiters and scaling lists', x264('slices=3:aud=1:cqm=jvt')],
    ['H.264 with open GOPs', x264('open-gop=1:bframes=3:b-adapt=0')],
    ['H.264 that is interlaced', x264('interlaced=1', '-s', '160x96')],
    ['H.264 in ten-bit 4:4:4 with wide pixels', x264('bframes=2', '-pix_fmt', 'yuv444p10le', '-vf', 'setsar=4/3')],
    [
      'H.264 with its parameter sets once',
      x264('bframes=2', '-flags', '+global_header', '-bsf:v', 'dump_extra=all,filter_units=remove_types=9'),
    ],
    ['H.265 with open GOPs', x265('bframes=4:b-adapt=0')],
    ['H.265 with closed GOPs and delimiters', x265('open-gop=0:aud=1:repeat-headers=1')],
    [
      'H.265 in ten bits with layers and scaling lists',
      x265('temporal-layers=1:scaling-list=default', '-pix_fmt', 'yuv420p10le'),
    ],
  ])('wraps %s', async (_, recipe) => {
    const stream = streamOf([...recipe, '-colorspace', 'bt709']);
    const { file, frames, fps } = await convert(stream);
    const { width, height, pix_fmt, profile, sample_aspect_ratio } = probe(stream);
    expect([frames, fps]).toEqual([50, 25]);
    expect(probe(file)).toMatchObject({
      frames: 50,
      duration: 2,
      width,
      height,
      pix_fmt,
      profile,
      sample_aspect_ratio,
      color_space: 'bt709',
    });

    // ffmpeg shows frames at their times here, so a wrong order would drop or repeat some.
    const all = pixelsOf(stream, 'yuv420p');
    const timed = (...seek) => ffmpeg(...seek, '-i', file, '-r', 25, '-f', 'rawvideo', '-pix_fmt', 'yuv420p', '-');
    expect(timed().equals(all)).toBe(true);
    // Whoever muxed it, FFmpeg's H.264 decoder logs an error when it enters an open GOP. The pixels still count.
    const entering = recipe.some((word) => String(word).includes('open-gop=1')) ? ['-v', 'fatal'] : [];
    expect(timed(...entering, '-ss', 1.2).equals(all.subarray((all.length * 30) / 50))).toBe(true);
    const packets = packetsOf(file);
    expect(packets.map(({ time }) => Math.round(time * 25)).sort((a, b) => a - b)).toEqual([...Array(50).keys()]);
    expect(packets.filter(({ keyframe }) => keyframe).map(({ time }) => time)).toEqual([0, 0.8, 1.6]);
  });

  test.each([
    ['H.264', x264('bframes=3:b-adapt=0')],
    ['H.265', x265('bframes=4:b-adapt=0:repeat-headers=1')],
  ])('starts %s that was cut mid-GOP at its first keyframe, at the rate that is given', async (_, recipe) => {
    const stream = streamOf(recipe);
    const bytes = readFileSync(stream);
    writeFileSync(stream, bytes.subarray(bytes.length / 4));
    const { file, frames, log } = await convert(stream, '-F', '30000/1001');
    expect([frames, log]).toEqual([30, expect.stringMatching(/Left out \d+ pictures/)]);
    expect(probe(file)).toMatchObject({ frames: 30, duration: 1.001 });
  });

  test('follows a change of size', async () => {
    const stream = streamOf(x264('bframes=2'));
    appendFileSync(stream, readFileSync(streamOf(x264('bframes=2'), { size: '320x180' })));
    expect(probe((await convert(stream)).file)).toMatchObject({ frames: 100, duration: 4, codec_tag_string: 'avc3' });
  });

  test('takes 200000 frames within a heap of 24 MB', async () => {
    const stream = streamOf(x264('bframes=2:qp=51'), { size: '16x16', frames: 100 });
    writeFileSync(stream, Buffer.concat(Array(2000).fill(readFileSync(stream))));
    const file = `${scratch()}/out.mp4`;
    const child = await framewire(['convert', stream, file], { env: { NODE_OPTIONS: '--max-old-space-size=24' } }).done;
    expect(child.stdout).toMatch(/^200000 frames of 16x16 H.264 at 25 fps/);
    expect(ffmpeg('-ss', 7999, '-i', file, '-f', 'rawvideo', '-pix_fmt', 'gray', '-')).toHaveLength(25 * 256);
  });

  test('that is interrupted fails, and leaves no file', async () => {
    const stream = streamOf(x264('bframes=2:qp=51'), { size: '16x16', frames: 100 });
    writeFileSync(stream, Buffer.concat(Array(20_000).fill(readFileSync(stream))));
    const folder = scratch();
    const child = framewire(['convert', stream, `${folder}/out.mp4`]);
    await eventually(() => expect(readdirSync(folder)).not.toEqual([]));
    expect([(await child.stop('SIGINT')).code, readdirSync(folder)]).toEqual([1, []]);
  });

  test('refuses what is no stream, and leaves an existing file alone', async () => {
    const file = `${scratch()}/out.mp4`;
    const stream = streamOf(x264('bframes=0'));
    const { file: mp4 } = await convert(stream);
    const empty = `${scratch()}/empty.h264`;
    writeFileSync(empty, '');
    writeFileSync(file, 'precious');
    for (const [args, code, why] of [
      [[stream, file], 2, /--overwrite/],
      [[stream, file, '--overwrite', '--codec', 'h265'], 2, /is H.264/],
      [[mp4, file, '--overwrite'], 1, /in a container already/],
      [[empty, file, '--overwrite'], 1, /no H.264 or H.265 sequence header/],
      [['/nonexistent.h264', file, '--overwrite'], 1, /no such file/],
      [[stream, `${file}.mkv`], 2, /ends in .mp4/],
    ]) {
      const child = await framewire(['convert', ...args]).done;
      expect([child.code, child.log]).toEqual([code, expect.stringMatching(why)]);
    }
    expect([readFileSync(file, 'utf8'), readdirSync(dirname(file))]).toEqual(['precious', ['out.mp4']]);
  });
});
