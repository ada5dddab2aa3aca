// Framewire's host as the commands run it, with a timer in place of a camera. A courier sends each frame. With the role
// "attended" the event loop then has to see it, as for an encoder. Otherwise the courier goes round by itself.
import { once } from 'node:events';
import { FramePool, Host } from 'framewire';
import type * as Allocators from '../dist/memory/allocators.js';
import type * as Frames from '../dist/memory/buffer-frame.js';
import type * as Dispatching from '../dist/memory/dispatch.js';
import type { Loan } from '../dist/memory/loan.js';
import type * as Pools from '../dist/memory/pool.js';
import type { SharedBuffer } from '../dist/memory/shared-buffer.js';
import { ROOT } from './processes.js';
import { endTurn, hostArguments, sayReady, turns } from './script.js';

const { MEMFD } = (await import(`${ROOT}dist/memory/allocators.js`)) as typeof Allocators;
const { LocalFrame } = (await import(`${ROOT}dist/memory/buffer-frame.js`)) as typeof Frames;
const { Dispatch } = (await import(`${ROOT}dist/memory/dispatch.js`)) as typeof Dispatching;
const { Pool } = (await import(`${ROOT}dist/memory/pool.js`)) as typeof Pools;

/** As for a camera: the buffers that its driver is given, and those that its pool starts with. */
const [QUEUED, USUAL] = [4, 6];

const attended = process.argv[2] === 'attended';
const { address, consumers, width, height } = hostArguments();
using samples = await FramePool.create({ width, height, format: 'NV12', memory: 'memfd' });
const sample = LocalFrame.share(await samples.acquire()).content;
using host = await Host.listen(address, { description: sample.description });

let wake = (): void => undefined;
const woken = (): Promise<void> => new Promise((resolve) => (wake = resolve));
const { sizes } = sample.buffer;
const pool = new Pool(
  { sizes, allocate: () => MEMFD.allocate(sizes) },
  { budget: undefined, least: QUEUED, usual: USUAL, onAvailable: () => wake(), onWarning: console.error },
);
await pool.fill();
sayReady();
while (host.consumers < consumers) await once(host, 'join');

let queue: SharedBuffer[] = [];
let [current, held]: (Loan | undefined)[] = [];
let sent = 0;
const arrived = (): Loan => {
  if (!current) (current = pool.lend({ ...sample, buffer: queue.shift() as SharedBuffer })).pin();
  return current;
};
const passed: Dispatching.LapListener = (frames, { queued }) => {
  sent += frames;
  queue = queued;
};
let ring = (): void => undefined;
const dispatch = Dispatch.open(() => ring(), arrived);
if (!dispatch) throw new Error('Cannot start a courier');

for await (const { frames, intervalMs, leadIn } of turns()) {
  const [start, interval] = [process.hrtime.bigint(), BigInt(intervalMs * 1e6)];
  let [before, used]: (NodeJS.CpuUsage | undefined)[] = [];
  for (sent = 0; sent < frames; sent++) {
    if (attended && sent === leadIn) before = process.cpuUsage();
    while (queue.length < QUEUED) {
      const buffer = pool.take(true);
      if (buffer) queue.push(buffer);
      else await woken();
    }
    dispatch.offer({ ...sample, buffer: queue[0] as SharedBuffer }, host as Dispatching.Expecting);
    const lapping = !attended && held !== undefined && dispatch.beginLap(held, queue, passed);
    // A camera's lap has no end. Here one ends with the lead-in and one with the turn, so that the clock can be read.
    dispatch.courier.awaitTime(start + BigInt(sent) * interval, interval, (sent < leadIn ? leadIn : frames) - sent);
    if (sent === leadIn) before ??= process.cpuUsage();
    await new Promise<void>((resolve) => {
      ring = () => {
        used = lapping && before ? process.cpuUsage(before) : undefined;
        resolve();
      };
    });
    dispatch.catchUp();
    const frame = new LocalFrame((held = arrived()));
    host.publish(frame);
    dispatch.finish();
    frame.release();
    held.unpin();
    current = undefined;
  }
  endTurn(used ?? process.cpuUsage(before), []);
}
dispatch.close();
await host.end();
