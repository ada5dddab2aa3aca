// Sets of frames by their time of capture.
import fc from 'fast-check';
import { FramePool, Host, synchronize } from 'framewire';
import { defineNode } from 'framewire/graph';
import { expect, onTestFinished, test } from 'vitest';
import { Matcher } from '../../dist/media/matcher.js';
import { CAMERA, startGraph } from '../daemon/support.js';
import { join } from '../support/frames.js';
import { eventually, socketPath } from '../support/processes.js';

/** Cameras that one trigger drives, at a whole fraction of its rate, with jitter, drift and drops. Times are in µs. */
const cameras = fc.array(
  fc.record({
    every: fc.integer({ min: 1, max: 3 }),
    drift: fc.integer({ min: -20, max: 20 }),
    frames: fc.array(fc.record({ jitter: fc.integer({ min: -1000, max: 1000 }), fate: fc.nat(7) }), {
      minLength: 40,
      maxLength: 40,
    }),
  }),
  { minLength: 2, maxLength: 4 },
);

test('each trigger that every camera caught gives one set, however the frames are interleaved', () => {
  const property = fc.property(cameras, fc.infiniteStream(fc.nat()), (all, turns) => {
    const released = [];
    const streams = all.map(({ every, drift, frames }) =>
      frames.flatMap(({ jitter, fate }, trigger) => {
        const timestamp = 1000n * BigInt(1e6 + trigger * (16_667 + drift) + jitter);
        const frame = { trigger, timestamp, description: {}, release: () => released.push(frame) };
        return trigger % every === 0 && fate > 0 ? [frame] : [];
      }),
    );
    const [matcher, sets, left] = [new Matcher(all.length, 4), [], streams.map((frames) => [...frames])];
    while (left.some(({ length }) => length > 0)) {
      const ready = left.filter(({ length }) => length > 0);
      const frames = ready[turns.next().value % ready.length];
      matcher.add(left.indexOf(frames), frames.shift());
      for (let set; (set = matcher.take());) sets.push(set);
    }
    matcher.clear();
    const caught = streams[0]
      .map(({ trigger }) => trigger)
      .filter((trigger) => streams.every((frames) => frames.some((frame) => frame.trigger === trigger)));
    expect(sets.map((set) => set.map(({ trigger }) => trigger))).toEqual(
      caught.map((trigger) => all.map(() => trigger)),
    );
    expect(matcher.unmatched).toEqual(streams.map(({ length }) => length - sets.length));
    expect(new Set([...released, ...sets.flat()]).size).toBe(released.length + sets.flat().length);
  });
  fc.assert(property, { seed: 19, numRuns: 200 });
});

async function camera(options) {
  const pool = await FramePool.create({ width: 8, height: 8, format: 'GREY', fps: 25 });
  const host = await Host.listen(socketPath(), { description: pool.description });
  onTestFinished(() => [host, pool].forEach((each) => each.close()));
  async function publish(...times) {
    for (const time of times) {
      const frame = await pool.acquire();
      frame.set({ timestamp: BigInt(1e9 + 1e6 * time) });
      host.publish(frame);
      frame.release();
    }
  }
  return { host, publish, client: await join(host.path, { mode: 'queue', ...options }) };
}
const timesOf = (set) => (set.release(), set.map(({ timestamp }) => Number(timestamp) / 1e6 - 1000));

test('clients give sets within their hold limits, to the end of a stream', async () => {
  const [left, right] = [await camera({ hold: 1 }), await camera()];
  await left.publish(0, 40, 80, 120, 160);
  await right.publish(43, 117, 190);
  void right.host.end();
  const [sets, seen] = [synchronize([left.client, right.client]), []];
  for (let set; seen.length < 2 && (set = await sets.next());) seen.push(timesOf(set));
  expect([seen, sets.unmatched]).toEqual([
    [
      [40, 43],
      [120, 117],
    ],
    [2, 0],
  ]);
  await left.publish(240);
  expect([await sets.next(), sets.unmatched]).toEqual([null, [4, 1]]);
  await eventually(() => expect(left.host.status().consumers[0].held).toEqual([]));
});

test('a camera that is lost makes no frames of the other pile up', async () => {
  const [left, right] = [await camera(), await camera()];
  const sets = synchronize([left.client, right.client], { tolerance: 5 });
  await expect(sets.next({ timeout: 1 })).rejects.toThrow(/No set came in 1 ms. It waits for client 0/);
  const next = sets.next();
  await left.publish(0, 40, 80, 120, 160, 200);
  await eventually(() => expect(left.host.status().consumers[0]).toMatchObject({ queued: 0, held: { length: 1 } }));
  await right.publish(201);
  expect([timesOf(await next), sets.unmatched]).toEqual([
    [200, 201],
    [5, 0],
  ]);
  expect(() => synchronize([left.client], { tolerance: -1 })).toThrow(/tolerance must be/);
});

test('a node gets each picture with its results, and the status shows the skew of two sources', async () => {
  const seen = [];
  const modules = {
    count: defineNode({
      takes: 'raw',
      givesResults: true,
      open: ({ emitResults }) => ({
        frame: (frame) => frame.sourceSequence % 3 === 0 && emitResults(frame.sourceSequence, frame),
      }),
    }),
    pair: defineNode({
      inputs: { picture: 'raw', results: 'results' },
      open: () => ({
        frames: ({ picture, results }) =>
          void seen.push(picture.sourceSequence - results.read(({ planes }) => JSON.parse(Buffer.from(planes[0])))),
      }),
    }),
  };
  const pair = { type: 'custom', module: 'pair', inputs: { picture: 'camera', results: 'count' }, tolerance: 0 };
  const { until } = await startGraph(
    { camera: CAMERA, other: CAMERA, count: { type: 'custom', module: 'count', input: 'camera' }, pair },
    { modules },
  );
  await until('pair', ({ unmatched }) => expect(unmatched).toBeGreaterThan(8));
  expect([seen.length > 2, new Set(seen)]).toEqual([true, new Set([0])]);
  await until('other', ({ skewUs }) => expect(Math.abs(skewUs)).toBeLessThanOrEqual(10_000));
});
