// An IP camera that is decoded at its own rate, beside GStreamer. Both read the same camera at the same time.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { FRAMEWIRE } from '../processes.js';
import { familyMilliseconds, FULL_HD, has, type Job, startFor, webcamJpeg } from './job.js';

const FPS = 30;

export const liveMjpeg: Job = async (plan) => {
  if (!has('ffmpeg', '-version') || !has('gst-inspect-1.0', 'souphttpsrc') || !has('cjpeg', '-version'))
    return 'ffmpeg, gstreamer1.0-plugins-good and libjpeg-turbo-progs';
  const jpeg = readFileSync(webcamJpeg(plan, FULL_HD));
  const head = `--part\r\nContent-Type: image/jpeg\r\nContent-Length: ${jpeg.length}\r\n\r\n`;
  const part = Buffer.concat([Buffer.from(head), jpeg, Buffer.from('\r\n')]);
  const viewers: ServerResponse[] = [];
  const camera = createServer((_, response) => {
    viewers.push(response.writeHead(200, { 'Content-Type': 'multipart/x-mixed-replace; boundary=part' }));
  }).listen(0, '127.0.0.1');
  await once(camera, 'listening');
  const url = `http://127.0.0.1:${(camera.address() as AddressInfo).port}/`;
  let frames = 0;
  const clock = setInterval(() => {
    frames++;
    for (const viewer of viewers) viewer.write(part);
  }, 1000 / FPS);
  try {
    const socket = `${plan.directory}/live.sock`;
    const pipeline = `souphttpsrc location=${url} ! multipartdemux ! jpegdec ! videoconvert ! video/x-raw,format=NV12 ! fakesink`;
    await using ours = startFor(process.execPath, FRAMEWIRE, 'stream', socket, '-q', '-d', url);
    await using theirs = startFor('env', '-u', 'http_proxy', 'gst-launch-1.0', '-q', ...pipeline.split(' '));
    // The host decodes only for a consumer.
    await using consumer = startFor(process.execPath, FRAMEWIRE, 'receive', socket, '-q', '-f', 0);
    const span = (): Promise<unknown> => Promise.race([sleep(3000 + (1000 * plan.frames) / FPS), consumer.ended]);
    const look = (): number[] => [ours, theirs].map(({ pid }) => familyMilliseconds(pid));
    await span();
    const before = { times: look(), frames };
    await span();
    const [mine = NaN, other] = look().map(
      (total, at) => (total - (before.times[at] ?? NaN)) / (frames - before.frames),
    );
    const job = 'An HTTP MJPEG camera as NV12, live, 1920x1080';
    return [{ job, unit: 'ms a frame', ours: mine, peer: 'GStreamer', theirs: other }];
  } finally {
    clearInterval(clock);
    camera.close().closeAllConnections();
  }
};
