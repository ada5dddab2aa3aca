import fc from 'fast-check';
import { FramePool, Host } from 'framewire';
import { tensorOf, Transformer } from 'framewire/image';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { glyphOf } from '../../dist/image/font.js';
import { FORMATS } from '../../dist/media/formats.js';
import { compileSteps } from '../../dist/native/image.js';
import { ffmpeg, NO_FFMPEG, psnr } from '../support/ffmpeg.js';
import { join, packed } from '../support/frames.js';
import { frameOf, LAYOUTS } from '../support/layouts.js';
import { descriptorCount, scratch, script, socketPath } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { transformed } from '../support/transforms.js';
import { writeFileSync } from 'node:fs';

const noise = (length) =>
  Buffer.from(Array.from({ length }, (_, at) => (Math.imul(at + 1, 2_654_435_761) >>> 13) & 255));

async function held(bytes, options) {
  const frame = await frameOf(bytes, options);
  onTestFinished(() => frame.release());
  return frame;
}

function opened(options) {
  const transformer = new Transformer(options);
  onTestFinished(() => transformer.close());
  return transformer;
}

describe('geometry', () => {
  test.each([
    [[1920, 1080], [640, 640], { x: 0, y: 140, width: 640, height: 360 }],
    [[1080, 1920], [640, 640], { x: 140, y: 0, width: 360, height: 640 }],
    [[810, 1080], [416, 416], { x: 52, y: 0, width: 312, height: 416 }],
    [[1280, 721], [640, 640], { x: 0, y: 139, width: 640, height: 361 }],
    [[100, 50], [640, 480], { x: 0, y: 80, width: 640, height: 320 }],
    [[16_384, 1], [64, 64], { x: 0, y: 31, width: 64, height: 1 }],
  ])('a letterbox from %j to %j', ([across, down], [width, height], content) => {
    const geometry = opened({ width, height, fit: 'letterbox' }).geometry({ width: across, height: down });
    expect(geometry).toEqual({ width, height, content, crop: { x: 0, y: 0, width: across, height: down } });
  });

  test('one side alone keeps the shape, after the rotation', () => {
    const input = { width: 1920, height: 1080 };
    expect(opened({ width: 500 }).geometry(input)).toMatchObject({ width: 500, height: 282 });
    expect(opened({ height: 960, rotate: 90 }).geometry(input)).toMatchObject({ width: 540, height: 960 });
  });

  test('the crop comes first, then the flip, then the rotation', async () => {
    const frame = await held(Buffer.from('abcdefghijkl'), { width: 4, height: 3, format: 'GREY' });
    const options = { crop: { x: 1, y: 1, width: 3, height: 2 }, flip: 'horizontal', rotate: 90 };
    expect((await transformed(frame, options)).bytes.toString()).toBe('lh' + 'kg' + 'jf');
  });
});

