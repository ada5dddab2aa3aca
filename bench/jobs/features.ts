// Features that no other program here has: the overlay, logs and their replay, and publishing from Python.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FramePoolOptions } from 'framewire';
import { commandMilliseconds, FRAMEWIRE, type Plan, ROOT } from '../processes.js';
import {
  familyMilliseconds,
  FULL_HD,
  grainy,
  has,
  type Job,
  openCamera,
  runArguments,
  startFor,
  webcamJpeg,
} from './job.js';

const FPS = 30;
const RAW_LOG = { width: 640, height: 480 };

/** The CPU milliseconds of a frame in a host with these nodes after its `camera`, at 30 fps. */
async function liveMilliseconds(
  plan: Plan,
  picture: FramePoolOptions,
  pictures: Buffer[],
  nodes: object,
): Promise<{ ours: number; frames: number }> {
  const socket = `${plan.directory}/camera.sock`;
  using camera = await openCamera(socket, picture, pictures);
  let frames = 0;
  const clock = setInterval(() => (frames++, void camera.publish()), 1000 / FPS);
  try {
    await using host = startFor(
      process.execPath,
      ...runArguments(plan, { camera: { type: 'source', device: `socket:${socket}` }, ...nodes }),
    );
    // V8 tidies a host's heap once, after about 8 s.
    await sleep(3000 + 15 * plan.frames);
    const before = { time: familyMilliseconds(host.pid), frames };
    await sleep((500 * plan.frames) / FPS);
    return { ours: (familyMilliseconds(host.pid) - before.time) / (frames - before.frames), frames };
  } finally {
    clearInterval(clock);
  }
}

export const overlay: Job = async (plan) => {
  if (!has('ffmpeg', '-version')) return 'ffmpeg';
  const clip = readFileSync(grainy(plan, 'clip.nv12', FULL_HD, 8, '-pix_fmt nv12 -f rawvideo'));
  const size = clip.length / 8;
  const pictures = Array.from({ length: 8 }, (_, index) => clip.subarray(index * size, (index + 1) * size));
  const { ours } = await liveMilliseconds(plan, { ...FULL_HD, format: 'NV12' }, pictures, {
    motion: { type: 'motion', input: 'camera' },
    boxes: { type: 'overlay', inputs: { video: 'camera', results: 'motion' } },
    out: { type: 'receive', input: 'boxes', frames: 0 },
  });
  return [{ job: 'Motion and its overlay, 1920x1080', unit: 'ms a frame', ours }];
};

export const logAndReplay: Job = async (plan) => {
  if (!has('ffmpeg', '-version') || !has('cjpeg', '-version')) return 'ffmpeg and libjpeg-turbo-progs';
  const jpeg = readFileSync(webcamJpeg(plan, FULL_HD));
  const path = `${plan.directory}/drive.mcap`;
  const { ours, frames } = await liveMilliseconds(plan, { ...FULL_HD, format: 'MJPG' }, [jpeg], {
    log: { type: 'log', input: 'camera', path },
  });
  const picture = readFileSync(grainy(plan, 'picture.yuyv', RAW_LOG, 1, '-pix_fmt yuyv422 -f rawvideo'));
  const raw = await liveMilliseconds(plan, { ...RAW_LOG, format: 'YUYV' }, [picture], {
    log: { type: 'log', input: 'camera', path: `${plan.directory}/raw.mcap` },
  });
  rmSync(`${plan.directory}/raw.mcap`);
  const replay = (count: number): number =>
    commandMilliseconds(process.execPath, FRAMEWIRE, 'receive', '-q', '-d', path, '-f', count);
  const count = Math.floor(frames / 2);
  return [
    { job: 'Logging an MJPEG webcam, 1920x1080', unit: 'ms a frame', ours },
    { job: 'Replaying that log', unit: 'ms a frame', ours: (replay(count + 1) - replay(1)) / count },
    { job: 'Logging YUYV, 640x480', unit: 'ms a frame', ours: raw.ours },
  ];
};

export const publishFromPython: Job = ({ directory, frames }) => {
  execFileSync('make', ['-s', '-C', `${ROOT}clients/c`, `BUILD=${directory}/client`]);
  const library = `${directory}/client/libframewire.so.1`;
  const env = { ...process.env, PYTHONPATH: `${ROOT}clients/python`, FRAMEWIRE_LIBRARY: library };
  const args = ['-B', `${ROOT}bench/publisher.py`, `${directory}/python.sock`, String(frames)];
  const { status, stdout } = spawnSync('/usr/bin/python3', args, { encoding: 'utf8', env });
  if (status !== 0) return 'python3-numpy';
  const [copied = NaN, inPlace = NaN, copy] = JSON.parse(stdout) as number[];
  return [
    {
      job: 'Publishing a 1920x1080 BGR array from Python',
      unit: 'ms a frame',
      ours: copied,
      peer: 'numpy.copyto',
      theirs: copy,
    },
    { job: 'The same, drawn in place', unit: 'ms a frame', ours: inPlace },
  ];
};
