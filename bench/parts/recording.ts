// The cost of software recording beside ffmpeg's, and what it does to a raw consumer.
import { execFileSync, spawnSync } from 'node:child_process';
import { commandMilliseconds, FRAMEWIRE, percentile, type Plan, printTable, start } from '../processes.js';

const TARGET_RATIO = 1.15;
/** The clip is looped, so that it stays in the page cache. */
const CLIP_FRAMES = 60;

/** The settings that Framewire gives x264 for "-b 8M" at 30 fps. */
const X264 =
  '-c:v libx264 -preset ultrafast -tune zerolatency -thread_type slice -bf 0 -g 30 -b:v 8M -maxrate 16M -bufsize 16M';

const cpuOf = (...command: (string | number)[]): number => commandMilliseconds(...command) / 1000;

function benchRecordingCpu({ directory, rounds, frames }: Plan): void {
  if (spawnSync('ffmpeg', ['-version']).status !== 0)
    return console.log('\nRecording was not measured: install ffmpeg.');
  const [clip, file, count] = [`${directory}/clip.y4m`, `${directory}/out.mp4`, 3 * frames];
  const source = `-f lavfi -i testsrc2=size=1920x1080:rate=30 -frames:v ${CLIP_FRAMES} -pix_fmt yuv420p`;
  execFileSync('ffmpeg', ['-v', 'error', ...source.split(' '), clip]);
  const record = [
    'record',
    file,
    '--overwrite',
    '-q',
    '-d',
    clip,
    '--loop',
    '-f',
    count,
    '-b',
    '8M',
    '--backend',
    'software',
  ];
  const encode = ['-v', 'error', '-y', '-stream_loop', -1, '-i', clip, '-frames:v', count, ...X264.split(' ')];
  const runs = Array.from({ length: rounds }, () => ({
    theirs: cpuOf('ffmpeg', ...encode, '-movflags', 'frag_keyframe', file),
    ours: cpuOf(process.execPath, FRAMEWIRE, ...record),
  }));
  const median = (figure: (run: (typeof runs)[number]) => number): number => percentile(runs.map(figure), 0.5);
  const ratio = median(({ ours, theirs }) => ours / theirs);
  console.log(
    `\nRecording ${count} frames of 1080p with x264. CPU seconds, start-up included. The target ratio is ${TARGET_RATIO}.\n`,
  );
  printTable(
    ['Framewire', 'ffmpeg', 'Ratio'],
    [
      [
        median(({ ours }) => ours).toFixed(2),
        median(({ theirs }) => theirs).toFixed(2),
        ratio.toFixed(2) + (ratio > TARGET_RATIO ? ' (missed)' : ''),
      ],
    ],
  );
}

async function benchRecordingBeside({ directory, frames }: Plan): Promise<void> {
  const socket = `${directory}/beside.sock`;
  const run = (...args: (string | number)[]): ReturnType<typeof start> =>
    start(process.execPath, FRAMEWIRE, ...args, '-q');
  run('stream', socket, '-d', 'test', '-r', '720p', '-f', frames, '--wait-for', 2);
  const recorder = run('record', `${directory}/beside.mp4`, '--ipc', socket, '--backend', 'software', '--json');
  const consumer = run('receive', socket, '-f', 0, '--json');
  const [recorded, received] = await Promise.all(
    [recorder, consumer].map((child) => child.next<{ frames_processed: number }>()),
  );
  console.log(
    `\nOf ${frames} frames of 720p30, a raw consumer got ${received?.frames_processed} while a software recording got ` +
      `${recorded?.frames_processed}.${received?.frames_processed === frames ? '' : ' (missed)'}`,
  );
}

export default async function recording(plan: Plan): Promise<void> {
  benchRecordingCpu(plan);
  await benchRecordingBeside(plan);
}
