// framewiresrc against the TypeScript host, with the test as the element downstream.
import { once } from 'node:events';
import { FramePool } from 'framewire';
import { expect, onTestFinished, test } from 'vitest';
import { publisher, SMALL } from '../support/frames.js';
import { eventually, socketPath } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { lackingGStreamer } from './build.js';
import { harness, launch, SINK } from './support.js';

const filled = (length, byte) => Buffer.alloc(length, byte);

async function setUp({ pool = {}, properties = '', meta = false, between = '' } = {}) {
  const source = await publisher({ memory: 'memfd', ...pool });
  const joined = once(source.host, 'join');
  const app = harness(`framewiresrc name=src socket=${source.socket} timeout=0 ${properties} ! ${between} ${SINK}`);
  if (meta) await app.ask('meta');
  await app.ask('state playing');
  await joined;
  const next = async (...args) => (await source.publish(1, ...args), app.ask('pull'));
  const read = async ({ number }) => Buffer.from(await app.ask(`read ${number}`), 'base64');
  const held = () => source.host.status().consumers[0].held.map(({ sequence }) => sequence);
  return { ...source, app, next, read, held };
}

async function poolOf(options) {
  const pool = await FramePool.create({ memory: 'memfd', ...options });
  onTestFinished(() => pool.close());
  return pool;
}

