// The GStreamer elements on dma-bufs, with v4l2src and a real camera.
import { fstatSync, readFileSync } from 'node:fs';
import { fetchStatus } from 'framewire';
import { describe, expect, test } from 'vitest';
import { sourceConformance } from '../gstreamer/conformance.js';
import { harness, launch, SINK, steppedSink, succeeds } from '../gstreamer/support.js';
import { digest, expectIntact, join, packed, publisher, take } from '../support/frames.js';
import { liveDmaBufs, resetVividAfterwards, setControls, spyLog, v4l2ctl, vivid } from '../support/guest.js';
import { eventually, scratch, socketPath, SPY, startHost } from '../support/processes.js';

const NV12 = 'video/x-raw,format=NV12,width=320,height=180';
const sourceOf = async (socket) => (await fetchStatus(socket, { timeout: Infinity })).details.nodes[0];

describe('framewiresrc', () => {
  describe('conformance', () => sourceConformance('plain'));

  test("it reads a camera's two dma-bufs inside syncs, and gives what v4l2-ctl captures", async () => {
    resetVividAfterwards([vivid(1)]);
    const [device, folder] = [vivid(1), scratch()];
    setControls(device, { osd_text_mode: 2 });
    v4l2ctl(
      device,
      '-v',
      'width=320,height=180,pixelformat=NM12',
      '--stream-mmap',
      '--stream-count=1',
      `--stream-to=${folder}/theirs`,
    );
    const { socket } = await startHost(['-d', device, '-r', '320x180', '--format', 'NM12', '--memory', 'expbuf']);
    const env = { LD_PRELOAD: SPY, SPY_LOG: `${folder}/log` };
    await succeeds(
      launch(`framewiresrc socket=${socket} timeout=0 num-buffers=1 ! filesink location=${folder}/ours`, { env }),
    );
    expect(readFileSync(`${folder}/ours`).equals(readFileSync(`${folder}/theirs`))).toBe(true);
    const syncs = spyLog(`${folder}/log`, 'sync').map(([flags]) => flags);
    expect(syncs.length).toBeGreaterThanOrEqual(4);
    expect(syncs.filter((flags) => flags === 1)).toHaveLength(syncs.filter((flags) => flags === 5).length);
  });

  test('it offers memory:DMABuf, and its copies are dma-bufs too', async () => {
    const { socket, host, publish } = await publisher();
    const app = harness(
      `framewiresrc name=src socket=${socket} hold=2 timeout=0 ! video/x-raw(memory:DMABuf) ! ${SINK}`,
    );
    await app.ask('state playing');
    await eventually(() => expect(host.consumers).toBe(1));
    for (let i = 0; i < 3; i++) {
      await publish();
      expect(await app.ask('pull')).toMatchObject({ memory: 'dmabuf', caps: expect.stringMatching(/memory:DMABuf/) });
    }
    expect(await app.ask('get src copies')).toBe(2);
    expect(Buffer.from(await app.ask('read 2'), 'base64')).toEqual(Buffer.alloc(3072, 2));
    await app.finish();
  });
});

describe('framewiresink', () => {
  test.each([0, 1])(
    "it lends v4l2src's buffers with no copy, and holders cannot starve camera %i",
    async (instance) => {
      const [socket, before] = [socketPath(), liveDmaBufs()];
      const pipeline = launch(`v4l2src device=${vivid(instance)} ! ${NV12} ! framewiresink socket=${socket}`);
      const healthy = await join(socket, { hold: 1 });
      const inodes = await take(healthy, 30, ({ planes }) => fstatSync(planes[0].fd).ino);
      expect(healthy.description.memory).toBe('dmabuf');
      expect(new Set(inodes).size).toBeLessThan(13);
      expect(await sourceOf(socket)).toMatchObject({ copies: 0, buffers: 0 });

      const { description } = healthy;
      const holder = await join(socket, { hold: 16, mode: 'queue' });
      const held = [];
      while (held.length < 16) held.push(await holder.next());
      const digests = held.map(digest);
      await take(healthy, 20);
      expect(healthy.description).toBe(description);
      const { borrowed, copies, revoked } = await sourceOf(socket);
      expect([borrowed > 0, borrowed <= 6, copies >= 10, revoked]).toEqual([true, true, true, 0]);
      await pipeline.stop('SIGINT');
      expect(new Set(digests).size).toBe(16);
      expect(held.map(digest)).toEqual(digests);
      holder.close();
      healthy.close();
      await eventually(() => expect(liveDmaBufs().filter((inode) => !before.includes(inode))).toEqual([]));
    },
  );

  test('v4l2src captures into its pool, and the frames are what v4l2-ctl captures', async () => {
    resetVividAfterwards([vivid(0)]);
    const [device, socket, file] = [vivid(0), socketPath(), `${scratch()}/theirs`];
    setControls(device, { osd_text_mode: 2 });
    const pipeline = launch(
      `v4l2src device=${device} io-mode=dmabuf-import num-buffers=8 ! ${NV12} ! framewiresink socket=${socket} wait-for=1`,
    );
    const client = await join(socket, { mode: 'queue', hold: 8 });
    const frames = await take(client, 8, packed);
    expect(await client.next()).toBeNull();
    await succeeds(pipeline);
    v4l2ctl(device, '--stream-mmap', '--stream-count=1', `--stream-to=${file}`);
    expect(frames[7].equals(readFileSync(file))).toBe(true);
  });

  test.each(['auto', 'udmabuf', 'heap:reserved'])('its pool in memory=%s is dma-bufs', async (memory) => {
    const sink = await steppedSink({ properties: `memory=${memory}` });
    const client = await join(sink.socket, { memory: ['dmabuf'], mode: 'queue' });
    await sink.push(5);
    await take(client, 5, expectIntact);
    expect(await sink.source()).toMatchObject({ copies: 0, memory: memory === 'auto' ? 'heap:system' : memory });
    await sink.finish();
  });
});
