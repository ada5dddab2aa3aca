// A source's masks: what is painted, and that nothing gets around them.
import fc from 'fast-check';
import { FramePool, Host } from 'framewire';
import { Graph } from 'framewire/graph';
import { expect, onTestFinished, test } from 'vitest';
import { makePlan } from '../../dist/config/plan.js';
import { blackout } from '../../dist/vision/draw/blackout.js';
import { holds } from '../../dist/vision/zones.js';
import { CAMERA, save, socket, startGraph } from '../daemon/support.js';
import { join, take } from '../support/frames.js';
import { eventually, scratch, socketPath } from '../support/processes.js';

const SIZE = { width: 32, height: 16 };
const masks = { window: '40x20+8+4' };

async function poolOf(picture) {
  const pool = await FramePool.create({ memory: 'memfd', ...picture });
  onTestFinished(() => pool.close());
  return pool;
}

/** A host whose pictures are white, at the size that was last shown. */
async function whiteCamera(width, height) {
  const host = await Host.listen(socketPath());
  let pool;
  const show = async (...size) => (pool = await poolOf({ width: size[0], height: size[1], format: 'GREY' }));
  await show(width, height);
  const timer = setInterval(async () => {
    // The pool may be closed before the timer is cleared.
    const frame = await pool.acquire().catch(() => undefined);
    if (!frame) return;
    frame.write(({ planes }) => planes[0].fill(255));
    host.publish(frame);
    frame.release();
  }, 20);
  onTestFinished(() => (clearInterval(timer), host.close()));
  return { device: `socket:${host.path}`, show };
}

/** The rectangle around a grey picture's dark pixels, and how many there are. */
function darkPart(frame) {
  const { stride } = frame.planes[0];
  const dark = frame.read(({ planes }) =>
    [...planes[0].keys()].filter((at) => at % stride < frame.width && planes[0][at] < 20),
  );
  const xs = dark.map((at) => at % stride);
  const ys = dark.map((at) => Math.floor(at / stride));
  return [Math.min(...xs), Math.min(...ys), Math.max(...xs) + 1, Math.max(...ys) + 1, dark.length];
}

test.for(['NV12', 'YUYV', 'I420', 'RGB', 'GREY'])('nothing inside a polygon is left of %s', async (format) => {
  const { description } = await poolOf({ ...SIZE, format, strideAlignment: 64 });
  const corner = fc
    .tuple(fc.integer({ min: 0, max: 100 }), fc.integer({ min: 0, max: 100 }))
    .map((xy) => xy.map((it) => it / 100));
  const property = fc.property(fc.array(corner, { minLength: 3, maxLength: 7 }), (corners) => {
    const planes = description.planes.map(({ stride, rows }) => new Uint8Array(stride * rows).fill(77));
    blackout(description, [corners])(planes);
    return description.planes.every(({ stride, rows, rowBytes }, plane) =>
      Array.from({ length: 2000 }, (_, at) => [((at % 50) + 0.37) / 50, (Math.floor(at / 50) + 0.61) / 40])
        .filter(([x, y]) => holds(corners, x, y))
        .every(([x, y]) => planes[plane][Math.floor(y * rows) * stride + Math.floor(x * rowBytes)] !== 77),
    );
  });
  fc.assert(property, { seed: 5, numRuns: 40 });
});

test("a socket gets the picture with just the mask black, under the camera's name, and so does the substream", async () => {
  const [main, small] = [await whiteCamera(128, 64), await whiteCamera(64, 32)];
  const door = { type: 'source', device: main.device, substream: small.device, masks };
  const { directory } = await startGraph({ door, out: socket('door'), little: socket('door-substream') });
  expect(await take(await join(`${directory}/door.sock`), 1, darkPart)).toEqual([[8, 4, 48, 24, 800]]);
  expect(await take(await join(`${directory}/door-substream.sock`), 1, darkPart)).toEqual([[4, 2, 24, 12, 200]]);

  const pattern = await startGraph({ yard: { ...CAMERA, masks }, out: socket('yard') });
  expect(await take(await join(`${pattern.directory}/yard.sock`), 1, ({ source }) => source)).toEqual(['yard']);
});

