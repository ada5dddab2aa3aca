// Rule 8: results land in the right place on any stream of their camera.
import fc from 'fast-check';
import { FramePool, Host } from 'framewire';
import { Transformer } from 'framewire/image';
import { defineNode } from 'framewire/graph';
import { expect, onTestFinished, test } from 'vitest';
import { pointMap } from '../../dist/media/view.js';
import { get, open } from '../http/support.js';
import { NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { join } from '../support/frames.js';
import { socketPath } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { custom } from './nodes.js';
import { socket, startGraph } from './support.js';

const SIZE = { width: 192, height: 128 };

/** The middle of what is bright in a frame's first plane, in shares. */
function spotIn(frame) {
  const sum = { x: 0, y: 0, weight: 0 };
  frame.read(({ planes: [luma] }) => {
    for (let y = 0; y < frame.height; y++) {
      for (let x = 0; x < frame.width; x++) {
        const weight = Math.max(0, luma[y * frame.planes[0].stride + x] - 128);
        sum.x += weight * (x + 0.5);
        sum.y += weight * (y + 0.5);
        sum.weight += weight;
      }
    }
  });
  return [sum.x / sum.weight / frame.width, sum.y / sum.weight / frame.height];
}

async function frameWithSpot(pool) {
  const frame = await pool.acquire();
  frame.write(({ planes: [luma, chroma] }) => {
    luma.fill(16);
    chroma?.fill(128);
    for (let y = 56; y < 64; y++) luma.fill(235, y * SIZE.width + 100, y * SIZE.width + 108);
  });
  return frame;
}

const transforms = fc.record(
  {
    crop: fc.constantFrom({ x: 64, y: 32, width: 96, height: 48 }, { x: 10, y: 40, width: 120, height: 80 }),
    flip: fc.constantFrom('horizontal', 'vertical', 'both'),
    rotate: fc.constantFrom(90, 180, 270),
    width: fc.constantFrom(128, 200),
    height: fc.constantFrom(96, 160),
    fit: fc.constantFrom('stretch', 'letterbox'),
  },
  { requiredKeys: ['width', 'height'] },
);

test('a spot in one transformed picture is found in any other, by their views alone', async () => {
  const pool = await FramePool.create({ ...SIZE, format: 'GREY' });
  onTestFinished(() => pool.close());
  const camera = await frameWithSpot(pool);
  const through = async (frame, options) => {
    const transformer = new Transformer(options);
    return transformer.convert(frame).finally(() => transformer.close());
  };
  const property = fc.asyncProperty(transforms, transforms, transforms, async (first, second, other) => {
    const between = await through(camera, first);
    const [from, to] = [await through(between, { ...second, crop: undefined }), await through(camera, other)];
    const [x, y] = pointMap(from.description.view, to.description.view)?.(...spotIn(from)) ?? spotIn(from);
    const [trueX, trueY] = spotIn(to);
    expect(Math.hypot((x - trueX) * to.width, (y - trueY) * to.height)).toBeLessThan(2);
    for (const frame of [between, from, to]) frame.release();
  });
  await fc.assert(property, { seed: 8, numRuns: 60 });
  camera.release();
});

/** A camera with a spot, and a node that reports a box around the spot of its own input. */
async function rig(nodes) {
  const pool = await FramePool.create({ ...SIZE, format: 'NV12', fps: 50 });
  const host = await Host.listen(socketPath(), { description: pool.description });
  const publish = async () => {
    const frame = await frameWithSpot(pool);
    frame.set({ source: 'door' });
    if (host.open) host.publish(frame);
    frame.release();
  };
  const timer = setInterval(() => void publish().catch(() => undefined), 20);
  onTestFinished(() => (clearInterval(timer), host.close(), pool.close()));
  const find = defineNode({
    takes: 'raw',
    givesResults: true,
    open: ({ emitResults }) => ({
      frame(frame) {
        const [x, y] = spotIn(frame);
        const detections = [{ name: 'spot', xmin: x - 0.02, xmax: x + 0.02, ymin: y - 0.02, ymax: y + 0.02 }];
        emitResults({ detections, tags: [{ center: [x * frame.width - 0.5, y * frame.height - 0.5] }] }, frame);
      },
    }),
  });
  const camera = { type: 'source', device: `socket:${host.path}` };
  const small = { type: 'transform', input: 'camera', resolution: '96x96', fit: 'letterbox', padding: 0 };
  const detector = await startGraph(
    { camera, small, found: custom('find', 'small'), out: socket('found') },
    { modules: { find } },
  );
  return startGraph({ camera, found: { type: 'source', device: `socket:${detector.directory}/found.sock` }, ...nodes });
}

async function resultsIn(url) {
  let text = '';
  for await (const chunk of await open(url)) {
    const [, data] = /event: results\ndata: (.*)\n/.exec((text += chunk)) ?? [];
    if (data) return JSON.parse(data);
  }
}

const boxIn = async (url) => (await resultsIn(url)).detections[0].pixels;

const middleOf = ({ x, y, width, height }) => [x + width / 2, y + height / 2].map((value) => Math.round(value / 4) * 4);

test("another program's results from behind a letterbox are placed on a turned stream", async () => {
  const turned = { type: 'transform', input: 'camera', rotate: 90 };
  const { node, until } = await rig({
    turned,
    web: { type: 'http', port: 0, streams: { plain: 'camera', turned: 'turned' } },
  });
  await until('web', ({ url }) => expect(url).toBeDefined());
  const { url } = node('web');
  expect(middleOf(await boxIn(`${url}plain/events`))).toEqual([104, 60]);
  expect(middleOf(await boxIn(`${url}turned/events`))).toEqual([68, 104]);
  const [tag] = (await resultsIn(`${url}turned/events`)).tags;
  expect(tag.center).toEqual([67.5, 103.5].map((pixel) => expect.closeTo(pixel, -0.5)));
  expect((await get(`${url}status`)).json.streams.map(({ results }) => results)).toEqual([['found'], ['found']]);
});

describeUnless(NO_SOFTWARE_CODECS, 'with codecs', () => {
  test("an encoder's crop is part of its view, also for a consumer", async () => {
    const video = { type: 'encode', input: 'camera', crop: '96x64+64+32' };
    const { node, directory, until } = await rig({
      video,
      out: socket('video'),
      web: { type: 'http', port: 0, input: 'video' },
    });
    await until('web', ({ url }) => expect(url).toBeDefined());
    expect(middleOf(await boxIn(`${node('web').url}video/events`))).toEqual([40, 28]);
    const { view } = (await join(`${directory}/video.sock`)).description;
    expect(view).toEqual([0.5, 0, 1 / 3, 0, 0.5, 0.25].map((value) => expect.closeTo(value)));
  });
});
