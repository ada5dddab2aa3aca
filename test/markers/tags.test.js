// Square tags, on renders whose truth is known.
import { writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { loadImage } from 'framewire/image';
import { drawTagBoard, TagDetector } from 'framewire/markers';
import { describe, expect, test } from 'vitest';
import { Family, TAG_FAMILIES } from '../../dist/markers/tags/families.js';
import { readCalibration } from '../../dist/media/calibration-file.js';
import { scratch } from '../support/processes.js';
import * as s from './support.js';

const CAMERA = s.lens(480, 360, 500);
const worst = (found, truth) => Math.max(...truth.map((corner, at) => s.apart(corner, found[at])));

function oneTag(side, angles, { family, id = 7, camera = CAMERA, at = [300, 150], blur, noise } = {}) {
  const canvas = new s.Canvas(camera);
  const truth = s.addTag(canvas, id, at, side, angles, family);
  return { truth, picture: canvas.expose(blur, noise) };
}

describe('finding tags', () => {
  test.for(['tag36h11', 'tag25h9', 'tag16h5', 'tagStandard41h12', 'aruco4x4_50', 'aruco5x5_250', 'aruco6x6_1000'])(
    '%s, in each of four turns, with its corners in order',
    async (family) => {
      const canvas = new s.Canvas(CAMERA);
      const truth = [0, 1, 2, 3].map((turn) =>
        s.addTag(
          canvas,
          3 + 7 * turn,
          [70 + 113 * turn, 100 + 50 * turn],
          42,
          { spin: 90 * turn + 10, tilt: 30 },
          family,
        ),
      );
      const { tags } = (await TagDetector.open({ families: [family] })).detect(canvas.expose());
      expect(tags.map((tag) => [tag.family, tag.id, tag.hamming])).toEqual(truth.map(({ id }) => [family, id, 0]));
      tags.forEach(({ corners }, at) => expect(worst(corners, truth[at].corners)).toBeLessThan(0.1));
    },
  );

  test.for([
    ['a tag of 14 pixels', 14, {}, {}],
    ['one that fills the picture', 250, { at: [240, 180] }, {}],
    ['a blurred and noisy one', 60, { blur: 2, noise: 6 }, {}],
    ['one in a decimated picture', 90, {}, { decimate: 3 }],
    ['one by the profile grid', 40, {}, { profile: 'grid' }],
    ['one among several families', 40, {}, { families: ['aruco6x6_250', 'tagStandard41h12', 'AprilTag36h11'] }],
  ])('%s', async ([, side, scene, options]) => {
    const { truth, picture } = oneTag(side, { spin: 8, tilt: 20 }, scene);
    const { tags } = (await TagDetector.open(options)).detect(picture);
    expect(tags).toMatchObject([{ family: 'tag36h11', id: 7 }]);
    expect(worst(tags[0].corners, truth.corners)).toBeLessThan(0.25);
  });

  test.for(Object.entries(s.HARD_SETS).filter(([, { jpeg }]) => !jpeg))('a tag that is %s', async ([, faults]) => {
    const canvas = new s.Canvas(s.lens(160, 160, 300));
    canvas.inkSpread = faults.inkSpread ?? 0;
    const truth = s.addTag(canvas, 7, [80, 80], 72, { spin: 8, tilt: 20 });
    const { tags } = (await TagDetector.open()).detect(canvas.expose(faults.blur, faults.noise, 1, faults));
    expect(tags).toMatchObject([{ id: 7 }]);
    expect(worst(tags[0].corners, truth.corners)).toBeLessThan(1);
  });

  test.for([4, 16, 256])('reads words that are %i times a byte, with a hot pixel', async (gain) => {
    const { picture } = oneTag(50, { spin: 30 });
    const frame = await (await s.poolOf({ width: 480, height: 360, format: 'Y16' })).acquire();
    const words = Uint16Array.from(picture.data, (value, at) => (at === 0 ? 65_535 : gain * value));
    frame.write(({ planes }) => planes[0].set(new Uint8Array(words.buffer)));
    expect((await TagDetector.open()).detect(frame).tags).toMatchObject([{ id: 7 }]);
    frame.release();
  });

  test('corrects a wrong bit, unless the profile forbids it', async () => {
    const { picture } = oneTag(80, {}, { at: [240, 180] });
    for (let y = 170; y < 180; y++)
      for (let x = 230; x < 240; x++) picture.data[y * 480 + x] = 250 - picture.data[y * 480 + x];
    expect((await TagDetector.open()).detect(picture).tags).toMatchObject([{ id: 7, hamming: 1 }]);
    expect((await TagDetector.open({ profile: { decoder: { max_hamming_error: 0 } } })).detect(picture).tags).toEqual(
      [],
    );
  });

  test('small, blurred tags with a short code get their own id or none', async () => {
    const family = 'aruco4x4_1000';
    const detector = await TagDetector.open({ families: [family] });
    const random = s.generator(1);
    const counts = { right: 0, wrong: 0 };
    for (let seed = 1; seed <= 4; seed++) {
      const canvas = new s.Canvas(s.lens(320, 240, 2000));
      const ids = Array.from({ length: 48 }, (_, at) => {
        const id = Math.floor(250 * random());
        const place = [20 + 40 * (at % 8), 20 + 40 * (at >> 3)];
        s.addTag(canvas, id, place, 16 + 5 * random(), { spin: 360 * random() }, family);
        return id;
      });
      for (const { id, center } of detector.detect(canvas.expose(1.3 + 0.15 * seed, 4, seed)).tags)
        counts[id === ids[8 * Math.floor(center[1] / 40) + Math.floor(center[0] / 40)] ? 'right' : 'wrong']++;
    }
    expect(counts.wrong).toBe(0);
    expect(counts.right).toBeGreaterThan(80);
  });

  test.for(TAG_FAMILIES)('a code of %s is found with as many wrong bits as it corrects, wherever they are', (name) => {
    const family = new Family(name);
    const { count, corrects } = family;
    const patterns = Array.from({ length: count }, (_, id) => family.pattern(id));
    const data = [...patterns[0].keys()].filter((cell) => patterns.some((each) => each[cell] !== patterns[0][cell]));
    const wrongCells = fc.subarray(data, { minLength: corrects, maxLength: corrects });
    const property = fc.property(fc.nat(count - 1), wrongCells, (id, wrong) => {
      const cells = patterns[id].map((value, cell) => (wrong.includes(cell) ? 1 - value : value));
      expect(family.match(cells)).toEqual({ id, hamming: corrects, turns: 0 });
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });

  test.for(['GREY', 'NV12', 'YUYV', 'UYVY', 'RGB3'])('reads %s where it lies', async (format) => {
    const [{ picture }, detector] = [oneTag(50, { spin: 30 }), await TagDetector.open()];
    const frame = await s.frameOf(await s.poolOf({ width: 480, height: 360, format }), picture);
    expect(detector.detect(frame)).toEqual(detector.detect(picture));
    frame.release();
  });

  test.for(s.clutter(640, 480))('%s has none', async ([, picture]) => {
    const detector = await TagDetector.open({
      families: ['tag36h11', 'tag25h9', 'tag16h5', 'tagStandard41h12', 'aruco4x4_1000'],
    });
    expect(detector.detect(picture).tags).toEqual([]);
  });

  test('takes a picture of any size, and refuses one that does not fit its array', async () => {
    const detector = await TagDetector.open({ decimate: 2 });
    for (const [width, height] of [
      [1, 1],
      [9, 8],
      [1000, 2],
      [3, 700],
    ])
      expect(
        detector.detect({ width, height, data: new Uint8Array(width * height).map((_, at) => at * 97) }).tags,
      ).toEqual([]);
    expect(() => detector.detect({ width: 10, height: 10, data: new Uint8Array(99) })).toThrow('at least 100 bytes');
  });
});

describe('poses', () => {
  test.for([0, -0.2])(
    'are true through a lens with k1 %d, by the calibration that comes with the frame',
    async (k1) => {
      const camera = s.lens(480, 360, 500, k1);
      const { truth, picture } = oneTag(90, { spin: 200, tilt: 40, axis: 70 }, { camera, at: [350, 230] });
      const frame = await s.frameOf(
        await s.poolOf({ width: 480, height: 360, format: 'GREY', calibration: camera }),
        picture,
      );
      const [{ pose }] = (await TagDetector.open({ size: 0.1, profile: 'high_accuracy' })).detect(frame).tags;
      frame.release();
      expect(
        s.apart(
          pose.translation.map((metres) => 1000 * metres),
          truth.placement.middle,
        ),
      ).toBeLessThan(0.3);
      expect(
        s.apart(
          pose.rotation.map(([x]) => x),
          truth.placement.x,
        ),
      ).toBeLessThan(0.002);
      expect(
        s.apart(
          pose.rotation.map(([, y]) => y),
          truth.placement.y,
        ),
      ).toBeLessThan(0.002);
      expect(pose.ambiguous).toBe(false);
      expect(pose.alternative.error).toBeGreaterThan(5 * pose.error);
    },
  );

  test('of a small, far tag are ambiguous', async () => {
    const camera = s.lens(480, 360, 8000);
    const { picture } = oneTag(20, { tilt: 25 }, { camera, noise: 4 });
    const [{ pose }] = (await TagDetector.open({ size: 0.1, calibration: camera })).detect(picture).tags;
    expect(pose).toMatchObject({ ambiguous: true, alternative: { error: expect.any(Number) } });
  });

  test('scatter as much as their covariance says', async () => {
    const camera = s.lens(120, 120, 200);
    const canvas = new s.Canvas(camera);
    s.addTag(canvas, 1, [60, 60], 50, { spin: 20, tilt: 35 });
    const detector = await TagDetector.open({ size: 0.1, calibration: camera });
    const poses = Array.from(
      { length: 60 },
      (_, seed) => detector.detect(canvas.expose(0.8, 6, 1000 * seed)).tags[0].pose,
    );
    const depths = poses.map(({ translation }) =>
      s.mean(translation.map((each, at) => 3 * each * poses[0].rotation[at][2])),
    );
    const variance = s.mean(depths.map((depth) => (depth - s.mean(depths)) ** 2));
    expect(variance / poses[0].covariance[2][2]).toSatisfy((ratio) => ratio > 0.5 && ratio < 2);
  });

  test('of a blurred tag are the same on a dark wall as on a white one', async () => {
    const camera = s.lens(120, 120, 200);
    const detector = await TagDetector.open({ profile: 'high_accuracy', size: 0.1, calibration: camera });
    const [dark, white] = [20, 220].map((wall) => {
      const canvas = new s.Canvas(camera, wall);
      s.addTag(canvas, 1, [60, 60], 36, { spin: 20, tilt: 20 });
      return detector.detect(canvas.expose(2, 0)).tags[0].pose.translation[2];
    });
    expect(Math.abs(dark / white - 1)).toBeLessThan(0.0005);
  });

  test('are withheld by high_accuracy when no square looks like that', async () => {
    const { picture } = oneTag(150, { tilt: 45, axis: 20 }, { at: [240, 180] });
    const options = { size: 0.1, calibration: { ...CAMERA, fx: 1500, fy: 900 } };
    expect((await TagDetector.open(options)).detect(picture).tags[0].pose.error).toBeGreaterThan(1);
    const strict = await TagDetector.open({
      ...options,
      profile: { extends: 'high_accuracy', pose: { outlier_drop_d2_threshold: 0 } },
    });
    expect(strict.detect(picture).tags[0].pose).toBeUndefined();
  });
});

describe('boards', () => {
  test('with columns and rows swapped gives no pose, and says why', async () => {
    const camera = s.lens(400, 300, 400);
    const picture = new s.Canvas(camera)
      .draw(drawTagBoard({ ...s.CHARUCO, columns: 6, rows: 4 }), s.place(camera, [200, 150], 1.7))
      .expose();
    const detector = await TagDetector.open({ board: { ...s.CHARUCO, columns: 4, rows: 6 }, calibration: camera });
    expect(detector.detect(picture).board).toEqual({ points: [], problem: expect.stringContaining('contradict') });
  });

  // Each with how many points it has, and where its origin is from the page's middle, in millimetres.
  test.for([
    ['AprilGrid', s.APRILGRID, 80, [-93, 73.5], -1],
    ["Locus's AprilGrid", { ...s.APRILGRID, style: 'locus', codeOffset: 30 }, 80, [-93, -73.5], 1],
    ['ChArUco', s.CHARUCO, 30, [-105, -90], 1],
    ["Locus's ChArUco", { ...s.CHARUCO, style: 'locus' }, 30, [0, 0], 1],
  ])('%s gives its points and its pose, and leaves out a stray tag', async ([, board, count, origin, down]) => {
    const camera = s.lens(640, 480, 600, -0.1);
    const [canvas, placement] = [
      new s.Canvas(camera),
      s.place(camera, [350, 240], 1.7, { spin: 12, tilt: 25, axis: 60 }),
    ];
    if (board === s.CHARUCO) s.addTag(canvas, 4, [50, 60], 40, {}, board.family);
    const results = (await TagDetector.open({ board, calibration: camera })).detect(
      canvas.draw(drawTagBoard(board), placement).expose(),
    );
    const { points, pose } = results.board;
    const truth = ([x, y]) => s.pixelOf(camera, placement, [origin[0] + 1000 * x, origin[1] + 1000 * y * down]);
    expect(points).toHaveLength(count);
    expect(s.mean(points.map(({ board: at, image }) => s.apart(image, truth(at))))).toBeLessThan(0.06);
    expect(
      s.apart(
        pose.rotation.map(([, y]) => y * down),
        placement.y,
      ),
    ).toBeLessThan(0.002);
  });
});

describe('what is refused', () => {
  test.for([
    [{ families: ['tag36h10'] }, 'Did you mean'],
    [{ families: [] }, 'families must be'],
    [{ decimate: 9 }, 'decimate must be'],
    [{ size: 80 }, 'at most 10 metres'],
    [{ profile: 'standrad' }, /no profile "standrad".*standard/],
    [{ profile: { quad: { min_aera: 3 } } }, /quad: There is no key "min_aera".*min_area/],
    [{ profile: { threshold: { tile_size: 0 } } }, 'threshold.tile_size'],
    [{ profile: { quad: { extraction_mode: 'EdLines' } } }, 'decoder.refinement_mode'],
    [{ board: { ...s.APRILGRID, tagSize: 88 } }, /tagSize.*metres/],
    [{ board: { ...s.APRILGRID, tagRows: undefined } }, 'tagRows: This key is missing'],
    [{ board: { ...s.CHARUCO, columns: 20 } }, 'family: The board needs 60 ids'],
    [{ board: { ...s.CHARUCO, markerSize: 0.03 } }, 'markerSize'],
    [{ board: { target_type: 'checkerboard' } }, 'target_type'],
    [{ board: s.CHARUCO, families: ['tag16h5'] }, 'its own family'],
  ])('%j', ([options, message]) => expect(TagDetector.open(options)).rejects.toThrow(message));

  test('a profile may extend a file beside it, but not itself', async () => {
    const [folder, { picture }] = [scratch(), oneTag(20, {})];
    writeFileSync(`${folder}/large.json`, '{ "extends": "grid", "quad": { "min_area": 900 } }');
    writeFileSync(`${folder}/own.json`, '{ "extends": "large.json", "quad": { "min_edge_score": 3 } }');
    writeFileSync(`${folder}/loop.json`, '{ "extends": "loop.json" }');
    expect((await TagDetector.open({ profile: 'grid' })).detect(picture).tags).toHaveLength(1);
    expect((await TagDetector.open({ profile: `${folder}/own.json` })).detect(picture).tags).toEqual([]);
    await expect(TagDetector.open({ profile: `${folder}/loop.json` })).rejects.toThrow('in a circle');
  });
});

if (s.HAS_SAMPLES) {
  describe('real photos', () => {
    async function look(name, options) {
      const frame = await loadImage(`${s.SAMPLES}/photos/${name}.png`);
      const results = (await TagDetector.open(options)).detect(frame);
      frame.release();
      return results;
    }

    test.for(['cubes-1', 'cubes-2', 'signs-03', 'signs-04', 'signs-10', 'signs-dark'])('%s', async (name) => {
      const { tags: listed, only_ids: allowed, tolerance_px: tolerance } = s.sampleJson(`photos/${name}.json`);
      const { tags } = await look(name);
      const found = listed.filter(({ id, corners }) =>
        tags.some((tag) => tag.id === id && worst(tag.corners, corners) <= tolerance),
      );
      expect(found.length).toBeGreaterThanOrEqual(
        listed.filter((tag) => tag.found_by.includes('apriltag_decimate_1')).length,
      );
      expect(tags.filter(({ id }) => allowed && !allowed.includes(id))).toEqual([]);
    });

    test('a ChArUco board', async () => {
      const { board: listed } = s.sampleJson('photos/charuco.json');
      const board = {
        target_type: 'charuco',
        columns: 5,
        rows: 7,
        squareSize: 0.04,
        markerSize: 0.02,
        family: 'DICT_6X6_250',
      };
      const { tags, board: found } = await look('charuco', {
        board,
        calibration: await readCalibration(`${s.SAMPLES}/calibration/opencv-charuco.yml`),
      });
      expect([tags.length, found.points.length]).toEqual([17, 24]);
      // The listed corners are OpenCV's. They are 0.36 px from the best pose, so single ones may be further from ours.
      expect(s.mean(listed.corners.map(({ id, at }) => s.apart(found.points[id].image, at)))).toBeLessThan(
        listed.corner_tolerance_px,
      );
      expect(found.pose.error).toBeLessThan(0.2);
    });

    test.for(['standard', 'grid', 'high_accuracy'])("Locus's own profile %s", async (name) => {
      expect(
        (await look('signs-03', { profile: `${s.SAMPLES}/tags/profile-${name}.json` })).tags.length,
      ).toBeGreaterThan(3);
    });
  });
}
