// What the drivers of real boards do otherwise, as the ioctl shim plays it over the virtual ones.
import { expect, test } from 'vitest';
import { join, take } from '../support/frames.js';
import { spyLog, vivid } from '../support/guest.js';
import { framewire, scratch, SPY, startHolder, startHost } from '../support/processes.js';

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
  expect(await listed('--cameras', playing('pispbe'))).toBeNull();
  const decoders = await listed('--decoders');
  expect([decoders.length > 0, await listed('--decoders', playing('qcom-venus'))]).toEqual([true, decoders]);
});
