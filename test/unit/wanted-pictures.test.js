// A decoder in a graph does no work that nobody wants, and its readers get the same pictures for all that.
import { expect, onTestFinished, test } from 'vitest';
import { DeferredPackets } from '../../dist/codec/deferred-packets.js';
import { Decoding } from '../../dist/codec/decoding.js';
import { GopKeeper } from '../../dist/codec/gop.js';
import { RateLimiter } from '../../dist/image/rate.js';
import { toFrameRate } from '../../dist/media/time.js';
import { LocalFrame } from '../../dist/memory/local-frame.js';
import { CatchUp } from '../../dist/nodes/decode/catch-up.js';
import { handSource, poolOf, tap } from '../daemon/ends.js';
import { startGraph } from '../daemon/support.js';
import { decodeAll, rig } from '../support/conformance.js';
import { ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS, psnr } from '../support/ffmpeg.js';
import { packed } from '../support/frames.js';
import { describeUnless } from '../support/tools.js';

const SIZE = { width: 128, height: 96 };

async function encoded(options, frames) {
  const { encoder, feed, packets } = await rig({ ...options, backend: 'software' }, SIZE);
  await feed(frames);
  await encoder.flush();
  return { description: encoder.description, packets };
}

async function play(options, frames, readers, counts) {
  const { description, packets } = await encoded(options, frames);
  const played = await playPackets(description.format, packets, readers, counts);
  return { ...played, all: await decodeAll(description, packets, { backend: 'software' }) };
}

const playJpeg = (data, readers) =>
  playPackets('MJPG', [{ data, timestamp: 1000n, keyframe: true }], readers, Array(readers.length).fill(1));

/** Plays packets to a transform for each of `readers`. Resolves once each has given `counts` of its frames. */
async function playPackets(format, packets, readers, counts) {
  const pool = await poolOf({ ...SIZE, format, fps: 30 });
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
  return { camera, node, seen: taps.map(({ seen }) => seen) };
}

/** A reader that has the decoder give the full size. */
const CROPPER = { crop: '16x16+0+0' };

/** A grey JPEG with the sampling 4:1:0, which ffmpeg does not write. Each of its 24 units has ten empty blocks. */
const JPEG_410 = Buffer.from(
  `ffd8ffdb004300${'01'.repeat(64)}ffc00011080060008003014200021100031100` +
    `ffda000c03010002110311003f00${'28a28a28a28a00'.repeat(24)}ffd9`,
  'hex',
);

