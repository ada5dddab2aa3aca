// SPA's "plain old data", in which PipeWire's parameters are written: a size, a type, and a body padded to 8 bytes.

const TYPE = { id: 3, int: 4, long: 5, rectangle: 10, fraction: 11, object: 15, choice: 19 };
const CHOICE = { none: 0, range: 1, enum: 3, flags: 4 };
export const MANDATORY = 1 << 3;
export const DONT_FIXATE = 1 << 4;

export interface Pod {
  readonly type: number;
  readonly body: Buffer;
}

const words = (...values: number[]): Buffer => Buffer.from(Uint32Array.from(values).buffer);

export function serialise({ type, body }: Pod): Buffer {
  return Buffer.concat([words(body.length, type), body, Buffer.alloc(-body.length & 7)]);
}

export const id = (value: number): Pod => ({ type: TYPE.id, body: words(value) });
export const int = (value: number): Pod => ({ type: TYPE.int, body: words(value) });
export const long = (value: bigint): Pod => ({ type: TYPE.long, body: Buffer.from(BigUint64Array.of(value).buffer) });
export const rectangle = (width: number, height: number): Pod => ({ type: TYPE.rectangle, body: words(width, height) });
export const fraction = (above: number, below: number): Pod => ({ type: TYPE.fraction, body: words(above, below) });

/** Builds a SPA choice. `first` is the preferred value. For a range, `rest` is the minimum and the maximum. */
export function choice(kind: keyof typeof CHOICE, first: Pod, ...rest: Pod[]): Pod {
  const head = words(CHOICE[kind], 0, first.body.length, first.type);
  return { type: TYPE.choice, body: Buffer.concat([head, first.body, ...rest.map(({ body }) => body)]) };
}

export type Property = readonly [key: number, value: Pod, flags?: number];

export function object(type: number, which: number, properties: readonly Property[]): Pod {
  const parts = properties.flatMap(([key, value, flags = 0]) => [words(key, flags), serialise(value)]);
  return { type: TYPE.object, body: Buffer.concat([words(type, which), ...parts]) };
}

/** An object's properties, by key. For a choice, `value` is the preferred value. */
export function propertiesOf(body: Buffer): Map<number, { flags: number; value: Buffer }> {
  const properties = new Map<number, { flags: number; value: Buffer }>();
  for (let at = 8; at + 16 <= body.length;) {
    const [key = 0, flags = 0, size = 0, type] = [0, 4, 8, 12].map((offset) => body.readUInt32LE(at + offset));
    properties.set(key, { flags, value: body.subarray(at + (type === TYPE.choice ? 32 : 16), at + 16 + size) });
    at += 16 + size + (-size & 7);
  }
  return properties;
}
