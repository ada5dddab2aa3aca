// A frame's origin through nodes, sockets and relays; named inputs; and results as a stream.
import { defineNode } from 'framewire/graph';
import { expect, test } from 'vitest';
import { NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { join, take } from '../support/frames.js';
import { eventually, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { custom } from './nodes.js';
import { CAMERA, socket, startGraph } from './support.js';

/** Starts `front` and these nodes. `expectOrigins` checks frames at a socket against what `front` gave. */
async function rig(nodes, modules) {
  const origins = new Map();
  const watch = defineNode({
    takes: 'raw',
    open: () => ({ frame: ({ origin }) => void origins.set(origin.sourceSequence, origin) }),
  });
  const graph = await startGraph(
    { front: { ...CAMERA, fps: 20 }, watch: custom('watch', 'front'), ...nodes },
    { modules: { watch, ...modules } },
  );
  async function expectOrigins(path) {
    for (const origin of await take(await join(path), 3, (frame) => frame.origin)) {
      expect(origin).toEqual(origins.get(origin.sourceSequence));
      expect(origin.source).toBe('front');
      expect(Math.abs(Number(origin.wallClock) / 1e6 - Date.now())).toBeLessThan(60_000);
    }
  }
  return { ...graph, expectOrigins };
}

test('the origin outlasts a transform, and a second daemon that relays the socket', async () => {
  const first = await rig({ small: { type: 'transform', input: 'front', resolution: '64x32' }, out: socket('small') });
  const relay = await startGraph({
    other: { type: 'source', device: `socket:${first.directory}/small.sock` },
    out: socket('other'),
  });
  await first.expectOrigins(`${relay.directory}/other.sock`);
});

describeUnless(NO_SOFTWARE_CODECS, 'with codecs', () => {
  test.each(['h264', 'mjpeg'])('the origin outlasts %s and back', async (codec) => {
    const { directory, expectOrigins } = await rig({
      coded: { type: 'encode', input: 'front', codec },
      plain: { type: 'decode', input: 'coded' },
      a: socket('coded'),
      b: socket('plain'),
    });
    for (const name of ['coded', 'plain']) await expectOrigins(`${directory}/${name}.sock`);
  });
});

test('the origin outlasts ZeroMQ', async () => {
  const endpoint = `ipc://${scratch()}/zmq`;
  const first = await rig({ net: { type: 'zmq', input: 'front', bind: endpoint, payloads: 'raw' } });
  const relay = await startGraph({
    other: { type: 'source', device: `zmq+${endpoint}?topic=camera/raw`, timeout: 0 },
    out: socket('other'),
  });
  await first.expectOrigins(`${relay.directory}/other.sock`);
});

const measure = defineNode({
  takes: 'raw',
  givesResults: true,
  open: ({ emitResults }) => ({
    frame: (frame) => emitResults({ width: frame.width, number: frame.sourceSequence }, frame),
  }),
});
const parse = (frame) => JSON.parse(frame.read(({ planes }) => Buffer.from(planes[0]).toString()));

test('results are a stream that a socket shares, with the origin of their picture', async () => {
  const { directory, expectOrigins } = await rig(
    { facts: custom('measure', 'front'), out: socket('facts') },
    { measure },
  );
  await expectOrigins(`${directory}/facts.sock`);
  const [[format, results, number]] = await take(await join(`${directory}/facts.sock`), 1, (frame) => [
    frame.format,
    parse(frame),
    frame.sourceSequence,
  ]);
  expect([format, results]).toEqual(['JSON', { width: 128, number }]);
});

test('a node takes pictures and results by named inputs', async () => {
  const seen = {};
  const both = defineNode({
    takes: 'raw',
    inputs: { picture: 'raw', found: 'results' },
    open: () => ({
      frame: (frame, input) => void (seen[input] = input === 'found' ? parse(frame).width : frame.format),
    }),
  });
  const inputs = { picture: 'front', found: 'facts' };
  const { node } = await rig(
    { facts: custom('measure', 'front'), both: custom('both', undefined, { inputs }) },
    { measure, both },
  );
  await eventually(() => expect(seen).toEqual({ picture: 'NV12', found: 128 }));
  expect(node('both').inputs).toEqual(inputs);
});

test('results are refused where pictures are needed', async () => {
  const nodes = { facts: custom('measure', 'front'), video: { type: 'encode', input: 'facts' } };
  await expect(rig(nodes, { measure })).rejects.toThrow(/"video" needs pictures, but "facts" gives results/);
});

test('results cross ZeroMQ', async () => {
  const endpoint = `ipc://${scratch()}/zmq`;
  const first = await rig(
    { facts: custom('measure', 'front'), net: { type: 'zmq', input: 'facts', bind: endpoint } },
    { measure },
  );
  const other = { type: 'source', device: `zmq+${endpoint}?topic=camera/raw`, timeout: 0 };
  const { directory } = await startGraph({ other, out: socket('other') });
  await first.expectOrigins(`${directory}/other.sock`);
  expect(await take(await join(`${directory}/other.sock`), 1, parse)).toMatchObject([{ width: 128 }]);
});

test("a socket follows its source from another host's frames to its own, and back", async () => {
  const first = await rig({ out: socket('front') });
  const nodesFor = (device) => ({ camera: { ...CAMERA, device }, out: socket('camera') });
  const remote = `socket:${first.directory}/front.sock`;
  const { graph, directory } = await startGraph(nodesFor(remote));
  const client = await join(`${directory}/camera.sock`);
  const sequences = [];
  async function until(source) {
    while ((await take(client, 1, (frame) => (sequences.push(frame.sequence), frame.source)))[0] !== source);
  }
  await until('front');
  await graph.reload({ nodes: nodesFor('test:still') });
  await until('camera');
  await graph.reload({ nodes: nodesFor(remote) });
  await until('front');
  expect(sequences).toEqual([...new Set(sequences)].sort((a, b) => a - b));
});
