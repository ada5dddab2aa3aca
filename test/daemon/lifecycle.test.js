// No node, however it hangs or throws, holds up the others, and no state outlasts its cause.
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { defineNode, Graph } from 'framewire/graph';
import { describe, expect, test } from 'vitest';
import { join, take, withCode } from '../support/frames.js';
import { descriptorCount, eventually, framewire, scratch } from '../support/processes.js';
import { custom, manualSource, never, sink } from './nodes.js';
import { CAMERA, save, socket, startDaemon, startGraph } from './support.js';

const QUICK = { close: 100, abandon: 50, untrusted: 50, others: 200, firstRetry: 10 };
const WEB = { type: 'http', input: 'camera', port: 0 };
const running = ({ state }) => expect(state).toBe('running');
const health = async (url) => (await fetch(`${url}healthz`)).status;

describe('a state follows the present facts', () => {
  test('a node that only takes frames is running again after its source is reloaded', async () => {
    const nodes = { camera: CAMERA, mine: custom('mine', 'camera'), web: WEB };
    const { graph, until, node } = await startGraph(nodes, { modules: { mine: sink() } });
    await graph.reload({ nodes: { ...nodes, camera: { ...CAMERA, fps: 25 } } });
    await until('mine', running);
    expect(await health(node('web').url)).toBe(200);
  });

  test('a source that has ended brings its whole branch back when it is reconfigured', async () => {
    const nodes = { live: CAMERA, a: socket('live'), short: { ...CAMERA, frames: 2 }, b: socket('short') };
    const { graph, until, directory } = await startGraph(nodes);
    await until('b', ({ state }) => expect(state).toBe('ended'));
    await graph.reload({ nodes: { ...nodes, short: CAMERA } });
    expect(await take(await join(`${directory}/short.sock`), 3)).toHaveLength(3);
  });

  test('sockets are bound again when their folder is removed, and the node is lost while that cannot be done', async () => {
    const directory = `${scratch()}/not/there/yet`;
    const { said, until, graph } = await startGraph({ camera: CAMERA, out: socket('camera') }, { directory });
    const early = await join(`${directory}/camera.sock`);
    rmSync(directory, { recursive: true });
    writeFileSync(directory, 'In the way.');
    await until('out', ({ state, reason }) =>
      expect([state, reason]).toEqual(['lost', expect.stringMatching(/was removed/)]),
    );
    rmSync(directory);
    await take(await join(`${directory}/camera.sock`), 1);
    await take(early, 3);
    await until('out', running);
    expect(said.join('\n')).toMatch(/camera.sock" was removed, and has been made again/);
    await eventually(() => expect(existsSync(`${directory}/control.sock`)).toBe(true));
    await graph.close();
    expect(existsSync(`${directory}/camera.sock`)).toBe(false);
  });
});

describe('a node that misbehaves', () => {
  const base = { camera: CAMERA, out: socket('camera') };

  test('in close is left behind with a warning, and the rest carry on', async () => {
    const modules = { mine: sink({ close: never }) };
    const { graph, said, directory } = await startGraph(
      { ...base, mine: custom('mine', 'camera') },
      { modules, timeouts: QUICK },
    );
    expect(await graph.reload({ nodes: { ...base, more: socket('camera', 'more') } })).toMatchObject({
      removed: ['mine'],
    });
    await take(await join(`${directory}/more.sock`), 2);
    await eventually(() => expect(said.join('\n')).toMatch(/"mine" failed: It did not close within 100 ms/));
  });

  test('is not closed while it is inside frame()', async () => {
    const [calls, inside, leave] = [[], ...[0, 1].map(() => ({}))];
    for (const gate of [inside, leave]) gate.promise = new Promise((resolve) => (gate.open = resolve));
    const frame = async () => (inside.open(), await leave.promise, calls.push('frame'));
    const modules = { mine: sink({ frame, close: () => calls.push('close') }) };
    const { graph, node } = await startGraph({ ...base, mine: custom('mine', 'camera') }, { modules });
    await inside.promise;
    const reloading = graph.reload({ nodes: base });
    await eventually(() => expect(node('mine')).toBeUndefined());
    expect(calls).toEqual([]);
    leave.open();
    await reloading;
    await eventually(() => expect(calls).toEqual(['frame', 'close']));
  });

  test('by throwing after its source has ended leaves reloads working', async () => {
    const modules = { mine: sink({ frame: () => Promise.reject(new Error('Broken')) }) };
    const nodes = { ...base, short: { ...CAMERA, frames: 1 }, mine: custom('mine', 'short') };
    const { graph, until, running: result } = await startGraph(nodes, { modules, timeouts: QUICK });
    result.catch(() => undefined);
    await until('mine', ({ state }) => expect(state).toBe('ended'));
    expect(await graph.reload({ nodes: { ...nodes, more: socket('camera', 'more') } })).toMatchObject({
      added: ['more'],
    });
  });

  test.each([
    ['start', manualSource({ start: never }).definition, undefined],
    ['open', defineNode({ takes: 'raw', open: never }), 'camera'],
    ['frame', sink({ frame: never }), 'camera'],
  ])('by hanging in %s holds up neither the sources nor closing', async (_, mine, input) => {
    const { graph, directory } = await startGraph(
      { mine: custom('mine', input), ...base },
      { modules: { mine }, timeouts: QUICK },
    );
    expect(await take(await join(`${directory}/camera.sock`), 20)).toHaveLength(20);
    await graph.close();
  });

  test('by giving an incomplete description fails, and the error names the field', async () => {
    const mine = defineNode({ takes: 'nothing', gives: true, open: () => ({ description: { width: 8, height: 8 } }) });
    const config = { nodes: { mine: custom('mine'), out: socket('mine') } };
    await expect(Graph.open(config, { socketDir: scratch(), modules: { mine } })).rejects.toThrow(
      /"mine".*description.*format/s,
    );
  });

  test('by hanging in open does not keep SIGTERM from ending the daemon cleanly', async () => {
    const directory = scratch();
    save(
      "export default { takes: 'raw', open: () => new Promise(() => console.log('opening', setInterval(() => 0, 1000) && '')) };",
      directory,
      'mine.mjs',
    );
    const daemon = framewire([
      'run',
      save({ nodes: { ...base, mine: custom('mine.mjs', 'camera') } }, directory),
      '--socket-dir',
      directory,
    ]);
    await daemon.says(/^opening/);
    expect([(await daemon.stop()).code, existsSync(`${directory}/camera.sock`)]).toEqual([0, false]);
  });

  test.each(['queue', 'latest'])('by being slow costs only itself, in %s mode at a small budget', async (mode) => {
    const camera = { ...CAMERA, resolution: '320x240', budget: '900K', memory: 'memfd' };
    const seen = [];
    let finish;
    const frame = ({ sequence }) =>
      seen.push(sequence) === 1 ? new Promise((resolve) => (finish = resolve)) : undefined;
    const { directory, node } = await startGraph(
      { camera, out: socket('camera'), mine: custom('mine', 'camera', { mode }) },
      { modules: { mine: sink({ frame }) } },
    );
    const client = await join(`${directory}/camera.sock`);
    // The node is still at its first frame.
    const last = (await take(client, 30)).at(-1);
    expect(seen).toEqual([0]);
    finish();
    await eventually(() => expect(seen.length).toBeGreaterThan(1));
    expect(seen[1]).toBeGreaterThanOrEqual(mode === 'latest' ? last : last - 8);
    expect(node('mine').dropped).toBeGreaterThan(15);
  });
});

describe('a reload', () => {
  test('after close is refused, and leaves no listener', async () => {
    const nodes = { camera: CAMERA, out: socket('camera') };
    const { graph } = await startGraph(nodes);
    await graph.close();
    const before = descriptorCount();
    await expect(graph.reload({ control: { path: 'other.sock' }, nodes })).rejects.toEqual(withCode('CLOSED'));
    expect(descriptorCount()).toBeLessThanOrEqual(before);
  });

  test("says when a custom node's code has changed", async () => {
    const directory = scratch();
    const write = (comment) =>
      save(`export default { takes: 'raw', open: () => ({}) }; // ${comment}`, directory, 'mine.mjs');
    write('first');
    const daemon = await startDaemon({ nodes: { camera: CAMERA, mine: custom('mine.mjs', 'camera') } }, { directory });
    expect((await daemon.ctl('reload')).json).not.toHaveProperty('need_restart');
    write('second');
    expect((await daemon.ctl('reload')).json.need_restart).toEqual(['mine']);
    await daemon.says(/has changed since it was loaded. Restart the daemon/);
  });

  test('of one node among 20 sources and 200 nodes makes and opens that one alone', async () => {
    const counts = { planned: 0, opened: 0 };
    const mine = defineNode({ takes: 'raw', options: () => counts.planned++, open: () => (counts.opened++, {}) });
    const entries = Array.from({ length: 200 }, (_, index) => [
      `n${index}`,
      index < 20 ? custom('source') : custom('mine', `n${index % 20}`),
    ]);
    const nodes = Object.fromEntries(entries);
    const { graph } = await startGraph(nodes, { modules: { mine, source: manualSource().definition } });
    expect(counts).toEqual({ planned: 180, opened: 180 });
    await graph.reload({ nodes: { ...nodes, n77: { ...nodes.n77, options: { changed: true } } } });
    expect(counts).toEqual({ planned: 181, opened: 181 });
  });
});

test('"ctl" acts on each node that it names, in any script', async () => {
  const directory = scratch();
  save(
    "export default { takes: 'raw', open: ({ id }) => ({ commands: { hello: () => ({ id }) } }) };",
    directory,
    'mine.mjs',
  );
  const mine = custom('mine.mjs', 'caméra');
  const daemon = await startDaemon(
    { nodes: { caméra: CAMERA, a: mine, 東: mine, web: { ...WEB, input: 'caméra' } } },
    { directory },
  );
  const { code, stdout } = await daemon.ctl('send', 'hello', '-n', 'a', '-n', 'nobody', '-n', '東');
  expect([
    code,
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).id),
  ]).toEqual([2, ['a', '東']]);
  const [, url] = await daemon.says(/live page is at (\S+)/);
  expect((await (await fetch(`${url}caméra/status`)).json()).streams[0].name).toBe('caméra');
});

test('"check" refuses a device of an unknown scheme, without repeating its password', async () => {
  const { code, log } = await framewire([
    'check',
    save({ nodes: { camera: { type: 'source', device: 'ftp://me:secret@cam/' } } }),
  ]).done;
  expect([code, log]).toEqual([2, expect.stringMatching(/There is no source for "ftp:\/\/" addresses/)]);
  expect(log).not.toMatch(/secret/);
});

test('a name is the same however its accents are typed', async () => {
  const { node } = await startGraph({ ['cam\u0065\u0301ra']: CAMERA, out: socket('cam\u00e9ra', 'out') });
  expect(node('out').input).toBe('cam\u00e9ra');
});
