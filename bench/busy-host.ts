// The latency of `framewire run` while it has other work.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { fetchStatus } from 'framewire';
import { stop, type Times, watch } from './daemon.js';
import { type Child, FRAMEWIRE, median, percentile, type Plan, printTable, scriptPath, start } from './processes.js';
import { judge, type Verdict } from './targets.js';

const LOADS = {
  calm: 'only shares',
  work: 'also encodes, records and serves HTTP',
  garbage: 'also collects garbage',
  urgent: 'also collects garbage, with its courier and the consumer at real-time priority',
  neighbour: 'only shares, and another process collects that garbage',
} as const;
type Load = keyof typeof LOADS;

/** The first frames of a turn fall in the host's waking. */
const LEAD_IN = 10;
const TURN_FRAMES = 60;
/** The garbage lives for a second, and the heap takes a few more to reach its size. */
const WARM_UP_FRAMES = 300;

interface Site {
  load: Load;
  socket: string;
  processes: Child[];
  times: Times[];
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

async function openSite(plan: Plan, load: Load): Promise<Site> {
  const directory = mkdtempSync(`${plan.directory}/busy-`);
  const [socket, config] = [`${directory}/raw.sock`, `${directory}/busy.json`];
  const sharing = {
    camera: { type: 'source', device: 'test', resolution: '1280x720', fps: 60, memory: 'memfd' },
    raw: { type: 'socket', input: 'camera', path: socket },
  };
  const work = {
    video: { type: 'encode', input: 'camera', bitrate: '4M', backend: 'software' },
    disk: { type: 'record', input: 'video', path: `${directory}/busy.mp4` },
    web: { type: 'http', input: 'video', port: 0 },
  };
  writeFileSync(config, JSON.stringify({ nodes: { ...sharing, ...(load === 'work' && work) } }));
  const run = (file: string, preload: boolean): Child =>
    start(
      process.execPath,
      ...(preload ? ['--import', scriptPath('garbage')] : []),
      ...[FRAMEWIRE, 'run', file, '-q', '--socket-dir', mkdtempSync(`${directory}/`)],
    );
  const processes = [run(config, load === 'garbage' || load === 'urgent')];
  if (load === 'work') await view(socket);
  if (load === 'neighbour') {
    // The same program, so that V8 has the same settings. Its source stays off, as nobody listens.
    const nodes = { camera: { ...sharing.camera, onDemand: true }, raw: { ...sharing.raw, path: 'idle.sock' } };
    writeFileSync(`${directory}/idle.json`, JSON.stringify({ nodes }));
    processes.push(run(`${directory}/idle.json`, true));
  }
  return { load, socket, processes, times: [] };
}

function raisePriority(thread: number | string): void {
  execFileSync('chrt', ['--fifo', '--pid', '1', String(thread)]);
}

function couriersOf({ pid }: Child): string[] {
  const tasks = `/proc/${pid}/task`;
  return readdirSync(tasks).filter((thread) => readFileSync(`${tasks}/${thread}/comm`, 'utf8') === 'courier\n');
}

/** A site runs only during its turn. */
async function takeTurn(plan: Plan, { load, socket, processes }: Site, frames: number): Promise<Times[]> {
  const consumer = await watch(plan, socket, LEAD_IN + frames);
  if (load === 'urgent') [consumer.pid, ...processes.flatMap(couriersOf)].forEach(raisePriority);
  for (const { pid } of processes) process.kill(pid, 'SIGCONT');
  const times = await consumer.next<Times[]>();
  for (const { pid } of processes) process.kill(pid, 'SIGSTOP');
  return times.slice(LEAD_IN);
}

export async function benchBusyHost(plan: Plan): Promise<Verdict[]> {
  const sites: Site[] = [];
  for (const load of Object.keys(LOADS) as Load[]) {
    if (load === 'urgent' && spawnSync('chrt', ['--fifo', '1', 'true']).status !== 0) {
      console.log('\nThe case with real-time priority is left out: it needs chrt and CAP_SYS_NICE.');
      continue;
    }
    const site = await openSite(plan, load);
    await takeTurn(plan, site, Math.min(plan.frames, WARM_UP_FRAMES));
    sites.push(site);
  }
  for (let turn = 0; turn < (plan.rounds * plan.frames) / TURN_FRAMES; turn++) {
    for (const site of sites) site.times.push(...(await takeTurn(plan, site, TURN_FRAMES)));
  }
  for (const child of sites.flatMap(({ processes }) => processes)) {
    process.kill(child.pid, 'SIGCONT');
    await stop(child);
  }

  const results = sites.map(({ load, times }) => {
    const [capture = [], publish = []] = ([0, 1] as const).map((from) => times.map((frame) => frame[2] - frame[from]));
    return { load: LOADS[load], capture, publish };
  });
  const spread = (latencies: number[]): string =>
    [median(latencies), percentile(latencies, 0.95), percentile(latencies, 0.99)]
      .map((time) => time.toFixed(0))
      .join(' / ');
  console.log(
    '\n`framewire run` with 720p at 60 fps and one C consumer. Latency in µs: median / 95th / 99th percentile.\n',
  );
  printTable(
    ['The host', 'From publishing', 'From capture'],
    results.map(({ load, capture, publish }) => [load, spread(publish), spread(capture)]),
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
