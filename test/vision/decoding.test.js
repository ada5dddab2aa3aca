// Every decoder against NumPy, and NMS against OpenCV.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { OutputDecoder, parseModel, readModel, suppress } from 'framewire/vision';
import { ARRAYS } from '../../dist/vision/model/tensor.js';
import { ROOT } from '../support/processes.js';
import { describeUnless, lackingModules, PYTHON } from '../support/tools.js';
import { anchored, document, LABELS, output, pyramid, quantized, SIZE } from './documents.js';

const N = 203;
const unit = { normalized: true };
const pixels = { normalized: false };
const modelPack = { decoder: 'modelpack' };
const labelled = { dataset: { classes: LABELS } };
const steps = (count, first, step) => Array.from({ length: count }, (_, i) => first + i * step);

const across = (type, count, rest) => output(type, { num_features: count, num_boxes: N }, rest);
const down = (type, count, rest) => output(type, { num_boxes: N, num_features: count }, rest);
const protos = (rest) => output('protos', { height: 16, width: 24, num_protos: 8 }, rest);
const planarProtos = (rest) => output('protos', { num_protos: 8, height: 16, width: 24 }, rest);
const semantic = (rest) => output('segmentation', { height: 8, width: 12, num_classes: 6 }, { ...modelPack, ...rest });
const corners = output('boxes', { num_boxes: N, padding: 1, box_coords: 4 }, { ...modelPack, ...unit });
const finals = [down('boxes', 4, pixels), down('scores', 1), down('classes', 1)];
const logits = { activation_required: 'sigmoid' };
const bins = pyramid('boxes', 64, { encoding: 'dfl' });
const half = (type, zero) => output(type, { box_coords: 2, num_boxes: N, padding: 1 }, quantized('int8', 0.004, zero));
const perChannel = (zero) => ({
  dtype: 'int8',
  quantization: { scale: steps(9, 0.008, 0.001), zero_point: zero, axis: 1 },
});

