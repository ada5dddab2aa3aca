// An overlay on shared frames.
import { expect, onTestFinished, test } from 'vitest';
import { connect, FramePool, Host } from 'framewire';
import { drawOverlay } from 'framewire/vision';
import { socketPath } from '../support/processes.js';

const RESULTS = { detections: [{ xmin: 0, ymin: 0, xmax: 1, ymax: 1, score: 1, label: 0 }] };

test('a second import of the destination is refused as its background, and serves for another frame', async () => {
  const pool = await FramePool.create({ width: 32, height: 32, format: 'RGB' });
  const host = await Host.listen(socketPath());
  const client = await connect(host.path, { timeout: Infinity });
  onTestFinished(() => [client, host, pool].forEach((each) => each.close()));
  const [destination, other] = [await pool.acquire(), await pool.acquire()];
  destination.write(({ planes }) => planes[0].fill(9));
  host.publish(destination);
  const background = await client.next();
  const valuesOf = (frame) => frame.read(({ planes }) => new Set(planes[0]));

  expect(background.planes[0].fd).not.toBe(destination.planes[0].fd);
  expect(() => drawOverlay(destination, RESULTS, { background })).toThrow(/share memory/);
  expect(() => drawOverlay(background, RESULTS)).toThrow(/FramePool/);
  expect(valuesOf(destination)).toEqual(new Set([9]));
  drawOverlay(other, RESULTS, { background, palette: [[1, 2, 3]] });
  expect(valuesOf(other)).toEqual(new Set([1, 2, 3, 9]));
  for (const frame of [destination, other]) frame.release();
});
