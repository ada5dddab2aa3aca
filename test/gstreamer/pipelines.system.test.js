// Whole pipelines in gst-launch-1.0, judged by ffmpeg and by GStreamer's own elements.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { formatNamed } from '../../dist/media/formats.js';
import { expectBars, ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS, pixelsOf, probe, psnr } from '../support/ffmpeg.js';
import { join, packed, take } from '../support/frames.js';
import { framewire, ROOT, scratch, socketPath, start, startHost } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { BUILD, lackingGStreamer } from './build.js';
import { environment, launch, succeeds } from './support.js';

const ALL = 'mode=queue hold=32 queue=256 timeout=0';
/** Not by jpegenc, as ffmpeg warns of a missing end in about one of its pictures in 400, though it is there. */
const RAW_FILE = 'videoconvert ! video/x-raw,format=UYVY ! qtmux';

/** GStreamer's name, and Framewire's. */
const FORMATS = Object.entries({
  NV12: 'NV12',
  NV21: 'NV21',
  NV16: 'NV16',
  NV61: 'NV61',
  NV24: 'NV24',
  I420: 'YU12',
  YV12: 'YV12',
  Y42B: '422P',
  Y444: 'YU24',
  YUY2: 'YUYV',
  UYVY: 'UYVY',
  YVYU: 'YVYU',
  VYUY: 'VYUY',
  v308: 'YUV3',
  VUYA: 'VUYA',
  AYUV: 'AYUV',
  P010_10LE: 'P010',
  RGB: 'RGB',
  BGR: 'BGR',
  RGBA: 'RGBA',
  RGBx: 'RGBX',
  BGRA: 'BGRA',
  BGRx: 'BGRX',
  ARGB: 'ARGB',
  xRGB: 'XRGB',
  ABGR: 'ABGR',
  xBGR: 'XBGR',
  RGB16: 'RGB565',
  RGB15: 'XRGB555',
  GRAY8: 'GREY',
  GRAY16_LE: 'Y16',
  rggb: 'SRGGB8',
  bggr: 'SBGGR8',
  grbg: 'SGRBG8',
  gbrg: 'SGBRG8',
});

function clip(frames, size = '98x50') {
  const file = `${scratch()}/in.y4m`;
  ffmpeg('-f', 'lavfi', '-i', `testsrc2=size=${size}:rate=60`, '-frames:v', frames, '-pix_fmt', 'yuv420p', file);
  return file;
}

