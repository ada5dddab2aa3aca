// Documents: what is accepted, and how a contradiction is named.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { extras } from '../../dist/native/extras.js';
import { OutputDecoder, parseModel } from 'framewire/vision';
import { tensorsOf } from '../../dist/vision/model/metadata.js';
import { ARRAYS, elementsOf } from '../../dist/vision/model/tensor.js';
import { anchored, document, LABELS, output, pyramid, quantized } from './documents.js';

const flat = (type, count, rest) => output(type, { num_features: count, num_boxes: 10 }, rest);
const one = (rest, root) => document([flat('detection', 9, rest)], root);
const int8 = (quantization) => one({ dtype: 'int8', quantization });
const levels = (each, rest) =>
  document([pyramid('boxes', 64, { encoding: 'dfl', ...rest }, each), pyramid('scores', 5)]);
const protos = output('protos', { height: 16, width: 24, num_protos: 8 });
const picture = (input) => parseModel({ input }).input;
const refusal = (body) => {
  try {
    body();
  } catch (error) {
    return `${error.code}: ${error.message}`;
  }
};

/** A tensor of [1, 9, 10] in which each row given is a candidate. */
function candidates(...rows) {
  const data = new Float32Array(90);
  rows.forEach((row, index) => row.forEach((value, channel) => (data[channel * 10 + index] = value)));
  return { shape: [1, 9, 10], data };
}

