// Fourteen everyday transforms, beside OpenCV on one thread. bench/transforms.py has OpenCV's side of each.
import { spawnSync } from 'node:child_process';
import { randomFillSync } from 'node:crypto';
import { type Frame, FramePool } from 'framewire';
import { Transformer, type TransformOptions } from 'framewire/image';
import { type Child, median, type Plan, printTable, ROOT, start, sum } from '../processes.js';

const PYTHON = '/usr/bin/python3';
/** OpenCV's YUV formats need even sides, so the last size is odd only in its chroma, and a multiple of nothing. */
const SIZES = [
  [1920, 1080],
  [640, 480],
  [3840, 2160],
  [1366, 770],
] as const;
/** Both sides go round this many pictures, so that the input does not stay in the cache. */
const PICTURES = 4;
const TENSOR = { width: 640, height: 640, fit: 'letterbox', format: 'RGB', layout: 'planar', type: 'float32' } as const;

/** The first word of a name is the input's format. `times` scales the picture. */
const JOBS: Record<string, TransformOptions & { times?: number }> = {
  'NV12 to RGB': { format: 'RGB' },
  'NV12 to BGRA': { format: 'BGRA' },
  'YUYV to BGR': { format: 'BGR' },
  'BGR to RGB': { format: 'RGB' },
  'BGR to I420': { format: 'I420' },
  'BGR to grey': { format: 'GREY' },
  'BGR mirrored': { flip: 'horizontal' },
  'BGR turned by 90': { rotate: 90 },
  'GREY turned by 90': { rotate: 90 },
  'BGR to a half': { times: 1 / 2 },
  'BGR to two thirds': { times: 2 / 3 },
  'BGR enlarged by a half': { times: 3 / 2 },
  'BGR to a tensor': TENSOR,
  'NV12 to a tensor': TENSOR,
};

/** The floor: a transform with no options only copies the picture. */
const COPY = 'BGR copied';

const cell = (ours: number, theirs: number): string => `${ours.toFixed(2)} (${(ours / theirs).toFixed(2)})`;

/** The CPU milliseconds of one call of each side, over all of its threads. */
async function compare(peer: Child, name: string, width: number, height: number, plan: Plan): Promise<number[]> {
  const { times = 1, ...options } = JOBS[name] ?? {};
  const size = times === 1 ? {} : { width: Math.round(width * times), height: Math.round(height * times) };
  using pool = await FramePool.create({ width, height, format: name.replace(/ .*/, '') });
  await using transformer = new Transformer({ ...options, ...size });
  const pictures: Frame[] = [];
  while (pictures.length < PICTURES) {
    const frame = await pool.acquire();
    frame.write(({ planes }) => planes.forEach((plane) => randomFillSync(plane)));
    pictures.push(frame);
  }
  const laps = Math.ceil((plan.frames * 1e5) / (width * height * PICTURES));
  const ourTurn = async (): Promise<number> => {
    const before = process.cpuUsage();
    for (let lap = 0; lap < laps; lap++) for (const frame of pictures) (await transformer.convert(frame)).release();
    const { user, system } = process.cpuUsage(before);
    return (user + system) / 1000 / (laps * PICTURES);
  };
  await ourTurn();
  const ours: number[] = [];
  const theirs: number[] = [];
  for (let round = 0; round < plan.rounds; round++) {
    peer.input.write(`${JSON.stringify([name, width, height, laps * PICTURES])}\n`);
    theirs.push(await peer.next<number>());
    ours.push(await ourTurn());
  }
  for (const frame of pictures) frame.release();
  return [median(ours), median(theirs)];
}

export default async function everyday(plan: Plan): Promise<void> {
  if (spawnSync(PYTHON, ['-c', 'import cv2']).status !== 0)
    return console.log('\nEveryday transforms were not measured: install python3-opencv.');
  const peer = start(PYTHON, `${ROOT}bench/transforms.py`);
  const names = Object.keys(JOBS);
  const columns: string[][] = [];
  for (const [width, height] of SIZES.filter((size) => !plan.size || size.join('x') === plan.size)) {
    const column = [`${width}x${height}`];
    const logarithms: number[] = [];
    for (const name of names) {
      const [ours = NaN, theirs = NaN] = await compare(peer, name, width, height, plan);
      logarithms.push(Math.log(ours / theirs));
      column.push(cell(ours, theirs));
    }
    const mean = Math.exp(sum(logarithms) / names.length);
    const [copy = NaN, theirCopy = NaN] = await compare(peer, COPY, width, height, plan);
    columns.push([...column, `(${mean.toFixed(2)})`, cell(copy, theirCopy)]);
  }
  peer.stop();
  console.log("\nCPU milliseconds a frame, and in brackets the ratio to OpenCV's.\n");
  const [titles = [], ...rows] = ['Transform', ...names, 'Geometric mean', COPY].map((name, row) => [
    name,
    ...columns.map((column) => column[row] ?? ''),
  ]);
  printTable(titles, rows);
}
