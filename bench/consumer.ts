// A consumer for the benchmark. Usage: consumer SOCKET READING WARM_UP. It prints its latencies as JSON.
import { connect, type Frame } from 'framewire';

const [socket, reading, warmUp] = process.argv.slice(2);
const latencies: number[] = [];
let checksum = 0;

function touchEveryPage(frame: Frame): void {
  using pixels = frame.read();
  for (const plane of pixels.planes) {
    for (let at = 0; at < plane.length; at += 4096) checksum ^= plane[at] ?? 0;
  }
}

await using client = await connect(socket, { name: 'bench', timeout: 60_000 });
for await (const frame of client) {
  if (reading === '1') touchEveryPage(frame);
  const latency = Number(process.hrtime.bigint() - frame.published) / 1000;
  if (frame.sequence >= Number(warmUp)) latencies.push(latency);
  frame.release();
}
console.log(JSON.stringify({ latencies, checksum }));
