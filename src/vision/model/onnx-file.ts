// Reads the properties, inputs and outputs of an ONNX file. The field numbers are those of onnx.proto.
import type { Bytes } from './bytes.js';
import { damaged, faulty, shown } from './faults.js';
import type { ModelGraph } from './metadata.js';
import { MAX_RANK, MAX_TENSORS, type TensorInfo } from './tensor.js';

const MODEL = { graph: 7, property: 14 };
const GRAPH = { initializer: 5, input: 11, output: 12 };
const WIRE = { varint: 0, fixed64: 1, bytes: 2, fixed32: 5 };
const TYPES = ' float32 uint8 int8 uint16 int16 int32 int64 string bool float16 float64 uint32 uint64'.split(' ');

/** A large network has some tens of thousands. */
const MAX_FIELDS = 500_000;
const MAX_NAME = 4096;

/** For a number, `value` is it. For bytes, they run from `start` to `end`. */
interface Field {
  number: number;
  value: number;
  start: number;
  end: number;
}
type Span = Pick<Field, 'start' | 'end'>;

class Protobuf {
  #seen = 0;

  constructor(readonly bytes: Bytes) {}

  /** The fields of a message that have one of the numbers. */
  fields(message: Span | undefined, ...numbers: number[]): Field[] {
    const found: Field[] = [];
    const end = message?.end ?? 0;
    let at = message?.start ?? 0;
    const varint = (): number => {
      for (let value = 0, weight = 1; at < end && weight < 2 ** 70; weight *= 128) {
        const byte = this.bytes.byte(at++);
        value += (byte & 127) * weight;
        if (byte < 128) return value;
      }
      throw damaged(`the number before byte ${at} has no end`);
    };
    while (at < end) {
      if (++this.#seen > MAX_FIELDS) throw damaged(`it has more than ${MAX_FIELDS} fields`);
      const offset = at;
      const tag = varint();
      const number = Math.floor(tag / 8);
      const wire = tag % 8;
      if (number === 0 || !Object.values(WIRE).includes(wire)) throw damaged(`byte ${offset} starts no ONNX field`);
      const value = wire === WIRE.varint || wire === WIRE.bytes ? varint() : 0;
      const length = wire === WIRE.bytes ? value : wire === WIRE.fixed64 ? 8 : wire === WIRE.fixed32 ? 4 : 0;
      if (length > end - at) throw damaged(`the field at byte ${offset} needs ${length} bytes, and has ${end - at}`);
      if (numbers.includes(number)) found.push({ number, value, start: at, end: at + length });
      at += length;
    }
    return found;
  }

  field(message: Span | undefined, number: number): Field | undefined {
    return this.fields(message, number).at(-1);
  }

  text(message: Span, number: number, what: string, limit?: number): string {
    const field = this.field(message, number);
    return field ? this.bytes.text(field.start, field.end - field.start, what, limit) : '';
  }

  name(message: Span, number = 1): string {
    return this.text(message, number, 'A name in the model', MAX_NAME);
  }
}

function tensorsOf(file: Protobuf, values: readonly Field[]): TensorInfo[] {
  if (values.length > MAX_TENSORS) {
    throw faulty(`The model has ${values.length} inputs or outputs, and may have at most ${MAX_TENSORS} of each.`);
  }
  return values.map((value) => {
    const name = file.name(value);
    const type = file.field(file.field(value, 2), 1);
    const element = file.field(type, 1)?.value;
    const shape = file.field(type, 2);
    const axes = file.fields(shape, 1);
    if (axes.length > MAX_RANK) throw faulty(`${shown(name)} has ${axes.length} axes. The most is ${MAX_RANK}.`);
    // An open size is a name, or nothing, or -1, which as a varint is huge.
    const sizes = axes.map((axis) => file.field(axis, 1)?.value ?? 0).map((n) => (n > 0 && n < 2 ** 53 ? n : null));
    return { name, shape: shape && sizes, dtype: element ? (TYPES[element] ?? `ONNX type ${element}`) : undefined };
  });
}

/** Reads the model's graph, and the metadata properties that are named in `keys`. */
export function readOnnx(bytes: Bytes, keys: readonly string[]): { graph: ModelGraph; texts: Map<string, string> } {
  const file = new Protobuf(bytes);
  const top = file.fields({ start: 0, end: bytes.size }, MODEL.graph, MODEL.property);
  const only = (fields: Field[], wanted: number): Field[] => fields.filter(({ number }) => number === wanted);

  const texts = new Map<string, string>();
  for (const property of only(top, MODEL.property)) {
    const key = file.name(property);
    if (!keys.includes(key)) continue;
    if (texts.has(key)) throw faulty(`The model has the property ${key} twice. Remove the one that is out of date.`);
    texts.set(key, file.text(property, 2, `The property ${key}`));
  }
  const graphs = only(top, MODEL.graph);
  if (graphs.length === 0 && texts.size === 0) throw damaged('it has no graph');
  const parts = graphs.flatMap((graph) => file.fields(graph, ...Object.values(GRAPH)));
  let inputs = only(parts, GRAPH.input);
  if (inputs.length > 1) {
    // Older exports list their weights among the inputs.
    const weights = new Set(only(parts, GRAPH.initializer).map((tensor) => file.name(tensor, 8)));
    inputs = inputs.filter((input) => !weights.has(file.name(input)));
  }
  const outputs = tensorsOf(file, only(parts, GRAPH.output));
  return { graph: { format: 'onnx', inputs: tensorsOf(file, inputs), outputs }, texts };
}