test('a camera that changes its size gives no picture, rather than one with the mask in the wrong place', async () => {
  const camera = await whiteCamera(128, 64);
  const graph = await startGraph({ door: { type: 'source', device: camera.device, masks }, out: socket('door') });
  const client = await join(`${graph.directory}/door.sock`);
  await take(client, 1);
  await camera.show(256, 128);
  await graph.until('door', ({ failures }) => expect(failures).toBeGreaterThan(1));
  const { frames, reason, description } = graph.node('door');
  expect([reason, description.width]).toEqual([expect.stringMatching(/for 128x64.*gives 256x128/), 128]);
  const more = { type: 'source', device: camera.device, masks: { ...masks, gate: '10x10+0+0' } };
  await expect(graph.graph.reload({ nodes: { door: more, out: socket('door') } })).rejects.toThrow(
    /for 128x64.*gives 256x128/,
  );
  expect(graph.node('door').frames).toBe(frames);
  await camera.show(128, 64);
  await eventually(() => expect(graph.node('door').frames).toBeGreaterThan(frames));
});

test('masks that a reload adds hold for a consumer that stays', async () => {
  const door = { type: 'source', device: (await whiteCamera(128, 64)).device };
  const { graph, directory } = await startGraph({ door, out: socket('door') });
  const client = await join(`${directory}/door.sock`);
  await take(client, 1);
  await graph.reload({ nodes: { door: { ...door, masks }, out: socket('door') } });
  const since = process.hrtime.bigint();
  const look = (frame) => (frame.published > since ? darkPart(frame) : undefined);
  expect((await take(client, 5, look)).filter(Boolean).map(String)).toEqual(expect.arrayContaining(['8,4,48,24,800']));
  expect(new Set((await take(client, 3, darkPart)).map(String))).toEqual(new Set(['8,4,48,24,800']));
});

const REMOTE = { type: 'source', device: 'rtsp://me:secret@127.0.0.1:1/main' };

test.for([
  [{ out: socket('door-unmasked') }, /"door-unmasked" has the picture before its masks/],
  [{ web: { type: 'http', port: 0, streams: { a: 'door-unmasked' } } }, /before its masks/],
  [{ door: { ...REMOTE, masks }, again: { ...REMOTE, device: 'rtsp://me@127.0.0.1:1/main' } }, /same camera as "door"/],
  [
    { door: { ...REMOTE, masks }, again: { ...REMOTE, device: 'rtsp://you:a%40b@127.0.0.1:1/main/' } },
    /same camera as "door"/,
  ],
  [{ door: { ...REMOTE, masks }, again: { ...REMOTE, masks: { dot: '2x2+0+0' } } }, /same camera as "door"/],
  [
    { door: { type: 'source', device: 'a.mp4', masks }, again: { type: 'source', device: './a.mp4' } },
    /same camera as "door"/,
  ],
  [
    { own: { type: 'mask', input: 'door-unmasked', masks: { dot: '2x2+0+0' } } },
    /nodes.own.input: .* before its masks/,
  ],
  [{ door: { ...CAMERA, masks: { window: JSON.parse('[[0, 0], [20, 0], [0, 20], [20, 20]]') } } }, /crosses itself/],
  [{ small: { ...CAMERA, camera: 'door' } }, /same camera as "door"/],
  [{ door: { ...CAMERA, masks: { window: '100x20+40+4' } } }, /"window" is not within the 128x64 picture/],
  [
    {
      door: {
        ...CAMERA,
        masks: {
          window: [
            [0, 0],
            [0.5, 0],
            [0.5, 0.5],
          ],
        },
      },
    },
    /pixels, not fractions/,
  ],
  [
    {
      door: {
        ...CAMERA,
        masks: {
          window: [
            [0, 0],
            [10, 10],
            [20, 20],
          ],
        },
      },
    },
    /has no area/,
  ],
  [{ 'door-unmasked': CAMERA }, /there is one already/],
])('a configuration with %j is refused', async ([nodes, message]) => {
  const opening = Graph.open({ nodes: { door: { ...CAMERA, masks }, ...nodes } }, { socketDir: scratch() });
  await expect(opening).rejects.toMatchObject({ code: 'CONFIG_INVALID', message: expect.stringMatching(message) });
});

test('two sources of one URL may have the same masks, and defaults that would hide nothing are refused', async () => {
  const nodes = {
    door: { ...REMOTE, masks },
    again: { ...REMOTE, masks },
    other: { ...REMOTE, device: `${REMOTE.device}2` },
  };
  expect((await makePlan(save({ nodes }))).nodes).toHaveLength(5);
  await expect(makePlan(save({ defaults: { mask: { masks } }, nodes }))).rejects.toThrow(
    /defaults\.mask: .*"defaults.source"/,
  );
});
