// A subscriber that reads at a sixth of the frame rate: how far behind it falls, and what that costs the host.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { FRAMEWIRE, type Plan, printTable, start } from '../processes.js';

const TARGET_MS = 500;
const [FPS, SLOWER] = [30, 6];
const [WIDTH, HEIGHT] = [640, 360];
const PYTHON = '/usr/bin/python3';

/** Prints the most milliseconds that it was behind capture, and those until its first keyframe. */
const STOCK = `
import json, sys, time, zmq
socket = zmq.Context().socket(zmq.SUB)
socket.rcvhwm = 1
socket.connect(sys.argv[1])
socket.subscribe(sys.argv[2])
began, first, lag = time.monotonic(), None, 0
for _ in range(int(sys.argv[3])):
    header = json.loads(socket.recv_multipart()[1])
    if first is None and header["keyframe"]:
        first = (time.monotonic() - began) * 1e3
    lag = max(lag, (time.monotonic_ns() - header["timestamp"]) / 1e6)
    time.sleep(${SLOWER / FPS})
print(json.dumps({"lag": lag, "first": first}))`;

function mebibytes(pid: number | undefined): number {
  return Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024;
}

/** Milliseconds from capture until `receive` hands a frame to a pipe that is read slowly. */
async function ownLag(url: string, reads: number, ...more: string[]): Promise<{ p95: number; most: number }> {
  const args = [FRAMEWIRE, 'receive', url, '-f', String(reads), '-t', '0', '-o', '-', '-q', '--json', ...more];
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'pipe'] });
  const report = once(createInterface(child.stderr), 'line');
  let bytes = 0;
  for await (const chunk of child.stdout as AsyncIterable<Buffer>) {
    const frameBytes = WIDTH * HEIGHT * 1.5;
    const before = Math.floor(bytes / frameBytes);
    bytes += chunk.length;
    if (Math.floor(bytes / frameBytes) > before) await sleep((1000 * SLOWER) / FPS);
  }
  const figures = JSON.parse(String((await report)[0])) as { latency_p95_us: number; latency_max_us: number };
  return { p95: figures.latency_p95_us / 1000, most: figures.latency_max_us / 1000 };
}

export default async function zeromq({ directory, frames }: Plan): Promise<void> {
  if (spawnSync(PYTHON, ['-c', 'import zmq']).status !== 0)
    return console.log('\nZeroMQ was not measured: install python3-zmq.');
  const args = ['stream', `${directory}/zeromq.sock`, '-d', 'test', '-r', `${WIDTH}x${HEIGHT}`, '--zmq', '0'];
  const host = spawn(process.execPath, [FRAMEWIRE, ...args], { stdio: ['ignore', 'ignore', 'pipe'] });
  try {
    let endpoint: string | undefined;
    for await (const line of createInterface(host.stderr)) if ((endpoint = /tcp:\/\/[\d.:]+/.exec(line)?.[0])) break;
    if (!endpoint) throw new Error('The publisher did not start.');
    host.stderr.resume();
    const reads = Math.ceil(frames / SLOWER);
    const stock = (topic: string, count = reads): Promise<{ lag: number; first: number }> =>
      start(PYTHON, '-c', STOCK, endpoint, topic, count).next();
    const cold = await stock('camera/video', 1);
    const halfway = sleep((500 * frames) / FPS).then(() => mebibytes(host.pid));
    const [stockRaw, stockVideo] = await Promise.all([stock('camera/raw'), stock('camera/video')]);
    const memory = [await halfway, mebibytes(host.pid)].map((size) => size.toFixed(0));
    const own = await Promise.all([ownLag(`zmq+${endpoint}/raw`, reads), ownLag(`zmq+${endpoint}`, reads, '--decode')]);

    console.log(
      `\nZeroMQ subscribers that take ${FPS / SLOWER} of ${FPS} frames a second, for ${(frames / FPS).toFixed(0)} s. ` +
        `The most milliseconds behind capture. The target for Framewire's is ${TARGET_MS}.\n`,
    );
    const judged = (lag: number): string => lag.toFixed(0) + (lag > TARGET_MS ? ' (missed)' : '');
    printTable(
      ['Subscriber', 'Raw', 'H.264'],
      [
        ['pyzmq, with a high-water mark of 1', stockRaw.lag.toFixed(0), stockVideo.lag.toFixed(0)],
        ['framewire receive, with its start-up', ...own.map(({ most }) => judged(most))],
        ['framewire receive, 95th percentile', ...own.map(({ p95 }) => judged(p95))],
      ],
    );
    console.log(
      `\nWith pyzmq's backlog the host had ${memory.join(' MiB halfway, and ')} MiB at the end. The first keyframe came ` +
        `${stockVideo.first.toFixed(0)} ms after subscribing, and ${cold.first.toFixed(0)} ms when the encoder had yet to load.`,
    );
  } finally {
    host.kill();
  }
}
