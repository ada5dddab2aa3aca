// The profile `site`: several cameras, their substreams, their shared model, and their clips.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { Graph } from 'framewire/graph';
import { expect, onTestFinished, test } from 'vitest';
import { makePlan } from '../../dist/config/plan.js';
import { CAMERA, save, startGraph } from '../daemon/support.js';
import { get, statusOf } from '../http/support.js';
import { serveRtsp } from '../rtsp/support.js';
import { NO_FFMPEG, NO_SOFTWARE_CODECS, probe } from '../support/ffmpeg.js';
import { eventually, framewire, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { model, webhook, yard } from './site.js';

const PATTERN = { device: 'test', resolution: '320x180', fps: 10 };

const siteOf = (cameras, detect, more = {}) => ({
  extends: 'site',
  cameras,
  defaults: { detect, record: { minFree: '1M', clips: { before: '1s', after: '1s' } } },
  nodes: { rtsp: null, web: { port: 0 }, ...more },
});

async function run(config) {
  const directory = scratch();
  const graph = await Graph.open(config, { socketDir: directory, dataDir: directory });
  onTestFinished(() => graph.close());
  void graph.run();
  const node = (id) => graph.status().find((each) => each.id === id);
  return { graph, directory, node, url: node('web').url };
}

/** For each frame of a video or a picture: whether anything in it is white. */
function whiteIn(input) {
  const options = { input: Buffer.isBuffer(input) ? input : undefined, maxBuffer: 2 ** 28 };
  const args = [
    '-v',
    'error',
    '-i',
    options.input ? '-' : input,
    '-vsync',
    0,
    '-s',
    '160x90',
    '-pix_fmt',
    'gray',
    '-f',
    'rawvideo',
    '-',
  ];
  const pixels = execFileSync('ffmpeg', args.map(String), options);
  return Array.from({ length: pixels.length / 14_400 }, (_, at) =>
    pixels.subarray(at * 14_400, (at + 1) * 14_400).some((it) => it > 220),
  );
}

describeUnless(NO_FFMPEG ?? NO_SOFTWARE_CODECS, 'a site', () => {
  test('makes one event and one whole clip of someone who stands, with a slow model on the substream', async () => {
    const path = 'if(lt(t,3),-1,if(lt(t,4),(t-3)*0.4,if(lt(t,9),0.4,0.4+(t-9)*0.3)))';
    const hook = await webhook();
    const [device, substream] = [640, 320].map((width) => yard(path, { seconds: 30, width }));
    const door = { device, substream, fps: 10, detect: { zones: { path: '640x200+0+160' } } };
    const { directory, node, url } = await run(
      siteOf({ door }, model({ milliseconds: 700 }), { tell: { type: 'notify', url: hook.url } }),
    );
    const clip = await eventually(async () => {
      const [first] = (await get(`${url}door/recordings?kind=clip`)).json.recordings;
      expect([first.growing, node('door-detect').active]).toEqual([undefined, false]);
      return first;
    });

    const [event, ...more] = hook.taken();
    const file = `${directory}/events/door/${clip.name}`;
    expect([more, readdirSync(`${directory}/events/door`).filter((name) => name.endsWith('.mp4'))]).toEqual([
      [],
      [clip.name],
    ]);
    expect(event).toMatchObject({ camera: 'door', label: 'person', zone: 'path', score: 1, clip: file });
    expect([event.box.ymin, event.box.ymax]).toEqual([70, 120].map((y) => expect.closeTo(y / 180, 1)));
    const shown = whiteIn(file);
    expect([shown[0], shown.at(-1), shown.filter(Boolean).length]).toEqual([
      false,
      false,
      whiteIn(device).filter(Boolean).length,
    ]);
    expect([whiteIn(`${file}.jpg`), whiteIn(Buffer.from(event.picture, 'base64'))]).toEqual([[true], [true]]);
    // The clip is listed under a moment at which the figure is in it.
    expect(shown[Math.round((Date.parse(clip.time) - Date.parse(clip.start)) / 100) + 2]).toBe(true);
    expect(probe(file, { uneven: true }).width).toBe(640);
    const { streams, nodes } = await statusOf(`${url}door/`);
    expect(streams[0].results).toEqual(['door-motion', 'door-detect']);
    expect(nodes.map(({ id }) => id)).toContain('door-substream');
    expect(node('door-motion').input).toMatch(/^door-substream/);
  });

  test('shares one model in fair turns, and a camera that comes or goes by a reload disturbs no other', async () => {
    const detect = model({ milliseconds: 150 });
    const hook = await webhook();
    const config = (...names) =>
      siteOf(Object.fromEntries(names.map((name) => [name, PATTERN])), detect, {
        tell: { type: 'notify', url: hook.url },
      });
    const { graph, node, url } = await run(config('a', 'b'));
    const cameras = () => [...new Set(hook.taken().map(({ camera }) => camera))].sort();
    await eventually(() => expect(cameras()).toEqual(['a', 'b']));
    const { pid } = node('a-detect');

    expect(await graph.reload(config('a', 'b', 'c'))).toMatchObject({ changed: ['web', 'tell'], removed: [] });
    await eventually(() => expect(cameras()).toEqual(['a', 'b', 'c']));
    const looks = () => ['a', 'b', 'c'].map((name) => node(`${name}-detect`).frames);
    const before = looks();
    const turns = await eventually(() => {
      const since = looks().map((count, index) => count - before[index]);
      expect(Math.max(...since)).toBeGreaterThan(5);
      return since;
    });
    expect(Math.max(...turns) - Math.min(...turns)).toBeLessThan(3);
    expect(['b', 'c'].map((name) => node(`${name}-detect`).pid)).toEqual([pid, pid]);

    await graph.reload(config('a', 'c'));
    const { frames } = node('a-detect');
    await eventually(() => expect(node('a-detect').frames).toBeGreaterThan(frames + 2));
    expect([node('a-detect').pid, node('a-detect').failures, node('a-disk').clips]).toEqual([pid, 0, 1]);
    expect((await statusOf(url)).streams.map(({ name }) => name)).toEqual(['a', 'c']);

    process.kill(pid, 'SIGKILL');
    await eventually(() => {
      const [a, c] = ['a', 'c'].map((name) => node(`${name}-detect`));
      expect([a.active, c.active, a.pid === pid, c.pid]).toEqual([true, true, false, a.pid]);
    });
  });

  test("one camera's faulty detector leaves the shared model to the others", async () => {
    const shared = model();
    const detect = (rest) => ({ type: 'detect', input: 'camera', ...shared, ...rest });
    const meter = (input) => ({ type: 'meter', input });
    const { node, until } = await startGraph({
      camera: { ...CAMERA, ...PATTERN },
      good: detect(),
      bad: detect({ crop: '100x100+900+900' }),
      first: meter('good'),
      second: meter('bad'),
    });
    await until('bad', ({ failures }) => expect(failures).toBeGreaterThan(1));
    expect(node('good')).toMatchObject({ failures: 0, active: true });
  });

  test("records an IP camera's own video, and check says how long that is kept", async () => {
    const camera = await serveRtsp(['-d', 'test', '-r', '320x176', '-F', 10]);
    const { graph, node } = await run({
      extends: 'recorder',
      nodes: { camera: { device: camera.url }, web: { type: 'http', input: 'camera', port: 0 } },
    });
    await eventually(() => expect(node('disk').bytes).toBeGreaterThan(0));
    expect(graph.status().filter(({ type }) => /code$/.test(type))).toEqual([]);
    const check = async (source) =>
      (await framewire(['check', save({ extends: 'recorder', nodes: { camera: source } })]).done).stdout;
    expect(await check(PATTERN)).toMatch(/disk keeps about 6 hours at 8 Mbit\/s.*7 days.*564G/);
    expect(await check({ device: camera.url })).toMatch(/about 12 hours if its video is 4 Mbit\/s/);
  });

  test('check prints ordinary nodes, which are a configuration themselves', async () => {
    const zones = { gate: '100x100+0+0' };
    const cameras = {
      door: { ...PATTERN, substream: 'test', masks: { window: '30x20+0+0' }, motion: { zones }, disk: { keep: '1G' } },
      hall: { ...PATTERN, detect: null, socket: null },
    };
    const check = async (config) => (await framewire(['check', save(config), '--json']).done).json.nodes;
    const nodes = await check(siteOf(cameras, model()));
    expect(
      Object.keys(nodes)
        .filter((id) => id.startsWith('hall'))
        .sort(),
    ).toEqual(['hall', 'hall-disk', 'hall-motion', 'hall-video']);
    expect(nodes).toMatchObject({
      door: { type: 'mask', input: 'door-unmasked' },
      'door-detect': { input: 'door-substream', pixelsOf: 'door', zones: nodes['door-motion'].zones },
      'door-disk': { keep: ['1G'], segment: '1min' },
      web: { streams: { door: 'door', hall: 'hall' } },
    });
    expect(await check({ nodes })).toEqual(nodes);
  });
});

test('a node that eachCamera removes is no longer named by the others', async () => {
  const configOf = async (eachCamera, id) =>
    (await makePlan({ ...siteOf({ door: PATTERN }, model()), eachCamera })).nodes.find((node) => node.id === id).config;
  expect(await configOf({ motion: null }, 'door-detect')).not.toHaveProperty('when');
  expect((await configOf({ detect: null }, 'door-disk')).clips).not.toHaveProperty('on');
});

test.for([
  [{}, /Expected 1 to 32 cameras/],
  [{ door: '/dev/video0' }, /cameras\.door: Expected an object/],
  [{ 'front door': PATTERN }, /A camera's name is/],
  [{ web: PATTERN }, /A camera has a node "web" already/],
  [{ a: PATTERN, 'a-disk': PATTERN }, /Another camera has a node "a-disk"/],
  [{ door: { ...PATTERN, mask: {} } }, /:\d+:\d+: nodes\.door\.mask: .*Did you mean "masks"/],
])('the cameras %j are refused', async ([cameras, message]) => {
  const opening = Graph.open(siteOf(cameras, model()), { socketDir: scratch() });
  await expect(opening).rejects.toMatchObject({ code: 'CONFIG_INVALID', message: expect.stringMatching(message) });
});
