// Describes every kind of detector in one way: as heads, each a set of cells with a box and scores for each.
import { assertDefined } from '../../base/errors.js';
import { clash, faulty, shown } from '../model/faults.js';
import {
  cellsOf,
  type Channels,
  channelsOf,
  type ExpectedLayout,
  sliceCells,
  sliceChannels,
  viewOf,
} from './layout.js';
import { type Model, type OutputMetadata, type OutputType, type TensorMetadata, tensorsOf } from '../model/metadata.js';

type Pair = readonly [number, number];

/** What a head's box channels mean. */
export type BoxEncoding =
  | { readonly kind: 'centre'; readonly normalized: boolean | undefined }
  | { readonly kind: 'corners'; readonly normalized: boolean | undefined }
  /** `scale` is a cell's size, as a share of the input's. */
  | { readonly kind: 'distances' | 'bins'; readonly scale: Pair }
  | { readonly kind: 'anchor'; readonly anchor: Pair };

export interface Head {
  readonly geometry: BoxEncoding;
  readonly boxes: Channels;
  readonly scores: Channels;
  /** Multiplies the scores. */
  readonly objectness?: Channels;
  /** Gives the label, where the graph has chosen one. */
  readonly classes?: Channels;
  readonly coefficients?: Channels;
  /** A pose's keypoints, or an oriented box's angle. */
  readonly extras?: Channels;
  /** A cell is candidate number `first + cell * step` of the model. That decides between equal scores. */
  readonly first: number;
  readonly step: number;
}

export type Outputs = Partial<Record<OutputType, OutputMetadata>>;

/** A level of a pyramid, or all of an output that has none. */
interface Level {
  readonly stride?: Pair;
  readonly views: Channels;
  readonly cells: number;
}

export const isPyramid = (output: OutputMetadata | undefined): boolean => output?.children[0]?.stride !== undefined;
export const shapeOf = ({ field, shape }: TensorMetadata): string => `${field}.shape is ${shown(shape)}`;

const fitsGrid = (size: number, stride: number, cells: number): boolean => Math.abs(size / stride - cells) < 1;

function gridOf({ input }: Model, tensor: TensorMetadata): Level {
  const { field, stride } = tensor;
  const fits = (grid: { rows: number; columns: number }): boolean =>
    !input ||
    !stride ||
    (fitsGrid(input.width, stride[0], grid.columns) && fitsGrid(input.height, stride[1], grid.rows));
  const view = viewOf(tensor, { grid: true, fits });
  if (!fits(view)) {
    const size = `input.shape is ${shown(input?.shape)}`;
    throw clash(`${field}.stride is ${shown(stride)} and ${size}`, shapeOf(tensor));
  }
  return { stride, views: [view], cells: cellsOf(view) };
}

function levelsOf(model: Model, output: OutputMetadata, expected: ExpectedLayout): Level[] {
  const { field, shape, axes, children } = output;
  let levels: Level[];
  if (isPyramid(output)) {
    levels = children.map((child) => gridOf(model, child)).sort((a, b) => (a.stride?.[0] ?? 0) - (b.stride?.[0] ?? 0));
  } else {
    const sizesLast = (tensor: TensorMetadata): number => Number(tensor.type === 'boxes_wh');
    const whole = children.length > 0 ? viewOf(output, expected) : undefined;
    const fits: ExpectedLayout['fits'] = whole ? (view) => cellsOf(view) === cellsOf(whole) : expected.fits;
    const views = tensorsOf(output)
      .toSorted((a, b) => sizesLast(a) - sizesLast(b))
      .map((tensor) => viewOf(tensor, { ...expected, fits }));
    const odd = whole && views.find((view) => cellsOf(view) !== cellsOf(whole));
    if (odd) throw clash(shapeOf(output), shapeOf(odd.tensor));
    if (whole && whole.channels !== channelsOf(views)) {
      throw clash(shapeOf(output), `its children have ${channelsOf(views)} channels`);
    }
    levels = [{ views, cells: cellsOf(assertDefined(views[0])) }];
  }
  const declared = shape[axes?.indexOf('num_boxes') ?? -1];
  const cells = totalOf(levels);
  if (declared && declared !== cells) {
    throw clash(`${field}.dshape has num_boxes ${declared}`, `its children have ${cells} cells`);
  }
  return levels;
}

function totalOf(levels: readonly Level[]): number {
  return levels.reduce((sum, level) => sum + level.cells, 0);
}

