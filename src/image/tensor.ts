import { FramewireError, assertDefined } from '../base/errors.js';
import { formatNamed, FORMATS, type PixelFormat, type TensorKind } from '../media/formats.js';
import type { Frame, Pixels } from '../media/frame.js';

/** A frame as a model takes it. `data` is a view of the shared memory, and is empty once the guard has ended. */
export type Tensor = { readonly shape: readonly [number, number, number]; readonly layout: TensorKind['layout'] } & (
  | { readonly type: 'uint8'; readonly data: Uint8Array }
  | { readonly type: 'int8'; readonly data: Int8Array }
  | { readonly type: 'float32'; readonly data: Float32Array }
);

function kindOf({ name, tensor }: PixelFormat): TensorKind | undefined {
  if (name === 'NV16') return { pixels: 'YUYV', layout: 'planar', type: 'uint8' };
  const ordinary = FORMATS.some((format) => format.tensor?.pixels === name);
  return ordinary ? { pixels: name, layout: 'packed', type: 'uint8' } : tensor;
}

/** All planes of a model-ready frame as one array, of shape [H, W, C] if packed and [C, H, W] if planar. No copy is made. */
export function tensorOf(frame: Frame, pixels: Pixels): Tensor {
  const { width, height, format, planes } = frame;
  const kind = kindOf(formatNamed(format));
  const refuse = (why: string): FramewireError =>
    new FramewireError('FORMAT_UNSUPPORTED', `This ${width}x${height} ${format} frame is no tensor: ${why}.`);
  if (!kind) throw refuse('transform it to RGB, BGR, RGBA, BGRA, GREY or YUYV');
  const shape = assertDefined(formatNamed(kind.pixels).planes[0]);
  const channels = shape.bytes / shape.across;
  const size = kind.type === 'float32' ? 4 : 1;
  const first = assertDefined(planes[0]);
  const count = width * height * channels;
  const bytes = (count * size) / planes.length;
  const gapless = planes.every(
    ({ descriptor, offset, stride }, index) =>
      descriptor === first.descriptor && offset === first.offset + index * bytes && stride * height === bytes,
  );
  if (!gapless || first.offset % size !== 0)
    throw refuse('its rows are padded. Transform it to an even width, with no strideAlignment');
  const { buffer, byteLength } = assertDefined(pixels.planes[0]);
  if (byteLength === 0) {
    throw new FramewireError('FRAME_RELEASED', 'The guard has ended. Call tensorOf between frame.read() and its end.');
  }

  const { layout, type } = kind;
  const common = {
    layout,
    shape: layout === 'packed' ? ([height, width, channels] as const) : ([channels, height, width] as const),
  };
  if (type === 'float32') return { ...common, type, data: new Float32Array(buffer, first.offset, count) };
  if (type === 'int8') return { ...common, type, data: new Int8Array(buffer, first.offset, count) };
  return { ...common, type, data: new Uint8Array(buffer, first.offset, count) };
}