describe('a document', () => {
  test('of version 1 is upgraded, and what is not understood is ignored', () => {
    const detection = {
      type: 'detection',
      decoder: 'yolov8',
      shape: [1, 9, 10],
      dtype: 'uint8',
      quantization: [0.5, 3],
    };
    const outputs = [{ name: 'debug', shape: 'any' }, { ...detection, index: 4 }, flat('landmarks', 10)];
    const model = parseModel({ outputs, input: { shape: [1, 3, 8, 16], color_adaptor: 'BGR' }, trainer: {} });
    expect(model).toMatchObject({
      schemaVersion: 1,
      input: { width: 16, height: 8, layout: 'planar', adaptor: 'bgr' },
      outputs: [{ decoder: 'ultralytics', quantization: { scale: [0.5], zeroPoint: [3] } }, { type: 'landmarks' }],
      validation: { preprocessing: 'letterbox', normalization: 'unsigned', iou: 0.7, score: 0.001 },
    });
    expect(parseModel(one({ quantization: [0, 0] })).outputs[0].quantization).toBeUndefined();
  });

  test('may be empty, and then has no decoder', () => {
    expect(refusal(() => new OutputDecoder(parseModel({})))).toMatch(/^MODEL_INVALID.*no output with a type/);
  });

  test('gives the layout by its axes, its adaptor or its shape', () => {
    const dshape = [{ batch: 1 }, { num_features: 3 }, { height: 5 }, { width: 3 }];
    expect(picture({ shape: [1, 3, 5, 3], dshape })).toMatchObject({ layout: 'planar', width: 3, height: 5 });
    expect(picture({ shape: [-1, 8, 6, 1] })).toMatchObject({ layout: 'packed', adaptor: 'grey', shape: [1, 8, 6, 1] });
    expect(picture({ shape: [4, 8, 6] })).toMatchObject({ layout: 'planar', adaptor: 'rgba' });
    expect(picture({ shape: [12, 6], cameraadaptor: 'nv12' })).toMatchObject({ width: 6, height: 8 });
    expect(picture({ shape: [1, 12, 6, 1], cameraadaptor: 'nv16' })).toMatchObject({ width: 6, height: 6 });
  });

  test.each([
    [{ schema_version: 3 }, /schema_version is 3, but must be one of 1, 2/],
    [[], /The metadata is \[\], but must be an object/],
    [one({ shape: undefined }), /outputs\[0\]\.shape is missing/],
    [one({ shape: [1, 0, 10] }), /shape\[1\] is 0, but must be at least 1/],
    [one({ shape: [1, 1e5, 1e5], dshape: [] }), /\[1,100000,100000\].*at most 134217728 elements/],
    [one({ type: 'box' }), /type is "box", but must be one of detection,/],
    [one({ shape: [1, 9, 11] }), /dshape has the sizes \[1,9,10\], but outputs\[0\]\.shape is \[1,9,11\]/],
    [one({ dshape: [{ batch: 1 }, { num_boxes: 9 }, { num_boxes: 10 }] }), /names num_boxes twice/],
    [one({ dshape: [{ batch: 1 }, { box_coords: 9 }, { num_boxes: 10 }] }), /box_coords 9, but .* 4/],
    [one({ dshape: [{ batch: 1, padding: 1 }] }), /dshape\[0\] is an object, but must be one axis/],
    [document([output('detection', { batch: 2, num_features: 9, num_boxes: 10 })]), /\[2,9,10\].*a batch of 1/],
    [int8({ scale: [] }), /quantization\.scale is \[\]/],
    [int8({ scale: -1 }), /scale\[0\] is -1, but must be above 0/],
    [int8({ scale: [1, 2] }), /scale has 2 values, but .*axis is missing/],
    [int8({ scale: [1, 2], axis: 1 }), /2 values for axis 1, but .*shape is \[1,9,10\]/],
    [int8({ scale: [1, 2], zero_point: [0, 0, 0], axis: 1 }), /scale has 2 values, but .*zero_point has 3/],
    [int8({ scale: 1, zero_point: 200 }), /zero_point is 200, but outputs\[0\]\.dtype is int8/],
    [int8({ scale: 1, dtype: 'uint8' }), /quantization\.dtype is uint8, but outputs\[0\]\.dtype is int8/],
    [one({ quantization: { scale: 0.1 } }), /scale is \[0\.1\], but outputs\[0\]\.dtype is float32/],
    [one({}, { dataset: { classes: ['a', 'b'] } }), /\[1,9,10\], for 5 classes, but the number of labels is 2/],
    [one({}, { decoder_version: 'yolo26' }), /decoder_version is yolo26.*6 values.*\[1,9,10\].*declare/],
    [
      one({ decoder: 'modelpack' }, { decoder_version: 'yolov8' }),
      /decoder is modelpack, but decoder_version is yolov8/,
    ],
    [one({ decoder: 'modelpack' }), /outputs\[0\]\.anchors is missing/],
    [one({}, { input: { shape: [1, 8, 8, 3], cameraadaptor: 'rgba' } }), /is rgba, with 4 .*\[1,8,8,3\], with 3/],
    [one({}, { input: { shape: [1, 8, 7, 2], cameraadaptor: 'yuyv' } }), /yuyv.*pairs.*\[1,8,7,2\]/],
    [one({}, { input: { shape: [2, 8, 8, 3] } }), /input\.shape is \[2,8,8,3\], but must be one picture/],
    [document([flat('boxes', 4)]), /type is boxes, but no output has the type scores/],
    [document([flat('boxes', 5), flat('scores', 2)]), /with 5 channels, but a box has 4/],
    [document([flat('boxes', 4), flat('boxes', 4, { name: 'b' })]), /outputs\[1\]\.type is boxes, but so is/],
    [document([flat('boxes', 4), flat('scores', 2, { name: 'boxes' })]), /name is "boxes", but so is outputs\[0\]/],
    [document([flat('boxes', 4), output('scores', { num_classes: 2, num_boxes: 11 })]), /\[1,2,11\].*\[1,4,10\]/],
    [document([flat('boxes', 64, { encoding: 'dfl' }), flat('scores', 2)]), /encoding is dfl, but .*no children/],
    [document([flat('boxes', 4), flat('scores', 2, { score_format: 'obj_x_class' })]), /no output is objectness/],
    [
      document([flat('boxes', 4, { decoder: 'modelpack' }), flat('scores', 2, { decoder: 'ultralytics' })]),
      /outputs\[1\]\.decoder is ultralytics, but outputs\[0\]\.decoder is modelpack/,
    ],
    [document([flat('detection', 9), flat('mask_coefs', 7), protos]), /with 8 protos, but .*\[1,7,10\]/],
    [document([flat('detection', 9), protos]), /\[1,9,10\], which leaves no channel for a class/],
    [levels((i) => (i === 2 ? { name: undefined } : {})), /outputs\[0\]\.outputs\[2\]\.name is missing/],
    [levels((i) => (i === 1 ? { stride: undefined } : {})), /outputs\[1\]\.stride is missing, but .*stride is 16/],
    [levels(() => ({ shape: [1, 4, 6, 64], dshape: null })), /is \[1,4,6,64\], but so is that of its sibling/],
    [
      levels((i) => (i === 0 ? { stride: 4 } : {})),
      /stride is \[4,4\] and input\.shape is \[1,64,96,3\].*\[1,4,6,64\]/,
    ],
    [levels(() => ({ outputs: [{}] })), /Only one level may be nested/],
    [levels(undefined, { encoding: 'direct' }), /is direct, which needs 4 channels, but .*\[1,8,12,64\]/],
    [levels(undefined, flat('boxes', 4)), /num_boxes 10, but its children have 126 cells/],
    [document([pyramid('boxes', 30, { encoding: 'dfl' }), pyramid('scores', 5)]), /multiple of 4 .*\[1,8,12,30\]/],
    [document([pyramid('detections', 6)]), /type is detections, but .*children with strides/],
    [document([anchored(4, 6, 5, { anchors: Array(4).fill([1, 1]) })]), /4 anchors, but .*\[1,4,6,30\]/],
    [document([anchored(4, 6, 5), anchored(2, 3, 4)]), /for 4 classes, but .*for 5/],
    [
      document([output('segmentation', { height: 8, width: 8, num_classes: 3 })], { dataset: { classes: LABELS } }),
      /with 3 channels, but the number of labels is 5/,
    ],
  ])('is refused: %#', (given, message) => {
    expect(refusal(() => parseModel(given))).toMatch(new RegExp(`^MODEL_INVALID: .*${message.source}`));
  });

  test('with any field changed is refused, or decodes', () => {
    const samples = [
      one(quantized('int8', 0.1, 3), { dataset: { classes: LABELS } }),
      document([...levels().outputs, pyramid('mask_coefs', 8, { activation_required: 'softmax' }), protos]),
      document([anchored(4, 6, 5), output('segmentation', { height: 8, width: 8, num_classes: 6 })]),
      document([flat('boxes', 4), flat('scores', 1), flat('classes', 1), flat('objectness', 1)]),
    ];
    const words = [
      'boxes',
      'scores',
      'detection',
      'detections',
      'protos',
      'masks',
      'modelpack',
      'dfl',
      'anchor',
      'softmax',
    ];
    const sizes = fc.integer({ min: 0, max: 9 });
    const values = fc.oneof(
      sizes,
      fc.array(sizes, { maxLength: 5 }),
      fc.constantFrom(null, [], {}, true, 'x', ...words),
    );
    const slotsOf = (parent) =>
      Object.entries(parent).flatMap(([key, it]) => [
        [parent, key],
        ...(it && typeof it === 'object' ? slotsOf(it) : []),
      ]);
    let decoded = 0;
    const changes = fc.array(fc.tuple(fc.nat(), values), { minLength: 1, maxLength: 2 });
    const property = fc.property(fc.constantFrom(...samples), fc.boolean(), changes, (sample, axes, edits) => {
      const changed = JSON.parse(JSON.stringify(sample, (key, it) => (key === 'dshape' && !axes ? undefined : it)));
      const slots = slotsOf(changed);
      for (const [at, value] of edits) slots[at % slots.length][0][slots[at % slots.length][1]] = value;
      const outcome = refusal(() => {
        const model = parseModel(changed);
        const tensors = model.outputs.flatMap(tensorsOf).map(({ name, shape, dtype = 'float32' }) => {
          return { name, shape, data: new ARRAYS[dtype](elementsOf(shape)).fill(0.5) };
        });
        new OutputDecoder(model, { score: 0.1, maxDet: 3 }).decode(tensors);
        decoded++;
      });
      expect(outcome ?? 'MODEL_INVALID').toMatch(/^MODEL_INVALID/);
    });
    fc.assert(property, { seed: 8, numRuns: 2000 });
    expect(decoded).toBeGreaterThan(100);
  });
});

