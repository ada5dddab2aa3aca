// `npm start`: one process shares the first camera, or else the test pattern, and serves the live page. A second one
// receives the frames. PORT chooses the page's port.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { fileURLToPath } from 'node:url';
import { listDevices } from 'framewire';

const main = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
const directory = mkdtempSync(`${tmpdir()}/framewire-`);
const socket = `${directory}/demo.sock`;

/** The usual port, or if that cannot be had 0, which stands for any free one. */
async function choosePort() {
  const port = Number(process.env['PORT'] || 8080);
  const trial = createServer();
  try {
    await once(trial.listen(port, '127.0.0.1'), 'listening');
    await once(trial.close(), 'close');
    return port;
  } catch {
    console.log(`Port ${port} is not free, so the page gets another.`);
    return 0;
  }
}

const http = String(await choosePort());
const devices = await listDevices();
const camera = devices.find((device) => device.kind === 'camera');
if (!camera) {
  const why = devices.find((device) => device.error)?.error?.message ?? 'No camera was found.';
  console.log(`${why} Sharing the test pattern instead.`);
}
console.log(`Press Ctrl-C to stop. From another terminal, try: node dist/cli/main.js status ${socket}\n`);

// In process groups of their own, so that Ctrl-C reaches each once, and in order.
const host = spawn(process.execPath, [main, 'stream', socket, '-d', camera?.path ?? 'test', '--http', http], {
  stdio: ['ignore', 'ignore', 'pipe'],
  detached: true,
});
host.stderr.setEncoding('utf8').on('data', (/** @type {string} */ lines) => {
  for (const [, quoted = '""'] of lines.matchAll(/"msg":(".*")\}$/gm)) {
    const message = JSON.parse(quoted);
    console.log(message.startsWith('The live page') ? `\n    ${message}\n` : `host: ${message}`);
  }
});
const receive = [main, 'receive', socket, '-f', '0', '-t', '0', '-q', '--metrics-interval', '2', '--json'];
const consumer = spawn(process.execPath, receive, { stdio: ['ignore', 'pipe', 'inherit'], detached: true });
consumer.stdout.setEncoding('utf8').on('data', (/** @type {string} */ lines) => {
  for (const line of lines.trim().split('\n')) {
    const { frames_processed: frames, throughput_fps: fps, latency_p50_us: latency, memory } = JSON.parse(line);
    if (frames > 0) console.log(`consumer: ${frames} frames in ${memory}, ${fps} fps, ${latency} µs after publishing`);
  }
});

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => consumer.kill());
process.stdout.on('error', () => consumer.kill());
consumer.on('exit', () => host.kill());
const [code] = await once(host, 'close');
consumer.kill();
rmSync(directory, { recursive: true });
process.exitCode = code;
