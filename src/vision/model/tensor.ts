// Tensors, as a runtime and a model file describe them.

export const DATA_TYPES = [
  'int8',
  'uint8',
  'int16',
  'uint16',
  'int32',
  'uint32',
  'int64',
  'float16',
  'float32',
] as const;
export type DataType = (typeof DATA_TYPES)[number];

/** The most elements in a tensor. */
export const MAX_ELEMENTS = 2 ** 27;
export const MAX_RANK = 8;
/** The most inputs, or outputs, of a model. */
export const MAX_TENSORS = 64;

export type Numbers = Int8Array | Uint8Array | Int16Array | Uint16Array | Int32Array | Uint32Array | Float32Array;

/** `real = scale[c] * (q - zeroPoint[c])`, where c is the index along `axis`. The arrays are equally long. */
export interface Quantization {
  readonly scale: readonly number[];
  readonly zeroPoint: readonly number[];
  /** Absent where there is one scale. */
  readonly axis?: number;
}

export interface Tensor {
  /** Needed only to tell apart tensors of one shape and type. */
  readonly name?: string;
  readonly shape: readonly number[];
  /** In row-major order. `float16` comes as its bits, in a `Uint16Array`. */
  readonly data: Numbers | BigInt64Array;
  /** The default is the type of `data`. */
  readonly dtype?: DataType;
  /** Used where the metadata has none. */
  readonly quantization?: Quantization;
}

/** An input or output as the model's graph declares it. */
export interface TensorInfo {
  readonly name: string;
  /** An axis of no fixed size is null. Undefined if the graph does not say. */
  readonly shape: readonly (number | null)[] | undefined;
  /** A `DataType`, or the name of a type that Framewire cannot use. */
  readonly dtype: string | undefined;
  readonly quantization?: Quantization;
}

export const ARRAYS = {
  int8: Int8Array,
  uint8: Uint8Array,
  int16: Int16Array,
  uint16: Uint16Array,
  int32: Int32Array,
  uint32: Uint32Array,
  int64: BigInt64Array,
  float16: Uint16Array,
  float32: Float32Array,
} as const;

export const isFloat = (dtype: string): boolean => dtype.startsWith('float');
export const elementsOf = (shape: readonly number[]): number => shape.reduce((count, size) => count * size, 1);
export const asDataType = (name: string | undefined): DataType | undefined => DATA_TYPES.find((type) => type === name);

/** The least and the greatest value of an integer type. */
export function rangeOf(dtype: DataType): [number, number] {
  const span = 2 ** (8 * ARRAYS[dtype].BYTES_PER_ELEMENT);
  return dtype.startsWith('u') ? [0, span - 1] : [-span / 2, span / 2 - 1];
}

let halves: Float32Array | undefined;

/** The value of each float16, by its bits. */
export function halfValues(): Float32Array {
  return (halves ??= Float32Array.from({ length: 2 ** 16 }, (_, bits) => {
    const sign = bits >> 15 ? -1 : 1;
    const exponent = (bits >> 10) & 31;
    const fraction = (bits & 1023) / 1024;
    if (exponent === 31) return fraction === 0 ? sign * Infinity : NaN;
    return sign * (exponent === 0 ? fraction * 2 ** -14 : (1 + fraction) * 2 ** (exponent - 15));
  }));
}

/** The bits of the nearest float16, for a value within its range. */
export function halfBits(value: number): number {
  const size = Math.abs(value);
  const exponent = Math.max(-14, Math.floor(Math.log2(size)));
  return (value < 0 ? 0x8000 : 0) + ((exponent + 14) << 10) + Math.round(size * 2 ** (10 - exponent));
}
