// Fan-out latency beside the C floor, and the memory of a host that only shares.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { type Child, FRAMEWIRE, percentile, printTable, ROOT, start, startScript, type Plan } from './processes.js';

const FPS = 120;
const WARM_UP = 240;
const FRAME_BYTES = (1920 * 1080 * 3) / 2;
const TARGET_RATIO = 2.5;
const TARGET_MEGABYTES = 80;

interface Sample {
  /** Microseconds from publishing until the last-connected consumer is done. */
  latencies: number[];
  /** The host's microseconds for each frame. */
  cpu: number;
}

async function runFramewire({ directory, frames }: Plan, consumers: number, reading: number): Promise<Sample> {
  const socket = `${directory}/sharing.sock`;
  const host = startScript('host', socket, consumers, frames, WARM_UP, FPS);
  const clients: Child[] = [];
  for (let i = 0; i < consumers; i++) {
    clients.push(startScript('consumer', socket, reading, WARM_UP));
    await host.next();
  }
  const results = await Promise.all(clients.map((client) => client.next<Sample>()));
  return { latencies: results.at(-1)?.latencies ?? [], cpu: (await host.next<Sample>()).cpu };
}

export async function benchLatency(plan: Plan): Promise<void> {
  const floor = `${plan.directory}/floor`;
  execFileSync('cc', ['-O2', '-Wall', '-Wextra', '-Werror', '-o', floor, `${ROOT}bench/floor.c`], { stdio: 'inherit' });
  const cells = [1, 0].flatMap((reading) =>
    [1, 4, 16].map((consumers) => ({ reading, consumers, floor: [] as Sample[], ours: [] as Sample[] })),
  );
  for (let round = 1; round <= plan.rounds; round++) {
    console.error(`Round ${round} of ${plan.rounds}`);
    for (const cell of cells) {
      cell.floor.push(await start(floor, cell.consumers, cell.reading, plan.frames, WARM_UP, FPS, FRAME_BYTES).next());
      cell.ours.push(await runFramewire(plan, cell.consumers, cell.reading));
    }
  }

  const all = (samples: Sample[]): number[] => samples.flatMap((sample) => sample.latencies);
  const both = (cell: (typeof cells)[number], figure: (samples: Sample[]) => number): string =>
    `${figure(cell.ours).toFixed(0)} / ${figure(cell.floor).toFixed(0)}`;
  console.log(`1080p NV12 at ${FPS} fps. Microseconds, Framewire / C floor. The target ratio is ${TARGET_RATIO}.\n`);
  printTable(
    ['Consumers', 'Median latency', 'Ratio', '99th percentile', 'Host CPU a frame', 'Delivered'],
    cells.map((cell) => {
      const ratio = percentile(all(cell.ours), 0.5) / percentile(all(cell.floor), 0.5);
      return [
        `${cell.consumers} ${cell.reading ? 'reading' : 'not reading'}`,
        both(cell, (samples) => percentile(all(samples), 0.5)),
        ratio.toFixed(2) + (ratio > TARGET_RATIO ? ' (missed)' : ''),
        both(cell, (samples) => percentile(all(samples), 0.99)),
        both(cell, (samples) =>
          percentile(
            samples.map((sample) => sample.cpu),
            0.5,
          ),
        ),
        `${((100 * all(cell.ours).length) / all(cell.floor).length).toFixed(1)}%`,
      ];
    }),
  );
}

export async function benchMemory({ directory, frames }: Plan): Promise<void> {
  const socket = `${directory}/memory.sock`;
  const host = start(process.execPath, FRAMEWIRE, 'stream', socket, '-q', '-d', 'test', '-F', FPS, '--memory', 'memfd');
  const receive = (): Promise<unknown> =>
    start(process.execPath, FRAMEWIRE, 'receive', socket, '-q', '--json', '-f', 4 * frames).next();
  await Promise.all([receive(), receive(), receive(), receive()]);
  const status = readFileSync(`/proc/${host.pid}/status`, 'utf8');
  host.stop();
  const megabytes = (key: string): number => (Number(new RegExp(`${key}:\\s+(\\d+)`).exec(status)?.[1]) * 1024) / 1e6;
  const resident = megabytes('VmRSS') - megabytes('RssShmem');
  console.log(
    `\n"framewire stream" after ${4 * frames} frames to 4 consumers: ${resident.toFixed(1)} MB resident, frames aside. ` +
      `The target is ${TARGET_MEGABYTES}${resident > TARGET_MEGABYTES ? ' (missed)' : ''}.`,
  );
}
