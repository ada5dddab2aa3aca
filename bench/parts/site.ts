// The profile `site` on quiet 1080p IP cameras: its CPU beside ffmpeg's, and its memory with four cameras and one model.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fetchStatus } from 'framewire';
import {
  type Child,
  cpuMicroseconds,
  FRAMEWIRE,
  missed,
  type Plan,
  printTable,
  ROOT,
  start,
  sum,
} from '../processes.js';
import { FPS } from '../servers.js';

const TARGET = { main: 1, substream: 0.5, megabytes: 350 };
const CAMERAS = 4;
/** For the compiler to settle, and for the detector to come to rest. */
const WARM_UP_MS = 15_000;

interface Stream {
  host: Child;
  url: string;
}

/** Serves a still scene with a sensor's noise by RTSP. It is encoded once, so serving it costs next to nothing. */
async function startStream(directory: string, size: string, bitrate: string): Promise<Stream> {
  const clip = `${directory}/${size}.h264`;
  const scene = `testsrc2=s=${size}:r=${FPS},trim=end_frame=1,loop=-1:1,lutyuv=y=val*0.7,noise=alls=6:allf=t`;
  const x264 = [
    '-c:v',
    'libx264',
    '-preset',
    'veryfast',
    '-profile:v',
    'main',
    '-bf',
    '0',
    '-g',
    '60',
    '-b:v',
    bitrate,
  ];
  execFileSync('ffmpeg', ['-v', 'error', '-y', '-f', 'lavfi', '-i', scene, '-frames:v', '60', ...x264, clip]);
  const nodes = {
    camera: { type: 'source', device: clip, loop: true, fps: FPS },
    rtsp: { type: 'rtsp', input: 'camera', port: 0 },
  };
  const { host, status } = await startDaemon(`${directory}/${size}`, { nodes });
  return { host, url: (await status()).find(({ url }) => url)?.url ?? '' };
}

interface NodeFigures {
  url?: string;
  pid?: number;
  state: string;
  type: string;
  frames: number;
  dropped?: number;
}

async function startDaemon(
  folder: string,
  config: object,
): Promise<{ host: Child; status: () => Promise<NodeFigures[]> }> {
  mkdirSync(folder, { recursive: true });
  writeFileSync(`${folder}/c.json`, JSON.stringify(config));
  const host = start(process.execPath, FRAMEWIRE, 'run', `${folder}/c.json`, '--socket-dir', folder, '-q');
  const status = async (): Promise<NodeFigures[]> =>
    (await fetchStatus(`${folder}/control.sock`)).details?.['nodes'] as NodeFigures[];
  for (let attempt = 0; attempt < 600; attempt++) {
    if ((await status().catch(() => [])).some(({ url }) => url)) return { host, status };
    await sleep(100);
  }
  throw new Error('The daemon did not start');
}

/** Resident memory, frames included. A page that two processes share counts twice. */
function megabytesOf(pid: number): number {
  return (Number(/^Rss:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'))?.[1]) * 1024) / 1e6;
}

/** Runs a site beside ffmpeg, which records the main stream and decodes five small frames a second. */
async function measure(folder: string, main: string, cameras: object[], seconds: number): Promise<number[]> {
  const detect = { model: `${ROOT}examples/vision-runtime.yaml`, runtime: `${ROOT}examples/vision-runtime.js` };
  const { host, status } = await startDaemon(folder, {
    extends: 'site',
    defaults: { detect, record: { minFree: '1M' } },
    eachCamera: { disk: { clips: { on: { labels: ['square'] } } } },
    cameras: Object.fromEntries(cameras.map((camera, index) => [`camera${index}`, camera])),
    nodes: { rtsp: { port: 0 }, web: { port: 0 } },
  });
  const record = ['-c', 'copy', '-f', 'segment', '-segment_time', 60, `${folder}/ffmpeg%d.mp4`];
  const decode = ['-vf', 'fps=5,scale=640:360', '-f', 'rawvideo', '-y', '/dev/null'];
  const progress = `${folder}/progress`;
  const input = ['-v', 'error', '-progress', progress, '-stats_period', 0.1, '-rtsp_transport', 'tcp', '-i', main];
  const ffmpeg = start('ffmpeg', ...input, ...record, ...decode);
  await sleep(WARM_UP_MS);
  const pids = [...new Set([host.pid, ...(await status()).flatMap(({ pid }) => pid ?? [])])];
  // CPU time is set against the seconds of video that were recorded, so that a side which falls behind gains nothing.
  const spent = async (): Promise<{ cpu: number; video: number }[]> => {
    const recorded = sum((await status()).map(({ type, frames }) => (type === 'record' ? frames : 0)));
    const reached = [...readFileSync(progress, 'utf8').matchAll(/^out_time_us=(\d+)\n/gm)].at(-1)?.[1];
    return [
      { cpu: sum(pids.map(cpuMicroseconds)), video: recorded / FPS },
      { cpu: cpuMicroseconds(ffmpeg.pid), video: Number(reached) / 1e6 },
    ];
  };
  const before = await spent();
  await sleep(1000 * seconds);
  const shares = (await spent()).map(({ cpu, video }, index) => {
    const first = before[index] ?? { cpu, video };
    return (cpu - first.cpu) / 1e4 / (video - first.video);
  });
  const megabytes = sum(pids.map(megabytesOf));
  const nodes = await status();
  const dropped = sum(nodes.map((node) => (node.type === 'decode' ? (node.dropped ?? 0) : 0)));
  if (dropped > 0)
    console.log(`The machine is too busy: the decoders dropped ${dropped} frames, which flatters Framewire.`);
  if (nodes.some(({ state }) => state === 'failed')) throw new Error('A node of the site has failed');
  host.stop();
  ffmpeg.stop();
  await Promise.all([host.ended, ffmpeg.ended]);
  return [...shares, megabytes];
}

export default async function site({ directory, frames }: Plan): Promise<void> {
  if (spawnSync('ffmpeg', ['-version']).status !== 0) return console.log('\nA site was not measured: install ffmpeg.');
  const main = await startStream(directory, '1920x1080', '4M');
  const small = await startStream(directory, '640x360', '500k');
  const plain = { device: main.url };
  const both = { device: main.url, substream: small.url };
  const sites: [name: string, cameras: object[], target: number | undefined][] = [
    ['One camera', [plain], TARGET.main],
    ['One, with a substream', [both], TARGET.substream],
    ['Four, with substreams', Array.from({ length: CAMERAS }, () => both), undefined],
  ];
  const rows: string[][] = [];
  for (const [name, cameras, target] of sites) {
    const [ours = 0, theirs = 0, megabytes = 0] = await measure(
      `${directory}/site${rows.length}`,
      main.url,
      cameras,
      frames / FPS,
    );
    const ratio = ours / theirs;
    rows.push([
      name,
      ours.toFixed(1),
      theirs.toFixed(1),
      missed(ratio.toFixed(2), ratio <= (target ?? Infinity)),
      missed(megabytes.toFixed(0), megabytes <= TARGET.megabytes),
    ]);
  }
  main.host.stop();
  small.host.stop();
  console.log('\nA site of quiet 1080p30 IP cameras. Percent of one core for each camera, and memory in all.\n');
  printTable(['Site', 'Framewire', 'ffmpeg', 'Ratio', 'MB'], rows);
}