describe('any size and layout', () => {
  const side = fc.integer({ min: 1, max: 70 });
  const raw = fc.constantFrom(...Object.keys(LAYOUTS));
  const options = fc.record({
    format: raw,
    width: side,
    height: side,
    fit: fc.constantFrom('stretch', 'letterbox'),
    flip: fc.constantFrom('none', 'horizontal', 'vertical', 'both'),
    rotate: fc.constantFrom(0, 90, 180, 270),
    backend: fc.constantFrom('auto', 'software'),
  });

  test('a flat grey stays that grey, right to the edges', async () => {
    const property = fc.asyncProperty(
      raw,
      side,
      side,
      fc.nat(5),
      fc.nat(5),
      options,
      async (format, across, down, x, y, asked) => {
        const grey = await frameOf(Buffer.of(90), {
          width: 1,
          height: 1,
          format: 'GREY',
          colorimetry: { range: 'full' },
        });
        const steps = [
          { format, width: across + x, height: down + y, strideAlignment: 64 },
          { ...asked, crop: { x, y, width: across, height: down }, padding: 90 },
          { format: 'RGB3' },
        ];
        let frame = grey;
        for (const step of steps) {
          const transformer = new Transformer(step);
          const next = await transformer.convert(frame);
          frame.release();
          await transformer.close();
          frame = next;
        }
        const bytes = packed(frame);
        frame.release();
        // RGB565 has steps of 8.
        expect(bytes.filter((value) => Math.abs(value - 90) > 4)).toHaveLength(0);
      },
    );
    await fc.assert(property, { seed: 4, numRuns: 300 });
  });

  test('the padding of rows has no effect, and the back ends agree', async () => {
    const bytes = noise(70 * 70 * 4);
    const formats = fc.constantFrom('NV12', 'YUYV', 'YU12', 'NV24', 'RGB3', 'GREY');
    const even = side.map((value) => value + (value % 2));
    const property = fc.asyncProperty(
      formats,
      even,
      side,
      options,
      fc.boolean(),
      async (format, width, height, asked, scale) => {
        const results = [];
        const size = scale ? {} : { width: undefined, height: undefined };
        for (const [strideAlignment, backend] of [
          [1, 'software'],
          [128, 'software'],
          [128, 'auto'],
        ]) {
          const frame = await frameOf(bytes, { width, height, format, strideAlignment });
          results.push((await transformed(frame, { ...asked, ...size, format: 'BGR3', backend })).bytes);
          frame.release();
        }
        expect(results[1].equals(results[0])).toBe(true);
        expect(results[2].filter((value, at) => Math.abs(value - results[0][at]) > 4)).toHaveLength(0);
      },
    );
    await fc.assert(property, { seed: 5, numRuns: 200 });
  });

  test.each(['Y16', 'NV12', 'YUYV', 'AB24', 'RGBP'])('turning %s over and back loses no bit', async (format) => {
    const frame = await held(noise(16 * 8 * 4), { width: 16, height: 8, format });
    const turned = await opened({ rotate: 180 }).convert(frame);
    expect(packed(turned)).not.toEqual(packed(frame));
    expect((await transformed(turned, { rotate: 180 })).bytes).toEqual(packed(frame));
    turned.release();
  });
});

describeUnless(NO_FFMPEG, 'beside ffmpeg', () => {
  const through = (bytes, from, size, ...rest) => {
    const file = `${scratch()}/picture.raw`;
    writeFileSync(file, bytes);
    return ffmpeg('-f', 'rawvideo', '-s', size, '-pix_fmt', from, '-i', file, ...rest, '-f', 'rawvideo', '-');
  };

  test.each([
    ['RGGB', 'bayer_rggb8'],
    ['BA81', 'bayer_bggr8'],
    ['GRBG', 'bayer_grbg8'],
    ['GBRG', 'bayer_gbrg8'],
  ])('%s is demosaiced as %s is, even on noise', async (format, theirs) => {
    const bytes = noise(64 * 48);
    const { bytes: ours } = await transformed(await held(bytes, { width: 64, height: 48, format }), { format: 'RGB' });
    const inner = (rgb) => rgb.filter((_, at) => (at / 3) % 64 >= 2 && (at / 3) % 64 < 62).subarray(2 * 180, -2 * 180);
    expect(
      psnr(
        inner(ours),
        inner(through(bytes, theirs, '64x48', '-filter_threads', 1, '-vf', 'scale=threads=1,format=rgb24')),
      ),
    ).toBeGreaterThan(48);
  });

  test.each([2, 3, 4, 5, 1.5, 2.5])('shrinking by %d averages every pixel, even of noise', async (ratio) => {
    const [bytes, side] = [noise(120 * 120), 120 / ratio];
    const frame = await held(bytes, { width: 120, height: 120, format: 'GREY' });
    const theirs = through(bytes, 'gray', '120x120', '-vf', `scale=${side}:${side}:flags=area+accurate_rnd`);
    expect(psnr((await transformed(frame, { width: side, height: side })).bytes, theirs)).toBeGreaterThan(45);
  });
});

