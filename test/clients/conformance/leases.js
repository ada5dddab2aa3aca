// What a frame is, and the five lease rules.
import { randomFillSync } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { FramePool } from 'framewire';
import { expect, onTestFinished, test } from 'vitest';
import { publisher, SMALL, withCode } from '../../support/frames.js';
import { descriptorCount } from '../../support/processes.js';
import { IN_GUEST } from '../../support/tools.js';
import { factsOf, sumOfFill, sumsOf } from '../answers.js';
import { Driver } from '../driver.js';

const PAGE = 4096;

export async function expectIntact(client, frame) {
  expect(await client.read(frame)).toEqual([sumOfFill(frame.sequence % 256, frame.planes[0].size)]);
}

/** Takes, checks and releases frames, and resolves to their sequence numbers. */
export async function take(client, count) {
  const sequences = [];
  while (sequences.length < count) {
    const frame = await client.next();
    await expectIntact(client, frame);
    await client.release(frame);
    sequences.push(frame.sequence);
  }
  return sequences;
}

async function encodedPublisher(options) {
  const { publish, ...rest } = await publisher({ format: 'H264', maxFrameSize: PAGE, ...options });
  const deltas = (count) => publish(count, { size: 10 });
  const group = (length) => publish(1, { keyframe: true, size: 100 }).then(() => deltas(length - 1));
  return { ...rest, deltas, group };
}

function frames() {
  test.for(['NV12', 'YM12', 'RGB3', 'MJPG'])(
    "a frame of %s is the producer's own memory",
    async (format, { client }) => {
      const fps = { numerator: 30000, denominator: 1001 };
      const { socket, host, pool } = await publisher({ width: 50, height: 30, format, strideAlignment: 64, fps });
      await client.open(socket);
      const original = await pool.acquire();
      original.write(({ planes }) => planes.forEach((plane) => randomFillSync(plane)));
      original.set({ timestamp: 2n ** 60n + 1n, sourceSequence: 2 ** 32 - 1, ...(format === 'MJPG' && { size: 777 }) });
      const before = process.hrtime.bigint();
      host.publish(original);
      const after = process.hrtime.bigint();

      const frame = await client.next();
      expect(frame).toEqual({ ...factsOf(original), id: frame.id, published: frame.published });
      expect([BigInt(frame.published) >= before, BigInt(frame.published) <= after]).toEqual([true, true]);
      expect(frame.memory).toBe(IN_GUEST ? 'dmabuf' : 'memfd');
      expect(await client.read(frame)).toEqual(original.read((pixels) => sumsOf(original, pixels)));
      original.release();
    },
  );

  test('a retired buffer is closed and unmapped', async ({ client }) => {
    const { socket, host, publish } = await publisher();
    await client.open(socket);
    const pool = await FramePool.create(SMALL);
    await publish(1, {}, pool);
    const frame = await client.next();
    await expectIntact(client, frame);
    await client.release(frame);
    const [{ inode }] = frame.planes;
    const mapped = new RegExp(` ${inode} .*(memfd|dmabuf)`);
    const files = `/proc/${client.pid}/fd`;
    const uses = () => [
      mapped.test(readFileSync(`/proc/${client.pid}/maps`, 'utf8')),
      readdirSync(files).some(
        (fd) => /memfd|dmabuf/.test(readlinkSync(`${files}/${fd}`)) && statSync(`${files}/${fd}`).ino === inode,
      ),
    ];
    expect([uses(), host.status().consumers[0].held]).toEqual([[true, true], []]);
    pool.close();
    await publish();
    await take(client, 1);
    expect(uses()).toEqual([false, false]);
  });
}

function heldFrames() {
  test('1. a held frame never changes while others pass', async ({ client }) => {
    const { socket, publish } = await publisher();
    await client.open(socket);
    await publish();
    const held = await client.next();
    for (let sequence = 1; sequence <= 10; sequence++) {
      await publish();
      expect(await take(client, 1)).toEqual([sequence]);
    }
    await expectIntact(client, held);
  });

  test('1. nor when its format changes and its pool goes', async ({ client }) => {
    const { socket, pool, publish } = await publisher();
    await client.open(socket);
    await publish();
    const held = await client.next();
    const wide = await FramePool.create({ ...SMALL, width: 128 });
    onTestFinished(() => wide.close());
    pool.close();
    await publish(1, {}, wide);
    const frame = await client.next();
    expect([frame.width, await client.ask('events')]).toEqual([128, ['format']]);
    await expectIntact(client, frame);
    await expectIntact(client, held);
  });

  test('1. nor when another host takes over, even if it was not read before', async ({ client }) => {
    const { socket, host, pool, publish } = await publisher();
    await client.open(socket, { mode: 'queue' });
    await publish(3);
    await take(client, 2);
    const held = await client.next();
    const waiting = client.next();
    host.close();
    const second = await publisher({}, { socket });
    if (second.host.consumers === 0) await once(second.host, 'join');
    await second.publish(6, {}, pool);
    expect((await waiting).sequence).toBe(0);
    await expectIntact(client, held);
    await client.release(held);
    expect(await take(client, 5)).toEqual([1, 2, 3, 4, 5]);
    expect([await client.ask('events'), await client.ask('skipped')]).toEqual([['disconnect', 'reconnect'], 0]);
  });

  test.for([3, 32])('2. at its limit of %i it gets no more until it releases one', async (hold, { client }) => {
    const { socket, host, publish } = await publisher();
    await client.open(socket, { name: 'slow-é', hold });
    const held = [];
    while (held.length < hold) held.push(await publish().then(() => client.next()));
    await publish(10);
    await expect(client.next(0)).rejects.toThrow(withCode('TIMEOUT', /holds its limit/));
    await client.release(held[1]);
    expect([(await client.next()).sequence, await client.ask('skipped')]).toEqual([hold + 9, 9]);
    expect(host.status().consumers).toMatchObject([{ name: 'slow-é', pid: client.pid, frames: hold + 1, skipped: 9 }]);
  });
}

