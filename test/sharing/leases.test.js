// The five lease rules, with host and consumers in one process so that every step is under the test's control.
import { once } from 'node:events';
import { fstatSync } from 'node:fs';
import { FramePool } from 'framewire';
import { describe, expect, test } from 'vitest';
import { expectIntact, join, publisher, SMALL, take, withCode } from '../support/frames.js';
import { descriptorCount, eventually, startHolder } from '../support/processes.js';

const PAGE = 4096;
const named = (host, name) => host.status().consumers.find((consumer) => consumer.name === name);

/** Publishes one frame at a time, and has the client check each. */
async function inStep(publish, client, count) {
  for (let i = 0; i < count; i++) {
    await publish();
    await take(client, 1, expectIntact);
  }
}

describe('1. a held frame never changes', () => {
  test('while hundreds of frames pass', async () => {
    const { socket, publish } = await publisher();
    const [holder, reader] = [await join(socket), await join(socket)];
    await inStep(publish, reader, 1);
    const held = await holder.next();
    await inStep(publish, reader, 300);
    expect(held.sequence).toBe(0);
    expectIntact(held);
  });

  test('after its host has closed, though the pool goes on', async () => {
    const { socket, host, pool, publish } = await publisher();
    const client = await join(socket);
    await publish(1);
    const held = await client.next();
    host.close();
    expect(await once(client, 'disconnect')).toEqual(['stopped', expect.stringContaining('has stopped')]);
    const next = await publisher({}, { socket });
    await once(client, 'reconnect');
    await next.publish(20, {}, pool);
    expect(held.revoked).toBe(false);
    expectIntact(held);
  });

  test('across a change of format', async () => {
    const { socket, pool, publish } = await publisher();
    const client = await join(socket);
    await publish();
    const held = await client.next();
    const wide = await FramePool.create({ ...SMALL, width: 128 });
    pool.close();
    const announced = once(client, 'format');
    await publish(1, {}, wide);
    expect((await announced)[0]).toMatchObject({ width: 128, height: 48 });
    expect(await take(client, 1, (frame) => frame.width)).toEqual([128]);
    expect(held.width).toBe(64);
    expectIntact(held);
    wide.close();
  });

  test('even if its producer or another consumer tries to write to it', async () => {
    const { socket, host, pool } = await publisher();
    const [vandal, reader] = [await join(socket), await join(socket)];
    const original = await pool.acquire();
    const writing = original.write();
    writing.planes[0].fill(0);
    host.publish(original);
    expect(writing.planes[0].length).toBe(0);
    expect(() => original.write()).toThrow(withCode('FRAME_READ_ONLY'));

    const frame = await vandal.next();
    expect(() => frame.read(({ planes }) => planes[0].fill(99))).toThrow(withCode('FRAME_READ_ONLY', /copy/));
    expectIntact(frame);
    expectIntact(await reader.next());
    original.release();
  });
});

describe('2. no consumer slows the source or another consumer', () => {
  test('one at its limit gets no more until it releases, and what it missed is counted', async () => {
    const { socket, host, publish } = await publisher();
    const [slow, fast] = [await join(socket, { name: 'slow', hold: 3 }), await join(socket, { name: 'fast' })];
    const held = [];
    for (let i = 0; i < 3; i++) {
      await inStep(publish, fast, 1);
      held.push(await slow.next());
    }
    await inStep(publish, fast, 10);
    await expect(slow.next({ timeout: 0 })).rejects.toThrow(withCode('TIMEOUT', /holds its limit of 3 frames/));
    held[1].release();
    expect((await slow.next()).sequence).toBe(12);
    expect(slow.skipped).toBe(9);
    expect(named(host, 'slow')).toMatchObject({ frames: 4, skipped: 9, revoked: 0, pid: process.pid });
    expect(named(host, 'slow').held.map((lease) => lease.sequence)).toEqual([0, 2, 12]);
    expect(named(host, 'fast')).toMatchObject({ frames: 13, skipped: 0, held: [] });
  });

  test('the pool grows for what is held, and shrinks afterwards', async () => {
    const { socket, pool, publish } = await publisher();
    const usual = pool.status().buffers;
    const client = await join(socket, { hold: 20, mode: 'queue' });
    await publish(20);
    expect(pool.status()).toMatchObject({ buffers: 20, revoked: 0 });
    await take(client, 20, expectIntact);
    const descriptors = descriptorCount();
    await eventually(() => expect(pool.status().buffers).toBe(usual));
    // Host and consumer have each let go of the retired buffers.
    await eventually(() => expect(descriptorCount()).toBeLessThanOrEqual(descriptors - 2 * (20 - usual)));
  });

  test('one that never reads its socket costs a bounded amount, and catches up', async () => {
    const { socket, host, pool, publish } = await publisher();
    const client = await join(socket);
    // Nothing yields to the event loop here, so the consumer is as good as stopped while its socket fills.
    for (let width = 100; width < 5000; width++) host.announce({ ...pool.description, width });
    await publish(1);
    const widths = [];
    client.on('format', ({ width }) => widths.push(width));
    expectIntact(await client.next());
    expect(widths.at(-1)).toBe(64);
    expect(widths.length).toBeLessThan(2500);
  });
});

