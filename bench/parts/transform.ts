// 1080p to a 640x640 RGB letterbox, beside ffmpeg's scaler and GStreamer's videoconvertscale.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { type Frame, FramePool } from 'framewire';
import { Transformer } from 'framewire/image';
import { type Plan, printTable } from '../processes.js';

const TARGET_RATIO = 2;
const WARM_UP_FRAMES = 100;
const LETTERBOX = { width: 640, height: 640, fit: 'letterbox', format: 'RGB3' } as const;
/** The bytes of the result that are not padding. */
const CONTENT = [140 * 640 * 3, 500 * 640 * 3] as const;
const INPUTS = [
  { format: 'NV12', ffmpeg: 'nv12', gstreamer: 'nv12' },
  { format: 'YUYV', ffmpeg: 'yuyv422', gstreamer: 'yuy2' },
] as const;
/** Fine detail everywhere, which shows aliasing. */
const SCENE = 'mandelbrot=size=1920x1080:start_scale=0.004:inner=convergence';

type Input = (typeof INPUTS)[number] & { file: string };

interface Contender {
  name: string;
  /** Whether the target is measured against it. The others skip samples, and are listed for comparison. */
  rival?: boolean;
  /** CPU milliseconds for so many frames. */
  time(frames: number): Promise<number> | number;
  picture(): Promise<Uint8Array> | Uint8Array;
}

const words = (text: string): string[] => text.split(' ');

/** User and system milliseconds. */
function cpuOf(command: string[]): number {
  const { status, stderr } = spawnSync('bash', ['-c', 'TIMEFORMAT="%3U %3S"; time "$@" >/dev/null', '-', ...command], {
    encoding: 'utf8',
    env: { ...process.env, LC_ALL: 'C' },
  });
  if (status !== 0) throw new Error(`${command.join(' ')} failed: ${stderr}`);
  return stderr
    .trim()
    .split(/\s+/)
    .slice(-2)
    .reduce((sum, seconds) => sum + 1000 * Number(seconds), 0);
}

/** A program that repeats one frame from memory. What it spends when it only repeats the frame is taken off. */
function program(
  name: string,
  rival: boolean,
  command: (frames: number, work: boolean, keep: boolean) => string[],
): Contender {
  return {
    name,
    rival,
    time: (frames) => cpuOf(command(frames, true, false)) - cpuOf(command(frames, false, false)),
    picture() {
      const [file = '', ...args] = command(1, true, true);
      return execFileSync(file, args, { maxBuffer: 2 ** 24 });
    },
  };
}

function ffmpeg(input: Input, flags: string, rival: boolean): Contender {
  const filters = `,scale=640:360:flags=${flags}:in_color_matrix=bt709,format=rgb24,pad=640:640:0:140:0x727272`;
  return program(`ffmpeg, ${flags}`, rival, (frames, work, keep) => [
    ...words(`ffmpeg -v error -filter_threads 1 -f rawvideo -s 1920x1080 -pix_fmt ${input.ffmpeg} -i`),
    input.file,
    ...words(`-vf loop=${frames - 1}:1${work ? filters : ''} -f ${keep ? 'rawvideo' : 'null'} -`),
  ]);
}

function gstreamer(input: Input, method: string, rival: boolean): Contender {
  const caps = 'video/x-raw,format=RGB,width=640,height=640,pixel-aspect-ratio=1/1';
  return program(`GStreamer, ${method}`, rival, (frames, work, keep) => [
    ...words('gst-launch-1.0 -q filesrc'),
    `location=${input.file}`,
    ...words(`! rawvideoparse format=${input.gstreamer} width=1920 height=1080 colorimetry=bt709`),
    ...words(`! imagefreeze num-buffers=${frames}`),
    ...(work ? words(`! videoconvertscale method=${method} add-borders=true n-threads=1 ! ${caps}`) : []),
    ...words(keep ? '! fdsink' : '! fakesink'),
  ]);
}

/** Counts every thread of this process, so the hand-over to the thread pool and back is included. */
function framewire(frame: Frame, transformer: Transformer): Contender {
  return {
    name: `Framewire, ${transformer.status().backend}`,
    async time(frames) {
      // Compiling the JavaScript is a cost of starting, which is left out for the others too.
      for (let count = 0; count < WARM_UP_FRAMES; count++) (await transformer.convert(frame)).release();
      const before = process.cpuUsage();
      for (let count = 0; count < frames; count++) (await transformer.convert(frame)).release();
      const { user, system } = process.cpuUsage(before);
      return (user + system) / 1000;
    },
    async picture() {
      using result = await transformer.convert(frame);
      return result.read(({ planes }) => Uint8Array.from(planes[0] ?? []));
    },
  };
}

