// From a frame to the tensor that a model asks for.
import { checkChoice } from '../../base/check.js';
import { assertDefined } from '../../base/errors.js';
import { geometryOf, isTurned, sameSize, type Size } from '../../image/geometry.js';
import { resultFormat, type TransformOptions } from '../../image/options.js';
import { Transformer } from '../../image/transformer.js';
import { formatNamed } from '../../media/formats.js';
import type { Frame, Pixels } from '../../media/frame.js';
import { BufferFrame } from '../../memory/buffer-frame.js';
import { faulty } from '../model/faults.js';
import {
  type InputMetadata,
  type Model,
  type Normalization,
  NORMALIZATIONS,
  type Preprocessing,
  PREPROCESSINGS,
} from '../model/metadata.js';
import { middleOf, Placement, sharesOf } from '../decode/placement.js';
import { type Box, clamp, type Results, WHOLE } from '../decode/results.js';
import {
  ARRAYS,
  DATA_TYPES,
  type DataType,
  elementsOf,
  halfBits,
  type Numbers,
  rangeOf,
  type Tensor,
} from '../model/tensor.js';

const INPUT_TYPES = DATA_TYPES.filter((type) => type !== 'int64');
type InputType = (typeof INPUT_TYPES)[number];

const NORMALIZE: Record<Normalization, (byte: number) => number> = {
  unsigned: (byte) => byte / 255,
  signed: (byte) => byte / 127.5 - 1,
  raw: (byte) => byte,
};

export interface InputOptions extends Pick<TransformOptions, 'crop' | 'flip' | 'rotate' | 'backend' | 'memory'> {
  /** The defaults of these three are the model's. Where it gives no type, that is `float32`. */
  preprocessing?: Preprocessing;
  normalization?: Normalization;
  dtype?: DataType;
  /** For frames that a host has letterboxed already: the size of its camera's picture, to map results back to. */
  cameraSize?: { width: number; height: number };
}

/** A frame as a model takes it. */
export interface PreparedInput extends Disposable {
  /** The tensor's data is valid until `release`, and must not be written to. */
  readonly tensor: Tensor;
  /** The picture, for a device that imports `planes`. It has bytes where the tensor is of a type that no frame has. */
  readonly frame: Frame;
  /** Whether the frame was in the model's form already, so that the tensor is a view of its shared memory. */
  readonly direct: boolean;
  /** The part of the input that is not padding. */
  readonly letterbox: Box;
  /** Gives a decoder's results in shares of the camera's picture. It works after `release` too. */
  toCamera(results: Results): Results;
  /** Safe to call twice. Throws `FRAME_REVOKED` if the host took the frame back while the model read it. */
  release(): void;
}

/** What each byte becomes, unless a transform can give the type itself. */
function tableFor(
  { quantization }: InputMetadata,
  dtype: InputType,
  normalization: Normalization,
): number[] | undefined {
  if (dtype === 'uint8' || dtype === 'float32' || (dtype === 'int8' && !quantization)) return undefined;
  const scale = quantization?.scale[0];
  const zero = quantization?.zeroPoint[0] ?? 0;
  if ((quantization?.scale.length ?? 1) > 1) {
    throw faulty(`input.quantization.scale has ${quantization?.scale.length} values, but an input may have only one.`);
  }
  const table = Array.from({ length: 256 }, (_, byte) => {
    const real = NORMALIZE[normalization](byte);
    if (dtype === 'float16') return halfBits(real);
    return scale ? clamp(Math.round(real / scale) + zero, ...rangeOf(dtype)) : byte;
  });
  // A model that was calibrated on pictures short of pure white has a scale a hair from the exact one.
  return dtype === 'int8' && table.every((value, byte) => Math.abs(value - (byte - 128)) <= 1) ? undefined : table;
}

/** All planes as one run of bytes. It is a view if they lie so, and otherwise a copy without the padding. */
function joinPlanes({ planes }: Frame, pixels: Pixels, alignment: number): { bytes: Uint8Array; copied: boolean } {
  const { buffer, byteOffset } = assertDefined(pixels.planes[0]);
  let size = 0;
  let joined = byteOffset % alignment === 0;
  planes.forEach(({ stride, rowBytes, rows }, index) => {
    const view = assertDefined(pixels.planes[index]);
    joined &&= stride === rowBytes && view.buffer === buffer && view.byteOffset === byteOffset + size;
    size += rowBytes * rows;
  });
  if (joined) return { bytes: new Uint8Array(buffer, byteOffset, size), copied: false };
  const bytes = new Uint8Array(size);
  let at = 0;
  planes.forEach(({ stride, rowBytes, rows }, index) => {
    const view = assertDefined(pixels.planes[index]);
    for (let row = 0; row < rows; row++, at += rowBytes)
      bytes.set(view.subarray(row * stride, row * stride + rowBytes), at);
  });
  return { bytes, copied: true };
}

