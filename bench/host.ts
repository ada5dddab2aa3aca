// A host that can be hurried, on which TypeScript consumers warm up. It is not measured.
import { once } from 'node:events';
import { FramePool, Host, type WritableFrame } from 'framewire';
import { hostArguments, sayReady, takeTurns } from './script.js';

const { address, consumers, width, height } = hostArguments();
using pool = await FramePool.create({ width, height, format: 'NV12', memory: 'memfd' });
using host = await Host.listen(address, { description: pool.description });
sayReady();
while (host.consumers < consumers) await once(host, 'join');

let times: bigint[] = [];

function publish(frame: WritableFrame): void {
  const time = process.hrtime.bigint();
  host.publish(frame);
  frame.release();
  times.push(time);
}

await takeTurns((stamps) => {
  times = stamps;
  void pool.acquire().then(publish);
});
await host.end();