describe('model-ready output', () => {
  const VALUES = [
    [{ type: 'uint8' }, Uint8Array, (p) => p],
    [{ type: 'int8' }, Int8Array, (p) => p - 128],
    [{ type: 'float32' }, Float32Array, (p) => p / 255],
    [{ type: 'float32', normalization: 'signed' }, Float32Array, (p) => p / 127.5 - 1],
    [{ type: 'float32', normalization: 'raw' }, Float32Array, (p) => p],
  ];
  const LETTERBOX = { width: 12, height: 10, fit: 'letterbox', backend: 'software' };
  const picture = () => held(noise(24 * 12 * 1.5), { width: 24, height: 12, format: 'NV12' });

  test.each(Object.entries({ rgb: 3, bgr: 3, rgba: 4, bgra: 4, grey: 1, yuyv: 2 }))(
    '%s in every layout and type',
    async (format, channels) => {
      const frame = await picture();
      const { bytes } = await transformed(frame, { ...LETTERBOX, format });
      const padding = { yuyv: [114, 128], rgba: [114, 114, 114, 255], bgra: [114, 114, 114, 255] }[format];
      expect([...bytes.subarray(0, channels)]).toEqual(padding ?? Array(channels).fill(114));
      for (const [kind, Type, valueOf] of VALUES) {
        for (const layout of channels === 1 ? ['packed'] : ['packed', 'planar']) {
          const result = await opened({ ...LETTERBOX, format, layout, ...kind }).convert(frame);
          const source = (at) => (layout === 'packed' ? at : (at % 120) * channels + Math.floor(at / 120));
          result.read((pixels) =>
            expect(tensorOf(result, pixels)).toEqual({
              type: kind.type,
              layout,
              shape: layout === 'packed' ? [10, 12, channels] : [channels, 10, 12],
              data: Type.from(bytes, (_, at) => valueOf(bytes[source(at)])),
            }),
          );
          result.release();
        }
      }
    },
  );

  test('every such format crosses a socket whole, and can be asked for by its fourcc', async () => {
    const [frame, socket] = [await picture(), socketPath()];
    const host = await Host.listen(socket);
    onTestFinished(() => host.close());
    const client = await join(socket, { mode: 'queue' });
    const formats = FORMATS.filter(({ tensor }) => tensor);
    expect(formats).toHaveLength(48);
    for (const { name } of formats) {
      const result = await opened({ ...LETTERBOX, format: name }).convert(frame);
      host.publish(result);
      const received = await client.next();
      expect(received.format).toBe(name);
      const copy = (of) => of.read((pixels) => tensorOf(of, pixels).data.slice());
      expect(copy(received)).toEqual(copy(result));
      received.release();
      result.release();
    }
  });

  test('tensorOf refuses what is not one', async () => {
    const padded = await held(noise(300), { width: 10, height: 10, format: 'RGB', strideAlignment: 64 });
    const video = await picture();
    expect(() => padded.read((pixels) => tensorOf(padded, pixels))).toThrow(/rows are padded/);
    expect(() => video.read((pixels) => tensorOf(video, pixels))).toThrow(/transform it to RGB/);
  });
});

