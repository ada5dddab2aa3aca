// The running graph: demand, shared work, restarts, reloads and nodes of one's own.
import { once } from 'node:events';
import { readdirSync, renameSync, writeFileSync } from 'node:fs';
import { FramePool } from 'framewire';
import { defineNode, Graph } from 'framewire/graph';
import { describe, expect, test } from 'vitest';
import { expectBars, ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS, probe } from '../support/ffmpeg.js';
import { expectPattern, join, packed, take, withCode, witness } from '../support/frames.js';
import { descriptorCount, eventually, framewire, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { CAMERA, save, socket, startDaemon, startGraph } from './support.js';

const RAW = { camera: CAMERA, raw: socket('camera') };
const custom = (module, input = 'camera') => ({ type: 'custom', module, input });
const Y4M = `YUV4MPEG2 W64 H32 F50:1 Cmono\n${`FRAME\n${'x'.repeat(64 * 32)}`.repeat(5)}`;

test('the entry point exports what the manual lists', async () => {
  expect(Object.keys(await import('framewire/graph')).sort()).toEqual(['Graph', 'defineNode']);
});

describe('a source', () => {
  test('on demand is off until a consumer comes, and again after it has gone', async () => {
    const { directory, node, until } = await startGraph({ ...RAW, camera: { ...CAMERA, onDemand: true, linger: 0 } });
    await until('camera', ({ buffers, state, frames }) => expect([buffers, state, frames]).toEqual([0, 'idle', 0]));
    for (const round of [1, 2]) {
      const client = await join(`${directory}/camera.sock`);
      expect(client.description.width).toBe(128);
      await take(client, 3);
      expect(node('camera').state).toBe('running');
      client.close();
      await until('camera', ({ state }) => expect(state).toBe('idle'));
      expect(node('camera').frames).toBeGreaterThanOrEqual(3 * round);
    }
  });

  test('on demand is idle, and not lost, after a reload has changed it', async () => {
    const camera = { ...CAMERA, onDemand: true };
    const { graph, until } = await startGraph({ ...RAW, camera });
    await graph.reload({ nodes: { ...RAW, camera: { ...camera, fps: 10 } } });
    for (const id of ['camera', 'raw']) await until(id, ({ state }) => expect(state).toBe('idle'));
  });

  test('that is absent at the start is waited for, while another runs', async () => {
    const directory = scratch();
    const late = { type: 'source', device: `${directory}/late.y4m`, loop: true };
    const { node, said } = await startGraph({ ...RAW, late, out: socket('late') }, { directory });
    const healthy = await witness(`${directory}/camera.sock`, () => undefined);
    const client = await join(`${directory}/late.sock`);
    expect(node('out')).toMatchObject({ state: 'lost', reason: expect.stringMatching(/"late" failed.*late\.y4m/) });
    await eventually(() => expect(node('late').failures).toBeGreaterThan(1));
    renameSync(save(Y4M, directory), late.device);
    expect(await take(client, 1, ({ format }) => format)).toEqual(['GREY']);
    expect(said.filter((line) => line.includes('tried again'))).toHaveLength(1);
    await healthy.finish();
  });

  test('that ends finishes its consumers, and the last one the daemon', async () => {
    const directory = scratch();
    const camera = { type: 'source', device: save(Y4M, directory, 'a.y4m'), onDemand: true };
    const daemon = await startDaemon({ nodes: { ...RAW, camera } }, { directory });
    const { json } = await framewire(['receive', `${directory}/camera.sock`, '--mode', 'queue', '-t', 0, '--json'])
      .done;
    expect([json.frames_processed, (await daemon.done).code]).toEqual([5, 0]);
  });
});

describe('a node of ones own', () => {
  test('that fails is opened again ever more slowly, and nobody else loses a frame', async () => {
    const opened = [];
    let closed = 0;
    const flaky = defineNode({
      takes: 'raw',
      gives: true,
      open({ input, emit }) {
        const broken = opened.push(performance.now()) <= 3;
        const frame = (given) => (broken ? Promise.reject(new Error('Oops')) : emit(given));
        return { description: input, frame, close: () => void closed++ };
      },
    });
    const { directory, node } = await startGraph(
      { ...RAW, own: custom('flaky'), out: socket('own') },
      { modules: { flaky } },
    );
    const healthy = await witness(`${directory}/camera.sock`, expectPattern);
    const client = await join(`${directory}/own.sock`);
    const lost = once(client, 'lost');
    await take(client, 2);
    expect(await lost).toEqual(['The node "own" failed: Oops.']);
    expect([node('own').failures, node('own').state, closed]).toEqual([3, 'running', 3]);
    expect(opened[3] - opened[2]).toBeGreaterThan(990);
    await healthy.finish();
  });

  test('can be a source, and take commands', async () => {
    const painter = defineNode({
      takes: 'nothing',
      gives: true,
      async open({ emit }, { width }) {
        const pool = await FramePool.create({ width, height: 2, format: 'GREY' });
        async function paint({ grey }) {
          const frame = await pool.acquire();
          frame.write(({ planes }) => planes[0].fill(grey));
          emit(frame);
          frame.release();
          return { painted: grey };
        }
        return { description: pool.description, commands: { paint }, close: () => pool.close() };
      },
    });
    const own = { type: 'custom', module: 'painter', options: { width: 4 } };
    const { directory } = await startGraph({ own, out: socket('own') }, { modules: { painter } });
    const client = await join(`${directory}/own.sock`);
    const { json } = await framewire(['ctl', `${directory}/own.sock`, 'send', 'paint', '{"grey":7}', '--json']).done;
    expect([json, await take(client, 1, packed)]).toEqual([{ painted: 7 }, [Buffer.alloc(8, 7)]]);
  });
});

describe('a reload', () => {
  test('touches only what differs, and keeps the consumers after it connected', async () => {
    const nodes = { ...RAW, other: CAMERA, kept: socket('other'), gone: socket('camera', 'gone') };
    const daemon = await startDaemon({ nodes });
    const { directory } = daemon;
    const healthy = await witness(`${directory}/camera.sock`, () => undefined);
    const client = await join(`${directory}/other.sock`, { reconnect: false });
    // The same values, spelled otherwise; and a new node on the path of one that goes.
    const same = { ...CAMERA, fps: '50/1' };
    const changed = {
      camera: same,
      other: { ...CAMERA, resolution: '64x32' },
      gone: null,
      fresh: socket('other', 'gone'),
    };
    save({ nodes: { ...nodes, ...changed } }, directory);
    daemon.signal('SIGHUP');
    await daemon.says(/1 added, 1 changed, 1 removed/);
    while ((await take(client, 1, ({ width }) => width))[0] !== 64);
    expect((await join(`${directory}/gone.sock`)).description.width).toBe(64);
    await healthy.finish();
  });

  test.for([
    ['is not JSON', '{ "nodes": ', /c\.json:1:\d+/],
    ['names no node', { nodes: { raw: socket('nowhere') } }, /There is no node "nowhere"/],
    ['names a socket that cannot be made', { nodes: { ...RAW, more: socket('camera', 'no/such') } }, /"more" failed/],
  ])('of a file that %s changes nothing', async ([, config, message]) => {
    const daemon = await startDaemon({ nodes: RAW });
    const healthy = await witness(`${daemon.directory}/camera.sock`, () => undefined);
    save(config, daemon.directory);
    daemon.signal('SIGHUP');
    await daemon.says(/Not reloaded/);
    const { code, log } = await daemon.ctl('reload');
    expect([code > 0, log]).toEqual([true, expect.stringMatching(message)]);
    const { json } = await framewire(['status', `${daemon.directory}/control.sock`, '--json', '-t', 0]).done;
    expect(json.nodes.map(({ id }) => id)).toEqual(['camera', 'raw']);
    await healthy.finish();
  });

  test('100 times over leaves no descriptor behind', async () => {
    const { graph, directory } = await startGraph(RAW);
    const client = await join(`${directory}/camera.sock`);
    const cycle = async (round) => {
      const width = 64 + 2 * round;
      await graph.reload({ nodes: { ...RAW, camera: { ...CAMERA, resolution: `${width}x32`, fps: 500 } } });
      while ((await take(client, 1, (frame) => frame.width))[0] !== width);
    };
    await cycle(0);
    const before = descriptorCount();
    for (let round = 1; round <= 100; round++) await cycle(round);
    // Both ends are in this process, and a pool has a few buffers more or less from one moment to the next.
    await eventually(() => expect(descriptorCount()).toBeLessThan(before + 20));
  });
});

test('after SIGTERM consumers wait for the next daemon, and a second one is refused', async () => {
  const first = await startDaemon({ nodes: RAW });
  const { directory } = first;
  const client = await join(`${directory}/camera.sock`);
  expect((await framewire(['run', first.file, '--socket-dir', directory]).done).code).toBe(5);
  expect((await first.stop()).code).toBe(0);
  expect(readdirSync(directory)).toEqual(['c.json']);
  const back = once(client, 'reconnect');
  const reading = (async () => {
    for await (const frame of client) frame.release();
  })();
  await startDaemon({ nodes: RAW }, { directory });
  await back;
  client.close();
  await reading;
});

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG, 'with codecs', () => {
  const small = { type: 'transform', input: 'camera', format: 'rgb' };
  const video = { type: 'encode', input: 'camera', bitrate: '1M', gop: 1000 };

  test('a branch works only for a listener, and once for all of them', async () => {
    const nodes = { ...RAW, small, video, a: socket('small', 'a'), b: socket('small', 'b'), c: socket('video') };
    const { directory, node, until } = await startGraph(nodes);
    await take(await join(`${directory}/camera.sock`), 5);
    expect(node('camera').frames).toBeGreaterThanOrEqual(5);
    for (const id of ['small', 'video']) expect(node(id)).toMatchObject({ state: 'idle', frames: 0 });

    const clients = await Promise.all(['a', 'b'].map((name) => join(`${directory}/${name}.sock`, { mode: 'queue' })));
    for (const client of clients) expectBars((await take(client, 3, packed))[2], 128, 64);
    const { frames } = node('small');
    expect(Math.max(node('a').frames, node('b').frames)).toBeLessThanOrEqual(frames);
    expect([frames <= node('camera').frames - 5, node('video').frames]).toEqual([true, 0]);

    for (let round = 0; round < 2; round++) {
      const viewer = await join(`${directory}/video.sock`);
      // The keyframe that it asked for may come after the one that a rested encoder starts with.
      const keyframes = await take(viewer, 3, ({ keyframe }) => keyframe);
      expect([keyframes[0], keyframes.includes(false)]).toEqual([true, true]);
      viewer.close();
      await until('video', ({ state }) => expect(state).toBe('idle'));
    }
  });

  test('nodes that need another form share one encoder, and a decode node undoes it', async () => {
    const formats = [];
    const look = defineNode({ takes: 'jpeg', open: () => ({ frame: ({ format }) => void formats.push(format) }) });
    const back = { type: 'decode', input: 'video' };
    const nodes = { camera: CAMERA, a: custom('look'), b: custom('look'), video, back, out: socket('back') };
    const { graph, directory } = await startGraph(nodes, { modules: { look } });
    expect(await take(await join(`${directory}/back.sock`), 2, ({ format }) => format)).toEqual(['NV12', 'NV12']);
    await eventually(() => expect([...new Set(formats)]).toEqual(['MJPG']));
    const added = graph.status().filter(({ id }) => !(id in nodes));
    expect(added.map(({ id, input }) => [id, input])).toEqual([['camera.jpeg', 'camera']]);
  });

  test("a mismatch that only the source can show is explained in the nodes' names", async () => {
    const directory = scratch();
    const camera = { type: 'source', device: save(Y4M, directory, 'a.y4m') };
    const nodes = { camera, part: { ...small, crop: '100x10' }, out: socket('part') };
    await expect(Graph.open({ nodes }, { socketDir: directory })).rejects.toEqual(
      withCode('INVALID_ARGUMENT', /The node "part" cannot take the 64x32 GREY at 50 fps of "camera": .*crop/),
    );
    expect(readdirSync(directory)).toEqual(['a.y4m']);
  });

  test('a recording whose folder cannot be made yet starts when it can', async () => {
    const directory = scratch();
    writeFileSync(`${directory}/disk`, '');
    const disk = { type: 'record', input: 'video', path: 'disk/a.mp4' };
    const { graph, until } = await startGraph({ camera: CAMERA, video, disk }, { directory });
    await until('disk', ({ state, reason }) =>
      expect([state, reason]).toEqual(['lost', expect.stringContaining('Cannot write')]),
    );
    renameSync(`${directory}/disk`, `${directory}/was`);
    await until('disk', ({ files }) => expect(files).toBe(1));
    await graph.close();
    expect(probe(`${directory}/disk/a.mp4`, { uneven: true }).width).toBe(128);
  });

  test.for([
    ['standard', 'default', 'NV12'],
    ['low-latency', 'video', 'H264'],
    ['imx8mp', 'video', 'H264'],
    ['usb-webcam', 'default', 'NV12'],
    ['recorder', 'default', 'NV12'],
  ])('the profile %s runs', async ([name, output, format]) => {
    const directory = scratch();
    const camera = { device: 'test', resolution: '128x64' };
    const config = { extends: name, nodes: { camera } };
    if (name === 'usb-webcam') {
      Object.assign(camera, { device: 'a.mjpeg', loop: true, format: null, resolution: null });
      ffmpeg('-f', 'lavfi', '-i', 'testsrc2=size=128x64', '-frames:v', 5, `${directory}/a.mjpeg`);
    }
    if (name === 'imx8mp') {
      const { code, log } = await framewire(['run', save(config, directory), '--socket-dir', directory]).done;
      expect([code, log]).toEqual([4, expect.stringMatching(/The node "video" failed.*Hantro/i)]);
      config.nodes.video = { backend: 'software' };
    }
    const daemon = await startDaemon(config, { directory });
    expect(await take(await join(`${directory}/${output}.sock`), 1, (frame) => frame.format)).toEqual([format]);
    if (name === 'recorder') await daemon.says(/Recording to .*\/recordings\/\d{8}-\d{6}\.mp4/);
    expect((await daemon.stop()).code).toBe(0);
  });
});
