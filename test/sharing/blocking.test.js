// `nextSync`, against a host in another process.
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { expectIntact, expectPattern, join, publisher, take, withCode } from '../support/frames.js';
import { script, startHost } from '../support/processes.js';

const PATTERN = ['-d', 'test', '-r', '64x32', '-F', 50];

test('gives every frame in order, mixes with next, and ends with null', async () => {
  const { socket } = await startHost([...PATTERN, '-f', 12, '--wait-for', 1]);
  const client = await join(socket, { mode: 'queue', hold: 12 });
  const sequences = await take(client, 2);
  for (let frame; (frame = client.nextSync()); frame.release()) {
    expectPattern(frame);
    sequences.push(frame.sequence);
  }
  expect(sequences).toEqual([...Array(12).keys()]);
});

test('times out, and refuses a wait that could never end', async () => {
  const { socket, publish } = await publisher();
  const client = await join(socket, { hold: 1 });
  expect(() => client.nextSync({ timeout: 60 })).toThrow(withCode('TIMEOUT', /in 60 ms.*publishes nothing/));
  expect(() => client.nextSync({ timeout: -1 })).toThrow(withCode('INVALID_ARGUMENT'));
  await publish();
  const frame = client.nextSync({ timeout: 0 });
  expectIntact(frame);
  expect(() => client.nextSync()).toThrow(withCode('TIMEOUT', /holds its limit/));
  const waiting = client.next();
  expect(() => client.nextSync()).toThrow(withCode('INVALID_ARGUMENT', /Await it/));
  client.close();
  expect([await waiting, client.nextSync()]).toEqual([null, null]);
});

test('says when the host has gone, and works again once next has reconnected', async () => {
  const first = await startHost(PATTERN);
  const client = await join(first.socket);
  first.signal('SIGKILL');
  expect(() => {
    for (;;) client.nextSync().release();
  }).toThrow(withCode('DISCONNECTED', /without a word\. Await next\(\)/));
  await first.done;
  await Promise.all([once(client, 'reconnect'), startHost(PATTERN, { socket: first.socket })]);
  await take(client, 1, expectPattern);
  expectPattern(client.nextSync());
});

test('lets its worker thread be terminated', async () => {
  const { socket } = await publisher();
  const source = `
    import { once } from 'node:events';
    import { Worker } from 'node:worker_threads';
    const body = "import('framewire').then(async ({ connect }) => {" +
      "const { parentPort, workerData } = await import('node:worker_threads');" +
      "const client = await connect(workerData, { timeout: Infinity }); parentPort.postMessage(0); client.nextSync(); })";
    const worker = new Worker(body, { eval: true, workerData: process.argv[1] });
    await once(worker, 'message');
    await worker.terminate();`;
  const child = await script(source, [socket]).done;
  expect([child.code, child.stderr]).toEqual([0, '']);
});
