// Commands that run to an end, start-up included.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { commandMilliseconds, FRAMEWIRE, type Plan } from '../processes.js';
import { cameraVideo, type Figure, FULL_HD, grainy, has, inTurns, type Job } from './job.js';

const framewire = (...args: (string | number)[]): number => commandMilliseconds(process.execPath, FRAMEWIRE, ...args);
const ffmpeg = (...args: string[]): number => commandMilliseconds('ffmpeg', '-v', 'error', '-y', ...args);

function longVideo(plan: Plan, seconds: number): string {
  const path = `${plan.directory}/${seconds}s.h264`;
  writeFileSync(path, Buffer.concat(Array<Buffer>(seconds).fill(readFileSync(cameraVideo(plan, FULL_HD).path))));
  return path;
}

export const launch: Job = async (plan) => {
  const runs = ['--help', '--version'].map((flag) => () => framewire(flag));
  const bare = (): number => commandMilliseconds(process.execPath, '-e', 0);
  const [theirs, ...ours] = await inTurns({ ...plan, rounds: 3 * plan.rounds }, bare, ...runs);
  return ['--help', '--version'].map((job, index) => ({
    job,
    unit: 'ms',
    ours: ours[index] ?? NaN,
    peer: 'node -e 0',
    theirs,
  }));
};

export const convert: Job = async (plan) => {
  if (!has('ffmpeg', '-version')) return 'ffmpeg';
  const out = `${plan.directory}/converted.mp4`;
  const figures: Figure[] = [];
  for (const seconds of [10, 300]) {
    const input = longVideo(plan, seconds);
    const [ours = NaN, theirs] = await inTurns(
      plan,
      () => (rmSync(out, { force: true }), framewire('convert', input, out)),
      () => (rmSync(out), ffmpeg('-i', input, '-c', 'copy', out)),
    );
    figures.push({ job: `convert, ${seconds} s of 1080p`, unit: 'ms', ours, peer: 'ffmpeg -c copy', theirs });
  }
  return figures;
};

export const exportFootage: Job = async (plan) => {
  if (!has('ffmpeg', '-version')) return 'ffmpeg';
  const [folder, out, list] = ['footage', 'exported.mp4', 'list.txt'].map((name) => `${plan.directory}/${name}`) as [
    string,
    string,
    string,
  ];
  const coding = ['-b', '4M', '--rate-control', 'cbr', '--backend', 'software'];
  const clip = grainy(plan, 'clip.y4m', { width: 640, height: 360 }, 30, '-pix_fmt yuv420p');
  mkdirSync(folder);
  framewire(
    'record',
    `${folder}/%Y%m%d-%H%M%S.mp4`,
    '-q',
    '-d',
    clip,
    '--loop',
    '-f',
    600,
    '--segment',
    '5s',
    ...coding,
  );
  writeFileSync(
    list,
    readdirSync(folder)
      .filter((name) => name.endsWith('.mp4'))
      .map((name) => `file footage/${name}\n`)
      .join(''),
  );
  const span = ['--from', new Date(Date.now() - 36e5).toISOString(), '--to', new Date(Date.now() + 36e5).toISOString()];
  const [ours = NaN, theirs] = await inTurns(
    plan,
    () => framewire('export', out, folder, ...span, '--overwrite', '-q'),
    () => ffmpeg('-f', 'concat', '-i', list, '-c', 'copy', out),
  );
  return [{ job: 'export, 20 s at 4 Mbit/s', unit: 'ms', ours, peer: 'ffmpeg -c copy', theirs }];
};
