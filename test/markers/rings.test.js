// Ring markers, on renders whose truth is known.
import { loadImage } from 'framewire/image';
import { drawRingBoard, RingDetector } from 'framewire/markers';
import { describe, expect, test } from 'vitest';
import { ringBoardOf } from '../../dist/markers/rings/board.js';
import { circle, radiusOf } from '../../dist/markers/rings/ellipse.js';
import { fitMarker } from '../../dist/markers/rings/marker.js';
import { recoverSmall } from '../../dist/markers/rings/search.js';
import * as s from './support.js';

const V3 = {
  schema: 'ringgrid.target.v3',
  name: 'small',
  pitch_mm: 8,
  rows: 7,
  long_row_cols: 6,
  marker_outer_radius_mm: 4.8,
  marker_inner_radius_mm: 3.2,
};
const BOARD = { ...V3, schema: 'ringgrid.target.v4', marker_ring_width_mm: 1.152 };
const RECT = {
  schema: 'ringgrid.target.v6',
  name: 'rect',
  lattice: { kind: 'rect', rows: 5, cols: 6, pitch_mm: 14 },
  marker: { outer_radius_mm: 4.8, inner_radius_mm: 3.2 },
  coding: { kind: 'coded16', ring_width_mm: 1.152 },
};

/** `truth` gives the pixel of a place on the board. `middle` is the place that is in the middle of the page. */
function render({
  board = BOARD,
  middle = [20 * Math.sqrt(3), 36],
  diameter = 32,
  camera = s.lens(480, 420, 500),
  angles = { spin: 100, tilt: 25 },
  blur,
} = {}) {
  const placement = s.place(camera, [camera.width / 2, camera.height / 2], diameter / 9.6, angles);
  const picture = new s.Canvas(camera).draw(drawRingBoard(board, { marginMm: 6 }), placement).expose(blur);
  return { picture, truth: ([x, y]) => s.pixelOf(camera, placement, [x - middle[0], y - middle[1]]) };
}

const detect = async (picture, options) => (await RingDetector.open({ board: BOARD, ...options })).detect(picture);
const errorsOf = ({ detected_markers: markers }, truth) =>
  markers.map(({ board_xy_mm: at, center }) => s.apart(center, truth(at)));

function paint({ data, width }, [cx, cy], from, to, shade) {
  for (let y = Math.floor(cy - to); y <= cy + to; y++)
    for (let x = Math.floor(cx - to); x <= cx + to; x++)
      if (Math.hypot(x - cx, y - cy) <= to && Math.hypot(x - cx, y - cy) >= from) data[y * width + x] = shade;
}

