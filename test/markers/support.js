// What the marker tests share.
import { existsSync, readFileSync } from 'node:fs';
import { FramePool, Host } from 'framewire';
import { onTestFinished } from 'vitest';
import { generator } from '../../bench/scenes.ts';
import { ROOT, socketPath } from '../support/processes.js';

export * from '../../bench/scenes.ts';

/** Public photos and samples, which are not part of the project. Tests of them are there only when they are. */
export const SAMPLES = `${ROOT}../shared/data/fiducials`;
export const HAS_SAMPLES = existsSync(SAMPLES);
export const sampleJson = (name) => JSON.parse(readFileSync(`${SAMPLES}/${name}`, 'utf8'));

export const APRILGRID = { target_type: 'aprilgrid', tagCols: 5, tagRows: 4, tagSize: 0.03, tagSpacing: 0.3 };
export const CHARUCO = {
  target_type: 'charuco',
  columns: 7,
  rows: 6,
  squareSize: 0.03,
  markerSize: 0.022,
  family: 'aruco4x4_50',
};

export const apart = (a, b) => Math.hypot(...a.map((each, at) => each - b[at]));
export const mean = (values) => values.reduce((sum, each) => sum + each, 0) / values.length;

/** Pictures with no marker in them. */
export function clutter(width, height, seed = 1) {
  const random = generator(seed);
  const levels = Array.from({ length: 4096 }, random);
  const cell = (x, y, side) =>
    levels[
      (Math.floor(x / side) * 131 + Math.floor(y / side) * 977 + Math.floor(x / side) * Math.floor(y / side)) % 4096
    ];
  const shades = {
    blank: () => 128,
    noise: () => 255 * random(),
    'black and white cells': (x, y) => (cell(x, y, 5) > 0.5 ? 220 : 30),
    'a chessboard': (x, y) => (((x >> 4) + (y >> 4)) % 2) * 200,
    'framed squares of grey cells': (x, y) =>
      x % 40 < 8 || y % 40 < 8
        ? 220
        : x % 40 < 12 || y % 40 < 12 || x % 40 >= 36 || y % 40 >= 36
          ? 30
          : 255 * cell(x, y, 3),
    'plain rings': (x, y) => (Math.abs(Math.hypot((x % 40) - 20, (y % 40) - 20) - 12) < 4 ? 30 : 220) + 4 * random(),
  };
  return Object.entries(shades).map(([name, shade]) => [
    name,
    { width, height, data: new Uint8Array(width * height).map((_, at) => shade(at % width, Math.floor(at / width))) },
  ]);
}

/** A frame of a pool, with grey pixels in every byte of its first plane's rows. */
export async function frameOf(pool, { data, width, height }) {
  const frame = await pool.acquire();
  const [{ stride, rowBytes }] = frame.planes;
  frame.write(({ planes: [plane] }) => {
    for (let y = 0; y < height; y++)
      for (let x = 0; x < rowBytes; x++) plane[y * stride + x] = data[y * width + Math.floor((x * width) / rowBytes)];
  });
  return frame;
}

export async function poolOf(options) {
  const pool = await FramePool.create(options);
  onTestFinished(() => pool.close());
  return pool;
}

/** Hosts that show whatever `pictures()` gives for each, with one time of capture, until the test ends. */
export async function show(pictures, options = {}) {
  const [{ width, height }] = pictures();
  const cameras = await Promise.all(
    pictures().map(async () => {
      const pool = await poolOf({ width, height, format: 'GREY', fps: 25, ...options });
      return { pool, host: await Host.listen(socketPath(), { description: pool.description }) };
    }),
  );
  let busy = Promise.resolve();
  const publish = async () => {
    const [timestamp, shown] = [process.hrtime.bigint(), pictures()];
    for (const [at, { pool, host }] of cameras.entries()) {
      const frame = await frameOf(pool, shown[at]);
      frame.set({ timestamp });
      host.publish(frame);
      frame.release();
    }
  };
  const timer = setInterval(() => (busy = busy.then(publish)), 40);
  onTestFinished(async () => {
    clearInterval(timer);
    await busy;
    for (const { host } of cameras) host.close();
  });
  return cameras.map(({ host }) => host.path);
}
