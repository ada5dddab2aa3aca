// ION, on the driver of Linux 5.10.
import { readFileSync, renameSync } from 'node:fs';
import { FramePool } from 'framewire';
import { expect, onTestFinished, test } from 'vitest';
import { CameraSource } from '../../dist/capture/camera-source.js';
import { expectPattern, join, take, withCode } from '../support/frames.js';
import { liveDmaBufs, spyLog, vivid } from '../support/guest.js';
import { eventually, framewire, scratch, script, SPY, startHost } from '../support/processes.js';

const PICTURE = { width: 320, height: 180, format: 'NV12' };
const exporterOf = ({ planes }) => /exp_name:\s*(\S+)/.exec(readFileSync(`/proc/self/fdinfo/${planes[0].fd}`))[1];

function withoutHeaps() {
  renameSync('/dev/dma_heap', '/dev/dma_heap.hidden');
  onTestFinished(() => renameSync('/dev/dma_heap.hidden', '/dev/dma_heap'));
}

async function memoryChosen() {
  const pool = await FramePool.create(PICTURE);
  pool.close();
  return pool.memory.name;
}

test('auto takes it after the heaps, and info lists its heaps', async () => {
  expect(await memoryChosen()).toBe('heap:system');
  withoutHeaps();
  expect(await memoryChosen()).toBe('ion:ion_system_heap');
  expect((await framewire(['info']).done).stdout).toMatch(/ion:reserved/);
  await expect(FramePool.create({ ...PICTURE, memory: 'ion:absent' })).rejects.toThrow(
    withCode('MEMORY_UNAVAILABLE', /ion_system_heap/),
  );
});

test("another process reads its frames between the kernel's syncs, and none is left behind", async () => {
  const [log, before] = [`${scratch()}/log`, liveDmaBufs()];
  const host = await startHost(['-d', 'test', '-r', '320x180', '-F', 5, '--memory', 'ion']);
  const client = await join(host.socket);
  expect(await take(client, 3, (frame) => (expectPattern(frame), exporterOf(frame)))).toEqual(Array(3).fill('ion'));
  client.close();
  const source = `
    import { connect } from 'framewire';
    (await (await connect(process.argv[1], { timeout: Infinity })).next()).read(() => undefined);
    process.exit();`;
  await script(source, [host.socket], { env: { LD_PRELOAD: SPY, SPY_LOG: log } }).done;
  expect(spyLog(log, 'sync').map(([flags]) => flags)).toEqual([1, 5]);
  await host.stop();
  await eventually(() => expect(liveDmaBufs()).toEqual(before));
});

// vivid draws with the CPU, through a kernel mapping that ION does not give. So capture is set up, and not started.
test('a camera that needs contiguous memory queues buffers of its CMA heap, and not of its system heap', async () => {
  const quiet = { info: () => undefined, warn: () => undefined };
  const open = (memory) => CameraSource.open({ device: vivid(2), memory, ...PICTURE }, quiet);
  const camera = await open('ion');
  await camera.close();
  expect(camera.memory.name).toBe('ion:reserved');
  await expect(open('ion:ion_system_heap')).rejects.toThrow(withCode('MEMORY_UNAVAILABLE', /contiguous/));
});
