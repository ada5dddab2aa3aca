// Pairs the tensors that metadata describes with those of a graph or a runtime: by name or shape, never by position.
import { assertDefined } from '../../base/errors.js';
import { clash, shown } from '../model/faults.js';
import type { TensorMetadata } from '../model/metadata.js';
import type { Quantization, TensorInfo } from '../model/tensor.js';

type Actual = Partial<TensorInfo>;

const REMEDY = 'Use the metadata that was exported with this model.';

/** Runtimes add and drop axes of size 1 at will. */
function sameShape(declared: readonly number[], actual: TensorInfo['shape']): boolean {
  if (!actual) return true;
  if (actual.length === declared.length && actual.every((size, axis) => (size ?? declared[axis]) === declared[axis])) {
    return true;
  }
  const ours = declared.filter((size) => size !== 1);
  const theirs = actual.filter((size) => size !== 1);
  if (theirs[0] === null && theirs.length > ours.length) theirs.shift();
  return ours.length === theirs.length && ours.every((size, axis) => (theirs[axis] ?? size) === size);
}

/** A document may have its scales to fewer digits. */
function sameQuantization(one: Quantization, other: Quantization): boolean {
  const near = (scale: number, index: number): boolean => Math.abs(scale / (other.scale[index] ?? 0) - 1) < 0.01;
  return one.zeroPoint.join() === other.zeroPoint.join() && one.scale.every(near);
}

const describe = ({ scale, zeroPoint }: Quantization): string =>
  `scale ${shown(scale)}, zero point ${shown(zeroPoint)}`;

/** Throws unless a tensor is as the metadata says. An input's shape has to be right axis for axis. */
export function checkAgainst(declared: TensorMetadata, actual: Actual, exactly = false): void {
  const { field, shape, dtype, quantization } = declared;
  const refuse = (ours: string, theirs: string): never => {
    throw clash(
      `${field}.${ours}`,
      `the model's tensor${actual.name ? ` ${shown(actual.name)}` : ''} ${theirs}`,
      REMEDY,
    );
  };
  if (!sameShape(shape, actual.shape) || (exactly && (actual.shape ?? shape).length !== shape.length)) {
    refuse(`shape is ${shown(shape)}`, `is ${shown(actual.shape)}`);
  }
  if (dtype && actual.dtype && dtype !== actual.dtype) refuse(`dtype is ${dtype}`, `is ${actual.dtype}`);
  if (quantization && actual.quantization && !sameQuantization(quantization, actual.quantization)) {
    refuse(`quantization has ${describe(quantization)}`, `has ${describe(actual.quantization)}`);
  }
}

function byShape<T extends Actual>(declared: TensorMetadata, free: readonly T[]): T {
  const { field, name, shape, dtype, quantization } = declared;
  const tests = [
    (tensor: T) => tensor.shape?.join() === shape.join(),
    (tensor: T) => tensor.dtype === dtype,
    (tensor: T) => quantization && tensor.quantization && sameQuantization(quantization, tensor.quantization),
  ];
  let matches = free.filter((tensor) => sameShape(shape, tensor.shape));
  for (const test of tests) if (matches.length > 1 && matches.some(test)) matches = matches.filter(test);
  if (matches.length === 1) return assertDefined(matches[0]);

  const list = (tensors: readonly T[]): string =>
    tensors.map((tensor) => `${tensor.name ? `${shown(tensor.name)} ` : ''}${shown(tensor.shape)}`).join(', ');
  const ours = `${field}.shape is ${shown(shape)}${name ? ` and its name ${shown(name)}` : ''}`;
  if (matches.length === 0)
    throw clash(ours, `the model's tensors have neither: ${list(free) || 'none is left'}`, REMEDY);
  throw clash(ours, `that shape fits ${list(matches)}`, 'Give the output the name of its tensor.');
}

/** The tensor for each that is declared, in that order. Any others are ignored. */
export function bind<T extends Actual>(declared: readonly TensorMetadata[], actual: readonly T[]): T[] {
  const named = declared.map(({ name }) => (name ? actual.find((tensor) => tensor.name === name) : undefined));
  let free = actual.filter((tensor) => !named.includes(tensor));
  return declared.map((metadata, index) => {
    const tensor = named[index] ?? byShape(metadata, free);
    free = free.filter((other) => other !== tensor);
    checkAgainst(metadata, tensor);
    return tensor;
  });
}
