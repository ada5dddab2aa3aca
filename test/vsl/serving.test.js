// Serving VideoStream's clients, byte for byte.
import { ftruncateSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { openSource } from '../../dist/sources/registry.js';
import { NO_FFMPEG, NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { digest, expectPattern, join, numberIn, take } from '../support/frames.js';
import { descriptorCount, eventually, framewire, socketPath, startHost } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { nodeOf, PATTERN } from '../zmq/support.js';
import { controlBytes, eventBytes, firstByte, LOCK, mapped, ourHost, UNLOCK, vslClient } from './support.js';

test('an event has every field in its place, and one descriptor', async () => {
  const { publish, join } = await ourHost({ format: 'YU12' }, { lifespan: '100ms' });
  const client = await join();
  const before = process.hrtime.bigint();
  await publish({ timestamp: 1000n });
  await publish({ timestamp: 1040n });
  await client.frame();
  const { bytes, fds, timestamp } = await client.frame();
  const times = { timestamp, expires: timestamp + 100_000_000n, duration: 40_000_000, pts: 40, dts: 40 };
  expect(bytes).toEqual(
    eventBytes({ serial: 2, ...times, fourcc: 'I420', width: 64, height: 48, size: 4608, stride: 64 }),
  );
  expect([fds.length, timestamp > before, timestamp < process.hrtime.bigint()]).toEqual([1, true, true]);
});

test('each control gets one reply', async () => {
  const { publish, join } = await ourHost();
  const client = await join();
  await publish();
  const replies = [];
  const controls = [[UNLOCK, 1], [LOCK, 1], [LOCK, 1], [UNLOCK, 1], [UNLOCK, 1], [LOCK, 9], [UNLOCK, 9], [7, 1]]; // prettier-ignore
  for (const control of controls) replies.push(await client.ask(...control));
  const expected = [{}, { locked: 1 }, { locked: 1 }, {}, {}, { error: 1 }, { error: 1 }, { error: 2 }];
  expect(replies.map(({ bytes, fds }) => [bytes, fds])).toEqual(expected.map((fields) => [eventBytes(fields), []]));
});

test.each([
  ['NV12M', 6, 3, 'NV12', 8, [32, 16]],
  ['YU12', 10, 2, 'I420', 12, [24, 8, 8]],
  ['BGRX', 3, 2, 'BGRx', 12, [24]],
])(
  '%s is laid out as GStreamer expects, whatever its padding',
  async (format, width, height, fourcc, stride, sizes) => {
    const { publish, join } = await ourHost({ format, width, height, strideAlignment: 64 });
    const client = await join();
    await publish({}, (plane, index) => plane.fill(index + 1));
    const event = await client.frame();
    const starts = sizes.map((_, index) => sizes.slice(0, index).reduce((a, b) => a + b, 0));
    expect(event).toMatchObject({ fourcc, stride, size: BigInt(starts.at(-1) + sizes.at(-1)) });
    const bytes = mapped(event);
    expect([...starts.map((at) => bytes[at]), bytes[stride]]).toEqual([...sizes.map((_, index) => index + 1), 1]);
  },
);

test('a frame expires, and its buffers go with the last client', async () => {
  const { publish, join, host } = await ourHost({}, { lifespan: '1ms' });
  await publish();
  expect(host.status()).toMatchObject({ state: 'idle', copies: 0 });
  const client = await join();
  expect(host.status().state).toBe('running');
  await publish();
  // No message tells of the expiry. A lock would hold the frame, so each is given back.
  await eventually(async () => {
    const { error } = await client.ask(LOCK, 1);
    await client.ask(UNLOCK, 1);
    expect(error).toBe(1);
  });
  client.socket.close();
  await eventually(() => expect(host.status()).toMatchObject({ state: 'idle', consumers: 0 }));
  await eventually(() => expect(host.status().memory).toBeUndefined());
});

// Frames that merely wait to be locked go first, so it loses its leases only where they alone exceed the budget.
test.each([
  [64, 0],
  [4, 17],
])(
  'a client that hoards keeps its 20 frames unchanged, and starves nobody, with %i buffers',
  async (buffers, revoked) => {
    const { publish, join, host } = await ourHost({}, { budget: buffers * 4096, memory: 'memfd' });
    const [hoarder, other] = [await join(), await join()];
    const budget = () => expect(host.status().bytes).toBeLessThanOrEqual(buffers * 4096);
    const hoard = [];
    for (let serial = 1; serial <= 150; serial++) {
      await publish();
      const event = await hoarder.frame();
      const { error } = await hoarder.ask(LOCK, serial);
      expect(error).toBe(serial <= 20 ? 0 : 3);
      if (error === 0) hoard.push(event);
      expect(firstByte(await other.frame())).toBe(serial);
      budget();
    }
    expect(hoard.map(firstByte)).toEqual(hoard.map(({ serial }) => Number(serial)));
    expect(host.status()).toMatchObject({ dropped: 0, revoked });
    expect((await hoarder.ask(UNLOCK, 1)).error).toBe(0);
    expect((await hoarder.ask(LOCK, 150)).error).toBe(0);
  },
);

test('a client that stops reading has few descriptors in flight, and is still answered', async () => {
  const { publish, join, host } = await ourHost();
  const client = await join();
  for (let count = 0; count < 100; count++) await publish();
  const [{ frames, skipped }] = host.status().clients;
  expect([frames < 50, frames + skipped]).toEqual([true, 100]);
  for (let count = 0; count < 100; count++) client.socket.send(controlBytes(count % 2 ? UNLOCK : LOCK, 1));
  for (let count = 0; count < 100; count++) expect((await client.reply()).locked).toBe(1 - (count % 2));
});

test('a client that sends nonsense, or comes past the limit, is dropped alone', async () => {
  const { path, publish, join, seen } = await ourHost({}, { maxClients: 2 });
  const [good, bad] = [await join(), await join()];
  expect(await vslClient(path).receive()).toBe(null);
  expect(await seen.next('warn')).toMatch(/the limit is 2 clients/);
  bad.socket.send(Buffer.alloc(15));
  expect(await bad.receive()).toBe(null);
  expect(await seen.next('warn')).toMatch(/15 bytes where a control has 16/);
  await publish();
  expect(firstByte(await good.frame())).toBe(1);
});

test('an encoded stream starts at a keyframe, and its buffers grow', async () => {
  const { publish, join } = await ourHost({ format: 'H264', maxFrameSize: 2 ** 20 });
  const client = await join();
  await publish({ size: 10, keyframe: false });
  await publish({ size: 20, keyframe: true });
  await publish({ size: 500_000, keyframe: false });
  const events = [await client.frame(), await client.frame()];
  expect(
    events.map((event) => [event.fourcc, mapped(event).equals(Buffer.alloc(Number(event.size), Number(event.serial)))]),
  ).toEqual(Array(2).fill(['H264', true]));
  expect(events.map(({ size }) => size)).toEqual([20n, 500_000n]);
});

test.each([[[]], [['--vsl-zero-copy']]])(
  'with stream --vsl %j, what a client writes reaches no other consumer',
  async (more) => {
    const path = socketPath();
    const host = await startHost([...PATTERN, '--memory', 'memfd', '--vsl', path, '--vsl-lifespan', 5000, ...more]);
    await host.says(/Serving VideoStream clients/);
    const [local, holder] = [await join(host.socket, { mode: 'queue' }), await join(host.socket)];
    const [held, descriptors] = [await holder.next(), descriptorCount(host.pid)];
    const before = digest(held);
    const client = vslClient(path);
    const numbers = [];
    for (let count = 0; count < 10; count++) {
      const event = await client.frame();
      expect((await client.ask(LOCK, event.serial)).error).toBe(0);
      numbers.push(mapped(event, (bytes) => [numberIn(bytes, 320) - Number(event.serial), bytes.fill(0)][0]));
      expect(() => ftruncateSync(event.fds[0])).toThrow(/EPERM/);
    }
    expect(new Set(numbers).size).toBe(1);
    expect(digest(held)).toBe(before);
    expect(/copied for VideoStream clients after all/.test(host.log)).toBe(more.length > 0);
    client.socket.close();
    await take(local, 12, expectPattern);
    local.close();
    await eventually(() => expect(descriptorCount(host.pid)).toBeLessThanOrEqual(descriptors + 4));
    expect(await nodeOf(host.socket, 'vsl')).toMatchObject({ state: 'idle', consumers: 0 });
  },
);

describeUnless(NO_FFMPEG ?? NO_SOFTWARE_CODECS, 'both ends together', () => {
  test('a client that joins in the middle of a long GOP is given a keyframe', async () => {
    const path = socketPath();
    const host = await startHost([...PATTERN, '--encode', '--gop', 100_000, '--vsl', path, '--vsl-lifespan', 5000]);
    const local = await join(host.socket, { queue: 256 });
    while ((await take(local, 1, ({ keyframe }) => keyframe))[0]);
    const { json } = await framewire(['receive', `vsl:${path}`, '-f', 1, '-t', 0, '--decode', '--json']).done;
    expect(json).toMatchObject({ frames_processed: 1, format: 'NV12' });
  });

  test('and so is a source that is slow to start', async () => {
    const path = socketPath();
    await startHost([...PATTERN, '--encode', '--gop', 100_000, '--vsl', path, '--vsl-lifespan', 5000]);
    const log = { info: () => undefined, warn: () => undefined };
    const source = await openSource({ device: `vsl:${path}` }, log);
    onTestFinished(() => source.close());
    await eventually(() => expect(source.status().dropped).toBeGreaterThan(0));
    const keyframe = await new Promise((resolve) => source.start({ frame: (frame) => resolve(frame.keyframe) }));
    expect(keyframe).toBe(true);
  });

  test('receive decodes what stream --encode --vsl serves', async () => {
    const path = socketPath();
    await startHost([...PATTERN, '--encode', '--gop', 10, '--vsl', path, '--vsl-lifespan', 5000]);
    const { json } = await framewire(['receive', `vsl:${path}`, '-f', 10, '-t', 0, '--decode', '--json']).done;
    expect(json).toMatchObject({ frames_processed: 10, width: 320, height: 180, format: 'NV12' });
  });
});