/** A name, the variant, how NumPy is to decode it, the outputs, the rest of the document, and the rest of the case. */
const ROWS = [
  ['YOLOv8', 'YoloDet', 'yolo', [across('detection', 9, unit)], { decoder_version: 'yolov8' }],
  ['YOLO11 in pixels', 'YoloDet', 'yolo', [across('detection', 9, pixels)], { decoder_version: 'yolo11' }],
  ['pixels that are not declared', 'YoloDet', 'yolo', [across('detection', 9)]],
  ['anchor-free YOLOv5', 'YoloDet', 'yolo', [across('detection', 9)], { decoder_version: 'yolov5', ...labelled }],
  ...[
    ['declared objectness', [across('detection', 10, { score_format: 'obj_x_class' })]],
    ['inferred objectness', [down('detection', 10)], { decoder_version: 'yolov5', ...labelled }],
    ['quantized objectness', [across('detection', 10, { ...unit, ...quantized('uint8', 0.005, 3) })], labelled],
  ].map(([name, outputs, rest]) => [name, 'YoloDet', 'yolo', outputs, rest, { objectness: true }]),
  ...Object.entries({
    float16: { dtype: 'float16' },
    'symmetric int8': quantized('int8', 0.008),
    'asymmetric int8': quantized('int8', 0.004, -128),
    uint8: quantized('uint8', 0.005, 7),
    int16: quantized('int16', 1e-4, -300),
    uint16: quantized('uint16', 2e-5, 100),
    int32: quantized('int32', 1e-6, -5),
    uint32: quantized('uint32', 4e-10, 9),
    'symmetric channels': perChannel(),
    'asymmetric channels': perChannel(steps(9, -60, 7)),
    'a scale for each box': { dtype: 'uint8', quantization: { scale: steps(N, 0.004, 1e-5), axis: 2 } },
  }).map(([name, type]) => [name, 'YoloDet', 'yolo', [across('detection', 9, { ...unit, ...type })]]),
  ...[{ nms: 'class_aware' }, { nms: 'none', preNmsTopK: 40 }, { preNmsTopK: 9 }, { maxDet: 3 }, { iou: 0.1 }].map(
    (options) => [JSON.stringify(options), 'YoloDet', 'yolo', [across('detection', 9)], {}, { options }],
  ),
  ['evaluation', 'YoloDet', 'yolo', [across('detection', 9)], {}, { options: { score: 0, preNmsTopK: 0 } }],
  ["the document's NMS", 'YoloDet', 'yolo', [across('detection', 9)], { nms: 'class_aware' }],
  [
    "the caller's NMS over the document's",
    'YoloDet',
    'yolo',
    [across('detection', 9)],
    { nms: 'class_aware' },
    { options: { nms: 'class_agnostic' } },
  ],
  ['masks', 'YoloSegDet', 'yolo', [across('detection', 17), protos()]],
  ['planar protos', 'YoloSegDet', 'yolo', [across('detection', 17), planarProtos(quantized('int8', 0.03, -9))]],
  ['activated protos', 'YoloSegDet', 'yolo', [across('detection', 17), protos({ activation_required: 'tanh' })]],
  [
    'protos by channel',
    'YoloSegDet2Way',
    'yolo',
    [
      across('detection', 9),
      across('mask_coefficients', 8),
      protos({ dtype: 'int8', quantization: { scale: steps(8, 0.02, 0.003), axis: 3 } }),
    ],
  ],
  ['split', 'YoloSplitDet', 'yolo', [across('boxes', 4), across('scores', 5)]],
  ...['sigmoid', 'softmax', 'tanh'].map((activation) => [
    `scores that need ${activation}`,
    'YoloSplitDet',
    'yolo',
    [across('boxes', 4), across('scores', 5, { activation_required: activation, ...quantized('int8', 0.05, 10) })],
  ]),
  ['split objectness', 'YoloSplitDet', 'yolo', [across('boxes', 4), across('scores', 5), across('objectness', 1)]],
  [
    'scores in parts',
    'YoloSplitDet',
    'yolo',
    [
      across('boxes', 4),
      across('scores', 5, {
        outputs: [across('scores', 2, { name: 'a' }), across('scores', 3, { name: 'b', ...quantized('uint8', 0.004) })],
      }),
    ],
  ],
  [
    'boxes in halves, with padding',
    'YoloSplitSegDet',
    'yolo',
    [
      output(
        'boxes',
        { box_coords: 4, num_boxes: N, padding: 1 },
        { ...unit, encoding: 'direct', outputs: [half('boxes_wh', -127), half('boxes_xy', -122)] },
      ),
      output('scores', { num_classes: 5, num_boxes: N, padding: 1 }, quantized('uint8', 1 / 256, 0)),
      output('mask_coefs', { num_protos: 8, num_boxes: N, padding: 1 }, quantized('int8', 0.025, 32)),
      planarProtos(quantized('int8', 0.03, -18)),
    ],
  ],
  ['YOLO26', 'YoloEndToEndDet', 'end_to_end', [down('detection', 6)], { decoder_version: 'yolo26' }],
  ['final by its axes', 'YoloEndToEndDet', 'end_to_end', [down('detection', 6)], {}, { named: true }],
  ['final by its type', 'YoloEndToEndDet', 'end_to_end', [down('detections', 6, unit)], {}, { options: { maxDet: 7 } }],
  [
    'NMS in the graph, whatever the caller asks',
    'YoloEndToEndDet',
    'end_to_end',
    [down('detection', 6)],
    { decoder_version: 'yolov8', validation: { nms: 'none' } },
    { options: { nms: 'class_agnostic', preNmsTopK: 2 } },
  ],
  ['final masks', 'YoloEndToEndSegDet', 'end_to_end', [down('detection', 14), protos()], { decoder_version: 'yolo26' }],
  ['final and split', 'YoloSplitEndToEndDet', 'end_to_end', finals, { decoder_version: 'yolo26' }],
  [
    'final, with 64-bit classes',
    'YoloSplitEndToEndSegDet',
    'end_to_end',
    [...finals.slice(0, 2), output('classes', { num_boxes: N }, { dtype: 'int64' }), down('mask_coefs', 8), protos()],
  ],
  ['DFL', 'YoloPerScaleDet', 'per_scale', [bins, pyramid('scores', 5, logits)]],
  [
    'DFL with flat scores',
    'YoloPerScaleDet',
    'per_scale',
    [bins, output('scores', { num_classes: 5, num_boxes: 126 })],
  ],
  [
    'planar levels, one activated already',
    'YoloPerScaleDet',
    'per_scale',
    [
      pyramid('boxes', 32, { encoding: 'dfl', planar: true }),
      pyramid('scores', 5, { ...logits, planar: true }, (i) => (i === 1 ? { activation_applied: 'sigmoid' } : {})),
    ],
  ],
  [
    'YOLO26 by level',
    'YoloPerScaleSegDet',
    'per_scale',
    [
      pyramid('boxes', 4, { encoding: 'ltrb', ...unit }, (i) => quantized('int8', 0.1 + i / 50, -40)),
      pyramid('scores', 20, {}, (i) => ({ ...logits, ...quantized('int8', 0.2, 100 + i) })),
      pyramid('mask_coefs', 8, {}, (i) => quantized('int8', 0.03, i)),
      protos(quantized('int8', 0.02, -3)),
    ],
    { decoder_version: 'yolo26' },
  ],
  ['ModelPack', 'ModelPackDet', 'modelpack', [corners, down('scores', 5, modelPack)]],
  ['ModelPack with classes', 'ModelPackSegDet', 'modelpack', [corners, down('scores', 5), semantic()], labelled],
  ['anchors', 'ModelPackDetSplit', 'anchors', [anchored(4, 6, 5, { stride: [16, 16] }), anchored(2, 3, 5)]],
  [
    'version 1 anchors of one class',
    'ModelPackDetSplit',
    'anchors',
    [9, 17].map((rows) => anchored(rows, 15, 1, { dtype: 'uint8', quantization: [0.09, 174] })),
    { schema_version: undefined, input: undefined },
  ],
  [
    'anchors with classes',
    'ModelPackSegDetSplit',
    'anchors',
    [anchored(4, 6, 5), semantic(quantized('uint8', 0.1, 99))],
  ],
  ['semantic', 'ModelPackSeg', 'none', [semantic()], { validation: { nms: 'none' }, ...labelled }],
  ['labels by pixel', 'ModelPackSeg', 'none', [output('masks', { height: 8, width: 12 }, { dtype: 'int32' })]],
  ...[
    { num_classes: 6, height: 8, width: 12 },
    { height: 8, num_classes: 6, width: 12 },
  ].map((sizes) => [
    `semantic as ${Object.keys(sizes).join(', ')}`,
    'ModelPackSeg',
    'none',
    [output('segmentation', sizes)],
    {},
    { named: true },
  ]),
  ...[{}, quantized('int8', 0.025, 31)].map((type) => [
    `full size, ${type.dtype ?? 'float32'}`,
    'YoloSegDet',
    'yolo',
    [
      output('detection', { num_features: 116, num_boxes: 8400 }, { ...unit, encoding: 'dfl', ...type }),
      output('protos', { height: 160, width: 160, num_protos: 32 }, type),
    ],
  ]),
];

