// The second pass: from the samples of each pixel to the bytes of one plane. The plane is drawn as a texture of bytes,
// whatever they mean. So RGB of three bytes, words and a model's floats need only what every GPU can draw into.
import { assertDefined } from '../../base/errors.js';
import type { PlaneLayout } from '../../media/description.js';
import type { PixelFormat } from '../../media/formats.js';
import type { Job } from '../geometry.js';
import { channelsOf, isMipi, lettersOf, PREAMBLE, Uniforms } from './glsl.js';
import type { Pass, PlaneShape } from './messages.js';

/** What turns a sample `v` into the bits that stand for it in memory. */
function encoding({ tensor, shift = 0 }: PixelFormat, uniforms: Uniforms): string {
  if (tensor?.type !== 'float32') {
    const numbers = uniforms.add(shift, tensor?.type === 'int8' ? 0x80 : 0);
    return `(v << uint(${numbers}.x)) ^ uint(${numbers}.y)`;
  }
  const [divisor, bias] = { raw: [1, 0], signed: [127.5, -1], unsigned: [255, 0] }[tensor.normalization ?? 'unsigned'];
  const numbers = uniforms.add(divisor ?? 1, bias ?? 0);
  return `floatBitsToUint(float(v) / ${numbers}.x + ${numbers}.y)`;
}

/** The body of `uint value(int index, int y)`, which gives the row's samples in the order of memory. */
function valueFunction({ format }: Job, plane: number, uniforms: Uniforms): string {
  const shape = assertDefined(format.planes[plane]);
  const { mosaic, fields } = format;
  const channels = (letters: string): string =>
    uniforms.add(...Array.from(letters, (letter) => channelsOf(format).indexOf(letter)));
  if (mosaic) return `return pixel(index, y)[int(${channels(mosaic)}[(index & 1) + 2 * (y & 1)])];`;
  if (isMipi(format)) return 'return pixel(index, y).r;';
  if (fields)
    return `uvec4 p = pixel(index, y);\n  return p.r << ${fields[1] + fields[2]} | p.g << ${fields[2]} | p.b;`;

  const letters = lettersOf(shape);
  const { across, down } = shape;
  const start = `int x = index / ${letters.length} * ${across}, at = index % ${letters.length};
  int channel = int(${channels(letters)}[at]);`;
  if (across === 1) return `${start}\n  return pixel(x, y)[channel];`;
  const covered = Array.from(
    { length: across * down },
    (_, at) => `pixel(x + ${at % across}, y * ${down} + ${at >> 1})`,
  );
  const mean = `((${covered.join(' + ')})[channel] + ${covered.length / 2}u) / ${covered.length}u`;
  // In YUYV and its kin each pixel has luma of its own.
  return `${start}\n  return ${letters.includes('Y') ? 'channel == 0 ? pixel(x + at / 2, y).r : ' : ''}${mean};`;
}

/** The body of `uint byteAt(int at, int y)`. */
function byteFunction({ format }: Job, plane: number, uniforms: Uniforms): string {
  const shape = assertDefined(format.planes[plane]);
  const { bytes, across } = shape;
  if (!isMipi(format)) {
    const size = bytes / (lettersOf(shape).length || 1);
    return `uint v = value(at / ${size}, y);\n  return ((${encoding(format, uniforms)}) >> (8 * (at % ${size}))) & 255u;`;
  }
  const low = 8 / across;
  const rest = Array.from({ length: across }, (_, at) => `(value(x + ${at}, y) & ${2 ** low - 1}u) << ${at * low}`);
  return `int x = at / ${bytes} * ${across}, place = at % ${bytes};
  return place < ${across} ? value(x + place, y) >> ${low} : ${rest.join(' | ')};`;
}

/** The last texel of a row may reach into the row's padding. */
export function packPass(job: Job, plane: number, layout: PlaneLayout, texel: PlaneShape['texel']): Pass & PlaneShape {
  const uniforms = new Uniforms();
  const bytes = [0, 1, 2, 3].map((at) => (at < texel ? `byteAt(${texel} * p.x + ${at}, p.y)` : '0u'));
  const source = `${PREAMBLE}
uniform highp usampler2D plane0;
out vec4 result;
uvec4 pixel(int x, int y) {
  return texelFetch(plane0, min(ivec2(x, y), ivec2(${uniforms.add(job.width - 1, job.height - 1)}.xy)), 0);
}
uint value(int index, int y) {
  ${valueFunction(job, plane, uniforms)}
}
uint byteAt(int at, int y) {
  ${byteFunction(job, plane, uniforms)}
}
void main() {
  ivec2 p = ivec2(gl_FragCoord.xy);
  result = vec4(${bytes.join()}) / 255.0;
}`;
  return { ...uniforms.pass(source), texel, width: Math.ceil(layout.rowBytes / texel), height: layout.rows };
}
