// A host that decodes or encodes for a consumer, beside GStreamer and ffmpeg. Start-up is left out on both sides.
import { readFileSync } from 'node:fs';
import { connect, type FramePoolOptions } from 'framewire';
import { commandMilliseconds, type Plan } from '../processes.js';
import {
  cameraVideo,
  familyMilliseconds,
  type Figure,
  grainy,
  has,
  inTurns,
  type Job,
  nameOf,
  openCamera,
  runArguments,
  type Size,
  SIZES,
  startFor,
  webcamJpeg,
} from './job.js';

/** libjpeg's quality for Framewire's default `qp`. With the same tables, the two sides have the same PSNR. */
const QUALITY = 85;

interface Contest {
  picture: FramePoolOptions;
  pictures: Buffer[];
  node: object;
  /** The peer's CPU milliseconds for this many frames. */
  peer(frames: number): number;
}

/** V8 optimises a function after thousands of calls. Pictures this small get a host through those minutes in seconds. */
const WARM_UP = { size: { width: 64, height: 48 }, timesFrames: 20 };

/** Each frame is published when the last has come out of the host, so that none is dropped. */
async function measure(
  plan: Plan,
  contest: Contest,
  warmUp: Contest,
): Promise<Pick<Figure, 'ours' | 'theirs' | 'atFirst'>> {
  const { picture, pictures, node } = contest;
  const frames = 30 * Math.ceil((plan.frames * 3e4) / Math.max(1e6, picture.width * picture.height));
  const [from, to] = ['camera', 'coded'].map((name) => `${plan.directory}/${name}.sock`) as [string, string];
  using camera = await openCamera(from, picture, pictures);
  const nodes = {
    camera: { type: 'source', device: `socket:${from}`, stallTimeout: 0 },
    codec: { ...node, input: 'camera', backend: 'software' },
    out: { type: 'socket', input: 'codec', path: to },
  };
  await using host = startFor(process.execPath, ...runArguments(plan, nodes));
  const starting = setInterval(() => void camera.publish(), 100);
  await using client = await connect(to, { timeout: 60_000 }).finally(() => clearInterval(starting));
  const passOne = async (timeout: number): Promise<void> => {
    const published = process.hrtime.bigint();
    await camera.publish();
    for (let done = false; !done;) {
      using frame = await client.next({ timeout });
      done = !frame || frame.timestamp >= published;
    }
  };
  const pass = async (count: number): Promise<number> => {
    // After the peer's turn the host may have taken its camera for lost, and be waiting for a keyframe.
    for (
      let tries = 0;
      tries < 100 &&
      !(await passOne(200).then(
        () => true,
        () => false,
      ));
      tries++
    );
    const before = familyMilliseconds(host.pid);
    for (let sent = 0; sent < count; sent++) await passOne(20_000);
    return (familyMilliseconds(host.pid) - before) / count;
  };
  await pass(frames);
  const atFirst = await pass(frames);
  await camera.change(warmUp.picture, warmUp.pictures);
  await pass(WARM_UP.timesFrames * plan.frames);
  await camera.change(picture, pictures);
  await pass(frames);
  const [ours = NaN, theirs] = await inTurns(
    plan,
    () => pass(frames),
    () => contest.peer(frames) / frames,
  );
  return { ours, theirs, atFirst };
}

function atEachSize(job: string, peer: string, contestAt: (plan: Plan, size: Size) => Contest): Job {
  return async (plan) => {
    if (!has('ffmpeg', '-version') || !has('gst-inspect-1.0', 'jpegdec') || !has('cjpeg', '-version'))
      return 'ffmpeg, gstreamer1.0-plugins-good and libjpeg-turbo-progs';
    const figures: Figure[] = [];
    for (const size of SIZES.filter((each) => !plan.size || nameOf(each) === plan.size)) {
      const times = await measure(plan, contestAt(plan, size), contestAt(plan, WARM_UP.size));
      figures.push({ job: `${job}, ${nameOf(size)}`, unit: 'ms a frame', peer, ...times });
    }
    return figures;
  };
}

/** What an element adds to a pipeline that reads the same file over and over. */
function elementMilliseconds(file: string, caps: string, element: string, frames: number): number {
  const source = [
    'multifilesrc',
    `location=${file}`,
    'loop=true',
    `num-buffers=${frames}`,
    `caps=${caps},framerate=30/1`,
  ];
  const run = (middle: string): number =>
    commandMilliseconds('gst-launch-1.0', '-q', ...source, '!', ...middle.split(' '), '!', 'fakesink');
  return run(element) - run('identity');
}

export const decodeJpeg = atEachSize('Sharing an MJPEG webcam as NV12', 'jpegdec', (plan, size) => {
  const file = webcamJpeg(plan, size);
  return {
    picture: { ...size, format: 'MJPG' },
    pictures: [readFileSync(file)],
    node: { type: 'decode' },
    peer: (frames) => elementMilliseconds(file, 'image/jpeg,parsed=true', 'jpegdec', frames),
  };
});

export const encodeJpeg = atEachSize('JPEG from NV12', 'jpegenc', (plan, size) => {
  const file = grainy(plan, 'picture.nv12', size, 1, '-pix_fmt nv12 -f rawvideo');
  // GStreamer pads rows to 4 bytes, so its picture may be two columns narrower.
  const caps = `video/x-raw,format=NV12,width=${size.width & ~3},height=${size.height}`;
  const theirs = grainy(plan, 'picture.nv12', { ...size, width: size.width & ~3 }, 1, '-pix_fmt nv12 -f rawvideo');
  return {
    picture: { ...size, format: 'NV12' },
    pictures: [readFileSync(file)],
    node: { type: 'encode', codec: 'mjpeg' },
    peer: (frames) => elementMilliseconds(theirs, caps, `jpegenc quality=${QUALITY}`, frames),
  };
});

export const decodeVideo = atEachSize('Decoding H.264 for consumers', 'ffmpeg', (plan, size) => {
  const { path, pictures } = cameraVideo(plan, size);
  const play = (times: number): number =>
    commandMilliseconds(
      'ffmpeg',
      '-v',
      'error',
      '-i',
      `concat:${Array(times).fill(path).join('|')}`,
      '-f',
      'null',
      '-',
    );
  return {
    picture: { ...size, format: 'H264' },
    pictures,
    node: { type: 'decode' },
    peer: (frames) => play(1 + frames / pictures.length) - play(1),
  };
});