const CASES = ROWS.map(([name, variant, kind, outputs, rest, more], seed) => {
  const options = { score: 0.3, ...more?.options };
  return { name, variant, kind, document: document(outputs, rest), size: SIZE, seed, ...more, options };
});

/** Documents that EdgeFirst's own tools wrote, where they are at hand. */
function realCases() {
  const folder = `${process.env.FRAMEWIRE_SHARED ?? `${ROOT}../shared`}/data/model-metadata`;
  const names = existsSync(folder) ? readdirSync(folder).filter((name) => name.endsWith('.json')) : [];
  return names.map((name, seed) => {
    const path = `${folder}/${name}`;
    const document = JSON.parse(readFileSync(path, 'utf8'));
    const some = (check) => document.outputs.some(check);
    const detects = some(({ type }) => type !== 'segmentation');
    const levels = some(({ outputs }) => outputs?.[0].stride);
    const kind = some(({ anchors }) => anchors) ? 'anchors' : levels ? 'per_scale' : detects ? 'yolo' : 'none';
    const side = Math.max(...(document.input?.shape ?? [1]));
    return { name, path, kind, document, size: [side, side], seed, options: { score: 0.3 }, named: true };
  });
}

const python = (args, input) =>
  JSON.parse(execFileSync(PYTHON, args, { input: JSON.stringify(input), maxBuffer: 2 ** 28 }));

function tensorOf({ file, dtype, ...rest }) {
  return { ...rest, dtype, data: new ARRAYS[dtype](new Uint8Array(readFileSync(file)).buffer) };
}

const withoutAxes = (document) =>
  JSON.parse(JSON.stringify(document, (key, it) => (key === 'dshape' ? undefined : it)));
const farthest = (ours, theirs) => theirs.reduce((most, value, i) => Math.max(most, Math.abs(value - ours[i])), 0);
const sides = ({ xmin, ymin, xmax, ymax }) => [xmin, ymin, xmax, ymax];

function expectSame({ detections, masks, segmentation }, expected) {
  const ours = detections.flatMap((found) => [...sides(found), found.score, found.label]);
  expect(detections.length).toBe(expected.detections.length);
  expect(farthest(ours, expected.detections.flat())).toBeLessThan(1e-5);
  expect(masks?.length).toBe(expected.masks?.length);
  for (const [index, { box, hex }] of expected.masks?.entries() ?? []) {
    const mask = masks[index];
    expect([sides(mask), mask.data.length, mask.width * mask.height]).toEqual([box, hex.length / 2, hex.length / 2]);
    expect(farthest(mask.data, Buffer.from(hex, 'hex'))).toBeLessThanOrEqual(1);
  }
  expect(segmentation && Array.from(segmentation.labels)).toEqual(expected.labels);
}

