// V4L2's JPEG codecs, on a stand-in.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { Decoder, FramePool } from 'framewire';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { checkCodec } from '../../dist/selftest/codec.js';
import { kernel } from '../../dist/v4l2/mem2mem.js';
import { conformance, rig } from '../support/conformance.js';
import { ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS, probe, psnr } from '../support/ffmpeg.js';
import { packed, withCode } from '../support/frames.js';
import { scratch } from '../support/processes.js';
import { describeUnless, lacking } from '../support/tools.js';

const { installJpegCodecs } = NO_SOFTWARE_CODECS ? {} : await import('../support/jpeg-codecs.js');
const SIZE = { width: 328, height: 200 };

/** FFmpeg's own 4:2:2 has sampling factors that no webcam uses. */
function webcamJpeg(sampling = '2x1', ...more) {
  const path = `${scratch()}/a.ppm`;
  ffmpeg(
    '-f',
    'lavfi',
    '-i',
    `testsrc2=size=${SIZE.width}x${SIZE.height},format=gbrp,gblur=sigma=3`,
    '-frames:v',
    1,
    path,
  );
  return execFileSync('cjpeg', ['-quality', '90', '-sample', sampling, ...more, path]);
}

/** The packets' timestamps are 0, 1000 and so on. */
async function decode(jpegs, options = {}) {
  const pool = await FramePool.create({ ...SIZE, format: 'MJPG', colorimetry: { matrix: 'bt709', range: 'limited' } });
  pool.close();
  const decoder = await Decoder.open(pool.description, { hangTimeout: 60_000, ...options });
  onTestFinished(() => decoder.close());
  const result = { numbers: [], pictures: [], warnings: [] };
  decoder.on('warning', (message) => result.warnings.push(message));
  decoder.on('frame', (frame) => {
    result.numbers.push(frame.sourceSequence);
    result.pictures.push({ bytes: packed(frame), ...frame.description });
    frame.release();
  });
  for (const [at, data] of jpegs.entries())
    await decoder.decode({ data, timestamp: 1000n * BigInt(at), sourceSequence: at, keyframe: true });
  await decoder.flush();
  return { ...result, status: decoder.status() };
}

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG ?? lacking('cjpeg'), 'a V4L2 JPEG codec', () => {
  describe.each(['NXP', 'MediaTek'])("like %s's conforms", (maker) => {
    beforeEach(() => void installJpegCodecs({ mediatek: maker === 'MediaTek' }));
    conformance({ codec: 'mjpeg', backend: 'v4l2' }, { backend: 'v4l2' });
  });

  test("is the default encoder, and gets JPEG's colours, the quality, and the picture's edges as padding", async () => {
    const sessions = installJpegCodecs();
    const picture = { ...SIZE, colorimetry: { matrix: 'bt709', range: 'limited' } };
    const runs = [await rig({ codec: 'mjpeg' }, picture), await rig({ codec: 'mjpeg', backend: 'software' }, picture)];
    const [hardware, software] = await Promise.all(
      runs.map(async ({ feed, encoder, packets }) => {
        await feed(1);
        await encoder.flush();
        const [jpeg, raw] = ['a.jpg', 'a.raw'].map((name) => `${scratch()}/${name}`);
        writeFileSync(jpeg, packets[0].data);
        expect(probe(jpeg)).toMatchObject(SIZE);
        ffmpeg('-i', jpeg, '-f', 'rawvideo', raw);
        return readFileSync(raw);
      }),
    );
    expect(psnr(hardware, software)).toBeGreaterThan(42);
    expect([runs[0].encoder.status().backend, runs[0].warnings, sessions[0].quality]).toEqual(['v4l2', [], 85]);
    const luma = (x, y) => sessions[0].lastInput[y * 336 + x];
    expect([luma(335, 7), luma(5, 207), luma(335, 207)]).toEqual([luma(327, 7), luma(5, 199), luma(327, 199)]);
  });

  test.each([
    ['goes by a bitrate', { fourcc: 'MJPG' }],
    ['has only a few levels of quality', { bestQuality: 3n }],
    ['is too small for the picture', { most: 256 }],
    ['encodes its padding', { ignoresCrop: true }],
  ])('gives way to software if its encoder %s', async (_, quirks) => {
    installJpegCodecs(quirks);
    const { feed, encoder, packets } = await rig({ codec: 'mjpeg' }, SIZE);
    await feed(5);
    await encoder.flush();
    expect(encoder.status()).toMatchObject({ backend: 'software', frames: 5, dropped: 0, restarts: 0 });
    const path = `${scratch()}/first.jpg`;
    writeFileSync(path, packets[0].data);
    expect(probe(path)).toMatchObject(SIZE);
  });

  test.each([
    ['2x1', 'JPEG'],
    ['2x2', 'MJPG'],
  ])("is the default decoder of %s as %s, with software's picture and colours", async (sampling, fourcc) => {
    installJpegCodecs({ fourcc });
    const jpegs = Array(9).fill(webcamJpeg(sampling));
    const [hardware, software] = [await decode(jpegs), await decode(jpegs, { backend: 'software' })];
    expect(hardware).toMatchObject({ warnings: [], status: { backend: 'v4l2', frames: 9, dropped: 0 } });
    expect(hardware.pictures[8]).toMatchObject({ ...SIZE, colorimetry: { matrix: 'bt601', range: 'full' } });
    expect(psnr(hardware.pictures[8].bytes, software.pictures[8].bytes)).toBeGreaterThan(38);
  });

  test('counts the frames that its encoder had when that failed', async () => {
    const quirks = {};
    installJpegCodecs(quirks);
    const { feed, encoder } = await rig({ codec: 'mjpeg' }, SIZE);
    await feed(1);
    quirks.fault = 'helper died';
    await feed(1);
    quirks.fault = undefined;
    await feed(1);
    await encoder.flush();
    expect(encoder.status()).toMatchObject({ backend: 'v4l2', frames: 2, dropped: 1, restarts: 1 });
  });

  test('drops and counts a picture that is cut short, lacks a part, or is refused', async () => {
    installJpegCodecs({ refuses: (timestamp) => timestamp === 1000n || timestamp === 4000n });
    const jpeg = webcamJpeg('2x1', '-restart', '6');
    const [first, second] = ['ffd0', 'ffd1'].map((marker) => jpeg.lastIndexOf(marker, undefined, 'hex'));
    const holed = Buffer.concat([jpeg.subarray(0, first - 20), jpeg.subarray(second - 20)]);
    expect(await decode([jpeg, jpeg, jpeg.subarray(0, -200), holed, jpeg, jpeg])).toMatchObject({
      numbers: [0, 5],
      status: { backend: 'v4l2', dropped: 4, restarts: 0 },
    });
  });

  test('leaves a rare kind of picture to software, which starts with that picture', async () => {
    installJpegCodecs();
    const jpegs = [webcamJpeg(), webcamJpeg('2x1', '-progressive'), webcamJpeg()];
    const { numbers, warnings, status } = await decode(jpegs);
    expect([numbers, status.backend, status.dropped]).toEqual([[0, 1, 2], 'software', 0]);
    expect(warnings).toEqual([expect.stringMatching(/This kind of JPEG.*gives way/)]);
    await expect(decode(jpegs, { backend: 'v4l2' })).rejects.toThrow(withCode('FORMAT_UNSUPPORTED'));
  });

  test.each([
    ['gives nothing', { silent: true }, [0, 1, 2, 3, 4]],
    ['is too small for the picture', { most: 256 }, [0, 1, 2, 3, 4]],
    ['refuses every picture', { refuses: () => true }, [0, 1, 2, 3, 4]],
    ['refuses all but the first', { refuses: (timestamp) => timestamp > 0n }, [0, 4]],
  ])('gives way to software if its decoder %s', async (_, quirks, expected) => {
    installJpegCodecs(quirks);
    const { numbers, status } = await decode(Array(5).fill(webcamJpeg()), quirks.silent && { hangTimeout: 100 });
    expect([numbers, status.backend, status.dropped]).toEqual([expected, 'software', 5 - expected.length]);
  });

  test('is tried by selftest', async () => {
    installJpegCodecs();
    const devices = await kernel.describeMem2Mem();
    const reports = [];
    for (const device of devices) await checkCodec(device, devices, (name, { result }) => reports.push([name, result]));
    expect(reports).toEqual([
      ['encode MJPEG', 'pass'],
      ['decode MJPEG', 'pass'],
    ]);
  });
});
