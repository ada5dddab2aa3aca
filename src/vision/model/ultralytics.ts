// Describes a plain Ultralytics export as an EdgeFirst document would, so that one reader checks both.
import { z } from 'zod';
import { clash, faulty, shown } from './faults.js';
import { labelsOf } from './labels.js';
import type { ModelGraph } from './metadata.js';
import { parsePython } from './python-literal.js';
import { conform } from './schema.js';
import { parseJson } from '../../base/syntax.js';
import { asDataType, type TensorInfo } from './tensor.js';

export const ULTRALYTICS_KEYS = [
  'names',
  'task',
  'head',
  'description',
  'imgsz',
  'stride',
  'end2end',
  'args',
  'kpt_shape',
];
const PLAIN_KEYS = ['task', 'head', 'description'];
/** What the exporter appends to a TFLite file: now, and up to 2025. */
export const ULTRALYTICS_FILES = ['metadata.json', 'temp_meta.txt'];
const TASKS = ['detect', 'segment', 'pose', 'obb', 'classify'];

const side = z.int().min(1);
const imageSize = z.preprocess(
  (size) => (Array.isArray(size) ? (size as unknown) : [size, size]),
  z.tuple([side, side]),
);
const keypointShape = z.tuple([side.max(1000), z.literal([2, 3])]);
const exportArguments = z.object({ nms: z.unknown().optional(), max_det: side.optional().catch(undefined) });
/** What the exporter assumes where the graph leaves a size open. */
const USUAL = {
  side: 640,
  finestStride: 8,
  coarsestStride: 32,
  protos: 32,
  protoStride: 4,
  results: 300,
  keypoints: [17, 3],
};

/** The shape of a tensor, with `usual` for the sizes that are open. */
function settle(tensor: TensorInfo, usual: readonly number[]): number[] {
  return usual.map((size, axis) => tensor.shape?.[axis] ?? size);
}

function entryOf(tensor: TensorInfo, shape: readonly number[], axes: readonly string[]): object {
  const dshape = axes.map((axis, index) => [axis, shape[index]]);
  return { name: tensor.name, shape, dshape, dtype: asDataType(tensor.dtype), decoder: 'ultralytics' };
}

function cellsOf(height: number, width: number, coarsest: number): number {
  let cells = 0;
  for (let stride = USUAL.finestStride; stride <= coarsest; stride *= 2) {
    cells += Math.ceil(height / stride) * Math.ceil(width / stride);
  }
  return cells;
}

/** Gives what the exporter wrote under a key. */
export type Properties = (key: string) => unknown;

/** Parses the metadata properties of an ONNX file, each of which was written with Python's `str`. */
export function propertiesIn(texts: ReadonlyMap<string, string>): Properties {
  return (key) => {
    const text = texts.get(key);
    return text === undefined || PLAIN_KEYS.includes(key) ? text : parsePython(text, `The property ${key}`);
  };
}

