// What the drivers of real boards do otherwise, as the ioctl shim plays it over the virtual ones.
import { execFileSync } from 'node:child_process';
import { rmSync, statSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { findCodecs } from '../../dist/codec/find-codecs.js';
import { kernel, Mem2Mem } from '../../dist/v4l2/mem2mem.js';
import { withG2d } from '../image/g2d.js';
import { join, take, withCode } from '../support/frames.js';
import { nodeNamed, resetVividAfterwards, spyLog, v4l2ctl, vivid } from '../support/guest.js';
import { framewire, scratch, script, SPY, startHolder, startHost } from '../support/processes.js';

const CAMERA = () => ['-d', vivid(0), '-r', '320x180', '--format', 'NV12', '-F', 15];
const playing = (driver, rest) => ({ env: { LD_PRELOAD: SPY, SPY_DRIVER: driver, ...rest } });
const END_OF_WRITE = 6;

test('a driver that cannot add buffers exports a fixed set, and a hoarder stalls nobody', async () => {
  const host = await startHost([...CAMERA(), '--memory', 'expbuf'], playing('viv_v4l2_device'));
  const witness = await join(host.socket);
  await startHolder(host.socket, 4);
  await join(host.socket, { hold: 32, mode: 'queue' });
  expect(await take(witness, 40, ({ description }) => description.memory)).toEqual(Array(40).fill('dmabuf'));
  expect(host.stderr).not.toContain('Cannot allocate');
});

test("after a driver has skipped a picture of a camera's own H.264, the stream resumes at a keyframe", async () => {
  const camera = ['-d', vivid(0), '-r', '320x180', '--format', 'H264', '-F', 15, '--wait-for', 1];
  const host = await startHost(camera, { env: { LD_PRELOAD: SPY, SPY_H264: '1' } });
  const frames = await take(await join(host.socket), 13, ({ sourceSequence, lost }) => [sourceSequence, lost]);
  expect(frames.slice(9)).toEqual([
    [9, 0],
    [10, 0],
    [16, 5],
    [17, 0],
  ]);
});

test("a USB camera's imported buffers are written back from the cache, each time that they are filled", async () => {
  const log = `${scratch()}/log`;
  const host = await startHost([...CAMERA(), '--memory', 'heap:cma'], playing('uvcvideo', { SPY_LOG: log }));
  await take(await join(host.socket), 8);
  const written = spyLog(log, 'sync').flatMap(([flags, inode]) => (flags === END_OF_WRITE ? inode : []));
  expect(written.slice(0, 8)).toEqual(
    spyLog(log, 'filled')
      .slice(0, 8)
      .map(([, inode]) => inode),
  );
});

test("an ISP that is fed from memory is no camera, and a decoder's tiled format does not hide it", async () => {
  const listed = async (flag, options) =>
    (await framewire(['devices', flag], options).done).stdout.match(/\/dev\/video\d+/g);
  for (const driver of ['pispbe', 'bcm2835-isp']) expect(await listed('--cameras', playing(driver))).toBeNull();
  const decoders = await listed('--decoders');
  expect([decoders.length > 0, await listed('--decoders', playing('qcom-venus'))]).toEqual([true, decoders]);
});

test('a driver that numbers frames by calls has dropped none', async () => {
  const host = await startHost([...CAMERA(), '-F', 2, '-f', 6, '--json'], playing('viv_v4l2_device'));
  expect((await host.done).json).toMatchObject({ dropped_frames: 0 });
});

test('an ISP that takes only whole rates is asked for the nearest', async () => {
  const host = await startHost([...CAMERA(), '-F', '19/2'], playing('viv_v4l2_device'));
  expect(host.log).toMatch('320x180 NV12 at 10 fps');
});

test('a driver that can cache its buffers is asked to, also for those that are added later', async () => {
  const log = `${scratch()}/log`;
  const camera = [...CAMERA(), '-d', vivid(1), '--memory', 'expbuf'];
  const host = await startHost(camera, { env: { LD_PRELOAD: SPY, SPY_LOG: log } });
  await startHolder(host.socket, 10);
  expect([spyLog(log, 'cached').length, host.stderr]).toEqual([1, expect.not.stringContaining('Cannot allocate')]);
});

test("with no device named, Rockchip's ISP is taken and not its receiver, at the rate that it lists", async () => {
  const [renamed, name] = [`${scratch()}/name`, `/sys/class/video4linux/${basename(vivid(1))}/name`];
  const isp = vivid(1);
  writeFileSync(renamed, 'rkisp_mainpath\n');
  execFileSync('mount', ['--bind', renamed, name]);
  onTestFinished(() => execFileSync('umount', [name]));
  const host = await startHost(['-r', '320x180'], playing('rkcif'));
  expect(host.log).toMatch(`Source ${isp} gives`);
  await host.stop();
  const listed = /Interval: .*\((\d+)\.0+ fps/.exec(
    v4l2ctl(isp, '--list-frameintervals', 'width=320,height=180,pixelformat=NV12'),
  );
  const { log } = await startHost(['-d', isp, '-r', '320x180', '--format', 'NV12'], playing('rkisp_v6'));
  expect(log).toMatch(`NV12 at ${listed[1]} fps`);
});

test.for([
  ['mxc_hantro_vc8000e', /5\.10\.35/],
  ['mpp_service', /GStreamer/],
])('with no V4L2 encoder, /dev/%s gets a hint', async ([name, hint]) => {
  const original = kernel.describeMem2Mem;
  kernel.describeMem2Mem = async () => [];
  writeFileSync(`/dev/${name}`, '');
  onTestFinished(() => ((kernel.describeMem2Mem = original), rmSync(`/dev/${name}`)));
  await expect(findCodecs('encoder', 'h264', {})).rejects.toThrow(withCode('NO_CODEC', hint));
});

test('a control whose query fails hides no other', async () => {
  const namesOf = async (options) =>
    (await framewire(['info', '-d', vivid(0), '--json'], options).done).json.devices[0].controls.map(
      ({ name }) => name,
    );
  expect(await namesOf(playing('uvcvideo'))).toEqual((await namesOf()).filter((name) => name !== 'contrast'));
});

test('with no VIDIOC_G_PARM, the rate is that of the HDMI signal', async () => {
  resetVividAfterwards([vivid(0)]);
  v4l2ctl(vivid(0), '-i', '3');
  const host = await startHost(['-d', vivid(0), '--format', 'GREY'], playing('unicam'));
  expect(host.log).toMatch('1280x720 GREY at 60 fps');
});

test('v4l2loopback is never asked for fewer buffers than it may have', async () => {
  const log = `${scratch()}/log`;
  const host = await startHost(CAMERA(), playing('v4l2 loopback', { SPY_LOG: log, SPY_NO_EXPORT: 1 }));
  await take(await join(host.socket), 2);
  expect(new Set(spyLog(log, 'requested').flatMap(([count]) => count || []))).toEqual(new Set([32]));
});

test("looking for a codec or a converter opens no camera, and listing devices does not open an ISI's", async () => {
  const log = `${scratch()}/log`;
  const opened = (path) => spyLog(log, 'opened').some(([, inode]) => inode === statSync(path).ino);
  const source = `
    import { Encoder, FramePool } from 'framewire';
    import { Transformer } from 'framewire/image';
    const { description } = await FramePool.create({ width: 640, height: 480, format: 'YUYV' });
    await Encoder.open(description, { codec: 'fwht' });
    await new Transformer({ format: 'RGB3' }).prepare(description);
    process.exit();`;
  expect((await script(source, [], { env: { LD_PRELOAD: SPY, SPY_LOG: log } }).done).code).toBe(0);
  expect([nodeNamed('vim2m'), vivid(0), vivid(1), vivid(2)].map(opened)).toEqual([true, false, false, false]);

  const [camera, other, name] = [vivid(0), vivid(1), `/sys/class/video4linux/${basename(vivid(0))}/name`];
  writeFileSync(`${log}.name`, 'mxc_isi.0.capture\n');
  execFileSync('mount', ['--bind', `${log}.name`, name]);
  onTestFinished(() => execFileSync('umount', [name]));
  const { json } = await framewire(['devices', '--cameras', '--json'], { env: { LD_PRELOAD: SPY, SPY_LOG: log } }).done;
  expect([json.devices[0].path, opened(camera), opened(other)]).toEqual([camera, false, true]);
});

test('a device that polls as an error is looked at every few milliseconds, and not in a spin', async () => {
  const device = await Mem2Mem.open(nodeNamed('vim2m'), 'converter', {});
  onTestFinished(() => device.close());
  const events = [];
  const { onEvents } = device.handle;
  await new Promise((resolve) => {
    Object.defineProperty(device.handle, 'onEvents', { writable: true }).onEvents = (callback) =>
      onEvents.call(device.handle, (event) => (events.push(event) === 5 && resolve(), callback(event)));
    device.startPump(
      async () => false,
      () => true,
    );
  });
  expect(events).toEqual([-1, -1, -1, -1, -1]);
});

test("G2D reads a camera's contiguous buffers where they lie, and is never given scattered ones", async () => {
  const copiesFrom = async (device) =>
    (await withG2d([{ flip: 'vertical', backend: 'g2d' }], { device })).map(({ same, copies }) => [same, copies]);
  expect([await copiesFrom(vivid(2)), await copiesFrom(vivid(0))]).toEqual([[[true, 1]], [[true, 2]]]);
});
