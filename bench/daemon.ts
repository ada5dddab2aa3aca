// The figures that need the real command: latency while the host is busy, its memory, and how soon it starts.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { fetchStatus } from 'framewire';
import { buildCConsumer } from './contenders.js';
import {
  type Child,
  FRAMEWIRE,
  median,
  percentile,
  type Plan,
  printTable,
  residentMegabytes,
  scriptPath,
  start,
} from './processes.js';
import { judge, type Verdict } from './targets.js';

/** When a frame was captured, when it was published, and when the consumer had it, in microseconds. */
type Times = [captured: number, published: number, done: number];

const PATTERN = ['-q', '-d', 'test', '--memory', 'memfd'];
const LOADS = ['only shares', 'also encodes, records and serves HTTP', 'also collects garbage'] as const;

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

/** Starts to watch the host's live MP4, and resolves once that flows. */
async function view(socket: string): Promise<void> {
  for (let attempt = 0; attempt < 600; attempt++, await sleep(100)) {
    const status = await fetchStatus(socket).catch(() => undefined);
    const url = (status?.details?.['nodes'] as { url?: string }[] | undefined)?.find((node) => node.url)?.url;
    if (!url) continue;
    return new Promise((resolve, reject) => {
      get(`${url}stream.mp4`, (response) => {
        if (response.statusCode !== 200) reject(new Error(`${url}stream.mp4 gave ${response.statusCode}`));
        response.on('data', () => resolve()).on('error', reject);
      }).on('error', reject);
    });
  }
  throw new Error('The host did not start to serve HTTP');
}

async function runUnder(plan: Plan, load: (typeof LOADS)[number], round: number): Promise<Times[]> {
  const [socket, config] = [`${plan.directory}/busy.sock`, `${plan.directory}/busy.json`];
  const sharing = {
    camera: { type: 'source', device: 'test', resolution: '1280x720', fps: 60, memory: 'memfd' },
    raw: { type: 'socket', input: 'camera', path: socket },
  };
  const work = {
    video: { type: 'encode', input: 'camera', bitrate: '4M', backend: 'software' },
    disk: { type: 'record', input: 'video', path: `${plan.directory}/busy-${round}.mp4` },
    web: { type: 'http', input: 'video', port: 0 },
  };
  writeFileSync(config, JSON.stringify({ nodes: { ...sharing, ...(load === LOADS[1] && work) } }));
  const preload = load === LOADS[2] ? ['--import', scriptPath('garbage')] : [];
  const host = start(process.execPath, ...preload, FRAMEWIRE, 'run', config, '-q', '--socket-dir', plan.directory);
  if (load === LOADS[1]) await view(socket);
  const frames = Math.ceil(0.6 * plan.frames);
  const times = await (await watch(plan, socket, frames)).next<Times[]>();
  await stop(host);
  // The first of them fall in the host's start-up.
  return times.slice(frames / 6);
}

export async function benchBusyHost(plan: Plan): Promise<Verdict[]> {
  const cases = LOADS.map((load) => ({ load, times: [] as Times[] }));
  for (let round = 0; round < plan.rounds; round++) {
    for (const { load, times } of cases) times.push(...(await runUnder(plan, load, round)));
  }
  const results = cases.map(({ load, times }) => {
    const [capture = [], publish = []] = ([0, 1] as const).map((from) => times.map((frame) => frame[2] - frame[from]));
    return { load, capture, publish };
  });
  const both = (latencies: number[]): string =>
    `${median(latencies).toFixed(0)} / ${percentile(latencies, 0.99).toFixed(0)}`;
  console.log('\n`framewire run` with 720p at 60 fps and one C consumer. Latency in µs: median / 99th percentile.\n');
  printTable(
    ['The host', 'From publishing', 'From capture'],
    results.map(({ load, capture, publish }) => [load, both(publish), both(capture)]),
  );
  const [calm, ...others] = results;
  return others.flatMap((busy) =>
    (['publish', 'capture'] as const).map((from) => {
      const ratio = percentile(busy[from], 0.99) / percentile(calm?.[from] ?? [], 0.99);
      return judge(
        `99th percentile from ${from}, when the host ${busy.load}`,
        'at most 2x',
        [ratio],
        (times) => times <= 2,
      );
    }),
  );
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
    target: 'at most 65 MB',
    result: `${megabytes.toFixed(1)} MB`,
    held: megabytes <= 65 ? 'Yes' : '**No**',
  };
}

export async function benchLaunch(plan: Plan): Promise<Verdict> {
  const now = (): number => Number(process.hrtime.bigint()) / 1000;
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
