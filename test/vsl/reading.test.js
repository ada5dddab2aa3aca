// A VideoStream host as a source, byte for byte.
import { ftruncateSync, readFileSync, writeSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { layoutOfEvent } from '../../dist/ipc/vsl/layout.js';
import { decodeControl, decodeEvent } from '../../dist/ipc/vsl/protocol.js';
import { NO_FFMPEG, NO_SOFTWARE_CODECS, pixelsOf } from '../support/ffmpeg.js';
import { numberIn, packed } from '../support/frames.js';
import { descriptorCount, eventually, framewire, scratch, socketPath, startHost } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { follow, PATTERN } from '../zmq/support.js';
import { controlBytes, eventBytes, LOCK, theirHost, UNLOCK, unsealed } from './support.js';

const counting = (length) => Buffer.from(Array.from({ length }, (_, index) => index + 1));
const GREY = { fourcc: 'GREY', width: 4, height: 2, size: 8, stride: 4 };

async function connected() {
  const path = socketPath();
  const accept = theirHost(path);
  const near = follow(`vsl:${path}`);
  return { accept, near, far: await accept() };
}

test('a frame is locked, copied and unlocked, and then no longer follows the host', async () => {
  const { near, far } = await connected();
  const fd = unsealed(counting(8));
  const controls = await far.post({ ...GREY, serial: 41, timestamp: 1234, duration: 33_333_333 }, fd);
  expect(controls).toEqual([controlBytes(LOCK, 41), controlBytes(UNLOCK, 41)]);
  const frame = await near.next('frame');
  writeSync(fd, Buffer.alloc(8), 0, 8, 0);
  ftruncateSync(fd);
  expect(frame).toMatchObject({ sourceSequence: 41, timestamp: 1234n, description: { rate: { numerator: 30 } } });
  expect(packed(frame)).toEqual(counting(8));
});

test.each([
  ['no padding', { fourcc: 'NV12', stride: 4, size: 12 }, 'NV12', [...counting(12)]],
  ['a stride that means no padding', { fourcc: 'I420', stride: 6, size: 12 }, 'YU12', [...counting(12)]],
  [
    'padding of just that much',
    { fourcc: 'NV12', stride: 6, size: 18 },
    'NV12',
    [1, 2, 3, 4, 7, 8, 9, 10, 13, 14, 15, 16],
  ],
  ['an offset', { fourcc: 'YUY2', width: 2, stride: 0, size: 8, offset: 3 }, 'YUYV', [4, 5, 6, 7, 8, 9, 10, 11]],
])('it reads a frame with %s', async (_, fields, format, bytes) => {
  const { near, far } = await connected();
  await far.post({ serial: 1, width: 4, height: 2, ...fields }, unsealed(counting(32)));
  const frame = await near.next('frame');
  expect([frame.format, [...packed(frame)]]).toEqual([format, bytes]);
});

test('frames that have expired, cannot be locked or make no sense are counted, and leak nothing', async () => {
  const { near, far } = await connected();
  const [fd, short] = [unsealed(counting(8)), unsealed(counting(3))];
  await far.post({ ...GREY, serial: 1 }, fd);
  await near.next('frame');
  const before = descriptorCount(near.relay.pid);
  far.announce({ ...GREY, serial: 2, expires: 1 }, fd);
  far.announce({ ...GREY, serial: 3 }, fd);
  expect(await far.answer({ error: 1 })).toEqual(controlBytes(LOCK, 3));
  await far.post({ ...GREY, serial: 4, width: 4000 }, fd);
  await far.post({ ...GREY, serial: 5 }, short);
  await far.post({ ...GREY, serial: 6 }, fd);
  expect(await near.next('frame')).toMatchObject({ sourceSequence: 6 });
  await near.relay.says(/8 bytes are too few for 4000x2 GREY/);
  expect(await near.status()).toMatchObject({ frames: 2, dropped: 4, copies: 2 });
  await eventually(() => expect(descriptorCount(near.relay.pid)).toBeLessThanOrEqual(before));
});

test('it comes back after a host that breaks the protocol, and follows the next one', async () => {
  const { accept, near, far } = await connected();
  await far.post({ ...GREY, serial: 7 }, unsealed(counting(8)));
  await near.next('frame');
  far.socket.send(Buffer.alloc(88));
  expect(await near.next('lost')).toMatch(/connection has closed/);
  await (await accept()).post({ ...GREY, serial: 1, width: 2, stride: 2 }, unsealed(counting(8)));
  expect(await near.next('frame')).toMatchObject({ sourceSequence: 1, width: 2 });
  expect(near.all).toContainEqual(['format', expect.objectContaining({ width: 2 })]);
  await near.relay.says(/88 bytes where an event has 104/);
});

test('receive saves its frames, and says when there is no host', async () => {
  const [path, file] = [socketPath(), `${scratch()}/out.raw`];
  const absent = await framewire(['receive', `vsl:${path}`, '-t', '200ms']).done;
  expect([absent.code, absent.log]).toEqual([5, expect.stringMatching(/Nothing serves that socket/)]);
  const accept = theirHost(path);
  const receiver = framewire(['receive', `vsl:${path}`, '-f', 1, '-t', 0, '-o', file, '--json']);
  const far = await accept();
  far.announce({ ...GREY, serial: 1 }, unsealed(counting(8)));
  await far.answer({ locked: 1 });
  expect((await receiver.done).json).toMatchObject({ frames_processed: 1, format: 'GREY', dropped_frames: 0 });
  expect(readFileSync(file)).toEqual(counting(8));
});

test('any event is refused, or has planes that lie within its size', () => {
  const number = fc.oneof(fc.integer({ min: -1, max: 40 }), fc.integer());
  const fourcc = fc.oneof(fc.constantFrom('NV12', 'I420', 'YUYV', 'RGBx', 'NM12', 'H264'), fc.string({ maxLength: 4 }));
  const small = fc.integer({ min: 0, max: 12 });
  const fields = {
    fourcc,
    width: fc.oneof(small, number),
    height: fc.oneof(small, number),
    stride: number,
    size: fc.oneof(fc.nat(600), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n)),
    offset: number,
    duration: number,
  };
  const messages = fc.oneof(fc.record(fields).map(eventBytes), fc.uint8Array({ maxLength: 110, size: 'max' }));
  const outcomes = new Set();
  const check = (bytes) => {
    try {
      if (bytes.length <= 16) decodeControl(Buffer.from(bytes));
      const event = decodeEvent(Buffer.from(bytes));
      const { planes, extents } = layoutOfEvent(event).arrangement;
      const end = ({ stride, rows, rowBytes }, at) => extents[at].offset + stride * Math.max(0, rows - 1) + rowBytes;
      outcomes.add(Math.max(...planes.map(end)) <= event.size ? 'fits' : 'overruns');
    } catch (error) {
      outcomes.add(error.code ?? error.message);
    }
  };
  fc.assert(fc.property(messages, check), { seed: 5, numRuns: 5000 });
  expect(outcomes).toEqual(new Set(['fits', 'PROTOCOL_ERROR', 'INVALID_ARGUMENT', 'FORMAT_UNSUPPORTED']));
});

describeUnless(NO_FFMPEG ?? NO_SOFTWARE_CODECS, 'recording from a VideoStream host', () => {
  test('record --ipc vsl:PATH writes its pictures in order', async () => {
    const [path, file] = [socketPath(), `${scratch()}/out.mp4`];
    await startHost([...PATTERN, '--vsl', path, '--vsl-lifespan', 5000]);
    expect((await framewire(['record', file, '--ipc', `vsl:${path}`, '-f', 20, '--timeout', 0]).done).code).toBe(0);
    const pixels = await pixelsOf(file, 'nv12');
    const numbers = Array.from({ length: pixels.length / 86_400 }, (_, at) => numberIn(pixels, 320, at * 86_400));
    expect(numbers.length).toBeGreaterThan(5);
    expect(numbers).toEqual([...new Set(numbers)].sort((a, b) => a - b));
  });
});
