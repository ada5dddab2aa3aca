// The `test` source: colour bars, a moving square, and the frame's number. docs/cli.md gives the geometry.
import { FramewireError, invalid, assertDefined } from '../base/errors.js';
import { lumaWeights } from '../media/colorimetry.js';
import type { StreamDescription } from '../media/description.js';
import { formatNamed, formatNames, FORMATS, type PixelFormat } from '../media/formats.js';
import type { WritableFrame } from '../media/frame.js';
import type { FrameInfo } from '../memory/frame-info.js';
import { FramePool } from '../memory/frame-pool.js';
import { Guard, within } from '../memory/guard.js';
import { LocalFrame } from '../memory/local-frame.js';
import { type Filler, PacedSource } from './paced-source.js';
import type { Reporter } from '../base/reporter.js';
import { DEFAULT_PICTURE, type PictureRequest, type Source } from '../memory/source.js';
import { StillSource } from './still-source.js';

const BITS = 32;
const LEAST = { width: 2 * BITS, height: 32 };

type Rgb = readonly [number, number, number];
/** For each plane: the bytes to repeat along even rows, and along odd rows. */
type Paint = readonly (readonly [Buffer, Buffer])[];

const even = (value: number): number => Math.floor(value / 2) * 2;

function canDraw({ planes, mosaic }: PixelFormat): boolean {
  return planes.length > 0 && planes.every((shape) => shape.order ?? (mosaic && shape.bytes === 1));
}

function paintOf(format: PixelFormat, { colorimetry }: StreamDescription, [r, g, b]: Rgb): Paint {
  const [kr, kb] = lumaWeights(colorimetry.matrix);
  const y = kr * r + (1 - kr - kb) * g + kb * b;
  const [black, lumaScale, chromaScale] = colorimetry.range === 'full' ? [0, 255, 255] : [16, 219, 224];
  const samples: Record<string, number> = {
    R: 255 * r,
    G: 255 * g,
    B: 255 * b,
    Y: black + lumaScale * y,
    U: 128 + (chromaScale * (b - y)) / (2 - 2 * kb),
    V: 128 + (chromaScale * (r - y)) / (2 - 2 * kr),
  };
  const bytes = (order: string): Buffer => Buffer.from(Array.from(order, (name) => Math.round(samples[name] ?? 255)));
  const mosaic = format.mosaic ?? '';
  return format.planes.map(({ order }) => [bytes(order ?? mosaic.slice(0, 2)), bytes(order ?? mosaic.slice(2))]);
}

class TestPattern implements Filler {
  readonly #format: PixelFormat;
  readonly #description: StreamDescription;
  readonly #bars: Paint[];
  readonly #white: Paint;
  readonly #black: Paint;
  /** Where each buffer has its square. Only that and the number are drawn again. */
  readonly #squares = new WeakMap<object, readonly [number, number]>();
  #planes: Buffer[] = [];

  constructor(format: PixelFormat, description: StreamDescription) {
    this.#format = format;
    this.#description = description;
    // Grey, yellow, cyan, green, magenta, red, blue, black, at 75%.
    this.#bars = [7, 6, 3, 2, 5, 4, 1, 0].map((bits) =>
      paintOf(format, description, [(bits >> 2) * 0.75, ((bits >> 1) & 1) * 0.75, (bits & 1) * 0.75]),
    );
    this.#white = paintOf(format, description, [1, 1, 1]);
    this.#black = paintOf(format, description, [0, 0, 0]);
  }

  fill(frame: WritableFrame): boolean {
    this.drawInto(assertDefined(LocalFrame.infoOf(frame)));
    return true;
  }

  drawInto(info: FrameInfo): void {
    within(new Guard(info, true, { guardEnded: () => undefined }), ({ planes }) => {
      this.#planes = planes.map((view) => Buffer.from(view.buffer, view.byteOffset, view.byteLength));
      this.#draw(info.sequence, info.buffer);
    });
  }

  #draw(sequence: number, buffer: object): void {
    const { width, height } = this.#description;
    const strip = Math.min(16, even(height / 8));
    const side = even(Math.min(width, height) / 6);
    const bounce = (travelled: number, room: number): number => even(room - Math.abs((travelled % (2 * room)) - room));
    const x = bounce(sequence * Math.max(2, width / 160), width - side);
    const y = strip + bounce(sequence * Math.max(2, height / 135), even(height) - 2 * strip - side);

    const old = this.#squares.get(buffer);
    if (old) this.#drawBars(old[0], old[1], old[0] + side, old[1] + side);
    else this.#drawBars(0, 0, width, height);
    this.#squares.set(buffer, [x, y]);
    this.#rectangle(x, y, x + side, y + side, this.#white);

    const cell = even(width / BITS);
    for (let bit = 0; bit < BITS; bit++) {
      const paint = (sequence >>> (BITS - 1 - bit)) & 1 ? this.#white : this.#black;
      this.#rectangle(bit * cell, 0, (bit + 1) * cell, strip, paint);
      this.#rectangle(bit * cell, even(height) - strip, (bit + 1) * cell, height, paint);
    }
  }

  #drawBars(left: number, top: number, right: number, bottom: number): void {
    const { width } = this.#description;
    const edge = (bar: number): number => (bar === this.#bars.length ? width : even((bar * width) / this.#bars.length));
    this.#bars.forEach((paint, bar) => {
      const from = Math.max(left, edge(bar));
      const to = Math.min(right, edge(bar + 1));
      if (from < to) this.#rectangle(from, top, to, bottom, paint);
    });
  }

  /** `left` and `top` are even. */
  #rectangle(left: number, top: number, right: number, bottom: number, paint: Paint): void {
    this.#format.planes.forEach(({ bytes, across, down }, index) => {
      const plane = assertDefined(this.#planes[index]);
      const { stride } = assertDefined(this.#description.planes[index]);
      const from = (left / across) * bytes;
      const to = Math.ceil(right / across) * bytes;
      for (let row = top / down, at = row * stride; row < bottom / down; row++, at += stride) {
        if (row < top / down + 2) plane.fill(assertDefined(paint[index]?.[row % 2]), at + from, at + to);
        else plane.copyWithin(at + from, at - 2 * stride + from, at - 2 * stride + to);
      }
    });
  }
}

/** A `still` one is the pattern's first frame, drawn once into each buffer. */
export async function openTestPattern(request: PictureRequest, reporter: Reporter, still = false): Promise<Source> {
  const { width = DEFAULT_PICTURE.width, height = DEFAULT_PICTURE.height, fps = DEFAULT_PICTURE.fps } = request;
  const format = formatNamed(request.format ?? DEFAULT_PICTURE.format);
  if (!canDraw(format)) {
    const offers = formatNames(FORMATS.filter(canDraw));
    throw new FramewireError('FORMAT_UNSUPPORTED', `The test pattern has no ${format.name}. It offers: ${offers}.`);
  }
  if (width < LEAST.width || height < LEAST.height) {
    throw invalid(`The test pattern needs at least ${LEAST.width}x${LEAST.height} pixels, not ${width}x${height}.`);
  }
  const initialize = still ? (info: FrameInfo) => new TestPattern(format, info.description).drawInto(info) : undefined;
  const pool = await FramePool.create({ ...request, width, height, format: format.name, fps, initialize });
  if (still) return new StillSource('test:still', pool, reporter);
  return new PacedSource('test', pool, new TestPattern(format, pool.description), reporter);
}
