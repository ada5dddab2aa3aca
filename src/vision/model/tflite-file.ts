// Reads the inputs and outputs of a TFLite file, which is a FlatBuffer. The slots are those of its schema.fbs.
import type { Bytes } from './bytes.js';
import { damaged } from './faults.js';
import { type ModelGraph, MAX_LABELS } from './metadata.js';
import { isFloat, MAX_RANK, MAX_TENSORS, type Quantization, type TensorInfo } from './tensor.js';

const MODEL = { subgraphs: 2 };
const SUBGRAPH = { tensors: 0, inputs: 1, outputs: 2 };
const TENSOR = { shape: 0, type: 1, name: 3, quantization: 4 };
const QUANTIZATION = { scale: 2, zeroPoint: 3, axis: 6 };
const TYPES =
  'float32 float16 int32 uint8 int64 string bool int16 complex64 int8 float64 complex128 uint64 resource variant uint32 uint16'.split(
    ' ',
  );
const MAX_NAME = 4096;

class Table {
  constructor(
    readonly bytes: Bytes,
    readonly start: number,
  ) {}

  /** Where a field is, unless it has its default value. */
  field(slot: number): number | undefined {
    const layout = this.start - (this.bytes.uint32(this.start) | 0);
    const offset = 4 + 2 * slot < this.bytes.uint16(layout) ? this.bytes.uint16(layout + 4 + 2 * slot) : 0;
    return offset ? this.start + offset : undefined;
  }

  table(slot: number): Table | undefined {
    const at = this.field(slot);
    return at === undefined ? undefined : tableAt(this.bytes, at);
  }

  vector(slot: number, limit = Infinity): { start: number; count: number } {
    const start = this.table(slot)?.start;
    const count = start === undefined ? 0 : this.bytes.uint32(start);
    if (count > limit) throw damaged(`the list at byte ${start} has ${count} items, and may have ${limit}`);
    return { start: (start ?? 0) + 4, count };
  }

  item(slot: number, index: number): Table {
    const { start, count } = this.vector(slot);
    if (!(index >= 0 && index < count)) throw damaged(`it refers to item ${index} of a list of ${count}`);
    return tableAt(this.bytes, start + 4 * index);
  }

  numbers(slot: number, limit: number, kind: 'int32' | 'float32' | 'int64' = 'int32'): number[] {
    const { start, count } = this.vector(slot, limit);
    const size = kind === 'int64' ? 8 : 4;
    const data = this.bytes.slice(start, count * size);
    // The low half of a zero point is all of it.
    return Array.from({ length: count }, (_, i) => data[kind === 'float32' ? 'readFloatLE' : 'readInt32LE'](i * size));
  }
}

function tableAt(bytes: Bytes, pointer: number): Table {
  return new Table(bytes, pointer + bytes.uint32(pointer));
}

function quantizationOf(table: Table | undefined): Quantization | undefined {
  const scale = table?.numbers(QUANTIZATION.scale, MAX_LABELS, 'float32');
  if (!table || !scale?.some(Boolean)) return undefined;
  const zeros = table.numbers(QUANTIZATION.zeroPoint, MAX_LABELS, 'int64');
  const at = table.field(QUANTIZATION.axis);
  const axis = scale.length === 1 ? undefined : at === undefined ? 0 : table.bytes.uint32(at);
  return { scale, zeroPoint: zeros.length > 0 ? zeros : scale.map(() => 0), axis };
}

function tensorOf(tensor: Table): TensorInfo {
  const { bytes } = tensor;
  const at = tensor.field(TENSOR.type);
  const type = at === undefined ? 0 : bytes.byte(at);
  const dtype = TYPES[type] ?? `TFLite type ${type}`;
  const { start, count } = tensor.vector(TENSOR.name);
  const shape = tensor.numbers(TENSOR.shape, MAX_RANK).map((size) => (size > 0 ? size : null));
  return {
    name: bytes.text(start, count, 'A name in the model', MAX_NAME),
    shape: shape.length > 0 ? shape : undefined,
    dtype,
    quantization: isFloat(dtype) ? undefined : quantizationOf(tensor.table(TENSOR.quantization)),
  };
}

export function isTflite(bytes: Bytes): boolean {
  return bytes.size >= 8 && bytes.slice(4, 4).toString('latin1') === 'TFL3';
}

export function readTflite(bytes: Bytes): ModelGraph {
  const main = tableAt(bytes, 0).item(MODEL.subgraphs, 0);
  const tensors = (slot: number): TensorInfo[] =>
    main.numbers(slot, MAX_TENSORS).map((index) => tensorOf(main.item(SUBGRAPH.tensors, index)));
  return { format: 'tflite', inputs: tensors(SUBGRAPH.inputs), outputs: tensors(SUBGRAPH.outputs) };
}
