// Reads an IP camera through its source alone, with no graph.
import { onTestFinished } from 'vitest';
import { openSource } from '../../dist/sources/registry.js';

/** Resolves to the first `count` frames, each as its `data` and its facts, and to what the source has logged. */
export async function receive(device, count, options = {}) {
  const said = [];
  const source = await openSource({ device, ...options }, { info: (it) => said.push(it), warn: (it) => said.push(it) });
  onTestFinished(() => source.close());
  const frames = [];
  await new Promise((resolve, reject) => {
    const frame = (given) => {
      const { keyframe, lost, timestamp, width, height } = given;
      const data = given.read(({ planes }) => Buffer.concat(planes));
      if (frames.length < count) frames.push({ data, keyframe, lost, timestamp, width, height });
      if (frames.length === count) resolve();
    };
    source.start({ frame, lost: () => undefined, end: reject }).catch(reject);
  });
  return { frames, said, source };
}
