// Consumers and publishers for tests.
import { createHash } from 'node:crypto';
import { connect, FramePool, Host } from 'framewire';
import { expect, onTestFinished } from 'vitest';
import { socketPath } from './processes.js';

export async function join(socket, options) {
  const client = await connect(socket, { timeout: Infinity, ...options });
  onTestFinished(() => client.close());
  return client;
}

/** Takes and releases frames, and returns what `look` made of each. */
export async function take(client, count, look = (frame) => frame.sequence) {
  const seen = [];
  while (seen.length < count) {
    const frame = await client.next();
    seen.push(look(frame));
    frame.release();
  }
  return seen;
}

export const digest = (frame) =>
  frame.read(({ planes }) => planes.reduce((hash, plane) => hash.update(plane), createHash('md5')).digest('hex'));

/** A frame's bytes without padding. */
export const packed = (frame) =>
  frame.read(({ planes }) =>
    Buffer.concat(
      frame.planes.flatMap(({ rows, rowBytes, stride }, index) =>
        Array.from({ length: rows }, (_, row) => planes[index].subarray(row * stride, row * stride + rowBytes)),
      ),
    ),
  );

/** The number in a row of the test pattern's luma. */
export function numberIn(luma, width, at = 0) {
  const cell = 2 * Math.floor(width / 64);
  let number = 0;
  for (let bit = 0; bit < 32; bit++) number = number * 2 + Number(luma[at + bit * cell + cell / 2] > 128);
  return number;
}

/** Checks both of the test pattern's strips against the frame's sequence number. */
export function expectPattern(frame) {
  const rows = [0, (frame.height - 1) * frame.planes[0].stride];
  const numbers = frame.read(({ planes }) => rows.map((at) => numberIn(planes[0], frame.width, at)));
  expect(numbers).toEqual([frame.sequence, frame.sequence]);
}

/** A healthy consumer that checks every frame in the background. `finish` asserts that it lost none. */
export async function witness(socket, check) {
  const client = await join(socket, { name: 'witness', mode: 'queue', queue: 256 });
  let count = 0;
  let goal;
  const watching = (async () => {
    for await (const frame of client) {
      // Closing releases a frame that the loop has been handed and has yet to look at.
      if (frame.released) break;
      check(frame);
      frame.release();
      if (++count === goal?.count) goal.resolve();
    }
  })();
  const sees = (frames) =>
    Promise.race([watching, new Promise((resolve) => (goal = { count: count + frames, resolve }))]);
  await sees(1);
  return {
    sees,
    async finish() {
      await sees(3);
      client.close();
      await watching;
      expect(client.skipped).toBe(0);
    },
  };
}

export const SMALL = { width: 64, height: 48, format: 'GREY' };

/** A host in this process, whose every frame is filled with the low byte of its sequence number. */
export async function publisher(poolOptions = {}, hostOptions = {}) {
  const socket = hostOptions.socket ?? socketPath();
  const pool = await FramePool.create({ ...SMALL, ...poolOptions });
  const host = await Host.listen(socket, { description: pool.description, ...hostOptions });
  onTestFinished(() => {
    host.close();
    pool.close();
  });
  let sequence = 0;
  async function publish(count = 1, facts = {}, from = pool) {
    for (let i = 0; i < count; i++) {
      const frame = await from.acquire();
      frame.write(({ planes }) => planes.forEach((plane) => plane.fill(sequence % 256)));
      frame.set(facts);
      sequence = host.publish(frame) + 1;
      frame.release();
    }
  }
  return { socket, pool, host, publish };
}

export function expectIntact(frame) {
  const wrong = frame.read(({ planes }) => planes[0].findIndex((byte) => byte !== frame.sequence % 256));
  expect(wrong).toBe(-1);
}

export const withCode = (code, message = /./) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });
