// framewiresink's socket: who gets the name, who gets in, and what a faulty consumer can do.
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import fc from 'fast-check';
import { connect, Host } from 'framewire';
import { expect, onTestFinished, test } from 'vitest';
import { expectIntact, join, take, withCode } from '../support/frames.js';
import { deadSocket, rawClient } from '../support/peer.js';
import { framewire, scratch, script, socketPath, startHost } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { hello, release, Type } from '../support/wire.js';
import { lackingGStreamer } from './build.js';
import { GREY, launch, steppedSink, succeeds } from './support.js';

async function refusalOf(properties, options) {
  const { code, stderr } = await launch(`videotestsrc ! ${GREY} ! framewiresink ${properties}`, options).done;
  expect(code).not.toBe(0);
  return stderr;
}

describeUnless(lackingGStreamer(), "framewiresink's socket", () => {
  test('it and `framewire stream` keep each other out, and take over from each other', async () => {
    const host = await startHost(['-d', 'test', '-r', '64x48']);
    const { socket } = host;
    expect(await refusalOf(`socket=${socket}`)).toMatch(/already serving/);
    await host.stop('SIGKILL');

    const sink = await steppedSink({ socket });
    await expect(Host.listen(socket)).rejects.toEqual(withCode('SOCKET_IN_USE'));
    await sink.stop('SIGKILL');
    (await Host.listen(socket)).close();

    await (await steppedSink({ socket })).finish();
    expect(readdirSync(dirname(socket))).toEqual([]);
  });

  test("it leaves a file, and another program's dead socket, alone", async () => {
    const [file, dead] = [socketPath(), socketPath()];
    writeFileSync(file, 'precious');
    deadSocket(dead);
    expect(await refusalOf(`socket=${file}`)).toMatch(/not a socket is there/);
    expect(await refusalOf(`socket=${dead}`)).toMatch(/dead socket of another program/);
    expect([readFileSync(file, 'utf8'), readdirSync(dirname(dead))]).toEqual(['precious', ['s.sock']]);
  });

  test.each([
    ['socket=DIR/absent/s.sock', /directory does not exist/],
    [`socket=DIR/${'x'.repeat(108)}`, /107 bytes/],
    ['socket=@', /not a name/],
    ['socket=@DIR socket-mode=600', /no file mode/],
    ['socket=DIR/s socket-mode=999', /octal/],
    ['socket=DIR/s socket-group=no-such-group', /no group/],
    ['socket=DIR/s allow-uid=1,x', /allow-uid must be/],
    ['socket=DIR/s memory=heap:../x', /must be auto/],
    ['socket=DIR/s memory=heap:absent', /Try memory=auto/],
  ])('%s is refused with a remedy', async (properties, message) => {
    expect(await refusalOf(properties.replace('DIR', scratch()))).toMatch(message);
  });

  test('a budget that is too small for the caps is refused with a remedy', async () => {
    const sink = await steppedSink({ memory: 'unasked', properties: 'budget=5000' });
    expect(await sink.ask('push 1')).toBe('not-negotiated');
    await sink.says(/^error: The budget of 5000 bytes .* at least 8192/m);
    await sink.finish();
  });

  test('the default socket is the one that `framewire receive` looks for', async () => {
    const env = { XDG_RUNTIME_DIR: scratch() };
    const sink = launch(`videotestsrc is-live=true ! ${GREY} ! framewiresink`, { env });
    await succeeds(framewire(['receive', '-f', 3, '-t', 0], { env }));
    expect(statSync(`${env.XDG_RUNTIME_DIR}/framewire`).mode & 0o777).toBe(0o700);
    expect(statSync(`${env.XDG_RUNTIME_DIR}/framewire/default.sock`).mode & 0o777).toBe(0o660);
    await sink.stop('SIGINT');
    expect(existsSync(`${env.XDG_RUNTIME_DIR}/framewire/default.sock`)).toBe(false);
  });

  test.runIf(process.getuid() === 0).each([
    ['', '', 'ACCESS_DENIED'],
    ['', 'socket-group=4321', 'in'],
    ['', 'socket-mode=666 allow-uid=7', 'ACCESS_DENIED'],
    ['', 'socket-mode=666 allow-uid=7,1234', 'in'],
    ['@', '', 'ACCESS_DENIED'],
    ['@', 'allow-gid=4321', 'in'],
  ])('another user at "%sPATH" with "%s": %s', async (prefix, properties, outcome) => {
    const sink = await steppedSink({ socket: prefix + socketPath(), properties });
    const source = `import { connect, fetchStatus } from 'framewire';
      await fetchStatus(process.argv[1], { timeout: Infinity });
      process.setgroups([4321]), process.setgid(1234), process.setuid(1234);
      console.log(await connect(process.argv[1]).then((client) => (client.close(), 'in'), (error) => error.code));`;
    expect((await script(source, [sink.socket]).done).stdout.trim()).toBe(outcome);
    await sink.finish();
  });

  test('it refuses memory, modifiers and consumers past its limit', async () => {
    const sink = await steppedSink({ properties: 'memory=memfd max-consumers=2' });
    const early = await join(sink.socket, { memory: ['dmabuf'] });
    await sink.push();
    await expect(early.next()).rejects.toThrow(/offers 64x48 GREY in memfd memory/);
    await sink.status();
    await expect(join(sink.socket, { modifiers: [1n] })).rejects.toThrow(/that modifier/);
    await Promise.all([join(sink.socket), join(sink.socket)]);
    const third = rawClient(sink.socket);
    third.socket.send(hello());
    expect((await third.receive()).bytes.toString()).toMatch(/limit of 2 consumers/);
    await sink.finish();
  });

  test('`framewire status` shows it', async () => {
    const sink = await steppedSink({ memory: 'plain', properties: 'memory=memfd' });
    const client = await join(sink.socket, { name: 'é "quoted" \\' });
    await sink.push(2);
    const frame = await client.next();
    const status = await sink.status();
    expect(status.description).toEqual(frame.description);
    expect(status).toMatchObject({ pid: sink.pid, published: 2, socket: sink.socket });
    expect(status.consumers).toMatchObject([{ name: 'é "quoted" \\', pid: process.pid, held: [{ sequence: 1 }] }]);
    const { stdout } = await succeeds(framewire(['status', sink.socket, '-t', 0]));
    expect(stdout).toMatch(/64x48 GREY at 30 fps, 2 frames published[^]*memfd[^]*2 buffers/);
    expect(stdout).not.toMatch(/undefined|NaN/);
    await sink.finish();
  });

  test('consumers hear "stopped" after an interrupt, and "failed" after an error upstream', async () => {
    const socket = socketPath();
    const sink = launch(`videotestsrc is-live=true ! ${GREY} ! framewiresink socket=${socket}`);
    const client = await connect(socket, { timeout: Infinity });
    await take(client, 1);
    const stopped = once(client, 'disconnect');
    await sink.says(/New clock/);
    await sink.stop('SIGINT');
    expect((await stopped)[0]).toBe('stopped');

    const failed = once(client, 'disconnect');
    launch(`videotestsrc ! ${GREY} ! identity error-after=3 ! framewiresink socket=${socket} wait-for=1`);
    expect(await failed).toEqual(['failed', expect.stringMatching(/Failed after iterations/)]);
    client.close();
  });

  test.each([
    ['a release of nothing', (peer) => peer.send(release(99)), /does not hold/],
    ['a second HELLO', (peer) => peer.send(hello()), /not a RELEASE/],
    ['a descriptor', (peer) => peer.send(release(0), [0]), /descriptors/],
    ['a long message', (peer) => peer.send(Buffer.alloc(5000)), /more than 4096/],
  ])('%s ends that consumer alone', async (_, offend, message) => {
    const sink = await steppedSink();
    const [peer, healthy] = [rawClient(sink.socket), await join(sink.socket)];
    peer.socket.send(hello());
    await peer.receive();
    await sink.push();
    offend(peer.socket);
    const last = (await peer.rest()).at(-1);
    expect([last.type, last.bytes.toString()]).toEqual([Type.refused, expect.stringMatching(message)]);
    await take(healthy, 1, expectIntact);
    await sink.finish();
  });

  test('silent connections are dropped, and keep nobody out', async () => {
    const sink = await steppedSink();
    const silent = Array.from({ length: 70 }, () => rawClient(sink.socket));
    await join(sink.socket);
    expect(await silent[0].rest()).toEqual([]);
    expect((await silent[69].receive()).bytes.toString()).toMatch(/no HELLO/);
    await sink.finish();
  });

  test('it judges a damaged HELLO as the TypeScript host does', async () => {
    const sink = await steppedSink();
    const host = await Host.listen(socketPath());
    onTestFinished(() => host.close());
    const verdicts = new Set();
    async function verdictOf(socket, message) {
      const peer = rawClient(socket);
      peer.socket.send(message);
      const { type } = await peer.receive();
      peer.socket.close();
      verdicts.add(type);
      return type;
    }
    const good = hello({ modifiers: [0n, 7n] });
    const edits = fc.array(fc.tuple(fc.nat(good.length - 1), fc.nat(255)), { maxLength: 3 });
    const lengths = fc.oneof(fc.constant(good.length), fc.integer({ min: 1, max: good.length }));
    const property = fc.asyncProperty(edits, lengths, async (changes, length) => {
      const message = Buffer.from(good);
      for (const [at, byte] of changes) message[at] = byte;
      const sent = message.subarray(0, length);
      expect(await verdictOf(sink.socket, sent)).toBe(await verdictOf(host.path, sent));
    });
    await fc.assert(property, { seed: 5, numRuns: 400 });
    expect([...verdicts]).toEqual(expect.arrayContaining([Type.welcome, Type.refused]));
    await sink.finish();
  });

  test.each(['h264', 'h265'])('damaged %s does no harm', async (codec) => {
    const caps = `video/x-${codec},stream-format=byte-stream,alignment=au,width=64,height=48`;
    const sink = await steppedSink({ memory: 'plain', caps });
    const client = await join(sink.socket);
    const pieces = fc.constantFrom(
      '00',
      '01',
      '000001',
      '00000001',
      '67',
      '68',
      '65',
      '09',
      '40',
      '42',
      '44',
      '26',
      '46',
    );
    for (const unit of fc.sample(fc.array(pieces, { maxLength: 24, size: 'max' }), { seed: 5, numRuns: 1500 })) {
      expect(await sink.ask(`bytes ${unit.join('')}`)).toBe('ok');
    }
    expect(await take(client, 1, (frame) => frame.keyframe)).toEqual([true]);
    await sink.finish();
  });
});
