// Finding a host, being refused by it, and losing it.
import { once } from 'node:events';
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { ImportedBuffer } from 'framewire';
import { expect, onTestFinished, test } from 'vitest';
import { join, publisher, SMALL, withCode } from '../../support/frames.js';
import { eventually, scratch, socketPath, startHost } from '../../support/processes.js';
import { IN_GUEST } from '../../support/tools.js';
import { expectIntact, take } from './leases.js';

function finding() {
  test.for([
    ['the default socket', (runtime) => ['-', `${runtime}/framewire/default.sock`]],
    ['an abstract socket', (runtime) => [`@${basename(runtime)}`, `@${basename(runtime)}`]],
  ])('it finds %s', async ([, names], { client, runtime }) => {
    mkdirSync(`${runtime}/framewire`, { recursive: true, mode: 0o700 });
    const [given, socket] = names(runtime);
    const { publish } = await publisher({}, { socket });
    await client.open(given);
    await publish();
    expect(await take(client, 1)).toEqual([0]);
  });

  test('it does not trust a default directory that others can write to', async ({ client, runtime }) => {
    mkdirSync(`${runtime}/framewire`, { recursive: true });
    chmodSync(`${runtime}/framewire`, 0o777);
    onTestFinished(() => chmodSync(`${runtime}/framewire`, 0o700));
    await expect(client.open('-')).rejects.toThrow(withCode('SOCKET_UNUSABLE', /not a private directory/));
  });

  test('it waits for a host to appear, and for its first format', async ({ client }) => {
    const socket = socketPath();
    await expect(client.open(socket, { timeout: 20 })).rejects.toThrow(withCode('NO_HOST', /framewire stream/));
    await client.ask('close');
    const opening = client.open(socket);
    const { publish } = await publisher({}, { socket, description: undefined });
    await opening;
    await expect(client.next(20)).rejects.toThrow(withCode('TIMEOUT', /publishes nothing/));
    await publish();
    expect([await take(client, 1), await client.ask('events')]).toEqual([[0], ['format']]);
  });

  // Linux fails some waits with EINTR after this, or after the system has been suspended, although no handler ran.
  test('it goes on waiting after it is stopped and continued', async ({ client }) => {
    const { socket, publish } = await publisher();
    await client.open(socket);
    const isIn = (state) =>
      eventually(() => expect(readFileSync(`/proc/${client.pid}/status`, 'utf8')).toContain(`State:\t${state}`));
    async function interfere() {
      for (let round = 0; round < 3; round++) {
        await isIn('S');
        client.signal('SIGSTOP');
        await isIn('T');
        client.signal('SIGCONT');
      }
      await publish();
    }
    const [frame] = await Promise.all([client.next(), interfere()]);
    await expectIntact(client, frame);
  });

  test('it refuses bad options and names', async ({ client }) => {
    const file = `${scratch()}/file`;
    writeFileSync(file, '');
    for (const [socket, options, code, why] of [
      [file, { hold: 33 }, 'INVALID_ARGUMENT', /hold.*32/],
      [file, { queue: 257 }, 'INVALID_ARGUMENT', /queue.*256/],
      [file, { name: 'é'.repeat(33) }, 'INVALID_ARGUMENT', /name.*64 bytes/],
      [file, { name: 'a\u009bb' }, 'INVALID_ARGUMENT', /name/],
      [file, {}, 'SOCKET_UNUSABLE', /a file, not a socket/],
      [`${file}/${'x'.repeat(107)}`, {}, 'SOCKET_UNUSABLE', /107/],
      ['@', {}, 'SOCKET_UNUSABLE', /@name/],
    ]) {
      await expect(client.open(socket, options)).rejects.toThrow(withCode(code, why));
      await client.ask('close');
    }
  });
}

export function refusals(modifiers) {
  test('it is told what the host offers, when that will not do', async ({ client }) => {
    const { socket } = await publisher();
    const memory = IN_GUEST ? 'memfd' : 'dmabuf';
    await expect(client.open(socket, { memory })).rejects.toThrow(withCode('REFUSED', /offers 64x48 GREY/));
  });

  test.for(modifiers ? [false, true] : [false])(
    'it takes a tiled frame only if it asked for any (%s)',
    async (any, { client }) => {
      const { socket, host, pool } = await publisher();
      const memory = await pool.acquire();
      const tiled = new ImportedBuffer({ ...SMALL, planes: memory.planes, modifier: 2n ** 63n + 5n });
      onTestFinished(() => [tiled.close(), memory.release()]);
      await client.open(socket, any ? { modifiers: 'any' } : {});
      const frame = tiled.frame();
      host.publish(frame);
      frame.release();
      if (any) expect((await client.next()).modifier).toBe('9223372036854775813');
      else await expect(client.next()).rejects.toThrow(withCode('REFUSED', /modifier 0x8000000000000005/));
    },
  );

  test('it waits for a place at a host that is full', async ({ client }) => {
    const { socket, host } = await publisher({}, { maxConsumers: 1 });
    const other = await join(socket);
    const opening = client.open(socket, { name: 'patient' });
    expect((await once(host, 'warning'))[0]).toMatch(/limit of 1 consumers/);
    other.close();
    await opening;
    expect(host.status().consumers).toMatchObject([{ name: 'patient' }]);
  });
}

function endings() {
  test('it hears that the source is lost, and back', async ({ client }) => {
    const { socket, host, publish } = await publisher();
    await client.open(socket);
    host.sourceLost('it was \u001b[31munplugged');
    await expect(client.next(0)).rejects.toThrow(withCode('TIMEOUT', /lost its source: it was \P{Cc}\[31munplugged/u));
    await publish();
    expect([await take(client, 1), await client.ask('events')]).toEqual([[0], ['lost', 'back']]);
  });

  test('a stream that finishes gives its last frames, and then ends for good', async ({ client }) => {
    const { socket, host, publish } = await publisher();
    await client.open(socket, { mode: 'queue' });
    await publish(5);
    const ending = host.end({ timeout: Infinity });
    const held = await client.next();
    expect(await take(client, 4)).toEqual([1, 2, 3, 4]);
    await ending;
    expect([await client.next(), await client.next()]).toEqual([{ end: true }, { end: true }]);
    await expectIntact(client, held);
  });

  test('without reconnecting, it ends when the host stops', async ({ client }) => {
    const { socket, host } = await publisher();
    await client.open(socket, { reconnect: false });
    host.close();
    expect([await client.next(), await client.ask('events')]).toEqual([{ end: true }, ['disconnect']]);
  });

  test('without reconnecting, it fails when the host does', async ({ client }) => {
    const { socket, host } = await publisher();
    await client.open(socket, { reconnect: false });
    await host.end({ error: new Error('The camera is on fire.') });
    await expect(client.next()).rejects.toThrow(withCode('DISCONNECTED', /on fire/));
  });

  test('it keeps its frame when the host is killed, and finds the next host', async ({ client }) => {
    const first = await startHost(['-d', 'test', '-r', '320x180']);
    await client.open(first.socket);
    const held = await client.next();
    const before = await client.read(held);
    await first.stop('SIGKILL');
    const { host, publish } = await publisher({}, { socket: first.socket });
    host.on('join', () => void publish());
    for (let frame; frame?.width !== SMALL.width; await client.release(frame)) frame = await client.next();
    expect(await client.ask('events')).toEqual(['disconnect', 'reconnect', 'format']);
    expect(await client.read(held)).toEqual(before);
  });
}

export function connecting(modifiers) {
  finding();
  refusals(modifiers);
  endings();
}
