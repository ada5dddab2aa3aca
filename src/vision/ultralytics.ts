// Describes a plain Ultralytics export as an EdgeFirst document would, so that one reader checks both.
import { z } from 'zod';
import { clash, faulty, shown } from './faults.js';
import { labelsOf } from './labels.js';
import type { Graph } from './metadata.js';
import { parsePython } from './python-literal.js';
import { conform } from './schema.js';
import { asDataType, type TensorInfo } from './tensor.js';

export const ULTRALYTICS_KEYS = ['names', 'task', 'head', 'description', 'imgsz', 'stride', 'end2end', 'args'];

const side = z.int().min(1);
const imageSize = z.preprocess(
  (size) => (Array.isArray(size) ? (size as unknown) : [size, size]),
  z.tuple([side, side]),
);
const exportArguments = z.object({ nms: z.unknown().optional(), max_det: side.optional().catch(undefined) });
/** What the exporter assumes where the graph leaves a size open. */
const USUAL = { side: 640, finestStride: 8, coarsestStride: 32, protos: 32, protoStride: 4, results: 300 };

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

export function namesOf(texts: ReadonlyMap<string, string>): string[] {
  return labelsOf(parsePython(texts.get('names') ?? '', 'The property names'), 'names');
}

/** `texts` are the file's properties, which the exporter wrote with Python's `str`. */
export function describeExport(texts: ReadonlyMap<string, string>, graph: Graph): object {
  const value = (key: string): unknown => {
    const text = texts.get(key);
    return text === undefined ? undefined : parsePython(text, `The property ${key}`);
  };
  const description = texts.get('description');
  const classes = namesOf(texts);
  const transformer = /rt-?detr/i.test(`${texts.get('head')} ${description}`);
  const task = transformer ? 'RT-DETR' : texts.get('task');
  const known = { schema_version: 2, description, model: { task }, dataset: { classes } };

  const [image] = graph.inputs;
  const boxes = graph.outputs.find(({ shape }) => shape?.length === 3);
  const protos = graph.outputs.find(({ shape }) => shape?.length === 4);
  if (task !== undefined && task !== 'detect' && task !== 'segment') return known;
  if (!image || !boxes || (task === 'segment' && !protos)) {
    const shapes = graph.outputs.map(({ shape }) => shown(shape)).join(', ') || 'none';
    throw faulty(`The metadata is Ultralytics', but the outputs are not YOLO's: ${shapes}. Export the model again.`);
  }

  const declared = texts.has('imgsz') ? conform(imageSize, value('imgsz'), 'imgsz') : undefined;
  const input = settle(image, [1, 3, ...(declared ?? [USUAL.side, USUAL.side])]);
  const [, , height = 0, width = 0] = input;
  if (declared && declared.join() !== `${height},${width}`) {
    throw clash(`imgsz is ${shown(declared)}`, `the model's input is ${shown(image.shape)}`);
  }
  const grid = [height, width].map((size) => Math.ceil(size / USUAL.protoStride));
  const protoShape = protos && settle(protos, [1, USUAL.protos, ...grid]);
  const extra = protoShape?.[1] ?? 0;

  const { nms, max_det: most = USUAL.results } = conform(exportArguments, value('args') ?? {}, 'args');
  const cells = cellsOf(height, width, conform(side, value('stride') ?? USUAL.coarsestStride, 'stride'));
  const [, middle, last] = boxes.shape ?? [];
  // The first YOLOv5 names no task, and has objectness. YOLOv10 gave final results before there was a key to say so.
  const original = task === undefined && last === 5 + classes.length + extra;
  const unmarked = !texts.has('end2end') && !original && last === 6 + extra && middle !== 4 + classes.length + extra;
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
    normalized: false,
  };
  const masks = protoShape && {
    ...entryOf(protos, protoShape, ['batch', 'num_protos', 'height', 'width']),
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
    // As Ultralytics itself predicts.
    nms: 'class_aware',
    input: { shape: input },
    outputs: masks ? [detection, masks] : [detection],
  };
}
