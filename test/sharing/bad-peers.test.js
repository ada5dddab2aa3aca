// A peer that breaks the protocol costs only its own connection.
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import fc from 'fast-check';
import { connect, fetchStatus } from 'framewire';
import { describe, expect, onTestFinished, test } from 'vitest';
import { digest, expectIntact, expectPattern, join, publisher, take, withCode, witness } from '../support/frames.js';
import { rawClient, rawHost, sealedPages } from '../support/peer.js';
import { descriptorCount, eventually, MAIN, socketPath, start } from '../support/processes.js';
import { BUFFER, format, frame, hello, message, release, RETIRE, SOURCE_LOST, Type, WELCOME } from '../support/wire.js';

const textOf = (message) => message.bytes.toString('utf8', 12);
const damage = (within) => fc.array(fc.tuple(fc.nat(within - 1), fc.nat(255)), { maxLength: 2 });

function damaged(message, changes) {
  const copy = Buffer.from(message);
  for (const [at, byte] of changes) copy[at] = byte;
  return copy;
}

describe('a host', () => {
  test.each([
    ['text', () => [[Buffer.from('GET / HTTP/1.1\r\nHost: camera\r\n\r\n')]], /not a Framewire HELLO/],
    ['a huge message', () => [[Buffer.alloc(100_000, 1)]], /more than 4096 bytes/],
    ['a hold limit of 0', () => [[hello({ hold: 0 })]], /hold limit of 0/],
    ['a hold limit of 33', () => [[hello({ hold: 33 })]], /outside 1 to 32/],
    ['a name that steers a terminal', () => [[hello({ name: '\x1b[2J' })]], /printable UTF-8/],
    ['descriptors with its HELLO', () => [[hello(), [0, 1, 2]]], /file descriptors/],
    ['descriptors later', () => [[hello()], [release(0), [0, 1]]], /file descriptors/],
    ['a second HELLO', () => [[hello()], [hello()]], /not a RELEASE/],
    ['a release of what it does not hold', () => [[hello()], [release(77)]], /frame 77, which it does not/],
  ])('drops a peer that sends %s, and says why', async (_, messages, why) => {
    const { socket, host, publish } = await publisher();
    const healthy = await join(socket);
    const before = descriptorCount();
    const warning = once(host, 'warning');
    const peer = rawClient(socket);
    for (const message of messages()) expect(peer.socket.send(...message)).toBe(0);
    const last = (await peer.rest()).at(-1);
    expect([last.type, textOf(last)]).toEqual([Type.refused, expect.stringMatching(why)]);
    expect((await warning)[0]).toMatch(why);
    peer.socket.close();
    expect([descriptorCount(), host.consumers]).toEqual([before, 1]);
    await publish();
    await take(healthy, 1, expectIntact);
  });

  test("does not let a double release free another consumer's frame", async () => {
    const { socket, host, publish } = await publisher();
    const healthy = await join(socket);
    const peer = rawClient(socket);
    peer.socket.send(hello());
    await once(host, 'join');
    await publish();
    const held = await healthy.next();
    for (let i = 0; i < 3; i++) peer.socket.send(release(0));
    await once(host, 'leave');
    await publish(20);
    expectIntact(held);
  });

  test('outlives random bytes, and logs a bounded number of warnings', async () => {
    const { socket, host, publish } = await publisher();
    const healthy = await join(socket);
    let warnings = 0;
    host.on('warning', () => warnings++);
    const noise = fc.uint8Array({ minLength: 1, maxLength: 60 });
    const property = fc.asyncProperty(fc.boolean(), noise, async (greet, bytes) => {
      const peer = rawClient(socket);
      if (greet) peer.socket.send(hello());
      peer.socket.send(bytes);
      expect((await peer.rest()).at(-1).type).toBe(Type.refused);
    });
    await fc.assert(property, { seed: 1, numRuns: 60 });
    await publish();
    await take(healthy, 1, expectIntact);
    expect(warnings).toBe(20);
  });

  test('takes any damaged RELEASE that comes between two frames, and serves the others', async () => {
    const { socket, host, publish } = await publisher();
    const healthy = await join(socket);
    const inStep = async () => {
      await publish();
      return (await take(healthy, 1, (frame) => (expectIntact(frame), frame.sequence)))[0];
    };
    const property = fc.asyncProperty(
      damage(16),
      fc.constantFrom(4, 15, 16, 17, 4097),
      fc.boolean(),
      async (changes, length, withFd) => {
        const peer = rawClient(socket);
        peer.socket.send(hello({ hold: 8 }));
        await once(host, 'join');
        // Once it knows the buffers, its releases are read by the call that sends the next frame.
        for (let i = 0; i < 3; i++) peer.socket.send(release(await inStep()));
        const sequence = await inStep();
        const bytes = damaged(Buffer.concat([release(sequence)], length), changes);
        const left = once(host, 'leave');
        peer.socket.send(bytes, withFd ? [0] : undefined);
        await inStep();
        const known = length >= 16 && length <= 4096 && bytes.readUInt32LE() === Type.release;
        const valid = known && !withFd && bytes.readBigUInt64LE(8) - BigInt(sequence) === 0n;
        // The frame just sent may be what a damaged number names.
        if (valid || !known || withFd) expect(host.status().consumers).toHaveLength(valid ? 2 : 1);
        peer.socket.close();
        await left;
      },
    );
    await fc.assert(property, { seed: 2, numRuns: 100 });
  });

  test('lets consumers in past a crowd of silent connections', async () => {
    const { socket, publish } = await publisher();
    const crowd = Array.from({ length: 100 }, () => rawClient(socket));
    const client = await join(socket);
    await publish();
    await take(client, 1, expectIntact);
    expect(await crowd[0].rest()).toEqual([]);
  });

  test('out of descriptors, says so once, serves those it has, and recovers', async () => {
    const socket = socketPath();
    const command = ['-c', 'ulimit -n 128 && exec "$@"', '-', process.execPath, MAIN, 'stream', socket];
    const host = start('sh', [...command, '-d', 'test', '-r', '64x32', '-F', 10]);
    const healthy = await witness(socket, expectPattern);
    // Each speaks before the next connects, as the host drops silent ones before it runs short.
    const crowd = Array.from({ length: 100 }, () => {
      const peer = rawClient(socket);
      peer.socket.send(hello({ hold: 1 }));
      return peer;
    });
    await host.says(/Cannot accept consumers/);
    await healthy.sees(10);
    expect(host.log.match(/Cannot accept consumers/g)).toHaveLength(1);
    crowd.forEach((peer) => peer.socket.close());
    await eventually(async () => expect((await fetchStatus(socket)).consumers).toHaveLength(1));
    await healthy.finish();
  });
});