describeUnless(lackingGStreamer(), 'framewiresrc', () => {
  test('a buffer is fd memory with the caps, colorimetry and capture time of its frame', async () => {
    const colorimetry = { colorspace: 'rec709' };
    const { app, next, read } = await setUp({ pool: { format: 'NV12', fps: 29.97, colorimetry } });
    await next();
    const timestamp = process.hrtime.bigint() + 10n ** 9n;
    const buffer = await next({ timestamp });
    expect(buffer).toMatchObject({ memory: 'fd', sequence: 1, discont: 0, capture: `${timestamp}` });
    expect(buffer.time).toBe(`${timestamp}`);
    expect(buffer.planes).toEqual([
      { offset: 0, stride: 64 },
      { offset: 3072, stride: 64 },
    ]);
    expect(buffer.caps).toMatch(/NV12, width=\(int\)64, height=\(int\)48, framerate=\(fraction\)30000\/1001.*bt709/);
    expect(await read(buffer)).toEqual(filled(4608, 1));
    expect(await app.ask('get src copies')).toBe(0);
    await app.finish();
  });

  test('its latency covers the time from capture to publishing', async () => {
    const { app, next } = await setUp({ pool: { fps: 10 } });
    await next({ timestamp: process.hrtime.bigint() - 300_000_000n });
    const { live, ms } = await app.ask('latency');
    expect([live, ms >= 400, ms <= 1000]).toEqual([1, true, true]);
    await app.finish();
  });

  test('the lease lasts as long as any slice of the memory, which then serves again', async () => {
    const { app, next, read, held } = await setUp();
    const first = await next();
    await app.ask(`slice ${first.number}`);
    const objects = new Set();
    for (let i = 0; i < 20; i++) {
      const { number, object } = await next();
      objects.add(object);
      await app.ask(`free ${number}`);
    }
    await eventually(() => expect(held()).toEqual([0]));
    expect(await read(first)).toEqual(filled(10, 0));
    expect(objects.size).toBeLessThan(7);
    await app.ask(`free ${first.number}`);
    await eventually(() => expect(held()).toEqual([]));
    await app.finish();
  });

  test('downstream may keep any number of buffers: those past the hold limit are copies', async () => {
    const { app, next, read, held } = await setUp({ properties: 'hold=3' });
    const buffers = [];
    for (let i = 0; i < 10; i++) buffers.push(await next());
    expect(buffers.map(({ memory }) => memory)).toEqual(['fd', 'fd', ...Array(8).fill('plain')]);
    for (const buffer of buffers) expect(await read(buffer)).toEqual(filled(3072, buffer.sequence));
    expect(held()).toEqual([0, 1]);
    expect(await app.ask('get src copies')).toBe(8);
    await app.ask('free 0');
    expect((await next()).memory).toBe('fd');
    await app.finish();
  });

  test.each([
    [true, 'fd', 256],
    [false, 'plain', 64],
  ])('padded rows, where video meta is taken: %s', async (meta, memory, stride) => {
    const { app, next, read } = await setUp({ pool: { strideAlignment: 256 }, meta });
    await next();
    const buffer = await next();
    expect(buffer).toMatchObject({ memory, planes: [{ offset: 0, stride }] });
    expect(await read(buffer)).toEqual(filled(stride * 48, 1));
    await app.finish();
  });

  test('an element that writes in place gets a copy', async () => {
    const { app, next, read, held } = await setUp();
    const buffer = await next();
    await app.ask(`write ${buffer.number}`);
    expect(await read(buffer)).toEqual(filled(3072, 255));
    await eventually(() => expect(held()).toEqual([]));
    await app.finish();
  });

  test('it follows a change of format, and old buffers stay as they were', async () => {
    const { app, next, read } = await setUp();
    const before = await next();
    const after = await next({}, await poolOf({ width: 32, height: 16, format: 'YM12' }));
    expect(after).toMatchObject({ memories: 3, caps: expect.stringMatching(/I420, width=\(int\)32/) });
    expect([await read(before), await read(after)]).toEqual([filled(3072, 0), filled(768, 1)]);
    await app.finish();
  });

  test('a revoked frame is reported, reads as zeros, and the stream goes on', async () => {
    const { app, next, read, publish } = await setUp({ pool: { budget: 3 * 4096 }, properties: 'hold=8' });
    await publish(1);
    await app.ask(`free ${(await app.ask('pull')).number}`);
    const buffers = [await next(), await next(), await next(), await next()];
    expect(await read(buffers[0])).toEqual(filled(3072, 0));
    await app.says(/framewire-revoked, sequence=\(guint64\)1;\nwarning: .*took frame 1 back/);
    expect(await read(buffers[3])).toEqual(filled(3072, 4));
    expect(await app.ask('get src revoked')).toBe(1);
    await app.finish();
  });

  test('it outlasts a lost source and a restart of the host, and ends with the stream', async () => {
    const { app, next, read, host, socket } = await setUp();
    await next();
    host.sourceLost('unplugged');
    await app.says(/warning: The host has lost its source: unplugged/);
    const old = await next();
    host.close();
    await app.says(/warning: .*has stopped.* Waiting for it/);

    const second = await publisher({ memory: 'memfd', width: 32 }, { socket });
    await eventually(() => expect(second.host.consumers).toBe(1));
    await second.publish();
    const fresh = await app.ask('pull');
    expect(fresh).toMatchObject({ sequence: 0, discont: 1, caps: expect.stringMatching(/width=\(int\)32/) });
    expect(BigInt(fresh.time)).toBeGreaterThan(BigInt(old.time));
    await second.host.end();
    expect(await app.ask('pull')).toBeNull();
    expect(await read(old)).toEqual(filled(3072, 1));
    await app.finish();
  });

  test('it stops while it waits, and starts again', async () => {
    const { app, next, host } = await setUp();
    await app.ask(`free ${(await next()).number}`);
    const left = once(host, 'leave');
    await app.ask('state ready');
    await left;
    const joined = once(host, 'join');
    await app.ask('state playing');
    await joined;
    expect(await next()).toMatchObject({ sequence: 1, discont: 1 });
    await app.finish();
  });

  test.each([
    [{ format: 'NV12' }, 'video/x-raw,format=RGB !', /error: The host gives video\/x-raw.*NV12.* Add a parser/],
    [{ format: 'Y10P' }, '', /error: GStreamer has no name for the host's 64x48 Y10P/],
  ])('a format that will not do is an error with a remedy: %o', async (pool, between, message) => {
    const { app, publish } = await setUp({ pool: { ...SMALL, ...pool }, between });
    await publish();
    await app.says(message);
    await app.finish();
  });

  test.each([
    ['timeout=1', /framewire stream/],
    [`consumer-name=${'x'.repeat(65)}`, /64 bytes/],
  ])('with no host, %s is an error with a remedy', async (properties, message) => {
    const { code, stderr } = await launch(`framewiresrc socket=${socketPath()} ${properties} ! fakesink`).done;
    expect([code === 0, stderr]).toEqual([false, expect.stringMatching(message)]);
  });
});
