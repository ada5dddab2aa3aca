// The first pass: from the input's planes to one texel for each pixel of the result, which holds its samples as whole
// numbers. It crops, turns, scales, undistorts, pads and converts the colours, with the same filters as the CPU.
//
// The input is read as layers: samples that lie on one grid, such as NV12's luma and its chroma. A shader depends only
// on how the layers are stored. Sizes, orders and colours are uniforms, so few shaders serve all formats.
import { assertDefined } from '../../base/errors.js';
import type { Calibration } from '../../media/calibration.js';
import { alignUp } from '../../media/description.js';
import { formatNamed, type PixelFormat, pixelsOf } from '../../media/formats.js';
import { type Colours, formulaFor } from '../colour.js';
import { pixelMapOf } from '../details.js';
import { type Job, rotated, sameSize } from '../geometry.js';
import { DEFAULT_PADDING } from '../renderer.js';
import { IDENTITY, undistorted } from '../undistortion.js';
import { channelsOf, isMipi, lettersOf, PREAMBLE, Uniforms } from './glsl.js';
import type { Pass, PlaneShape } from './messages.js';

/** The most points along each side of a pixel that undistortion averages when it shrinks. */
const MOST_POINTS = 16;

interface Layer {
  /** The body of `vec4 fetch(ivec2 p)`, which gives the numbers of one place in the layer. */
  readonly fetch: string;
  /** For each of those numbers: the component that it is of, and what one of it is worth there. */
  readonly parts: readonly (readonly [letter: string, worth: number])[];
  /** Pixels for each place. */
  readonly across: number;
  readonly down: number;
}

const isSwapped = ({ options }: Job): boolean => (options.rotate ?? 0) % 180 !== 0;

/** How many pixels across and down share a sample of chroma. */
function sharesOf({ format }: Pick<Job, 'format'>): [number, number] {
  const shape = format.planes.find((each) => each.across > 1 && lettersOf(each).includes('U'));
  return [shape?.across ?? 1, shape?.down ?? 1];
}

const texelAt = (plane: number, place: string): string => `round(255.0 * texelFetch(plane${plane}, ${place}, 0))`;
const byteAt = (x: string): string => `${texelAt(0, `ivec2(${x}, p.y)`)}.r`;
const eachOnce = (letters: string): Layer['parts'] => Array.from(letters, (letter) => [letter, 1]);

/** Groups of three or five bytes have no texel of their own, and are read byte by byte. */
export function inputShapes({ input }: Job): PlaneShape[] {
  return formatNamed(input.format).planes.map(({ bytes }, plane) => {
    const { rowBytes, rows } = assertDefined(input.planes[plane]);
    const texel = bytes === 2 || bytes === 4 ? bytes : 1;
    return { texel, width: rowBytes / texel, height: rows };
  });
}

/** The body of `float value(ivec2 p)`, for a format that has one number for each pixel. */
function valueReader(format: PixelFormat): string {
  const { bytes, across } = assertDefined(format.planes[0]);
  if (!isMipi(format)) return `return dot(${texelAt(0, 'p')}.rg, vec2(1.0, ${bytes === 2 ? '256.0' : '0.0'}));`;
  const low = 8 / across;
  return `int first = p.x / ${across} * ${bytes}, at = p.x % ${across};
  int high = int(${byteAt('first + at')}), rest = int(${byteAt(`first + ${across}`)});
  return float((high << ${low}) | ((rest >> (at * ${low})) & ${2 ** low - 1}));`;
}

/** Bilinear, and mirrored at the edges of the crop, which keeps each neighbour's colour. */
function demosaic(mosaic: string, { crop }: Job, uniforms: Uniforms): string {
  const red = mosaic.indexOf('R');
  const edges = uniforms.add(crop.x, crop.y, crop.x + crop.width - 1, crop.y + crop.height - 1);
  return `ivec4 edges = ivec4(${edges});
  ivec2 inward = min(edges.zw - edges.xy, 1), phase = (p + ivec2(${uniforms.add(red & 1, red >> 1)}.xy)) & 1;
  ivec2 a = p - 1 + ivec2(equal(p, edges.xy)) * (1 + inward), b = p + 1 - ivec2(equal(p, edges.zw)) * (1 + inward);
  float centre = value(p), corners = (value(a) + value(b) + value(ivec2(a.x, b.y)) + value(ivec2(b.x, a.y))) / 4.0;
  float across = (value(ivec2(a.x, p.y)) + value(ivec2(b.x, p.y))) / 2.0;
  float down = (value(ivec2(p.x, a.y)) + value(ivec2(p.x, b.y))) / 2.0;
  vec4 colour = phase.x == phase.y ? vec4(centre, (across + down) / 2.0, corners, 0.0) : vec4(across, centre, down, 0.0);
  return phase.y == 0 ? colour : colour.bgra;`;
}