function whyNoInput({ graph }: Model): string {
  if (graph && graph.inputs.length > 1) {
    return `The model has ${graph.inputs.length} inputs. Set input.name in its metadata to the one for the picture.`;
  }
  return 'The size of the picture that the model takes is not known. Add input.shape to its metadata.';
}

/** Makes a model's input from frames of any raw format. Conversion runs off the event loop. */
export class ModelInput implements AsyncDisposable {
  readonly #input: InputMetadata;
  readonly #dtype: InputType;
  readonly #table: Numbers | undefined;
  readonly #transform: TransformOptions;
  #transformer: Transformer;
  /** For the preprocessing `crop`: the size of the frames that the transformer is for. */
  #cropped: Size | undefined;
  readonly #format: string;
  readonly #cameraSize: Size | undefined;

  constructor(model: Model, options: InputOptions = {}) {
    const { input, validation } = model;
    if (!input) throw faulty(whyNoInput(model));
    const { crop, flip, rotate, backend, memory, cameraSize } = options;
    const fit = checkChoice('preprocessing', options.preprocessing ?? validation.preprocessing, PREPROCESSINGS);
    const normalization = checkChoice(
      'normalization',
      options.normalization ?? validation.normalization,
      NORMALIZATIONS,
    );
    const dtype = checkChoice('dtype', options.dtype ?? input.dtype ?? 'float32', INPUT_TYPES);
    const { width, height, adaptor } = input;
    // No frame format holds these as anything but bytes.
    const semiPlanar = adaptor.startsWith('nv');
    let table = tableFor(input, dtype, normalization);
    if (semiPlanar && !table && dtype !== 'uint8') {
      table = Array.from({ length: 256 }, (_, byte) =>
        dtype === 'int8' ? byte - 128 : NORMALIZE[normalization](byte),
      );
    }
    const type = table ? 'uint8' : (dtype as TransformOptions['type']);
    this.#transform = {
      crop,
      flip,
      rotate,
      backend,
      memory,
      width,
      height,
      format: adaptor,
      type,
      fit: fit === 'letterbox' ? 'letterbox' : 'stretch',
      layout: semiPlanar ? undefined : input.layout,
      normalization: type === 'float32' ? normalization : undefined,
    };
    this.#transformer = new Transformer(this.#transform);
    this.#format = resultFormat(this.#transform, formatNamed(adaptor)).name;
    this.#input = input;
    this.#dtype = dtype;
    this.#table = table && new ARRAYS[dtype](table);
    this.#cameraSize = cameraSize;
    if (fit === 'crop') this.#cropped = { width: 0, height: 0 };
  }

  /** The frame may be released as soon as this has been called. Release the result after use. */
  async prepare(frame: Frame): Promise<PreparedInput> {
    const { width, height, format, description } = frame;
    if (this.#cropped && !sameSize(frame, this.#cropped)) {
      const crop = middleOf(this.#transform.crop ?? { width, height }, this.#input, this.#transform);
      void this.#transformer.close();
      this.#transformer = new Transformer({ ...this.#transform, crop });
      this.#cropped = { width, height };
    }
    const geometry = this.#transformer.geometry(frame);
    const upstream = this.#cameraSize && geometryOf({ width, height, fit: 'letterbox' }, this.#cameraSize);
    const placement = new Placement(
      geometry,
      frame,
      this.#transform,
      upstream ? sharesOf(upstream.content, frame) : WHOLE,
    );
    const fits = sameSize(frame, geometry) && sameSize(frame, geometry.crop) && !isTurned(this.#transform);
    const ready = fits && format === this.#format && description.modifier === 0n;

    const picture = ready ? BufferFrame.retain(frame) : await this.#transformer.convert(frame);
    try {
      const pixels = picture.read();
      const release = (): void => {
        try {
          pixels.end();
        } finally {
          picture.release();
        }
      };
      const { data, copied } = this.#dataOf(picture, pixels);
      const { name, shape, quantization } = this.#input;
      return {
        tensor: { name, shape, dtype: this.#dtype, quantization, data },
        frame: picture,
        direct: ready && !copied,
        letterbox: placement.letterbox,
        toCamera: (results) => placement.toCamera(results),
        release,
        [Symbol.dispose]: release,
      };
    } catch (error) {
      picture.release();
      throw error;
    }
  }

  /** Inputs that are out stay valid until they are released. Safe to call twice. */
  close(): Promise<void> {
    return this.#transformer.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #dataOf(picture: Frame, pixels: Pixels): { data: Numbers; copied: boolean } {
    const table = this.#table;
    const Type = ARRAYS[this.#dtype];
    const count = elementsOf(this.#input.shape);
    const { bytes, copied } = joinPlanes(picture, pixels, table ? 1 : Type.BYTES_PER_ELEMENT);
    if (!table) return { data: new Type(bytes.buffer as ArrayBuffer, bytes.byteOffset, count), copied };
    const data = new Type(count);
    for (let at = 0; at < count; at++) data[at] = table[bytes[at] ?? 0] ?? 0;
    return { data, copied: true };
  }
}
