// What boards' drivers do, where a made-up topology or a stand-in can show it.
import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { matchBranches } from '../../dist/capture/media-branches.js';
import { native } from '../../dist/native/addon.js';
import { judge } from '../../dist/selftest/sandbox.js';
import { libcameraPipelines } from '../../dist/sources/gstreamer/libcamera.js';
import { kernel } from '../../dist/v4l2/mem2mem.js';
import { linkName, routeTo } from '../../dist/v4l2/topology.js';
import { rig } from '../support/conformance.js';
import { NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { withCode } from '../support/frames.js';
import { ROOT, script, SPY } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';

const { installHantro } = NO_SOFTWARE_CODECS ? {} : await import('../support/hantro.js');

const entity = (name, sinks, sources, more) => ({ name, path: name, sinks, sources, helpers: [], ...more });
const videoNode = (name) => entity(name, [0], [], { isVideoNode: true });
const link = (from, out, to, index) => ({
  from: { entity: from, index: out },
  to: { entity: to, index },
  enabled: true,
});

describe('a media pipeline', () => {
  test("follows a crossbar's routing table", () => {
    const sensors = ['left', 'right'].map((name) => entity(name, [], [0]));
    const routes = [5, 6, 7].map((source) => ({ sink: 2 + (source % 2), source }));
    const crossbar = entity('crossbar', [0, 1, 2, 3, 4], [5, 6, 7, 8], { routes });
    const nodes = [0, 1, 2, 3].map((at) => videoNode(`capture${at}`));
    const links = [
      ...sensors.map((sensor, at) => link(sensor, 0, crossbar, 2 + at)),
      ...nodes.map((node, at) => link(crossbar, 5 + at, node, 0)),
    ];
    expect(nodes.slice(0, 3).map((node) => linkName(routeTo({ links }, node)[0]))).toEqual([
      "'right':0->'crossbar':3",
      "'left':0->'crossbar':2",
      "'right':0->'crossbar':3",
    ]);
    expect(() => routeTo({ links }, nodes[3])).toThrow(withCode('DEVICE_FAILED'));
  });

  test.for(['6.6', '6.10'])('reads the active routes from Linux %s', async (version) => {
    const source = `
      import { tryOnNode } from './dist/v4l2/topology.js';
      console.log(JSON.stringify(await tryOnNode('/dev/null', (handle) => handle.listRoutes())));`;
    const { json } = await script(source, [], { env: { LD_PRELOAD: SPY, SPY_ROUTING: version } }).done;
    expect(json).toEqual([{ sink: 2, source: 5 }]);
  });

  test("matches the link for a sensor's embedded data, as on a Raspberry Pi 5 with Camera Module 3", async () => {
    const embedded = { code: 0x7002, width: 28_800, height: 1, field: 1 };
    const pads = { imx708: [undefined, embedded], csi2: [undefined, { ...embedded, width: 16_384 }] };
    const { VideoDevice } = native();
    onTestFinished(() => void Object.assign(native(), { VideoDevice }));
    native().VideoDevice = class {
      open = async (path) => (this.pads = pads[path]);
      getPadFormat = async (index) => this.pads[index];
      setPadFormat = async (index, format) => (this.pads[index] = format);
      close = async () => undefined;
    };
    const [sensor, receiver] = [entity('imx708', [], [0, 1]), entity('csi2', [0, 1], [4, 5])];
    const route = [link(sensor, 0, receiver, 0), link(receiver, 4, videoNode('ch0'), 0)];
    await matchBranches({ links: [...route, link(sensor, 1, receiver, 1)] }, route, 1);
    expect(pads.csi2[1]).toEqual(embedded);
  });
});

describeUnless(NO_SOFTWARE_CODECS, "an encoder like the i.MX 95's", () => {
  /** It starts with CAVLC and no 8x8 transform, and flags the results that `spoils` picks. */
  async function installWave6(spoils = () => false) {
    const board = installHantro();
    (await kernel.describeDevice('/dev/video90')).driver = 'wave6-enc';
    const { openDevice } = kernel;
    let results = 0;
    kernel.openDevice = async (path) => {
      const device = await openDevice(path);
      const { handle } = device;
      const { finish } = handle;
      Object.assign(handle.controls, { H264_ENTROPY_MODE: [0, 1, 0, [0, 1]], H264_8X8_TRANSFORM: [0, 1, 0] });
      handle.finish = (type, buffer, facts) => {
        const spoilt = type === handle.capture && spoils(results++);
        finish.call(handle, type, buffer, spoilt ? { ...facts, flags: native().V4L2.BUF_FLAG_ERROR } : facts);
      };
      return device;
    };
    return board;
  }

  test.for([
    [undefined, 1, 1],
    ['main', 1, 0],
    ['baseline', 0, 0],
  ])('gets the tools of the profile %s', async ([profile, cabac, transform]) => {
    const board = await installWave6();
    const run = await rig({ backend: 'v4l2', profile });
    await run.feed(1);
    expect(board.sessions.at(-1).values).toMatchObject({ H264_ENTROPY_MODE: cabac, H264_8X8_TRANSFORM: transform });
  });

  test('loses only a spoilt frame, and is not opened again for it', async () => {
    await installWave6((count) => count === 2);
    const run = await rig({ backend: 'v4l2' });
    await run.feed(5);
    await run.encoder.flush();
    expect(run.packets.map(({ sourceSequence }) => sourceSequence)).toEqual([0, 1, 3, 4]);
    expect(run.encoder.status().restarts).toBe(0);
  });

  test('is given up on if it spoils every frame', async () => {
    await installWave6(() => true);
    const run = await rig({ backend: 'v4l2' }, { width: 256, height: 144 });
    await expect(run.feed(60)).rejects.toThrow(withCode('CODEC_FAILED'));
  });
});

test('libcamera is asked for the usual picture, and then for any in colour', () => {
  const [usual, any] = libcameraPipelines('libcamera', { fps: 7.5 });
  expect(usual).toBe('libcamerasrc ! video/x-raw,format=NV12,width=1920,height=1080,framerate=15/2');
  expect([any.includes('GRAY'), any.includes('width'), any.endsWith('framerate=15/2')]).toEqual([false, false, true]);
  expect(libcameraPipelines('libcamera', { format: 'MJPG', width: 640, height: 480, fps: 5 })).toEqual([
    'libcamerasrc ! image/jpeg,width=640,height=480,framerate=5/1',
  ]);
  expect(() => libcameraPipelines('libcamera', { controls: { 'a ! b': 1 } })).toThrow(withCode('CONTROL_INVALID'));
});

test.for([
  [{ path: '/dev/video0', classes: ['video4linux'] }, '', 'pass'],
  [{ path: '/dev/dri/renderD128', classes: ['drm'], group: 'render' }, '', 'pass'],
  ...['neutron0', 'ethosu0', 'pxp_device', 'galcore', 'ion'].map((name) => [{ path: `/dev/${name}` }, '', 'pass']),
  [{ path: '/dev/neutron1' }, '', 'warn'],
  [{ path: '/dev/neutron1' }, 'DeviceAllow=/dev/neutron1', 'pass'],
  [{ path: '/dev/neutron1' }, 'DeviceAllow=/dev/neutron1 r', 'warn'],
  [{ path: '/dev/galcore' }, 'DeviceAllow=', 'warn'],
  [{ path: '/dev/galcore', group: 'root', mode: 0o600 }, '', 'warn'],
  [{ path: '/dev/udmabuf', group: 'kvm' }, '', 'warn'],
  [{ path: '/dev/udmabuf', group: 'kvm' }, 'SupplementaryGroups=kvm', 'pass'],
])("selftest judges %j under the service's unit with %j: %s", ([node, dropIn, result]) => {
  const unit = `${readFileSync(`${ROOT}systemd/framewire@.service`, 'utf8')}\n[Service]\n${dropIn}\n`;
  expect(judge(unit, { classes: ['misc'], group: 'video', mode: 0o660, ...node }).result).toBe(result);
});
