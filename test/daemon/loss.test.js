// Rule 6: for every output, the frames given plus those counted as lost are the source's.
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { defineNode, Graph } from 'framewire/graph';
import { expect, test } from 'vitest';
import { Ledger } from '../../dist/pipeline/ledger.js';
import { bearer, fileWith, get, WATCH } from '../http/support.js';
import { NO_FFMPEG, NO_SOFTWARE_CODECS, probe } from '../support/ffmpeg.js';
import { join, publisher, take } from '../support/frames.js';
import { eventually, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { custom, manualSource } from './nodes.js';
import { socket, startGraph } from './support.js';

const STEPS = {
  pass: custom('pass'),
  slow: custom('slow'),
  flip: { type: 'transform', flip: 'vertical' },
  untouched: { type: 'transform' },
};
const passing = (wait) =>
  defineNode({
    takes: 'raw',
    gives: true,
    open: ({ input, emit }) => ({ description: input, frame: async (frame) => (await wait(), emit(frame)) }),
  });

test('in any tree of nodes that fall behind, no output loses a frame unseen', async () => {
  const tree = fc.array(fc.tuple(fc.constantFrom(...Object.keys(STEPS)), fc.nat(9)), { minLength: 1, maxLength: 6 });
  /** Frames that are given at once, and how many the source itself loses before them. */
  const bursts = fc.array(fc.tuple(fc.integer({ min: 1, max: 30 }), fc.nat(3)), { minLength: 1, maxLength: 6 });
  let lostOnTheWay = 0;
  const property = fc.asyncProperty(tree, bursts, async (steps, script) => {
    const source = manualSource();
    const nodes = { n0: custom('source') };
    steps.forEach(([kind, parent], at) => (nodes[`n${at + 1}`] = { ...STEPS[kind], input: `n${parent % (at + 1)}` }));
    for (const id of Object.keys(nodes)) nodes[`${id}-out`] = custom('sink', id);
    const sink = defineNode({ takes: 'raw', open: () => ({}) });
    const modules = { source: source.definition, pass: passing(() => undefined), slow: passing(nextTurn), sink };
    const graph = await Graph.open({ nodes }, { modules, socketDir: scratch() });
    const running = graph.run();
    const { give, end } = source.outputs.get('n0');
    const outputs = () => graph.status().filter(({ id }) => id.endsWith('-out'));
    // An output counts from its first frame on.
    await give();
    await eventually(() => expect(outputs().every(({ frames }) => frames === 1)).toBe(true));
    let [total, lostAtSource] = [1, 0];
    for (const [count, lost] of script) {
      for (let at = 0; at < count; at++) await give({ lost: at === 0 ? lost : 0 });
      total += count + lost;
      lostAtSource += lost;
      await nextTurn();
    }
    end();
    await running;
    for (const { id, frames, lost } of outputs()) {
      expect([id, frames + lost]).toEqual([id, total]);
      lostOnTheWay += lost - lostAtSource;
    }
  });
  await fc.assert(property, { seed: 6, numRuns: 25 });
  expect(lostOnTheWay, 'the runs reach what they are meant to check').toBeGreaterThan(0);
});

test("a decoder's reordering is no loss, and a picture that it never gives is", () => {
  const ledger = new Ledger();
  for (const timestamp of [0n, 3n, 1n, 2n, 6n, 4n, 5n, 7n]) ledger.entered(timestamp, 0);
  expect([0n, 1n, 2n, 3n, 5n, 6n, 7n].map((timestamp) => ledger.left(timestamp))).toEqual([0, 0, 0, 0, 1, 0, 0]);
  expect(ledger.settle()).toBe(0);
});

test('a lower rate is no loss', async () => {
  const { directory } = await startGraph({
    camera: { type: 'source', device: 'test', resolution: '128x64', fps: 100 },
    slow: { type: 'transform', input: 'camera', fps: 20 },
    out: socket('slow'),
  });
  expect(await take(await join(`${directory}/slow.sock`, { mode: 'queue' }), 4, ({ lost }) => lost)).toEqual([
    0, 0, 0, 0,
  ]);
});

test('loss crosses two sockets, and a consumer adds the frames that it has skipped itself', async () => {
  const { socket: path, publish } = await publisher();
  const { directory, until } = await startGraph({
    other: { type: 'source', device: `socket:${path}` },
    out: socket('other'),
  });
  const client = await join(`${directory}/other.sock`, { mode: 'latest', hold: 1 });
  await publish();
  const first = await client.next();
  await publish(1, { lost: 5 });
  await publish(1, { lost: 2 });
  await until('out', ({ lost }) => expect(lost).toBe(7));
  first.release();
  expect((await client.next()).lost).toBe(8);
});

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG, 'a recording', () => {
  test('counts what an overloaded encoder has dropped, and health names it', async () => {
    const source = manualSource();
    const nodes = {
      camera: custom('source'),
      video: { type: 'encode', input: 'camera' },
      disk: { type: 'record', input: 'video', path: 'a.mp4' },
      web: { type: 'http', input: 'camera', port: 0, tokenFile: fileWith(WATCH) },
    };
    const { directory, node, until, graph } = await startGraph(nodes, { modules: { source: source.definition } });
    const { give } = source.outputs.get('camera');
    let given = 0;
    const giveOne = () => give({ timestamp: BigInt(++given) * 40_000_000n });
    await giveOne();
    await until('disk', ({ frames }) => expect(frames).toBe(1));
    while (given < 100) await giveOne();
    await until('disk', ({ frames, lost }) => expect(frames + lost).toBe(100));
    const { frames, lost, state } = node('disk');
    expect([lost, state]).toEqual([node('video').dropped, 'lost']);
    const { status, text } = await get(`${node('web').url}healthz`, bearer(WATCH));
    expect(await get(`${node('web').url}healthz`)).toMatchObject({ status: 503, text: 'lost\n' });
    expect([status, text]).toEqual([
      503,
      expect.stringMatching(new RegExp(`^lost\\ndisk: ${lost} of the last 100 frames`)),
    ]);
    await graph.close();
    expect(probe(`${directory}/a.mp4`, { uneven: true }).frames).toBe(frames);
  });
});

