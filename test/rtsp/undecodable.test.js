// When a decoder that gives no picture is reported.
import { expect, onTestFinished, test, vi } from 'vitest';
import { Undecodable } from '../../dist/nodes/decode/undecodable.js';

test('a decoder that drops everything from a keyframe on is reported once, until it gives a picture', () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => vi.useRealTimers());
  const said = [];
  const watch = new Undecodable((message) => said.push(message));
  const troubled = Array.from({ length: 10 }, (_, second) => {
    watch.before(second === 4, second);
    vi.advanceTimersByTime(1000);
    return watch.reason !== undefined;
  });
  watch.decoded();
  expect([troubled.indexOf(true), said.length, watch.reason]).toEqual([7, 1, undefined]);
});
