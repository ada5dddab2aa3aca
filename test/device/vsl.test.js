// VideoStream's protocol on dma-bufs.
import { fstatSync } from 'node:fs';
import { expect, test } from 'vitest';
import { packed } from '../support/frames.js';
import { socketPath, startHolder, startHost } from '../support/processes.js';
import { LOCK, mapped, ourHost } from '../vsl/support.js';
import { follow } from '../zmq/support.js';

test('copies are in contiguous memory, which a client can map for writing and a source can read', async () => {
  const { path, publish, join, seen, host } = await ourHost({ format: 'NV12', memory: 'memfd' });
  const client = await join();
  const near = follow(`vsl:${path}`);
  await seen.next('info');
  await publish();
  expect(mapped(await client.frame())).toEqual(Buffer.alloc(4608, 1));
  expect(host.status()).toMatchObject({ memory: 'heap:reserved', copies: 1 });
  const frame = await near.next('frame');
  expect([frame.description.memory, packed(frame)]).toEqual(['dmabuf', Buffer.alloc(4608, 1)]);
});

test("zeroCopy lends the source's buffers, but no more than 12 to a client that hoards", async () => {
  const { publish, join, host, pool } = await ourHost({ memory: 'heap:system' }, { zeroCopy: true });
  const client = await join();
  const events = [];
  for (let serial = 1; serial <= 16; serial++) {
    await publish();
    events.push(await client.frame());
    await client.ask(LOCK, serial);
  }
  expect(events.map((event) => mapped(event)[0])).toEqual(events.map(({ serial }) => Number(serial)));
  expect(new Set(events.map(({ fds }) => fstatSync(fds[0]).ino)).size).toBe(16);
  expect(host.status().copies).toBe(4);
  expect(pool.status().buffers).toBeLessThanOrEqual(14);
});

test("a source at its budget goes on, and a client's locked frames do not change", async () => {
  const { publish, join } = await ourHost({ memory: 'heap:system', budget: 3 * 4096 }, { zeroCopy: true });
  const client = await join();
  await publish();
  const first = await client.frame();
  await client.ask(LOCK, 1);
  for (let count = 0; count < 10; count++) await publish();
  expect(mapped(first)).toEqual(Buffer.alloc(3072, 1));
});

test("--vsl-zero-copy leaves a camera's heap buffers writable", async () => {
  const flags = ['-r', '320x180', '--memory', 'heap:system', '--vsl', socketPath(), '--vsl-zero-copy'];
  const { socket } = await startHost(flags);
  expect((await startHolder(socket, 1)).stdout).toContain('writable');
});
