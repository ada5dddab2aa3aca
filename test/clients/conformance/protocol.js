// What the real host never sends, from a bare socket.
import { closeSync, openSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { withCode } from '../../support/frames.js';
import { rawHost, sealedPages } from '../../support/peer.js';
import { descriptorCount, socketPath } from '../../support/processes.js';
import { BUFFER, format, fourcc, frame, message, WELCOME } from '../../support/wire.js';
import { expectIntact } from './leases.js';

async function fakeHost(client, options) {
  const socket = socketPath();
  const accept = rawHost(socket);
  const [page, buffer] = await sealedPages();
  const file = openSync(process.execPath, 'r');
  onTestFinished(() => closeSync(file));
  const opening = client.open(socket, options);
  const peer = await accept();
  const send = (bytes, ...fds) => expect(peer.socket.send(bytes, fds.length > 0 ? fds : undefined)).toBe(0);
  async function greet(changes) {
    send(WELCOME, page);
    send(format(changes));
    send(BUFFER, buffer);
    await opening;
  }
  return { peer, send, greet, opening, page, buffer, file };
}

export function protocol() {
  test.for([
    ['another protocol', ({ file }) => [Buffer.from('220 mail.example ready'), file]],
    ['a later version than it asked for', ({ page }) => [message(12, { 0: 16, 4: fourcc('FWIR'), 8: 2 }), page]],
    ['no shared page', () => [WELCOME]],
    ['a shared page that could shrink', ({ file }) => [WELCOME, file]],
  ])('it refuses an answer with %s', async ([, answer], { client }) => {
    const before = descriptorCount(client.pid);
    const fake = await fakeHost(client);
    fake.send(...answer(fake));
    await expect(fake.opening).rejects.toThrow(withCode('PROTOCOL_ERROR', /Check that it is a Framewire host/));
    expect(descriptorCount(client.pid)).toBe(before);
  });

  test.for([
    ['a message without a type', () => [Buffer.alloc(3)]],
    ['a frame that is cut short', () => [frame().subarray(0, 79)]],
    ['a frame in an unknown buffer', () => [frame({ 36: 1 })]],
    ['a plane past the end of its buffer', () => [frame({ 48: 2000 })]],
    ['a plane whose end wraps at 32 bits', () => [frame({ 48: 2 ** 32 - 1000 })]],
    ['a plane shorter than its rows', () => [frame({ 52: 3071 })]],
    ['a file that could shrink under its mapping', ({ file }) => [BUFFER, file]],
    ['a buffer without descriptors', () => [BUFFER]],
    ['a slot beyond the page', ({ buffer }) => [message(8, { 0: 19, 4: 1008 }), buffer]],
    ['a format with five planes', () => [format({ 44: 0x0501 })]],
    ['text longer than its message', () => [message(16, { 0: 22, 4: 1, 8: 2 ** 32 - 4 })]],
  ])('it refuses %s, and keeps no descriptor', async ([, wrong], { client }) => {
    const before = descriptorCount(client.pid);
    const fake = await fakeHost(client);
    await fake.greet();
    fake.send(...wrong(fake));
    await expect(client.next()).rejects.toThrow(withCode('PROTOCOL_ERROR', /Check that it is a Framewire host/));
    expect(await fake.peer.receive()).toBeNull();
    await client.ask('close');
    expect(descriptorCount(client.pid)).toBe(before);
  });

  test('it passes over unknown messages and flags, stray descriptors and longer messages', async ({ client }) => {
    const { peer, send, greet, file } = await fakeHost(client, { mode: 'queue' });
    await greet({ 4: 0x100 });
    send(frame());
    await client.release(await client.next());
    const before = descriptorCount(client.pid);
    send(message(8, { 0: 999 }), file, file);
    send(Buffer.concat([frame({ 4: 0xff01, 12: 5 }), Buffer.alloc(40, 7)]), file);
    const received = await client.next();
    expect([received.sequence, descriptorCount(client.pid)]).toEqual([5 * 2 ** 32, before]);
    await expectIntact(client, received);
    await client.release(received);
    const releases = [(await peer.receive()).bytes, (await peer.receive()).bytes];
    expect(releases).toEqual([message(16, { 0: 2 }), message(16, { 0: 2, 12: 5 })]);
  });

  test('it reads the last words of a host that closes with a release unread', async ({ client }) => {
    const { peer, send, greet } = await fakeHost(client, { reconnect: false });
    await greet();
    send(frame());
    await client.release(await client.next());
    client.signal('SIGSTOP');
    send(message(16, { 0: 23, 4: 2, 8: 4, 12: fourcc('oops') }));
    peer.socket.close();
    client.signal('SIGCONT');
    await expect(client.next()).rejects.toThrow(withCode('DISCONNECTED', /has failed: oops/));
  });

  test('it never maps secure memory', async ({ client }) => {
    const { send, greet } = await fakeHost(client);
    await greet({ 4: 4 });
    send(frame());
    await expect(client.read(await client.next())).rejects.toMatchObject({ code: 'FRAME_UNREADABLE' });
  });
}
