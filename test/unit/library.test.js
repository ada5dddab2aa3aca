// The library's surface: connecting, ending, importing, and bad arguments.
import { once } from 'node:events';
import {
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
  rmSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { dirname } from 'node:path';
import * as framewire from 'framewire';
import { describe, expect, onTestFinished, test } from 'vitest';
import { expectIntact, join, publisher, SMALL, take, withCode } from '../support/frames.js';
import { deadSocket } from '../support/peer.js';
import { descriptorCount, HOLDER, scratch, script, socketPath, start } from '../support/processes.js';

const { Camera, connect, fetchStatus, FramePool, Host, ImportedBuffer } = framewire;

test('the package exports what the manual lists, and loads no other package', async () => {
  const names =
    'Camera Decoder Encoder FramePool FramewireError Host ImportedBuffer connect defaultSocket fetchStatus listDevices sendCommand synchronize';
  expect(Object.keys(framewire).sort().join(' ')).toBe(names);
  const child = await script(`
    import { createRequire } from 'node:module';
    await import('framewire');
    console.log(JSON.stringify(Object.keys(createRequire(process.cwd() + '/').cache)));`).done;
  expect(child.json).toEqual([]);
});

describe('connect', () => {
  test('waits for a host that starts later', async () => {
    const socket = socketPath();
    const connecting = join(socket);
    const { publish } = await publisher({ format: 'NV12', fps: 29.97 }, { socket });
    const client = await connecting;
    expect(client.description).toMatchObject({ format: 'NV12', rate: { numerator: 30000, denominator: 1001 } });
    const before = process.hrtime.bigint();
    await publish(1, { timestamp: 123n, sourceSequence: 2 ** 32 - 1 });
    const frame = await client.next();
    expect(frame).toMatchObject({ sequence: 0, sourceSequence: 2 ** 32 - 1, timestamp: 123n, keyframe: true });
    expect(frame.published).toBeGreaterThan(before);
    expect(frame.planes).toMatchObject([
      { offset: 0, stride: 64, size: 3072 },
      { offset: 3072, stride: 64, size: 1536 },
    ]);
  });

  test('fails when no host appears, or on abort', async () => {
    await expect(connect(socketPath(), { timeout: 20 })).rejects.toThrow(withCode('NO_HOST', /framewire stream/));
    const controller = new AbortController();
    const connecting = connect(socketPath(), { timeout: Infinity, signal: controller.signal });
    controller.abort(new Error('enough'));
    await expect(connecting).rejects.toThrow('enough');
  });

  test('works in the abstract namespace, with a host that has yet to name a format', async () => {
    const socket = `@framewire-test-${process.pid}`;
    const { publish } = await publisher({}, { socket, description: undefined });
    const client = await join(socket);
    expect(client.description).toBeUndefined();
    await expect(Host.listen(socket)).rejects.toThrow(withCode('SOCKET_IN_USE'));
    await publish();
    await take(client, 1, expectIntact);
    expect(client.description.width).toBe(64);
  });

  test('is refused with what the host offers', async () => {
    const { socket } = await publisher({ memory: 'memfd' }, { maxConsumers: 1 });
    await expect(connect(socket, { memory: ['dmabuf'] })).rejects.toThrow(withCode('REFUSED', /64x48 GREY in memfd/));
    await expect(connect(socket, { modifiers: [5n] })).rejects.toThrow(withCode('REFUSED', /modifier 0x0/));
    await join(socket);
    await expect(connect(socket, { timeout: 0 })).rejects.toThrow(withCode('REFUSED', /limit of 1 consumers/));
  });

  test.each([
    { hold: 0 },
    { hold: 1.5 },
    { mode: 'newest' },
    { name: 'x'.repeat(65) },
    { queue: 257 },
    { timeout: -1 },
    { memory: [] },
    { modifiers: [1] },
  ])('refuses %o', async (options) => {
    await expect(connect(socketPath(), options)).rejects.toThrow(
      withCode('INVALID_ARGUMENT', new RegExp(Object.keys(options)[0])),
    );
  });
});

describe('a client', () => {
  test('loses no frame to a wait that timed out or was aborted', async () => {
    const { socket, publish } = await publisher();
    const controller = new AbortController();
    const client = await join(socket, { signal: controller.signal });
    await expect(client.next({ timeout: 1 })).rejects.toThrow(withCode('TIMEOUT'));
    await expect(client.next({ signal: AbortSignal.abort(new Error('no')) })).rejects.toThrow('no');
    await publish();
    expect((await client.next({ timeout: 0 })).sequence).toBe(0);
    const waiting = client.next();
    controller.abort(new Error('closing'));
    await expect(waiting).rejects.toThrow('closing');
  });

  test('gets every waiting frame before its loop ends', async () => {
    const { socket, host, publish } = await publisher();
    const client = await join(socket, { mode: 'queue' });
    await publish(8);
    const ending = host.end({ timeout: Infinity });
    const seen = [];
    for await (const frame of client) {
      expectIntact(frame);
      seen.push(frame.sequence);
      frame.release();
    }
    await ending;
    expect(seen).toEqual([0, 1, 2, 3, 4, 5, 6, 7]);
    await expect(publish()).rejects.toThrow(withCode('CLOSED'));
  });

  test('hears "lost" and "back", also when it joins in between', async () => {
    const { socket, host, publish } = await publisher();
    host.sourceLost('unplugged');
    const client = await join(socket);
    expect(await once(client, 'lost')).toEqual(['unplugged']);
    await expect(client.next({ timeout: 0 })).rejects.toThrow(withCode('TIMEOUT', /unplugged/));
    expect((await fetchStatus(socket)).lost).toBe('unplugged');
    await Promise.all([once(client, 'back'), publish()]);
  });

  test('without reconnecting, ends with its host, or fails with its reason', async () => {
    const [stopping, failing] = [await publisher(), await publisher()];
    const clients = [
      await join(stopping.socket, { reconnect: false }),
      await join(failing.socket, { reconnect: false }),
    ];
    stopping.host.close();
    await failing.host.end({ error: new Error('the disk melted') });
    expect(await clients[0].next()).toBeNull();
    await expect(clients[1].next()).rejects.toThrow(withCode('DISCONNECTED', /the disk melted/));
  });

  test('lets timers run though a frame is always waiting', async () => {
    const { socket, publish } = await publisher();
    const client = await join(socket, { mode: 'queue', queue: 64 });
    await publish(40);
    let turns = 0;
    const count = () => void (turns++, (immediate = setImmediate(count)));
    let immediate = setImmediate(count);
    await take(client, 40);
    clearImmediate(immediate);
    expect(turns).toBeGreaterThanOrEqual(19);
  });

  test('leaves no descriptor behind, and nor does its host', async () => {
    await (await publisher()).publish();
    const before = descriptorCount();
    const { socket, host, pool, publish } = await publisher();
    const client = await join(socket);
    await publish(5);
    (await client.next()).read();
    await client[Symbol.asyncDispose]();
    host[Symbol.dispose]();
    pool[Symbol.dispose]();
    expect(descriptorCount()).toBe(before);
    expect(readdirSync(dirname(socket))).toEqual([]);
  });
});

describe("a host's socket", () => {
  test('has mode 0660, or the one that is asked for', async () => {
    const mode = async (options) => statSync((await publisher({}, options)).socket).mode & 0o777;
    expect([await mode({}), await mode({ fileMode: 0o666, group: process.getgid() })]).toEqual([0o660, 0o666]);
  });

  test.each([
    ['a file', (path) => writeFileSync(path, 'precious'), /not a socket/],
    ['a directory', (path) => mkdirSync(path), /not a socket/],
    ['a link', (path) => symlinkSync('/dev/null', path), /not a socket/],
    ["another program's dead socket", deadSocket, /dead socket of another program/],
  ])('never replaces %s', async (_, make, why) => {
    const path = socketPath();
    make(path);
    const { ino } = statSync(path);
    for (let i = 0; i < 2; i++) await expect(Host.listen(path)).rejects.toThrow(withCode('SOCKET_UNUSABLE', why));
    expect([statSync(path).ino, readdirSync(dirname(path))]).toEqual([ino, ['s.sock']]);
  });

  test("never replaces another program's live socket", async () => {
    const path = socketPath();
    const server = createServer().listen(path);
    onTestFinished(() => server.close());
    await expect(Host.listen(path)).rejects.toThrow(withCode('SOCKET_IN_USE'));
    await expect(connect(path)).rejects.toThrow(withCode('SOCKET_UNUSABLE', /not Framewire/));
    expect(existsSync(path)).toBe(true);
  });

  test('is not removed at the end if something else has taken its place', async () => {
    const { socket, host } = await publisher();
    rmSync(socket);
    writeFileSync(socket, 'precious');
    host.close();
    expect(readFileSync(socket, 'utf8')).toBe('precious');
  });

  test.each([
    [() => `${scratch()}/missing/s.sock`, /directory does not exist/],
    [() => `/tmp/${'x'.repeat(120)}`, /125 bytes long, and Linux allows 107/],
    [() => '', /not a name/],
  ])('is refused with a cause (%#)', async (path, why) => {
    await expect(Host.listen(path())).rejects.toThrow(withCode('SOCKET_UNUSABLE', why));
  });
});

describe('a memfd', () => {
  test('cannot be mapped for writing by a consumer, even through /proc', async () => {
    const { socket, host, publish } = await publisher({ memory: 'memfd' });
    const holder = start(HOLDER, [socket, 1]);
    await once(host, 'join');
    await publish();
    expect((await holder.says(/^frame 0 \d+ (\w+)/))[1]).toBe('readonly');
  });
});

describe('an imported buffer', () => {
  /** A sealed memfd, which a pool has made and `paint` has written to. */
  async function memory(size, paint = () => undefined) {
    const pool = await FramePool.create({ width: 64, height: size / 64, format: 'GREY', memory: 'memfd' });
    const frame = await pool.acquire();
    onTestFinished(() => (frame.release(), pool.close()));
    frame.write(({ planes }) => paint(planes[0]));
    return { fd: frame.planes[0].fd };
  }

  test('is shared with its strides and offsets, and returned when the last consumer is done', async () => {
    const { socket, host } = await publisher();
    const client = await join(socket, { modifiers: 'any' });
    const { fd } = await memory(128 * 64 * 2, (bytes) => (bytes[128 * 64] = 42));
    const planes = [
      { fd, stride: 128 },
      { fd, stride: 128, offset: 128 * 64 },
    ];
    const buffer = new ImportedBuffer({ width: 100, height: 60, format: 'NV12', modifier: 7n, planes });
    const returns = [];
    let onReturn;
    const returned = new Promise((resolve) => (onReturn = (reusable) => resolve(returns.push(reusable))));
    const original = buffer.frame({ onReturn });
    host.publish(original);
    original.release();

    const frame = await client.next();
    expect(frame.description.modifier).toBe(7n);
    expect(frame.planes).toMatchObject([
      { offset: 0, stride: 128, rowBytes: 100 },
      { offset: 8192, rows: 30 },
    ]);
    expect(frame.read(({ planes }) => planes[1][0])).toBe(42);
    expect(() => buffer.frame()).toThrow(withCode('INVALID_ARGUMENT', /still held/));
    expect(() => host.publish(frame)).toThrow(withCode('INVALID_ARGUMENT', /copy it/));
    expect(returns).toEqual([]);
    frame.release();
    await returned;
    expect(returns).toEqual([true]);
    buffer.close();
  });

  test('with a modifier that a consumer does not take stops that consumer, whose frame stays intact', async () => {
    const { socket, host, publish } = await publisher();
    const client = await join(socket);
    await publish();
    const held = await client.next();
    const buffer = new ImportedBuffer({ ...SMALL, modifier: 7n, planes: [await memory(4096)] });
    const frame = buffer.frame();
    host.publish(frame);
    await expect(client.next()).rejects.toThrow(withCode('REFUSED', /modifier 0x7/));
    await publish(10);
    expectIntact(held);
    frame.release();
    buffer.close();
  });

  test('is refused if it is too small, or could shrink', async () => {
    const planes = [await memory(4096)];
    expect(() => new ImportedBuffer({ ...SMALL, height: 100, planes })).toThrow(/needs 6400 bytes/);
    const fd = openSync(process.execPath, 'r');
    expect(() => new ImportedBuffer({ ...SMALL, planes: [{ fd }] })).toThrow(/F_SEAL_SHRINK/);
    closeSync(fd);
    expect(() => new ImportedBuffer({ ...SMALL, planes: [{ fd: 9999 }] })).toThrow(/descriptor 9999/);
  });
});

describe('bad options', () => {
  test.each([
    [{ width: 0 }, 'INVALID_ARGUMENT', /width/],
    [{ format: 'NV13' }, 'FORMAT_UNSUPPORTED', /NV12/],
    [{ fps: NaN }, 'INVALID_ARGUMENT', /frame rate/],
    [{ budget: 5000 }, 'BUDGET_TOO_SMALL', /8192 bytes/],
    [{ memory: 'expbuf' }, 'INVALID_ARGUMENT', /camera/],
    [{ memory: 'heap:../null' }, 'INVALID_ARGUMENT', /heap:NAME/],
    [{ memory: 'heap:nonesuch' }, 'MEMORY_UNAVAILABLE', /nonesuch/],
    [{ strideAlignment: 48 }, 'INVALID_ARGUMENT', /power of two/],
    [{ colorimetry: { matrix: 'bt610' } }, 'INVALID_ARGUMENT', /bt601/],
  ])('to a pool: %o', async (options, code, why) => {
    await expect(FramePool.create({ ...SMALL, ...options })).rejects.toThrow(withCode(code, why));
  });

  test('to a camera', async () => {
    await expect(Camera.open({ device: '/dev/null' })).rejects.toThrow(withCode('NOT_A_CAMERA'));
    await expect(Camera.open({ width: 640 })).rejects.toThrow(withCode('INVALID_ARGUMENT', /height/));
  });
});
