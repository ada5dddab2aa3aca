// The YUV4MPEG2 file format: a line of text, then "FRAME\n" and planar samples for each frame.
import { FramewireError, assertDefined } from '../base/errors.js';
import { quote } from '../base/text.js';
import { type Channel, channelOf } from './channels.js';
import { MAX_DIMENSION, type PictureOptions, type StreamDescription } from './description.js';
import { aspectOf, detailsOf, FIELD_ORDERS } from './details.js';
import { formatOfCode } from './formats.js';
import { MAX_FPS, MIN_FPS } from './time.js';

export const Y4M_MAGIC = 'YUV4MPEG2';
export const MAX_HEADER_BYTES = 4096;

/** Y4M's colour spaces, and the formats with the same bytes. */
const COLOUR_SPACES = new Map([
  ['420', 'YU12'],
  ['420jpeg', 'YU12'],
  ['420mpeg2', 'YU12'],
  ['420paldv', 'YU12'],
  ['422', '422P'],
  ['444', 'YU24'],
  ['mono', 'GREY'],
  ['mono16', 'Y16'],
]);

function damaged(why: string): FramewireError {
  return new FramewireError('FILE_INVALID', why);
}

/** Parses the header line, without its newline. Errors are clauses, for the caller to put the file's name to. */
export function parseY4mHeader(line: string): PictureOptions {
  const [magic, ...fields] = line.trim().split(/\s+/);
  if (magic !== Y4M_MAGIC) throw damaged(`it does not start with ${Y4M_MAGIC}`);
  const field = (tag: string): string | undefined => fields.find((text) => text.startsWith(tag))?.slice(tag.length);

  const [width = 0, height = 0] = ['W', 'H'].map((tag) => {
    const text = field(tag) ?? '';
    if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= MAX_DIMENSION) return Number(text);
    throw damaged(`its header's ${tag} is ${quote(text)}, where a number from 1 to ${MAX_DIMENSION} belongs`);
  });

  const colourSpace = field('C') ?? '420';
  const format = COLOUR_SPACES.get(colourSpace);
  if (!format)
    throw damaged(`its colour space ${quote(colourSpace)} is not one of ${[...COLOUR_SPACES.keys()].join(' ')}`);

  const rate = field('F') ?? '0:0';
  const [numerator = NaN, denominator = NaN] = /^\d{1,9}:\d{1,9}$/.test(rate) ? rate.split(':').map(Number) : [];
  const unknown = numerator === 0 && denominator === 0;
  if (!unknown && !(numerator / denominator >= MIN_FPS && numerator / denominator <= MAX_FPS)) {
    throw damaged(`its header's F is ${quote(rate)}, where a rate such as 30:1, of at most ${MAX_FPS} fps, belongs`);
  }
  const range = field('XCOLORRANGE=') === 'FULL' ? 'full' : 'limited';
  const [across = 0, down = 0] = /^\d{1,9}:\d{1,9}$/.test(field('A') ?? '')
    ? (field('A') ?? '').split(':').map(Number)
    : [];
  const details = {
    pixelAspect: aspectOf(across, down),
    fieldOrder: FIELD_ORDERS['tb'.indexOf(field('I')?.[0] ?? 'p')],
  };
  const picture = { width, height, format, fps: unknown ? undefined : { numerator, denominator } };
  return { ...picture, colorimetry: { range }, ...detailsOf({ ...picture, ...details }) };
}

/** Turns frames of any 8-bit YUV or grey format into Y4M, by reordering their samples. */
export class Y4mPacker {
  readonly header: Buffer;
  readonly #description: StreamDescription;
  readonly #channels: Channel[];

  constructor(description: StreamDescription) {
    const {
      width,
      height,
      rate = { numerator: 30, denominator: 1 },
      pixelAspect: aspect = { numerator: 1, denominator: 1 },
    } = description;
    const format = formatOfCode(description.fourcc);
    this.#description = description;
    this.#channels = ['Y', 'U', 'V'].flatMap((letter) => (format && channelOf(format, letter, width, height)) ?? []);
    if (!format || this.#channels.length === 0) {
      throw new FramewireError(
        'FORMAT_UNSUPPORTED',
        `Y4M holds 8-bit YUV and grey, and this stream is ${description.format}. ` +
          'Write it raw, under another extension, or have the host use a format such as NV12.',
      );
    }
    const chroma = format.planes[this.#channels[1]?.plane ?? -1];
    const colourSpace = !chroma ? 'mono' : chroma.down === 2 ? '420mpeg2' : chroma.across === 2 ? '422' : '444';
    const range = description.colorimetry.range.toUpperCase();
    const fields = `W${width} H${height} F${rate.numerator}:${rate.denominator} I${description.fieldOrder?.[0] ?? 'p'} A${aspect.numerator}:${aspect.denominator} C${colourSpace}`;
    this.header = Buffer.from(`${Y4M_MAGIC} ${fields} XCOLORRANGE=${range}\n`);
  }

  /** Packs one frame, preceded by its FRAME line. */
  pack(planes: readonly Uint8Array[]): Buffer {
    const marker = 'FRAME\n';
    const out = Buffer.allocUnsafe(this.#channels.reduce((size, c) => size + c.width * c.height, marker.length));
    let at = out.write(marker);
    for (const { plane, offset, step, width, height } of this.#channels) {
      const view = assertDefined(planes[plane]);
      const { stride } = assertDefined(this.#description.planes[plane]);
      for (let row = 0; row < height; row++, at += width) {
        const from = row * stride + offset;
        if (step === 1) out.set(view.subarray(from, from + width), at);
        else for (let x = 0; x < width; x++) out[at + x] = view[from + x * step] ?? 0;
      }
    }
    return out;
  }
}