test('loss before a lower rate is counted in frames of that rate', async () => {
  const { socket: path, publish } = await publisher({ fps: 30 });
  const { directory, until } = await startGraph({
    other: { type: 'source', device: `socket:${path}` },
    slow: { type: 'transform', input: 'other', fps: 10 },
    out: socket('slow'),
  });
  const client = await join(`${directory}/slow.sock`, { mode: 'queue' });
  await publish(1, { timestamp: 1_000_000_000n });
  (await client.next()).release();
  await publish(1, { timestamp: 2_033_000_000n, lost: 30 });
  expect((await client.next()).lost).toBe(10);
  await until('out', ({ lost }) => expect(lost).toBe(10));
});

test('a host that has fallen silent is lost until its next frame', async () => {
  const { socket: path, publish } = await publisher({ fps: 30 });
  const { until } = await startGraph({ other: { type: 'source', device: `socket:${path}` }, out: socket('other') });
  await publish();
  await until('other', ({ state }) => expect(state).toBe('lost'));
  await publish();
  await until('other', ({ state, frames }) => expect([state, frames]).toEqual(['running', 2]));
});

test('the frames that a source has skipped count once, also after its host has ended the stream', async () => {
  const { socket: path, publish, host } = await publisher();
  const other = { type: 'source', device: `socket:${path}`, hold: 1, queue: 1 };
  const { directory, until, node } = await startGraph({ other, out: socket('other') });
  const client = await join(`${directory}/other.sock`, { mode: 'queue' });
  await publish();
  const first = await client.next();
  await publish(20);
  first.release();
  client.close();
  await until('other', ({ frames, dropped }) => expect(frames + dropped).toBe(21));
  const { dropped } = node('other');
  await host.end();
  await until('other', ({ state }) => expect(state).toBe('lost'));
  expect([dropped > 0, node('other').dropped]).toEqual([true, dropped]);
});
