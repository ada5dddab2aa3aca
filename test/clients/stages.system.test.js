// Stages in C, under sanitizers, and in Python. test/device/clients.test.js runs them on dma-bufs.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { fetchStatus } from 'framewire';
import { beforeAll, describe, expect, test } from 'vitest';
import { eventually, framewire, ROOT, scratch, start } from '../support/processes.js';
import { describeUnless, lackingModules, PYTHON } from '../support/tools.js';
import { buildC, cProgram, PYTHON_ENV } from './driver.js';
import { stageConformance, stagesOf } from './stages.js';

beforeAll(() => Promise.all([buildC('address', 'stage'), buildC('plain', 'stage')]), 300_000);

describe.each(stagesOf('address'))('a stage in %s', (_, command) =>
  stageConformance(command, { memory: 'memfd', kind: 'memfd' }),
);

describeUnless(lackingModules({ numpy: 'python3-numpy' }), 'the example of a Python model', () => {
  test("its boxes reach the page in the camera's picture, a clip and a log, with no copy on the way", async () => {
    const folder = scratch();
    const config = JSON.parse(
      readFileSync(`${ROOT}examples/python-model.json`, 'utf8').replaceAll('/tmp/', `${folder}/`),
    );
    config.nodes.page.port = 0;
    config.nodes.camera.fps = 5;
    const clips = { path: 'clip-%H%M%S.mp4', on: { input: 'results', labels: ['white'] } };
    config.nodes.video = { type: 'encode', input: 'camera' };
    config.nodes.record = { type: 'record', input: 'video', path: 'all.mp4', autostart: false, clips };
    config.nodes.log = { type: 'log', input: 'results', path: 'results.mcap' };
    writeFileSync(`${folder}/config.json`, JSON.stringify(config));
    const sockets = [`${folder}/tensors.sock`, `${folder}/results.sock`];
    const env = { ...PYTHON_ENV, FRAMEWIRE_LIBRARY: cProgram('plain', 'libframewire.so.1') };
    start(PYTHON, [`${ROOT}clients/python/examples/model.py`, ...sockets], { env });
    const daemon = framewire(['run', `${folder}/config.json`], { env: { XDG_RUNTIME_DIR: folder } });
    await daemon.says(/http:\/\/127\.0\.0\.1:\d+/);
    const nodes = async () => (await fetchStatus(sockets[0], { timeout: Infinity })).details.nodes;
    await eventually(async () => expect((await nodes()).find(({ id }) => id === 'results').frames).toBeGreaterThan(0));

    const { body } = await fetch(`${/http:\/\/127\.0\.0\.1:\d+/.exec(daemon.log)[0]}/camera/events`);
    let text = '';
    for await (const chunk of body.pipeThrough(new TextDecoderStream())) {
      if (/event: results\ndata: .*\n/.test((text += chunk))) break;
    }
    const { detections, ...about } = JSON.parse(/event: results\ndata: (.*)/.exec(text)[1]);
    expect(about).toMatchObject({ node: 'results', source: 'camera', width: 640, height: 360 });
    // The pattern has white in its top rows, which in the letterbox are over a fifth of the way down.
    expect(detections).toMatchObject([{ name: 'white', ymin: 0 }]);
    const copies = (await nodes()).flatMap(({ id, copies: count }) => (count === undefined ? [] : [[id, count]]));
    expect(Object.fromEntries(copies)).toMatchObject({ camera: 0, tensor: 0, results: 0 });

    await eventually(() => expect(readdirSync(folder).join()).toMatch(/clip-\d+/));
    await daemon.stop();
    expect(readFileSync(`${folder}/results.mcap`, 'latin1')).toContain('"name":"white"');
  });
});
