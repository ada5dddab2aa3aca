// The detect, motion and overlay nodes, and the outputs that use their results.
import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { CAMERA, save, socket, startDaemon, startGraph } from '../daemon/support.js';
import { NO_BROWSER, says, useBrowser, visit } from '../http/browser.js';
import { get, open } from '../http/support.js';
import { tagsOf } from '../record/support.js';
import { pull } from '../rtsp/support.js';
import { ffmpeg, probe } from '../support/ffmpeg.js';
import { join, take } from '../support/frames.js';
import { eventually, framewire, ROOT, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';

const SQUARE = { model: `${ROOT}examples/vision-runtime.yaml`, runtime: `${ROOT}examples/vision-runtime.js` };
const PATTERN = { ...CAMERA, resolution: '320x180', fps: 30 };
const detect = (rest) => ({ type: 'detect', input: 'camera', ...SQUARE, ...rest });

describeUnless(NO_BROWSER, 'the site-camera profile', () => {
  useBrowser();

  test('sees something enter, saves a clip of it, and draws its box on the page', async () => {
    const [directory, label] = [scratch(), '<b>person</b>'];
    const walk = "overlay=x='if(between(t,2,5),80*t-140,-99)':y=70";
    const inputs = ['gray:s=320x180:d=9', 'white:s=30x50:d=9'].flatMap((each) => [
      '-f',
      'lavfi',
      '-i',
      `color=${each}`,
    ]);
    ffmpeg(...inputs, '-filter_complex', walk, '-pix_fmt', 'yuv420p', `${directory}/yard.mp4`);
    const model = save(readFileSync(SQUARE.model, 'utf8').replace('square', `"${label}"`), directory, 'model.yaml');
    const clips = { path: `${directory}/clips/event-%H%M%S.mp4`, before: '1s', after: '1s', on: { labels: [label] } };
    const nodes = {
      camera: { device: 'yard.mp4', loop: true },
      detect: { ...SQUARE, model },
      disk: { path: `${directory}/all/cam-%H%M%S.mp4`, minFree: '1M', clips },
      rtsp: { port: 0 },
      web: { port: 0 },
    };
    const daemon = await startDaemon({ extends: 'site-camera', nodes }, { directory });
    const node = async (id) =>
      (await framewire(['status', `${directory}/control.sock`, '--json']).done).json.nodes.find(
        (each) => each.id === id,
      );
    const { url } = await node('web');
    let heard = '';
    (await open(`${url}events?node=detect&results=false`)).on('data', (chunk) => (heard += chunk));

    const page = await visit(url);
    await says(page, '#boxes .box', label);
    const [box, picture] = await page.evaluate(() =>
      ['#boxes .box:not(.motion)', '#boxes'].map((each) =>
        document.querySelector(each).getBoundingClientRect().toJSON(),
      ),
    );
    expect([(box.top - picture.top) / picture.height, box.height / picture.height]).toEqual(
      [70, 50].map((side) => expect.closeTo(side / 180, 1)),
    );
    expect(picture.width / picture.height).toBeCloseTo(16 / 9, 1);

    const passage = await eventually(() => {
      const found = /event: start\ndata: (.*)\n\nevent: end\ndata: (.*)\n/.exec(heard.replaceAll(/^:\n\n/gm, ''));
      return [found[1], found[2]].map(JSON.parse);
    });
    expect(passage).toMatchObject([0, 1].map(() => ({ name: label, node: 'detect', track: passage[0].track })));
    await eventually(async () => expect((await node('detect')).active).toBe(false));
    const metrics = (await get(`${url}metrics`)).text;
    expect(metrics).toMatch(/^framewire_events_total\{.*node="detect".*\} [1-9]/m);
    expect(metrics).toMatch(/^framewire_node_inference_seconds\{.*node="detect"/m);
    expect(probe((await pull((await node('rtsp')).url)).file, { uneven: true }).width).toBe(320);

    await daemon.stop();
    const [clip] = readdirSync(`${directory}/clips`)
      .filter((name) => name.endsWith('.mp4'))
      .map((name) => `${directory}/clips/${name}`);
    expect(tagsOf(clip)['framewire.cause']).toBe(label);
    expect(probe(`${clip}.jpg`).width).toBe(320);
    expect(readdirSync(`${directory}/all`).length).toBeGreaterThan(0);
  });
});

test('a model that crashes costs only its node, which starts again', async () => {
  const graph = await startGraph({
    camera: PATTERN,
    detect: detect({ track: true }),
    found: socket('detect'),
    raw: socket('camera'),
  });
  const found = await join(`${graph.directory}/detect.sock`);
  const results = await take(found, 5, (frame) => frame.json());
  expect(results.at(-1).detections).toMatchObject([{ name: 'square', track: 1 }]);

  const raw = take(
    await join(`${graph.directory}/camera.sock`, { mode: 'queue' }),
    45,
    (frame) => frame.sourceSequence,
  );
  const { pid } = graph.node('detect');
  process.kill(pid, 'SIGSEGV');
  await graph.until('detect', (node) => expect([node.pid === pid, node.active]).toEqual([false, true]));
  expect((await take(found, 5, (frame) => frame.json())).at(-1).detections).toHaveLength(1);
  const numbers = await raw;
  expect(numbers.at(-1) - numbers[0]).toBe(44);
  expect(graph.said.join('\n')).toContain('SIGSEGV');
});

test('a model that gives no answer for `stallTimeout` is replaced', async () => {
  const graph = await startGraph({ camera: PATTERN, detect: detect({ stallTimeout: '1s' }), found: socket('detect') });
  const found = await join(`${graph.directory}/detect.sock`);
  await take(found, 1);
  const { pid } = graph.node('detect');
  process.kill(pid, 'SIGSTOP');
  await graph.until('detect', (node) => expect([node.pid === pid, node.active]).toEqual([false, true]));
  expect(graph.said.join('\n')).toContain('no answer for 1 s');
});

test('an overlay draws results into the picture, and passes it on while the model is stuck', async () => {
  const drawn = { type: 'overlay', inputs: { video: 'camera', results: 'detect' } };
  const graph = await startGraph({
    camera: PATTERN,
    detect: detect(),
    drawn,
    out: socket('drawn'),
    raw: socket('camera'),
  });
  const plain = new Map();
  const luma = (frame) => frame.read(({ planes }) => Buffer.from(planes[0]));
  const [raw, out] = [
    await join(`${graph.directory}/camera.sock`, { mode: 'queue' }),
    await join(`${graph.directory}/drawn.sock`),
  ];
  await eventually(async () => {
    const [{ number, bytes }] = await take(out, 1, (frame) => ({ number: frame.sourceSequence, bytes: luma(frame) }));
    while (!([...plain.keys()].at(-1) >= number))
      await take(raw, 1, (frame) => plain.set(frame.sourceSequence, luma(frame)));
    const changed = bytes.filter((byte, at) => byte !== plain.get(number)[at]).length / bytes.length;
    expect(changed > 0.002 && changed < 0.1).toBe(true);
  });
  const { pid } = graph.node('detect');
  process.kill(pid, 'SIGSTOP');
  expect(await take(out, 20)).toHaveLength(20);
  process.kill(pid, 'SIGCONT');
});

test.for([
  [{ model: 'absent.onnx' }, /absent\.onnx/],
  [{ runtime: 'absent.js' }, /The runtime .* does not load.*Check the path/],
  [{ ignore: ['cow'] }, /no class "cow"/],
  [{ when: 'camera' }, /results/],
  [{ input: undefined }, /Give either "input".* or "device"/],
  [{ device: 'socket:a.sock' }, /Give either "input".* or "device"/],
  [{ clip: true }, /is for frames from another host/],
  [{ timeout: '5s' }, /"timeout" is for a node with a "device"/],
])('check refuses %j', async ([keys, message]) => {
  const file = save({ nodes: { camera: PATTERN, detect: detect(keys), found: socket('detect') } });
  const { code, log } = await framewire(['check', file]).done;
  expect([code === 0, log]).toEqual([false, expect.stringMatching(message)]);
});