function psnr(picture: Uint8Array, ideal: Uint8Array): number {
  const errors = picture.subarray(...CONTENT).reduce((sum, value, at) => sum + (value - (ideal[at] ?? 0)) ** 2, 0);
  return 10 * Math.log10((255 ** 2 * ideal.length) / errors);
}

async function measure(input: Input, ideal: Uint8Array, { rounds, frames }: Plan): Promise<void> {
  using pool = await FramePool.create({ width: 1920, height: 1080, format: input.format });
  using frame = await pool.acquire();
  const bytes = readFileSync(input.file);
  frame.write(({ planes }) =>
    planes.reduce((at, plane) => (plane.set(bytes.subarray(at, at + plane.length)), at + plane.length), 0),
  );
  await using chosen = new Transformer(LETTERBOX);
  await using software = new Transformer({ ...LETTERBOX, backend: 'software' });
  for (const transformer of [chosen, software]) await transformer.prepare(frame.description);
  const hasGstreamer = spawnSync('gst-inspect-1.0', ['videoconvertscale']).status === 0;
  if (!hasGstreamer)
    console.log('GStreamer was not measured: install gstreamer1.0-tools and the base and good plugins, 1.22 or later.');
  const contenders = [
    ...[chosen, software].map((transformer) => framewire(frame, transformer)),
    ffmpeg(input, 'area', true),
    ffmpeg(input, 'bilinear', true),
    ffmpeg(input, 'fast_bilinear', false),
    ...(hasGstreamer ? [gstreamer(input, 'bilinear2', true), gstreamer(input, 'bilinear', false)] : []),
  ];

  const best = contenders.map(() => Infinity);
  for (let round = 0; round < rounds; round++) {
    for (const [index, contender] of contenders.entries()) {
      best[index] = Math.min(best[index] ?? Infinity, (await contender.time(frames)) / frames);
    }
  }
  const ratios = best.map((time) => time / (best[0] ?? NaN));
  const rows = [];
  for (const [index, contender] of contenders.entries()) {
    const quality = psnr(await contender.picture(), ideal).toFixed(1);
    rows.push([contender.name, best[index]?.toFixed(2) ?? '', ratios[index]?.toFixed(1) ?? '', quality]);
  }
  console.log(`\n1080p ${input.format} to a 640x640 RGB letterbox, best of ${rounds} x ${frames} frames:\n`);
  printTable(['Scaler', 'CPU ms a frame', 'Ratio', 'PSNR, dB'], rows);
  const least = Math.min(...ratios.filter((_, index) => contenders[index]?.rival));
  const verdict = least >= TARGET_RATIO ? 'met' : 'MISSED';
  console.log(
    `\nThe fastest of like quality takes ${least.toFixed(1)} times as long. Target ${TARGET_RATIO}: ${verdict}.`,
  );
}

export default async function benchTransform(plan: Plan): Promise<void> {
  if (spawnSync('ffmpeg', ['-version']).status !== 0)
    return console.log('\nTransforms were not measured: install ffmpeg.');
  const make = (from: string[], filters: string, to: string): Buffer =>
    execFileSync('ffmpeg', ['-v', 'error', ...from, '-frames:v', '1', '-vf', filters, '-f', 'rawvideo', to], {
      maxBuffer: 2 ** 24,
    });
  const original = `${plan.directory}/scene.rgb`;
  make(['-f', 'lavfi', '-i', SCENE], 'format=rgb24', original);
  const scene = [...words('-f rawvideo -s 1920x1080 -pix_fmt rgb24 -i'), original];
  // The yardstick is none of the contenders' filters: Lanczos, from the picture before its chroma was subsampled.
  const ideal = make(scene, 'format=gbrp,scale=640:360:flags=lanczos+accurate_rnd+full_chroma_int,format=rgb24', '-');
  for (const input of INPUTS) {
    const file = `${plan.directory}/scene.${input.ffmpeg}`;
    make(scene, `scale=out_color_matrix=bt709:flags=area+accurate_rnd,format=${input.ffmpeg}`, file);
    await measure({ ...input, file }, ideal, plan);
  }
}