function layersOf(job: Job, uniforms: Uniforms): Layer[] {
  const format = formatNamed(job.input.format);
  const { mosaic, fields } = format;
  const only = (fetch: string, letters: string): Layer[] => [{ fetch, parts: eachOnce(letters), across: 1, down: 1 }];
  if (mosaic) return only(demosaic(mosaic, job, uniforms), 'RGB');
  if (isMipi(format)) return only('return vec4(value(p), 0.0, 0.0, 0.0);', 'Y');
  if (fields) {
    const [, green, blue] = fields;
    const masks = fields.map((bits) => 2 ** bits - 1).join();
    return only(`return vec4((ivec3(value(p)) >> ivec3(${green + blue}, ${blue}, 0)) & ivec3(${masks}), 0.0);`, 'RGB');
  }
  return format.planes.flatMap((shape, plane): Layer[] => {
    const { bytes, across, down } = shape;
    const letters = lettersOf(shape);
    if (bytes === 3)
      return only(`return vec4(${[0, 1, 2].map((at) => byteAt(`3 * p.x + ${at}`)).join()}, 0.0);`, letters);
    const size = bytes / letters.length;
    const parts = Array.from({ length: bytes }, (_, at) => [letters.charAt(at / size), 256 ** (at % size)] as const);
    const fetch = `return ${texelAt(plane, 'p')};`;
    if (!/Y.Y/.test(letters)) return [{ fetch, parts, across, down }];
    // YUYV and its kin have two pixels' luma in each texel.
    const luma = `vec4 t = ${texelAt(0, 'ivec2(p.x >> 1, p.y)')};\n  return (p.x & 1) == 0 ? t : t.barg;`;
    const chroma = parts.map(([letter, worth]) => [letter, letter === 'Y' ? 0 : worth] as const);
    const pair = Array.from(letters.slice(0, 2), (letter) => [letter, Number(letter === 'Y')] as const);
    return [...only(luma, '').map((layer) => ({ ...layer, parts: pair })), { fetch, parts: chroma, across, down }];
  });
}

/**
 * A layer's function gives its mean over a box around a point of the input. A box as wide as one sample is bilinear
 * interpolation, and one as wide as a sample of the result is averaging by area. `size` is that sample's, in pixels of
 * the input. `part` is the corners of the share of the box to take, from -0.5 to 0.5. With `cut`, the box is first cut to
 * the crop.
 */
function layerFunction(layer: Layer, index: number, job: Job, uniforms: Uniforms): string {
  const { x, y, width, height } = job.options.undistort ? { ...job.input, x: 0, y: 0 } : job.crop;
  const { across, down } = layer;
  const last = [Math.ceil((x + width) / across) - 1, Math.ceil((y + height) / down) - 1];
  const edges = uniforms.add(Math.floor(x / across), Math.floor(y / down), ...last);
  const grid = uniforms.add(1 / across, 1 / down);
  return `vec4 fetch${index}(ivec2 p) {
  ${layer.fetch}
}
vec4 layer${index}(vec2 point, vec2 size, vec4 part, bool cut) {
  vec2 centre = point * ${grid}.xy, box = max(size * ${grid}.xy, 1.0);
  ivec4 edges = ivec4(${edges});
  if (cut) {
    vec2 end = vec2(edges.zw + 1), low = clamp(centre - box / 2.0, vec2(edges.xy), end - 0.05);
    box = max(min(centre + box / 2.0, end) - low, 0.05);
    centre = low + box / 2.0;
  }
  vec2 from = centre + box * part.xy, to = centre + box * part.zw;
  ivec2 first = ivec2(floor(from + 0.002)), last = ivec2(floor(to - 0.002));
  vec4 sum = vec4(0.0);
  float total = 0.0;
  for (int y = first.y; y <= last.y; y++) {
    for (int x = first.x; x <= last.x; x++) {
      vec2 cover = min(vec2(x, y) + 1.0, to) - max(vec2(x, y), from);
      sum += cover.x * cover.y * fetch${index}(clamp(ivec2(x, y), edges.xy, edges.zw));
      total += cover.x * cover.y;
    }
  }
  return sum / total;
}`;
}

