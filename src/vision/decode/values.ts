// Reads real values out of a runtime's tensor. Most stay as they came until they are asked for.
import { invalid } from '../../base/errors.js';
import { extras } from '../../native/extras.js';
import { checkQuantization } from '../model/document.js';
import { clash, shown } from '../model/faults.js';
import { cellsOf, channelsOf, type CellView, viewOf } from './layout.js';
import type { Activation, TensorMetadata } from '../model/metadata.js';
import {
  ARRAYS,
  asDataType,
  DATA_TYPES,
  type DataType,
  elementsOf,
  halfValues,
  isFloat,
  type Numbers,
  type Quantization,
  rangeOf,
  type Tensor,
} from '../model/tensor.js';

export const sigmoid = (value: number): number => 1 / (1 + Math.exp(-value));

/** The types of output that mean something as plain integers. */
const COUNTED = new Set(['classes', 'masks', 'segmentation']);
const UNQUANTIZED: Quantization = { scale: [1], zeroPoint: [0] };
/** Widens a threshold by more than rounding to float32 can move a score. */
const SLACK = 1e-6;

/** Checks a tensor that a caller gave, and fills in its type. */
export function typed(tensor: Tensor, index: number): Tensor & { dtype: DataType } {
  const { name, shape, data, quantization } = (tensor as Tensor | undefined) ?? ({} as Partial<Tensor>);
  const kind: unknown = data?.[Symbol.toStringTag];
  // Newer runtimes give a Float16Array, which this one may lack.
  const bits = kind === 'Float16Array' && data && new Uint16Array(data.buffer, data.byteOffset, data.length);
  const dtype = bits ? 'float16' : asDataType(tensor?.dtype ?? DATA_TYPES.find((type) => ARRAYS[type].name === kind));
  if (!data || !dtype || !(bits || ARRAYS[dtype].name === kind) || !Array.isArray(shape)) {
    throw invalid(`tensors[${index}] needs a shape, and data in a typed array of one of ${DATA_TYPES.join(', ')}.`);
  }
  if (data.length !== elementsOf(shape)) {
    throw invalid(`tensors[${index}].shape is ${shown(shape)}, but its data has ${data.length} elements.`);
  }
  return { name, shape, data: bits || data, dtype, quantization };
}

function softmax(data: Float32Array, view: CellView): void {
  const { channels, channelStep: step } = view;
  for (let cell = 0; cell < cellsOf(view); cell++) {
    const start = offsetOf(view, cell);
    const end = start + channels * step;
    let most = -Infinity;
    let sum = 0;
    for (let at = start; at < end; at += step) most = Math.max(most, data[at] ?? 0);
    for (let at = start; at < end; at += step) sum += data[at] = Math.exp((data[at] ?? 0) - most);
    for (let at = start; at < end; at += step) data[at] = (data[at] ?? 0) / sum;
  }
}

function dequantize(into: Float32Array, data: Numbers, shape: readonly number[], quantization: Quantization): void {
  const { scale, zeroPoint, axis } = quantization;
  const run = scale.length > 1 ? elementsOf(shape.slice((axis ?? 0) + 1)) : data.length;
  for (let at = 0, index = 0; at < data.length; index = index + 1 === scale.length ? 0 : index + 1) {
    const factor = scale[index] ?? 1;
    const zero = zeroPoint[index] ?? 0;
    for (const end = at + run; at < end; at++) into[at] = factor * ((data[at] ?? 0) - zero);
  }
}

export function offsetOf(view: CellView, cell: number): number {
  if (view.rows === 1) return view.offset + cell * view.columnStep;
  return view.offset + Math.floor(cell / view.columns) * view.rowStep + (cell % view.columns) * view.columnStep;
}

/** One output tensor of a model, reused from run to run. A real value is `activation(scale * (data[i] - zero))`. */
export class TensorValues {
  data: Numbers = new Float32Array();
  scale = 1;
  zero = 0;
  readonly activation: Exclude<Activation, 'softmax'> | undefined;
  readonly #metadata: TensorMetadata;
  readonly #softmaxOver: CellView | undefined;
  #dtype: DataType = 'float32';
  #floats: Float32Array | undefined;
  #found = new Uint32Array();

