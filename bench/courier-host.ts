// Framewire's host as the commands run it: a courier sends each frame, and the event loop keeps the books afterwards.
import { once } from 'node:events';
import { FramePool, Host } from 'framewire';
import type * as Frames from '../dist/memory/buffer-frame.js';
import type * as Dispatching from '../dist/memory/dispatch.js';
import type { Loan } from '../dist/memory/loan.js';
import { ROOT } from './processes.js';
import { endTurn, hostArguments, sayReady, turns } from './script.js';

const { LocalFrame } = (await import(`${ROOT}dist/memory/buffer-frame.js`)) as typeof Frames;
const { Dispatch } = (await import(`${ROOT}dist/memory/dispatch.js`)) as typeof Dispatching;

const { address, consumers, width, height } = hostArguments();
using pool = await FramePool.create({ width, height, format: 'NV12', memory: 'memfd' });
using host = await Host.listen(address, { description: pool.description });
sayReady();
while (host.consumers < consumers) await once(host, 'join');

let wake = (): void => undefined;
let loan: Loan;
let sentAt: bigint | undefined;
const dispatch = Dispatch.open(
  () => wake(),
  () => loan,
);
if (!dispatch) throw new Error('Cannot start a courier');
const { courier } = dispatch;
// The courier reads the clock just before it sends, as the other hosts do.
const unload = courier.unload.bind(courier);
Object.defineProperty(courier, 'unload', {
  value: (parcel: number, lanes: Int32Array) => (sentAt = unload(parcel, lanes)),
});

for await (const { frames, intervalMs, leadIn } of turns()) {
  const [stamps, interval] = [[] as bigint[], BigInt(intervalMs * 1e6)];
  let before = process.cpuUsage();
  for (let due = process.hrtime.bigint(); stamps.length < frames; due += interval) {
    if (stamps.length === leadIn) before = process.cpuUsage();
    const frame = await pool.acquire();
    loan = LocalFrame.share(frame);
    sentAt = undefined;
    dispatch.offer(loan.content, host as Parameters<typeof dispatch.offer>[1]);
    courier.awaitTime(due);
    await new Promise<void>((resolve) => (wake = resolve));
    const time = process.hrtime.bigint();
    host.publish(frame);
    dispatch.finish();
    frame.release();
    stamps.push(sentAt ?? time);
  }
  endTurn(before, stamps);
}
dispatch.close();
await host.end();