/** A function that gives the result's samples at a point of the input. Those that are not `wanted` are of no use. */
function colourFunction(name: string, wanted: RegExp, job: Job, layers: Layer[], uniforms: Uniforms): string {
  const from = { format: formatNamed(job.input.format), colorimetry: job.input.colorimetry };
  const letters = Array.from(channelsOf(job.format));
  const formulas = letters.map((letter) => formulaFor(from, job, letter));
  const sources = formulas.flatMap(({ terms }, at) => (wanted.test(letters[at] ?? '') ? terms : []));
  const terms = layers.flatMap(({ parts }, index) => {
    if (!parts.some(([letter, worth]) => worth !== 0 && sources.some(([source]) => source === letter))) return [];
    const columns = [0, 1, 2, 3].map((at) => {
      const [source, worth] = parts[at] ?? ['', 0];
      return uniforms.add(...formulas.map(({ terms: all }) => worth * (new Map(all).get(source) ?? 0)));
    });
    return `mat4(${columns.join()}) * layer${index}(point, size, part, ${name === 'chroma'})`;
  });
  const sum = [uniforms.add(...formulas.map(({ bias }) => bias)), ...terms].join(' + ');
  return `vec4 ${name}(vec2 point, vec2 size, vec4 part) { return ${sum}; }`;
}

/** The result's samples for a grey from 0 to 255. */
function greyOf(job: Job, grey: number): number[] {
  const from: Colours = { format: formatNamed('RGB3'), colorimetry: { ...job.colorimetry, range: 'full' } };
  return Array.from(channelsOf(job.format), (letter) => {
    const { terms, bias } = formulaFor(from, job, letter);
    return terms.reduce((total, [, weight]) => total + weight * grey, bias);
  });
}

/** The function that gives the samples at a point of the undistorted picture. What the lens did not see is black. */
function undistortFunction(job: Job, lens: Calibration, footprint: number[], uniforms: Uniforms): string {
  const ideal = undistorted(lens);
  const rotation = lens.rectification ?? IDENTITY;
  const rows = [0, 3, 6].map((row) => `${uniforms.add(...rotation.slice(row, row + 3))}.xyz`);
  const [matrix, idealMatrix] = [lens, ideal].map(({ fx, fy, cx, cy }) => uniforms.add(fx, fy, cx + 0.5, cy + 0.5));
  const points = footprint.map((side) => Math.min(MOST_POINTS, Math.ceil(side - 0.01)));
  const spread = uniforms.add(...footprint.map((side, axis) => side / Math.max(1, points[axis] ?? 1)), ...points);
  const distorted =
    lens.model === 'fisheye'
      ? `float radius = max(sqrt(s), 1e-6), angle = atan(radius), t = angle * angle;
  vec2 bent = p * angle * (1.0 + t * (k.x + t * (k.y + t * (k.z + t * k.w)))) / radius;`
      : `float gain = (1.0 + s * (k.x + s * (k.y + s * l.x))) / (1.0 + s * (l.y + s * (l.z + s * l.w)));
  vec2 bent = gain * p + 2.0 * k.zw * p.x * p.y + k.wz * (s + 2.0 * p * p);`;
  return `vec4 seen(vec2 point) {
  vec4 k = ${uniforms.add(...lens.distortion.slice(0, 4))}, l = ${uniforms.add(...lens.distortion.slice(4, 8))};
  vec4 matrix = ${matrix ?? ''}, ideal = ${idealMatrix ?? ''};
  vec3 ray = mat3(${rows.join()}) * vec3((point - ideal.zw) / ideal.xy, 1.0);
  vec2 p = ray.xy / ray.z;
  float s = dot(p, p);
  ${distorted}
  vec2 at = bent * matrix.xy + matrix.zw, size = ${uniforms.add(job.input.width, job.input.height)}.xy;
  bool inside = ray.z > 0.0 && all(greaterThanEqual(at, vec2(0.0))) && all(lessThanEqual(at, size));
  // The second pass averages the pixels of a subsampled result, so each of them needs only its share of a sample.
  vec2 shares = ${uniforms.add(...(isSwapped(job) ? sharesOf(job).reverse() : sharesOf(job)))}.xy;
  vec4 samples = colour(inside ? at : vec2(0.0), shares, WHOLE / shares.xyxy);
  return inside ? samples : ${uniforms.add(...greyOf(job, 0))};
}
vec4 straightened(vec2 point) {
  vec2 count = max(${spread}.zw, 1.0);
  vec4 sum = vec4(0.0);
  for (float y = 0.5; y < count.y; y++) {
    for (float x = 0.5; x < count.x; x++) sum += seen(point + (vec2(x, y) - count / 2.0) * ${spread}.xy);
  }
  return sum / (count.x * count.y);
}`;
}

/** How the crop comes to lie in the content. The functions take the GLSL of a point of the result, and give GLSL. */
interface Mapping {
  /** The size of a pixel of the result, in pixels of the input. */
  readonly footprint: number[];
  readonly covers: (at: string) => string;
  readonly pointOf: (at: string) => string;
}