function revocation() {
  test('3. a guard fails at its end, though the consumer was stopped and has read no message', async ({ client }) => {
    const { socket, publish } = await publisher({ budget: 2 * PAGE });
    await client.open(socket);
    await publish();
    const frame = await client.next();
    await client.ask('begin', frame.id);
    expect(await client.ask('revoked', frame.id)).toBe(false);
    client.signal('SIGSTOP');
    await publish(2);
    client.signal('SIGCONT');
    expect(await client.ask('sums', frame.id)).toEqual([sumOfFill(2, frame.planes[0].size)]);
    await expect(client.ask('end', frame.id)).rejects.toMatchObject({ code: 'FRAME_REVOKED' });
    expect(await client.ask('revoked', frame.id)).toBe(true);
    await expect(client.ask('begin', frame.id)).rejects.toMatchObject({ code: 'FRAME_REVOKED' });
    await client.release(frame);
    expect(await take(client, 1)).toEqual([2]);
  });

  test('3. a frame that was revoked before it was taken is never returned', async ({ client }) => {
    const { socket, publish } = await publisher({ budget: 2 * PAGE });
    await client.open(socket, { mode: 'queue', hold: 10 });
    await publish(10);
    expect(await take(client, 2)).toEqual([8, 9]);
  });
}

function leaving(command) {
  test('4. closing frees its leases and its descriptors', async ({ client }) => {
    const { socket, host, pool, publish } = await publisher({ budget: 2 * PAGE });
    const before = descriptorCount(client.pid);
    await client.open(socket, { mode: 'queue' });
    await publish(2);
    await expectIntact(client, await client.next());
    const left = once(host, 'leave');
    await client.ask('close');
    await left;
    await publish(5);
    expect([pool.status().revoked, descriptorCount(client.pid)]).toEqual([0, before]);
  });

  test('4. so does being killed', async () => {
    const { socket, host, pool, publish } = await publisher({ budget: 2 * PAGE });
    const doomed = new Driver(command);
    onTestFinished(() => doomed.kill());
    await doomed.open(socket, { mode: 'queue' });
    await publish(2);
    await doomed.ask('begin', (await doomed.next()).id);
    await Promise.all([once(host, 'leave'), doomed.kill()]);
    await publish(5);
    expect(pool.status().revoked).toBe(0);
  });
}

function queues() {
  test.for([1, 2, 5])('5. latest mode gives a slow reader that holds %i the newest', async (hold, { client }) => {
    const { socket, host, publish } = await publisher();
    await client.open(socket, { hold });
    for (let round = 1; round <= 3; round++) {
      await publish(10);
      expect(await take(client, 1)).toEqual([10 * round - 1]);
    }
    expect(host.status().consumers).toMatchObject([{ mode: 'latest', frames: 3, skipped: 27 }]);
    expect(await client.ask('skipped')).toBe(18);
  });

  test('5. and with no time to wait, the newest that has arrived', async ({ client }) => {
    const { socket, publish } = await publisher();
    await client.open(socket, { hold: 4 });
    await publish(3);
    expect((await client.next(0)).sequence).toBe(2);
  });

  test('5. queue mode keeps order, and past its length drops the oldest that waits', async ({ client }) => {
    const { socket, publish } = await publisher();
    await client.open(socket, { mode: 'queue', queue: 4 });
    await publish(20);
    expect([await take(client, 6), await client.ask('skipped')]).toEqual([[0, 1, 16, 17, 18, 19], 14]);
  });

  test('5. an encoded stream starts, and resumes after a gap, at a keyframe', async ({ client }) => {
    const { socket, deltas, group } = await encodedPublisher();
    await group(2);
    await client.open(socket, { queue: 3 });
    await deltas(2);
    await group(10);
    await group(3);
    expect(await take(client, 5)).toEqual([4, 5, 14, 15, 16]);
  });

  test('5. no frame of it is passed over for being old, even in latest mode', async ({ client }) => {
    const { socket, group } = await encodedPublisher();
    await client.open(socket, { mode: 'latest', hold: 4 });
    await group(4);
    expect(await take(client, 4)).toEqual([0, 1, 2, 3]);
  });

  test.for(['unseen', 'in hand'])(
    '5. it resumes at a keyframe after a frame is revoked %s',
    async (when, { client }) => {
      const { socket, deltas, group } = await encodedPublisher({ budget: 4 * PAGE });
      await client.open(socket, { hold: 8 });
      await group(1);
      const first = when === 'in hand' && (await client.next());
      await deltas(2);
      await group(2);
      if (first) await expect(client.read(first)).rejects.toMatchObject({ code: 'FRAME_REVOKED' });
      expect(await take(client, 2)).toEqual([3, 4]);
    },
  );
}

export function leases(command) {
  frames();
  heldFrames();
  revocation();
  leaving(command);
  // Which frames a consumer gets does not depend on the memory that they are in.
  if (!IN_GUEST) queues();
}