describe('3. nothing is taken silently', () => {
  test('only a spent budget revokes, and it takes the oldest lease', async () => {
    const { socket, host, pool, publish } = await publisher({ budget: 4 * PAGE });
    const client = await join(socket, { name: 'greedy', hold: 8, mode: 'queue' });
    await publish(4);
    const held = [await client.next(), await client.next(), await client.next(), await client.next()];
    expect(held.map((frame) => frame.revoked)).toEqual([false, false, false, false]);
    const warning = once(host, 'warning');
    await publish(1);
    expect(held.map((frame) => frame.revoked)).toEqual([true, false, false, false]);
    expect(() => held[0].read()).toThrow(withCode('FRAME_REVOKED', /budget/));
    held.slice(1).forEach(expectIntact);
    expect((await warning)[0]).toMatch(/frame 0 was taken back from "greedy"/);
    expect(pool.status()).toMatchObject({ buffers: 4, revoked: 1 });
    expect(named(host, 'greedy').revoked).toBe(1);
  });

  test('an open guard fails at its end, with no message read meanwhile', async () => {
    const { socket, publish } = await publisher({ budget: 2 * PAGE });
    const client = await join(socket);
    await publish();
    const frame = await client.next();
    const pixels = frame.read();
    await publish(2);
    expect(() => pixels.end()).toThrow(withCode('FRAME_REVOKED'));
    expect(() => pixels.end()).not.toThrow();
    frame.release();
    await take(client, 1, expectIntact);
  });

  test('a frame that was revoked before it was taken is never returned', async () => {
    const { socket, publish } = await publisher({ budget: 2 * PAGE });
    const client = await join(socket, { mode: 'queue', hold: 10 });
    await publish(10);
    const frame = await client.next();
    expect(frame.sequence).toBe(8);
    expectIntact(frame);
  });

  test('frames that merely wait go before any that is held', async () => {
    const { socket, pool, publish } = await publisher({ budget: 4 * PAGE });
    const client = await join(socket, { mode: 'queue' });
    await publish(20);
    expect(await take(client, 4, (frame) => (expectIntact(frame), frame.sequence))).toEqual([0, 1, 18, 19]);
    expect(pool.status().revoked).toBe(0);
  });

  test('whoever holds the most pays, though another holds the oldest frame', async () => {
    const { socket, host, publish } = await publisher({ budget: 20 * PAGE });
    const [modest, greedy] = [await join(socket, { name: 'modest' }), await join(socket, { name: 'greedy', hold: 32 })];
    const newest = [];
    for (let round = 0; round < 6; round++) {
      let kept;
      for (let count = 0; count < 25; count++) {
        await publish();
        kept ??= await modest.next();
        if (newest.push(await greedy.next()) > 31) newest.shift().release();
      }
      expectIntact(kept);
      kept.release();
    }
    expect([named(host, 'modest').revoked, named(host, 'greedy').revoked > 100]).toEqual([0, true]);
  });

  test('frames that the producer holds are never revoked', async () => {
    const { pool } = await publisher({ budget: 2 * PAGE });
    const held = [await pool.acquire(), await pool.acquire()];
    await expect(pool.acquire({ timeout: 0 })).rejects.toThrow(withCode('TIMEOUT', /Release/));
    const waiting = pool.acquire();
    held[0].release();
    held.push(await waiting);
    held.forEach((frame) => frame.release());
  });
});

