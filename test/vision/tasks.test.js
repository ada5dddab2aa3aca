// Ultralytics' pose, oriented-box and classification exports, and classes that are left out.
import { execFileSync } from 'node:child_process';
import { ModelInput, OutputDecoder, parseModel, readModel } from 'framewire/vision';
import { FramePool } from 'framewire';
import { expect, test } from 'vitest';
import { describeUnless, lackingModules, PYTHON } from '../support/tools.js';
import { document, output } from './documents.js';
import { NO_EXPORTERS, ultralytics, useModels } from './models.js';

const INPUT = [1, 3, 320, 640];
const near = (values) => values.map((value) => expect.closeTo(value, 4));

/** A tensor of 40 candidates, each a column, of which the first are given. */
function columns(...rows) {
  const data = Float32Array.from({ length: 40 * rows[0].length }, (_, at) => rows[at % 40]?.[Math.floor(at / 40)] ?? 0);
  return [{ name: 'output0', shape: [1, rows[0].length, 40], data }];
}

describeUnless(NO_EXPORTERS ?? lackingModules({ cv2: 'python3-opencv' }), 'an Ultralytics model', () => {
  const pathOf = useModels({
    'pose.onnx': ultralytics(INPUT, [[1, 11, 40]], { task: 'pose', names: ['person'], kpt_shape: [2, 3] }),
    'detect.onnx': ultralytics(INPUT, [[1, 6, 40]]),
    'obb.onnx': ultralytics(INPUT, [[1, 7, 40]], { task: 'obb' }),
    'classify.onnx': ultralytics(INPUT, [[1, 3]], { task: 'classify', names: ['cat', 'dog', 'owl'] }),
  });
  const decode = async (name, tensors, options) =>
    new OutputDecoder(await readModel(pathOf(name)), options).decode(tensors).detections;

  test('of poses gives the keypoints of the box that survives', async () => {
    const weaker = [322, 160, 64, 160, 0.6, 0, 0, 1, 0, 0, 1];
    const found = await decode('pose.onnx', columns(weaker, [320, 160, 64, 160, 0.9, 320, 96, 0.8, 304, 224, 0.1]));
    expect(found.map(({ keypoints }) => keypoints.flatMap(Object.values))).toEqual([
      near([0.5, 0.3, 0.8, 0.475, 0.7, 0.1]),
    ]);
  });

  test("of oriented boxes gives OpenCV's corners, and keeps two that only cross", async () => {
    const rows = [0.5, 0.52, 2.1].map((angle, index) => [300, 150, 200, 20, 0, 0.9 - index / 10, angle]);
    const found = await decode('obb.onnx', columns(...rows));
    const program = 'import cv2,math;print(cv2.boxPoints(((300,150),(200,20),math.degrees(0.5))).tolist())';
    const expected = JSON.parse(execFileSync(PYTHON, ['-c', program])).map(([x, y]) => near([x / 640, y / 320]));
    expect(found.map(({ score }) => score)).toEqual(near([0.9, 0.7]));
    expect(found[0].corners.map(Object.values)).toEqual(expect.arrayContaining(expected));
  });

  test.for([
    ['pixels', [320, 160, 650, 80]],
    ['shares', [0.5, 0.5, 650 / 640, 0.25]],
  ])('in ONNX has boxes in %s', async ([, box]) => {
    const [{ xmin, ymin, xmax, ymax }] = await decode('detect.onnx', columns([...box, 0.9, 0]));
    expect([xmin, ymin, xmax, ymax]).toEqual(near([-5 / 640, 0.375, 645 / 640, 0.625]));
  });

  test('that classifies looks at the middle of a picture of any size', async () => {
    const input = new ModelInput(await readModel(pathOf('classify.onnx')), { dtype: 'uint8' });
    for (const width of [128, 256]) {
      const pool = await FramePool.create({ width, height: 32, format: 'GREY', memory: 'memfd' });
      const frame = await pool.acquire();
      const isMiddle = (at) => Math.abs((at % frame.planes[0].stride) + 0.5 - width / 2) < 32;
      frame.write(({ planes: [bytes] }) => bytes.forEach((_, at) => (bytes[at] = isMiddle(at) ? 255 : 0)));
      const prepared = await input.prepare(frame);
      const [{ xmin, xmax }] = prepared.toCamera({ detections: [{ xmin: 0, ymin: 0, xmax: 1, ymax: 1 }] }).detections;
      expect([prepared.tensor.data.includes(0), xmin * width, xmax * width]).toEqual([
        false,
        width / 2 - 32,
        width / 2 + 32,
      ]);
      for (const each of [prepared, frame]) each.release();
      pool.close();
    }
    await input.close();
  });

  test('that classifies gives the likely classes, as boxes of the whole picture', async () => {
    const tensors = [{ name: 'output0', shape: [1, 3], data: Float32Array.of(0.3, 0.1, 0.6) }];
    const found = await decode('classify.onnx', tensors, { score: 0.25 });
    expect(found).toMatchObject([2, 0].map((label) => ({ label, xmin: 0, ymin: 0, xmax: 1, ymax: 1 })));
  });
});

test('a background class, and those that are ignored, are not reported and crowd nothing out', () => {
  const outputs = [output('detection', { num_features: 7, num_boxes: 40 }, { name: 'output0', normalized: true })];
  const model = parseModel(document(outputs, { dataset: { classes: ['BACKGROUND', 'cat', 'dog'] } }));
  const tensors = columns(
    [0.5, 0.5, 0.2, 0.2, 0.99, 0, 0],
    [0.5, 0.5, 0.2, 0.2, 0.7, 0.3, 0],
    [0.1, 0.1, 0.1, 0.1, 0, 0, 0.8],
  );
  const labels = (options) =>
    new OutputDecoder(model, { score: 0.25, ...options }).decode(tensors).detections.map(({ label }) => label);
  expect(labels()).toEqual([2, 1]);
  expect(labels({ ignore: ['Dog'], preNmsTopK: 1 })).toEqual([1]);
  expect(() => labels({ ignore: ['cow'] })).toThrow(/no class "cow"/);
});
