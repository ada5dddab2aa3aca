// A graph's frames go out while its event loop is busy, and the lease rules hold across the hand-over.
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { defineNode } from 'framewire/graph';
import { expect, onTestFinished, test, vi } from 'vitest';
import { native } from '../../dist/native/addon.js';
import { CAMERA, socket, startGraph } from '../daemon/support.js';
import { whileBlocked } from '../support/blocked.js';
import { expectPattern, join, take } from '../support/frames.js';
import { descriptorCount, eventually, framewire, scratch, script, socketPath } from '../support/processes.js';

const NODES = { camera: { ...CAMERA, fps: 20 }, a: socket('camera', 'a'), b: socket('camera', 'b') };
const IN_ORDER = { mode: 'queue', queue: 256 };

const couriers = () =>
  readdirSync('/proc/self/task').filter((id) => readFileSync(`/proc/self/task/${id}/comm`, 'utf8') === 'courier\n');

const numbered = (frame) => (expectPattern(frame), frame.sequence);

test.each([1, 2])('consumers of two sockets that hold %i get a frame once, and miss none', async (hold) => {
  const { directory, said, node } = await startGraph(NODES);
  const clients = await Promise.all(
    ['a', 'a', 'b'].map((id) => join(`${directory}/${id}.sock`, { ...IN_ORDER, hold })),
  );
  const sent = await whileBlocked(clients, (frames) => {
    const sequences = frames.map(numbered);
    // The host has yet to hear of the lease that this ends.
    for (const frame of frames) frame.release();
    return sequences;
  });
  for (const [index, client] of clients.entries()) {
    expect(await take(client, 3, numbered)).toEqual([1, 2, 3].map((step) => sent[index] + step));
  }
  expect(node('a').clients.map(({ skipped }) => skipped)).toEqual([0, 0]);
  expect(said.filter((line) => /left|Disconnected/.test(line))).toEqual([]);
});

test('the status shows a lease that the event loop has yet to hear of', async () => {
  const { directory, node } = await startGraph(NODES);
  await whileBlocked([await join(`${directory}/a.sock`)], ([frame]) => {
    expect(node('a').clients[0].held).toMatchObject([{ sequence: frame.sequence }]);
  });
});

test('a frame that went out just before its socket closed keeps its bytes', async () => {
  const { directory, graph } = await startGraph(NODES);
  const [holder, other] = await Promise.all(['a', 'b'].map((id) => join(`${directory}/${id}.sock`)));
  const gone = once(holder, 'disconnect');
  const [held] = await whileBlocked([holder], ([frame]) =>
    Promise.all([frame, graph.reload({ nodes: { camera: NODES.camera, b: NODES.b } })]),
  );
  await gone;
  await take(other, 8, expectPattern);
  expectPattern(held);
});

test('nodes in the graph still get every frame, and what they pass on is not sent ahead', async () => {
  const seen = [];
  const odd = defineNode({
    takes: 'raw',
    gives: true,
    open: ({ input, emit }) => ({
      description: input,
      frame: (frame) => void (seen.push(frame.sequence) && frame.sequence % 2 && emit(frame)),
    }),
  });
  const nodes = { ...NODES, own: { type: 'custom', module: 'odd', input: 'camera' }, out: socket('own') };
  const { directory } = await startGraph(nodes, { modules: { odd } });
  const filtered = await join(`${directory}/own.sock`, IN_ORDER);
  const sent = await whileBlocked([await join(`${directory}/a.sock`)], ([frame]) => frame.sequence);
  for (let last = 0; last <= sent;) {
    [last] = await take(filtered, 1, (frame) => frame.sourceSequence);
    expect(last % 2).toBe(1);
  }
  expect(seen.filter((sequence) => sequence === sent)).toHaveLength(1);
});

test('--frames is exact', async () => {
  const path = socketPath();
  const host = framewire(['stream', path, '-d', 'test', '-r', '128x64', '-F', 100, '--frames', 30, '--wait-for', 1]);
  const sequences = [];
  for await (const frame of await join(path, IN_ORDER)) {
    sequences.push(numbered(frame));
    frame.release();
  }
  expect([sequences, (await host.done).code]).toEqual([[...Array(30).keys()], 0]);
});

test('the thread and its descriptors go with the source', async () => {
  const round = async () => {
    const { directory, graph } = await startGraph(NODES);
    const client = await join(`${directory}/a.sock`);
    await take(client, 6);
    expect(couriers()).toHaveLength(1);
    await graph.close();
    client.close();
    await eventually(() => expect(couriers()).toEqual([]));
  };
  await round();
  const descriptors = descriptorCount();
  await round();
  await eventually(() => expect(descriptorCount()).toBeLessThanOrEqual(descriptors));
});

test('without a thread to spare, frames go by the event loop', async () => {
  const refusal = vi.spyOn(native(), 'Courier').mockImplementation(function () {
    throw Object.assign(new Error('pthread_create: Resource temporarily unavailable'), { syscall: 'pthread_create' });
  });
  onTestFinished(() => refusal.mockRestore());
  const { directory } = await startGraph(NODES);
  await take(await join(`${directory}/a.sock`), 6, expectPattern);
  expect(refusal).toHaveBeenCalledOnce();
});

test.each(['worker.terminate()', 'process.exit()'])('%s ends a graph whose courier is waiting', async (ending) => {
  const directory = scratch();
  const body = `import('framewire/graph').then(async ({ Graph }) =>
    (await Graph.open(${JSON.stringify({ nodes: NODES })}, { socketDir: ${JSON.stringify(directory)} })).run())`;
  const program = script(
    `import { once } from 'node:events';
     import { Worker } from 'node:worker_threads';
     const worker = new Worker(process.argv[1], { eval: true });
     await once(process.stdin.resume(), 'end');
     await ${ending};`,
    [body],
  );
  const client = await join(`${directory}/a.sock`);
  await take(client, 6);
  const held = await client.next();
  program.process.stdin.end();
  expect(await program.done).toMatchObject({ code: 0, stderr: '' });
  expectPattern(held);
});
