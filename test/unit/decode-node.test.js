// A decoder in a graph that loses its place in a stream with a long GOP.
import { defineNode } from 'framewire/graph';
import { expect, test } from 'vitest';
import { handSource, poolOf, tap } from '../daemon/ends.js';
import { startGraph } from '../daemon/support.js';
import { NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { describeUnless } from '../support/tools.js';

/**
 * An encoder feeds a decoder through a valve, which has let a keyframe pass. The encoder makes another only when asked.
 * `step` encodes one picture, which the valve passes on `times(keyframe)` times, and resolves to whether it is a keyframe.
 */
async function decoder() {
  const pool = await poolOf({ width: 64, height: 64, format: 'NV12', fps: 30 });
  const [camera, out, awake] = [handSource(pool.description), tap(() => true), tap(() => true)];
  let pending;
  const open = ({ input, emit }) => ({
    description: input,
    frame(frame) {
      for (let count = pending.times(frame.keyframe); count > 0; count--) emit(frame);
      pending.resolve(frame.keyframe);
    },
  });
  const valve = defineNode({ takes: 'any', gives: true, open });
  const nodes = {
    camera: { type: 'custom', module: 'camera' },
    video: { type: 'encode', input: 'camera', backend: 'software', gop: 100_000 },
    valve: { type: 'custom', module: 'valve', input: 'video' },
    // An encoder that nobody listens to rests, and starts again with a keyframe of its own accord.
    awake: { type: 'custom', module: 'awake', input: 'video' },
    decoded: { type: 'decode', input: 'valve', backend: 'software' },
    out: { type: 'custom', module: 'out', input: 'decoded' },
  };
  const modules = { camera: camera.module, valve, awake: awake.module, out: out.module };
  const { node } = await startGraph(nodes, { modules });
  await camera.ready;

  async function step(times = () => 1) {
    const frame = await pool.acquire();
    const passed = new Promise((resolve) => (pending = { times, resolve }));
    camera.emit(frame);
    frame.release();
    return passed;
  }
  async function untilKeyframe(times) {
    while (!(await step(times)));
  }
  expect(await step()).toBe(true);
  await out.has(1);
  return { step, untilKeyframe, out, node };
}

describeUnless(NO_SOFTWARE_CODECS, 'a decoder', () => {
  test('that has fallen behind asks for a keyframe, once it has room for one', async () => {
    const { step, untilKeyframe, node } = await decoder();
    await step(() => 100);
    expect(node('decoded').dropped).toBeGreaterThan(0);
    expect(await step(() => 0)).toBe(false);
    await untilKeyframe();
  });

  test('that starts anew asks for a keyframe, until one comes', async () => {
    const { step, untilKeyframe, out } = await decoder();
    out.demand(false);
    out.demand(true);
    await untilKeyframe((keyframe) => (keyframe ? 0 : 1));
    expect(out.seen).toHaveLength(1);
    await untilKeyframe();
    await out.has(2);
    // A request that crossed the keyframe may still be answered.
    await step();
    await out.has(3);
    expect([await step(), await step()]).toEqual([false, false]);
  });
});
