// The conformance suite for transforms. Every back end runs these cases, and ffmpeg says what should come out.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { Transformer } from 'framewire/image';
import { beforeAll, expect, test } from 'vitest';
import { ffmpeg, psnr } from './ffmpeg.js';
import { packed } from './frames.js';
import { frameOf, LAYOUTS } from './layouts.js';

export const SIZE = { width: 192, height: 128 };
/** Saturated, with no symmetry, and soft enough that filters which differ only in kind agree on it. */
const SCENE = `testsrc2=size=${SIZE.width}x${SIZE.height},format=gbrp,gblur=sigma=3:steps=3,format=rgb24`;
const FLAGS = 'flags=area+accurate_rnd+full_chroma_int+full_chroma_inp';
const TURNS = {
  horizontal: 'hflip',
  vertical: 'vflip',
  both: 'hflip,vflip',
  90: 'transpose=clock',
  180: 'hflip,vflip',
  270: 'transpose=cclock',
};

/** Releases nothing of the caller's. Resolves to the result's bytes, and what is known of it. */
export async function transformed(frame, options) {
  const transformer = new Transformer(options);
  try {
    const result = await transformer.convert(frame);
    const { description } = result;
    const bytes = packed(result);
    result.release();
    return { bytes, description, status: transformer.status() };
  } finally {
    await transformer.close();
  }
}

/** `options` are for the transform. `size` is that of the picture in the result, and `at` its place in a letterbox. */
function check(from, options, { colours = {}, size, at, ...rest } = {}) {
  const to = options.format ?? from;
  const isYuv = (name) => /^(nv|yu|uy|yv|p0)/.test(LAYOUTS[name].pixels);
  const input = { matrix: 'bt601', range: isYuv(from) ? 'limited' : 'full', ...colours };
  const output = {
    matrix: options.matrix ?? input.matrix,
    range: options.range ?? (isYuv(to) ? (isYuv(from) ? input.range : 'limited') : 'full'),
  };
  const name = `${from}${Object.values(colours)
    .map((word) => ` ${word}`)
    .join('')} with ${JSON.stringify(options)}`;
  return { name, from, to, options, input, output, size, at, ...rest };
}

const every = Object.keys(LAYOUTS);
const USUAL = ['NV12', 'YUYV', 'RGB3'];
const CROP = { x: 34, y: 20, width: 120, height: 72 };
const [MATRICES, RANGES] = [
  ['bt601', 'bt709', 'bt2020', 'smpte240m'],
  ['limited', 'full'],
];

export const CASES = [
  ...every.map((from) => check(from, { format: from === 'RGB3' ? 'BGR3' : 'RGB3' })),
  ...every.filter((format) => format !== 'RGB3').map((format) => check('RGB3', { format })),
  ...every.map((from) => check(from, { width: 96, height: 80, rotate: 180 })),
  ...['YUYV', 'YU12', 'NV24', 'P010', 'GREY', 'AB24', 'AR24', 'BGR3'].map((format) => check('NV12', { format })),
  ...['NV12', 'UYVY', 'GREY', 'XB24'].map((format) => check('YUYV', { format })),
  ...MATRICES.flatMap((matrix) =>
    RANGES.flatMap((range) => [
      check('YU24', { format: 'RGB3' }, { colours: { matrix, range }, peak: 3 }),
      check('YU24', { format: 'AR24' }, { colours: { matrix, range }, peak: 3 }),
      check('RGB3', { format: 'YU24', matrix, range }, { peak: 2 }),
      check('RGB3', { format: 'YUYV', matrix, range }),
      check('YU24', { matrix, range }, { colours: { matrix: 'bt709', range: 'limited' }, peak: 3 }),
    ]),
  ),
  ...USUAL.flatMap((from) => [
    ...['none', 'horizontal', 'vertical', 'both'].flatMap((flip) =>
      [0, 90, 180, 270].map((rotate) => check(from, { crop: CROP, flip, rotate, format: 'RGB3' })),
    ),
    check(from, { crop: { x: 33, y: 19, width: 90, height: 60 }, format: 'RGB3' }),
    check(from, { crop: CROP, flip: 'horizontal', rotate: 90 }),
    ...[
      [96, 64],
      [48, 32],
      [64, 64],
      [100, 90],
      [384, 256],
      [250, 70],
    ].flatMap(([width, height]) => [check(from, { width, height }), check(from, { width, height, format: 'BGR3' })]),
    check(from, { width: 144, height: 144, fit: 'letterbox', format: 'RGB3' }, { size: [144, 96], at: [0, 24] }),
    check(from, { width: 161, height: 64, fit: 'letterbox', format: 'BGR3' }, { size: [96, 64], at: [32, 0] }),
    check(
      from,
      { width: 96, height: 96, fit: 'letterbox', rotate: 90, format: 'NV12' },
      { size: [64, 96], at: [16, 0] },
    ),
    check(
      from,
      { width: 96, height: 70, fit: 'letterbox', padding: 0, format: 'YUYV' },
      { size: [96, 64], at: [0, 3] },
    ),
  ]),
];

