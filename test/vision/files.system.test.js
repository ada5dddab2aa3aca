// Model files, and the files that people type beside them.
import { execFileSync } from 'node:child_process';
import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { OutputDecoder, readModel } from 'framewire/vision';
import { parsePython } from '../../dist/vision/model/python-literal.js';
import { framewire, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { document, LABELS, output, quantized } from './documents.js';
import { NO_EXPORTERS, ultralytics, useModels } from './models.js';

const DOCUMENT = document([output('detection', { num_features: 9, num_boxes: 126 }, quantized('int8', 0.004, -128))], {
  name: 'garden',
  decoder_version: 'yolov8',
});
const JSON_TEXT = JSON.stringify(DOCUMENT, null, 2);
const inputs = [{ name: 'picture', shape: [1, 64, 96, 3], dtype: 'uint8', scale: 1 / 255, zero: 0 }];
const outputs = [{ name: 'Identity', shape: [1, 9, 126], dtype: 'int8', scale: 0.004, zero: -128 }];
const properties = { edgefirst: JSON_TEXT, labels: JSON.stringify(LABELS) };
const files = { 'edgefirst.json': JSON_TEXT, 'labels.txt': `${LABELS.join('\r\n\r\n')}\n` };
const ODD_NAMES = ["men's room", 'say "hi"', 'both \' and "', 'a\\b', 'naïve 猫', 'True (1:2),)', '\x1b[2J\u200b', '7'];
const SQUARE = [1, 3, 64, 64];

function saved(name, contents) {
  const path = `${scratch()}/${name}`;
  writeFileSync(path, contents);
  return path;
}

const failure = (...args) => readModel(...args).then(JSON.stringify, ({ code, message }) => `${code}: ${message}`);

describeUnless(NO_EXPORTERS, 'a model file', () => {
  const path = useModels({
    'edgefirst.onnx': { inputs, outputs, properties, weights: { heavy: 3e6 } },
    'small.onnx': { inputs, outputs, properties },
    'old.onnx': { inputs: [{ name: 'bias', shape: [4] }, ...inputs], outputs, properties, weights: { bias: 4 } },
    'bare.onnx': { inputs, outputs },
    'shape.onnx': { inputs, outputs: [{ ...outputs[0], name: 'detection', shape: [1, 9, 200] }], properties },
    'type.onnx': { inputs, outputs: [{ ...outputs[0], dtype: 'uint8' }], properties },
    'input.onnx': { inputs: [{ ...inputs[0], shape: [1, 3, 64, 96] }], outputs, properties },
    'labels.onnx': {
      inputs,
      outputs,
      properties: {
        ...properties,
        edgefirst: JSON.stringify({ ...DOCUMENT, dataset: { classes: LABELS.toReversed() } }),
      },
    },
    'large.onnx': { inputs, outputs, properties: { edgefirst: ' '.repeat(2 ** 21) } },
    'detect.onnx': ultralytics(SQUARE, [[1, 12, 84]], { names: ODD_NAMES }),
    'segment.onnx': ultralytics(SQUARE, [
      [1, 38, 84],
      [1, 32, 16, 16],
    ]),
    'dynamic.onnx': ultralytics(['batch', 3, 'height', 'width'], [['batch', 6, 'anchors']], { imgsz: [64, 96] }),
    'yolo26.onnx': ultralytics(SQUARE, [[1, 84, 6]], { end2end: true }),
    'yolov10.onnx': ultralytics(SQUARE, [[1, 300, 6]]),
    'nms.onnx': ultralytics(
      SQUARE,
      [
        [1, 300, 38],
        [1, 32, 16, 16],
      ],
      { args: { nms: true }, end2end: false },
    ),
    'yolov5.onnx': { ...ultralytics(SQUARE, [[1, 252, 6]]), python: { stride: 32, names: ['one'] } },
    'depth.onnx': ultralytics(SQUARE, [[1, 56, 84]], { task: 'depth' }),
    'imgsz.onnx': ultralytics(SQUARE, [[1, 6, 84]], { imgsz: [640, 640] }),
    'names.onnx': ultralytics(SQUARE, [[1, 84, 84]]),
    'deflated.tflite': { inputs, outputs, files: { 'edgefirst.yaml': 'nms: wrong', ...files } },
    'stored.tflite': { inputs, outputs, files, stored: true, comment: 'PK\x05\x06 and some more words after it' },
    'joined.tflite': { inputs, outputs, files, concatenated: true },
    'yaml.tflite': {
      inputs,
      outputs,
      files: { ...files, 'edgefirst.json': undefined, 'edgefirst.yaml': stringify(DOCUMENT) },
    },
    'other.dvm': { files },
    'bare.tflite': { inputs, outputs },
    'scale.tflite': { inputs, outputs: [{ ...outputs[0], scale: 0.02 }], files },
    'bomb.tflite': { inputs, outputs, files: { 'labels.txt': '\n'.repeat(2 ** 21) } },
  });

  test.each([
    'edgefirst.onnx',
    'old.onnx',
    ...['deflated', 'stored', 'joined', 'yaml'].map((name) => `${name}.tflite`),
  ])('%s has its metadata and labels', async (name) => {
    expect(await readModel(path(name))).toMatchObject({
      metadata: 'edgefirst',
      name: 'garden',
      labels: LABELS,
      input: { name: 'picture', dtype: 'uint8', width: 96, height: 64, layout: 'packed' },
      outputs: [{ name: 'Identity', quantization: { scale: [0.004], zeroPoint: [-128] } }],
    });
  });

  test('of another format has the same archive', async () => {
    expect(await readModel(path('other.dvm'))).toMatchObject({ name: 'garden', labels: LABELS, graph: undefined });
  });

  test.each([
    ['detect.onnx', 'YoloDet', [1, 12, 84], ODD_NAMES],
    ['segment.onnx', 'YoloSegDet', [1, 38, 84]],
    ['dynamic.onnx', 'YoloDet', [1, 6, 126]],
    ['yolo26.onnx', 'YoloEndToEndDet', [1, 84, 6]],
    ['yolov10.onnx', 'YoloEndToEndDet', [1, 300, 6]],
    ['nms.onnx', 'YoloEndToEndSegDet', [1, 300, 38]],
    ['yolov5.onnx', 'YoloDet', [1, 252, 6], ['one']],
  ])("Ultralytics' %s needs no configuration", async (name, variant, shape, labels = ['circle', 'square']) => {
    const model = await readModel(path(name));
    expect(model).toMatchObject({ metadata: 'ultralytics', labels, input: { layout: 'planar', dtype: 'float32' } });
    expect([new OutputDecoder(model).variant, model.outputs[0].shape]).toEqual([variant, shape]);
  });

  test.each([
    ['shape.onnx', /outputs\[0\]\.shape is \[1,9,126\], but the model's tensor "detection" is \[1,9,200\]/],
    ['type.onnx', /outputs\[0\]\.dtype is int8, but the model's tensor "Identity" is uint8/],
    ['input.onnx', /input\.shape is \[1,64,96,3\], but the model's tensor "picture" is \[1,3,64,96\]/],
    ['labels.onnx', /labels\[0\] is "cat", but dataset\.classes\[0\] is "bee"/],
    ['large.onnx', /edgefirst has 2\.0 MiB, and may have at most 1\.0 MiB/],
    ['imgsz.onnx', /imgsz is \[640,640\], but the model's input is \[1,3,64,64\]/],
    ['names.onnx', /for 80 classes, but the number of labels is 2/],
    ['scale.tflite', /quantization has scale \[0\.004\].* has scale \[0\.0(2|19)/],
    ['bomb.tflite', /labels\.txt has 2\.0 MiB/],
    ['absent.onnx', /ENOENT/],
    ['', /not a regular file/],
  ])('%s is refused', async (name, message) => {
    expect(await failure(path(name))).toMatch(new RegExp(`^MODEL_INVALID: "${path(name)}": .*${message.source}`));
  });

  test('that is damaged, huge or no model is refused', async () => {
    const [onnx, tflite] = ['edgefirst.onnx', 'stored.tflite'].map((name) => readFileSync(path(name)));
    const sparse = (name, start, size) => {
      const file = saved(name, start);
      truncateSync(file, size);
      return file;
    };
    const fifo = `${scratch()}/fifo.onnx`;
    execFileSync('mkfifo', [fifo]);
    const cases = [
      [saved('cut.onnx', onnx.subarray(0, 5000)), /cut short: the field at byte \d+ needs 3\d{6} bytes/],
      [
        saved('flipped.tflite', Buffer.from(tflite.toString('latin1').replace('garden', 'warden'), 'latin1')),
        /checksum/,
      ],
      [saved('cut.tflite', tflite.subarray(0, 60)), /cut short/],
      [saved('empty.onnx', ''), /is empty/],
      [saved('page.onnx', '<!doctype html>'), /starts no ONNX field/],
      [saved('lfs.onnx', 'version https://git-lfs.github.com/spec/v1\n'), /git lfs pull/],
      [saved('fields.onnx', Buffer.alloc(2 ** 22, 8)), /more than 500000 fields/],
      [sparse('huge.onnx', '\b\b', 2 ** 32), /4096\.0 MiB, and may have at most 2048\.0 MiB/],
      [sparse('zeros.onnx', '', 2 ** 30), /byte 0 starts no ONNX field/],
      [sparse('weights.pt', 'PK\x03\x04', 2 ** 24), /not ONNX, TFLite, JSON or YAML/],
      [sparse('huge.json', '{', 2 ** 30), /may have at most 1\.0 MiB/],
      [saved('deep.json', '['.repeat(1e5)), /nested more than 256 deep/],
      [saved('comma.json', '{\n"nms": "none"\n"name": "a"}'), /not JSON, on line 3: A comma is missing/],
      [saved('tab.yaml', 'input:\n\tshape: [1]'), /not YAML: .*line 2/],
      [saved('laughs.yaml', `a: &a [1]\nb: &b [${'*a,'.repeat(50)}]\nc: [${'*b,'.repeat(50)}]`), /not YAML/],
      [fifo, /not a regular file/],
    ];
    for (const [file, message] of cases)
      expect(await failure(file)).toMatch(new RegExp(`^MODEL_INVALID.*${message.source}`));
  });

  test.each(['small.onnx', 'segment.onnx', 'stored.tflite', 'yaml.tflite'])(
    '%s with any bytes changed is read or refused',
    async (name) => {
      const [sound, file] = [readFileSync(path(name)), `${scratch()}/${name}`];
      const edits = fc.array(fc.tuple(fc.nat(sound.length - 1), fc.nat(255)), { minLength: 1, maxLength: 4 });
      const property = fc.asyncProperty(edits, fc.option(fc.nat(sound.length), { freq: 2 }), async (changes, cut) => {
        const bytes = Buffer.from(sound);
        for (const [at, value] of changes) bytes[at] = value;
        writeFileSync(file, bytes.subarray(0, cut ?? undefined));
        expect(await failure(file)).toMatch(/^(\{|MODEL_INVALID)/);
      });
      await fc.assert(property, { seed: 8, numRuns: 400 });
    },
  );

  test('with no metadata takes it from files beside it, and the graph fills the gaps', async () => {
    const metadata = saved('mine.yml', '\ufeff# Ours\r\noutputs:\r\n  - type: detection\r\n    shape: [1, 9, 126]\r\n');
    const lists = {
      'labels.txt': Buffer.from(`\ufeff${LABELS.join(' \r\n')}`, 'utf16le'),
      'labels.json': JSON.stringify(LABELS),
      'data.yaml': stringify({ path: 'x', names: new Map(LABELS.entries()) }),
    };
    for (const [name, text] of Object.entries(lists)) {
      expect(await readModel(path('bare.tflite'), { metadata, labels: saved(name, text) })).toMatchObject({
        labels: LABELS,
        input: { width: 96, quantization: { zeroPoint: [0] } },
        outputs: [{ dtype: 'int8', quantization: { scale: [Math.fround(0.004)], zeroPoint: [-128] } }],
      });
    }
    expect((await readModel(path('labels.onnx'), { labels: LABELS })).labels).toEqual(LABELS);
    expect(await failure(path('bare.onnx'), { labels: saved('gap.yaml', '0: a\n2: b') })).toMatch(/"2" where 1 should/);
  });

  test('is printed with its decoder', async () => {
    const run = (name, ...flags) => framewire(['model', path(name), ...flags]).done;
    const text = await run('detect.onnx');
    expect(text.stdout).toMatch(/^Input +64x64 rgb, planar \[1,3,64,64\] float32, letterbox, unsigned$/m);
    expect(text.stdout).toMatch(/^Decoder +YoloDet, yolo11, class_aware NMS$/m);
    expect(text.stdout).not.toContain('\x1b');
    expect((await run('deflated.tflite', '--json')).json).toMatchObject({
      decoder: 'YoloDet',
      schema_version: 2,
      labels: LABELS,
      outputs: [{ quantization: { zero_point: [-128] } }],
      graph: { format: 'tflite' },
    });
    expect((await run('depth.onnx')).stdout).toMatch(/^Decoder +none\. The model's task is "depth"/m);
    expect((await run('bare.onnx', '--json')).json).toMatchObject({ metadata: 'none', decoder: null });
    const { code, log, stdout } = await run('type.onnx');
    expect([code, stdout, log]).toEqual([1, '', expect.stringMatching(/^[^\n]*dtype is int8[^\n]*\n$/)]);
  });
});

test("Python's values are read, and any other text is refused", () => {
  expect(parsePython("{0: 'a', 10: (1,), 'b': [True, None, -1.5e-05]}", 'It')).toEqual({
    0: 'a',
    10: [1],
    b: [true, null, -1.5e-5],
  });
  const pieces = fc.constantFrom(...'{}[]()\'"\\:, 01x', 'True', '\\x4', '\\U0010ffff', "__import__('os')");
  const property = fc.property(fc.array(pieces, { maxLength: 20 }), (parts) => {
    try {
      parsePython(parts.join(''), 'It');
    } catch (error) {
      expect(error.code).toBe('MODEL_INVALID');
    }
  });
  fc.assert(property, { seed: 8, numRuns: 2000 });
});
