// The conformance suite on the software codecs and on the Hantro stand-in, and what only those can show.
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { beforeEach, describe, expect, test } from 'vitest';
import { Bitstream } from '../../dist/codec/bitstream.js';
import { completeJpeg } from '../../dist/codec/jpeg.js';
import { splitNals } from '../../dist/codec/syntax.js';
import { conformance, decodeAll, rig } from '../support/conformance.js';
import { ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { withCode } from '../support/frames.js';
import { scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';

const { installHantro } = NO_SOFTWARE_CODECS ? {} : await import('../support/hantro.js');

describeUnless(NO_SOFTWARE_CODECS, 'software', () => {
  describe.each(['h264', 'h265', 'mjpeg'])('%s', (codec) =>
    conformance({ codec, backend: 'software' }, { backend: 'software' }),
  );

  test('a damaged JPEG is dropped, and the others are decoded', async () => {
    const run = await rig({ codec: 'mjpeg' });
    await run.feed(4);
    const packets = run.packets.map((packet) => ({ ...packet, data: Buffer.from(packet.data) }));
    const { length } = packets[1].data;
    packets[1].data = packets[1].data.subarray(0, length / 2);
    packets[2].data = Buffer.concat([packets[2].data.subarray(0, length / 4), packets[2].data.subarray(-100)]);
    const pictures = await decodeAll(run.encoder.description, packets);
    expect(pictures.map(({ timestamp }) => timestamp)).toEqual([run.timestamps[0], run.timestamps[3]]);
  });

  test.each(['h264', 'h265'])('damaged %s headers give a file error and nothing else', async (codec) => {
    const run = await rig({ codec, backend: 'software' }, { width: 64, height: 64 });
    await run.feed(1);
    await run.encoder.flush();
    const damage = fc.array(fc.tuple(fc.nat(110), fc.nat(255)), { maxLength: 4 });
    const property = fc.property(damage, (changes) => {
      const data = Buffer.from(run.packets[0].data);
      for (const [at, byte] of changes) data[at] = byte;
      try {
        const stream = new Bitstream(codec);
        const unit = stream.accept(splitNals(data));
        if (unit?.keyframe) expect(stream.syntax.configuration(stream.parameterSets)[0]).toBe(1);
        if (unit) stream.syntax.orderOf(unit.nals.at(-1));
      } catch (error) {
        expect(error.code, error.stack).toBe('FILE_INVALID');
      }
    });
    fc.assert(property, { seed: 3, numRuns: 1000 });
  });
});

describeUnless(NO_FFMPEG, "a camera's JPEG", () => {
  test("that lacks Huffman tables gets the ones that ffmpeg's has, and loses its padding", () => {
    const file = `${scratch()}/picture.jpg`;
    ffmpeg(
      '-f',
      'lavfi',
      '-i',
      'testsrc=size=64x64',
      '-frames:v',
      1,
      '-huffman',
      'default',
      '-pix_fmt',
      'yuvj422p',
      file,
    );
    const whole = readFileSync(file);
    const tablesOf = (jpeg) => jpeg.subarray(jpeg.indexOf('ffc401a2', 'hex')).subarray(0, 420);
    const at = whole.indexOf('ffc401a2', 'hex');
    const mended = completeJpeg(Buffer.concat([whole.subarray(0, at), whole.subarray(at + 420), Buffer.alloc(99)]));
    expect([mended.length, tablesOf(mended)]).toEqual([whole.length, tablesOf(whole)]);
    for (const marker of ['ffdb', 'ffc4', 'ffda']) {
      const place = whole.indexOf(marker, 'hex');
      const withStray = (count) =>
        completeJpeg(Buffer.concat([whole.subarray(0, place), Buffer.alloc(count), whole.subarray(place)]));
      expect([1, 32, 33].map(withStray)).toEqual([whole, whole, undefined]);
    }
    const cut = fc.property(
      fc.nat(whole.length - 1),
      (length) => completeJpeg(whole.subarray(0, length)) === undefined,
    );
    fc.assert(cut, { seed: 4 });
  });
});

describeUnless(NO_SOFTWARE_CODECS, 'the Hantro stand-in', () => {
  describe.each([
    ['old', 'h264'],
    ['new', 'h264'],
    ['new', 'h265'],
  ])('%s driver, %s', (age, codec) => {
    beforeEach(() => void installHantro({ old: age === 'old' }));
    conformance({ codec, backend: 'hantro' }, { backend: 'hantro' });
  });

  test('is what "auto" picks, until it cannot take the picture or its helper is missing', async () => {
    const board = installHantro();
    const backend = async (picture) => (await rig({}, picture)).encoder.status().backend;
    expect([await backend(), await backend({ width: 2560 })]).toEqual(['hantro', 'software']);
    board.helperMissing = true;
    expect(await backend()).toBe('software');
    await expect(rig({ backend: 'hantro' })).rejects.toThrow(withCode('NO_CODEC', /vsidaemon/));
  });

  test.each([
    [{ width: 2560, height: 1440 }, '1920x1440'],
    [{ width: 128, height: 96 }, '144x144'],
  ])('refuses %o with the nearest valid size', async (picture, nearest) => {
    installHantro();
    await expect(rig({ backend: 'hantro' }, picture)).rejects.toThrow(
      withCode('FORMAT_UNSUPPORTED', new RegExp(`nearest valid size is ${nearest}`)),
    );
  });

  test('has its limits reported', async () => {
    installHantro();
    const run = await rig({ backend: 'hantro', codec: 'h265' });
    await run.encoder.setBitrate(300_000_000);
    expect(run.warnings.join('\n')).toMatch(/held to 40000000[^]*takes 240000000/);
    await expect(rig({ backend: 'hantro', level: '6.2' })).rejects.toThrow(/no level 6.2/);
  });

  test.each(['hang', 'fatal', 'helper died'])(
    'is opened again after "%s", and goes on at a keyframe',
    async (fault) => {
      const board = installHantro();
      const run = await rig({ backend: 'hantro', hangTimeout: 1000, gop: 100 });
      await run.feed(2);
      board.fail(fault);
      await run.feed(8);
      await run.encoder.flush();
      expect([run.encoder.status().restarts, run.warnings]).toEqual([1, [expect.stringMatching(/Opening it again/)]]);
      expect(run.packets.at(-1).timestamp).toBe(run.timestamps.at(-1));
      expect(await decodeAll(run.encoder.description, run.packets, { backend: 'software' })).toHaveLength(
        run.packets.length,
      );
      expect(board.sessions.every(({ closed }) => closed)).toBe(true);
    },
  );

  test('with "auto" gives way to software if it keeps failing, and the log says why', async () => {
    const board = installHantro();
    const run = await rig({});
    board.fail((board.broken = 'helper died'));
    await run.feed(10);
    await run.encoder.flush();
    expect([run.encoder.status().backend, run.packets.at(-1).timestamp]).toEqual(['software', run.timestamps.at(-1)]);
    expect(run.warnings.at(-1)).toMatch(/has died.*gives way to the next encoder/);
  });

  test.each([
    [{ profile: 'high' }, { width: 1920, height: 1080, fps: 30 }, 11],
    [{ profile: 'main' }, { width: 1920, height: 1080, fps: 30 }, 12],
    [{ profile: 'high' }, { width: 1920, height: 1080, fps: 60 }, 13],
  ])(
    "like the Raspberry Pi's starts with %o and %o, at the least level that will do",
    async (options, picture, level) => {
      const board = installHantro({ others: true });
      const run = await rig({ backend: 'hantro', bitrate: 25_000_000, ...options }, picture);
      await run.feed(1);
      await run.encoder.flush();
      expect([board.sessions.at(-1).values.H264_LEVEL, run.packets.length]).toEqual([level, 1]);
    },
  );

  test("like the i.MX 95's is asked to decode to NV12", async () => {
    const board = installHantro({ others: true });
    const run = await rig({ backend: 'software' });
    await run.feed(2);
    await run.encoder.flush();
    expect(await decodeAll(run.encoder.description, run.packets, { backend: 'hantro' })).toHaveLength(2);
    expect(board.sessions.at(-1).fourcc).toBe(Buffer.from('NV12').readUInt32LE());
  });

  test('is given up on if it keeps failing', async () => {
    const board = installHantro();
    const run = await rig({ backend: 'hantro' });
    board.fail((board.broken = 'helper died'));
    await expect(run.feed(10)).rejects.toThrow(withCode('CODEC_FAILED', /vsidaemon, has died.*did not help/));
  });
});
