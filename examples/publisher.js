// Publishes frames of its own: a grey that fades in. Usage: node publisher.js [SOCKET]
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { FramePool, Host } from 'framewire';

const pool = await FramePool.create({ width: 640, height: 480, format: 'GREY', fps: 25 });
const host = await Host.listen(process.argv[2], { description: pool.description });
await once(host, 'join');

for (let level = 0; level <= 250; level += 10) {
  const frame = await pool.acquire();
  frame.write(({ planes }) => planes[0]?.fill(level));
  host.publish(frame);
  frame.release();
  await sleep(40);
}
await host.end();
pool.close();
