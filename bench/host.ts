// A host for the benchmark, which like the floor leaves the pixels as they are.
// Usage: host SOCKET CONSUMERS FRAMES WARM_UP FPS. It prints a line as each consumer joins, and then its CPU time.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { FramePool, Host } from 'framewire';

const [socket, ...numbers] = process.argv.slice(2);
const [consumers = 0, frames = 0, warmUp = 0, fps = 0] = numbers.map(Number);

using pool = await FramePool.create({ width: 1920, height: 1080, format: 'NV12', fps, memory: 'memfd' });
using host = await Host.listen(socket, { description: pool.description });
while (host.consumers < consumers) {
  await once(host, 'join');
  console.log('{}');
}

const start = performance.now();
let before = process.cpuUsage();
for (let sequence = 0; sequence < warmUp + frames; sequence++) {
  if (sequence === warmUp) before = process.cpuUsage();
  const frame = await pool.acquire();
  host.publish(frame);
  frame.release();
  await sleep(Math.max(1, Math.ceil(start + ((sequence + 1) * 1000) / fps - performance.now())));
}
const { user, system } = process.cpuUsage(before);
await host.end();
console.log(JSON.stringify({ cpu: (user + system) / frames }));
