// /events with another program's results.
import { createInterface } from 'node:readline';
import { FramePool, Host } from 'framewire';
import { expect, onTestFinished, test } from 'vitest';
import { healthOf } from '../../web/health.js';
import { eventually, socketPath } from '../support/processes.js';
import { get, open, PATTERN, serveGraph } from './support.js';

const RESULTS = { width: 1, height: 1, format: 'JSON' };
/** In the camera's 320 by 180, x is 80 to 160. */
const BOX = { name: 'box', plate: 'AB 12', xmin: 0.25, xmax: 0.5, ymin: 0, ymax: 0.5 };

/** Another program's stream. `publish` takes the picture's options, the frame's facts, and for results their document. */
async function stage(first, path = socketPath()) {
  const poolOf = async (picture) => {
    const pool = await FramePool.create({ ...picture, ...(picture.format === 'JSON' && { size: 1024 }) });
    onTestFinished(() => pool.close());
    return pool;
  };
  const host = await Host.listen(path, { description: (await poolOf(first)).description });
  onTestFinished(() => host.close());
  async function publish(picture, facts, document) {
    const frame = await (await poolOf(picture)).acquire();
    const bytes = document && Buffer.from(JSON.stringify(document));
    if (bytes) frame.write(({ planes }) => planes[0].set(bytes));
    frame.set({ source: 'camera', size: bytes?.length, ...facts });
    host.publish(frame);
    frame.release();
  }
  return { node: { type: 'source', device: `socket:${path}` }, publish };
}

/** The documents that a reader has had so far. */
async function listen(url) {
  const response = await open(url);
  expect(response.statusCode).toBe(200);
  const documents = [];
  createInterface(response)
    .on('line', (line) => line.startsWith('data: ') && documents.push(JSON.parse(line.slice(6))))
    .on('error', () => undefined);
  return documents;
}

test('a reader may come before the model, and gets only its own camera, with pixels and all keys', async () => {
  const path = socketPath();
  const { url } = await serveGraph({ camera: PATTERN, results: { type: 'source', device: `socket:${path}` } });
  const [all, own, named] = await Promise.all(
    ['events', 'camera/events', 'camera/events?node=results'].map((route) => listen(url + route)),
  );
  expect((await get(`${url}events?node=camera`)).status).toBe(404);
  const model = await stage(RESULTS, path);
  await eventually(async () => {
    await model.publish(RESULTS, { source: 'other' }, { detections: [] });
    await model.publish(RESULTS, {}, { detections: [BOX] });
    expect([all.some(({ source }) => source === 'other'), own.length > 1, named.length > 1]).toEqual([
      true,
      true,
      true,
    ]);
  });
  const pixels = { x: 80, y: 0, width: 80, height: 90 };
  for (const { detections } of [...own, ...named]) expect(detections).toEqual([{ ...BOX, pixels }]);
});

test('a graph that can give no results says so', async () => {
  const { url } = await serveGraph({ camera: PATTERN });
  expect((await get(`${url}events`)).status).toBe(404);
});

test('boxes are placed by the crop of their own frame, whichever comes first', async () => {
  const cropAt = (x) => ({ width: 160, height: 90, format: 'GREY', view: [0.5, 0, x / 320, 0, 0.5, 0] });
  const [crop, model] = [await stage(cropAt(0)), await stage(RESULTS)];
  const { url, graph } = await serveGraph({ crop: crop.node, results: model.node }, { streams: { crop: 'crop' } });
  let clock = process.hrtime.bigint();
  const through = async (id, publish) => {
    const count = () => graph.status().find((node) => node.id === id).frames;
    const before = count();
    await publish();
    await eventually(() => expect(count()).toBeGreaterThan(before));
  };
  const picture = (x, timestamp) => through('crop', () => crop.publish(cropAt(x), { timestamp }));
  const results = (timestamp) => through('results', () => model.publish(RESULTS, { timestamp }, { detections: [BOX] }));
  await picture(0, clock);
  const documents = await listen(`${url}crop/events`);
  await eventually(async () => {
    await picture(0, ++clock);
    await results(clock);
    expect(documents.at(-1)?.timestamp).toBe(String(clock));
  });

  documents.length = 0;
  await results(clock + 1n);
  await picture(16, clock + 1n);
  await picture(32, clock + 2n);
  await picture(48, clock + 3n);
  await results(clock + 2n);
  // This picture never comes, so the latest view has to do.
  await results(clock + 4n);
  await eventually(() => expect(documents.map(({ detections }) => detections[0].pixels.x)).toEqual([64, 48, 32]));
});

test.each([
  [{ type: 'record', state: 'lost' }, 'Losing footage'],
  [{ type: 'record', state: 'failed' }, 'Not recording'],
  [{ type: 'source', state: 'lost', description: RESULTS }, 'Not detecting'],
  [{ type: 'source', state: 'lost' }, 'Substream lost'],
])('the page calls a camera with the node %j "%s"', (node, title) => {
  expect(healthOf({ state: 'running', family: ['it'] }, [{ id: 'it', ...node }]).title).toBe(title);
});
