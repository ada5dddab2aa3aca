// x264 reads this process's buffers where they lie, and copies another host's.
import { readFileSync } from 'node:fs';
import { Encoder, FramePool, Host } from 'framewire';
import { expect, onTestFinished, test, vi } from 'vitest';
import { loadLibav } from '../../dist/media/libav.js';
import { NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { join } from '../support/frames.js';
import { socketPath } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';

const FRAMES = 4;
const SIZE = { width: 326, height: 122 };

async function encoderFor({ description }, options) {
  const encoder = await Encoder.open(description, { backend: 'software', qp: 10, ...options });
  onTestFinished(() => encoder.close());
  const packets = [];
  encoder.on('packet', ({ data }) => packets.push(Buffer.from(data).toString('base64')));
  return { encoder, packets };
}

async function poolOf(picture) {
  const pool = await FramePool.create({ ...SIZE, format: 'NV12', ...picture });
  onTestFinished(() => pool.close());
  return pool;
}

/** Every plane varies in both directions, so that a wrong offset or stride changes the stream. */
async function drawn(pool) {
  const frame = await pool.acquire();
  frame.write(({ planes }) => {
    for (const [index, plane] of planes.entries()) {
      for (let at = 0; at < plane.length; at++) plane[at] = ((at * at) >> 9) + 50 * index + frame.sequence;
    }
  });
  return frame;
}

const sharedMappings = () => readFileSync('/proc/self/maps', 'utf8').match(/ r--s /g)?.length ?? 0;

describeUnless(NO_SOFTWARE_CODECS, 'x264', () => {
  test.each([
    [{}, undefined],
    [{ format: 'YU12' }, undefined],
    [{ strideAlignment: 256 }, { x: 34, y: 18, width: 280, height: 100 }],
    [{ format: 'YU12' }, { x: 34, y: 18, width: 292, height: 104 }],
  ])('gives the same stream in place as from a copy, for %o cropped to %o', async (picture, crop) => {
    const pool = await poolOf(picture);
    const host = await Host.listen(socketPath(), { description: pool.description });
    onTestFinished(() => host.close());
    const client = await join(host.path);
    const [local, remote] = [await encoderFor(pool, { crop }), await encoderFor(client, { crop })];
    for (let count = 0; count < FRAMES; count++) {
      const frame = await drawn(pool);
      host.publish(frame);
      const received = await client.next();
      await Promise.all([local.encoder.encode(frame), remote.encoder.encode(received)]);
      [frame, received].forEach((held) => held.release());
    }
    expect(new Set(local.packets).size).toBe(FRAMES);
    expect(local.packets).toEqual(remote.packets);
    expect([local, remote].map(({ encoder }) => encoder.status().copies)).toEqual([0, FRAMES]);
  });

  test.each(['pool', 'encoder'])('maps a buffer once, and lets go of it when the %s closes', async (first) => {
    const pool = await poolOf();
    const { encoder } = await encoderFor(pool);
    const before = sharedMappings();
    for (let count = 0; count < FRAMES; count++) {
      const frame = await drawn(pool);
      await encoder.encode(frame);
      frame.release();
    }
    expect(sharedMappings()).toBe(before + 1);
    await { pool, encoder }[first].close();
    expect(sharedMappings()).toBe(before);
  });

  test('copies where node-av cannot import a descriptor', async () => {
    const refusing = vi.spyOn((await loadLibav()).Frame, 'fromDmaBuf').mockImplementation(() => {
      throw new Error('not implemented');
    });
    onTestFinished(() => refusing.mockRestore());
    const pool = await poolOf();
    const { encoder, packets } = await encoderFor(pool);
    for (let count = 0; count < FRAMES; count++) {
      const frame = await drawn(pool);
      await encoder.encode(frame);
      frame.release();
    }
    expect([packets.length, encoder.status().copies, refusing.mock.calls.length]).toEqual([FRAMES, FRAMES, 1]);
  });
});
