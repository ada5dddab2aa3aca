import { invalid } from '../../base/errors.js';
import { DECODED_FORMAT, reduced, type Reduction } from '../../codec/decoded.js';
import { detailsAfter } from '../../image/details.js';
import { type Geometry, geometryOf, resolveJob, rotated, sameSize, type Size } from '../../image/geometry.js';
import { checkTransformOptions, CHOICES, MAX_TEXT_SIZE, type TransformOptions } from '../../image/options.js';
import { lowerRate } from '../../image/rate.js';
import { describe, MAX_DIMENSION } from '../../media/description.js';
import { formatNamed, pixelsOf } from '../../media/formats.js';
import { device, input, memory } from '../toolkit/common-keys.js';
import { defineType, requireRaw } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key, scalar } from '../toolkit/keys.js';

const clock = scalar(
  (given) =>
    (['local', 'utc'] as const).find((zone) => zone === given.trim().toLowerCase()) ?? field.parseBoolean(given),
  { enum: [true, false, 'local', 'utc'] },
);

/** Whether each pixel of the result has a colour of its own, which those of grey and of 4:2:0 do not. */
function hasFullChroma({ format = DECODED_FORMAT, matrix }: TransformOptions, { content }: Geometry): boolean {
  // Another matrix mixes colour into every pixel's luma.
  if (matrix) return true;
  const { family, planes } = pixelsOf(formatNamed(format));
  const even = [content.x, content.y, content.width, content.height].every((value) => value % 2 === 0);
  return family !== 'grey' && !(even && family === 'yuv' && planes.some(({ down }) => down === 2));
}

/**
 * The most that the input's sides can be divided by for the same result. A reduced picture has averages, as a shrunk one
 * does, so each sample of the result has to cover whole ones of it. That goes for its chroma too, which is half as fine.
 */
function reductionFor(options: TransformOptions, input: Size): Reduction {
  // A crop is given in the pixels of the whole picture.
  if (options.crop ?? options.undistort) return 1;
  const result = geometryOf(options, input);
  const { width, height } = rotated(result.content, options);
  const coarseness = hasFullChroma(options, result) ? 2 : 1;
  const suits = (reduction: Reduction): boolean =>
    input.width % (reduction * coarseness * width) === 0 &&
    input.height % (reduction * coarseness * height) === 0 &&
    sameSize(geometryOf(options, reduced(input, reduction)), result);
  return ([8, 4, 2] as const).find(suits) ?? 1;
}

export default defineType({
  about: 'Crops, scales and converts frames, and lowers their rate.',
  traits: ['passesOn', 'reshapes'],
  keys: {
    input,
    undistort: key(field.boolean, "Takes out the lens's distortion, and rectifies. The source needs a calibration."),
    crop: key(field.rectangle, 'The part to keep, as "WIDTHxHEIGHT+LEFT+TOP".'),
    flip: key(field.word(CHOICES.flip, { h: 'horizontal', v: 'vertical' }), 'Mirrors the picture, after the crop.'),
    rotate: key(field.rotation, 'Degrees clockwise, after the flip.'),
    resolution: key(field.resolution, 'The size of the result.'),
    width: key(field.integer(1, MAX_DIMENSION), 'The width of the result. Alone, it keeps the shape.'),
    height: key(field.integer(1, MAX_DIMENSION), 'The height of the result. Alone, it keeps the shape.'),
    fit: key(field.word(CHOICES.fit, { resize: 'stretch' }), 'letterbox keeps the shape, and pads.'),
    padding: key(field.integer(0, 255), 'The grey of the padding.'),
    format: key(field.format, 'The format of the result.'),
    layout: key(field.word(CHOICES.layout), 'packed is [H, W, C], and planar is [C, H, W].'),
    dtype: key(field.word(CHOICES.type), 'The type of each sample.'),
    normalization: key(field.word(CHOICES.normalization), 'For float32: 0 to 1, -1 to 1, or 0 to 255.'),
    matrix: key(field.word(CHOICES.matrix), 'The matrix of a YUV result.'),
    range: key(field.word(CHOICES.range), 'The range of the result.'),
    fps: key(field.rate, 'The most frames a second.'),
    text: key(
      scalar((given) => given, field.TEXT),
      'Burned into the picture.',
    ),
    clock: key(clock, 'Burns in the time of capture.'),
    textPosition: key(field.word(CHOICES.textPosition), 'The corner for the text and the clock.'),
    textSize: key(field.integer(1, MAX_TEXT_SIZE), 'The height of a line in pixels.'),
    backend: key(field.word(CHOICES.backend), 'auto takes the first that fits.'),
    device,
    ...memory,
  },

  overrules: (own) => (own.has('width') || own.has('height') ? ['resolution'] : []),

  create({ resolution, dtype, fps, ...own }, context) {
    requireRaw(context);
    if (resolution && (own.width ?? own.height) !== undefined) {
      throw invalid('resolution already gives the width and the height. Leave out one or the other.');
    }
    const options: TransformOptions & { input?: string } = { ...own, ...resolution, type: dtype };
    delete options.input;
    checkTransformOptions(options);
    const { picture: given } = context.input;
    const job = given && !given.compressed ? resolveJob(options, given) : undefined;
    const picture = job && {
      width: job.width,
      height: job.height,
      format: job.format.name,
      fps: lowerRate(given?.rate, fps),
      ...detailsAfter(job.input, job, options),
    };
    return {
      takes: (stream) => ({ reduction: reductionFor(options, stream) }),
      gives: { coding: 'raw', picture: picture && describe(picture, [], { kind: 'memfd' }) },
      open: async (node) => (await import('./transform-node.js')).openTransform(options, fps, node),
    };
  },
});
