// A media-controller camera. vimc has two Bayer sensors, each with a raw capture node and a debayer, and one scaler.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { environment } from '../gstreamer/support.js';
import { join, take } from '../support/frames.js';
import { getControl, nodeNamed, v4l2ctl } from '../support/guest.js';
import { eventually, framewire, MAIN, scratch, SPY, start, startHost } from '../support/processes.js';

const [RAW, SCALED] = ['Raw Capture 0', 'RGB/YUV Capture'].map((name) => () => nodeNamed(name));
const mediaCtl = (...args) => String(execFileSync('media-ctl', ['-d', 'platform:vimc', ...args]));
const pictureOf = async (host) =>
  (await take(await join(host.socket), 2, ({ width, height, format }) => `${width}x${height} ${format}`))[1];
const playing = (driver) => ({ env: { LD_PRELOAD: SPY, SPY_DRIVER: driver } });
const refusalOf = async (...args) => (await framewire(['stream', `${scratch()}/s`, ...args]).done).log;

test('a Bayer sensor streams with no media-ctl, in its own format and then in one that is asked for', async () => {
  mediaCtl('-V', '"Sensor A":0[fmt:SBGGR8_1X8/160x120]');
  const first = await startHost(['-d', RAW()]);
  expect(await pictureOf(first)).toBe('160x120 BA81');
  expect(await refusalOf('-d', RAW(), '-r', '64x48')).toMatch('is in use by');
  await first.stop();
  const host = await startHost(['-d', RAW(), '-r', '96x64', '--format', 'GRBG']);
  expect(await pictureOf(host)).toBe('96x64 GRBG');
  expect(mediaCtl('--get-v4l2', '"Sensor A":0')).toMatch('SGRBG8_1X8/96x64');
});

test("formats go down the pipeline, and the sensor's and its lens's controls are the camera's", async () => {
  const host = await startHost([
    '-d',
    SCALED(),
    '-r',
    '64x48',
    '--pad-format',
    "'Sensor A':0[fmt:SRGGB8_1X8/128x96]",
    '--control',
    'brightness=99',
  ]);
  expect(await pictureOf(host)).toMatch(/^64x48 (RGB3|BGR3)/);
  expect(mediaCtl('--get-v4l2', '"Scaler":0')).toMatch('/128x96');
  expect((await framewire(['ctl', host.socket, 'set', 'focus_absolute=7', '-t', 0]).done).code).toBe(0);
  expect([getControl(nodeNamed('Sensor A'), 'brightness'), getControl(nodeNamed('Lens A'), 'focus_absolute')]).toEqual([
    '99',
    '7',
  ]);
});

test('with several routes it names the choices, and takes one from the configuration each time that it opens', async () => {
  mediaCtl('-r');
  expect(await refusalOf('-d', SCALED())).toMatch(`"'Debayer B':1->'Scaler':0[1]"`);
  expect(await refusalOf('-d', SCALED(), '--link', "'Debayer C':1->'Scaler':0[1]")).toMatch('Did you mean');
  const folder = scratch();
  const camera = {
    type: 'source',
    device: SCALED(),
    onDemand: true,
    linger: 0,
    links: "'Debayer B':1->'Scaler':0[1]",
    padFormats: ["'Sensor B':0[fmt:SGBRG8_1X8/80x60]"],
  };
  writeFileSync(
    `${folder}/graph.json`,
    JSON.stringify({ nodes: { camera, raw: { type: 'socket', input: 'camera', path: `${folder}/s` } } }),
  );
  await framewire(['run', `${folder}/graph.json`]).says(/Running 2 nodes/);
  await eventually(() => v4l2ctl(SCALED(), '-v', 'width=32,height=32'));
  mediaCtl('-r', '-l', '"Debayer A":1->"Scaler":0[1]', '-V', '"Sensor B":0[fmt:SRGGB8_1X8/640x480]');
  expect(await pictureOf({ socket: `${folder}/s` })).toMatch(/^80x60/);
  expect(mediaCtl('-p', '-e', 'Scaler')).toMatch('"Debayer B":1 [ENABLED]');
});