describe('captions', () => {
  const canvas = (width, height) =>
    held(Buffer.alloc(width * height, 100), { width, height, format: 'GREY', colorimetry: { range: 'full' } });
  const drawn = async (frame, options) => (await transformed(frame, options)).bytes;
  const art = (bytes, width) =>
    Array.from(bytes, (value) => ({ 0: '.', 100: ' ', 255: '#' })[value])
      .join('')
      .match(new RegExp(`.{${width}}`, 'g'));

  test('text is white on black, in the corner asked for, and upright after a rotation', async () => {
    expect(
      art(await drawn(await canvas(12, 16), { text: 'F1', rotate: 90, textPosition: 'bottom-right' }), 16),
    ).toEqual([
      '                ',
      '                ',
      '  ..............',
      '  .#####...#....',
      '  .#......##....',
      '  .#.......#....',
      '  .####....#....',
      '  .#.......#....',
      '  .#.......#....',
      '  .#......###...',
      '  ..............',
      '  ..............',
    ]);
  });

  test('the clock shows when each frame was captured', async () => {
    const frame = await canvas(200, 20);
    const now = Date.parse('2031-03-04T05:06:07.500Z');
    vi.stubEnv('TZ', 'Asia/Kolkata');
    const spies = [
      vi.spyOn(Date, 'now').mockReturnValue(now),
      vi.spyOn(process.hrtime, 'bigint').mockReturnValue(10n ** 12n),
    ];
    onTestFinished(() => (spies.forEach((spy) => spy.mockRestore()), vi.unstubAllEnvs()));
    const transformer = opened({ text: 'gate', clock: 'utc' });
    for (const [ago, text] of [
      [3n, 'gate 2031-03-04 05:06:04Z'],
      [0n, 'gate 2031-03-04 05:06:07Z'],
    ]) {
      const stamped = await canvas(200, 20);
      stamped.set({ timestamp: 10n ** 12n - ago * 10n ** 9n });
      const result = await transformer.convert(stamped);
      expect(packed(result).equals(await drawn(frame, { text }))).toBe(true);
      result.release();
    }
    const local = await canvas(200, 20);
    expect((await drawn(local, { clock: true })).equals(await drawn(frame, { text: '2031-03-04 10:36:07' }))).toBe(
      true,
    );
  });

  test('letters that are no accented ASCII have shapes of their own', () => {
    const letters = Array.from('øØæÆßłŁoOlL中');
    expect(new Set(letters.map((letter) => String(glyphOf(letter)))).size).toBe(letters.length);
  });

  test('any text fits any picture of any format', async () => {
    const frame = await canvas(4, 4);
    const side = fc.integer({ min: 1, max: 150 });
    const options = fc.record({
      text: fc.oneof(
        fc.string({ unit: 'binary', maxLength: 128 }),
        fc.string({ unit: fc.constantFrom('a', '\n', '\u0301'), maxLength: 9 }),
      ),
      textSize: fc.integer({ min: 1, max: 1024 }),
      textPosition: fc.constantFrom('top-left', 'top-right', 'bottom-left', 'bottom-right'),
      clock: fc.boolean(),
      format: fc.constantFrom(...Object.keys(LAYOUTS), 'R3PF', 'B4II'),
      width: side,
      height: side,
    });
    const property = fc.asyncProperty(options, async (asked) => {
      expect((await transformed(frame, asked)).description).toMatchObject({ width: asked.width, height: asked.height });
    });
    await fc.assert(property, { seed: 6, numRuns: 200 });
  });
});