  /** `view` is any view of the tensor. */
  constructor(view: CellView, activation: Activation | undefined) {
    this.#metadata = view.tensor;
    this.activation = activation === 'softmax' ? undefined : activation;
    if (activation === 'softmax') {
      const fits = (whole: CellView): boolean => whole.channelStep === view.channelStep;
      this.#softmaxOver = viewOf(view.tensor, { grid: view.rows > 1, fits });
    }
  }

  load({ data, dtype, quantization: given }: Tensor & { dtype: DataType }): void {
    const { field, shape, type = '', quantization: declared } = this.#metadata;
    const quantization = declared ?? (isFloat(dtype) ? undefined : given);
    if (quantization && (!declared || !this.#metadata.dtype)) checkQuantization(quantization, field, shape, dtype);
    if (!quantization && !isFloat(dtype) && !COUNTED.has(type)) {
      throw clash(`${field}.quantization is missing`, `its tensor is ${dtype}`, 'Give its scale and zero_point.');
    }
    const { scale, zeroPoint } = quantization ?? UNQUANTIZED;
    const numbers = dtype === 'int64' ? Int32Array.from(data as BigInt64Array, Number) : (data as Numbers);
    if (dtype !== 'float16' && scale.length === 1 && !this.#softmaxOver) {
      this.data = numbers;
      this.scale = scale[0] ?? 1;
      this.zero = zeroPoint[0] ?? 0;
      this.#dtype = dtype;
      return;
    }
    // Values of this type cannot be compared in their stored form, so they are converted to floats.
    const floats = (this.#floats ??= new Float32Array(numbers.length));
    if (dtype === 'float16') {
      const halves = halfValues();
      for (let at = 0; at < floats.length; at++) floats[at] = halves[numbers[at] ?? 0] ?? 0;
    } else {
      dequantize(floats, numbers, shape, quantization ?? UNQUANTIZED);
    }
    if (this.#softmaxOver) softmax(floats, this.#softmaxOver);
    this.data = floats;
    this.scale = 1;
    this.zero = 0;
    this.#dtype = 'float32';
  }

  at(offset: number): number {
    return this.#real(this.data[offset] ?? 0);
  }

  /** The most that a score can be. A float is taken to be a probability. */
  get ceiling(): number {
    return isFloat(this.#dtype) ? 1 : this.#real(rangeOf(this.#dtype)[1]);
  }

  /**
   * Calls `visit` with the best channel of each cell in which that is at least `least`, and of a few in which it is
   * just below. The threshold is quantized, so that the values need not be dequantized.
   */
  scan(view: CellView, least: number, visit: (cell: number, channel: number) => void): void {
    const { offset, rowStep, columnStep, channels, channelStep } = view;
    const real = this.#inverse(least - Math.abs(least) * SLACK);
    const bound = (real - Math.abs(real) * SLACK) / this.scale + this.zero;
    const adjoining = rowStep === view.columns * columnStep;
    const [rows, columns] = adjoining ? [1, cellsOf(view)] : [view.rows, view.columns];
    if (this.#found.length < 2 * columns) this.#found = new Uint32Array(2 * columns);
    const found = this.#found;
    for (let row = 0; row < rows; row++) {
      const start = offset + row * rowStep;
      const count = extras().findBest(this.data, start, columns, columnStep, channels, channelStep, bound, found);
      for (let i = 0; i < 2 * count; i += 2) visit(row * columns + (found[i] ?? 0), found[i + 1] ?? 0);
    }
  }

  #real(stored: number): number {
    const value = this.scale * (stored - this.zero);
    return this.activation === undefined ? value : this.activation === 'sigmoid' ? sigmoid(value) : Math.tanh(value);
  }

  #inverse(value: number): number {
    if (this.activation === 'sigmoid') return value <= 0 ? -Infinity : Math.log(value / (1 - value));
    return this.activation === 'tanh' ? Math.atanh(Math.max(value, -1)) : value;
  }
}

/** The tensors of one run. */
export class Readings extends Map<TensorMetadata, TensorValues> {
  of(view: CellView): TensorValues {
    return this.get(view.tensor) as TensorValues;
  }

  /** Each channel of a cell, dequantized and with its activation applied. */
  cell(views: readonly CellView[], cell: number): number[] {
    const result = new Array<number>(channelsOf(views));
    let filled = 0;
    for (const view of views) {
      const values = this.of(view);
      for (let left = view.channels, at = offsetOf(view, cell); left > 0; left--, at += view.channelStep) {
        result[filled++] = values.at(at);
      }
    }
    return result;
  }
}
