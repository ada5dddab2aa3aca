// Works out the picture that a model takes, from its document and its graph.
import { MAX_DIMENSION } from '../../media/description.js';
import { checkAgainst } from '../decode/binding.js';
import { checkQuantization, tensorOf } from './document.js';
import { clash, faulty, shown } from './faults.js';
import type { CameraAdaptor, InputMetadata, TensorMetadata } from './metadata.js';
import type { Document } from './schema.js';
import { asDataType, type TensorInfo } from './tensor.js';

export const CHANNELS = { rgb: 3, bgr: 3, rgba: 4, bgra: 4, grey: 1, yuyv: 2, nv12: 1, nv16: 1 } as const;
/** The rows of a tensor for each row of the picture, where chroma lies below luma. */
const ROWS: Partial<Record<CameraAdaptor, number>> = { nv12: 1.5, nv16: 2 };
const BY_CHANNELS = [undefined, 'grey', 'yuyv', 'rgb', 'rgba'] as const;

type Geometry = Pick<InputMetadata, 'width' | 'height' | 'layout'> & { channels: number };

function geometryOf({ shape, axes }: TensorMetadata, adaptor: CameraAdaptor | undefined): Geometry | undefined {
  if (axes) {
    const kept = axes.filter((axis) => axis !== 'batch' && axis !== 'padding');
    const order = kept.map((axis) => (axis === 'height' ? 'H' : axis === 'width' ? 'W' : 'C')).join('');
    const size = (letter: string): number => shape[axes.indexOf(kept[order.indexOf(letter)] ?? 'padding')] ?? 1;
    if (!['HWC', 'CHW', 'HW'].includes(order) || (shape[axes.indexOf('batch')] ?? 1) !== 1) return undefined;
    return { width: size('W'), height: size('H'), channels: size('C'), layout: order === 'CHW' ? 'planar' : 'packed' };
  }
  const sizes = shape.length === 4 && shape[0] === 1 ? shape.slice(1) : shape.length === 2 ? [...shape, 1] : shape;
  const [a = 0, b = 0, c = 0] = sizes;
  if (sizes.length !== 3) return undefined;
  const wanted = adaptor && CHANNELS[adaptor];
  if (c === wanted || (a !== wanted && c <= 4)) return { height: a, width: b, channels: c, layout: 'packed' };
  return a <= 4 ? { channels: a, height: b, width: c, layout: 'planar' } : undefined;
}

/** Undefined if the size is nowhere to be found, or if a graph with no `input` section takes no picture. */
export function inputOf(section: Document['input'], graph: TensorInfo | undefined): InputMetadata | undefined {
  const fixed = graph?.shape?.map((size, axis) => size ?? (axis === 0 ? 1 : 0));
  const shape = section?.shape ?? (fixed?.every(Boolean) ? fixed : undefined);
  if (!shape) return undefined;
  const tensor = tensorOf({ ...section, quantization: section?.quantization, shape }, 'input');
  if (graph) checkAgainst(tensor, graph, true);

  const { cameraadaptor, color_adaptor: older } = section ?? {};
  if (cameraadaptor && older && cameraadaptor !== older) {
    throw clash(`input.cameraadaptor is ${cameraadaptor}`, `input.color_adaptor is ${older}`);
  }
  const geometry = geometryOf(tensor, cameraadaptor ?? older);
  const adaptor = cameraadaptor ?? older ?? BY_CHANNELS[geometry?.channels ?? 0];
  if (!geometry || !adaptor || Math.max(geometry.width, geometry.height) > MAX_DIMENSION) {
    if (!section) return undefined;
    const usable = `one picture, as [1,H,W,C] or [1,C,H,W], of up to 4 channels and ${MAX_DIMENSION} pixels a side`;
    throw faulty(`input.shape is ${shown(shape)}, but must be ${usable}.`);
  }
  const { width, channels, layout } = geometry;
  const height = geometry.height / (ROWS[adaptor] ?? 1);
  const named = `input.cameraadaptor is ${adaptor}`;
  if (channels !== CHANNELS[adaptor]) {
    throw clash(`${named}, with ${CHANNELS[adaptor]} channels`, `input.shape is ${shown(shape)}, with ${channels}`);
  }
  if (height % (adaptor === 'nv12' ? 2 : 1) !== 0 || (/^(nv|yuyv)/.test(adaptor) && width % 2 !== 0)) {
    throw clash(`${named}, whose pixels come in pairs`, `input.shape is ${shown(shape)}`);
  }

  const dtype = tensor.dtype ?? asDataType(graph?.dtype);
  if (graph?.dtype && !dtype) {
    throw faulty(`The model's input is ${graph.dtype}, which Framewire cannot make. Export it with another type.`);
  }
  const quantization = tensor.quantization ?? graph?.quantization;
  if (quantization) checkQuantization(quantization, 'input', shape, dtype);
  return { name: graph?.name ?? tensor.name, shape, dtype, quantization, width, height, layout, adaptor };
}