/** Parses the properties in one of `ULTRALYTICS_FILES`. Undefined if the file is another program's. */
export function propertiesOf(text: string, name: string): Properties | undefined {
  if (!/["']names["']\s*:/.test(text)) return undefined;
  const all = new Map<string, unknown>(
    Object.entries((name.endsWith('.json') ? parseJson(text, name, 'MODEL_INVALID') : parsePython(text, name)) ?? {}),
  );
  return all.has('names') ? (key) => all.get(key) ?? undefined : undefined;
}

export const namesOf = (value: Properties): string[] => labelsOf(value('names'), 'names');

export function describeExport(value: Properties, graph: ModelGraph): object {
  const [description, head, stated] = ['description', 'head', 'task']
    .map(value)
    .map((text) => (typeof text === 'string' ? text : undefined));
  const classes = namesOf(value);
  const task = /rt-?detr/i.test(`${head} ${description}`) ? 'RT-DETR' : stated;
  const keypoints =
    task === 'pose' ? conform(keypointShape, value('kpt_shape') ?? USUAL.keypoints, 'kpt_shape') : undefined;
  const known = { schema_version: 2, description, model: { task, kpt_shape: keypoints }, dataset: { classes } };

  const [image] = graph.inputs;
  const boxes = graph.outputs.find(({ shape }) => shape?.length === (task === 'classify' ? 2 : 3));
  const protos = graph.outputs.find(({ shape }) => shape?.length === 4);
  if (task !== undefined && !TASKS.includes(task)) return known;
  if (!image || !boxes || (task === 'segment' && !protos)) {
    const shapes = graph.outputs.map(({ shape }) => shown(shape)).join(', ') || 'none';
    throw faulty(`The metadata is Ultralytics', but the outputs are not YOLO's: ${shapes}. Export the model again.`);
  }

  const declared = value('imgsz') === undefined ? undefined : conform(imageSize, value('imgsz'), 'imgsz');
  // TensorFlow has its channels last.
  const packed = image.shape?.[3] === 3 && image.shape[1] !== 3;
  const ordered = <T>(channels: T, down: T, across: T): T[] =>
    packed ? [down, across, channels] : [channels, down, across];
  const input = settle(image, [1, ...ordered(3, ...(declared ?? ([USUAL.side, USUAL.side] as const)))]);
  const [height = 0, width = 0] = input.slice(packed ? 1 : 2);
  if (declared && declared.join() !== `${height},${width}`) {
    throw clash(`imgsz is ${shown(declared)}`, `the model's input is ${shown(image.shape)}`);
  }
  if (task === 'classify') {
    const scores = { ...entryOf(boxes, settle(boxes, [1, classes.length]), ['batch', 'num_classes']), type: 'scores' };
    return { ...known, input: { shape: input }, outputs: [scores], validation: { preprocessing: 'crop' } };
  }
  const rows = Math.ceil(height / USUAL.protoStride);
  const columns = Math.ceil(width / USUAL.protoStride);
  const protoShape = protos && settle(protos, [1, ...ordered(USUAL.protos, rows, columns)]);
  const extra = protoShape?.[packed ? 3 : 1] ?? (keypoints ? keypoints[0] * keypoints[1] : Number(task === 'obb'));

  const { nms, max_det: most = USUAL.results } = conform(exportArguments, value('args') ?? {}, 'args');
  const cells = cellsOf(height, width, conform(side, value('stride') ?? USUAL.coarsestStride, 'stride'));
  const [, middle, last] = boxes.shape ?? [];
  // The first YOLOv5 names no task, and has objectness. YOLOv10 gave final results before there was a key to say so.
  const original = task === undefined && last === 5 + classes.length + extra;
  const unmarked =
    value('end2end') === undefined && !original && last === 6 + extra && middle !== 4 + classes.length + extra;
  const final = value('end2end') === true || nms === true || unmarked;
  const usual = final
    ? [1, Math.min(most, cells), 6 + extra]
    : original
      ? [1, 3 * cells, 0]
      : [1, 4 + classes.length + extra, cells];
  const axes = final || original ? ['batch', 'num_boxes', 'num_features'] : ['batch', 'num_features', 'num_boxes'];
  const detection = {
    ...entryOf(boxes, settle(boxes, usual), axes),
    type: final ? 'detections' : 'detection',
    score_format: original ? 'obj_x_class' : 'per_class',
    // An ONNX export has pixels, unless it was made on the way to TFLite. Only its values tell.
    normalized: graph.format === 'tflite' ? true : undefined,
  };
  const masks = protoShape && {
    ...entryOf(protos, protoShape, ['batch', ...ordered('num_protos', 'height', 'width')]),
    type: 'protos',
  };
  const newer = /yolo11/i.test(description ?? '')
    ? 'yolo11'
    : final && /yolo26/i.test(description ?? '')
      ? 'yolo26'
      : 'yolov8';
  return {
    ...known,
    decoder_version: original ? 'yolov5' : newer,
    // Ultralytics' own predictor suppresses within each class.
    nms: 'class_aware',
    input: { shape: input },
    outputs: masks ? [detection, masks] : [detection],
  };
}
