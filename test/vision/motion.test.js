// Motion and tracking, on pictures and boxes whose truth is known.
import { describe, expect, test } from 'vitest';
import { assign } from '../../dist/vision/track/assignment.js';
import { Presence } from '../../dist/vision/track/events.js';
import { MotionDetector } from '../../dist/vision/motion.js';
import { Tracker } from '../../dist/vision/track/tracker.js';

const [WIDTH, HEIGHT] = [512, 288];
const at = (index) => BigInt(index) * 33_333_333n;

function seeded(state) {
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

/** The regions found in each of 40 pictures of a textured scene. `each` gives a picture's gain and its thing's left. */
function watch(each, { noise = 2, ...options } = {}) {
  const random = seeded(7);
  const detector = new MotionDetector({
    width: WIDTH,
    height: HEIGHT,
    sensitivity: 0.5,
    black: 0,
    zones: [],
    ...options,
  });
  const bytes = new Uint8ClampedArray(WIDTH * HEIGHT);
  return Array.from({ length: 40 }, (_, index) => {
    const { gain = 1, left = -100, level = 220 } = each(index);
    for (let y = 0; y < HEIGHT; y++) {
      for (let x = 0; x < WIDTH; x++) {
        const scene = x >= left && x < left + 40 && y >= 100 && y < 180 ? level : 40 + ((x ^ y) & 127);
        bytes[y * WIDTH + x] = gain * scene + noise * 2.45 * (random() - random());
      }
    }
    return detector.detect({ bytes: new Uint8Array(bytes.buffer), offset: 0, step: 1, stride: WIDTH }, at(index));
  });
}

describe('motion', () => {
  test.for([
    ['heavy noise', () => ({}), { noise: 20 }],
    ['noise, at the highest sensitivity', () => ({}), { noise: 8, sensitivity: 1 }],
    ['a step up in exposure that clips', (index) => ({ gain: index < 20 ? 1 : 1.8 })],
    ['a step down in exposure', (index) => ({ gain: index < 20 ? 1.6 : 0.7 })],
    ['a fade', (index) => ({ gain: 1 - index / 60 })],
    ['flicker', (index) => ({ gain: 1 + 0.1 * (index % 2) })],
  ])('%s raises no alarm', ([, each, options]) => expect(watch(each, options).flat()).toEqual([]));

  test('finds what enters where it is, also while the exposure changes', () => {
    const found = watch((index) => ({ gain: 1 - index / 200, left: index < 20 ? -100 : 10 * index }), { noise: 6 });
    expect(found.slice(0, 20).flat()).toEqual([]);
    const [{ xmin, ymin, xmax, ymax }] = found[20];
    const sides = [xmin * WIDTH, ymin * HEIGHT, xmax * WIDTH, ymax * HEIGHT];
    expect(sides).toEqual([200, 100, 240, 180].map((side) => expect.closeTo(side, -1)));
    expect(found.slice(20).every((regions) => regions.length > 0)).toBe(true);
  });

  test('looks only in its zones, and says which', () => {
    const zones = [(x) => x < 100, (x) => x > 400];
    const found = watch((index) => ({ left: index < 5 ? -100 : 150 + 8 * index }), { zones });
    expect(found.slice(0, 26).flat()).toEqual([]);
    expect(new Set(found.flat().map(({ zone }) => zone))).toEqual(new Set([1]));
  });

  test('finds a fainter thing with more sensitivity', () => {
    const faint = (index) => ({ left: index < 20 ? 0 : -100, level: 100 });
    const area = (sensitivity) =>
      watch(faint, { sensitivity })[20].reduce(
        (sum, box) => sum + box.score * (box.xmax - box.xmin) * (box.ymax - box.ymin),
        0,
      );
    expect(area(1)).toBeGreaterThan(1.2 * area(0));
  });
});

describe('tracking', () => {
  const box = (x, score = 0.9, label = 0) => ({ xmin: x, ymin: 0.4, xmax: x + 0.1, ymax: 0.7, score, label });

  /** The ids that each picture's detections get, and the events of all. */
  function follow(count, each) {
    const [tracker, presence, events] = [new Tracker(0.5), new Presence(), []];
    const ids = Array.from({ length: count }, (_, index) => {
      const detections = each(index);
      const given = tracker.update(detections, at(index));
      const seen = [...given.values()].map((track) => ({ track }));
      events.push(...presence.update(seen, at(index), tracker.alive).map(({ type, track }) => `${type} ${track}`));
      return detections.map((detection) => given.get(detection));
    });
    return { ids, events };
  }

  test('makes one event of a walk that is hidden for a second, and half hidden for another', () => {
    const seen = (index) => index < 30 || (index >= 60 && index < 120);
    const { ids, events } = follow(200, (index) =>
      seen(index) ? [box(index / 150, index > 80 && index < 110 ? 0.2 : 0.9)] : [],
    );
    expect(new Set(ids.slice(1).flat())).toEqual(new Set([1]));
    expect(events).toEqual(['start 1', 'end 1']);
  });

  test('keeps apart two that cross', () => {
    const { ids } = follow(80, (index) => [box(index / 100), box(0.8 - index / 100)]);
    expect(new Set(ids.slice(1).map(String))).toEqual(new Set(['1,2']));
  });

  test('makes no event of one false detection, or of doubtful ones', () => {
    expect(follow(30, (index) => [box(0.6, 0.3), ...(index === 9 ? [box(0.1)] : [])]).events).toEqual([]);
  });

  test('assigns as well as trying every order does', () => {
    const random = seeded(3);
    const best = ([row, ...rest], taken = []) =>
      row
        ? Math.max(
            best(rest, taken),
            ...row.map((gain, i) => (taken.includes(i) ? 0 : gain + best(rest, [...taken, i]))),
          )
        : 0;
    for (let round = 0; round < 200; round++) {
      const [rows, columns] = [0, 0].map(() => 1 + Math.floor(5 * random()));
      const gains = Array.from({ length: rows }, () =>
        Array.from({ length: columns }, () => Math.max(0, random() - 0.4)),
      );
      expect([...assign(gains)].reduce((sum, [row, column]) => sum + gains[row][column], 0)).toBeCloseTo(
        best(gains),
        9,
      );
    }
  });
});
