// Negotiation, layout and controls, checked against v4l2-ctl.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { release } from 'node:os';
import { Camera, listDevices } from 'framewire';
import { describe, expect, onTestFinished, test } from 'vitest';
import { FORMATS } from '../../dist/media/formats.js';
import { join, packed, take, withCode } from '../support/frames.js';
import { APIS, getControl, nodeNamed, resetVividAfterwards, setControls, v4l2ctl, vivid } from '../support/guest.js';
import { framewire, scratch, socketPath, start, startHost } from '../support/processes.js';

const SIZE = { width: 320, height: 180 };

async function open(options) {
  const camera = await Camera.open({ ...SIZE, ...options });
  onTestFinished(() => camera.close());
  return camera;
}

describe.each(APIS)('%s vivid', (_, instance) => {
  const device = vivid(instance);

  test('gives every format of the table that it has, with the bytes that v4l2-ctl captures', async () => {
    resetVividAfterwards([device]);
    setControls(device, { osd_text_mode: 2, test_pattern: 2 });
    const { captureFormats } = (await listDevices()).find(({ path }) => path === device);
    const formats = FORMATS.filter(({ name }) => captureFormats.includes(name));
    expect(formats.length).toBeGreaterThan(instance ? 60 : 50);
    const file = `${scratch()}/reference`;
    for (const { name } of formats) {
      const setting = `width=320,height=180,pixelformat=${name.padEnd(4)},bytesperline=0`;
      v4l2ctl(device, '-v', setting, '--stream-mmap', '--stream-count=1', `--stream-to=${file}`);
      // With padding, only right strides and offsets give the same picture.
      const camera = await open({ device, format: name, fps: 60, strideAlignment: 512 });
      const [bytes] = await take(camera, 1, packed);
      expect([camera.description.format, camera.description.planes[0].stride % 512]).toEqual([name, 0]);
      await camera.close();
      // The single-planar API has no data offset. The other has one in some formats, which v4l2-ctl leaves out too.
      expect(bytes.equals(readFileSync(file)), name).toBe(true);
    }
  });

  test('answers an unsupported format with its offers, and reports an adjusted size and rate', async () => {
    await expect(open({ device, format: 'MJPG' })).rejects.toThrow(withCode('FORMAT_UNSUPPORTED', /offers: YUYV UYVY/));
    const camera = await open({ device, width: 700, height: 350, fps: 28 });
    const warnings = [];
    camera.on('warning', (message) => warnings.push(message));
    while (warnings.length < 2) await once(camera, 'warning');
    expect(warnings[0]).toMatch(/Asked for 700x350, but the camera gives 640x360. It offers: 320x180, 640x360/);
    expect(warnings[1]).toMatch(/Asked for 28 fps, but the camera gives 30 fps. It offers: 1, 2/);
    expect(v4l2ctl(device, '-V').toString()).toMatch(/640\/360[^]*'NV12'/);
  });

  test.each([
    [0, 'NV12', { colorspace: 'smpte170m', transfer: 'bt709', matrix: 'bt601', range: 'limited' }],
    [1, 'YUYV', { colorspace: 'rec709', transfer: 'bt709', matrix: 'bt709', range: 'limited' }],
    [2, 'RGB3', { colorspace: 'srgb', transfer: 'srgb', range: 'full' }],
  ])("resolves the driver's colorimetry (%i, %s)", async (colorspace, format, expected) => {
    resetVividAfterwards([device]);
    expect((await open({ device, format, controls: { colorspace } })).description.colorimetry).toMatchObject(expected);
  });

  test('sets controls of every type by name, and menus by name or index', async () => {
    resetVividAfterwards([device]);
    const controls = {
      Brightness: '200',
      test_pattern: '100% colorbar',
      boolean: 'off',
      string: 'abc',
      bitmask: '0x80000000',
    };
    const camera = await open({ device, controls });
    await camera.setControl('integer_64_bits', 2n ** 62n + 1n);
    await camera.setControl('integer_menu', '42');
    await camera.setControl('menu', 4);
    const read = (name) => getControl(device, name);
    expect(['brightness', 'boolean', 'string', 'integer_64_bits'].map(read)).toEqual([
      '200',
      '0',
      "'abc'",
      '4611686018427387905',
    ]);
    expect(['test_pattern', 'integer_menu', 'menu'].map((name) => parseInt(read(name)))).toEqual([1, 8, 4]);
    const values = Object.fromEntries((await camera.controls()).map(({ name, value }) => [name, value]));
    expect(values).toMatchObject({
      brightness: 200,
      boolean: false,
      bitmask: 2 ** 31,
      integer_64_bits: 2n ** 62n + 1n,
      menu: 'Menu Item 4',
    });
  });

  test('with a bad control changes none, and says what it takes', async () => {
    for (const [controls, why] of [
      [{ brightnes: 1 }, /no control "brightnes". Alike are: brightness/],
      [{ contrast: 256 }, /from 0 to 255/],
      [{ menu: 2 }, /1 \("Menu Item 1"\), 3/],
      // The vivid of Linux 5.10 lacks this control.
      ...(release().startsWith('5.') ? [] : [[{ read_only_integer_32_bits: 1 }, /read-only/]]),
    ]) {
      await expect(open({ device, controls: { brightness: 7, ...controls } })).rejects.toThrow(
        withCode('CONTROL_INVALID', why),
      );
    }
    expect(getControl(device, 'brightness')).toBe('128');
  });

  test('that is in use is named with its user, and is left undisturbed', async () => {
    const rival = start('v4l2-ctl', ['-d', device, '-v', 'width=320,height=180', '--stream-mmap']);
    await rival.says(/</);
    const child = await framewire(['stream', socketPath(), '-d', device, '--control', 'brightness=7']).done;
    expect([child.code, child.log]).toEqual([3, expect.stringContaining(`in use by v4l2-ctl (pid ${rival.pid})`)]);
    expect(getControl(device, 'brightness')).toBe('128');
  });
});

