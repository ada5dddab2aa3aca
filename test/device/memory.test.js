// Each kind of memory, on real drivers.
import { fstatSync, readFileSync } from 'node:fs';
import { release } from 'node:os';
import { Camera, fetchStatus, FramePool } from 'framewire';
import { describe, expect, test } from 'vitest';
import { digest, join, packed, take, withCode } from '../support/frames.js';
import { APIS, liveDmaBufs, resetVividAfterwards, spyLog, v4l2ctl, vivid } from '../support/guest.js';
import { descriptorCount, eventually, scratch, script, SPY, startHolder, startHost } from '../support/processes.js';

const PICTURE = ['-r', '640x360', '--format', 'NV12', '-F', 15];

/** On the release tier's old kernel a driver keeps the buffers that it has made, and makes fewer. */
const IS_OLD = release().startsWith('5.');
const MOST_BUFFERS = IS_OLD ? 32 : 64;

const references = new Map();

/** Sets a still pattern, and returns what v4l2-ctl captures of it. */
function reference(device) {
  resetVividAfterwards([device]);
  v4l2ctl(device, '-c', 'osd_text_mode=2,test_pattern=2');
  if (references.has(device)) return references.get(device);
  const file = `${scratch()}/reference`;
  v4l2ctl(
    device,
    '-v',
    'width=640,height=360,pixelformat=NV12',
    '--stream-mmap',
    '--stream-count=1',
    `--stream-to=${file}`,
  );
  return references.set(device, readFileSync(file)).get(device);
}

describe.each(APIS)('%s vivid', (_, instance) => {
  test.each([
    ['expbuf', 'expbuf', 'readonly'],
    ['heap:cma', 'heap:reserved', 'readonly'],
    ['heap:system', 'heap:system', 'readonly'],
    // vivid draws through a kernel mapping, which the old kernel's udmabuf does not give.
    ...(IS_OLD ? [] : [['udmabuf', 'udmabuf', 'writable']]),
  ])('with %s, consumers get the very dma-buf that the driver filled', async (memory, chosen, access) => {
    const device = vivid(instance);
    const expected = reference(device);
    const log = `${scratch()}/spy`;
    const host = await startHost(['-d', device, ...PICTURE, '--memory', memory], {
      env: { LD_PRELOAD: SPY, SPY_LOG: log },
    });
    const client = await join(host.socket);
    expect(client.description.memory).toBe('dmabuf');

    // The holder makes the pool grow, so that new buffers are among those checked.
    const holding = startHolder(host.socket, 10);
    const seen = await take(client, 20, (frame) => {
      expect(packed(frame).equals(expected)).toBe(true);
      expect(liveDmaBufs()).toContain(fstatSync(frame.planes[0].fd).ino);
      return [frame.sourceSequence, fstatSync(frame.planes[0].fd).ino];
    });
    const holder = await holding;
    expect(spyLog(log, 'filled')).toEqual(expect.arrayContaining(seen));
    expect(new Set(holder.stdout.match(/\d+ (writable|readonly)/g)).size).toBe(10);
    expect(new Set(holder.stdout.match(/writable|readonly/g))).toEqual(new Set([access]));
    expect(spyLog(log, 'sync'), 'the host never touches pixels').toEqual([]);
    const [source] = (await fetchStatus(host.socket)).details.nodes;
    expect(source).toMatchObject({ memory: chosen, copies: 0, revoked: 0 });

    await holder.stop('SIGKILL');
    client.close();
    if (!IS_OLD || memory !== 'expbuf') await eventually(() => expect(liveDmaBufs().length).toBeLessThanOrEqual(6));
    expect((await host.stop()).code).toBe(0);
    await eventually(() => expect(liveDmaBufs()).toEqual([]));
  });

  test.each([
    ['straight into it', ['--memory', 'memfd'], {}, 'memfd'],
    [
      'with one counted copy where the driver shares nothing',
      [],
      { LD_PRELOAD: SPY, SPY_NO_EXPORT: '1' },
      'memfd (copied)',
    ],
  ])('captures to a sealed memfd %s', async (_, args, env, memory) => {
    const expected = reference(vivid(instance));
    const { socket } = await startHost(['-d', vivid(instance), ...PICTURE, ...args], { env });
    expect((await startHolder(socket, 8)).stdout).not.toContain('writable');
    await take(await join(socket), 10, (frame) => expect(packed(frame).equals(expected)).toBe(true));
    const [source] = (await fetchStatus(socket)).details.nodes;
    expect([source.memory, source.copies >= source.frames, source.copies > 0]).toEqual([
      memory,
      ...Array(2).fill(memory !== 'memfd'),
    ]);
  });
});