test('a producer that waits for a buffer is served once only consumers hold one', async () => {
  const { socket, host, pool } = await publisher({ budget: 2 * PAGE });
  const client = await join(socket);
  const own = [await pool.acquire(), await pool.acquire()];
  host.publish(own[0]);
  const waiting = pool.acquire();
  const held = await client.next();
  own[0].release();
  own.push(await waiting);
  expect(held.revoked).toBe(true);
  own.forEach((frame) => frame.release());
});

describe('4. leaving frees everything', () => {
  test('a consumer that is killed', async () => {
    const { socket, host, pool, publish } = await publisher({ budget: 4 * PAGE });
    const joined = once(host, 'join');
    const starting = startHolder(socket, 4);
    await joined;
    await publish(4);
    const left = once(host, 'leave');
    await (await starting).stop('SIGKILL');
    await left;
    await publish(10);
    expect(pool.status().revoked).toBe(0);
  });

  test('a consumer that closes, whose views then empty and whose guard says so', async () => {
    const { socket, host, publish } = await publisher();
    const client = await join(socket);
    await publish();
    const frame = await client.next();
    const pixels = frame.read();
    client.close();
    client.close();
    expect((await once(host, 'leave'))[0].held).toEqual([]);
    expect([frame.released, pixels.planes[0].length]).toEqual([true, 0]);
    expect(() => pixels.end()).toThrow(withCode('FRAME_RELEASED'));
    expect(await client.next()).toBeNull();
  });
});

describe('5. queues are bounded', () => {
  test.each([1, 2, 5])('latest mode gives a slow reader that holds %i the newest frame', async (hold) => {
    const { socket, host, publish } = await publisher();
    const client = await join(socket, { name: 'slow', hold });
    for (let round = 1; round <= 3; round++) {
      await publish(10);
      expect(await take(client, 1)).toEqual([10 * round - 1]);
    }
    expect(named(host, 'slow')).toMatchObject({ mode: 'latest', frames: 3, skipped: 27 });
  });

  test('queue mode keeps order, and past its length drops the oldest that waits', async () => {
    const { socket, host, publish } = await publisher();
    const client = await join(socket, { name: 'q', mode: 'queue', queue: 4 });
    await publish(20);
    expect(named(host, 'q')).toMatchObject({ queued: 4, skipped: 14 });
    expect(await take(client, 6)).toEqual([0, 1, 16, 17, 18, 19]);
    expect(client.skipped).toBe(14);
  });

  test('an encoded stream starts, and resumes after a gap, at a keyframe', async () => {
    const { socket, host, publish } = await publisher({ format: 'H264' });
    const gop = async (length) => {
      await publish(1, { keyframe: true, size: 100 });
      await publish(length - 1, { size: 10 });
    };
    await gop(2);
    const asked = once(host, 'keyframe');
    const client = await join(socket, { name: 'h264', queue: 3 });
    await asked;
    await publish(2, { size: 10 });
    await gop(10);
    await gop(3);
    const seen = await take(client, 5, (frame) => [frame.sequence, frame.keyframe, frame.planes[0].size]);
    expect(seen).toEqual([
      [4, true, 100],
      [5, false, 10],
      [14, true, 100],
      [15, false, 10],
      [16, false, 10],
    ]);
    expect(named(host, 'h264').mode).toBe('queue');
  });
});

describe('no copy', () => {
  test("a consumer reads the producer's own memory, through descriptors that crossed once", async () => {
    const { socket, host, pool } = await publisher({ format: 'NV12M' });
    const client = await join(socket);
    const inodes = (frame) => frame.planes.map(({ fd }) => fstatSync(fd).ino);
    const fds = new Set();
    for (let i = 0; i < 30; i++) {
      const original = await pool.acquire();
      host.publish(original);
      const frame = await client.next();
      expect(inodes(frame)).toEqual(inodes(original));
      expect(new Set(inodes(frame)).size).toBe(2);
      fds.add(frame.planes[0].fd);
      frame.release();
      original.release();
    }
    expect(fds.size).toBeLessThanOrEqual(pool.status().buffers);
  });
});