describe('finding rings', () => {
  const shuffled = (from) => ({
    ...BOARD,
    id_assignment: Array.from({ length: 39 }, (_, at) => from + ((at * 17) % 39) * 3),
  });
  test.for([
    ['a sharp board', {}, {}, 39, 0.06],
    ['one blurred by 3 pixels', { blur: 3 }, {}, 39, 0.25],
    ['one tilted by 55°', { angles: { spin: 200, tilt: 55, axis: 30 } }, {}, 39, 0.1],
    ['small markers', { diameter: 15, blur: 0.6 }, {}, 39, 0.1],
    ['a board of version 3', { board: V3 }, {}, 39, 0.06],
    ['a rectangular lattice', { board: RECT, middle: [35, 28] }, {}, 30, 0.06],
    ['shuffled ids', { board: shuffled(100) }, {}, 39, 0.06],
    ['ids of the extended codebook', { board: shuffled(1500) }, {}, 39, 0.06],
    ['markers of a hinted size', {}, { diameter: 34 }, 39, 0.06],
  ])('%s', async ([, scene, options, count, limit]) => {
    const { picture, truth } = render(scene);
    const errors = errorsOf(await detect(picture, { board: scene.board ?? BOARD, ...options }), truth);
    expect(errors).toHaveLength(count);
    expect(s.mean(errors)).toBeLessThan(limit);
  });

  test.for(['adaptive', 'four-tier'])('markers beyond the usual range of sizes, with the scale %s', async (scale) => {
    const { picture, truth } = render({ diameter: 130, camera: s.lens(800, 700, 1500), angles: { spin: 5, tilt: 10 } });
    expect((await detect(picture)).detected_markers).toEqual([]);
    const found = (await detect(picture, { scale })).detected_markers.filter(({ id }) => id !== undefined);
    const whole = found.filter(({ center: [x, y] }) => Math.min(x, y, 800 - x, 700 - y) > 80);
    expect(whole.length).toBeGreaterThan(7);
    expect(Math.max(...errorsOf({ detected_markers: whole }, truth))).toBeLessThan(0.1);
    expect(Math.max(...errorsOf({ detected_markers: found }, truth))).toBeLessThan(3);
  });

  test("the true centre is nearer than the outer ellipse's, and the result has ringgrid's keys", async () => {
    const { picture, truth } = render({ angles: { tilt: 45 } });
    const results = await detect(picture, { includeProposals: true });
    expect(s.mean(errorsOf(await detect(picture, { projectiveCentre: false }), truth))).toBeGreaterThan(
      4 * s.mean(errorsOf(results, truth)),
    );
    expect(results).toMatchObject({
      image_size: [480, 420],
      center_frame: 'image',
      homography_frame: 'image',
      board_frame: 'absolute',
      diagnostics: { ransac: { n_candidates: 39, n_inliers: 39, threshold_px: 5 } },
    });
    expect(results.detected_markers[0]).toMatchObject({ id: 0, grid_coord: [-1, -3], board_xy_mm: [0, 0] });
    expect(
      s.apart(
        results.homography.slice(0, 2).map((row) => row[2]),
        truth([0, 0]),
      ),
    ).toBeLessThan(0.05);
    expect(Object.keys(results.proposals[0])).toEqual(['x', 'y', 'score']);
  });

  test('neighbours give an id to a marker whose code is gone, and completion finds one whose centre is', async () => {
    const { picture, truth } = render({ angles: {} });
    const [erased, filled] = [
      [8 * Math.sqrt(3), 24],
      [24 * Math.sqrt(3), 48],
    ];
    paint(picture, truth(erased), 11, 15, 30);
    paint(picture, truth(filled), 0, 10, 30);
    const idsOf = async (options) => (await detect(picture, options)).detected_markers.map(({ id }) => id);
    expect(await idsOf({ completion: false })).toEqual([...Array(39).keys()].filter((id) => id !== 25));
    expect(await idsOf()).toEqual([...Array(39).keys()]);
  });

  test('a marker whose inner ring was taken for its outer one is fitted again', async () => {
    const { picture, truth } = render({ angles: {} });
    const scene = {
      luma: { ...picture, offset: 0, step: 1, stride: picture.width },
      board: ringBoardOf(BOARD),
      codebook: 'base',
      centre: {},
    };
    const markers = scene.board.cells.map(({ at }, index) =>
      fitMarker(scene, circle(truth(at), index === 14 ? 12.4 : 18), { reach: 0.5, lenient: true }),
    );
    expect(radiusOf(markers[14].outer.oval)).toBeLessThan(13.4);
    expect(recoverSmall(scene, markers)[14].decoded).toMatchObject({ id: 14, distance: 0 });
  });

  test('markers of another board keep no id', async () => {
    const { detected_markers: markers } = await detect(render({ board: shuffled(0) }).picture);
    expect(markers.length).toBeGreaterThan(30);
    expect(markers.filter(({ id }) => id !== undefined)).toEqual([]);
  });

  test('distortion is undone by a calibration, or estimated', async () => {
    const camera = s.lens(640, 600, 600, -0.15);
    const { picture, truth } = render({ camera, diameter: 55, angles: { tilt: 10 } });
    const [plain, known, own] = await Promise.all(
      [{}, { calibration: camera }, { selfUndistort: true }].map((options) => detect(picture, options)),
    );
    expect(plain.diagnostics.ransac.mean_err_px).toBeGreaterThan(1);
    for (const results of [known, own]) {
      expect(results.homography_frame).toBe('working');
      expect(results.diagnostics.ransac.mean_err_px).toBeLessThan(0.15);
      expect(s.mean(errorsOf(results, truth))).toBeLessThan(0.08);
    }
    expect(own.self_undistort.model.lambda * 600 ** 2).toBeCloseTo(-0.15, 1);
    expect((await detect(render().picture, { selfUndistort: true })).self_undistort.applied).toBe(false);
  });

  test.for(s.clutter(480, 360))('%s has none', async ([, picture]) => {
    expect((await detect(picture, { scale: 'adaptive' })).detected_markers).toEqual([]);
  });
});