describeUnless(lackingGStreamer() ?? NO_FFMPEG, 'pipelines', () => {
  test.each(FORMATS)('%s is %s to a consumer, and comes back out of framewiresrc', async (theirs, ours) => {
    const [socket, folder] = [socketPath(), scratch()];
    const format = formatNamed(ours);
    const caps = `video/x-${format.family === 'bayer' ? 'bayer' : 'raw'},format=${theirs},width=36,height=18`;
    const pipeline = launch(`
      videotestsrc num-buffers=1 ! ${caps} ! tee name=t
      t. ! queue ! filesink async=false location=${folder}/in
      t. ! queue ! framewiresink async=false socket=${socket} wait-for=2
      framewiresrc socket=${socket} ${ALL} ! ${caps} ! filesink async=false location=${folder}/out`);
    const client = await join(socket, { mode: 'queue' });
    const [{ description, bytes }] = await take(client, 1, (frame) => ({
      description: frame.description,
      bytes: frame.read(({ planes }) => Buffer.from(planes[0])),
    }));
    await succeeds(pipeline);
    expect(description.format).toBe(format.name);
    expect(description.drmFourcc).toBe(format.drm ? Buffer.from(format.drm.padEnd(4)).readUInt32LE() : 0);
    expect(description.planes.map(({ rowBytes, rows }) => [rowBytes, rows])).toEqual(
      format.planes.map(({ bytes: size, across, down }) => [(36 / across) * size, 18 / down]),
    );
    const [given, returned] = ['in', 'out'].map((name) => readFileSync(`${folder}/${name}`));
    expect(bytes).toEqual(given.subarray(0, bytes.length));
    expect(returned.length).toBe(given.length);
    expect(returned.subarray(0, bytes.length)).toEqual(bytes);
  });

  test.each([
    ['NV12', 'bt709', ['rec709', 'bt709', 'bt709', 'limited']],
    ['NV12', 'bt601', ['smpte170m', 'bt709', 'bt601', 'limited']],
    ['NV12', 'bt2100-pq', ['bt2020', 'smpte2084', 'bt2020', 'limited']],
    ['I420', '1:4:7:1', ['srgb', 'srgb', 'bt601', 'full']],
    ['RGB', 'sRGB', ['srgb', 'srgb', 'bt601', 'full']],
  ])('%s keeps the colorimetry %s both ways', async (format, colorimetry, words) => {
    const socket = socketPath();
    const caps = `video/x-raw,format=${format},width=64,height=48,colorimetry=${colorimetry}`;
    const pipeline = launch(`
      videotestsrc num-buffers=1 ! ${caps} ! framewiresink async=false socket=${socket} wait-for=2
      framewiresrc socket=${socket} ${ALL} ! ${caps} ! fakesink async=false`);
    const client = await join(socket);
    expect(await take(client, 1, (frame) => Object.values(frame.description.colorimetry))).toEqual([words]);
    await succeeds(pipeline);
  });

  test('a file through `framewire stream` is what ffmpeg reads, whatever the padding', async () => {
    const [file, out] = [clip(20), `${scratch()}/out.raw`];
    const host = await startHost(['-d', file, '--wait-for', 1]);
    await succeeds(
      launch(`framewiresrc socket=${host.socket} ${ALL} ! queue min-threshold-buffers=15 ! videoconvert
        ! video/x-raw,format=NV12 ! videoconvert ! video/x-raw,format=I420 ! filesink location=${out}`),
    );
    // GStreamer rounds rows up to four bytes.
    const raw = ['-f', 'rawvideo', '-pix_fmt', 'gray', '-s', '100x50'];
    const size = 100 * 50 + 2 * 52 * 25;
    const bytes = readFileSync(out);
    expect(bytes.length).toBe(20 * size);
    const luma = Buffer.concat(Array.from({ length: 20 }, (_, i) => bytes.subarray(i * size, i * size + 5000)));
    const cropped = execFileSync(
      'ffmpeg',
      ['-v', 'error', ...raw, '-i', '-', '-vf', 'crop=98:50:0:0', ...raw.slice(0, 4), '-'],
      { input: luma },
    );
    expect(cropped.equals(pixelsOf(file, 'gray', '-vf', 'extractplanes=y,setrange=full'))).toBe(true);
  });

  test('`framewire receive` saves what ffmpeg gave the pipeline, with capture times a frame apart', async () => {
    const [socket, folder, file] = [socketPath(), scratch(), clip(10, '96x48')];
    ffmpeg('-i', file, '-f', 'rawvideo', `${folder}/in.raw`);
    const pipeline = launch(`filesrc location=${folder}/in.raw ! rawvideoparse width=96 height=48 framerate=50/1
      ! videoconvert ! video/x-raw,format=NV12 ! framewiresink socket=${socket} wait-for=2`);
    const client = await join(socket, { mode: 'queue', hold: 32 });
    const receiver = framewire(['receive', socket, '-t', 0, '-f', 0, '--hold', 32, '-o', `${folder}/out.raw`]);
    const frames = await take(client, 10, (frame) => ({ time: frame.timestamp, bytes: packed(frame) }));
    await Promise.all([succeeds(pipeline), succeeds(receiver)]);
    expect(frames.map(({ time }) => Number(time - frames[0].time) / 1e6)).toEqual(frames.map((_, i) => 20 * i));
    const expected = pixelsOf(file, 'nv12');
    expect(Buffer.concat(frames.map(({ bytes }) => bytes)).equals(expected)).toBe(true);
    expect(readFileSync(`${folder}/out.raw`).equals(expected)).toBe(true);
  });

  test('an encoder records framewiresrc to MP4', async () => {
    const [file, out] = [clip(30, '160x96'), `${scratch()}/out.mp4`];
    const host = await startHost(['-d', file, '--wait-for', 1]);
    await succeeds(
      launch(`framewiresrc socket=${host.socket} ${ALL} ! videoconvert ! openh264enc bitrate=4000000 ! h264parse
        ! mp4mux ! filesink location=${out}`),
    );
    expect(probe(out, { uneven: true })).toMatchObject({ frames: 30, width: 160 });
    expect(psnr(pixelsOf(out, 'yuv420p'), pixelsOf(file, 'yuv420p'))).toBeGreaterThan(28);
  });

  test("`framewire record` joins a pipeline's H.264 at a keyframe that it asked for", async () => {
    const [socket, out] = [socketPath(), `${scratch()}/out.mp4`];
    launch(`videotestsrc is-live=true ! video/x-raw,width=160,height=96,framerate=60/1
      ! openh264enc gop-size=1000000 ! framewiresink socket=${socket}`);
    await take(await join(socket), 3);
    await succeeds(framewire(['record', out, '--ipc', socket, '--timeout', 0, '-f', 10]));
    expect(probe(out, { uneven: true })).toMatchObject({ codec_name: 'h264', frames: 10, width: 160 });
  });

  test('`make install` puts the plugin where GStreamer finds it', async () => {
    const stage = scratch();
    const make = (target) =>
      start('make', ['-C', `${ROOT}clients/gstreamer`, `BUILD=${BUILD}/plain`, `DESTDIR=${stage}`, target]);
    await succeeds(make('install'));
    const env = { ...environment('plain'), GST_PLUGIN_PATH_1_0: stage, GST_REGISTRY_1_0: `${stage}/registry` };
    const { stdout } = await succeeds(start('gst-inspect-1.0', ['framewire'], { env }));
    expect(stdout).toMatch(new RegExp(`${stage}/.*/gstreamer-1.0/libgstframewire.so[^]*framewiresink[^]*framewiresrc`));
  });

  test.each([
    [
      'framewiresrc',
      {
        socket: 'null',
        'consumer-name': 'null',
        mode: '0, "auto"',
        queue: '0',
        hold: '6',
        memory: '0, "any"',
        'copy-at-limit': 'true',
        'stall-timeout': '0',
        timeout: '5000',
        reconnect: 'true',
        skipped: '0',
        copies: '0',
        revoked: '0',
      },
    ],
    [
      'framewiresink',
      {
        socket: 'null',
        'socket-mode': 'null',
        'socket-group': 'null',
        'allow-uid': 'null',
        'allow-gid': 'null',
        'wait-for': '0',
        'max-consumers': '256',
        memory: '"auto"',
        budget: '0',
        'max-borrowed': '6',
        consumers: '0',
        copies: '0',
        revoked: '0',
      },
    ],
  ])('%s has its properties, with their defaults', async (element, defaults) => {
    const { stdout } = await succeeds(start('gst-inspect-1.0', [element], { env: environment('plain') }));
    const found = stdout.matchAll(/^ {2}([\w-]+) *: .*\n +flags: .*\n.*Default: (.*?) *$/gm);
    expect(Object.fromEntries([...found].map(([, name, value]) => [name, value]))).toMatchObject(defaults);
  });
});

describeUnless(lackingGStreamer() ?? NO_FFMPEG ?? NO_SOFTWARE_CODECS, 'encoded streams', () => {
  test.each([
    ['h264', 'h264parse ! mp4mux', 'h264'],
    ['h265', 'h265parse ! mp4mux', 'hevc'],
    ['h264', `h264parse ! openh264dec ! ${RAW_FILE}`, 'rawvideo'],
    ['mjpeg', `jpegdec ! ${RAW_FILE}`, 'rawvideo'],
  ])('%s from a running host goes through %s', async (codec, elements, name) => {
    const out = `${scratch()}/out.mp4`;
    const host = await startHost([
      '-d',
      'test',
      '-r',
      '256x144',
      '--encode',
      '--codec',
      codec,
      '--backend',
      'software',
    ]);
    await take(await join(host.socket), 2);
    await succeeds(
      launch(`framewiresrc socket=${host.socket} ${ALL} num-buffers=12 ! ${elements} ! filesink location=${out}`),
    );
    expect(probe(out, { uneven: true })).toMatchObject({ codec_name: name, frames: 12, width: 256 });
    expectBars(pixelsOf(out, 'rgb24', '-frames:v', 1), 256, 144, 30);
  });
});
