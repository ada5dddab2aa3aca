import { describe, expect, test } from 'vitest';
import { drawOverlay } from 'framewire/vision';

const SIDE = 40;
const [RED, GREEN, BLUE] = [
  [200, 0, 0],
  [0, 200, 0],
  [0, 0, 200],
];
const palette = [RED, GREEN, [...BLUE, 51]];
const WHOLE = { xmin: 0, ymin: 0, xmax: 1, ymax: 1 };
const BOX = { xmin: 0.25, ymin: 0.25, xmax: 0.75, ymax: 0.75 };
const found = (label = 0, box = BOX) => ({ ...box, score: 0.875, label });
const NOTHING = { detections: [] };

function picture(level = 9, format = 'RGB', padding = 0) {
  const stride = SIDE * format.length + padding;
  const data = new Uint8Array(stride * SIDE).fill(level);
  const at = (x, y) => [...data.subarray(y * stride + x * format.length).subarray(0, format.length)];
  return { width: SIDE, height: SIDE, format, stride, data, at };
}

function drawn(results, options, format) {
  const destination = picture(9, format);
  drawOverlay(destination, results, { palette, background: picture(100, format), ...options });
  return destination;
}

/** The left half of a box. */
const leftHalf = (box = BOX) => ({ ...box, width: 2, height: 1, data: Uint8Array.of(255, 0) });
const GREY = [100, 100, 100];

