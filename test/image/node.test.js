import { Graph } from 'framewire/graph';
import { describe, expect, test } from 'vitest';
import { RateLimiter } from '../../dist/image/rate.js';
import { toFrameRate } from '../../dist/media/time.js';
import { handSource, poolOf, tap } from '../daemon/ends.js';
import { save, socket, startGraph } from '../daemon/support.js';
import { expectBars } from '../support/ffmpeg.js';
import { join, packed, take, withCode } from '../support/frames.js';
import { rawClient } from '../support/peer.js';
import { framewire, scratch } from '../support/processes.js';
import { hello, Type } from '../support/wire.js';

const smallPool = (options) => poolOf({ width: 64, height: 48, format: 'NV12', fps: 30, ...options });

/** The node `small`, between a source that `feed` gives frames a thirtieth of a second apart, and a tap and a socket. */
async function openNode(options, input) {
  const camera = handSource(input);
  const out = tap(({ sourceSequence, planes, description }) => ({
    number: sourceSequence,
    fd: planes[0].fd,
    rate: description.rate,
  }));
  const nodes = {
    camera: { type: 'custom', module: 'camera' },
    small: { type: 'transform', input: 'camera', ...options },
    out: { type: 'custom', module: 'out', input: 'small' },
    shared: socket('small'),
  };
  const running = await startGraph(nodes, { modules: { camera: camera.module, out: out.module } });
  await camera.ready;
  const fds = [];
  async function feed(pool, count) {
    while (count-- > 0) {
      const frame = await pool.acquire();
      frame.set({ sourceSequence: fds.length, timestamp: BigInt(fds.length) * 33_333_333n });
      fds.push(frame.planes[0].fd);
      camera.emit(frame);
      frame.release();
    }
  }
  return { ...running, path: `${running.directory}/small.sock`, camera, out, feed, fds };
}

describe('the transform node', () => {
  test('letterboxes a source for a consumer', async () => {
    const { directory, node } = await startGraph({
      camera: { type: 'source', device: 'test', resolution: '640x360', format: 'YUYV', fps: 60 },
      small: { type: 'transform', input: 'camera', resolution: '320x320', fit: 'letterbox', format: 'rgb', fps: 20 },
      out: socket('small'),
    });
    const client = await join(`${directory}/small.sock`);
    const [rgb] = await take(client, 1, packed);
    expect(client.description).toMatchObject({ width: 320, height: 320, format: 'RGB3', rate: { numerator: 20 } });
    expect(new Set([...rgb.subarray(0, 70 * 960), ...rgb.subarray(250 * 960)])).toEqual(new Set([114]));
    expectBars(rgb.subarray(70 * 960), 320, 180);
    expect(node('small')).toMatchObject({ type: 'transform', backend: expect.any(String) });
  });

  test('passes frames on untouched until a change of format gives it work, and keeps the order of events', async () => {
    const [same, other, wide] = await Promise.all([{}, { format: 'YUYV' }, { width: 128 }].map(smallPool));
    const { node, until, path, camera, out, feed, fds } = await openNode(
      { format: 'NV12', rotate: 0 },
      same.description,
    );
    expect(node('small').backend).toBe('none');

    // The library's client tells of events ahead of the frames that it has queued, so this reads the socket itself.
    const consumer = rawClient(path);
    consumer.socket.send(hello({ hold: 8 }));
    const words = {
      [Type.format]: (bytes) => `${bytes.readUInt32LE(8)} wide`,
      [Type.frame]: (bytes) => bytes.readUInt32LE(32),
      [Type.source]: (bytes) => (bytes.readUInt32LE(4) === 1 ? 'lost' : 'back'),
    };
    const events = [];
    async function hear(last) {
      while (events.at(-1) !== last) {
        const { type, bytes } = await consumer.receive();
        if (words[type]) events.push(words[type](bytes));
      }
    }
    await hear('64 wide');
    await feed(same, 1);
    await feed(other, 1);
    camera.end(new Error('Unplugged.'));
    await hear('lost');
    await until('camera', ({ state }) => expect(state).not.toBe('failed'));
    await feed(wide, 1);
    await Promise.all([hear(2), out.has(3)]);
    expect(events.filter((event) => event !== 'back')).toEqual(['64 wide', 0, 1, 'lost', '128 wide', 2]);
    expect(out.seen.map(({ fd, number }) => fd === fds[number])).toEqual([true, false, true]);
  });

  test('lowers the rate with no copy, and says the new rate', async () => {
    const pool = await smallPool();
    const { node, running, camera, out, feed, fds } = await openNode({ fps: 10 }, pool.description);
    await feed(pool, 10);
    const rate = { numerator: 10, denominator: 1 };
    expect(node('small').description.rate).toEqual(rate);
    await out.has(4);
    expect(node('small')).toMatchObject({ converted: 0, dropped: 0 });
    camera.end();
    await running;
    expect(out.seen).toEqual([0, 3, 6, 9].map((number) => ({ number, fd: fds[number], rate })));
  });

  test("a consumer that hoards such frames has them revoked, and does not stop the source's pool", async () => {
    const pool = await smallPool({ width: 256, height: 256, format: 'GREY', budget: 5 * 2 ** 16 });
    const { path, feed } = await openNode({ fps: 15 }, pool.description);
    const client = await join(path, { mode: 'queue', hold: 16 });
    const hoard = [];
    while (hoard.length < 8) {
      await feed(pool, 2);
      hoard.push(await client.next());
    }
    expect([hoard[0].revoked, hoard[7].revoked]).toEqual([true, false]);
    hoard.forEach((frame) => frame.release());
  });

  test('fails with the reason when a new format no longer holds the crop', async () => {
    const [large, small] = await Promise.all([{}, { width: 16 }].map(smallPool));
    const { until, feed } = await openNode({ crop: '32x32+0+0' }, large.description);
    await feed(small, 1);
    await until('small', ({ reason }) => expect(reason).toMatch(/reaches outside the 16x48 picture/));
  });

  test('tells check what it would make of a picture, or that it cannot', async () => {
    const check = (resolution) => {
      const camera = { type: 'source', device: 'test', resolution, format: 'NV12' };
      return framewire([
        'check',
        save({ nodes: { camera, small: { type: 'transform', input: 'camera', crop: '80x32+0+0' } } }),
      ]).done;
    };
    const [fits, outside] = await Promise.all(['128x48', '64x48'].map(check));
    expect(fits.stdout).toMatch(/small \(transform\) gives 80x32 NV12/);
    expect([outside.code, outside.log]).toEqual([2, expect.stringMatching(/reaches outside/)]);
  });

  test.for([
    [{ fps: 0 }, /nodes\.small\.fps: .*rate/],
    [{ flip: 'sideways' }, /nodes\.small\.flip: .*horizontal/],
  ])('checks its options before anything opens: %j', async ([options, message]) => {
    const nodes = {
      camera: { type: 'source', device: 'test' },
      small: { type: 'transform', input: 'camera', ...options },
    };
    await expect(Graph.open({ nodes }, { socketDir: scratch() })).rejects.toEqual(withCode('CONFIG_INVALID', message));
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
