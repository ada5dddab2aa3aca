// Chooses the decoder that a model's outputs imply, and checks that they agree with one another.
import { clash, faulty, shown } from '../model/faults.js';
import {
  anchorHeads,
  checkClasses,
  combinedHead,
  type Head,
  isPyramid,
  type Outputs,
  shapeOf,
  splitHeads,
} from './heads.js';
import { channelsOf, type CellView, viewOf } from './layout.js';
import {
  type Activation,
  MAX_LABELS,
  type Model,
  type OutputMetadata,
  type TensorMetadata,
} from '../model/metadata.js';

export interface DecodePlan {
  /** EdgeFirst's name for it, where it has one. */
  readonly variant: string;
  readonly heads: readonly Head[];
  /** Whether the graph has suppressed overlaps already. */
  readonly suppressed: boolean;
  readonly protos?: CellView;
  /** A score for each class of the whole picture, as one cell. */
  readonly classifier?: CellView;
  /** A segmentation output with one channel holds labels. With more channels, it holds a score for each class. */
  readonly segmentation?: { readonly view: CellView; readonly labelled: boolean; readonly classes: number | undefined };
  /** The tensors that are read, and what has to be applied to each. */
  readonly tensors: ReadonlyMap<TensorMetadata, { readonly view: CellView; readonly activation?: Activation }>;
}

function byType(model: Model, several: boolean): Outputs {
  const outputs: Outputs = {};
  for (const output of model.outputs) {
    const { field, type } = output;
    const other = outputs[type];
    if (other && type !== 'landmarks' && !(several && type === 'detection')) {
      throw clash(`${field}.type is ${type}`, `so is ${other.field}.type`, 'Make the tensors children of one output.');
    }
    outputs[type] ??= output;
  }
  return outputs;
}

function isModelPack({ outputs, decoderVersion }: Model): boolean {
  const [first, ...others] = outputs.filter((output) => output.decoder);
  const odd = others.find(({ decoder }) => decoder !== first?.decoder);
  if (odd) throw clash(`${odd.field}.decoder is ${odd.decoder}`, `${first?.field}.decoder is ${first?.decoder}`);
  if (first?.decoder === 'modelpack' && decoderVersion) {
    throw clash(`${first.field}.decoder is modelpack`, `decoder_version is ${decoderVersion}`);
  }
  if (first ?? decoderVersion) return first?.decoder === 'modelpack';
  return outputs.some(
    ({ type, anchors, shape }) =>
      anchors !== undefined || type === 'segmentation' || (type === 'boxes' && shape.slice(2).join() === '1,4'),
  );
}

/** The field that makes an Ultralytics model's outputs final results, if one does. */
function endToEndBy({ decoderVersion, validation }: Model, outputs: Outputs): string | undefined {
  const telling = outputs.detections ?? outputs.classes;
  if (telling) return `${telling.field}.type is ${telling.type}`;
  if (isPyramid(outputs.boxes)) return undefined;
  if (decoderVersion === 'yolo26') return 'decoder_version is yolo26';
  if (validation.nms === 'none') return 'validation.nms is none';
  const { field, axes } = outputs.detection ?? {};
  const boxesFirst = !decoderVersion && axes?.join() === 'batch,num_boxes,num_features';
  return boxesFirst ? `${field}.dshape has num_boxes before num_features` : undefined;
}

function whole(output: OutputMetadata): TensorMetadata {
  if (output.children.length <= 1) return output.children[0] ?? output;
  throw clash(
    `${output.field}.type is ${output.type}, which is one tensor`,
    `it has ${output.children.length} children`,
  );
}

function protosOf({ protos, mask_coefs: coefficients }: Outputs): CellView | undefined {
  if (!protos) return undefined;
  const narrow = (view: CellView): boolean => view.channels <= Math.min(view.rows, view.columns);
  const count = coefficients?.shape.slice(1);
  const tensor = whole(protos);
  const ambiguous = !count || [tensor.shape[1], tensor.shape.at(-1)].every((size) => size && count.includes(size));
  return viewOf(tensor, { grid: true, fits: (view) => (ambiguous ? narrow(view) : count.includes(view.channels)) });
}

function segmentationOf({ labels }: Model, { segmentation, masks }: Outputs): DecodePlan['segmentation'] {
  const output = segmentation ?? masks;
  if (!output) return undefined;
  // The last class is the background, which the labels may leave out.
  const fits = ({ channels }: CellView): boolean =>
    segmentation ? labels.length === 0 || [0, 1].includes(channels - labels.length) : channels === 1;
  const view = viewOf(whole(output), { grid: true, fits });
  if (!fits(view) || view.channels > MAX_LABELS) {
    const other = segmentation ? `the number of labels is ${labels.length}` : 'masks have one label for each pixel';
    throw clash(`${shapeOf(view.tensor)}, with ${view.channels} channels`, other);
  }
  const named = labels.length + Number(!/^background$/i.test(labels.at(-1) ?? 'background'));
  return { view, labelled: !segmentation, classes: segmentation ? view.channels : named || undefined };
}

