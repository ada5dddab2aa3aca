// Calibration, from points whose truth is known.
import { writeFileSync } from 'node:fs';
import { calibrateCamera, calibrateStereo, formatCalibration } from 'framewire/markers';
import { expect, test } from 'vitest';
import { readCalibration } from '../../dist/media/calibration-file.js';
import { scratch } from '../support/processes.js';
import * as s from './support.js';

const SIZE = { width: 640, height: 480 };
const CAMERA = s.lens(640, 480, 520, -0.2);
const POINTS = Array.from({ length: 54 }, (_, at) => [25 * ((at % 9) - 4), 25 * (Math.floor(at / 9) - 2.5)]);

function placements(tilt = 35) {
  return Array.from({ length: 12 }, (_, at) =>
    s.place(CAMERA, [170 + 100 * (at % 4), 140 + 100 * (at % 3)], 1.3, { spin: 40 * at, tilt, axis: 77 * at }),
  );
}

function viewOf(pixel, random, noise = 0.1) {
  return POINTS.map((point) => ({
    board: point.map((mm) => mm / 1000),
    image: pixel(point).map((each) => each + noise * 3.46 * (random() - 0.5)),
  }));
}

const viewsOf = (list, random = s.generator(1)) =>
  list.map((placement) => viewOf((point) => s.pixelOf(CAMERA, placement, point), random));

test.for(['pinhole', 'rational'])(
  'a %s camera comes out within its stated uncertainty, and its file reads back',
  async (model) => {
    const { calibration, parameters, error } = calibrateCamera(viewsOf(placements()), { ...SIZE, model });
    expect(error).toBeCloseTo(0.1 * Math.SQRT2, 1);
    for (const name of ['fx', 'fy', 'cx', 'cy'])
      expect(Math.abs(parameters[name].value - CAMERA[name])).toBeLessThan(3.5 * parameters[name].deviation);
    const path = `${scratch()}/camera.yaml`;
    writeFileSync(path, formatCalibration(calibration));
    expect(await readCalibration(path)).toMatchObject({
      ...SIZE,
      fx: expect.closeTo(calibration.fx, 6),
      distortion: calibration.distortion.map((term) => expect.closeTo(term, 6)),
    });
  },
);

test('the stated uncertainty is how much the result scatters', () => {
  const runs = Array.from(
    { length: 16 },
    (_, seed) => calibrateCamera(viewsOf(placements().slice(0, 5), s.generator(999 * seed)), SIZE).parameters.fx,
  );
  const ratio = Math.sqrt(s.mean(runs.map(({ value, deviation }) => ((value - 520) / deviation) ** 2)));
  expect(ratio).toSatisfy((each) => each > 0.6 && each < 1.6);
});

test('a fisheye lens', () => {
  const random = s.generator(2);
  const views = placements().map(({ x, y, middle }) =>
    viewOf(([u, v]) => {
      const [px, py, pz] = middle.map((each, at) => each * [1.3, 1.3, 0.45][at] + u * x[at] + v * y[at]);
      const angle = Math.atan2(Math.hypot(px, py), pz);
      const by = (230 * angle * (1 - 0.03 * angle ** 2)) / Math.hypot(px, py);
      return [318 + px * by, 243 + py * by];
    }, random),
  );
  const { calibration } = calibrateCamera(views, { ...SIZE, model: 'fisheye' });
  expect(calibration).toMatchObject({ model: 'fisheye', fx: expect.closeTo(230, 0), cx: expect.closeTo(318, 0) });
  expect(calibration.distortion[0]).toBeCloseTo(-0.03, 1);
});

test.for([
  ['boards that all face the camera', () => viewsOf(placements(0)), /faces the same way|too uncertain/],
  [
    'boards that are all tilted alike',
    () => viewsOf([100, 300, 500].map((x) => s.place(CAMERA, [x, 240], 1, { tilt: 30 }))),
    /faces the same way/,
  ],
  ['two views', () => viewsOf(placements().slice(0, 2)), 'at least 3'],
  ['points in a line', () => viewsOf(placements()).map((view) => view.slice(0, 9)), 'all in one line'],
  ['a point that is no number', () => [[{ board: [0, 0], image: [NaN, 1] }]], 'two numbers each'],
])('refuses %s', ([, views, message]) => expect(() => calibrateCamera(views(), SIZE)).toThrow(message));

test('a stereo pair has its baseline, and sees a point on one row', () => {
  const random = s.generator(3);
  const turn = ([x, y, z]) => [x * Math.cos(0.05) + z * Math.sin(0.05), y, z * Math.cos(0.05) - x * Math.sin(0.05)];
  const fromRight = ({ x, y, middle }) => ({
    x: turn(x),
    y: turn(y),
    middle: turn([middle[0] - 60, middle[1] - 2, middle[2]]),
  });
  const [lefts, rights] = [viewsOf(placements(), random), viewsOf(placements().map(fromRight), random)];
  const { left, right, baseline } = calibrateStereo(
    lefts.map((view, at) => [at === 0 ? [] : view, rights[at]]),
    SIZE,
  );
  expect(baseline.value).toBeCloseTo(Math.hypot(0.06, 0.002), 3);
  expect(baseline.deviation).toBeLessThan(1e-3);
  expect(right.calibration.projection[3] / right.calibration.projection[0]).toBeCloseTo(-baseline.value, 6);
  const slope = ({ calibration: { rectification: r } }, { middle: [x, y, z] }) =>
    (r[3] * x + r[4] * y + r[5] * z) / (r[6] * x + r[7] * y + r[8] * z);
  for (const each of placements())
    expect(520 * Math.abs(slope(left, each) - slope(right, fromRight(each)))).toBeLessThan(1);
  expect(() =>
    calibrateStereo(
      lefts.map((view, at) => [view, rights.at(at - 1)]),
      SIZE,
    ),
  ).toThrow('of one moment');
});

if (s.HAS_SAMPLES) {
  test("real points give OpenCV's result", () => {
    const { board_points_m: places, views, opencv } = s.sampleJson('calibration/points-left.json');
    const { error, parameters } = calibrateCamera(
      views.map((view) => view.map((image, at) => ({ image, board: places[at] }))),
      SIZE,
    );
    expect(error).toBeLessThanOrEqual(1.001 * opencv.rms_px);
    for (const [name, { value, deviation }] of Object.entries(parameters))
      expect(Math.abs(value - opencv.parameters[name])).toBeLessThan(0.1 * deviation);
  });
}