describe('a client', () => {
  async function fakeHost(options) {
    const socket = socketPath();
    const accept = rawHost(socket);
    const [page, buffer] = await sealedPages();
    const plain = openSync(process.execPath, 'r');
    onTestFinished(() => closeSync(plain));
    const connecting = connect(socket, { timeout: 60_000, ...options });
    const peer = await accept();
    const greet = () => {
      peer.socket.send(WELCOME, [page]);
      peer.socket.send(format());
      return connecting;
    };
    return { send: (...message) => peer.socket.send(...message), greet, connecting, buffer, plain, peer };
  }
  const frameAt = (offset, size) => frame({ 48: offset, 52: size });

  test('says when the other end is no Framewire host', async () => {
    const { send, connecting } = await fakeHost();
    send(Buffer.from('220 mail.example ready'), [0]);
    await expect(connecting).rejects.toThrow(withCode('PROTOCOL_ERROR', /Check that it is a Framewire host/));
  });

  test.each([
    ['a frame in an unknown buffer', () => [[frameAt(0, 3072)]], /has not sent/],
    ['a plane past the end of its buffer', ({ buffer }) => [[BUFFER, [buffer]], [frameAt(2000, 3072)]], /not fit/],
    ['a plane shorter than its rows', ({ buffer }) => [[BUFFER, [buffer]], [frameAt(0, 100)]], /not fit/],
    ['a file that could shrink under its mapping', ({ plain }) => [[BUFFER, [plain]]], /sealed memfd/],
    ['a buffer without descriptors', () => [[BUFFER]], /sealed memfd/],
    ['a slot beyond the page', ({ buffer }) => [[message(8, { 0: Type.buffer, 4: 5000 }), [buffer]]], /most is 1007/],
  ])('refuses %s, and keeps no descriptor', async (_, messages, why) => {
    const fake = await fakeHost();
    const before = descriptorCount();
    const client = await fake.greet();
    for (const message of messages(fake)) fake.send(...message);
    await expect(client.next()).rejects.toThrow(withCode('PROTOCOL_ERROR', why));
    expect(descriptorCount()).toBe(before - 1);
  });

  test('meets any run of damaged messages with readable frames or one of its own errors', async () => {
    let frames = 0;
    const run = fc.array(fc.tuple(fc.constantFrom(0, 1, 1, 1, 2, 3, 4), damage(112)), { maxLength: 8 });
    const property = fc.asyncProperty(run, async (script) => {
      const { send, greet, buffer, peer } = await fakeHost({ reconnect: false, mode: 'queue' });
      const before = descriptorCount();
      const client = await greet();
      const kinds = [
        () => [BUFFER, [buffer]],
        () => [frameAt(0, 3072)],
        () => [format()],
        () => [RETIRE],
        () => [SOURCE_LOST],
      ];
      for (const [kind, changes] of [[0, []], ...script]) {
        const [message, fds] = kinds[kind]();
        send(damaged(message, changes), fds);
      }
      peer.socket.close();
      try {
        for await (const frame of client) {
          digest(frame);
          frames++;
          frame.release();
        }
      } catch (error) {
        expect(error.name, error.stack).toBe('FramewireError');
      }
      client.close();
      expect(descriptorCount()).toBeLessThanOrEqual(before - 2);
    });
    await fc.assert(property, { seed: 3, numRuns: 60 });
    expect(frames).toBeGreaterThan(0);
  });

  test('passes over unknown messages, stray descriptors and longer messages, which a later host may send', async () => {
    const { send, greet, buffer } = await fakeHost();
    const client = await greet();
    onTestFinished(() => client.close());
    const before = descriptorCount();
    send(message(8, { 0: 999 }), [0, 1]);
    send(BUFFER, [buffer]);
    send(Buffer.concat([frameAt(0, 3072), Buffer.alloc(40, 7)]), [0]);
    expectIntact(await client.next());
    expect(descriptorCount()).toBe(before + 1);
  });
});
