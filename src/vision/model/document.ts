// Turns an EdgeFirst document into metadata, and refuses one that contradicts itself.
import { plural } from '../../base/text.js';
import { clash, faulty, shown } from './faults.js';
import { type Axis, type Model, type OutputMetadata, type TensorMetadata, tensorsOf } from './metadata.js';
import type { Document, LogicalEntry, PhysicalEntry } from './schema.js';
import { type DataType, elementsOf, isFloat, MAX_ELEMENTS, MAX_TENSORS, type Quantization, rangeOf } from './tensor.js';

type Entry = Pick<PhysicalEntry, 'name' | 'shape' | 'dshape' | 'dtype' | 'quantization'>;

const FIXED_SIZES: Partial<Record<Axis, number>> = { padding: 1, box_coords: 4 };

function axesOf({ shape, dshape }: Entry, field: string, child: boolean): Axis[] | undefined {
  if (!dshape?.length) return undefined;
  const sizes = dshape.map(([name, size]) => (name === 'batch' && (size ?? -1) === -1 ? 1 : size));
  if (sizes.join() !== shape.join()) {
    throw clash(`${field}.dshape has the sizes ${shown(sizes)}`, `${field}.shape is ${shown(shape)}`);
  }
  return dshape.map(([name, size], index) => {
    if (dshape.findIndex(([other]) => other === name) < index) {
      throw faulty(`${field}.dshape names ${name} twice. Give each axis its own name.`);
    }
    // A child may hold half of a box, or its bins.
    const fixed = child && name === 'box_coords' ? undefined : FIXED_SIZES[name];
    if (fixed && size !== fixed) throw clash(`${field}.dshape has ${name} ${size}`, `that axis is always ${fixed}`);
    return name;
  });
}

/** Checks quantization, from any source, against the tensor that it is for. */
export function checkQuantization(
  { scale, zeroPoint, axis }: Quantization,
  field: string,
  shape: readonly number[],
  dtype: DataType | undefined,
): void {
  const name = `${field}.quantization`;
  const scales = `${name}.scale has ${plural(scale.length, 'value')}`;
  if (scale.length === 0 || !scale.every((value) => value > 0 && value < Infinity)) {
    throw faulty(`${name}.scale is ${shown(scale)}, but must be one or more numbers above 0.`);
  }
  if (zeroPoint.length !== scale.length) throw clash(scales, `${name}.zero_point has ${zeroPoint.length}`);
  if (scale.length > 1 && axis === undefined) throw clash(scales, `${name}.axis is missing`);
  if (scale.length > 1 && shape[axis ?? 0] !== scale.length) {
    throw clash(`${scales} for axis ${axis}`, `${field}.shape is ${shown(shape)}`);
  }
  if (!dtype) return;
  if (isFloat(dtype)) {
    throw clash(`${name}.scale is ${shown(scale)}`, `${field}.dtype is ${dtype}`, 'A float has no quantization.');
  }
  const [least, most] = rangeOf(dtype);
  const stray = zeroPoint.find((zero) => !(zero >= least && zero <= most));
  if (stray !== undefined) throw clash(`${name}.zero_point is ${stray}`, `${field}.dtype is ${dtype}`);
}

/** The facts that inputs and outputs share. */
export function tensorOf(entry: Entry, field: string, child = false): TensorMetadata {
  const { name, shape, quantization: given } = entry;
  if (elementsOf(shape) > MAX_ELEMENTS) {
    throw faulty(`${field}.shape is ${shown(shape)}, but a tensor may have at most ${MAX_ELEMENTS} elements.`);
  }
  const dtype = entry.dtype ?? given?.dtype;
  if (given?.dtype && given.dtype !== dtype) {
    throw clash(`${field}.quantization.dtype is ${given.dtype}`, `${field}.dtype is ${dtype}`);
  }
  const tensor = { field, name: name || undefined, shape, axes: axesOf(entry, field, child), dtype };
  if (!given) return tensor;
  const { scale } = given;
  const zeroPoint = given.zero_point ?? scale.map(() => 0);
  if (dtype && isFloat(dtype) && scale.join() === '1' && zeroPoint.join() === '0') return tensor;
  const quantization = { scale, zeroPoint, axis: scale.length > 1 ? given.axis : undefined };
  checkQuantization(quantization, field, shape, dtype);
  return { ...tensor, quantization };
}

function physicalOf(entry: PhysicalEntry, field: string, parent?: LogicalEntry): TensorMetadata {
  const activationApplied = entry.activation_applied ?? parent?.activation_applied;
  const required = entry.activation_required ?? parent?.activation_required;
  const anchors = entry.anchors ?? parent?.anchors;
  return {
    ...tensorOf(entry, field, parent !== undefined),
    type: entry.type,
    stride: entry.stride,
    anchors: anchors?.length ? anchors : undefined,
    activationRequired: required === activationApplied ? undefined : required,
    activationApplied,
  };
}

function childrenOf(parent: LogicalEntry, field: string): TensorMetadata[] {
  const children = (parent.outputs ?? []).map((entry, index) => {
    const child = physicalOf(entry, `${field}.outputs[${index}]`, parent);
    if (!child.name) throw faulty(`${child.field}.name is missing. Give every child the name of its tensor.`);
    if (entry.outputs?.length) throw faulty(`${child.field} has outputs of its own. Only one level may be nested.`);
    return child;
  });
  for (const [index, child] of children.entries()) {
    for (const other of children.slice(0, index)) {
      // The two halves of a box do have one shape. Their types tell them apart.
      const distinct = child.type && other.type && child.type !== other.type;
      if (!distinct && child.shape.join() === other.shape.join()) {
        throw clash(`${child.field}.shape is ${shown(child.shape)}`, `so is that of its sibling ${other.field}`);
      }
      if (!child.stride !== !other.stride) {
        const [one, two] = [child, other].map(({ field, stride }) => `${field}.stride is ${stride?.[0] ?? 'missing'}`);
        throw clash(String(one), String(two), 'Give a stride to all of the children, or to none.');
      }
    }
  }
  return children;
}

function outputsOf(entries: Document['outputs'] = []): OutputMetadata[] {
  const outputs = entries.flatMap((entry, index) => {
    if (!entry) return [];
    const field = `outputs[${index}]`;
    const { type, decoder, encoding, score_format: scoreFormat, normalized } = entry;
    const children = childrenOf(entry, field);
    return { ...physicalOf(entry, field), type, decoder, encoding, scoreFormat, normalized, children };
  });
  const tensors = outputs.flatMap(tensorsOf);
  if (tensors.length > MAX_TENSORS) throw faulty(`outputs has ${tensors.length} tensors. The most is ${MAX_TENSORS}.`);
  for (const tensor of tensors) {
    const first = tensors.find(({ name }) => name === tensor.name);
    if (tensor.name && first !== tensor) {
      throw clash(`${tensor.field}.name is ${shown(tensor.name)}`, `so is ${first?.field}.name`);
    }
  }
  return outputs;
}

/** All but the input and the labels, which may come from elsewhere. */
export function metadataOf(document: Document): Omit<Model, 'metadata' | 'labels'> {
  const { preprocessing, normalization, iou, score, nms } = document.validation ?? {};
  return {
    name: document.name || undefined,
    description: document.description || undefined,
    task: document.model?.task,
    outputs: outputsOf(document.outputs),
    decoderVersion: document.decoder_version,
    nms: document.nms,
    validation: {
      preprocessing: preprocessing ?? 'letterbox',
      normalization: normalization ?? 'unsigned',
      iou: iou ?? 0.7,
      score: score ?? 0.001,
      nms,
    },
  };
}