describeUnless(lackingModules({ numpy: 'python3-numpy' }), 'decoding agrees with NumPy', () => {
  const cases = [...CASES, ...realCases()];
  let directory, expected;
  beforeAll(() => {
    directory = mkdtempSync(`${tmpdir()}/fw-`);
    expected = python([`${ROOT}test/vision/reference.py`, directory], cases);
  }, 300_000);
  afterAll(() => rmSync(directory, { recursive: true }));

  test.each(cases.map((each, index) => [each.name, each, index]))('%s', async (_, given, index) => {
    const { document, path, options, kind, variant, named } = given;
    const tensors = expected[index].tensors.map(tensorOf);
    const decoder = new OutputDecoder(path ? await readModel(path) : parseModel(document), options);
    if (variant) expect(decoder.variant).toBe(variant);
    expect(expected[index].detections.length).toBeGreaterThanOrEqual(kind === 'none' ? 0 : 3);
    const results = decoder.decode(tensors);
    expectSame(results, expected[index]);
    expect(decoder.decode(tensors.toReversed())).toEqual(results);
    if (!named) expect(new OutputDecoder(parseModel(withoutAxes(document)), options).decode(tensors)).toEqual(results);
  });

  test('binary masks and prototypes say what the probabilities do', () => {
    const index = cases.findIndex(({ name }) => name === 'planar protos');
    const [{ masks }, binary, { prototypes }, none] = ['probability', 'binary', 'prototypes', 'none'].map((masks) =>
      new OutputDecoder(parseModel(cases[index].document), { masks }).decode(expected[index].tensors.map(tensorOf)),
    );
    expect([masks.length > 2, Object.keys(none)]).toEqual([true, ['detections']]);
    masks.forEach(({ xmin, ymin, width, data }, i) => {
      expect(binary.masks[i].data).toEqual(data.map((byte) => (byte > 127 ? 255 : 0)));
      const evaluated = data.map((_, at) => {
        const cell = (Math.round(ymin * 16) + Math.floor(at / width)) * 24 + Math.round(xmin * 24) + (at % width);
        const sum = prototypes.coefficients[i].reduce(
          (sum, weight, k) => sum + weight * prototypes.data[cell * 8 + k],
          0,
        );
        return Math.round(255 / (1 + Math.exp(-sum)));
      });
      expect(farthest(evaluated, data)).toBeLessThanOrEqual(1);
    });
  });
});

describeUnless(lackingModules({ cv2: 'python3-opencv' }), 'NMS agrees with OpenCV', () => {
  const ORACLE = `
import cv2, json, sys, numpy as np
runs = []
for seed, (iou, top_k, aware) in enumerate(json.load(sys.stdin)):
    random = np.random.default_rng(seed)
    boxes = np.hstack([random.uniform(0, 0.7, (500, 2)), random.uniform(0.05, 0.3, (500, 2))])
    scores, labels = (random.permutation(500) + 1) / 512, random.integers(0, 4, 500)
    # Boxes of different classes are moved apart, so that they cannot meet.
    apart = boxes + np.outer(labels * aware, [2, 0, 0, 0])
    kept = cv2.dnn.NMSBoxes(apart.tolist(), scores.tolist(), 0, iou, top_k=top_k)
    runs.append([np.column_stack([boxes, scores, labels]).tolist(), np.ravel(kept).tolist()])
json.dump(runs, sys.stdout)`;

  test('in both modes, at several thresholds and limits, alone and in a decoder', () => {
    const settings = [0, 0.3, 0.5, 0.7].flatMap((iou) =>
      [0, 100].flatMap((k) => [0, 1].map((aware) => [iou, k, aware])),
    );
    const model = parseModel(document([output('detection', { num_features: 8, num_boxes: 500 }, unit)]));
    python(['-c', ORACLE], settings).forEach(([rows, kept], run) => {
      const [iou, preNmsTopK, aware] = settings[run];
      const options = { iou, preNmsTopK, maxDet: 500, nms: aware ? 'class_aware' : 'class_agnostic' };
      const data = new Float32Array(8 * 500);
      const all = rows.map(([x, y, w, h, score, label], index) => {
        [x + w / 2, y + h / 2, w, h].forEach((value, channel) => (data[channel * 500 + index] = value));
        data[(4 + label) * 500 + index] = score;
        return { xmin: x, ymin: y, xmax: x + w, ymax: y + h, score, label, index };
      });
      expect(kept.length).toBeGreaterThan(5);
      expect(suppress(all, options).map(({ index }) => index)).toEqual(kept);
      const { detections } = new OutputDecoder(model, { ...options, score: 0 }).decode([{ shape: [1, 8, 500], data }]);
      expect(detections.map(({ score }) => score)).toEqual(kept.map((index) => all[index].score));
    });
  });
});
