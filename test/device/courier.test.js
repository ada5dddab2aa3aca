// A camera's frames are dequeued and sent while the event loop is busy.
import { once } from 'node:events';
import { defineNode } from 'framewire/graph';
import { describe, expect, test } from 'vitest';
import { socket, startGraph } from '../daemon/support.js';
import { whileBlocked } from '../support/blocked.js';
import { digest, join, take } from '../support/frames.js';
import { APIS, resetVividAfterwards, setControls, vivid } from '../support/guest.js';
import { eventually } from '../support/processes.js';

const factsOf = (frame) => ({
  sourceSequence: frame.sourceSequence,
  timestamp: frame.timestamp,
  planes: frame.planes.map(({ offset, size }) => [offset, size]),
  digest: digest(frame),
});

describe.each(APIS)('%s vivid', (_, instance) => {
  const device = vivid(instance);

  /** `inside` has what a node in the graph saw, by the driver's sequence number. */
  async function share(options = {}) {
    const inside = new Map();
    const look = defineNode({
      takes: 'raw',
      open: () => ({ frame: (frame) => void inside.set(frame.sourceSequence, factsOf(frame)) }),
    });
    const nodes = {
      camera: { type: 'source', device, resolution: '320x180', fps: 5, stallTimeout: '60s', ...options },
      raw: socket('camera'),
      own: { type: 'custom', module: 'look', input: 'camera' },
    };
    const graph = await startGraph(nodes, { modules: { look } });
    const client = await join(`${graph.directory}/camera.sock`, { mode: 'queue', queue: 256 });
    const agrees = (facts) => eventually(() => expect(inside.get(facts.sourceSequence)).toEqual(facts));
    return { ...graph, client, agrees };
  }

  test.each(['expbuf', 'heap', 'memfd'])(
    'a %s frame that is sent ahead is the one that the graph gets',
    async (memory) => {
      const { client, agrees } = await share({ memory });
      const held = await whileBlocked([client], ([frame]) => frame);
      const facts = factsOf(held);
      await agrees(facts);
      expect(await take(client, 8)).toEqual([1, 2, 3, 4, 5, 6, 7, 8].map((step) => held.sequence + step));
      expect(factsOf(held)).toEqual(facts);
    },
  );

  test('a lease is in the status, and outlasts the camera, before the event loop has heard of it', async () => {
    const { client, graph, node } = await share();
    const [held, facts] = await whileBlocked([client], ([frame]) => {
      expect(node('raw').clients[0].held).toMatchObject([{ sequence: frame.sequence }]);
      return Promise.all([frame, factsOf(frame), graph.close()]);
    });
    expect(factsOf(held)).toEqual(facts);
  });

  test('a damaged frame is not sent, and the next ones are', async () => {
    const { client, agrees, node } = await share();
    await whileBlocked([client], ([frame]) => frame.release());
    const { dropped } = node('camera');
    for (let round = 0; round < 3; round++) {
      setControls(device, { inject_v4l2_buf_flag_error: 1 });
      for (const facts of await take(client, 8, factsOf)) await agrees(facts);
    }
    expect(node('camera').dropped).toBeGreaterThanOrEqual(dropped + 3);
    await agrees(await whileBlocked([client], ([frame]) => factsOf(frame)));
  });

  test("a driver's error restarts the camera, and its courier", async () => {
    const { client, agrees } = await share();
    await whileBlocked([client], ([frame]) => frame.release());
    const events = Promise.all([once(client, 'lost'), once(client, 'back')]);
    setControls(device, { inject_fatal_streaming_error: 1 });
    await events;
    await agrees(await whileBlocked([client], ([frame]) => factsOf(frame)));
  });

  test("a driver's time that cannot be right does not reach a consumer", async () => {
    resetVividAfterwards();
    const { client } = await share({ controls: { wrap_timestamp: '64 Bit' } });
    for (const age of await take(client, 16, (frame) => frame.published - frame.timestamp)) {
      expect(age >= 0n && age < 60_000_000_000n).toBe(true);
    }
  });
});
