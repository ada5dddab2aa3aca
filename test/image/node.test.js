import { FramePool, Host } from 'framewire';
import { describe, expect, onTestFinished, test } from 'vitest';
import { RateLimiter } from '../../dist/image/rate.js';
import { toFrameRate } from '../../dist/media/time.js';
import { Graph } from '../../dist/pipeline/graph.js';
import { socketNode } from '../../dist/pipeline/socket-node.js';
import { sourceNode } from '../../dist/pipeline/source-node.js';
import { transformedPicture, transformNode } from '../../dist/pipeline/transform-node.js';
import { expectBars } from '../support/ffmpeg.js';
import { join, packed, take } from '../support/frames.js';
import { socketPath } from '../support/processes.js';

const QUIET = { info: () => undefined, warn: () => undefined };

async function poolOf(options) {
  const pool = await FramePool.create({ width: 64, height: 48, format: 'NV12', fps: 30, ...options });
  onTestFinished(() => pool.close());
  return pool;
}

/** A node on its own. `feed` gives it frames a thirtieth of a second apart, and `finish` returns what it put out. */
async function openNode(options, input, onFrame = () => undefined) {
  const events = [];
  let ended;
  const done = new Promise((resolve) => (ended = resolve));
  const output = {
    format: ({ width, height, format }) => events.push(`${width}x${height} ${format}`),
    frame(frame) {
      events.push({ number: frame.sourceSequence, fd: frame.planes[0].fd, rate: frame.description.rate });
      onFrame(frame);
    },
    lost: (reason) => events.push(reason),
    end: ended,
  };
  const node = await transformNode(options).open({ input, output, log: QUIET, memoryWishes: async () => ({}) });
  onTestFinished(() => node.close());
  const fds = [];
  async function feed(pool, count) {
    while (count-- > 0) {
      await node.sink.ready();
      const frame = await pool.acquire();
      frame.set({ sourceSequence: fds.length, timestamp: BigInt(fds.length) * 33_333_333n });
      fds.push(frame.planes[0].fd);
      node.sink.frame(frame);
      frame.release();
    }
  }
  const finish = async () => (node.sink.end(), { error: await done, events });
  return { node, feed, finish, fds };
}