test.each([
  ['NV12', 1],
  ['NV12M', 2],
])('a multi-planar camera shares %s in %i descriptors', async (format, count) => {
  const { socket } = await startHost(['-d', vivid(1), '-r', '320x180', '--format', format]);
  const before = process.hrtime.bigint();
  const frame = await (await join(socket)).next();
  expect(new Set(frame.planes.map(({ fd }) => fd)).size).toBe(count);
  expect([frame.description.drmFourcc, packed(frame).length]).toEqual([0x3231564e, 320 * 180 * 1.5]);
  expect([frame.timestamp <= frame.published, frame.published > before]).toEqual([true, true]);
});

test('a node that is not a camera is called what it is', async () => {
  for (const [name, what] of [
    ['stateful-encoder', 'an encoder'],
    ['vim2m', 'a converter'],
    ['vivid-002-meta-cap', 'a metadata node'],
  ]) {
    await expect(open({ device: nodeNamed(name) })).rejects.toThrow(withCode('NOT_A_CAMERA', new RegExp(what)));
  }
});

test('with no device named, "stream" shares the first camera with "receive"', async () => {
  const host = framewire(['stream', '-r', '360p']);
  const client = await framewire(['receive', '-f', 10, '-t', 0, '--json']).done;
  expect(client.json).toMatchObject({ frames_processed: 10, width: 640, format: 'NV12', memory: 'dmabuf' });
  expect(host.log).toContain(`Source ${vivid(0)} gives`);
  expect(host.log).toContain('Using expbuf memory');
});

test('"devices" and "info" show what the hardware offers', async () => {
  const { devices, heaps } = (await framewire(['devices', '--json']).done).json;
  expect(
    devices
      .map(({ kind }) => kind)
      .sort()
      .join(' '),
  ).toBe('camera camera camera converter decoder decoder encoder');
  expect(heaps).toMatchObject([
    { name: 'reserved', kind: 'cma' },
    { name: 'system', kind: 'system' },
  ]);
  const listing = (await framewire(['devices', '--encoders', '-v']).done).stdout;
  expect([listing.match(/\/dev\/video\d+/g), listing]).toEqual([
    [nodeNamed('stateful-encoder')],
    expect.stringContaining('gives: FWHT'),
  ]);

  const { stdout } = await framewire(['info', '-d', vivid(1)]).done;
  const rates = release().startsWith('5.') ? '1, 2, 4, 5' : '1, 2, 4, 5, 10, 12.5, 15, 25, 30';
  expect(stdout).toMatch(new RegExp(`multi-planar[^]*NM12[^]*1920x1080 +${rates} fps[^]*brightness=128 +0 to 255`));
  const [info] = (await framewire(['info', '--camera', '--json']).done).json.devices;
  const theirs = v4l2ctl(info.path, '-l').toString();
  for (const { name } of info.controls) expect(theirs).toContain(` ${name} 0x`);
});

test('the camera example shares a camera', async () => {
  const socket = socketPath();
  const example = start(process.execPath, ['examples/camera-host.js', socket]);
  expect(await take(await join(socket), 5, (frame) => frame.width)).toEqual(Array(5).fill(640));
  expect((await example.stop('SIGINT')).code).toBe(0);
});

test('a PAL input says that it is interlaced, and how wide its pixels are', async () => {
  const device = vivid(0);
  resetVividAfterwards([device]);
  v4l2ctl(device, '-i', '2', '-s', 'pal');
  const { description } = await open({ device, width: 720, height: 576 });
  // v4l2-ctl gives the pixel's height over its width.
  const [, down, across] = /Pixel Aspect: (\d+)\/(\d+)/.exec(v4l2ctl(device, '--get-cropcap'));
  expect([description.fieldOrder, ...Object.values(description.pixelAspect)]).toEqual(['top-first', +across, +down]);
});
