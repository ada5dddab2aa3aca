// A decoder in a graph that loses its place in a stream with a long GOP.
import { FramePool } from 'framewire';
import { expect, onTestFinished, test, vi } from 'vitest';
import { openDecode } from '../../dist/pipeline/codec-nodes.js';
import { rig } from '../support/conformance.js';
import { NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { describeUnless } from '../support/tools.js';

/** Opens a decoder, and has it decode a keyframe. */
async function decoder() {
  const size = { width: 64, height: 64 };
  const run = await rig({ codec: 'h264', backend: 'software', gop: 1000 }, size);
  await run.feed(2);
  await run.encoder.flush();
  const pool = await FramePool.create({ ...size, format: 'H264', memory: 'memfd', maxFrameSize: 65_536 });
  const [key, delta] = await Promise.all(
    run.packets.map(async ({ data, keyframe }) => {
      const frame = await pool.acquire();
      await frame.write(({ planes }) => planes[0].set(data));
      frame.set({ size: data.length, keyframe });
      return frame;
    }),
  );
  const output = { format: vi.fn(), frame: vi.fn(), lost: vi.fn(), end: vi.fn() };
  const requestKeyframe = vi.fn();
  const log = { info: vi.fn(), warn: vi.fn() };
  const node = await openDecode({ backend: 'software' }, { input: pool.description, output, log, requestKeyframe });
  onTestFinished(async () => {
    await node.close();
    for (const frame of [key, delta]) frame.release();
    pool.close();
  });
  const idle = () =>
    new Promise((resolve) => {
      output.lost.mockImplementationOnce(resolve);
      node.sink.lost('A pause.');
    });
  node.sink.frame(key);
  return { sink: node.sink, key, delta, idle, output, requestKeyframe };
}

describeUnless(NO_SOFTWARE_CODECS, 'a decoder', () => {
  test('that has fallen behind asks for a keyframe, once it has room for one', async () => {
    const { sink, delta, requestKeyframe } = await decoder();
    for (let count = 0; count < 100; count++) sink.frame(delta);
    expect(requestKeyframe).not.toHaveBeenCalled();
    await sink.ready();
    sink.frame(delta);
    expect(requestKeyframe).toHaveBeenCalledOnce();
  });

  test('that starts anew asks for a keyframe, until one comes', async () => {
    const { sink, key, delta, idle, output, requestKeyframe } = await decoder();
    await idle();
    for (const frame of [delta, key, delta]) sink.frame(frame);
    await idle();
    expect(requestKeyframe).toHaveBeenCalledOnce();
    expect(output.frame).toHaveBeenCalledTimes(3);
  });
});
