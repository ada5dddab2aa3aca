// A decoder in a graph does no work that nobody wants, and its readers get the same pictures for all that.
import { expect, test } from 'vitest';
import { DeferredPackets } from '../../dist/codec/deferred-packets.js';
import { handSource, poolOf, tap } from '../daemon/ends.js';
import { startGraph } from '../daemon/support.js';
import { decodeAll, rig } from '../support/conformance.js';
import { NO_SOFTWARE_CODECS, psnr } from '../support/ffmpeg.js';
import { packed } from '../support/frames.js';
import { describeUnless } from '../support/tools.js';

const SIZE = { width: 128, height: 96 };

/** Plays encoded frames to a transform for each of `readers`. Resolves once each has given `counts` of its frames. */
async function play(options, frames, readers, counts) {
  const { encoder, feed, packets } = await rig({ ...options, backend: 'software' }, SIZE);
  await feed(frames);
  await encoder.flush();
  const pool = await poolOf({ ...SIZE, format: encoder.description.format, fps: 30 });
  const camera = handSource(pool.description);
  const look = (frame) => ({
    timestamp: frame.timestamp,
    lost: frame.lost,
    view: frame.description.view,
    bytes: packed(frame),
  });
  const taps = readers.map(() => tap(look));
  const nodes = { camera: { type: 'custom', module: 'camera' } };
  const modules = { camera: camera.module };
  readers.forEach((keys, at) => {
    nodes[`reader${at}`] = { type: 'transform', input: 'camera', ...keys };
    nodes[`tap${at}`] = { type: 'custom', module: `tap${at}`, input: `reader${at}` };
    modules[`tap${at}`] = taps[at].module;
  });
  const { node } = await startGraph(nodes, { modules });
  await camera.ready;
  for (const { data, timestamp, keyframe } of packets) {
    const frame = await pool.acquire();
    frame.write(({ planes }) => planes[0].set(data));
    frame.set({ size: data.length, timestamp, keyframe });
    camera.emit(frame);
    frame.release();
  }
  await Promise.all(taps.map((each, at) => each.has(counts[at])));
  const all = await decodeAll(encoder.description, packets, { backend: 'software' });
  return { camera, node, all, seen: taps.map(({ seen }) => seen) };
}

describeUnless(NO_SOFTWARE_CODECS, 'a decoder', () => {
  test.each([
    [{ codec: 'mjpeg' }, 7, 10, [0, 3, 6]],
    [{ codec: 'h264', gop: 10 }, 61, 2, [0, 15, 30, 45, 60]],
  ])('of %j gives only the pictures that a slower reader takes', async (options, frames, fps, taken) => {
    const { node, all, seen } = await play(options, frames, [{ fps }], [taken.length]);
    expect(node('camera.raw')).toMatchObject({ frames: taken.length, dropped: 0 });
    expect(seen[0].map(({ timestamp, lost }) => [timestamp, lost])).toEqual(taken.map((at) => [all[at].timestamp, 0]));
    expect(seen[0].map(({ bytes }, at) => bytes.equals(all[taken[at]].bytes))).not.toContain(false);
  });

  test('of JPEG gives way to a larger one when the camera shrinks its picture', async () => {
    const { camera, node } = await play({ codec: 'mjpeg' }, 1, [{ width: 32 }], [1]);
    expect(node('reader0').input).toBe('camera.quarter');
    const frame = await (await poolOf({ width: 64, height: 48, format: 'MJPG' })).acquire();
    camera.emit(frame);
    frame.release();
    expect(node('reader0').input).toBe('camera.half');
  });

  test('of JPEG is as large as its largest reader needs, and its frames still say what they show', async () => {
    const alone = await play({ codec: 'mjpeg' }, 1, [{ width: 32 }], [1]);
    const two = await play({ codec: 'mjpeg' }, 1, [{ width: 32 }, { width: 50 }], [1, 1]);
    const whole = await play({ codec: 'mjpeg' }, 1, [{ width: 32 }, { crop: '16x16+0+0' }], [1, 1]);
    const inputs = [alone, two, whole].map(({ node }) => node(node('reader0').input).description.width);
    expect(inputs).toEqual([32, 64, 128]);
    const [[expected]] = whole.seen;
    for (const [[{ view, bytes }]] of [alone.seen, two.seen]) {
      expect(view).toEqual(expected.view);
      expect(psnr(bytes, expected.bytes)).toBeGreaterThan(40);
    }
  });
});

/** Which of a stream's packets are decoded, and at which packet. `kinds` has I for an IDR picture, R for a recovery point, and P. */
function decodedOf(kinds, wants, times = Array.from(kinds, (_, at) => at)) {
  const skipped = [];
  let now = 0;
  const deferred = new DeferredPackets(
    (time) => wants(Number(time), now),
    (time) => skipped.push(Number(time)),
  );
  const decoded = Array.from(kinds).flatMap((kind, at) => {
    now = at;
    const data = Buffer.of(0, 0, 1, kind === 'I' ? 0x65 : 0x41, 1);
    return deferred
      .next('h264', { data, timestamp: BigInt(times[at]), keyframe: kind !== 'P' })
      .map(({ timestamp }) => Number(timestamp));
  });
  return { decoded, skipped };
}

test('the end of a group that nobody wants is never decoded', () => {
  expect(decodedOf('IPPIPPIPP', (time) => time >= 7)).toEqual({ decoded: [0, 1, 2, 6, 7, 8], skipped: [3, 4, 5] });
});

test.each([
  ['a keyframe is late', 'IPPIPPPP', (time) => time >= 7],
  ['a reader joins', 'IPPIPP', (_, now) => now >= 5],
  ['the keyframe is only a recovery point', 'IPPIPPRP', (time) => time >= 7],
  ['pictures are reordered', 'IPPIPPIP', (time) => time >= 7, [0, 2, 1, 3, 5, 4, 6, 7]],
])('every picture is decoded after all when %s', (_, kinds, wants, times) => {
  expect(decodedOf(kinds, wants, times)).toEqual({ decoded: times ?? Array.from(kinds, (_, at) => at), skipped: [] });
});
