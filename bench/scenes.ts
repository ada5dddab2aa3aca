// Renders printed targets as a camera would see them, so that the truth is known. The tests use it too.
// It shares no geometry with the detectors.
import { type Drawing, drawRingBoard, drawTag, type GreyImage } from 'framewire/markers';

export type Point = readonly [number, number];
type Vector = readonly [number, number, number];

export interface Lens {
  width: number;
  height: number;
  fx: number;
  fy: number;
  cx: number;
  cy: number;
  model: 'pinhole';
  /** Only the first term counts. */
  distortion: number[];
}

export function lens(width: number, height: number, focal: number, k1 = 0): Lens {
  return {
    width,
    height,
    fx: focal,
    fy: focal,
    cx: width / 2 - 3,
    cy: height / 2 + 2,
    model: 'pinhole',
    distortion: [k1, 0, 0, 0, 0],
  };
}

/** A page's axes and its middle, in the camera's frame, in millimetres. */
export interface Placement {
  x: Vector;
  y: Vector;
  middle: Vector;
}

const dot = (a: Vector, b: Vector): number => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a: Vector, b: Vector): Vector => [
  a[1] * b[2] - a[2] * b[1],
  a[2] * b[0] - a[0] * b[2],
  a[0] * b[1] - a[1] * b[0],
];

