// Calibration files, and intrinsics through transforms.
import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { FramePool } from 'framewire';
import { Transformer } from 'framewire/image';
import { expect, onTestFinished, test } from 'vitest';
import { detailsAfter } from '../../dist/image/details.js';
import { geometryOf } from '../../dist/image/geometry.js';
import { readCalibration } from '../../dist/media/calibration-file.js';
import { calibrationAt } from '../../dist/media/calibration.js';
import { CAMERA, socket, startGraph } from '../daemon/support.js';
import { fileWith } from '../http/support.js';
import { join } from '../support/frames.js';
import { scratch } from '../support/processes.js';
import { describeUnless, lackingModules, PYTHON } from '../support/tools.js';
import { LENS, rosFile, rosText } from './support.js';

const PLAIN = { ...LENS, rectification: undefined, projection: undefined };
const read = (text) => readCalibration(fileWith(text));

test('files of ROS and ringgrid are read', async () => {
  const {
    fx,
    fy,
    cx,
    cy,
    distortion: [k1, k2, p1, p2, k3],
  } = LENS;
  const camera = { intrinsics: { fx, fy, cx, cy }, distortion: { k1, k2, p1, p2, k3 } };
  expect(await read(`\uFEFF${rosText().replaceAll('\n', '\r\n')}`)).toEqual(LENS);
  await expect(read(rosText().replaceAll(': ', ':\u00a0'))).rejects.toThrow(/line 1: This is a no-break space/);
  expect(await read(`// left\n${JSON.stringify(camera)}`)).toMatchObject({ fx });
  for (const file of [camera, { camera }])
    expect(await read(JSON.stringify(file))).toEqual({ ...PLAIN, width: undefined, height: undefined });
});

