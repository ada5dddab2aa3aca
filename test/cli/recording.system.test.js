// record, snapshot and encoded streams, judged by ffmpeg.
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { fetchStatus, FramePool, ImportedBuffer } from 'framewire';
import { describe, expect, onTestFinished, test } from 'vitest';
import { splitNals } from '../../dist/codec/syntax.js';
import { startGraph } from '../daemon/support.js';
import { decodeAll, lumaOf, paint, rig } from '../support/conformance.js';
import {
  expectBars,
  ffmpeg,
  NO_FFMPEG,
  NO_SOFTWARE_CODECS,
  packetsOf,
  pixelsOf,
  probe,
  psnr,
} from '../support/ffmpeg.js';
import { join, numberIn, publisher, take } from '../support/frames.js';
import { eventually, framewire, scratch, socketPath, startHost } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';

const SMALL = ['-d', 'test', '-r', '320x180'];
const out = (name) => `${scratch()}/${name}`;

async function succeed(...args) {
  const child = await framewire([...args, '--json']).done;
  expect(child.code, child.log).toBe(0);
  return child;
}

/** The test pattern's number in each frame of a 320x180 file. */
function numbersIn(file) {
  const grey = pixelsOf(file, 'gray');
  return Array.from({ length: grey.length / (320 * 180) }, (_, frame) =>
    numberIn(grey, 320, frame * 320 * 180 + 4 * 320),
  );
}