test.for([
  [{ board: { ...BOARD, schema: 'ringgrid.target.v9' } }, 'schema:'],
  [{ board: { ...BOARD, pitch: 8 } }, 'no key "pitch"'],
  [{ board: { ...BOARD, pitch_mm: 6 } }, 'pitch_mm: The markers touch'],
  [{ board: { ...BOARD, marker_ring_width_mm: 2 } }, 'ring_width_mm'],
  [{ board: { ...BOARD, rows: 2000, long_row_cols: 2000 } }, 'rows:'],
  [{ board: { ...BOARD, id_assignment: Array(39).fill(1) } }, 'id_assignment'],
  [{ board: { ...RECT, coding: { kind: 'plain' } } }, 'plain rings'],
  [{ board: { ...RECT, lattice: { ...RECT.lattice, cols: 0 } } }, 'lattice.cols'],
  [{ board: { ...BOARD, rows: 40, long_row_cols: 40 }, codebook: 'base' }, 'only the extended'],
  [{ diameter: [60, 20] }, 'diameter'],
  [{ ransac: { rounds: 1e9 } }, 'ransac.rounds'],
  [{ selfUndistort: true, calibration: s.lens(4, 4, 4) }, 'Leave one out'],
])('refuses %j', ([options, message]) => expect(RingDetector.open(options)).rejects.toThrow(message));

if (s.HAS_SAMPLES) {
  describe("ringgrid's own pictures", () => {
    async function look(name, board) {
      const frame = await loadImage(`${s.SAMPLES}/${name}.png`);
      const { detected_markers: markers } = await detect(frame, { board });
      frame.release();
      return markers.filter(({ id }) => id !== undefined);
    }

    test('its render', async () => {
      const { board, markers, tolerance_px: tolerance } = s.sampleJson('rings/render-hex.json');
      const found = await look('rings/render-hex', board);
      expect(found.map(({ id }) => id)).toEqual(markers.map(({ id }) => id));
      found.forEach(({ center }, at) => expect(s.apart(center, markers[at].center)).toBeLessThan(tolerance));
    });

    test('its photo', async () => {
      const listed = new Map(s.sampleJson('photos/ring-board.json').markers.map((marker) => [marker.id, marker]));
      const found = await look('photos/ring-board', `${s.SAMPLES}/rings/board-photo.v4.json`);
      expect(found.length).toBeGreaterThanOrEqual(88);
      expect(
        found.filter(({ id, center }) => s.apart(center, listed.get(id).center) > listed.get(id).tolerance_px),
      ).toEqual([]);
    });

    test('its print, which ours matches', async () => {
      const board = s.sampleJson('rings/print-compact.json');
      const [ours, theirs] = [
        await detect(drawRingBoard(board).pixels(96), { board }),
        await look('rings/print-compact', board),
      ];
      expect([ours.image_size, theirs.length]).toEqual([[198, 198], 11]);
      // Its PNG is up to a pixel off its own SVG, which has the first marker at these millimetres.
      theirs.forEach(({ center }, id) => expect(s.apart(center, ours.detected_markers[id].center)).toBeLessThan(1.5));
      expect(
        s.apart(
          ours.detected_markers[0].center,
          [5.376, 14.1606].map((mm) => (mm * 96) / 25.4 - 0.5),
        ),
      ).toBeLessThan(0.1);
    });

    test.for(['board-default.v4', 'board-default.v6', 'board-shuffled.v4'])('its file %s', (name) => {
      expect(ringBoardOf(s.sampleJson(`rings/${name}.json`)).cells).toHaveLength(203);
    });
  });
}
