// The real command's memory, and how soon it starts.
import { spawnSync } from 'node:child_process';
import { buildCConsumer } from './contenders.js';
import { type Child, FRAMEWIRE, median, now, type Plan, residentMegabytes, start } from './processes.js';
import { judge, type Verdict } from './targets.js';

/** When a frame was captured, when it was published, and when the consumer had it, in microseconds. */
type Times = [captured: number, published: number, done: number];

const PATTERN = ['-q', '-d', 'test:still', '--memory', 'memfd'];

/** Starts a C consumer, and waits until that is waiting for the host. */
async function watch(plan: Plan, socket: string, frames: number): Promise<Child> {
  const consumer = start(buildCConsumer(plan), 'watch', socket, frames);
  await consumer.next();
  return consumer;
}

async function stop(host: Child): Promise<void> {
  host.stop();
  await host.ended;
}

export async function benchMemory(plan: Plan): Promise<Verdict> {
  const [socket, frames] = [`${plan.directory}/memory.sock`, 3 * plan.frames];
  const consumers = await Promise.all([1, 2, 3, 4].map(() => watch(plan, socket, frames)));
  const host = start(process.execPath, FRAMEWIRE, 'stream', socket, ...PATTERN, '-F', 125);
  await Promise.all(consumers.map((consumer) => consumer.next()));
  const megabytes = residentMegabytes(host.pid);
  await stop(host);
  return {
    figure: `Resident memory of \`framewire stream\` after ${frames} frames to 4 consumers`,
    target: 'at most 60 MB',
    result: `${megabytes.toFixed(1)} MB`,
    held: megabytes <= 60 ? 'Yes' : '**No**',
  };
}

export async function benchLaunch(plan: Plan): Promise<Verdict> {
  const [socket, bare, ours] = [`${plan.directory}/launch.sock`, [] as number[], [] as number[]];
  for (let round = 0; round < 5 * plan.rounds - 3; round++) {
    const consumer = await watch(plan, socket, 1);
    const begun = now();
    spawnSync(process.execPath, ['-e', '0']);
    const launched = now();
    const host = start(process.execPath, FRAMEWIRE, 'stream', socket, ...PATTERN);
    const [times] = await consumer.next<[Times]>();
    await stop(host);
    bare.push(launched - begun);
    ours.push(times[2] - launched);
  }
  const verdict = judge(
    'Launch to the first frame at a waiting consumer',
    'at most 4x `node -e 0`',
    [median(ours) / median(bare)],
    (times) => times <= 4,
  );
  return {
    ...verdict,
    result: `${verdict.result}: ${[ours, bare].map((times) => (median(times) / 1000).toFixed(0)).join(' / ')} ms`,
  };
}