/** A file of the test pattern, which `record` reads without dropping a frame. */
async function patternFile(frames, ...args) {
  const file = out('pattern.y4m');
  const { socket } = await startHost([...SMALL, '-F', 300, '-f', frames, '--wait-for', 1, ...args]);
  await succeed('receive', socket, '-o', file, '-f', 0, '--queue', 256, '-t', 50);
  return ['-d', file, '-F', 30];
}

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG, 'with the software codecs', () => {
  describe('record', () => {
    test.each([
      ['out.mp4', [], 'h264'],
      ['out.mp4', ['--codec', 'h265'], 'hevc'],
      ['out.h264', [], 'h264'],
      ['out.h265', [], 'hevc'],
    ])('writes %s %j at 8 Mbit/s 1080p30, whole and clean', async (name, args, codec) => {
      const [source, file] = [out('clean.y4m'), out(name)];
      ffmpeg('-f', 'lavfi', '-i', 'testsrc2=size=1920x1080:rate=30', '-frames:v', 36, '-pix_fmt', 'yuv420p', source);
      const { json, log } = await succeed('record', file, '-d', source, '-b', 8000, '--backend', 'software', ...args);
      expect(json).toMatchObject({ frames_processed: 36, dropped_frames: 0, file, backend: 'software' });
      expect(log).toMatch(/Encoding with the software encoder libx26[45]/);
      const tags = { color_space: 'bt709', color_primaries: 'bt709', color_transfer: 'bt709', color_range: 'tv' };
      const facts = probe(file);
      expect(facts).toMatchObject({ codec_name: codec, frames: 36, width: 1920, height: 1080, ...tags });
      if (name.endsWith('mp4')) expect(facts.duration).toBe(1.2);
      const luma = (path) => pixelsOf(path, 'gray', '-vf', 'extractplanes=y');
      expect(psnr(luma(file), luma(source))).toBeGreaterThan(35);
    });

    test.each(['mp4', 'h264', 'h265'])(
      'cuts .%s segments at keyframes, with no frame lost between them',
      async (kind) => {
        const folder = scratch();
        await succeed('record', `${folder}/clip.${kind}`, ...(await patternFile(100)), '--segment', 1, '--gop', 10);
        const files = readdirSync(folder)
          .sort()
          .map((name) => `${folder}/${name}`);
        expect(files[0]).toMatch(/clip-\d{8}-\d{6}\.\w+$/);
        expect(files.map((file) => probe(file).frames)).toEqual([30, 30, 30, 10]);
        expect(files.flatMap(numbersIn)).toEqual([...Array(100).keys()]);
      },
    );

    test('stops after --duration of capture time, or --frames', async () => {
      const [source, byTime, byCount] = [await patternFile(100), out('time.mp4'), out('count.mp4')];
      await succeed('record', byTime, ...source, '-t', 2);
      await succeed('record', byCount, ...source, '-f', 250, '--loop', '--crop', '160x90+10+20');
      expect([probe(byTime), probe(byCount)]).toMatchObject([
        { frames: 60, duration: 2 },
        { frames: 250, width: 160, height: 90 },
      ]);
    });

    test.each(['SIGKILL', 'SIGTERM', 'SIGINT'])('leaves a file that plays after %s', async (signal) => {
      const file = out('out.mp4');
      const recorder = framewire(['record', file, ...SMALL, '--gop', 1000, '--json']);
      await recorder.says(/Recording to/);
      const { size } = statSync(file);
      await eventually(() => expect(statSync(file).size).toBeGreaterThan(size));
      await recorder.stop(signal);
      expect(probe(file).frames).toBeGreaterThan(1);
      if (signal !== 'SIGKILL')
        expect([recorder.code, probe(file).frames]).toEqual([0, recorder.json.frames_processed]);
    });

    test.each([
      ['raw', [], 'out.mp4', /Encoding with/],
      ['H.264', ['-e'], 'out.mp4', /not encoded again/],
      ['H.264', ['-e'], 'out.h265', /Decoding with[^]*Encoding with/],
      ['MJPEG', ['-e', '--codec', 'mjpeg'], 'out.mp4', /Decoding with[^]*Encoding with/],
    ])("takes a host's %s stream %j into %s", async (_, args, name, said) => {
      const { socket } = await startHost([...SMALL, ...args, '-F', 10]);
      const file = out(name);
      expect((await succeed('record', file, '--ipc', socket, '-f', 8, '--timeout', 50)).log).toMatch(said);
      const numbers = numbersIn(file);
      expect([probe(file).frames, numbers]).toEqual([8, [...new Set(numbers)].sort((a, b) => a - b)]);
    });

    test('starts a new file when the size changes, and ends with its host', async () => {
      const { socket, host, publish } = await publisher({ format: 'NV12' });
      const wide = await FramePool.create({ width: 128, height: 48, format: 'NV12' });
      onTestFinished(() => wide.close());
      const folder = scratch();
      const recording = succeed('record', `${folder}/100%.mp4`, '--ipc', socket, '--timeout', 0);
      await once(host, 'join');
      await publish(3);
      await publish(4, {}, wide);
      await host.end({ timeout: Infinity });
      await recording;
      const facts = readdirSync(folder)
        .sort()
        .map((name) => [name, probe(`${folder}/${name}`, { uneven: true })]);
      expect(facts).toMatchObject([
        ['100%.mp4', { width: 64, frames: 3 }],
        ['100%_001.mp4', { width: 128, frames: 4 }],
      ]);
    });

    test('overwrites only when told, and never its own input', async () => {
      const file = out('out.mp4');
      writeFileSync(file, 'precious');
      expect((await framewire(['record', file, ...SMALL]).done).code).toBe(2);
      expect((await framewire(['record', file, '-d', '/dev/video99', '--overwrite']).done).code).toBe(3);
      expect(readFileSync(file, 'utf8')).toBe('precious');
      await succeed('record', file, ...SMALL, '-f', 3, '--overwrite');
      expect((await framewire(['record', file, '-d', file, '--overwrite']).done).log).toMatch(/is the input itself/);
      expect(probe(file).frames).toBe(3);
    });

    test.each([
      ['out.avi', [], 2, /\.mp4, \.h264 or \.h265/],
      ['out.h264', ['--codec', 'h265'], 2, /cannot hold h265/],
      ['missing/out.mp4', [], 1, /Create its folder/],
      ['out.mp4', ['-r', '321x181'], 2, /nearest valid size is 320x180/],
      ['out.mp4', ['--crop', '400x100'], 2, /outside the 320x180 picture/],
      ['out.mp4', ['--qp', 20, '-b', '8M'], 2, /exclude each other/],
      ['out.mp4', ['--level', '9'], 2, /from 1 to 6.2/],
      ['out.mp4', ['--keep', '1h'], 2, /needs --segment/],
      ['out.mp4', ['--segment', 5, '--keep', '500m'], 2, /30min.*500M/],
      ['out-%q.mp4', ['--segment', 5], 2, /"%q"/],
      ['out.mp4', ['--backend', 'v4l2', '--encoder', '/dev/null'], 4, /not a hardware H.264 encoder.*"software"/],
      ['out.mp4', ['--ipc'], 2, /cannot be used with/],
    ])('refuses %s %j, and writes nothing', async (name, args, code, why) => {
      const folder = scratch();
      const child = await framewire(['record', `${folder}/${name}`, ...SMALL, ...args]).done;
      expect([child.code, child.log, readdirSync(folder)]).toEqual([code, expect.stringMatching(why), []]);
    });
  });

  describe('the picture', () => {
    test.each([
      ['BT.601', 640, 360, 'NV12'],
      ['BT.601', 640, 480, 'NV12'],
      ['BT.709', 1280, 720, 'NV12'],
      ['BT.709', 1280, 720, 'YUYV'],
      ['BT.709', 1280, 720, 'VUYA'],
      ['RGB', 1280, 720, 'BGRA'],
    ])(
      'in %s at %ix%i %s, with padded rows, has the same colours in every output',
      async (_, width, height, format) => {
        const source = ['-d', 'test', '-r', `${width}x${height}`, '--format', format, '--stride-align', 1024];
        const files = ['out.jpg', 'out.png', 'out.mp4'].map(out);
        await Promise.all([succeed('snapshot', files[0], ...source), succeed('snapshot', files[1], ...source)]);
        await succeed('record', files[2], ...source, '-f', 1);
        for (const file of files) {
          expect(probe(file)).toMatchObject({ width, height, frames: 1 });
          expectBars(pixelsOf(file, 'rgb24'), width, height, 6);
        }
      },
    );

    test('of 1080 rows in a buffer of 1088 has no shear and no green band', async () => {
      const { socket, host, pool } = await publisher(
        { width: 1920, height: 1088, format: 'NV12', strideAlignment: 256 },
        { description: undefined },
      );
      const whole = await pool.acquire();
      const luma = lumaOf(1920, 1088, 0);
      paint(whole, luma);
      const buffer = new ImportedBuffer({ width: 1920, height: 1080, format: 'NV12', planes: whole.planes });
      const frame = buffer.frame();
      const timer = setInterval(() => host.publish(frame), 50);
      onTestFinished(() => clearInterval(timer));
      const files = ['out.y4m', 'out.jpg', 'out.h264'].map(out);
      await succeed('receive', socket, '-o', files[0], '-f', 1, '-t', 50);
      await succeed('snapshot', files[1], '--ipc', socket, '--timeout', 50);
      await succeed('record', files[2], '--ipc', socket, '-f', 1, '--timeout', 50);
      for (const file of files) {
        const pixels = pixelsOf(
          file,
          'nv12',
          ...(file.endsWith('jpg') ? ['-vf', 'format=rgb24,scale=out_color_matrix=bt709'] : []),
        );
        expect(psnr(pixels.subarray(0, 1920 * 1080), luma.subarray(0, 1920 * 1080)), file).toBeGreaterThan(35);
        expect(Math.hypot(pixels.at(-2) - 100, pixels.at(-1) - 170), file).toBeLessThan(5);
      }
    });
  });

  describe('an encoded stream', () => {
    test.each(['h264', 'h265'])(
      'in %s gives a consumer that joins mid-GOP a keyframe, which decodes',
      async (codec) => {
        const { socket } = await startHost([...SMALL, '-e', '--codec', codec, '--gop', 100_000]);
        await take(await join(socket), 10);
        const [raw, decoded] = [out(`out.${codec}`), out('out.y4m')];
        await succeed('receive', socket, '-o', raw, '-f', 5, '-t', 50);
        const { json } = await succeed('receive', socket, '--decode', '-o', decoded, '-f', 5, '-t', 50);
        expect([probe(raw).frames, json.format, json.frames_processed]).toEqual([5, 'NV12', 5]);
        expect(Math.min(...numbersIn(raw), ...numbersIn(decoded))).toBeGreaterThan(9);
        await succeed('snapshot', out('still.png'), '--ipc', socket, '--timeout', 50);
      },
    );

    /** A graph whose node `source` is a host that passes on what a camera that compresses has made. */
    async function camera(format, nodes) {
      const { socket, host, pool } = await publisher({ width: 640, height: 480, format });
      await startGraph({ source: { type: 'source', device: `socket:${socket}`, mode: 'queue' }, ...nodes });
      return async (data) => {
        const frame = await pool.acquire();
        frame.write(({ planes }) => planes[0].set(data));
        // A host lets a consumer start only at a frame that is flagged, so this flags them all.
        frame.set({ size: data.length, keyframe: true });
        host.publish(frame);
        frame.release();
      };
    }

    test('from a camera that sends its parameter sets once, and flags its frames wrongly, can be joined later', async () => {
      const { packets, feed, encoder } = await rig({ backend: 'software', gop: 5 });
      await feed(12);
      const socket = socketPath();
      const give = await camera('H264', { out: { type: 'socket', input: 'source', path: socket } });
      const slices = ({ data }) =>
        Buffer.concat(splitNals(data).flatMap((nal) => ((nal[0] & 31) <= 5 ? [Buffer.of(0, 0, 1), nal] : [])));
      await give(packets[0].data);
      await give(packets[1].data);
      await eventually(async () => expect((await fetchStatus(socket)).published).toBe(2));
      const client = await join(socket);
      for (const packet of packets.slice(2)) await give(slices(packet));
      const copy = (frame) => ({
        ...packets[frame.sequence],
        keyframe: frame.keyframe,
        data: frame.read(({ planes }) => planes[0].slice()),
      });
      const received = await take(client, 7, copy);
      expect(received.map(({ keyframe }) => keyframe)).toEqual([true, false, false, false, false, true, false]);
      expect(await decodeAll(encoder.description, received)).toHaveLength(7);
    });

    test('from an MJPEG camera is decoded once, for raw consumers and the encoder, and damage is counted', async () => {
      const { packets, feed } = await rig({ codec: 'mjpeg' });
      await feed(5);
      const [raw, encoded] = [socketPath(), socketPath()];
      const give = await camera('MJPG', {
        decode: { type: 'decode', input: 'source' },
        encode: { type: 'encode', input: 'decode', backend: 'software' },
        raw: { type: 'socket', input: 'decode', path: raw },
        encoded: { type: 'socket', input: 'encode', path: encoded },
      });
      const clients = [await join(raw, { mode: 'queue' }), await join(raw, { mode: 'queue' }), await join(encoded)];
      for (const [index, { data }] of packets.entries()) await give(index === 2 ? data.subarray(0, 900) : data);
      const formats = await Promise.all(clients.map((client) => take(client, 4, (frame) => frame.format)));
      expect(formats).toEqual(['NV12', 'NV12', 'H264'].map((format) => Array(4).fill(format)));
      expect((await fetchStatus(raw)).details.nodes[1]).toMatchObject({ type: 'decode', frames: 4, dropped: 1 });
    });
  });

  describe('a video file as the source', () => {
    test.each([
      ['clip.mp4', ['-c:v', 'libx264', '-bf', 3]],
      ['clip.mkv', ['-c:v', 'libx265', '-x265-params', 'log-level=none', '-pix_fmt', 'yuv420p10le']],
      ['clip.webm', ['-c:v', 'libvpx', '-b:v', '2M']],
      ['clip.mjpeg', ['-pix_fmt', 'yuvj422p']],
      ['http:%d.h264', []],
    ])('%s is read whole and in order', async (name, args) => {
      const [clip, file] = [out(name), out('out.mp4')];
      ffmpeg('-r', 25, '-i', (await patternFile(20))[1], ...args, `file:${clip}`);
      await succeed('record', file, '-d', clip, '--loop', '-f', 30);
      expect(numbersIn(file)).toEqual([...Array(20).keys(), ...Array(10).keys()]);
      if (!name.endsWith('mjpeg')) expect(probe(file).duration).toBeCloseTo(30 / 25, 2);
      expectBars(pixelsOf(file, 'rgb24'), 320, 180, 9);
    });

    test('keeps its uneven timing', async () => {
      const [clip, file] = [out('clip.mp4'), out('out.mp4')];
      ffmpeg(
        '-f',
        'lavfi',
        '-i',
        'testsrc=size=64x64:rate=10',
        '-vf',
        'select=not(between(n\\,2\\,6))',
        '-fps_mode',
        'vfr',
        '-frames:v',
        4,
        clip,
      );
      await succeed('record', file, '-d', clip);
      expect(packetsOf(file).map(({ time }) => time)).toEqual([0, 0.1, 0.7, 0.8]);
    });

    test('that is no video is refused', async () => {
      const [clip, file] = [out('clip.mp4'), out('out.mp4')];
      writeFileSync(clip, 'not a video');
      const child = await framewire(['record', file, '-d', clip]).done;
      expect([child.code, child.log, existsSync(file)]).toEqual([
        1,
        expect.stringMatching(/Cannot read .* as video/),
        false,
      ]);
    });
  });
});
