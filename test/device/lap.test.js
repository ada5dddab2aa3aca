// A camera that is only shared goes round without the event loop.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { socket, startGraph } from '../daemon/support.js';
import { whileLapping } from '../support/blocked.js';
import { digest, join, take } from '../support/frames.js';
import { APIS, setControls, vivid } from '../support/guest.js';
import { framewire, socketPath } from '../support/processes.js';

/** More than two turns of the ring. */
const LONG = 12;
const IN_ORDER = { mode: 'queue', queue: 256 };
const run = (first, count) => Array.from({ length: count }, (_, index) => first + index);
const release = (frame) => frame.release();

async function share(device, options = {}, others = {}) {
  const camera = { type: 'source', device, resolution: '320x180', fps: 15, stallTimeout: '60s', ...options };
  const graph = await startGraph({ camera, raw: socket('camera'), ...others });
  return { ...graph, client: await join(`${graph.directory}/camera.sock`, IN_ORDER) };
}

describe.each(APIS)('%s vivid', (_, instance) => {
  test.each(['expbuf', 'heap', 'memfd'])(
    '%s frames go round, and one that is kept ends that and stays',
    async (memory) => {
      const { client, node } = await share(vivid(instance), { memory });
      const look = (frame) => ({ sequence: frame.sequence, digest: digest(frame), timestamp: frame.timestamp });
      const [held, seen] = await whileLapping(client, LONG, (...both) => both, look);
      expect(seen.map(({ sequence }) => sequence)).toEqual(run(seen[0].sequence, LONG));
      // vivid draws a counter into each picture.
      expect(new Set(seen.map(({ digest }) => digest)).size).toBe(LONG);
      expect(new Set(seen.map(({ timestamp }) => timestamp)).size).toBe(LONG);
      expect(await take(client, 8)).toEqual(run(held.sequence + 1, 8));
      expect(look(held)).toEqual(seen.at(-1));
      held.release();
      await whileLapping(client, 3, release);
      expect([client.skipped, node('camera').revoked, node('camera').restarts]).toEqual([0, 0, 0]);
    },
  );
});

test('the status counts the frames of a lap, and shows its lease', async () => {
  const { client, node } = await share(vivid(0));
  const [[first, firstOfDriver]] = await take(client, 1, (frame) => [frame.sequence, frame.sourceSequence]);
  const { dropped } = node('camera');
  await whileLapping(client, LONG, ({ sequence, sourceSequence }) => {
    const raw = node('raw');
    expect(raw.clients[0].held[0]).toMatchObject({ sequence, revoked: false });
    // One more may have come since.
    for (const count of [raw.clients[0].frames, raw.frames, node('camera').frames - first]) {
      expect(count - (sequence - first)).toBeOneOf([1, 2]);
    }
    const gaps = sourceSequence - firstOfDriver - (sequence - first);
    expect(node('camera').dropped).toBeGreaterThanOrEqual(gaps);
    expect(node('camera').dropped).toBeLessThanOrEqual(gaps + dropped + 2);
    expect(node('camera').fps).toBeGreaterThan(0);
  });
});

test('a frame of a lap outlasts the camera', async () => {
  const { client, graph } = await share(vivid(0));
  const [held, before] = await whileLapping(client, 7, (frame) => Promise.all([frame, digest(frame), graph.close()]));
  expect(digest(held)).toBe(before);
});

test('idle nodes allow a lap, and one that gets a consumer ends it', async () => {
  const small = { type: 'transform', input: 'camera', resolution: '64x36' };
  const { client, directory } = await share(vivid(0), {}, { small, out: socket('small') });
  await whileLapping(client, 3, release);
  const other = await join(`${directory}/small.sock`, IN_ORDER);
  const numberOf = (frame) => frame.sourceSequence;
  const [raw, made] = await Promise.all([take(client, 30, numberOf), take(other, 4, numberOf)]);
  expect(raw).toEqual(expect.arrayContaining(made));
  other.close();
  await whileLapping(client, 3, release);
});

test('a lap is no stall', async () => {
  const { client, node } = await share(vivid(0), { stallTimeout: '1s' });
  await whileLapping(client, 30, release);
  await take(client, 20);
  expect(node('camera').restarts).toBe(0);
});

test("a damaged frame ends a lap and is not sent, and a driver's error restarts the camera", async () => {
  const device = vivid(1);
  const { client, node } = await share(device);
  const { dropped } = node('camera');
  let injected = false;
  await whileLapping(client, 3, (frame) => {
    execFile('v4l2-ctl', ['-d', device, '-c', 'inject_v4l2_buf_flag_error=1'], () => (injected = true));
    frame.release();
  });
  while (!injected) await take(client, 1);
  const numbers = await take(client, 8, (frame) => frame.sequence);
  expect([numbers, node('camera').dropped > dropped]).toEqual([run(numbers[0], 8), true]);

  const events = Promise.all([once(client, 'lost'), once(client, 'back')]);
  await whileLapping(client, 3, (frame) => {
    frame.release();
    setControls(device, { inject_fatal_streaming_error: 1 });
  });
  await events;
  await whileLapping(client, 3, release);
});

test('--frames is exact for a camera', async () => {
  const path = socketPath();
  const host = framewire(['stream', path, '-d', vivid(0), '-r', '320x180', '--frames', 20, '--wait-for', 1]);
  const sequences = [];
  for await (const frame of await join(path, IN_ORDER)) {
    sequences.push(frame.sequence);
    frame.release();
  }
  expect([sequences, (await host.done).code]).toEqual([run(0, 20), 0]);
});