describe('a camera that needs contiguous memory', () => {
  const open = (memory) => Camera.open({ device: vivid(2), width: 640, height: 360, memory });

  test('gets CMA for "heap", and says why it cannot use scattered pages', async () => {
    const camera = await open('heap');
    expect(camera.memory.name).toBe('heap:reserved');
    await take(camera, 3, digest);
    await camera.close();
    await expect(open('heap:system')).rejects.toThrow(withCode('MEMORY_UNAVAILABLE', /contiguous/));
    await eventually(() => expect(liveDmaBufs()).toEqual([]));
  });
});

test('guards issue paired sync calls, also when the body throws or the call is interrupted', async () => {
  const { socket } = await startHost(['-d', vivid(1), '-r', '320x180', '--format', 'NV12M']);
  const log = `${scratch()}/spy`;
  const source = `
    import { fstatSync } from 'node:fs';
    import { connect } from 'framewire';
    const client = await connect(process.argv[1], { timeout: Infinity });
    const frame = await client.next();
    console.log(JSON.stringify(frame.planes.map(({ fd }) => fstatSync(fd).ino)));
    frame.read().end();
    try { frame.read(() => { throw new Error(); }); } catch {}
    await frame.read(async () => { throw new Error(); }).catch(() => {});
    frame.read();
    frame.release();
    client.close();`;
  const child = await script(source, [socket], { env: { LD_PRELOAD: SPY, SPY_LOG: log, SPY_INTERRUPT: '1' } }).done;
  const [START_READ, END_READ] = [1, 5];
  const guard = [START_READ, END_READ].flatMap((flags) => child.json.map((inode) => [flags, inode]));
  expect([child.code, child.json.length]).toEqual([0, 2]);
  expect(spyLog(log, 'sync')).toEqual([...guard, ...guard, ...guard, ...guard]);
});

test('100 reconfigurations in CMA leave no buffer or descriptor', async () => {
  const cycle = async (round) => {
    const size = round % 2 ? { width: 320, height: 180 } : { width: 640, height: 360 };
    const camera = await Camera.open({ device: vivid(2), ...size, fps: 60, memory: round % 3 ? 'heap:cma' : 'expbuf' });
    const frame = await camera.next();
    await camera.close();
    expect(digest(frame)).toBe(digest(frame));
    frame.release();
  };
  await cycle(0);
  const before = descriptorCount();
  for (let round = 0; round < 100; round++) await cycle(round);
  expect(descriptorCount()).toBe(before);
  await eventually(() => expect(liveDmaBufs()).toEqual([]));
});

test('an allocation that fails states the bytes needed', async () => {
  const creating = FramePool.create({ width: 8192, height: 8192, format: 'RGBA', memory: 'heap:cma' });
  await expect(creating).rejects.toThrow(
    withCode('MEMORY_UNAVAILABLE', /heap:reserved: cannot allocate 536870912 bytes/),
  );
});

test('a driver that can make no more buffers counts as a spent budget, and capture goes on', async () => {
  const host = await startHost(['-d', vivid(0), '-r', '320x180', '-F', 30]);
  for (let i = 0; i < 3; i++) await startHolder(host.socket, 32);
  await take(await join(host.socket), 10);
  expect(host.log.match(new RegExp(`Cannot allocate \\d+ bytes for buffer ${MOST_BUFFERS + 1}`, 'g'))).toHaveLength(1);
  expect((await fetchStatus(host.socket)).details.nodes[0]).toMatchObject({ buffers: MOST_BUFFERS, restarts: 0 });
});
