// From a frame to a tensor, and from results back to the frame.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { FramePool } from 'framewire';
import { Detector, ModelInput, parseModel } from 'framewire/vision';
import { scratch } from '../support/processes.js';
import { describeUnless, lackingModules, PYTHON } from '../support/tools.js';
import { output } from './documents.js';

/** A frame of one plane, whose bytes come from `byteAt(column, row)`. */
async function frameOf(width, height, format, byteAt, options) {
  const pool = await FramePool.create({ width, height, format, ...options });
  const frame = await pool.acquire();
  frame.write(({ planes }) =>
    frame.planes.forEach(({ stride }, plane) =>
      planes[plane].set(planes[plane].map((_, i) => byteAt(i % stride, Math.floor(i / stride)))),
    ),
  );
  onTestFinished(() => (frame.release(), pool.close()));
  return frame;
}

async function prepared(frame, input, options, validation) {
  const maker = new ModelInput(parseModel({ input, validation }), options);
  const result = await maker.prepare(frame);
  onTestFinished(() => (result.release(), maker.close()));
  return result;
}

const ramp = (column, row) => (column * 7 + row * 61) % 256;
const sides = ({ xmin, ymin, xmax, ymax }) => [xmin, ymin, xmax, ymax];
const near = (values) => values.map((value) => expect.closeTo(value, 6));

describeUnless(lackingModules({ numpy: 'python3-numpy' }), 'an input agrees with NumPy', () => {
  const ORACLE = `
import json, sys, numpy as np
picture = (np.arange(48) * 7 + np.arange(6)[:, None] * 61).reshape(6, 16, 3) % 256
padded = np.pad(picture, ((2, 3), (0, 0), (0, 0)), constant_values=114)
results = []
for adaptor, planar, dtype, normalization, quantization in json.load(sys.stdin):
    p = padded[..., ::-1] if adaptor.startswith("bgr") else padded
    p = np.dstack([p, np.full(p.shape[:2], 255)]) if adaptor.endswith("a") else p
    p = p.transpose(2, 0, 1) if planar else p
    real = {"unsigned": p / 255, "signed": p / 127.5 - 1, "raw": p}[normalization]
    if quantization:
        real = np.clip(np.floor(real / quantization[0] + 0.5) + quantization[1], np.iinfo(dtype).min, np.iinfo(dtype).max)
    elif "int8" in dtype:
        real = p ^ 0x80 if dtype == "int8" else p
    results.append(real.astype(dtype).tobytes().hex())
json.dump(results, sys.stdout)`;

  test('for each adaptor, layout, type and normalisation', async () => {
    const kinds = [
      ...['unsigned', 'signed', 'raw'].flatMap((range) => ['float32', 'float16'].map((type) => [type, range, null])),
      ['uint8', 'signed', null],
      ['int8', 'unsigned', null],
      ['int8', 'unsigned', [1 / 255, -128]],
      ['int8', 'signed', [0.0061, -14]],
      ['int16', 'unsigned', [1 / 32767, 0]],
    ];
    const cases = ['rgb', 'bgr', 'rgba', 'bgra'].flatMap((adaptor) =>
      [false, true].flatMap((planar) => kinds.map((kind) => [adaptor, planar, ...kind])),
    );
    const expected = JSON.parse(execFileSync(PYTHON, ['-c', ORACLE], { input: JSON.stringify(cases) }));
    const frame = await frameOf(16, 6, 'RGB', ramp);
    for (const [index, [cameraadaptor, planar, dtype, normalization, quantization]] of cases.entries()) {
      const shape = planar ? [1, cameraadaptor.length, 11, 16] : [1, 11, 16, cameraadaptor.length];
      const { tensor } = await prepared(frame, { shape, cameraadaptor, dtype, quantization }, {}, { normalization });
      const theirs = new tensor.data.constructor(new Uint8Array(Buffer.from(expected[index], 'hex')).buffer);
      const error = Math.max(...Array.from(theirs, (value, at) => Math.abs(value - tensor.data[at])));
      expect([tensor.shape, tensor.dtype, tensor.data.length]).toEqual([shape, dtype, theirs.length]);
      expect(error, cases[index].join()).toBeLessThan(1e-6);
    }
  });
});