/** Numbers from 0 to 1. */
export function generator(seed: number): () => number {
  let state = seed;
  return () => {
    let mixed = (state = (state + 0x9e3779b9) | 0);
    mixed = Math.imul(mixed ^ (mixed >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  };
}

/** At a pixel, with `scale` pixels to the millimetre. It is spun in its plane, then tilted about a line at `axis`. In degrees. */
export function place(
  { fx, cx, cy }: Lens,
  at: Point,
  scale: number,
  { spin = 0, tilt = 0, axis = 0 } = {},
): Placement {
  const [s = 0, t = 0, a = 0] = [spin, tilt, axis].map((degrees) => (degrees * Math.PI) / 180);
  const turned = (angle: number): Vector => {
    const [along, across] = [Math.cos(angle - a), Math.sin(angle - a)];
    const flat = across * Math.cos(t);
    return [along * Math.cos(a) - flat * Math.sin(a), along * Math.sin(a) + flat * Math.cos(a), across * Math.sin(t)];
  };
  return { x: turned(s), y: turned(s + Math.PI / 2), middle: [(at[0] - cx) / scale, (at[1] - cy) / scale, fx / scale] };
}

/** The pixel of a point that is given in millimetres from the page's middle. */
export function pixelOf({ fx, cx, cy, distortion: [k1 = 0] }: Lens, { x, y, middle }: Placement, [u, v]: Point): Point {
  const [px = 0, py = 0, pz = 1] = ([0, 1, 2] as const).map((at) => middle[at] + u * x[at] + v * y[at]);
  const by = (fx / pz) * (1 + (k1 * (px * px + py * py)) / (pz * pz));
  return [px * by + cx, py * by + cy];
}

const [BLACK, WHITE, SAMPLES] = [30, 220, 4];

/** What a camera does to a picture, besides blur and noise. */
export interface Faults {
  /** Multiplies the light. Above 1.16, white paper is clipped. */
  exposure?: number;
  /** The light is raised to the power of 1 over this. */
  gamma?: number;
  /** The length of a smear, in pixels. */
  motion?: number;
  /** How many bits of each pixel are kept. */
  bits?: number;
}

/** Grows the black of a print by so many of its pixels, or shrinks it by a negative number of them. */
function spreadInk({ data, width, height }: GreyImage, pixels: number): GreyImage {
  const pick = pixels > 0 ? Math.min : Math.max;
  let from = data;
  for (let round = 0; round < 2 * Math.abs(pixels); round++) {
    const apart = round % 2 ? width : 1;
    from = from.map((value, at, all) => pick(value, all[at - apart] ?? value, all[at + apart] ?? value));
  }
  return { data: from, width, height };
}

export class Canvas {
  /** How far ink runs beyond its edges, in millimetres. A starved printer has a negative one. */
  inkSpread = 0;
  readonly #pixels: Float32Array;

  constructor(
    readonly camera: Lens,
    background: ArrayLike<number> | number = 140,
  ) {
    const count = camera.width * camera.height;
    this.#pixels =
      typeof background === 'number' ? new Float32Array(count).fill(background) : Float32Array.from(background);
  }

  /** `print` is a picture of the page, with so many pixels to the millimetre. */
  paste(page: Pick<Drawing, 'width' | 'height'>, print: GreyImage, density: number, placement: Placement): this {
    const {
      width,
      height,
      fx,
      cx,
      cy,
      distortion: [k1 = 0],
    } = this.camera;
    const { x, y, middle } = placement;
    const [toU, toV, normal] = [cross(y, middle), cross(middle, x), cross(x, y)];
    const shade = (column: number, row: number): number | undefined => {
      const [dx, dy] = [(column - cx) / fx, (row - cy) / fx];
      let by = 1;
      for (let round = 0; k1 !== 0 && round < 4; round++) {
        const bend = k1 * by * by * (dx * dx + dy * dy);
        by -= (by * (1 + bend) - 1) / (1 + 3 * bend);
      }
      const ray: Vector = [dx * by, dy * by, 1];
      const u = (dot(toU, ray) / dot(normal, ray) + page.width / 2) * density - 0.5;
      const v = (dot(toV, ray) / dot(normal, ray) + page.height / 2) * density - 0.5;
      if (!(u >= 0 && v >= 0 && u < print.width - 1 && v < print.height - 1)) return undefined;
      const [at, right] = [(v | 0) * print.width + (u | 0), u - (u | 0)];
      const upper = (print.data[at] ?? 0) * (1 - right) + (print.data[at + 1] ?? 0) * right;
      const lower = (print.data[at + print.width] ?? 0) * (1 - right) + (print.data[at + print.width + 1] ?? 0) * right;
      return BLACK + ((upper + (lower - upper) * (v - (v | 0))) * (WHITE - BLACK)) / 255;
    };
    const outline = [-1, 0, 1].flatMap((u) =>
      [-1, 0, 1].map((v) => pixelOf(this.camera, placement, [(u * page.width) / 2, (v * page.height) / 2])),
    );
    const [xs, ys] = [outline.map((point) => point[0]), outline.map((point) => point[1])];
    const [left, right] = [Math.max(0, Math.floor(Math.min(...xs))), Math.min(width - 1, Math.max(...xs) + 1)];
    const bottom = Math.min(height - 1, Math.max(...ys) + 1);
    for (let row = Math.max(0, Math.floor(Math.min(...ys))); row <= bottom; row++) {
      for (let column = left; column <= right; column++) {
        let sum = 0;
        for (let at = 0; at < SAMPLES ** 2; at++) {
          // No two samples share a row or a column, which suits edges at any angle.
          const [across, down] = [
            (at + 0.5) / SAMPLES ** 2 - 0.5,
            (((at * 7) % SAMPLES ** 2) + 0.5) / SAMPLES ** 2 - 0.5,
          ];
          sum += shade(column + across, row + down) ?? this.#pixels[row * width + column] ?? 0;
        }
        this.#pixels[row * width + column] = sum / SAMPLES ** 2;
      }
    }
    return this;
  }

  draw(drawing: Drawing, placement: Placement): this {
    const density = (3 * this.camera.fx) / placement.middle[2];
    const print = spreadInk(drawing.pixels(25.4 * density), Math.round(this.inkSpread * density));
    return this.paste(drawing, print, density, placement);
  }

  /** With Gaussian blur and noise, each of that σ. */
  expose(blur = 0.8, noise = 2, seed = 1, { exposure = 1, gamma = 1, motion = 0, bits = 8 }: Faults = {}): GreyImage {
    const [{ width, height }, reach, random] = [this.camera, Math.ceil(3.5 * blur), generator(seed)];
    const weights = Float32Array.from({ length: 2 * reach + 1 }, (_, at) =>
      Math.exp(-((at - reach) ** 2) / (2 * blur * blur || 1)),
    );
    const total = weights.reduce((sum, each) => sum + each);
    /** Blurs along rows, and turns the picture over its diagonal. */
    const pass = (from: Float32Array, across: number, down: number): Float32Array => {
      const to = new Float32Array(from.length);
      for (let y = 0; y < down; y++) {
        for (let x = 0; x < across; x++) {
          let sum = 0;
          for (let at = -reach; at <= reach; at++)
            sum += (weights[at + reach] ?? 0) * (from[y * across + Math.max(0, Math.min(across - 1, x + at))] ?? 0);
          to[x * down + y] = sum / total;
        }
      }
      return to;
    };
    const blurred = pass(pass(this.#smeared(motion, seed), width, height), height, width);
    const step = 2 ** (8 - bits);
    const noisy = blurred.map((light) => {
      const value = gamma === 1 ? exposure * light : 255 * ((exposure * light) / 255) ** (1 / gamma);
      const sensed = value + noise * 2 * (random() + random() + random() - 1.5);
      return step === 1 ? sensed : step * Math.round(sensed / step);
    });
    return { data: new Uint8Array(new Uint8ClampedArray(noisy).buffer), width, height };
  }

  /** The smear is centred on each pixel, so the truth stays where it is. `angle` is in radians. */
  #smeared(length: number, angle: number): Float32Array {
    if (length === 0) return this.#pixels;
    const offsets = Array.from({ length }, (_, at) => at - (length - 1) / 2).map(
      (along) => Math.round(along * Math.sin(angle)) * this.camera.width + Math.round(along * Math.cos(angle)),
    );
    return this.#pixels.map(
      (value, at, all) => offsets.reduce((sum, offset) => sum + (all[at + offset] ?? value), 0) / length,
    );
  }
}

/** Sets of tags as real cameras and printers give them. `jpeg` is a quality, which the benchmark has OpenCV apply. */
export const HARD_SETS: Readonly<
  Record<string, Faults & { blur?: number; noise?: number; inkSpread?: number; jpeg?: number }>
> = {
  'exposed 3 times': { exposure: 3, blur: 1.2 },
  'exposed 6 times': { exposure: 6, blur: 1 },
  'exposed a tenth': { exposure: 0.1, noise: 1 },
  'gamma 2.2': { gamma: 2.2, blur: 1.2 },
  'gamma 0.45': { gamma: 0.45, blur: 1.2 },
  'ink spread by 0.2 cells': { inkSpread: 2.5 },
  'ink short by 0.2 cells': { inkSpread: -2.5 },
  'motion of 7 px': { motion: 7 },
  'JPEG of quality 15': { jpeg: 15 },
  '3 bits': { bits: 3 },
};

export interface TrueTag {
  id: number;
  corners: Point[];
  placement: Placement;
}

export const TAG_MM = 100;

/** Adds a tag of so many pixels a side. */
export function addTag(
  canvas: Canvas,
  id: number,
  at: Point,
  side: number,
  angles: Parameters<typeof place>[3],
  family?: string,
): TrueTag {
  const placement = place(canvas.camera, at, side / TAG_MM, angles);
  canvas.draw(
    drawTag({ family, id, size: TAG_MM / 1000, marginMm: family === 'tagStandard41h12' ? 10 : 0 }),
    placement,
  );
  const corners = [0, 1, 2, 3].map((at) =>
    pixelOf(canvas.camera, placement, [at % 3 ? TAG_MM / 2 : -TAG_MM / 2, at > 1 ? TAG_MM / 2 : -TAG_MM / 2]),
  );
  return { id, corners, placement };
}

/** Fifteen tag36h11 tags in five columns, of sides within `sides`, tilted by up to 60°. */
export function scatterTags(canvas: Canvas, [least, most]: Point, random: () => number): TrueTag[] {
  const { width, height } = canvas.camera;
  return Array.from({ length: 15 }, (_, at) => {
    const centre: Point = [
      (((at % 5) + 0.45 + 0.1 * random()) * width) / 5,
      ((Math.floor(at / 5) + 0.45 + 0.1 * random()) * height) / 3,
    ];
    const angles = { spin: 360 * random(), tilt: 60 * random(), axis: 360 * random() };
    return addTag(canvas, at * 39 + Math.floor(39 * random()), centre, least + (most - least) * random(), angles);
  });
}

/** Adds the default ring board, with markers of so many pixels across. Gives their centres, by id. */
export function addRings(canvas: Canvas, diameter: number, angles: Parameters<typeof place>[3]): Point[] {
  const { camera } = canvas;
  const placement = place(camera, [camera.width / 2, camera.height / 2], diameter / 9.6, angles);
  canvas.draw(drawRingBoard(undefined, { marginMm: 8, scaleBar: false }), placement);
  return Array.from({ length: 15 }, (_, row) =>
    Array.from({ length: 14 - (row % 2) }, (_, column) =>
      pixelOf(camera, placement, [8 * Math.sqrt(3) * (column - 6.5 + (row % 2) / 2), 12 * (row - 7)]),
    ),
  ).flat();
}