describe('the transform node', () => {
  test('letterboxes a source for a consumer', async () => {
    const [path, stop] = [socketPath(), new AbortController()];
    const specs = [
      { id: 'camera', ...sourceNode({ device: 'test', width: 640, height: 360, format: 'YUYV', fps: 60 }) },
      {
        id: 'small',
        input: 'camera',
        ...transformNode({ width: 320, height: 320, fit: 'letterbox', format: 'rgb', fps: 20 }),
      },
      { id: 'out', input: 'small', ...socketNode({ path }) },
    ];
    const graph = await Graph.open(specs, QUIET);
    const running = graph.run(stop.signal);
    onTestFinished(() => (stop.abort(), running));
    const client = await join(path);
    const [rgb] = await take(client, 1, packed);
    expect(client.description).toMatchObject({ width: 320, height: 320, format: 'RGB3', rate: { numerator: 20 } });
    expect(new Set([...rgb.subarray(0, 70 * 960), ...rgb.subarray(250 * 960)])).toEqual(new Set([114]));
    expectBars(rgb.subarray(70 * 960), 320, 180);
    expect(graph.status().find(({ id }) => id === 'small')).toMatchObject({
      type: 'transform',
      backend: expect.any(String),
    });
  });

  test('passes frames on untouched until a change of format gives it work, and keeps the order of events', async () => {
    const [same, other, wide] = await Promise.all([{}, { format: 'YUYV' }, { width: 128 }].map(poolOf));
    const { node, feed, finish, fds } = await openNode({ format: 'NV12', rotate: 0 }, same.description);
    expect(node.status().backend).toBe('none');
    await feed(same, 1);
    await feed(other, 1);
    node.sink.lost('unplugged');
    await feed(wide, 1);
    const { events } = await finish();
    expect(events.map((event) => event.number ?? event)).toEqual([0, 1, 'unplugged', '128x48 NV12', 2]);
    expect(events.filter(({ fd }) => fd).map(({ fd, number }) => fd === fds[number])).toEqual([true, false, true]);
  });

  test('lowers the rate with no copy, and says the new rate', async () => {
    const pool = await poolOf();
    const { node, feed, finish, fds } = await openNode({ fps: 10 }, pool.description);
    await feed(pool, 10);
    const rate = { numerator: 10, denominator: 1 };
    expect(node.description.rate).toEqual(rate);
    expect((await finish()).events).toEqual([0, 3, 6, 9].map((number) => ({ number, fd: fds[number], rate })));
    expect(node.status()).toMatchObject({ converted: 0, dropped: 0 });
  });

  test("a consumer that hoards such frames has them revoked, and does not stop the source's pool", async () => {
    const [pool, path] = [await poolOf({ width: 256, height: 256, format: 'GREY', budget: 5 * 2 ** 16 }), socketPath()];
    const host = await Host.listen(path);
    onTestFinished(() => host.close());
    const client = await join(path, { mode: 'queue', hold: 16 });
    const { feed } = await openNode({ fps: 15 }, pool.description, (frame) => host.publish(frame));
    const hoard = [];
    while (hoard.length < 8) {
      await feed(pool, 2);
      hoard.push(await client.next());
    }
    expect([hoard[0].revoked, hoard[7].revoked]).toEqual([true, false]);
    hoard.forEach((frame) => frame.release());
  });

  test('fails with the reason when a new format no longer holds the crop', async () => {
    const [large, small] = await Promise.all([{}, { width: 16 }].map(poolOf));
    const options = { crop: { x: 0, y: 0, width: 32, height: 32 } };
    const { feed, finish } = await openNode(options, large.description);
    await feed(small, 1);
    expect((await finish()).error.message).toMatch(/reaches outside the 16x48 picture/);
    expect(() => transformedPicture(options, small.description)).toThrow(/reaches outside/);
    expect(transformedPicture(options, large.description)).toMatchObject({ width: 32, height: 32, format: 'NV12' });
  });

  test('checks its options before anything opens', () => {
    expect(() => transformNode({ fps: 0 })).toThrow(/frame rate must be/);
    expect(() => transformNode({ flip: 'sideways' })).toThrow(/flip must be one of/);
  });
});

describe('the rate limiter', () => {
  /** The numbers of the frames that it takes, of those at these times in seconds. */
  function admitted(limit, nominal, times) {
    const limiter = new RateLimiter(toFrameRate(limit));
    const rate = nominal && toFrameRate(nominal);
    return [...times.keys()].filter((number) => limiter.admits(BigInt(Math.round(times[number] * 1e9)), rate));
  }
  const jittery = (fps, count) => Array.from({ length: count }, (_, n) => 1 + (n + 0.1 * Math.sin(n * 2.4)) / fps);

  test.each([
    [30, 15, [2]],
    [30, 1, [30]],
    [60, 20, [3]],
    [30, 20, [1, 2]],
    [30, 25, [1, 2]],
    [29.97, 10, [2, 3, 4]],
    [30, 30, [1]],
    [30, 60, [1]],
  ])('from %d to %d fps the gaps are %j, with jitter', (fps, limit, gaps) => {
    for (const nominal of [fps, undefined]) {
      const taken = admitted(limit, nominal, jittery(fps, 6000));
      expect(new Set(taken.slice(1).map((number, at) => number - taken[at]))).toEqual(new Set(gaps));
      expect(Math.abs(taken.length - 6000 * Math.min(1, limit / fps))).toBeLessThan(2);
    }
  });

  test('a pause brings no burst, and a clock that goes back no silence', () => {
    const from = (start) => Array.from({ length: 6 }, (_, n) => start + n / 30);
    expect(admitted(10, 30, [...from(100), ...from(200), ...from(50)])).toEqual([0, 3, 6, 9, 12, 15]);
  });
});
