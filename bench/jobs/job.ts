// What the whole jobs share: their pictures, a camera that costs nothing, and ways to count CPU time.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { FramePool, type FramePoolOptions, Host } from 'framewire';
import { type Child, cpuMicroseconds, FRAMEWIRE, median, type Plan, start, sum } from '../processes.js';

export interface Size {
  width: number;
  height: number;
}

export const FULL_HD: Size = { width: 1920, height: 1080 };
/** The last is a multiple of nothing but 2. */
export const SIZES: Size[] = [
  FULL_HD,
  { width: 640, height: 480 },
  { width: 3840, height: 2160 },
  { width: 1366, height: 770 },
];
export const nameOf = ({ width, height }: Size): string => `${width}x${height}`;

/** One row of the table. A job that no other program does has no peer. */
export interface Figure {
  job: string;
  unit: string;
  ours: number;
  peer?: string;
  theirs?: number;
  /** Framewire's figure before V8 has optimised its code, where that was measured too. */
  atFirst?: number;
}

/** Resolves to its figures, or to what has to be installed first. */
export type Job = (plan: Plan) => Promise<Figure[] | string> | Figure[] | string;

export const has = (program: string, ...args: string[]): boolean => spawnSync(program, args).status === 0;

/** Has ffmpeg write a moving scene with a sensor's grain, unless the file is there. Returns the file's path. */
export function grainy({ directory }: Plan, name: string, size: Size, frames: number, options: string): string {
  const path = `${directory}/${nameOf(size)}-${name}`;
  const scene = `-v error -f lavfi -i testsrc2=size=${nameOf(size)}:rate=30,noise=alls=6:allf=t -frames:v ${frames}`;
  if (!existsSync(path)) execFileSync('ffmpeg', [...`${scene} ${options}`.split(' '), path]);
  return path;
}

/** A picture of that scene as a USB webcam codes it. FFmpeg's own 4:2:2 has sampling factors that no webcam uses. */
export function webcamJpeg(plan: Plan, size: Size): string {
  const path = `${plan.directory}/${nameOf(size)}-webcam.jpeg`;
  const picture = grainy(plan, 'picture.ppm', size, 1, '-pix_fmt rgb24');
  execFileSync('cjpeg', ['-quality', '80', '-sample', '2x1', '-outfile', path, picture]);
  return path;
}

/** Cuts bytes ahead of each occurrence of a marker, which is given in hexadecimal. */
function cutAt(bytes: Buffer, marker: string): Buffer[] {
  const starts = [];
  for (let at = 0; at >= 0; at = bytes.indexOf(marker, at + 1, 'hex')) starts.push(at);
  return starts.map((at, index, all) => bytes.subarray(at, all[index + 1]));
}

/** A second of H.264 as an IP camera makes it: High profile, no B-frames, and 4 Mbit/s at 1080p. */
export function cameraVideo(plan: Plan, size: Size): { path: string; pictures: Buffer[] } {
  const bitrate = 2 * size.width * size.height;
  const rate = `-b:v ${bitrate} -maxrate ${bitrate} -bufsize ${bitrate}`;
  const path = grainy(
    plan,
    'camera.h264',
    size,
    30,
    `-c:v libx264 -preset superfast -bf 0 -aud 1 -pix_fmt yuv420p ${rate}`,
  );
  return { path, pictures: cutAt(readFileSync(path), '0000000109') };
}

interface Camera extends Disposable {
  publish(): Promise<void>;
  change(picture: FramePoolOptions, pictures: readonly Buffer[]): Promise<void>;
}

/** A host in this process that publishes the same pictures over and over. Only the first of an H.264 clip is a keyframe. */
export async function openCamera(
  socket: string,
  picture: FramePoolOptions,
  pictures: readonly Buffer[],
): Promise<Camera> {
  let pool = await FramePool.create({ ...picture, fps: 30 });
  const host = await Host.listen(socket);
  let count = 0;
  return {
    async publish() {
      const index = count++ % pictures.length;
      const bytes = pictures[index] ?? Buffer.alloc(0);
      using frame = await pool.acquire();
      frame.write(({ planes }) =>
        planes.reduce((at, plane) => (plane.set(bytes.subarray(at, at + plane.length)), at + plane.length), 0),
      );
      if (pool.description.compressed) frame.set({ size: bytes.length, keyframe: index === 0 });
      host.publish(frame);
    },
    async change(nextPicture, nextPictures) {
      const next = await FramePool.create({ ...nextPicture, fps: 30 });
      pool.close();
      pool = next;
      pictures = nextPictures;
      count = 0;
    },
    [Symbol.dispose]() {
      host.close();
      pool.close();
    },
  };
}

/** Writes a configuration, and returns the arguments of Node that run it. */
export function runArguments({ directory }: Plan, nodes: object, name = 'job'): string[] {
  const path = `${directory}/${name}.json`;
  writeFileSync(path, JSON.stringify({ nodes }));
  return [FRAMEWIRE, 'run', path, '-q'];
}

/** A process that is ended, and waited for, with its scope. */
export function startFor(program: string, ...args: (string | number)[]): Child & AsyncDisposable {
  const child = start(program, ...args);
  return {
    ...child,
    [Symbol.asyncDispose]: async () => {
      child.stop();
      await child.ended;
    },
  };
}

/** The CPU milliseconds so far of a process and its children. */
export function familyMilliseconds(pid: number): number {
  const childrenOf = (task: string): string[] =>
    readFileSync(`/proc/${pid}/task/${task}/children`, 'utf8').match(/\d+/g) ?? [];
  const children = readdirSync(`/proc/${pid}/task`).flatMap(childrenOf).map(Number);
  return cpuMicroseconds(pid) / 1000 + sum(children.map(familyMilliseconds));
}

/** The medians of several measures, which take turns. */
export async function inTurns({ rounds }: Plan, ...measures: (() => Promise<number> | number)[]): Promise<number[]> {
  const results = measures.map((): number[] => []);
  for (let round = 0; round < rounds; round++)
    for (const [index, measure] of measures.entries()) results[index]?.push(await measure());
  return results.map(median);
}