describe('an input', () => {
  test.each([
    ['RGB', { shape: [1, 6, 16, 3], dtype: 'uint8' }],
    ['GREY', { shape: [1, 1, 6, 16], dtype: 'uint8' }],
    ['YUYV', { shape: [1, 6, 16, 2], dtype: 'uint8', cameraadaptor: 'yuyv' }],
    ['NV12', { shape: [9, 16], dtype: 'uint8', cameraadaptor: 'nv12' }],
    ['R3PF', { shape: [1, 3, 6, 16] }],
    ['R3II', { shape: [1, 6, 16, 3], dtype: 'int8', quantization: [0.003921, -128] }],
  ])('is the memory of a %s frame that has its form', async (format, input) => {
    const frame = await frameOf(16, 6, format, ramp);
    const { direct, tensor, release, frame: picture } = await prepared(frame, input);
    const bytes = Buffer.from(tensor.data.buffer, tensor.data.byteOffset, tensor.data.byteLength);
    expect([direct, picture.planes]).toEqual([true, frame.planes]);
    expect(bytes).toEqual(frame.read(({ planes }) => Buffer.concat(planes)));
    // Only a view of shared memory is emptied when its guard ends.
    release();
    expect(tensor.data.length).toBe(0);

    const padded = await prepared(await frameOf(16, 6, format, () => 42, { strideAlignment: 256 }), input);
    expect([padded.direct, new Set(new Uint8Array(padded.tensor.data.buffer))]).toEqual([false, new Set([42])]);
  });

  test('is letterboxed as the specification says, or stretched', async () => {
    const frame = await frameOf(1920, 1080, 'GREY', () => 200);
    const input = { shape: [1, 640, 640, 1], dtype: 'uint8' };
    const { tensor, letterbox, toCamera } = await prepared(frame, input);
    expect([139, 140, 499, 500].map((row) => tensor.data[row * 640])).toEqual([114, 200, 200, 114]);
    expect(sides(letterbox)).toEqual([0, 140 / 640, 1, 500 / 640]);
    const detections = [{ xmin: 0.25, ymin: 0.1, xmax: 1.2, ymax: 230 / 640, score: 1, label: 3 }];
    expect(toCamera({ detections }).detections).toEqual([
      { xmin: 0.25, ymin: 0, xmax: 1, ymax: 0.25, score: 1, label: 3 },
    ]);
    expect(new Set((await prepared(frame, input, {}, { preprocessing: 'resize' })).tensor.data)).toEqual(
      new Set([200]),
    );

    const ready = await prepared(await frameOf(640, 640, 'GREY', () => 0), input, { cameraSize: frame });
    expect([ready.direct, ready.toCamera({ detections })]).toEqual([true, toCamera({ detections })]);
  });

  const turns = ['none', 'horizontal', 'vertical', 'both'].flatMap((flip) =>
    [0, 90, 180, 270].map((turn) => [flip, turn]),
  );
  test.each(turns)('flipped (%s) and turned by %i maps back to where a thing is', async (flip, rotate) => {
    // An L, whose box is 6 by 4 at 10, 7.
    const inside = (x, y) => (x >= 10 && x < 16 && y === 7) || (x === 10 && y >= 7 && y < 11);
    const frame = await frameOf(40, 30, 'GREY', (x, y) => (inside(x, y) ? 255 : 0));
    const options = { crop: { x: 4, y: 2, width: 24, height: 16 }, flip, rotate };
    const { tensor, toCamera } = await prepared(frame, { shape: [1, 24, 24, 1], dtype: 'uint8' }, options);
    const lit = [...tensor.data.keys()].filter((at) => tensor.data[at] === 255);
    const [xs, ys] = [lit.map((at) => at % 24), lit.map((at) => Math.floor(at / 24))];
    const [left, top] = [Math.min(...xs), Math.min(...ys)];
    const [width, height] = [Math.max(...xs) + 1 - left, Math.max(...ys) + 1 - top];
    const box = { xmin: left / 24, ymin: top / 24, xmax: (left + width) / 24, ymax: (top + height) / 24 };
    const data = new Uint8Array(width * height).map(
      (_, i) => tensor.data[(top + Math.floor(i / width)) * 24 + left + (i % width)],
    );
    const grid = { ...box, width, height };
    const { detections, masks, segmentation, prototypes } = toCamera({
      detections: [box],
      masks: [{ ...grid, data }],
      segmentation: { ...grid, labels: data },
      prototypes: { ...grid, channels: 2, data: Float32Array.from([...data].flatMap((byte) => [byte, 1])) },
    });
    const expected = Array.from({ length: 24 }, (_, i) => (inside(10 + (i % 6), 7 + Math.floor(i / 6)) ? 255 : 0));
    for (const each of [detections[0], masks[0], segmentation, prototypes]) {
      expect(sides(each)).toEqual(near([10 / 40, 7 / 30, 16 / 40, 11 / 30]));
    }
    expect([masks[0].width, [...masks[0].data], [...segmentation.labels]]).toEqual([6, expected, expected]);
    expect([...prototypes.data]).toEqual(expected.flatMap((byte) => [byte, 1]));
  });

  test('needs a size', () => {
    expect(() => new ModelInput(parseModel({}))).toThrow(/Add input\.shape/);
  });
});

test('a detector serves calls in order, outlives a failure of its runtime, and holds no frame afterwards', async () => {
  const path = `${scratch()}/model.json`;
  const outputs = [output('detections', { num_boxes: 1, num_features: 6 }, { normalized: true })];
  writeFileSync(path, JSON.stringify({ input: { shape: [1, 8, 8, 1], dtype: 'uint8' }, outputs }));
  const events = [];
  const runtime = () => ({
    async run({ data: [level] }) {
      events.push(level);
      if (level === 2) throw new Error('The NPU is busy');
      return [{ shape: [1, 1, 6], data: Float32Array.of(0, 0, 1, 1, 1, level) }];
    },
    close: () => events.push('closed'),
  });
  const detector = await Detector.open(path, { runtime });
  const pool = await FramePool.create({ width: 8, height: 8, format: 'GREY', budget: 3 * 4096 });
  const calls = [];
  for (let level = 1; level <= 9; level++) {
    const frame = await pool.acquire();
    frame.write(({ planes }) => planes[0].fill(level));
    calls.push(
      detector.detect(frame).then(
        ({ detections }) => detections[0].label,
        ({ message }) => message,
      ),
    );
    frame.release();
  }
  await detector.close();
  expect(await Promise.all(calls)).toEqual([1, 'The NPU is busy', 3, 4, 5, 6, 7, 8, 9]);
  expect(events).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 'closed']);
  await expect(detector.detect()).rejects.toMatchObject({ code: 'CLOSED' });
  pool.close();
});