/** An output's channels for each level of the boxes. */
function beside(model: Model, output: OutputMetadata, boxes: readonly Level[], channelsFirst: boolean): Channels[] {
  const cells = totalOf(boxes);
  const levels = levelsOf(model, output, { channelsFirst, fits: (view) => cellsOf(view) === cells });
  const mismatch = (level: Level | undefined): Error => {
    const theirs = assertDefined((level ?? boxes[0])?.views[0]).tensor;
    return clash(`${shapeOf(output)}, for ${totalOf(levels)} candidates`, `${shapeOf(theirs)}, of ${cells} in all`);
  };
  if (totalOf(levels) !== cells || (isPyramid(output) && levels.length !== boxes.length)) throw mismatch(undefined);
  const all = boxes.map((level, index) => {
    const own = assertDefined(levels[isPyramid(output) ? index : 0]);
    if (own.cells === level.cells) return own.views;
    if (own.views.some((view) => view.rows > 1)) throw mismatch(level);
    return own.views.map((view) => sliceCells(view, totalOf(boxes.slice(0, index)), level.cells));
  });
  const first = all[0] ?? [];
  const odd = all.find((views) => channelsOf(views) !== channelsOf(all[0] ?? []));
  if (odd)
    throw clash(
      shapeOf(assertDefined(odd[0]).tensor),
      shapeOf(assertDefined(first[0]).tensor),
      'The levels must agree.',
    );
  return all;
}

/** Labels may end with a segmentation's background, which a detector does not score. */
export function checkClasses({ labels }: Model, tensor: TensorMetadata, classes: number): void {
  const named = labels.length - Number(labels.length > classes && /^background$/i.test(labels.at(-1) ?? ''));
  if (classes < 1) throw faulty(`${shapeOf(tensor)}, which leaves no channel for a class. Correct the metadata.`);
  if (labels.length === 0 || named === classes) return;
  const remedy = 'Use the labels that the model was trained with.';
  throw clash(`${shapeOf(tensor)}, for ${classes} classes`, `the number of labels is ${labels.length}`, remedy);
}

function checkWidth(views: Channels | undefined, channels: number, what: string): void {
  if (!views || channelsOf(views) === channels) return;
  throw clash(`${shapeOf(assertDefined(views[0]).tensor)}, with ${channelsOf(views)} channels`, `${what} ${channels}`);
}

function pyramidGeometry({ input }: Model, output: OutputMetadata, { stride, views }: Level): BoxEncoding {
  const view = assertDefined(views[0]);
  const [across, down] = assertDefined(stride);
  const scale: Pair = input ? [across / input.width, down / input.height] : [1 / view.columns, 1 / view.rows];
  const encoding = output.encoding ?? (view.channels === 4 ? 'direct' : 'dfl');
  if (encoding === 'dfl' ? view.channels % 4 !== 0 : view.channels !== 4 || encoding === 'anchor') {
    const need = encoding === 'dfl' ? 'a multiple of 4 channels' : encoding === 'direct' ? '4 channels' : 'anchors';
    throw clash(`${output.field}.encoding is ${encoding}, which needs ${need}`, shapeOf(view.tensor));
  }
  return { kind: encoding === 'dfl' ? 'bins' : 'distances', scale };
}

/** Boxes, scores and the rest in tensors of their own, flat or by level. Final results and ModelPack have corners. */
export function splitHeads(model: Model, outputs: Outputs, corners: boolean): Head[] {
  const output = assertDefined(outputs.boxes);
  const scoring = assertDefined(outputs.scores);
  const { field, encoding, normalized } = output;
  const levels = levelsOf(model, output, { channelsFirst: !corners, fits: (view) => view.channels === 4 });
  if (!isPyramid(output) && encoding === 'dfl') {
    throw clash(`${field}.encoding is dfl`, `${field}.outputs has no children with strides to place the cells`);
  }
  if (scoring.scoreFormat === (outputs.objectness ? 'per_class' : 'obj_x_class')) {
    const other = outputs.objectness ? `${outputs.objectness.field}.type is objectness` : 'no output is objectness';
    throw clash(`${scoring.field}.score_format is ${scoring.scoreFormat}`, other);
  }
  const [scores, objectness, classes, coefficients] = [
    scoring,
    outputs.objectness,
    outputs.classes,
    outputs.mask_coefs,
  ].map((other) => other && beside(model, other, levels, !corners));
  checkWidth(objectness?.[0], 1, 'objectness has');
  checkWidth(classes?.[0], 1, 'classes have');
  if (classes) checkWidth(scores?.[0], 1, 'the scores beside classes have');
  else checkClasses(model, scoring, channelsOf(scores?.[0] ?? []));

  return levels.map((level, index) => {
    if (!level.stride) checkWidth(level.views, 4, 'a box has');
    return {
      geometry: level.stride
        ? pyramidGeometry(model, output, level)
        : { kind: corners ? 'corners' : 'centre', normalized },
      boxes: level.views,
      scores: assertDefined(scores?.[index]),
      objectness: objectness?.[index],
      classes: classes?.[index],
      coefficients: coefficients?.[index],
      first: totalOf(levels.slice(0, index)),
      step: 1,
    };
  });
}

