// Commands that run to an end, start-up included.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { commandMilliseconds, FRAMEWIRE, type Plan, ROOT } from '../processes.js';
import { cameraVideo, type Figure, FULL_HD, has, inTurns, type Job, runArguments } from './job.js';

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
  return ['--help', '--version'].map((job, index) => ({ job, unit: 'ms', ours: ours[index] ?? NaN, peer: 'node -e 0', theirs }));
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
