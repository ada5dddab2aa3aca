// The one policy for a slow reader of video, and the one feed that servers are transports over.
import { FramePool } from 'framewire';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { Backoff, retryAfter } from '../../dist/base/backoff.js';
import { SlowReader } from '../../dist/media/slow-reader.js';
import { Feed } from '../../dist/net/feed.js';

afterEach(() => vi.useRealTimers());

test('a reader past its limit resumes at a keyframe once it is within half, and asks for one only then', () => {
  const heard = [];
  const events = { wantKeyframe: () => heard.push('ask'), skipped: () => heard.push('skip') };
  const reader = new SlowReader({ bytes: 100, milliseconds: Infinity }, events);
  const offers = [
    [true, 0],
    [false, 100],
    [false, 101],
    [true, 60],
    [false, 50],
    [false, 0],
    [true, 0],
  ];
  const taken = offers.map(([keyframe, bytes]) => reader.admits(keyframe, { bytes, milliseconds: 0 }));
  expect(taken).toEqual([true, true, false, false, false, false, true]);
  expect(heard).toEqual(['skip', 'skip', 'ask', 'skip', 'skip']);
});

test('a client that joins a stream which gives no keyframe on request starts from the last one', async () => {
  const pool = await FramePool.create({ width: 16, height: 16, format: 'H264' });
  onTestFinished(() => pool.close());
  vi.useFakeTimers();
  let sink;
  const subscription = { requestKeyframe: vi.fn(), close: vi.fn() };
  const feed = new Feed(
    (given) => ((sink = given), subscription),
    () => (packet) => packet.sourceSequence,
  );
  const give = async (sourceSequence, keyframe) => {
    const frame = await pool.acquire();
    frame.set({ sourceSequence, keyframe, size: 1 });
    sink.frame(frame);
    frame.release();
  };
  const [early, late] = [[], []];
  const readers = [feed.join({ send: (picture) => early.push(picture), end() {} })];
  readers[0].play();
  for (const number of [0, 1, 2]) await give(number, number === 0);
  vi.advanceTimersByTime(5000);
  readers.push(feed.join({ send: (picture) => late.push(picture), end() {} }));
  readers[1].play();
  await give(3, false);
  expect([late, subscription.requestKeyframe.mock.calls.length]).toEqual([[], 2]);
  vi.advanceTimersByTime(800);
  await give(4, false);
  expect([early, late]).toEqual([
    [0, 1, 2, 3, 4],
    [0, 1, 2, 3, 4],
  ]);
  readers.forEach((reader) => reader.close());
  expect(subscription.close).toHaveBeenCalledOnce();
});

test('a back-off doubles up to its longest wait, and follows the advice of a failure or of its cause', () => {
  const backoff = new Backoff(100, 300);
  const refused = new Error('It failed.', { cause: retryAfter(30_000, new Error('Wrong password.')) });
  expect([backoff.next(), backoff.next(), backoff.next(), backoff.next(refused)]).toEqual([100, 200, 300, 30_000]);
  backoff.reset();
  expect(backoff.next()).toBe(100);
});
