// Recording 16 IP cameras, beside mediamtx. Both record the same cameras at the same time, to fragmented MP4.
import { existsSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { residentMegabytes, sum } from '../processes.js';
import { MEDIAMTX, startServer } from '../servers.js';
import { cameraVideo, familyMilliseconds, FULL_HD, has, type Job, openCamera, runArguments, startFor } from './job.js';

const NAMES = Array.from({ length: 16 }, (_, index) => `camera${index}`);
const FPS = 30;

function bytesIn(folder: string): number {
  const names = readdirSync(folder, { recursive: true, encoding: 'utf8' });
  return sum(names.map((name) => statSync(`${folder}/${name}`).size));
}

export const recordCameras: Job = async (plan) => {
  if (!existsSync(MEDIAMTX) || !has('ffmpeg', '-version')) return `ffmpeg and ${MEDIAMTX}`;
  const { directory } = plan;
  const { pictures } = cameraVideo(plan, FULL_HD);
  using camera = await openCamera(`${directory}/lens.sock`, { ...FULL_HD, format: 'H264' }, pictures);
  const clock = setInterval(() => void camera.publish(), 1000 / FPS);
  const { host: server, url } = await startServer(
    `${directory}/rtsp.sock`,
    '-d',
    `socket:${directory}/lens.sock`,
    '--rtsp',
    '127.0.0.1:0',
  );

  const record = (folder: string, keys: object): ReturnType<typeof startFor> => {
    const nodes = NAMES.flatMap((name): [string, object][] => [
      [name, { type: 'source', device: url }],
      [
        `${name}-disk`,
        {
          type: 'record',
          input: name,
          path: `${directory}/${folder}/${name}/%Y%m%d-%H%M%S.mp4`,
          segment: '1h',
          ...keys,
        },
      ],
    ]);
    return startFor(process.execPath, ...runArguments(plan, Object.fromEntries(nodes), folder));
  };
  const settings = {
    logLevel: 'error',
    ...Object.fromEntries(['rtsp', 'hls', 'rtmp', 'srt', 'webrtc'].map((protocol) => [protocol, false])),
    pathDefaults: { record: true, recordPath: `${directory}/theirs/%path/%Y-%m-%d_%H-%M-%S-%f`, rtspTransport: 'tcp' },
    paths: Object.fromEntries(NAMES.map((name) => [name, { source: url }])),
  };
  writeFileSync(`${directory}/recorder.yml`, JSON.stringify(settings));
  await using ours = record('ours', {});
  // mediamtx has no event clips, and so keeps nothing from before one.
  await using lean = record('lean', { clips: { before: 0 } });
  await using theirs = startFor(MEDIAMTX, `${directory}/recorder.yml`);

  const seconds = plan.frames / FPS;
  const look = (): number[] => [ours, theirs].map(({ pid }) => familyMilliseconds(pid));
  // The first span is for V8 to optimise, and to tidy its heap.
  await sleep(1000 * seconds);
  const before = look();
  await sleep(1000 * seconds);
  const [mine = NaN, other] = look().map((total, index) => (total - (before[index] ?? NaN)) / seconds);
  const memory = { ours: residentMegabytes(ours.pid), theirs: residentMegabytes(theirs.pid) };
  const leanMemory = { ...memory, ours: residentMegabytes(lean.pid) };
  clearInterval(clock);
  server.stop();
  const share = bytesIn(`${directory}/ours`) / bytesIn(`${directory}/theirs`);
  if (share < 0.75 || share > 1.33) throw new Error(`Framewire recorded ${share.toFixed(2)} times as much as mediamtx`);
  return [
    { job: 'Recording 16 IP cameras', unit: 'ms a second', ours: mine, peer: 'mediamtx', theirs: other },
    { job: 'Recording 16 IP cameras, memory', unit: 'MB', peer: 'mediamtx', ...memory },
    { job: 'The same, with clips.before at 0', unit: 'MB', peer: 'mediamtx', ...leanMemory },
  ];
};