test('pads that cannot agree are named, and info draws the topology', async () => {
  const clash = await refusalOf('-d', SCALED(), '--pad-format', "'Sensor B':0[fmt:RGB888_1X24/80x60]");
  expect(clash).toMatch(/'Sensor B':0 gives RGB888_1X24\/80x60, and 'Debayer B':0 takes S/);
  const { stdout } = await framewire(['info', '-d', SCALED()]).done;
  expect(stdout).toMatch(
    /└─ 'Scaler':1->'RGB\/YUV Capture':0\[1\].*\n +├─ 'Debayer A':1->'Scaler':0\[0\].*\n +│ +└─ 'Sensor A':0->'Debayer A':0\[1\] +S\w+\/\d+x\d+ +\/dev\/v4l-subdev/,
  );
  expect(stdout).toMatch('test_pattern=');
});

test("a crop that the driver keeps is widened to the sensor's new picture", async () => {
  mediaCtl(
    '-r',
    '-l',
    '"Debayer A":1->"Scaler":0[1]',
    '-V',
    '"Scaler":0[fmt:RGB888_1X24/64x48],"Scaler":1[fmt:RGB888_1X24/64x48]',
  );
  const host = await startHost(
    ['-d', SCALED(), '--pad-format', "'Sensor A':0[fmt:SRGGB8_1X8/160x90]"],
    playing('rkisp1'),
  );
  expect(await pictureOf(host)).toMatch(/^160x90/);
  expect(mediaCtl('--get-v4l2', '"Scaler":0')).toMatch('crop:(0,0)/160x90');
});

test('a scaler that follows its compose rectangle is used', async () => {
  const flags = ['-d', SCALED(), '-r', '80x44', '--pad-format', "'Sensor A':0[fmt:SRGGB8_1X8/160x90]"];
  expect(await pictureOf(await startHost(flags, playing('mxc-isi')))).toMatch(/^80x44/);
});

test(
  "with no device named, a raw sensor is used through libcamera, in libcamera's own buffers",
  { timeout: 900_000 },
  async () => {
    mediaCtl('-r');
    // libcamera sees only what udev has seen.
    mkdirSync('/run/udev/data', { recursive: true });
    for (const folder of ['/sys/class/video4linux', '/sys/bus/media/devices'])
      for (const node of readdirSync(folder))
        writeFileSync(`/run/udev/data/c${readFileSync(`${folder}/${node}/dev`, 'utf8').trim()}`, 'I:1\n');
    const socket = `${scratch()}/s`;
    const flags = ['stream', socket, '-r', '192x144', '--stall-timeout', 0];
    // libcamera's handler for vimc reads a request after it has completed it, and crashes if libcamerasrc's thread has
    // freed it by then. On one processor and at one real-time priority, neither thread runs until the other waits.
    const host = start('chrt', [...'--fifo 1 taskset --cpu-list 0'.split(' '), process.execPath, MAIN, ...flags], {
      env: { ...environment('plain'), G_DEBUG: '', LD_PRELOAD: SPY, SPY_BAYER: '1' },
    });
    await host.says(/needs libcamera[^]*Sharing on/);
    const client = await join(socket, { hold: 1 });
    const exporterOf = ({ planes: [{ fd }] }) => /exp_name:\s*(\S+)/.exec(readFileSync(`/proc/self/fdinfo/${fd}`))[1];
    // The sink's own copies come from a heap. It makes some while the daemon and this process hold all that it may lend.
    while (!(await take(client, 1, exporterOf))[0].startsWith('videobuf2'));
    expect(client.description).toMatchObject({ width: 192, height: 144, format: expect.stringMatching(/RGB3|BGR3/) });
  },
);