/** A camera's H.264 with a keyframe in every ten pictures, and a decoder for it that shows what `state.wants`. */
async function ipCamera() {
  const { description, packets } = await encoded({ codec: 'h264', gop: 10 }, 50);
  const all = await decodeAll(description, packets, { backend: 'software' });
  const numberOf = (time) => packets.findIndex(({ timestamp }) => timestamp === time);
  const state = { wants: () => false, shown: [], skipped: [] };
  const decoding = await Decoding.open(
    description,
    { backend: 'software' },
    {
      frame(frame) {
        const number = numberOf(frame.timestamp);
        state.shown.push(packed(frame).equals(all[number].bytes) ? number : 'wrong');
      },
      wants: () => state.wants(),
      skipped: (time) => state.skipped.push(numberOf(time)),
      info: String,
      warn: String,
    },
  );
  onTestFinished(() => decoding.close());
  const catchUp = new CatchUp(decoding);
  const keeper = new GopKeeper();
  const pool = await poolOf({ ...SIZE, format: 'H264' });
  let sent = 0;
  /** Sends the pictures before `end`, of which the decoder gets those from `first`. `waiting` more are in its queue. */
  async function send(first, end, waiting = 0) {
    for (; sent < end; sent++) {
      const packet = packets[sent];
      keeper.add(packet.data, packet.keyframe, { timestamp: packet.timestamp, sourceSequence: sent });
      if (sent < first) continue;
      const frame = await pool.acquire();
      LocalFrame.infoOf(frame).packet = packet.data;
      catchUp.queued({ sequence: frame.sequence + waiting });
      await catchUp.before(frame);
      await decoding.decode(packet, frame.description);
      frame.release();
    }
  }
  const flush = () => decoding.flush().then(() => catchUp.reset());
  return Object.assign(state, { decoding, catchUp, send, flush });
}

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG, 'a decoder', () => {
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
    const two = await play({ codec: 'mjpeg' }, 1, [{ width: 32 }, { width: 64 }], [1, 1]);
    const whole = await play({ codec: 'mjpeg' }, 1, [{ width: 32 }, CROPPER], [1, 1]);
    const inputs = [alone, two, whole].map(({ node }) => node(node('reader0').input).description.width);
    expect(inputs).toEqual([32, 64, 128]);
    const [[expected]] = whole.seen;
    for (const [[{ view, bytes }]] of [alone.seen, two.seen]) {
      expect(view).toEqual(expected.view);
      expect(psnr(bytes, expected.bytes)).toBeGreaterThan(40);
    }
  });

  test.each([
    [{ width: 16, format: 'RGB' }, 'quarter'],
    [{ width: 32, format: 'YUYV' }, 'half'],
    [{ width: 64, format: 'YU24' }, 'raw'],
    [{ width: 16, format: 'GREY' }, 'eighth'],
    [{ width: 24, rotate: 90 }, 'quarter'],
    [{ width: 32, matrix: 'bt709' }, 'half'],
    [{ width: 32, height: 26, fit: 'letterbox' }, 'half'],
    [{ width: 60 }, 'raw'],
  ])('of JPEG gives a reader of %j the same sharp colours from camera.%s', async (reader, decoder) => {
    const bars = `nullsrc=s=128x96,format=yuvj422p,geq='100+50*mod(floor(X/3),2)':'100+50*mod(floor(X/2),2)':'100+50*mod(floor(Y/8),2)'`;
    const jpeg = ffmpeg('-f', 'lavfi', '-i', bars, '-frames:v', 1, '-q:v', 2, '-f', 'mjpeg', '-');
    const small = await playJpeg(jpeg, [reader]);
    const whole = await playJpeg(jpeg, [reader, CROPPER]);
    expect(small.node('reader0').input).toBe(`camera.${decoder}`);
    const [given, expected] = [small, whole].map(({ seen }) => seen[0][0].bytes);
    expect(Math.max(...given.map((value, at) => Math.abs(value - expected[at])))).toBeLessThanOrEqual(3);
  });

  test('of JPEG gives a shrinking reader a rare sampling too', async () => {
    const { seen } = await playJpeg(JPEG_410, [{ width: 64 }]);
    expect(seen[0][0].bytes).toEqual(Buffer.alloc(64 * 48 * 1.5, 128));
  });

  test('gives a reader that joins the present picture, and none that was held back', async () => {
    const camera = await ipCamera();
    await camera.send(0, 17);
    camera.wants = () => true;
    await camera.send(17, 19);
    expect([camera.shown, camera.skipped]).toEqual([[17, 18], Array.from({ length: 17 }, (_, at) => at)]);
  });

  test('that starts twice between two keyframes shows nothing earlier, and still spares itself work', async () => {
    const camera = await ipCamera();
    camera.wants = () => true;
    await camera.send(3, 5);
    await camera.flush();
    await camera.send(7, 9);
    camera.wants = () => false;
    await camera.send(9, 25);
    expect([camera.shown, camera.decoding.status().frames, camera.decoding.backlog]).toEqual([[3, 4, 7, 8], 4, 5]);
  });

  test('has a long queue until it has worked off what it held back', async () => {
    const camera = await ipCamera();
    await camera.send(0, 17);
    camera.wants = () => true;
    await camera.send(17, 23, 100);
    expect(camera.catchUp.queueLength).toBe(512);
    await camera.send(23, 24);
    expect(camera.catchUp.queueLength).toBeUndefined();
  });
});

test('a reader of a stream with no rate keeps its pace when the pictures between are left out', () => {
  const limiter = new RateLimiter(toFrameRate(0.5));
  const times = Array.from({ length: 41 }, (_, at) => BigInt(at) * 100_000_000n);
  expect(times.filter((time) => limiter.wouldAdmit(time) && limiter.admits(time)).map(Number)).toEqual([0, 2e9, 4e9]);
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