describe('an overlay', () => {
  test('writes every pixel, and no padding, when there is nothing to draw', () => {
    const cleared = picture(9, 'RGBA', 8);
    drawOverlay(cleared, NOTHING);
    expect(cleared.data).toEqual(cleared.data.map((_, at) => (at % cleared.stride < 4 * SIDE ? 0 : 9)));
    expect(drawn(NOTHING, { background: picture(100, 'RGB', 5) }).data).toEqual(picture(100).data);
  });

  test('outlines a box opaquely, 3 pixels wide and within the picture', () => {
    const { at } = drawn(
      { detections: [found(), found(4, { xmin: 0.9, ymin: -1, xmax: 3, ymax: 0.2 })] },
      { opacity: 0.1 },
    );
    for (const line of [(i) => at(i, 20), (i) => at(20, i)]) {
      expect([9, 10, 12, 13, 26, 27, 29, 30].map(line)).toEqual([GREY, RED, RED, GREY, GREY, RED, RED, GREY]);
    }
    expect([at(39, 0), at(39, 7), at(39, 8), at(0, 1)]).toEqual([GREEN, GREEN, GREY, GREY]);
  });

  test('blends a mask by its alpha and the opacity, in any byte order', () => {
    const results = (label) => ({ detections: [found(label)], masks: [leftHalf()] });
    expect([19, 20].map((x) => drawn(results(0)).at(x, 20))).toEqual([[170, 30, 30], GREY]);
    expect(drawn(results(2), { opacity: 0.5 }).at(15, 20)).toEqual([90, 90, 110]);
    expect(drawn(results(0), { palette: [[...RED, 102]], background: undefined }, 'BGRA').at(15, 20)).toEqual([
      0, 0, 80, 102,
    ]);
  });

  test('pairs masks with detections by index, and colours by class or by instance', () => {
    const results = { detections: [found(1), found(1, WHOLE)], masks: [leftHalf()] };
    const [byClass, byInstance] = ['class', 'instance'].map((colourBy) => drawn(results, { colourBy }).at);
    expect([byClass(15, 20), byClass(5, 20), byClass(0, 20)]).toEqual([[30, 170, 30], GREY, GREEN]);
    expect([byInstance(15, 20), byInstance(0, 20)]).toEqual([[170, 30, 30], GREEN]);
    expect(drawn({ detections: [], masks: [leftHalf()] }).data).toEqual(picture(100).data);
  });

  test('evaluates prototypes at its own resolution, and ignores surplus coefficients', () => {
    // The sum falls from 1 to -3 between the two columns' centres, and so crosses 0 at x = 15.
    const coefficients = [Float32Array.of(1, -3), Float32Array.of(1, 1)];
    const prototypes = { ...WHOLE, width: 2, height: 1, channels: 2, data: Float32Array.of(1, 0, 0, 1), coefficients };
    const { at } = drawn({ detections: [found()], prototypes });
    expect([5, 14, 15].map((x) => at(x, 20))).toEqual([GREY, [170, 30, 30], GREY]);
  });

  test('leaves the last class of a semantic mask unpainted, and uses only the first such mask', () => {
    const grid = { ...WHOLE, width: 3, height: 1 };
    const scores = (...data) => ({ ...grid, channels: 3, data: Uint8Array.from(data) });
    const masks = [scores(1, 9, 2, 0, 0, 7, 5, 4, 3), scores(9, 0, 0, 9, 0, 0, 9, 0, 0)];
    const segmentation = { ...grid, classes: 3, labels: Uint8Array.of(1, 2, 0) };
    for (const results of [{ masks }, { segmentation }]) {
      const { at } = drawn({ ...NOTHING, ...results });
      expect([12, 13, 26, 27].map((x) => at(x, 39))).toEqual([[30, 170, 30], GREY, GREY, [170, 30, 30]]);
    }
  });

  test('undoes a letterbox', () => {
    const padded = { ...BOX, ymin: 0.375, ymax: 0.625 };
    const letterbox = { ...WHOLE, ymin: 0.25, ymax: 0.75 };
    expect(drawn({ detections: [found(0, padded)], masks: [leftHalf(padded)] }, { letterbox }).data).toEqual(
      drawn({ detections: [found()], masks: [leftHalf()] }).data,
    );
  });

  test('writes a caption above the box, which stays in the picture', () => {
    const { at } = drawn({ detections: [found()] }, { labels: ['T'] });
    const row = (y) => Array.from({ length: 7 }, (_, x) => ({ 255: '#', 200: '.' })[at(9 + x, y)[0]]).join('');
    expect([0, 1, 2].map(row)).toEqual(['.......', '.#####.', '...#...']);
    const long = drawn({ detections: [found(0, WHOLE)] }, { labels: ['猫\n'.repeat(1e4)] });
    expect([long.at(20, 0), long.at(20, 10)]).toEqual([RED, GREY]);
  });

  test.each([
    [{ background: { ...picture(), width: 20 } }, /background is 20x40 RGB3, but the destination is 40x40 RGB3/],
    [{ background: picture(9, 'BGR') }, /background is 40x40 BGR3/],
    [{ background: picture(9, 'YUYV') }, /needs linear RGB/],
    [{ background: { ...picture(), data: new Uint8Array(5) } }, /at least 4800 bytes/],
    [{ opacity: 2 }, /opacity must be/],
    [{ palette: Array(21).fill(RED) }, /1 to 20/],
    [{ palette: [[0, 0, 0, 0.7]] }, /whole number from 0 to 255/],
    [{ letterbox: { ...WHOLE, xmax: 0 } }, /letterbox must/],
    [{ masks: [{ ...leftHalf(), height: 2 }] }, /masks\[0\] needs 4 values/],
  ])('refuses bad input before it writes: %#', ({ masks, ...options }, message) => {
    const destination = picture();
    expect(() => drawOverlay(destination, { detections: [found()], masks }, options)).toThrow(message);
    expect(destination.data).toEqual(picture().data);
  });
});

describe('a background that is the destination', () => {
  test('is refused as the same array, an overlapping one, or another handle of shared memory', () => {
    const memory = new SharedArrayBuffer(9600);
    const view = (buffer, offset) => ({ ...picture(), data: new Uint8Array(buffer, offset, 4800) });
    const destination = view(memory, 0);
    destination.data.fill(9);
    for (const background of [destination, view(memory, 4799), view(structuredClone(memory), 0)]) {
      expect(() => drawOverlay(destination, { detections: [found()] }, { background })).toThrow(/share memory/);
      expect(destination.data).toEqual(picture().data);
    }
    drawOverlay(destination, NOTHING, { background: view(memory, 4800) });
    expect(destination.data).toEqual(picture(0).data);
  });
});