function detectorOf(model: Model, outputs: Outputs, modelPack: boolean, protos: number): [string, Head[], boolean] {
  const { detection, detections, boxes, scores, mask_coefs: coefficients } = outputs;
  const seg = (modelPack ? (outputs.segmentation ?? outputs.masks) : protos) ? 'Seg' : '';
  const endToEnd = modelPack && !detections ? undefined : endToEndBy(model, outputs);
  if (modelPack && detection) {
    const levels = model.outputs.filter(({ type }) => type === 'detection');
    return [`ModelPack${seg}DetSplit`, anchorHeads(model, levels), false];
  }
  if (detection?.encoding === 'anchor') {
    throw clash(`${detection.field}.encoding is anchor`, 'its decoder is ultralytics', 'Anchors need modelpack.');
  }
  if (detections ?? detection) {
    const variant = endToEnd ? `YoloEndToEnd${seg}Det` : `Yolo${seg}Det${coefficients ? '2Way' : ''}`;
    const task = model.keypoints ? 'Pose' : model.metadata === 'ultralytics' && model.task === 'obb' ? 'Obb' : 'Det';
    return [variant.replace('Det', task), [combinedHead(model, outputs, protos, endToEnd)], endToEnd !== undefined];
  }
  const lone = boxes ?? scores ?? outputs.classes ?? outputs.objectness ?? coefficients ?? outputs.protos;
  if (!lone) return ['ModelPackSeg', [], false];
  if (!boxes || !scores) {
    throw clash(`${lone.field}.type is ${lone.type}`, `no output has the type ${boxes ? 'scores' : 'boxes'}`);
  }
  if (endToEnd && !outputs.classes) {
    const remedy = 'If its boxes still need NMS, declare decoder_version yolov8 and no validation.nms.';
    throw clash(`${endToEnd}, which means final results`, 'no output has the type classes', remedy);
  }
  const kind = isPyramid(boxes) ? 'PerScale' : endToEnd ? 'SplitEndToEnd' : 'Split';
  const heads = splitHeads(model, outputs, modelPack || endToEnd !== undefined);
  return [modelPack ? `ModelPack${seg}Det` : `Yolo${kind}${seg}Det`, heads, endToEnd !== undefined];
}

/** Anchors take a sigmoid whether or not the metadata asks, and bins take their softmax side by side. */
function tensorsOf(heads: readonly Head[], others: readonly (CellView | undefined)[]): DecodePlan['tensors'] {
  const tensors = new Map<TensorMetadata, { view: CellView; activation?: Activation }>();
  const add = (view: CellView, activation: Activation | undefined): unknown =>
    tensors.set(view.tensor, { view, activation });
  for (const { geometry, boxes, scores, objectness = [], classes = [], coefficients = [] } of heads) {
    for (const view of [...boxes, ...scores, ...objectness, ...classes, ...coefficients]) {
      const { field, activationRequired: required, activationApplied: applied } = view.tensor;
      if (geometry.kind !== 'anchor') {
        add(view, geometry.kind === 'bins' && boxes.includes(view) && required === 'softmax' ? undefined : required);
      } else if ((required ?? applied ?? 'sigmoid') === 'sigmoid') {
        add(view, applied ? undefined : 'sigmoid');
      } else {
        throw clash(`${field} has the activation ${required ?? applied}`, 'anchors are decoded with sigmoid');
      }
    }
  }
  for (const view of others) if (view) add(view, view.tensor.activationRequired);
  return tensors;
}

/** Why a model has no decoder, unless it has one. */
export function whyUndecodable({ metadata, task, outputs }: Model): string | undefined {
  if (outputs.some(({ type }) => type !== 'landmarks')) return undefined;
  if (metadata === 'ultralytics') {
    return task && !['detect', 'segment', 'pose', 'obb', 'classify'].includes(task)
      ? `The model's task is ${shown(task)}, and Framewire decodes YOLO's detect, segment, pose, obb and classify. Use a model of those.`
      : 'The metadata describes no output. Give it with the ONNX file that it belongs to.';
  }
  const lack = metadata === 'none' ? 'The model has no metadata' : 'The metadata has no output with a type';
  return `${lack}, so its tensors have no known meaning. Describe them in a JSON or YAML file, as docs/vision.md shows.`;
}

export function planFor(model: Model): DecodePlan {
  const reason = whyUndecodable(model);
  if (reason) throw faulty(reason);
  const [tensor] = model.outputs;
  if (tensor && model.metadata === 'ultralytics' && model.task === 'classify') {
    const channels = tensor.shape[1] ?? 0;
    const view = { tensor, offset: 0, rows: 1, rowStep: 1, columns: 1, columnStep: 1, channels, channelStep: 1 };
    checkClasses(model, tensor, channels);
    return { variant: 'YoloClassify', heads: [], suppressed: true, classifier: view, tensors: tensorsOf([], [view]) };
  }
  const modelPack = isModelPack(model);
  const outputs = byType(model, modelPack);
  const protos = protosOf(outputs);
  const [variant, heads, endToEnd] = detectorOf(model, outputs, modelPack, protos?.channels ?? 0);

  const coefficients = heads[0]?.coefficients ?? [];
  if (channelsOf(coefficients) !== (protos?.channels ?? 0)) {
    throw clash(
      protos ? `${shapeOf(protos.tensor)}, with ${protos.channels} protos` : 'No output has the type protos',
      coefficients[0] ? shapeOf(coefficients[0].tensor) : 'no output has the type mask_coefs',
    );
  }
  const segmentation = segmentationOf(model, outputs);
  const suppressed = endToEnd || model.validation.nms === 'none';
  return { variant, heads, suppressed, protos, segmentation, tensors: tensorsOf(heads, [protos, segmentation?.view]) };
}
