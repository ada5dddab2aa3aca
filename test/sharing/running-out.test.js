// Running out is logged once, does not spin, harms no consumer that keeps up, and clears by itself.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { connect, fetchStatus, FramePool } from 'framewire';
import { expect, onTestFinished, test } from 'vitest';
import { MEMFD } from '../../dist/memory/allocators.js';
import { Pool } from '../../dist/memory/pool.js';
import { expectIntact, join, publisher, take } from '../support/frames.js';
import { script, socketPath } from '../support/processes.js';
import { describeUnless, IN_GUEST, lacking } from '../support/tools.js';

const PAGE = 4096;

/** Publishes frames one at a time. The healthy consumer must get each, whole. */
async function inStep(publish, healthy, count) {
  for (let i = 0; i < count; i++) {
    await publish();
    await take(healthy, 1, expectIntact);
  }
  expect(healthy.skipped).toBe(0);
}

/** A consumer that never releases, and so makes the pool grow. */
const hoard = (socket, hold) => join(socket, { name: 'hoarder', hold, mode: 'queue', queue: 1 });

/**
 * Runs `step`, which publishes one frame, beside a consumer that keeps the last four, until the pool has had to grow.
 * After a failure a pool pauses before it allocates again, so that takes some frames.
 */
async function untilGrown(socket, step, buffers) {
  const [client, held] = [await join(socket, { hold: 5, mode: 'queue' }), []];
  while ((await buffers()) <= 3) {
    await step();
    if (held.push(await client.next()) > 4) held.shift().release();
  }
}

test('a spent budget costs only the consumer that spent it', async () => {
  const { socket, host, pool, publish } = await publisher({ budget: 6 * PAGE });
  const warnings = [];
  for (const emitter of [host, pool]) emitter.on('warning', (message) => warnings.push(message));
  const [healthy, hoarder] = [await join(socket), await hoard(socket, 32)];
  await inStep(publish, healthy, 30);
  expect(pool.status()).toMatchObject({ buffers: 6, revoked: 24 });
  expect(warnings).toEqual([expect.stringMatching(/taken back from "hoarder"/)]);

  hoarder.close();
  await once(host, 'leave');
  await inStep(publish, healthy, 30);
  expect([pool.status().revoked, warnings.length]).toEqual([24, 1]);
});

test('an allocation that fails is tried again once a second, however often a buffer is wanted', async () => {
  const [attempts, warnings] = [[], []];
  let available;
  const allocate = () =>
    attempts.push(performance.now()) <= 1 || attempts.length > 4
      ? MEMFD.allocate([PAGE])
      : Promise.reject(new Error('no memory'));
  const pool = new Pool(
    { sizes: [PAGE], allocate },
    { least: 1, usual: 1, onAvailable: () => available(), onWarning: (message) => warnings.push(message) },
  );
  await pool.fill();
  const taken = [pool.take(true)];
  onTestFinished(() => [pool.close(), ...taken.map((buffer) => buffer.unpin())]);
  let wakeUps = 0;
  for (; !(taken[1] = pool.take(true)); wakeUps++) {
    for (let i = 0; i < 100; i++) pool.take(true);
    await new Promise((resolve) => (available = resolve));
  }
  expect(attempts).toHaveLength(5);
  expect(attempts[4] - attempts[1]).toBeGreaterThan(2500);
  expect(wakeUps).toBeLessThanOrEqual(7);
  expect(warnings).toEqual([expect.stringMatching(/Cannot allocate 4096 bytes for buffer 2: no memory/)]);
});

