// Fifty RTSP clients of Framewire and of mediamtx in turn, each of which passes on the same camera's H.264.
import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Child,
  cpuMicroseconds,
  median,
  missed,
  now,
  type Plan,
  printTable,
  residentMegabytes,
  start,
} from '../processes.js';
import { FPS, MEDIAMTX, startServer, writeClip } from '../servers.js';

const CLIENTS = 50;

/** Plays over TCP. `onPicture` gets the last bytes of each picture, which are the same through any server. */
async function play(url: string, onPicture: (tail: string) => void): Promise<() => void> {
  const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => undefined);
  let [pending, sequence, tail] = [Buffer.alloc(0), 0, ''];
  socket.on('data', (chunk: Buffer) => {
    for (pending = Buffer.concat([pending, chunk]); pending.length >= 4;) {
      const media = pending[0] === 0x24;
      const head = media ? '' : (/^.*?\r\n\r\n/s.exec(pending.toString('latin1'))?.[0] ?? '');
      const length = media
        ? 4 + pending.readUInt16BE(2)
        : head.length + Number(/content-length: (\d+)/i.exec(head)?.[1] ?? 0);
      if (length === 0 || pending.length < length) return;
      if (!media) socket.emit('answer', pending.toString('latin1', 0, length));
      else if (pending[1] === 0) {
        // Servers cut a picture in different places, and 18 bytes of each piece are headers.
        tail = (tail + pending.toString('latin1', Math.max(18, length - 16), length)).slice(-16);
        if (pending.readUInt8(5) >= 128) onPicture(tail);
      }
      pending = pending.subarray(length);
    }
  });
  const ask = async (method: string, target: string, header: string): Promise<string> => {
    socket.write(`${method} ${target} RTSP/1.0\r\nCSeq: ${++sequence}\r\n${header}\r\n\r\n`);
    const [answer] = (await once(socket, 'answer')) as [string];
    if (!answer.startsWith('RTSP/1.0 200')) throw (socket.destroy(), new Error(`${method} ${target}: ${answer}`));
    return answer;
  };
  const control = /m=video.*?a=control:(\S+)/s.exec(await ask('DESCRIBE', url, 'Accept: application/sdp'))?.[1] ?? '';
  const track = control.startsWith('rtsp:') ? control : `${url}/${control}`;
  const session = /Session: [^;\r]+/.exec(await ask('SETUP', track, 'Transport: RTP/AVP/TCP;unicast;interleaved=0-1'));
  await ask('PLAY', url, session?.[0] ?? '');
  return () => void socket.destroy();
}

async function startMediamtx(directory: string, source: string): Promise<{ host: Child; url: string }> {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const rtspAddress = `127.0.0.1:${(probe.address() as { port: number }).port}`;
  probe.close();
  const settings = {
    logLevel: 'error',
    rtspAddress,
    rtspTransports: ['tcp'],
    hls: false,
    rtmp: false,
    srt: false,
    webrtc: false,
    paths: { camera: { source, rtspTransport: 'tcp' } },
  };
  writeFileSync(`${directory}/mediamtx.yml`, JSON.stringify(settings));
  return { host: start(MEDIAMTX, `${directory}/mediamtx.yml`), url: `rtsp://${rtspAddress}/camera` };
}

async function measure({ host, url }: { host: Child; url: string }, camera: string, frames: number): Promise<number[]> {
  for (
    let attempt = 1;
    !(await play(url, () => undefined).then(
      (stop) => (stop(), true),
      () => false,
    ));
    attempt++
  ) {
    if (attempt === 300) throw new Error(`Nothing plays at ${url}`);
    await sleep(100);
  }
  const arrivals = Array.from({ length: CLIENTS + 1 }, (): [tail: string, time: number][] => []);
  const stops = await Promise.all(
    arrivals.map((times, index) => play(index ? url : camera, (tail) => times.push([tail, now()]))),
  );
  await sleep(1500);
  const [began, cpu, memory] = [now(), cpuMicroseconds(host.pid), [] as number[]];
  while (memory.length < 20) memory.push(await sleep((50 * frames) / FPS).then(() => residentMegabytes(host.pid)));
  const [ended, spent] = [now(), cpuMicroseconds(host.pid) - cpu];
  await sleep(500);
  [...stops, () => host.stop()].forEach((stop) => stop());
  const [direct = [], ...clients] = arrivals;
  const sent = direct.filter(([, time]) => time >= began && time < ended);
  // The clip repeats each second, and so may its bytes.
  const delays = clients.map((times) =>
    sent
      .flatMap(
        ([tail, time]) =>
          (times.find(([same, then]) => same === tail && Math.abs(then - time) < 5e5)?.[1] ?? NaN) - time,
      )
      .filter(Number.isFinite),
  );
  const [early, late] = [median(memory.slice(5, 10)), median(memory.slice(15))];
  return [
    sent.length,
    Math.min(...delays.map(({ length }) => length)),
    (spent * 1000) / FPS / (ended - began),
    median(delays.flat()) / 1000,
    late,
    late / early,
  ];
}

export default async function rtsp({ directory, frames }: Plan): Promise<void> {
  if (!existsSync(MEDIAMTX))
    return console.log(`\nRTSP was not measured: it needs ${MEDIAMTX}, which .ci/run installs.`);
  writeClip(`${directory}/clip.raw`);
  const clip = ['-d', `${directory}/clip.raw`, '-r', '720p', '--format', 'NV12', '--loop'];
  const camera = await startServer(`${directory}/camera.sock`, ...clip, '--rtsp', '0');
  const theirs = await measure(await startMediamtx(directory, camera.url), camera.url, frames);
  const ours = await measure(
    await startServer(`${directory}/relay.sock`, '-d', camera.url, '--rtsp', '0'),
    camera.url,
    frames,
  );
  camera.host.stop();
  const row = (name: string, [sent = 0, got = 0, cpu = 0, delay = 0, memory = 0, growth = 0]: number[]): string[] => [
    name,
    missed(`${got} of ${sent}`, got === sent),
    missed(cpu.toFixed(2), cpu <= (theirs[2] ?? 0)),
    missed(delay.toFixed(2), delay <= (theirs[3] ?? 0)),
    memory.toFixed(0),
    missed(growth.toFixed(2), growth <= 1.05),
  ];
  console.log(`\n${CLIENTS} RTSP clients over TCP, of a server that passes on 720p30 H.264.\n`);
  const titles = ['Server', 'Worst client got', 'CPU ms a frame', 'Added delay, ms', 'MB', 'Memory, late to early'];
  printTable(titles, [row('mediamtx', theirs), row('framewire stream', ours)]);
}
