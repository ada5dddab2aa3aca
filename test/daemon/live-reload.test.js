// What a reload applies to a node as it runs.
import { readdirSync } from 'node:fs';
import { get } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { NO_FFMPEG, NO_SOFTWARE_CODECS, probe } from '../support/ffmpeg.js';
import { join, take } from '../support/frames.js';
import { eventually } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { CAMERA, socket, startGraph } from './support.js';

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG, 'a reload', () => {
  const video = { type: 'encode', input: 'camera', bitrate: '1M', gop: 10 };

  test('of the bitrate loses no frame', async () => {
    const nodes = { camera: CAMERA, video, out: socket('video') };
    const { graph, directory, node } = await startGraph(nodes);
    const client = await join(`${directory}/video.sock`, { queue: 256 });
    const numbers = (count) => take(client, count, (frame) => frame.sourceSequence);
    const before = await numbers(5);
    let lost = false;
    client.on('lost', () => (lost = true));
    expect(await graph.reload({ nodes: { ...nodes, video: { ...video, bitrate: '2M' } } })).toMatchObject({
      changed: ['video'],
    });
    const all = [...before, ...(await numbers(30))];
    // On a busy machine the pattern itself may miss a turn, and it counts that.
    expect(all.at(-1) - all[0] + 1 - all.length).toBeLessThanOrEqual(node('camera').dropped + node('video').dropped);
    expect([node('video').bitrate, client.skipped, lost]).toEqual([2e6, 0, false]);
  });

  test('of keep applies it to the file that is open, and to those before it', async () => {
    const disk = { type: 'record', input: 'video', path: 'all/%H%M%S.mp4', segment: '1s' };
    const { graph, directory, until, node } = await startGraph({ camera: CAMERA, video, disk });
    await until('disk', ({ files }) => expect(files).toBeGreaterThanOrEqual(3));
    const [oldest] = readdirSync(`${directory}/all`).sort();
    await graph.reload({ nodes: { camera: CAMERA, video, disk: { ...disk, keep: '1K' } } });
    expect(node('disk').files).toBeGreaterThanOrEqual(3);
    await eventually(() => expect(readdirSync(`${directory}/all`)).not.toContain(oldest));
  });

  test('of the clip settings keeps the seconds before a trigger', async () => {
    const disk = {
      type: 'record',
      input: 'video',
      path: 'all.mp4',
      autostart: false,
      clips: { before: '60s', after: '1h' },
    };
    const { graph, until } = await startGraph({ camera: CAMERA, video, disk });
    await until('disk', ({ frames }) => expect(frames).toBeGreaterThanOrEqual(40));
    await graph.reload({ nodes: { camera: CAMERA, video, disk: { ...disk, clips: { before: '60s', after: 0 } } } });
    const { file } = await graph.command({ command: 'clip' });
    await graph.close();
    expect(probe(file, { uneven: true }).frames).toBeGreaterThanOrEqual(40);
  });

  test("that adds a stream to an http node keeps the other streams' viewers", async () => {
    const web = { type: 'http', port: 0, streams: { a: 'camera' } };
    const { graph, node } = await startGraph({ camera: CAMERA, web });
    const { url } = node('web');
    const response = await new Promise((resolve) => get(`${url}a/stream.mjpg`, resolve));
    onTestFinished(() => response.destroy());
    let bytes = 0;
    response.on('data', ({ length }) => (bytes += length)).on('error', () => undefined);
    await graph.reload({
      nodes: { camera: CAMERA, other: CAMERA, web: { ...web, streams: { a: 'camera', b: 'other' } } },
    });
    expect((await fetch(`${url}b/snapshot.jpg`)).status).toBe(200);
    const before = bytes;
    await eventually(() => expect(bytes).toBeGreaterThan(before + 10_000));
    expect(response.complete).toBe(false);
  });
});

test('an http node keeps nothing of a node that has been renamed', async () => {
  const nodesFor = (id) => ({ [id]: CAMERA, web: { type: 'http', input: id, port: 0 } });
  const { graph, node } = await startGraph(nodesFor('first'));
  const { url } = node('web');
  const metrics = async () => (await fetch(`${url}metrics`)).text();
  expect(await metrics()).toMatch(/first/);
  await graph.reload({ nodes: nodesFor('second') });
  expect([/first/.test(await metrics()), /second/.test(await metrics())]).toEqual([false, true]);
});
