// The five lease rules, as framewiresink keeps them for the TypeScript client.
import { execFileSync } from 'node:child_process';
import { fstatSync } from 'node:fs';
import { expect, test } from 'vitest';
import { expectIntact, join, take, withCode } from '../support/frames.js';
import { rawClient } from '../support/peer.js';
import { descriptorCount, eventually, startHolder } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { hello, release, Type } from '../support/wire.js';
import { lackingGStreamer } from './build.js';
import { GREY, steppedSink } from './support.js';

const H264 = 'video/x-h264,stream-format=byte-stream,alignment=au,width=64,height=48';
const [DELIMITER, SPS, PPS, IDR, P] = ['09f0', '674201', '68ce', '6588', '419a'].map((nal) => `00000001${nal}`);
const hexOf = (frame) => frame.read(({ planes }) => Buffer.from(planes[0]).toString('hex'));
const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);

/** Pushes frames one at a time, each of which `client` checks and releases. */
async function passThrough(sink, client, count, look = expectIntact) {
  for (let i = 0; i < count; i++) {
    await sink.push();
    await take(client, 1, look);
    await sink.status();
  }
}

describeUnless(lackingGStreamer(), 'framewiresink and the lease rules', () => {
  test.each(['offered', 'plain', 'fixed', 'unasked', 'fresh'])(
    'a held frame never changes, and slows nobody, with %s memory',
    async (memory) => {
      const sink = await steppedSink({ memory });
      const holder = await join(sink.socket, { hold: 12, mode: 'queue', queue: 1 });
      const healthy = await join(sink.socket);
      await passThrough(sink, healthy, 40);
      const held = await Promise.all(range(0, 12).map(() => holder.next()));
      expect(held.map((frame) => frame.sequence)).toEqual(range(0, 12));
      held.forEach(expectIntact);
      expect(healthy.skipped).toBe(0);
      expect((await sink.status()).consumers[0]).toMatchObject({ frames: 12, skipped: 27, queued: 1, revoked: 0 });
      await sink.stop('SIGKILL');
      held.forEach(expectIntact);
    },
  );

  test.each([
    ['offered', 0],
    ['fixed', 0],
    ['wrapped', 0],
    ['fresh', 0],
    ['plain', 20],
    ['unasked', 20],
    ['undeclared', 2],
  ])('with %s memory, %i of 20 frames are copied', async (memory, copies) => {
    const sink = await steppedSink({ memory });
    await passThrough(sink, await join(sink.socket), 20);
    expect(await sink.source()).toMatchObject({ frames: 20, copies, borrowed: 0 });
    expect(await sink.ask('get sink copies')).toBe(copies);
    await sink.finish();
  });

  test('nothing is copied while nobody listens', async () => {
    const sink = await steppedSink({ memory: 'plain' });
    await sink.push(5);
    expect(await sink.source()).toMatchObject({ frames: 5, copies: 0, buffers: 0 });
    await sink.finish();
  });

  test('copying starts when upstream has lent its share, and stops when it has them back', async () => {
    const sink = await steppedSink({ memory: 'fixed', properties: 'max-borrowed=3' });
    const client = await join(sink.socket, { hold: 8, mode: 'queue' });
    const formats = [];
    client.on('format', (description) => formats.push(description));
    await sink.push(8);
    expect(await sink.source()).toMatchObject({ borrowed: 3, copies: 5 });
    await take(client, 8, expectIntact);
    await sink.status();
    await passThrough(sink, client, 10);
    expect(await sink.source()).toMatchObject({ borrowed: 0, copies: 5 });
    expect(formats).toHaveLength(1);
    await sink.finish();
  });

  test('a consumer that holds frames cannot starve a pool that does not declare its size', async () => {
    const sink = await steppedSink({ memory: 'undeclared' });
    const client = await join(sink.socket, { hold: 12, mode: 'queue' });
    await sink.push(12);
    expect(await sink.source()).toMatchObject({ borrowed: 2, copies: 10 });
    await take(client, 12, expectIntact);
    await sink.finish();
  });

  test('the pool grows to the budget, then the oldest frame is revoked, and later it shrinks', async () => {
    const sink = await steppedSink({ properties: `budget=${6 * 4096}` });
    const client = await join(sink.socket, { name: 'greedy', hold: 8, mode: 'queue' });
    await sink.push(6);
    const held = await Promise.all(range(0, 6).map(() => client.next()));
    expect(await sink.source()).toMatchObject({ buffers: 6, revoked: 0 });
    const guard = held[0].read();
    await sink.push(2);
    expect(held.map((frame) => frame.revoked)).toEqual([true, true, false, false, false, false]);
    expect(() => guard.end()).toThrow(withCode('FRAME_REVOKED'));
    held.slice(2).forEach(expectIntact);
    await sink.says(/warning: .*frame 0 was taken back from "greedy"/);
    await sink.push(50);
    expect((await sink.source()).buffers).toBe(7);
    // One more makes room for a frame that waits. From then on it is always that one which goes.
    expect(await sink.ask('get sink revoked')).toBe(3);

    client.close();
    // It gives spare buffers back as frames pass.
    let buffers;
    do await sink.push();
    while ((buffers = (await sink.source()).buffers) > 1);
    expect(buffers).toBe(1);
    await sink.finish();
  });

  test('when it runs out of descriptors, it revokes and drops nothing', async () => {
    const sink = await steppedSink();
    const limit = (count) => execFileSync('prlimit', [`--pid=${sink.pid}`, `--nofile=${count}:`]);
    const greedy = await join(sink.socket, { hold: 32, mode: 'queue' });
    const healthy = await join(sink.socket);
    await sink.push(3);
    // The other consumer has the first two as well, so the third is the oldest that only the greedy one holds.
    const held = [await greedy.next(), await greedy.next(), await greedy.next()];
    limit(descriptorCount(sink.pid) + 10);
    await sink.push(28);
    limit(1024);
    expect(held.map(({ revoked }) => revoked)).toEqual([false, false, true]);
    await sink.push();
    expect(await take(healthy, 1, (frame) => (expectIntact(frame), frame.sequence))).toEqual([31]);
    expect((await sink.source()).dropped).toBe(0);
    await sink.finish();
  });

  test('a consumer that is killed gives back its leases', async () => {
    const sink = await steppedSink({ memory: 'fixed' });
    const starting = startHolder(sink.socket, 4);
    await eventually(async () => expect(await sink.ask('get sink consumers')).toBe(1));
    await sink.push(5);
    const holder = await starting;
    expect((await sink.source()).borrowed).toBe(5);
    await holder.stop('SIGKILL');
    expect(await sink.status()).toMatchObject({ consumers: [], details: { nodes: [{ borrowed: 0 }] } });
    await sink.finish();
  });

  test('latest gives the newest frame, and queue the last few in order', async () => {
    const sink = await steppedSink();
    const latest = await join(sink.socket);
    const queue = await join(sink.socket, { mode: 'queue', hold: 1, queue: 3 });
    await sink.push(20);
    expect(await take(latest, 1)).toEqual([19]);
    expect(await take(queue, 4)).toEqual([0, 17, 18, 19]);
    expect((await sink.status()).consumers).toMatchObject([
      { mode: 'latest', frames: 1, skipped: 19 },
      { mode: 'queue', frames: 4, skipped: 16 },
    ]);
    await sink.finish();
  });

  test('H.264 starts, and resumes after a gap, at a keyframe with its parameter sets', async () => {
    const sink = await steppedSink({ memory: 'plain', caps: H264 });
    const send = (...units) => Promise.all(units.map((unit) => sink.ask(`bytes ${unit}`)));
    await send(SPS + PPS, IDR, P);
    const client = await join(sink.socket, { hold: 1, queue: 2 });
    // The thread that welcomed it has yet to note that it needs a keyframe. It does so before it answers anyone else.
    await sink.status();
    await send(P, P);
    expect(await sink.ask('keyframes')).toBe(1);
    await send(DELIMITER + IDR, P, P, P, P, SPS + PPS + IDR, P);
    expect(await take(client, 3, (frame) => [frame.sequence, frame.keyframe, hexOf(frame)])).toEqual([
      [4, true, DELIMITER + SPS + PPS + IDR],
      [9, true, SPS + PPS + IDR],
      [10, false, P],
    ]);
    await sink.finish();
  });

  test.each(['offered', 'fixed', 'wrapped'])("each of %s memory's descriptors crosses once", async (memory) => {
    const sink = await steppedSink({ memory });
    const peer = rawClient(sink.socket);
    peer.socket.send(hello());
    await peer.receive();
    let descriptors = 0;
    for (let sequence = 0; sequence < 30; sequence++) {
      await sink.push();
      for (let message; (message = await peer.receive()).type !== Type.frame;) descriptors += message.fds;
      peer.socket.send(release(sequence));
      await sink.status();
    }
    expect(descriptors).toBe({ offered: 1, fixed: 8, wrapped: 2 }[memory]);
    await sink.finish();
  });

  test("buffers that upstream has freed are retired, and a frame's offset and stride are kept", async () => {
    const sink = await steppedSink({ memory: 'fresh' });
    const client = await join(sink.socket);
    await sink.status();
    const [theirs, ours] = [descriptorCount(sink.pid), descriptorCount()];
    await passThrough(sink, client, 60);
    expect(descriptorCount(sink.pid) - theirs).toBeLessThan(20);
    await eventually(() => expect(descriptorCount()).toBeLessThanOrEqual(ours));

    await sink.ask(`caps wrapped ${GREY}`);
    await passThrough(sink, client, 1, ({ planes: [plane] }) => {
      expect([plane.offset, plane.stride, fstatSync(plane.fd).size]).toEqual([128, 80, 1 << 16]);
    });
    await sink.finish();
  });

  test('frames that wait keep their format across a change', async () => {
    const sink = await steppedSink();
    const client = await join(sink.socket, { mode: 'queue', hold: 1 });
    await sink.push(2);
    await sink.ask('caps offered video/x-raw,format=NV12,width=32,height=16');
    await sink.push(2);
    const look = (frame) => (expectIntact(frame), `${frame.format} ${frame.width}`);
    expect(await take(client, 4, look)).toEqual(['GREY 64', 'GREY 64', 'NV12 32', 'NV12 32']);
    await sink.finish();
  });

  test.each([
    ['offered', false],
    ['fixed', true],
  ])('when the sink stops and upstream runs on, a frame in %s memory is revoked: %s', async (memory, revoked) => {
    const sink = await steppedSink({ memory });
    const client = await join(sink.socket);
    await sink.push();
    const frame = await client.next();
    await sink.ask('state null');
    await sink.ask('push 10');
    expect(frame.revoked).toBe(revoked);
    if (!revoked) expectIntact(frame);
    await sink.finish();
  });

  test('EOS ends the stream after the frames that wait, and a flush starts another', async () => {
    const sink = await steppedSink();
    const client = await join(sink.socket, { mode: 'queue', hold: 1 });
    await sink.push(3);
    const ending = sink.ask('eos');
    expect(await take(client, 3)).toEqual([0, 1, 2]);
    expect(await client.next()).toBeNull();
    await ending;

    await sink.ask('flush');
    await sink.ask(`caps offered ${GREY}`);
    await sink.push();
    await passThrough(sink, await join(sink.socket), 2);
    await sink.finish();
  });
});
