// Undistorting and finding motion in 1080p, beside OpenCV on one thread.
import { spawnSync } from 'node:child_process';
import { FramePool } from 'framewire';
import { Transformer } from 'framewire/image';
import type * as Motion from '../../dist/vision/motion.js';
import { median, missed, type Plan, printTable, ROOT, seeded, start } from '../processes.js';

const { MotionDetector } = (await import(`${ROOT}dist/vision/motion.js`)) as typeof Motion;
const PYTHON = '/usr/bin/python3';
const SIZE = { width: 1920, height: 1080 };
const LENS = {
  ...SIZE,
  model: 'pinhole',
  fx: 1400,
  fy: 1400,
  cx: 955,
  cy: 545,
  distortion: [-0.27, 0.06, 0.001, -0.002, 0],
} as const;
const [TURN, MOTION_TARGET_MS] = [15, 0.3];

export default async function opencv({ frames }: Plan): Promise<void> {
  if (spawnSync(PYTHON, ['-c', 'import cv2']).status !== 0)
    return console.log('\nOpenCV was not measured: install python3-opencv.');
  const peer = start(PYTHON, `${ROOT}bench/opencv.py`, JSON.stringify(LENS));
  const compare = async (name: string, job: string, work: () => unknown, limit = Infinity): Promise<string[]> => {
    const [ours, theirs]: [number[], number[]] = [[], []];
    while (ours.length < frames) {
      peer.input.write(`${job} ${TURN}\n`);
      theirs.push(...(await peer.next<number[]>()));
      for (let count = 0; count < TURN; count++) {
        const began = performance.now();
        await work();
        ours.push(performance.now() - began);
      }
    }
    const [mine, other] = [median(ours), median(theirs)];
    return [
      name,
      missed(mine.toFixed(3), mine < limit),
      other.toFixed(3),
      missed((mine / other).toFixed(2), mine <= other),
    ];
  };

  const [rows, random] = [[] as string[][], seeded(1)];
  for (const format of ['GREY', 'NV12']) {
    const pool = await FramePool.create({ ...SIZE, format, calibration: LENS });
    const transformer = new Transformer({ undistort: true });
    using frame = await pool.acquire();
    frame.write(({ planes }) => planes.forEach((plane) => plane.set(plane.map(() => random(256)))));
    rows.push(await compare(`undistort, ${format}`, format, async () => (await transformer.convert(frame)).release()));
    await transformer.close();
    pool.close();
  }

  // More pictures than the cache holds, each with noise and a block in another place.
  const pictures = Array.from({ length: 16 }, (_, index) =>
    new Uint8Array(SIZE.width * SIZE.height).map((_, at) =>
      (at % SIZE.width) >> 7 === index && at > 1e6 ? 200 : 100 + random(4),
    ),
  );
  const detector = new MotionDetector({ ...SIZE, sensitivity: 0.5, black: 16, zones: [] });
  let count = 0;
  const look = (): unknown => {
    const bytes = pictures[count++ % pictures.length] ?? new Uint8Array();
    return detector.detect({ bytes, offset: 0, step: 1, stride: SIZE.width }, BigInt(count) * 33_333_333n);
  };
  rows.push(await compare('motion, against resize, MOG2 and components', 'boxes', look, MOTION_TARGET_MS));
  rows.push(await compare('motion, against MOG2 alone', 'MOG2', look, MOTION_TARGET_MS));
  peer.stop();
  console.log('\nA 1080p frame, in median milliseconds.\n');
  printTable(['Work', 'Framewire', 'OpenCV', 'Ratio'], rows);
}
