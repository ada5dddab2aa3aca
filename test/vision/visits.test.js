// One event for each visitor, in scenes whose truth is known, with models from fast to slow. Time is simulated.
import { describe, expect, test } from 'vitest';
import { Attention } from '../../dist/nodes/detect/attention.js';
import { Census } from '../../dist/vision/track/census.js';

const FPS = 25;
const SPEEDS_MS = [20, 100, 300, 700, 1000, 2000];
const ASPECT = 16 / 9;
/** A person is 0.3 of the picture high, and so walks this share of its width in a second. */
const WALK = 0.14;

/** Someone who goes through `[second, x]` points, and is nowhere before the first or after the last. */
function person(points, { y = 0.4, hidden = () => false } = {}) {
  return (time) => {
    const next = points.findIndex(([second]) => second > time);
    if (next < 1 || hidden(time)) return undefined;
    const [[start, from], [end, to]] = points.slice(next - 1);
    const x = from + ((to - from) * (time - start)) / (end - start);
    return x < -0.01 || x > 1.01 ? undefined : { x, y, moving: from !== to };
  };
}

const across = (start, speed = WALK) => [
  [start, speed > 0 ? 0 : 1],
  [start + 1 / Math.abs(speed), speed > 0 ? 1 : 0],
];

/** Runs a gated detector over a scene, as its node does. Its boxes jitter, and it misses one in `1 / misses`. */
function watch(people, speed, { seed = 1, misses = 0, zones } = {}) {
  let state = seed;
  const random = () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
  const jitter = () => 0.01 * (random() - 0.5);
  const census = new Census(['person'], 0.5, true);
  const attention = new Attention(true);
  const seen = { events: [], looks: [], attention };
  let lastMotion = -Infinity;
  let busy;
  let waiting;
  for (let frame = 0; frame < 70 * FPS; frame++) {
    const time = frame / FPS;
    const timestamp = BigInt(Math.round(time * 1e9));
    const there = people.flatMap((each) => each(time) ?? []);
    if (there.some(({ moving }) => moving)) lastMotion = time;
    attention.moving = time - lastMotion < 2;
    if (attention.admits(timestamp)) waiting = { timestamp, there };
    if (busy && time >= busy.until) {
      const detections = busy.there
        .filter(() => random() >= misses)
        .map(({ x, y }) => ({
          xmin: Math.max(0, x - 0.03) + jitter(),
          xmax: Math.min(1, x + 0.03) + jitter(),
          ymin: y + jitter(),
          ymax: y + 0.3 + jitter(),
          score: 0.9,
          label: 0,
        }));
      const { events, unsure } = census.update(
        detections,
        busy.timestamp,
        { aspect: ASPECT, interval: speed / 1000 },
        zones,
      );
      attention.looked(events, unsure);
      seen.events.push(...events.map((event) => ({ ...event, time: Number(busy.timestamp) / 1e9 })));
      busy = undefined;
    }
    if (busy || !waiting) continue;
    busy = { ...waiting, until: time + speed / 1000 };
    waiting = undefined;
    seen.looks.push(time);
  }
  return seen;
}

const STANDS = person([
  [10, 0],
  [13.5, 0.5],
  [43.5, 0.5],
  [47, 1],
]);

/** Each with its people, the second at which the first comes, and the second at which the last goes. */
const SCENES = {
  'walks past': [[person(across(10.3))], 10.3, 17.4],
  'runs past': [[person(across(10.3, 2 * WALK))], 10.3, 13.8],
  'walks in, stands for 30 s and leaves': [[STANDS], 10, 47],
  'is there from the start': [
    [
      person([
        [-1, 0.5],
        [40, 0.5],
        [43.5, 1],
      ]),
    ],
    0,
    43.5,
  ],
  'stands, and then runs off': [
    [
      person([
        [10, 0],
        [11.5, 0.2],
        [20, 0.2],
        [22, 1],
      ]),
    ],
    10,
    22,
  ],
  'turns back': [
    [
      person([
        [10, 0],
        [14, 0.55],
        [18, 0],
      ]),
    ],
    10,
    18,
  ],
  'hides for 5 s': [
    [
      person(
        [
          [10, 0],
          [13.5, 0.5],
          [22, 0.5],
          [25.5, 1],
        ],
        { hidden: (time) => time > 16 && time < 21 },
      ),
    ],
    10,
    25.5,
  ],
  'passes behind a van': [[person(across(10), { hidden: (time) => time > 12.5 && time < 14.5 })], 10, 17.1],
  'crosses another': [[person(across(10)), person(across(10.5, -WALK), { y: 0.45 })], 10, 17.6],
  'follows another, who has just left': [[person(across(10)), person(across(18))], 10, 25.1],
  'passes another, who stands': [[STANDS, person(across(20), { y: 0.5 })], 10, 47],
};

describe.for(SPEEDS_MS)('with a model that takes %i ms', (speed) => {
  test.for(Object.entries(SCENES))('someone who %s is one event', ([, [people, first, last]]) => {
    for (let seed = 1; seed <= 5; seed++) {
      const { events, attention } = watch(people, speed, { seed, misses: speed <= 300 ? 0.1 : 0 });
      const count = (type) => events.filter((event) => event.type === type).length;
      expect([count('start'), count('end'), attention.looking], `seed ${seed}`).toEqual([
        people.length,
        people.length,
        false,
      ]);
      expect(events[0].time - first).toBeLessThan(1.5 + speed / 500);
      expect(events.at(-1).time).toBeGreaterThan(last - 0.1);
    }
  });

  test('only who comes into a zone counts, and once though they go on into another', () => {
    const strip = (left, right) => [
      [left, 0.6],
      [right, 0.6],
      [right, 1],
      [left, 1],
    ];
    const zones = { gate: strip(0, 0.5), door: strip(0.5, 1) };
    const { events } = watch([person(across(10)), person(across(30), { y: 0.05 })], speed, { zones });
    expect(events).toMatchObject(['start', 'end'].map((type) => ({ type, zone: 'gate', track: 1 })));
  });
});

test('a detector looks once a second at someone who stands, and not at all at an empty scene', () => {
  const { looks } = watch([STANDS], 20);
  const between = (from, to) => looks.filter((time) => time >= from && time < to).length;
  expect([between(4, 10), between(20, 40), between(56, 70)]).toEqual([0, 20, 0]);
});