test("a camera of Kalibr's chain is read by its name", async () => {
  const camera = (name, model) =>
    `${name}:\n  camera_model: pinhole\n  intrinsics: [460, 458, 367, 248]\n  resolution: [752, 480]\n` +
    `  distortion_model: ${model}\n  distortion_coeffs: [-0.28, 0.07, 0.001, 0.002]\n`;
  const chain = fileWith(camera('cam0', 'radtan') + camera('cam1', 'equidistant'), 'camchain.yaml');
  const pinhole = {
    width: 752,
    height: 480,
    fy: 458,
    cx: 367,
    model: 'pinhole',
    distortion: [-0.28, 0.07, 0.001, 0.002, 0],
  };
  expect(await readCalibration(`${chain}#cam0`)).toMatchObject(pinhole);
  expect(await read(camera('cam0', 'radtan'))).toMatchObject(pinhole);
  expect(await readCalibration(`${chain}#cam1`)).toMatchObject({ model: 'fisheye' });
  await expect(readCalibration(chain)).rejects.toThrow(/cam0, cam1.*#cam0/);
});

const MATRIX = 'camera_matrix: [300, 0, 320, 0, 300, 180, 0, 0, 1]';

test("EuRoC's sensor.yaml is read, and so are other names for the coefficients", async () => {
  const distortion = [-0.28, 0.07, 0.001, 0.002, 0];
  const euroc =
    '%YAML:1.0\nresolution: [640, 360]\ncamera_model: pinhole\nintrinsics: [300, 300, 320, 180]\n' +
    'distortion_model: radial-tangential\ndistortion_coefficients: [-0.28, 0.07, 0.001, 0.002]';
  for (const text of [euroc, `${MATRIX}\ndist: [[${distortion}]]`, `${MATRIX}\ndistortion_coeffs: [${distortion}]`])
    expect(await read(text)).toMatchObject({ model: 'pinhole', fx: 300, cx: 320, distortion });
});

test("an echoed CameraInfo's roi applies to a picture of its size, and not to the whole one", async () => {
  const echoed = (roi, binning = 0) =>
    read(`width: 640\nheight: 360\n${MATRIX}\nd: []\nbinning_x: ${binning}\nbinning_y: ${binning}\nroi: ${roi}`);
  const at = async (given, width) => calibrationAt(await given, { width, height: (width * 9) / 16 });
  const region = '{ x_offset: 100, y_offset: 50, height: 180, width: 320 }';
  expect(await at(echoed(region), 320)).toMatchObject({ fx: 300, cx: 220, cy: 130 });
  expect(await at(echoed(region, 2), 160)).toMatchObject({ fx: 150, cx: 109.75, cy: 64.75 });
  expect(await at(echoed(region), 640)).toMatchObject({ fx: 300, cx: 320 });
  await expect(at(echoed(region), 1280)).rejects.toMatchObject({ code: 'FORMAT_UNSUPPORTED' });
  for (const none of ['{ x_offset: 0, y_offset: 0, height: 0, width: 0 }', '[10, 10, 600, 300]'])
    expect(await at(echoed(none), 320)).toMatchObject({ fx: 150, cx: 159.75 });
});

test.each([
  ['camera_matrix: [300, 0, 0, 0, 300, 0, 160, 90, 1]\nd: []', /Transpose/],
  [`${MATRIX}\nterms: [0, 0, 0, 0, 0]`, /no key distortion_coefficients/],
  ['[image]\n\nwidth\n320\n\n[narrow_stereo]\n\ncamera matrix\n300 0 160\n', /ost\.yaml/],
  [rosText({ ...LENS, fx: 0 }), /not calibrated/],
  [rosText({ ...LENS, distortion: [...Array(11).fill(0), 0.1] }), /first 8 distortion coefficients/],
  [rosText({ ...LENS, distortion: [1, 2, 3] }), /distortion_coefficients must be 4 or 5/],
  [rosText().replace('plumb_bob', 'double_sphere'), /"double_sphere". Use one of/],
  [rosText().replace('260', '.nan'), /camera_matrix must be 9 numbers/],
  ['a: [', /not YAML/],
  ['camera_matrix: [130, 0, 160, 0, 130, 120, 0, 0, 1]\ndist_coeffs: [-0.04, 0.015, -0.01, 0.002]', /equidistant/],
  [Array.from({ length: 90_000 }, (_, at) => `k${at}: 1\n`).join(''), /over 2000 keys/],
  ['', /neither camera_matrix/],
])('a wrong file is refused (%#)', (text, why) => expect(read(text)).rejects.toThrow(why));

test('consumers get it scaled to their picture, and another shape is refused with both sizes', async () => {
  const camera = { ...CAMERA, resolution: '640x480', calibration: rosFile() };
  const half = { type: 'transform', input: 'camera', width: 320 };
  const { directory } = await startGraph({ camera, half, a: socket('camera'), b: socket('half') });
  const described = async (name) => (await (await join(`${directory}/${name}.sock`)).next()).description.calibration;
  expect(await described('camera')).toMatchObject({ width: 640, fx: 520, cx: 327.5, cy: 233 });
  expect(await described('half')).toEqual(LENS);
  await expect(startGraph({ camera: { ...camera, resolution: '640x360' } })).rejects.toThrow(
    /for 320x240, and the picture is 640x360/,
  );
});

function project({ fx, fy, cx, cy, distortion: [k1, k2, p1, p2, k3] }, x, y) {
  const s = x * x + y * y;
  const gain = 1 + s * (k1 + s * (k2 + s * k3));
  return [
    fx * (gain * x + 2 * p1 * x * y + p2 * (s + 2 * x * x)) + cx,
    fy * (gain * y + p1 * (s + 2 * y * y) + 2 * p2 * x * y) + cy,
  ];
}

test('a ray lands where its pixel went, through every crop, flip, rotation and scale', () => {
  const side = (min, max) => fc.integer({ min, max });
  const options = fc.record({
    crop: fc.record({ x: side(0, 100), y: side(0, 100), width: side(9, 200), height: side(9, 140) }),
    flip: fc.constantFrom('none', 'horizontal', 'vertical', 'both'),
    rotate: fc.constantFrom(0, 90, 180, 270),
    fit: fc.constantFrom('stretch', 'letterbox'),
    width: side(9, 500),
    height: side(9, 500),
  });
  const property = fc.property(options, (given) => {
    const geometry = geometryOf(given, LENS);
    const { crop, content } = geometry;
    const [u, v] = project(LENS, 0.3, -0.2);
    // The ray, and the pixel as a share of the crop from its middle, go through the same steps.
    let points = [
      [0.3, -0.2],
      [(u + 0.5 - crop.x) / crop.width - 0.5, (v + 0.5 - crop.y) / crop.height - 0.5],
    ];
    points = points.map(([x, y]) => [/hor|both/.test(given.flip) ? -x : x, /ver|both/.test(given.flip) ? -y : y]);
    for (let turned = 0; turned < given.rotate; turned += 90) points = points.map(([x, y]) => [-y, x]);
    const [ray, [across, down]] = points;
    expect(project(detailsAfter({ calibration: LENS }, geometry, given).calibration, ...ray)).toEqual([
      expect.closeTo(content.x + (across + 0.5) * content.width - 0.5, 6),
      expect.closeTo(content.y + (down + 0.5) * content.height - 0.5, 6),
    ]);
  });
  fc.assert(property, { seed: 19 });
});

/** Undistorts a picture whose planes `fill` has drawn. */
async function undistort(calibration, format, fill, ...steps) {
  const pool = await FramePool.create({ width: 320, height: 240, format, calibration });
  const transformers = steps.map((options) => new Transformer(options));
  onTestFinished(() => [pool, ...transformers].forEach((each) => each.close()));
  let frame = await pool.acquire();
  frame.write(({ planes }) => fill(planes));
  for (const transformer of transformers) frame = await transformer.convert(frame);
  return { description: frame.description, planes: frame.read(({ planes }) => planes.map((plane) => plane.slice())) };
}

const ramp =
  (axis) =>
  ([plane]) =>
    new Uint16Array(plane.buffer, plane.byteOffset, 320 * 240).forEach(
      (_, at, all) => (all[at] = 100 + 128 * (axis ? Math.floor(at / 320) : at % 320)),
    );

test('turning and undistorting give the same in either order', async () => {
  const turn = { rotate: 90, flip: 'horizontal' };
  const [first, second] = await Promise.all(
    [[{ ...turn, undistort: true }], [turn, { undistort: true }]].map((steps) =>
      undistort(LENS, 'Y16', ramp(0), ...steps),
    ),
  );
  const [a, b] = [first, second].map(({ planes }) => new Uint16Array(planes[0].buffer));
  expect(a.filter((value, at) => Math.abs(value - b[at]) > 2).length).toBe(0);
  expect(second.description.calibration).toEqual(first.description.calibration);
  expect(first.description.calibration).toMatchObject({ fx: 240, distortion: [0, 0, 0, 0, 0] });
  await expect(undistort(undefined, 'GREY', () => undefined, { undistort: true })).rejects.toThrow(
    /needs a calibration/,
  );
});

describeUnless(lackingModules({ cv2: 'python3-opencv' }), 'OpenCV', () => {
  const python = (code, ...args) =>
    execFileSync(PYTHON, ['-c', `import cv2, json, sys, numpy as np\n${code}`, ...args], { maxBuffer: 2 ** 26 });

  test('writes files that are read, as YAML, XML and JSON', async () => {
    const paths = ['yml', 'xml', 'json'].map((extension) => `${scratch()}/camera.${extension}`);
    python(
      `for path in sys.argv[1:]:
      out = cv2.FileStorage(path, cv2.FILE_STORAGE_WRITE)
      out.write("calibration_time", "Mon 05:13:09 PM"); out.write("image_width", 320); out.write("image_height", 240)
      out.write("camera_matrix", np.array([[260, 0, 163.5], [0, 255, 116.25], [0, 0, 1]]))
      out.write("distortion_coefficients", np.array([${LENS.distortion}] + [0] * 9)); out.release()`,
      ...paths,
    );
    for (const path of paths) expect(await readCalibration(path)).toEqual(PLAIN);
  });

  test.each([
    ['a pinhole', { ...PLAIN, distortion: [...LENS.distortion, 0.02, -0.01, 0.003] }],
    ['a rectified', LENS],
    ['a fisheye', { ...LENS, model: 'fisheye', distortion: [0.05, -0.02, 0.01, -0.003] }],
  ])('agrees on %s camera to 0.1 px, in luma and chroma', async (_, lens) => {
    const bytes = python(
      `c = json.loads(sys.argv[1])
K = np.array([[c["fx"], 0, c["cx"]], [0, c["fy"], c["cy"]], [0, 0, 1]])
R, P = np.reshape(c.get("rectification", np.eye(3)), (3, 3)), np.reshape(c.get("projection", K), (3, -1))[:, :3].astype(float)
maps = (cv2.fisheye if c["model"] == "fisheye" else cv2).initUndistortRectifyMap(K, np.array(c["distortion"]), R, P, (320, 240), cv2.CV_32FC1)
sys.stdout.buffer.write(np.array(maps).tobytes())`,
      JSON.stringify(lens),
    );
    const all = new Float32Array(Uint8Array.from(bytes).buffer);
    const [xs, ys] = [all.subarray(0, 76_800), all.subarray(76_800)];
    const inside = [...xs.keys()].filter((at) => xs[at] >= 2 && xs[at] <= 317 && ys[at] >= 2 && ys[at] <= 237);
    const worst = (places, error) => places.reduce((most, at) => Math.max(most, Math.abs(error(at))), 0);
    expect(inside.length).toBeGreaterThan(60_000);
    for (const [axis, map] of [xs, ys].entries()) {
      const values = new Uint16Array((await undistort(lens, 'Y16', ramp(axis), { undistort: true })).planes[0].buffer);
      expect(worst(inside, (at) => (values[at] - 100) / 128 - map[at])).toBeLessThan(0.02);
    }
    // In bytes a ramp can only show half a step: Y and U rise by 1 for each row and column of theirs, and V for each row.
    const fill = ([luma, chroma]) => {
      luma.forEach((_value, at) => (luma[at] = Math.floor(at / 320)));
      chroma.forEach((_value, at) => (chroma[at] = at % 2 ? Math.floor(at / 320) : (at % 320) >> 1));
    };
    const [luma, chroma] = (await undistort(lens, 'NV12', fill, { undistort: true })).planes;
    const corners = inside.filter((at) => at % 2 === 0 && Math.floor(at / 320) % 2 === 0);
    const middle = (map, at) => ((map[at] + map[at + 321]) / 2 - 0.5) / 2;
    const place = (at) => 160 * Math.floor(at / 320) + (at % 320);
    expect(worst(inside, (at) => luma[at] - ys[at])).toBeLessThan(0.52);
    expect(worst(corners, (at) => chroma[place(at)] - middle(xs, at))).toBeLessThan(0.52);
    expect(worst(corners, (at) => chroma[place(at) + 1] - middle(ys, at))).toBeLessThan(0.52);
  });
});