/**
 * A head with a single tensor that holds all of each candidate's values. `endToEnd` names the metadata field that marks
 * them as final results, if there is one.
 */
export function combinedHead(model: Model, outputs: Outputs, protos: number, endToEnd: string | undefined): Head {
  const output = assertDefined(outputs.detections ?? outputs.detection);
  const { field, normalized, scoreFormat } = output;
  if (isPyramid(output)) {
    const remedy = 'Describe the levels under outputs of the types boxes and scores.';
    throw clash(`${field}.type is ${output.type}`, `${field}.outputs has children with strides`, remedy);
  }
  const { keypoints, metadata, task } = model;
  const oriented = metadata === 'ultralytics' && task === 'obb';
  const extras = keypoints ? keypoints[0] * keypoints[1] : Number(oriented);
  const inline = extras + (outputs.mask_coefs ? 0 : protos);
  const wanted = endToEnd ? [6] : [4, 5].map((count) => count + model.labels.length);
  const known = endToEnd !== undefined || model.labels.length > 0;
  const levels = levelsOf(model, output, {
    channelsFirst: !endToEnd,
    fits: (view) => known && wanted.includes(view.channels - inline),
  });
  const { views } = assertDefined(levels[0]);
  const features = channelsOf(views) - inline;
  const shared = {
    boxes: sliceChannels(views, 0, 4),
    coefficients: outputs.mask_coefs
      ? beside(model, outputs.mask_coefs, levels, !endToEnd)[0]
      : protos
        ? sliceChannels(views, features, protos)
        : undefined,
    extras: extras > 0 ? sliceChannels(views, features, extras) : undefined,
    first: 0,
    step: 1,
  };
  if (endToEnd) {
    if (features !== 6) {
      const remedy = 'If its boxes still need NMS, declare decoder_version yolov8 and no validation.nms.';
      throw clash(`${endToEnd}, which means ${6 + inline} values for each box`, shapeOf(output), remedy);
    }
    const scores = sliceChannels(views, 4, 1);
    const classes = sliceChannels(views, 5, 1);
    return { ...shared, geometry: { kind: oriented ? 'centre' : 'corners', normalized }, scores, classes };
  }
  const separate = outputs.objectness && beside(model, outputs.objectness, levels, true)[0];
  checkWidth(separate, 1, 'objectness has');
  const inferred = known && features === model.labels.length + 5;
  const start = !separate && (scoreFormat ? scoreFormat === 'obj_x_class' : inferred) ? 5 : 4;
  checkClasses(model, output, features - start);
  const objectness = start === 5 ? sliceChannels(views, 4, 1) : separate;
  const scores = sliceChannels(views, start, features - start);
  return { ...shared, geometry: { kind: 'centre', normalized }, scores, objectness };
}

/** A head for each anchor of each level. */
export function anchorHeads(model: Model, outputs: readonly OutputMetadata[]): Head[] {
  let next = 0;
  let agreed: { tensor: TensorMetadata; classes: number } | undefined;
  return outputs.flatMap(tensorsOf).flatMap((tensor) => {
    const { field, anchors } = tensor;
    if (!anchors) throw faulty(`${field}.anchors is missing. A ModelPack detection output needs its anchors.`);
    const { views, cells } = gridOf(model, tensor);
    const size = channelsOf(views) / anchors.length;
    if (!Number.isInteger(size)) throw clash(`${field}.anchors has ${anchors.length} anchors`, shapeOf(tensor));
    const classes = size - 5;
    checkClasses(model, tensor, classes);
    agreed ??= { tensor, classes };
    if (agreed.classes !== classes) {
      throw clash(`${shapeOf(tensor)}, for ${classes} classes`, `${shapeOf(agreed.tensor)}, for ${agreed.classes}`);
    }
    const first = next;
    next += cells * anchors.length;
    return anchors.map((anchor, index): Head => {
      const part = (from: number, count: number): Channels => sliceChannels(views, index * size + from, count);
      // With one class, objectness alone is the score.
      const scoring = classes === 1 ? { scores: part(4, 1) } : { scores: part(5, classes), objectness: part(4, 1) };
      const geometry = { kind: 'anchor', anchor } as const;
      return { geometry, boxes: part(0, 4), ...scoring, first: first + index, step: anchors.length };
    });
  });
}