function mapping(job: Job, uniforms: Uniforms): Mapping {
  const { content } = job;
  const { swap, scale, shift } = pixelMapOf(job, job.options);
  // A pixel map goes from the input's centres to the result's. The shader goes the other way, and counts from corners.
  const rows = (swap ? ([1, 0] as const) : ([0, 1] as const)).map((axis) => {
    const step = 1 / scale[axis];
    return uniforms.add(axis === 0 ? step : 0, axis === 1 ? step : 0, 0.5 - (shift[axis] + 0.5) * step);
  });
  const area = uniforms.add(content.x, content.y, content.x + content.width, content.y + content.height);
  return {
    footprint: (swap ? scale.toReversed() : scale).map((factor) => 1 / Math.abs(factor)),
    covers: (at: string): string => `all(greaterThan(${at}, ${area}.xy)) && all(lessThan(${at}, ${area}.zw))`,
    pointOf: (at: string): string => `vec2(${rows.map((row) => `dot(${row}.xyz, vec3(${at}, 1.0))`).join()})`,
  };
}

/** An area, grown to whole samples. */
function covering({ x, y, width, height }: Job['crop'], [across, down]: [number, number]): Job['crop'] {
  const left = x - (x % across);
  const top = y - (y % down);
  return { x: left, y: top, width: alignUp(x + width - left, across), height: alignUp(y + height - top, down) };
}

/**
 * The statements that give a subsampled result its chroma. As on the CPU, a sample stands for the part of the crop
 * that its own pixels show, unless the crop has just as many samples itself. Each pixel takes an equal part of its
 * sample's box, and the second pass averages them.
 */
function chromaStatements(job: Job, uniforms: Uniforms): string {
  const shares = sharesOf(job);
  const content = covering(job.content, shares);
  const given = sharesOf({ format: formatNamed(job.input.format) });
  const whole = covering(job.crop, given);
  const samples = rotated({ width: content.width / shares[0], height: content.height / shares[1] }, job.options);
  const isUnscaled =
    whole.x === job.crop.x &&
    whole.y === job.crop.y &&
    sameSize(samples, { width: whole.width / given[0], height: whole.height / given[1] });
  const sampleForSample = mapping({ ...job, content, crop: whole }, uniforms);
  const { covers } = sampleForSample;
  const { footprint, pointOf } = isUnscaled ? sampleForSample : mapping(job, uniforms);
  const turned = isSwapped(job) ? shares.toReversed() : shares;
  const size = uniforms.add(...footprint.map((side, axis) => side * (turned[axis] ?? 1)), Number(isSwapped(job)));
  return `vec4 grid = ${uniforms.add(...shares, job.width, job.height)};
  vec2 corner = floor(at / grid.xy) * grid.xy, count = min(grid.xy, grid.zw - corner), centre = corner + grid.xy / 2.0;
  vec4 part = (at.xyxy - corner.xyxy + WHOLE) / count.xyxy - 0.5;
  if (${covers('at')}) samples.gb = chroma(${pointOf('centre')}, ${size}.xy, ${size}.z > 0.0 ? part.yxwz : part).gb;`;
}

export function scalePass(job: Job): Pass {
  const { options, input } = job;
  const uniforms = new Uniforms();
  const { footprint, covers, pointOf } = mapping(job, uniforms);
  const lens = options.undistort ? input.calibration : undefined;
  const hasOwnChroma = !lens && sharesOf(job)[0] > 1;
  const format = formatNamed(input.format);
  const layers = layersOf(job, uniforms);
  const most = Array.from(channelsOf(job.format), (letter) => formulaFor(job, job, letter).max);
  const source = [
    PREAMBLE,
    'const vec4 WHOLE = vec4(-0.5, -0.5, 0.5, 0.5);',
    ...format.planes.map((_, plane) => `uniform highp sampler2D plane${plane};`),
    'out highp uvec4 result;',
    (format.mosaic ?? pixelsOf(format).fields ?? isMipi(format))
      ? `float value(ivec2 p) {\n  ${valueReader(format)}\n}`
      : '',
    ...layers.map((layer, index) => layerFunction(layer, index, job, uniforms)),
    colourFunction('colour', hasOwnChroma ? /[^UV]/ : /./, job, layers, uniforms),
    hasOwnChroma ? colourFunction('chroma', /[UV]/, job, layers, uniforms) : '',
    lens ? undistortFunction(job, lens, footprint, uniforms) : '',
    `void main() {
  vec2 at = gl_FragCoord.xy, point = ${pointOf('at')};
  vec4 samples = ${uniforms.add(...greyOf(job, options.padding ?? DEFAULT_PADDING))};
  if (${covers('at')}) samples = ${lens ? 'straightened(point)' : `colour(point, ${uniforms.add(...footprint)}.xy, WHOLE)`};
  ${hasOwnChroma ? chromaStatements(job, uniforms) : ''}
  result = uvec4(clamp(samples, vec4(0.0), ${uniforms.add(...most)}) + 0.5);
}`,
  ];
  return uniforms.pass(source.join('\n'));
}