describe('a transformer', () => {
  const grey = (value, width = 8) => frameOf(Buffer.alloc(width * 8, value), { width, height: 8, format: 'GREY' });

  test('serves calls in order, follows format changes, and lets the input go at once', async () => {
    const transformer = opened({ width: 4, height: 4 });
    const frames = await Promise.all([grey(1), grey(2, 16), grey(3, 16), grey(4)]);
    frames[2].set({ timestamp: 77n, sourceSequence: 9 });
    const calls = frames.map((frame) => transformer.convert(frame));
    frames.forEach((frame) => frame.release());
    const results = await Promise.all(calls);
    await transformer.close();
    expect(results.map((result) => [...new Set(packed(result))])).toEqual([[1], [2], [3], [4]]);
    expect(results[2]).toMatchObject({ timestamp: 77n, sourceSequence: 9 });
    results.forEach((result) => result.release());
  });

  test('uses its buffers again, and leaves no descriptor behind', async () => {
    const frame = await held(noise(96), { width: 8, height: 8, format: 'NV12' });
    await transformed(frame, { format: 'RGB' });
    const before = descriptorCount();
    const transformer = new Transformer({ format: 'RGB' });
    for (let count = 0; count < 200; count++) (await transformer.convert(frame)).release();
    expect(transformer.status().frames).toBe(200);
    expect(transformer.status().buffers).toBeLessThanOrEqual(3);
    await transformer.close();
    await expect.poll(descriptorCount, { timeout: 30_000 }).toBeLessThanOrEqual(before);
    await expect(transformer.convert(frame)).rejects.toMatchObject({ code: 'CLOSED' });
  });

  test("reads a client's frames", async () => {
    const [frame, socket] = [await held(noise(96), { width: 8, height: 8, format: 'NV12' }), socketPath()];
    const host = await Host.listen(socket);
    onTestFinished(() => host.close());
    const client = await join(socket);
    host.publish(frame);
    const received = await client.next();
    expect((await transformed(received, { format: 'RGB' })).bytes).toEqual(
      (await transformed(frame, { format: 'RGB' })).bytes,
    );
    received.release();
  });

  test.each([
    [{ width: 0 }, /width must be a whole number from 1 to 16384/],
    [{ rotate: 45 }, /rotate must be 0, 90, 180 or 270/],
    [{ fit: 'cover' }, /fit must be one of stretch, letterbox/],
    [{ crop: { x: -1, y: 0, width: 2, height: 2 } }, /crop.x must be/],
    [{ crop: null }, /crop must be an object/],
    [{ resolution: '1x1' }, /no option "resolution"/],
    [{ format: 'H264' }, /gives raw frames, not H264/],
    [{ format: 'NV12', type: 'int8' }, /Set format to RGB, BGR/],
    [{ format: 'RGB', normalization: 'signed' }, /normalization is for the type float32/],
    [{ text: 'x'.repeat(257) }, /at most 256 characters/],
    [{ backend: 'software', device: '/dev/video0' }, /Leave one of them out/],
    [{ memory: 'expbuf' }, /camera driver's own/],
  ])('refuses %j when it is made', (options, message) => expect(() => new Transformer(options)).toThrow(message));

  test.each([
    [{ crop: { x: 4, y: 0, width: 5, height: 2 } }, 'GREY', /reaches outside the 8x8 picture/],
    [{ format: 'RGBA', type: 'float32', width: 16_384, height: 16_384 }, 'GREY', /over the limit of 1 GiB/],
    [{ format: 'YUYV', layout: 'planar', width: 5 }, 'GREY', /even width/],
    [{}, 'MJPG', /Decode them first/],
    [{}, 'R3PF', /a model's float32 input/],
    [{ format: 'RGB', device: '/dev/null' }, 'GREY', /no V4L2 converter at "\/dev\/null"/],
  ])('refuses %j for a frame of %s', async (options, format, message) => {
    const pool = await FramePool.create({ width: 8, height: 8, format });
    onTestFinished(() => pool.close());
    await expect(opened(options).prepare(pool.description)).rejects.toThrow(message);
  });

  test('works without koffi and node-av, and gives the remedy where they are asked for', async () => {
    const hook = `export const resolve = (name, context, next) => next(/^(koffi|node-av)/.test(name) ? 'not-installed' : name, context);`;
    const program = `
      import { register } from 'node:module';
      register('data:text/javascript,' + encodeURIComponent(${JSON.stringify(hook)}));
      const { FramePool } = await import('framewire');
      const { loadImage, Transformer } = await import('framewire/image');
      const frame = await (await FramePool.create({ width: 8, height: 8, format: 'NV12' })).acquire();
      const auto = new Transformer({ format: 'RGB' });
      await auto.convert(frame);
      const png = Buffer.from('89504e470d0a1a0a0000000d494844520000000100000001', 'hex');
      const failures = [new Transformer({ backend: 'libyuv' }).convert(frame), loadImage(png)];
      const errors = await Promise.all(failures.map((call) => call.catch(({ code, message }) => code + ': ' + message)));
      console.log(JSON.stringify([auto.status().backend, ...errors]));`;
    const { stdout } = await script(program).done;
    expect(JSON.parse(stdout)).toEqual([
      'software',
      expect.stringMatching(/^DEPENDENCY_MISSING.*npm install koffi/),
      expect.stringMatching(/^DEPENDENCY_MISSING.*npm install node-av/),
    ]);
  });
});

test('the addon refuses steps that would leave their memory', () => {
  const grid = { slot: 0, offset: 0, step: 1, stride: 4, width: 4, height: 4, size: 1 };
  const copy = (from) => compileSteps([{ op: 'copy', from: [from], to: [{ ...grid, slot: 1 }] }]);
  expect(() => copy({ ...grid, stride: -4 })).toThrow(/out of range/);
  expect(() => copy({ ...grid, width: 3 })).toThrow(/do not suit/);
  expect(() => copy(grid)([new Uint8Array(16), new Uint8Array(15)])).toThrow(/does not fit/);
});
