// What it costs to share a GStreamer pipeline's frames: as a gst: source, and through a pipe, beside the pipeline alone.
import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'framewire';
import { cpuMicroseconds, FRAMEWIRE, type Plan, printTable, sum } from '../processes.js';

const FPS = 30;
const WARM_UP = 30;
const PIPELINE = `videotestsrc is-live=true pattern=black ! video/x-raw,format=I420,width=1920,height=1080,framerate=${FPS}/1`;

const launch = (ending: string): ChildProcess =>
  spawn('gst-launch-1.0', ['-q', ...`${PIPELINE} ! ${ending}`.split(' ')], { stdio: ['ignore', 'pipe', 'ignore'] });

function cpuOf(processes: readonly ChildProcess[]): number {
  const withChildren = (pid = 0): number[] => [
    pid,
    ...readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).map(Number),
  ];
  return sum(processes.flatMap(({ pid }) => withChildren(pid)).map(cpuMicroseconds));
}

/** Microseconds of CPU for each frame's time, in all of the processes. `wait` lets so many frames pass. */
async function measure(
  processes: ChildProcess[],
  frames: number,
  wait: (frames: number) => Promise<void>,
): Promise<number> {
  try {
    await wait(WARM_UP);
    const before = cpuOf(processes);
    await wait(frames);
    return (cpuOf(processes) - before) / frames;
  } finally {
    await Promise.all(processes.map((child) => (child.kill() ? once(child, 'exit') : Promise.resolve([]))));
  }
}

async function shared(socket: string, frames: number, feeder?: ChildProcess): Promise<number> {
  const device = feeder ? '-' : `gst:${PIPELINE}`;
  const host = spawn(process.execPath, [FRAMEWIRE, 'stream', socket, '-d', device], {
    stdio: [feeder?.stdout ?? 'ignore', 'ignore', 'ignore'],
  });
  const connecting = connect(socket, { mode: 'queue', timeout: 120_000 });
  try {
    return await measure(feeder ? [host, feeder] : [host], frames, async (count) => {
      const client = await connecting;
      for (let taken = 0; taken < count; taken++) (await client.next())?.release();
    });
  } finally {
    (await connecting).close();
  }
}

export default async function pipeline({ directory, frames }: Plan): Promise<void> {
  if (spawnSync('gst-inspect-1.0', ['y4menc']).status !== 0)
    return console.log('\nA pipeline was not measured: install gstreamer1.0-tools and gstreamer1.0-plugins-good.');
  const rows = [
    [
      'The pipeline alone, into fakesink',
      await measure([launch('fakesink')], frames, (count) => sleep((1000 * count) / FPS)),
    ],
    ['-d gst:PIPELINE', await shared(`${directory}/gst.sock`, frames)],
    [
      'gst-launch-1.0 through a pipe, into -d -',
      await shared(`${directory}/pipe.sock`, frames, launch('y4menc ! fdsink')),
    ],
  ] as const;
  console.log(
    `\nA live 1080p pipeline at ${FPS} fps, shared with one consumer. Microseconds of CPU a frame, without the consumer.\n`,
  );
  printTable(
    ['Way', 'CPU'],
    rows.map(([way, cpu]) => [way, cpu.toFixed(0)]),
  );
}