describe('a decoder', () => {
  const decode = (tensors, rest, options, root) =>
    new OutputDecoder(parseModel(one(rest, root)), options).decode(tensors);

  test('keeps a score that equals the threshold, and no box or score that is not a number', () => {
    const box = [0.5, 0.5, 0.25, 0.5];
    const tensor = candidates([...box, 0, NaN, 0.7], [NaN, 0.5, 0.1, 0.1, 0.9], [...box, NaN], [...box, 0.69999]);
    expect(decode([tensor], {}, { score: 0.7, nms: 'none' }).detections).toEqual([
      { xmin: 0.375, ymin: 0.25, xmax: 0.625, ymax: 0.75, score: Math.fround(0.7), label: 2 },
    ]);
  });

  test('binds by shape where names differ, ignores other tensors, and takes their quantization', () => {
    const data = Int8Array.from(candidates([5, 5, 2, 2, 9]).data);
    const quantization = { scale: [0.1], zeroPoint: [0] };
    const tensors = [
      { shape: [3], data: new Float32Array(3) },
      { name: 'Identity:0', shape: [9, 10, 1], data, quantization },
    ];
    expect(decode(tensors, { dtype: undefined }).detections).toMatchObject([{ xmin: 0.4, score: Math.fround(0.9) }]);
  });

  test('refuses tensors that are not as described', () => {
    const { shape, data } = candidates([40, 30, 10, 10, 0.9]);
    const bytes = { shape, data: new Int8Array(90) };
    const cases = [
      [[{ shape: [1, 10, 9], data }], /shape is \[1,9,10\] and its name "detection", but .*\[1,10,9\]/],
      [[{ name: 'detection', shape: [1, 10, 9], data }], /shape is \[1,9,10\], but .*"detection" is \[1,10,9\]/],
      [[candidates(), candidates()], /that shape fits \[1,9,10\], \[1,9,10\]/],
      [[bytes], /dtype is float32, but the model's tensor is int8/],
      [[bytes], /quantization is missing, but its tensor is int8/, { dtype: 'int8' }],
      [[{ shape, data }], /normalized is true, but a box has the coordinate 45/, { normalized: true }],
      [[{ shape, data }], /in pixels, but input\.shape is missing/, {}, { input: undefined }],
      [[{ shape, data: data.subarray(1) }], /^INVALID_ARGUMENT.*\[1,9,10\], but its data has 89/],
      [[{ shape, data: [...data] }], /^INVALID_ARGUMENT.*typed array/],
      [[null], /^INVALID_ARGUMENT/],
    ];
    for (const [tensors, message, rest, root] of cases) {
      expect(refusal(() => decode(tensors, rest, {}, root))).toMatch(message);
    }
    const sized = decode([{ shape, data }], {}, { inputSize: { width: 100, height: 50 } }, { input: undefined });
    expect(sized.detections[0].ymin).toBeCloseTo(0.5);
  });

  test('cuts no mask to a box that reaches beyond 2', () => {
    const thin = output('protos', { height: 4, width: 4, num_protos: 1 });
    const decoder = new OutputDecoder(parseModel(document([flat('detection', 9, { normalized: true }), thin])));
    const tensors = [candidates([2, 0.5, 0.5, 0.5, 0.9]), { shape: thin.shape, data: new Float32Array(16) }];
    expect(refusal(() => decoder.decode(tensors))).toMatch(/^MODEL_INVALID.*coordinate 2\.25/);
  });

  test.each([{ score: 50 }, { iou: NaN }, { nms: 'fast' }, { maxDet: 0 }, { preNmsTopK: -1 }, { masks: true }])(
    'refuses the option %j',
    (options) =>
      expect(refusal(() => decode([], {}, options))).toMatch(`INVALID_ARGUMENT: ${Object.keys(options)} must`),
  );
});

describe('the scan', () => {
  test('finds what a plain loop does, for every type and layout', () => {
    const types = fc.constantFrom(...Object.values(ARRAYS).filter((type) => type !== BigInt64Array));
    const sizes = fc.tuple(
      fc.oneof(fc.integer({ min: 1, max: 70 }), fc.constant(4133)),
      fc.integer({ min: 1, max: 40 }),
    );
    const least = fc.constantFrom(-Infinity, -100.5, 0, 90, 120.5, 250, 1e10, NaN);
    const property = fc.property(
      types,
      sizes,
      fc.nat(2),
      least,
      fc.nat(7),
      (Type, [cells, channels], layout, least, offset) => {
        const [cellStep, channelStep] = [
          [1, cells + 1],
          [channels + 1, 1],
          [2, 2 * cells],
        ][layout];
        const length = offset + (cells - 1) * cellStep + (channels - 1) * channelStep + 1;
        const data = new Type(length).map((_, i) => (Math.imul(i + offset, 2654435761) >> 24) >> (i % 3));
        const expected = [];
        for (let cell = 0; cell < cells; cell++) {
          const values = Array.from({ length: channels }, (_, c) => data[offset + cell * cellStep + c * channelStep]);
          if (Math.max(...values) >= least) expected.push(cell, values.indexOf(Math.max(...values)));
        }
        const found = new Uint32Array(2 * cells);
        const scan = (from) => extras().findBest(data, from, cells, cellStep, channels, channelStep, least, found);
        expect(found.subarray(0, 2 * scan(offset)).join()).toBe(expected.join());
        expect(() => scan(offset + 1)).toThrow(RangeError);
      },
    );
    fc.assert(property, { seed: 8, numRuns: 200 });
  });
});