function sizeOf({ options: { crop = SIZE, rotate = 0, width, height } }) {
  const turned = rotate % 180 === 0 ? [crop.width, crop.height] : [crop.height, crop.width];
  return width ? [width, height] : turned;
}

/** The filters that make a case's input, and those that make the result from that, by way of RGB. */
function filtersOf(given) {
  const { from, to, options, input, output, size = sizeOf(given), at } = given;
  const { crop, flip, rotate, padding = 114 } = options;
  const into = (format, { matrix, range }) =>
    `scale=${FLAGS}:out_color_matrix=${matrix}:out_range=${range},format=${LAYOUTS[format].pixels}`;
  const steps = [
    `scale=${FLAGS}:in_color_matrix=${input.matrix}:in_range=${input.range},format=rgb24`,
    crop && `crop=${crop.width}:${crop.height}:${crop.x}:${crop.y}`,
    TURNS[flip],
    TURNS[rotate],
    `scale=${size.join(':')}:${FLAGS},format=rgb24`,
    at &&
      `pad=${[...sizeOf(given), ...at].join(':')}:0x${padding.toString(16).padStart(2, '0').repeat(3)},format=rgb24`,
    into(to, output),
  ];
  return [into(from, input), steps.filter(Boolean).join(',')];
}

/** Each case's input and expected result. One run of ffmpeg does many, since it starts slowly in an emulator. */
function consultFfmpeg(cases) {
  const directory = mkdtempSync(`${tmpdir()}/framewire-transforms-`);
  try {
    const graphs = cases
      .map(filtersOf)
      .map(([make, turn], n) => `[s${n}]${make},split[in${n}][t${n}];[t${n}]${turn}[out${n}]`);
    const scene = `${SCENE},trim=end_frame=1,split=${cases.length}${cases.map((_, n) => `[s${n}]`).join('')}`;
    const outputs = cases.flatMap((_, n) => [`in${n}`, `out${n}`]);
    const files = outputs.flatMap((name) => [
      '-map',
      `[${name}]`,
      '-threads',
      1,
      '-f',
      'rawvideo',
      `${directory}/${name}`,
    ]);
    ffmpeg('-filter_complex_threads', 1, '-filter_complex', [scene, ...graphs].join(';'), ...files);
    return cases.map((given, n) => ({
      input: LAYOUTS[given.from].arrange(readFileSync(`${directory}/in${n}`), SIZE.width, SIZE.height),
      expected: LAYOUTS[given.to].arrange(readFileSync(`${directory}/out${n}`), ...sizeOf(given)),
    }));
  } finally {
    rmSync(directory, { recursive: true });
  }
}

const BATCH = 60;
const known = new Map();

/** `floor` gives a case its least PSNR in dB. The wrong matrix gives about 26, and the wrong range about 24. */
export function conformsToFfmpeg(backend, { cases = CASES, floor = () => 38, convert = transformed } = {}) {
  beforeAll(() => {
    const unknown = cases.filter((given) => !known.has(given));
    for (let at = 0; at < unknown.length; at += BATCH) {
      consultFfmpeg(unknown.slice(at, at + BATCH)).forEach((pictures, n) => known.set(unknown[at + n], pictures));
    }
  }, 240_000);

  test.each(cases.map((given) => [given.name, given]))('%s', async (_, given) => {
    const { input, expected } = known.get(given);
    const frame = await frameOf(input, { ...SIZE, format: given.from, colorimetry: given.input, strideAlignment: 256 });
    const { bytes, description, status } = await convert(frame, { ...given.options, backend }).finally(() =>
      frame.release(),
    );
    expect([status.backend, description.format, description.width, description.height]).toEqual([
      backend,
      given.to,
      ...sizeOf(given),
    ]);
    expect(description.colorimetry).toMatchObject(given.output);

    const [ours, theirs] = [bytes, expected].map(LAYOUTS[given.to].samples);
    expect(psnr(ours, theirs)).toBeGreaterThan(floor(given));
    const worst = ours.reduce((most, value, at) => Math.max(most, Math.abs(value - theirs[at])), 0);
    if (given.peak) expect(worst).toBeLessThanOrEqual(given.peak);
  });
}
