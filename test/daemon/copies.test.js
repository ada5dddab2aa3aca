// The table of copies in docs/architecture.md. Each row is held by comparing the files that the pixels are in.
import { fstatSync, readdirSync, statSync } from 'node:fs';
import { defineNode } from 'framewire/graph';
import { expect, test } from 'vitest';
import { NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { join, publisher, take } from '../support/frames.js';
import { eventually, startHost } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { custom } from './nodes.js';
import { CAMERA, socket, startGraph } from './support.js';

const inodeOf = (frame) => fstatSync(frame.planes[0].fd).ino;
const inodesAt = async (path) => take(await join(path), 3, inodeOf);
const inodesIn = (pid) =>
  readdirSync(`/proc/${pid}/fd`).map((fd) => statSync(`/proc/${pid}/fd/${fd}`, { throwIfNoEntry: false })?.ino);

/** Runs a camera and these nodes. `own` has the files of every frame that the node `watched` has given. */
async function rig(nodes, watched = 'camera') {
  const own = new Set();
  const watch = defineNode({ takes: 'any', open: () => ({ frame: (frame) => void own.add(inodeOf(frame)) }) });
  const pass = defineNode({
    takes: 'raw',
    gives: true,
    open: ({ input, emit }) => ({ description: input, frame: emit }),
  });
  const graph = await startGraph(
    { camera: CAMERA, watch: custom('watch', watched), ...nodes },
    { modules: { watch, pass } },
  );
  const sharedAt = async (path) => (await inodesAt(path)).map((inode) => own.has(inode));
  return { ...graph, own, sharedAt, path: `${graph.directory}/out.sock` };
}

const [ALL, NONE] = [
  [true, true, true],
  [false, false, false],
];

test.each([
  ['a source', {}, ALL],
  ['a transform that only lowers the rate', { type: 'transform', fps: 25 }, ALL],
  ['a custom node that passes its input on', custom('pass'), ALL],
  ['a transform that changes the picture', { type: 'transform', flip: 'vertical' }, NONE],
])("through %s, a consumer has the source's memory or not", async (_, step, expected) => {
  const between = step.type ? { step: { ...step, input: 'camera' } } : {};
  const { sharedAt, path } = await rig({ ...between, out: socket(step.type ? 'step' : 'camera', 'out') });
  expect(await sharedAt(path)).toEqual(expected);
});

test("a consumer of a second and of a third host has the first one's memory", async () => {
  const { sharedAt, path } = await rig({ out: socket('camera', 'out') });
  const second = await startHost(['-d', `socket:${path}`]);
  const third = await startHost(['-d', `socket:${second.socket}`]);
  expect([await sharedAt(second.socket), await sharedAt(third.socket)]).toEqual([ALL, ALL]);
});

test.each(['its own graph', 'another host'])("a detector's process has the memory of %s", async (where) => {
  const tags = { tags: { type: 'tags', input: 'camera' }, meter: { type: 'meter', input: 'tags' } };
  const first = await rig(where === 'another host' ? { out: socket('camera', 'out') } : tags);
  const { node } =
    where === 'another host' ? await startGraph({ tags: { type: 'tags', device: `socket:${first.path}` } }) : first;
  await eventually(() => expect(inodesIn(node('tags').pid).some((inode) => first.own.has(inode))).toBe(true));
});

test('a host that can spare no buffer is copied once, and the copies are counted', async () => {
  const { socket: path, publish, pool } = await publisher({ budget: 3 * 4096 });
  const { directory, node } = await startGraph({
    other: { type: 'source', device: `socket:${path}` },
    out: socket('other'),
  });
  const client = await join(`${directory}/other.sock`);
  await publish();
  const frame = await client.next();
  const own = [await pool.acquire(), await pool.acquire(), await pool.acquire()];
  expect(own.map(inodeOf)).not.toContain(inodeOf(frame));
  expect(node('other').copies).toBe(1);
  own.forEach((each) => each.release());
});

describeUnless(NO_SOFTWARE_CODECS, 'with codecs', () => {
  test("an encoder's frames reach a second host's consumer in the encoder's memory", async () => {
    const { sharedAt, path } = await rig(
      { video: { type: 'encode', input: 'camera' }, out: socket('video', 'out') },
      'video',
    );
    const { directory } = await startGraph({
      other: { type: 'source', device: `socket:${path}` },
      out: socket('other'),
    });
    expect(await sharedAt(`${directory}/other.sock`)).toEqual(ALL);
  });
});
