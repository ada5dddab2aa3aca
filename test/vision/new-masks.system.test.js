// A reload that adds or moves a mask, and other changes that a camera's clips and events have to follow.
import { appendFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { CAMERA, save, startGraph } from '../daemon/support.js';
import { get } from '../http/support.js';
import { NO_FFMPEG, NO_SOFTWARE_CODECS, pixelsOf, probe } from '../support/ffmpeg.js';
import { eventually, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { model, webhook, yard } from './site.js';

const disk = (input) => ({
  type: 'record',
  input,
  path: 'all/%H%M%S.mp4',
  autostart: false,
  clips: { path: 'clips/%H%M%S.mp4', before: '60s' },
});

/** Whether a pixel is black in every frame of a 320x180 video. */
function isHidden(file, x, y) {
  const pixels = pixelsOf(file, 'gray');
  return pixels.length > 0 && pixels.every((value, at) => at % (320 * 180) !== y * 320 + x || value < 30);
}

async function clipOf({ graph, until }, files) {
  const { file } = await graph.command({ command: 'clip', args: { after: 200 } });
  await until('disk', ({ clips }) => expect(clips).toBe(files));
  return file;
}

describeUnless(NO_FFMPEG ?? NO_SOFTWARE_CODECS, 'after a reload', () => {
  test('no clip and no waiting event shows what a new mask hides, and no added codec fails', async () => {
    let status = 503;
    const hooks = [await webhook(() => status), await webhook()];
    const door = { type: 'source', device: yard('0.6', { seconds: 2 }), fps: 10, loop: true };
    const rest = {
      video: { type: 'encode', input: 'door', passthrough: 'video' },
      disk: disk('video'),
      detect: { type: 'detect', input: 'door', ...model() },
      late: { type: 'notify', input: 'detect', url: hooks[0].url },
      prompt: { type: 'notify', input: 'detect', url: hooks[1].url },
      web: { type: 'http', input: 'door', port: 0 },
    };
    const site = await startGraph({ door, ...rest });
    const { graph, node, until } = site;
    const look = () => eventually(async () => expect((await get(`${node('web').url}snapshot.jpg`)).status).toBe(200));
    const reload = async (masks) => {
      await graph.reload({ nodes: { door: { ...door, masks }, ...rest } });
      const { frames } = node('disk');
      await until('disk', (now) => expect(now.frames).toBeGreaterThan(frames + 2));
      await look();
    };
    await look();
    await eventually(() =>
      expect(hooks.map(({ requests }) => requests[0].event.picture.slice(0, 4))).toEqual(['/9j/', '/9j/']),
    );

    await reload({ window: '60x40+0+0' });
    const first = await clipOf(site, 1);
    await reload({ window: '60x40+0+0', gate: '60x40+0+100' });
    const { file: second } = await graph.command({ command: 'clip', args: { after: 200 } });
    status = 200;
    await reload(undefined);
    expect(graph.status().filter(({ failures }) => failures > 0)).toEqual([]);
    await eventually(() => expect(hooks[0].taken()).not.toEqual([]));
    expect(hooks[0].taken()[0]).toEqual({ ...hooks[1].taken()[0], picture: undefined });
    await graph.close();
    expect([isHidden(first, 20, 20), isHidden(first, 20, 120), isHidden(second, 20, 120)]).toEqual([true, false, true]);
  });

  test("the clip that is named has the trigger's moment, though the stream has just changed", async () => {
    const nodes = (crop) => ({
      camera: CAMERA,
      video: { type: 'encode', input: 'camera', crop },
      disk: disk('video'),
    });
    const site = await startGraph(nodes());
    await site.until('disk', ({ frames }) => expect(frames).toBeGreaterThan(2));
    await site.graph.reload({ nodes: nodes('64x32+0+0') });
    const before = site.node('disk').frames;
    await site.until('disk', ({ frames }) => expect(frames).toBeGreaterThan(before + 2));
    const file = await clipOf(site, 1);
    await site.graph.close();
    expect(probe(file, { uneven: true })).toMatchObject({ width: 64 });
  });
});

test('a detector that fails on every frame is not healthy in between', async () => {
  const folder = scratch();
  const flag = save('', folder, 'flag');
  const usual = model();
  const runtime = save(
    `import { readFileSync } from 'node:fs';
    import open from '${usual.runtime}';
    export default (...given) => ({
      run: (input) => (readFileSync('${flag}').length ? open(...given).run(input) : Promise.reject(new Error('broken'))),
    });`,
    folder,
    'broken.mjs',
  );
  const detect = { type: 'detect', input: 'camera', ...usual, runtime };
  const { node, until } = await startGraph({ camera: CAMERA, detect, count: { type: 'meter', input: 'detect' } });
  await until('detect', ({ failures }) => expect(failures).toBeGreaterThan(0));
  const states = new Set();
  await eventually(() => expect((states.add(node('detect').state), node('detect').failures)).toBeGreaterThan(1));
  expect([...states].sort()).toEqual(['failed', 'lost']);
  appendFileSync(flag, 'works');
  await until('detect', ({ state }) => expect(state).toBe('running'));
});