describeUnless(lacking('prlimit'), 'with no descriptor left', () => {
  /** Publishes a frame for each line of its input. */
  const HOST = `
    import { createInterface } from 'node:readline';
    import { FramePool, Host } from 'framewire';
    const pool = await FramePool.create({ width: 64, height: 48, format: 'GREY' });
    const host = await Host.listen(process.argv[1], { description: pool.description, details: () => pool.status() });
    for (const emitter of [host, pool]) emitter.on('warning', console.log);
    let sequence = 0;
    for await (const _ of createInterface(process.stdin)) {
      const frame = await pool.acquire();
      frame.write(({ planes }) => planes[0].fill(sequence++));
      host.publish(frame);
      frame.release();
    }`;

  const setLimit = (pid, limit) => execFileSync('prlimit', ['--pid', String(pid), `--nofile=${limit}:`]);

  function exhaust(pid) {
    const used = new Set(readdirSync(`/proc/${pid}/fd`).map(Number));
    let free = 0;
    while (used.has(free)) free++;
    setLimit(pid, free);
  }

  /** In hundredths of a second. */
  function cpuTime(pid) {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
    return Number(fields[11]) + Number(fields[12]);
  }

  test('a host can neither grow nor accept, and then does both', async () => {
    const socket = socketPath();
    const host = script(HOST, [socket]);
    const publish = () => host.process.stdin.write('\n');
    const [healthy] = [await join(socket), await hoard(socket, 8)];
    await inStep(publish, healthy, 1);
    exhaust(host.pid);

    const early = connect(socket, { timeout: 1500 }).catch((error) => error.code);
    await inStep(publish, healthy, 20);
    await Promise.all([host.says(/Cannot accept/), host.says(/Cannot allocate.*EMFILE/)]);
    expect(await early).toBe('TIMEOUT');
    const [before, since] = [cpuTime(host.pid), performance.now()];
    await expect(connect(socket, { timeout: 1500 })).rejects.toThrow();
    // A host that spun on its listening socket would take all the time that it was given.
    expect(10 * (cpuTime(host.pid) - before)).toBeLessThan((performance.now() - since) / 2);
    await inStep(publish, healthy, 5);
    expect(host.stdout.match(/Cannot a\w+/g).sort()).toEqual(['Cannot accept', 'Cannot allocate']);

    const late = hoard(socket, 8);
    setLimit(host.pid, 1024);
    await late;
    const buffers = async () => (await fetchStatus(socket, { timeout: Infinity })).details.buffers;
    await untilGrown(socket, () => inStep(publish, healthy, 1), buffers);
  });

  test('a consumer is told why, and its host goes on', async () => {
    const { socket, host, publish } = await publisher();
    const healthy = await join(socket);
    const source = `
      import { connect } from 'framewire';
      const client = await connect(process.argv[1], { timeout: Infinity });
      console.log('in');
      await client.next().catch((error) => console.log(error.code, error.message));`;
    const consumer = script(source, [socket]);
    await consumer.says(/^in/);
    exhaust(consumer.pid);
    const left = once(host, 'leave');
    await inStep(publish, healthy, 5);
    expect((await consumer.done).stdout).toMatch(/MEMORY_UNAVAILABLE.*ulimit -n/);
    await left;
    await inStep(publish, healthy, 5);
  });
});

if (IN_GUEST) {
  test('with no CMA left, a pool revokes in place of growing, and grows once there is some', async () => {
    const picture = { width: 1024, height: 1024, memory: 'heap:cma' };
    const { socket, pool, publish } = await publisher(picture);
    const warnings = [];
    pool.on('warning', (message) => warnings.push(message));
    const healthy = await join(socket);
    const sampled = async (count) => {
      for (let i = 0; i < count; i++) {
        await publish();
        await take(healthy, 1, (frame) =>
          expect(frame.read(({ planes }) => planes[0].at(-1))).toBe(frame.sequence % 256),
        );
      }
    };

    const hogs = [];
    const freeHogs = () => hogs.splice(0).forEach((hog) => hog.close());
    onTestFinished(freeHogs);
    // A pool needs two buffers, so the last ones are of half the size that must not fit.
    for (let height = 4096; height >= 64;) {
      await FramePool.create({ width: 8192, height, format: 'GREY', memory: 'heap:cma' }).then(
        (hog) => hogs.push(hog),
        () => (height /= 4),
      );
    }
    await hoard(socket, 32);
    await sampled(10);
    expect(pool.status()).toMatchObject({ buffers: 3, revoked: 7 });
    expect(warnings).toEqual([expect.stringMatching(/Cannot allocate 1048576 bytes for buffer 4.*ENOMEM/)]);

    freeHogs();
    await untilGrown(
      socket,
      () => sampled(1),
      () => pool.status().buffers,
    );
    expect([healthy.skipped, warnings.length]).toEqual([0, 1]);
  });
}
